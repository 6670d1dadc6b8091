//! Processes that die, and databases that lose what they had.

use crate::finalizes;
use clinch_network_tests::*;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use std::{process::Command, time::Duration};

#[tokio::test]
async fn only_one_node_sees_the_commit_quorum_and_then_all_restart() {
	let mut cluster = Cluster::start(Options::default()).await;
	let root = cluster.genesis.root.clone();
	let (committed, rival) = (root.grown(1), root.skipping_a_slot().grown(10));
	cluster.isolate_all().await;
	let witness = cluster.nodes[0].peer_id();
	cluster.puppet.forward(move |to, message| *to == witness || !finalizes(message));
	cluster.feed(0..4, &committed).await;
	cluster.nodes[0].finalizes(committed.tip()).await;
	for node in &cluster.nodes[1..] {
		assert_eq!(node.number("finalized").await, 0);
	}

	// The others come back without the witness and without their databases, to a longer fork.
	cluster.nodes.iter_mut().for_each(Node::kill);
	cluster.puppet.forget_blocks();
	for at in 1..4 {
		std::fs::remove_dir_all(cluster.database(at)).unwrap();
		cluster.nodes[at].start().await;
	}
	cluster.feed(1..4, &rival).await;
	cluster.heal().await;
	cluster.finalizes(&committed).await;

	cluster.nodes[0].start().await;
	let next = committed.grown(2);
	cluster.feed(0..4, &next).await;
	cluster.finalizes(&next).await;
}

#[tokio::test]
async fn kill_9_at_random_moments_never_takes_finality_back() {
	let mut cluster = Cluster::start(Options { authoring: true, ..Default::default() }).await;
	let mut rng = ChaCha8Rng::seed_from_u64(9);
	for round in 0..8 {
		agree_on_next_block(&cluster.nodes).await;
		// This picks the moment. Votes for a block are under way just after its slot begins.
		let into_slot = Duration::from_millis(rng.gen_range(0..25));
		let now = std::time::UNIX_EPOCH.elapsed().unwrap().as_millis() as u64;
		tokio::time::sleep(Duration::from_millis(500 - now % 500) + into_slot).await;

		let victim = rng.gen_range(0..4);
		let victims = if round % 2 == 0 { victim..victim + 1 } else { 0..4 };
		let reported = cluster.nodes[victim].finalized().await;
		cluster.nodes[victims.clone()].iter_mut().for_each(Node::kill);

		// It must know this by itself, before it has heard from anyone.
		cluster.set_links(|a, b| a != victim && b != victim);
		cluster.nodes[victim].start().await;
		assert!(cluster.nodes[victim].number("finalized").await >= reported.number);
		cluster.nodes[victim].kill();
		cluster.set_links(|_, _| true);
		cluster.nodes[victims].iter_mut().for_each(Node::spawn);
		assert_eq!(agree_on(&cluster.nodes, reported.number).await, reported);
	}
	agree_on_next_block(&cluster.nodes).await;
	for node in &cluster.nodes {
		assert!(!node.read_log().contains("journal is missing"), "{} forgot a vote", node.name);
	}
}

#[tokio::test]
async fn all_databases_are_rolled_back_and_no_finalized_block_is_lost() {
	let mut cluster = Cluster::start(Options { authoring: true, ..Default::default() }).await;
	agree_on(&cluster.nodes, 3).await;
	cluster.nodes.iter_mut().for_each(Node::kill);
	let backup = |cluster: &Cluster, at| cluster.database(at).with_extension("old");
	for at in 0..4 {
		let copy = Command::new("cp")
			.arg("-R")
			.arg(cluster.database(at))
			.arg(backup(&cluster, at))
			.status();
		assert!(copy.unwrap().success());
	}

	cluster.nodes.iter_mut().for_each(Node::spawn);
	let beyond_backups = agree_on_next_block(&cluster.nodes).await;
	let last = agree_on(&cluster.nodes, beyond_backups.number + 20).await;
	cluster.nodes.iter_mut().for_each(Node::kill);
	for at in 0..4 {
		std::fs::remove_dir_all(cluster.database(at)).unwrap();
		std::fs::rename(backup(&cluster, at), cluster.database(at)).unwrap();
	}

	cluster.nodes.iter_mut().for_each(Node::spawn);
	for node in &cluster.nodes {
		node.logs("blocks from the vote journal").await;
		node.finalizes(last).await;
	}
	agree_on_next_block(&cluster.nodes).await;
}
