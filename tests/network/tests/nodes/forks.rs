//! Forks, and long absences.

use crate::finalizes;
use clinch_network_tests::*;
use jsonrpsee::rpc_params;
use pbft_primitives::Parameters;
use serde_json::Value;
use std::time::Instant;

#[tokio::test]
async fn prepares_split_at_a_producer_switch_cost_one_view_change_and_no_timeout() {
	// No timer runs out within this test.
	let parameters = Parameters {
		view_timeout_ms: 3_600_000,
		max_view_timeout_ms: 3_600_000,
		..Default::default()
	};
	let cluster = Cluster::start(Options { parameters, ..Default::default() }).await;
	let shared = cluster.genesis.root.grown(11);
	cluster.feed(0..4, &shared).await;
	cluster.finalizes(&shared).await;

	// The turn's last block reaches two voters, and the next producer's first block the others.
	let (late, next) = (shared.grown(1), shared.skipping_a_slot().grown(1));
	cluster.relink(|a, b| a / 2 == b / 2).await;
	cluster.feed(0..2, &late).await;
	cluster.feed(2..4, &next).await;
	for (at, node) in cluster.nodes.iter().enumerate() {
		node.wait_for("it has prepared", |it| it["voters"][at]["prepare"]["number"] == 12).await;
	}

	cluster.heal().await;
	let winner = agree_on(&cluster.nodes, 12).await;
	assert!([late.tip(), next.tip()].contains(&winner));
	for node in &cluster.nodes {
		assert_eq!(node.number("view").await, 1);
	}
}

#[tokio::test]
async fn an_author_moves_to_the_locked_fork_though_it_is_shorter() {
	let cluster = Cluster::start(Options::default()).await;
	let root = &cluster.genesis.root;
	let (short, long) = (root.grown(3), root.skipping_a_slot().grown(60));
	cluster.isolate_all().await;
	let author = &cluster.nodes[3];
	cluster.feed([3], &short).await;
	cluster.feed([3], &long).await;
	author.wait_until_at_least("head", 60).await;
	assert_eq!(author.hash_at(60).await, Some(long.tip().hash));

	// The others lock on the short fork, but nothing becomes final.
	cluster.puppet.forward(|_, message| !finalizes(message));
	cluster.feed(0..3, &short).await;
	until("the best block moves down", async || author.hash_at(4).await.is_none().then_some(()))
		.await;
	assert_eq!(author.hash_at(3).await, Some(short.tip().hash));

	// Its only peer still claims height 60, so sync believes that it is far behind.
	cluster.let_author(3);
	author.wait_until_at_least("head", 5).await;
	assert_eq!(author.hash_at(3).await, Some(short.tip().hash));
	assert_eq!(author.number("finalized").await, 0);

	cluster.heal().await;
	agree_on(&cluster.nodes, 5).await;
	cluster.finalizes(&short).await;
}

#[tokio::test]
async fn a_partition_with_over_128_blocks_on_each_side_heals() {
	let cluster = Cluster::start(Options::default()).await;
	let shared = cluster.genesis.root.grown(5);
	cluster.feed(0..4, &shared).await;
	cluster.finalizes(&shared).await;

	cluster.relink(|a, b| a / 2 == b / 2).await;
	let (left, right) = (shared.grown(200), shared.skipping_a_slot().grown(200));
	cluster.feed(0..2, &left).await;
	cluster.feed(2..4, &right).await;
	for node in &cluster.nodes {
		let status = node.wait_for("it is stalled", |it| !it["stall"].is_null()).await;
		assert_eq!(status["finalized"], 5);
	}

	// The forks are equally long, so sync has no reason of its own to download either.
	cluster.puppet.forget_blocks();
	cluster.heal().await;
	let winner = agree_on(&cluster.nodes, 205).await;
	assert!([left.tip(), right.tip()].contains(&winner));
}

#[tokio::test]
async fn a_node_on_a_long_dead_fork_fetches_the_deep_shorter_one() {
	let cluster = Cluster::start(Options::default()).await;
	let root = &cluster.genesis.root;
	let (short, long) = (root.grown(150), root.skipping_a_slot().grown(400));
	cluster.relink(|_, b| b != 3).await;
	cluster.feed([3], &long).await;
	cluster.feed(0..3, &short).await;
	agree_on(&cluster.nodes[..3], 150).await;

	cluster.puppet.forget_blocks();
	cluster.heal().await;
	cluster.finalizes(&short).await;
	assert_eq!(cluster.nodes[3].number("head").await, 150);
}

#[tokio::test]
async fn half_of_the_voters_return_after_2000_blocks() {
	let mut cluster = Cluster::start(Options::default()).await;
	let before = cluster.genesis.root.grown(10);
	cluster.feed(0..4, &before).await;
	cluster.finalizes(&before).await;
	cluster.nodes[2..].iter_mut().for_each(Node::kill);

	let after = before.grown(2_000);
	cluster.feed(0..2, &after).await;
	let status = cluster.nodes[0].wait_for("it is stalled", |it| it["phase"] == "viewChange").await;
	assert_eq!(status["finalized"], 10);

	let returned = Instant::now();
	cluster.nodes[2..].iter_mut().for_each(Node::spawn);
	cluster.finalizes(&after).await;
	println!("From the voters' launch to finality at the head: {:.1?}", returned.elapsed());
}

#[tokio::test]
async fn a_block_is_still_served_once_it_is_orphaned() {
	let options = Options { voters: 1, nodes: 2, ..Default::default() };
	let cluster = Cluster::start(options).await;
	let (follower, root) = (&cluster.nodes[1], &cluster.genesis.root);
	cluster.isolate_all().await;
	let (orphan, winner) = (root.skipping_a_slot().grown(1), root.grown(2));
	cluster.feed([1], &orphan).await;
	cluster.feed([0], &winner).await;
	cluster.heal().await;
	cluster.finalizes(&winner).await;
	// Sync would ban it for answering a peer's request with nothing.
	let block = follower.call::<Value>("chain_getBlock", rpc_params![orphan.tip().hash]).await;
	assert!(block.is_some_and(|it| !it.is_null()));
}
