//! An author of invalid blocks, among voters that prepare while they execute (P1 to P3).

use clinch_network_tests::*;
use clinch_runtime::Header;
use codec::Encode;
use pbft_core::{host::Packet, ViewChange};
use pbft_primitives::{Certificate, Claim, Phase, Vote};
use serde_json::json;
use std::sync::Arc;

const DISTRUSTS: &str = "has sealed an invalid block";

/// The test is voter 3, so each node is needed. Short slots bring a producer's turn round soon.
async fn three_of_four() -> Cluster {
	Cluster::start(Options { nodes: 3, slot_ms: 100, ..Default::default() }).await
}

fn wrong_root(header: &mut Header) {
	header.state_root = Default::default();
}

/// Pushes an invalid first block, and returns it once each of these nodes has failed to import it.
async fn push_invalid(cluster: &Cluster, nodes: &[Node], spoil: fn(&mut Header)) -> BlockRef {
	let slot =
		async || Some(cluster.genesis.root.at_the_present()).filter(|it| it.opens_turn_of(3));
	let branch = until("voter 3's turn begins", slot).await.with_invalid_block(spoil);
	let packet = Packet::<Header>::Block { author: None, block: branch.last_block().encode() };
	for node in nodes {
		assert!(cluster.puppet.send_bytes(node, packet.encode()).await);
	}
	for node in nodes {
		node.logs(&format!("Error importing block {:?}", branch.tip().hash)).await;
	}
	branch.tip()
}

async fn has_prepared(node: &Node, voter: usize, block: BlockRef) -> bool {
	node.status().await["voters"][voter]["prepare"]["hash"] == json!(block.hash)
}

#[tokio::test]
async fn an_invalid_block_that_binds_one_voter_puts_all_on_their_guard_for_good() {
	let mut cluster = three_of_four().await;
	let first = push_invalid(&cluster, &cluster.nodes[..1], wrong_root).await;
	until("voter 0 has prepared it", async || {
		has_prepared(&cluster.nodes[1], 0, first).await.then_some(())
	})
	.await;
	for node in &cluster.nodes {
		node.logs(DISTRUSTS).await;
	}
	cluster.nodes[1].stop().await;
	cluster.nodes[1].start().await;
	cluster.wait_for_links().await;
	cluster.nodes[1].wait_for("it votes", |status| status["role"] == "voter").await;
	let second = push_invalid(&cluster, &cluster.nodes[1..], wrong_root).await;
	for voter in [1, 2] {
		assert!(!has_prepared(&cluster.nodes[voter], voter, second).await);
	}

	let chain = cluster.genesis.root.grown(3);
	cluster.feed(0..3, &chain).await;
	cluster.finalizes(&chain).await;
}

#[tokio::test]
async fn a_certified_invalid_block_is_no_lock_and_no_base_even_after_a_restart() {
	let mut cluster = three_of_four().await;
	// So that none can warn the others.
	cluster.isolate_all().await;
	let block = push_invalid(&cluster, &cluster.nodes, wrong_root).await;
	for (voter, node) in cluster.nodes.iter().enumerate() {
		until("it has prepared", async || has_prepared(node, voter, block).await.then_some(()))
			.await;
	}
	cluster.nodes[0].kill();
	cluster.nodes[0].start().await;
	cluster.nodes[0].logs("Cannot restore block").await;
	cluster.wait_for_links().await;

	let vote = Vote { phase: Phase::Prepare, view: 0, target: block, floor: 0 };
	let votes = (0..3).map(|voter| (&cluster.genesis.sign(voter, vote)).into()).collect();
	let lock =
		Certificate { epoch: 0, view: 0, phase: vote.phase, block, votes, ancestry: Vec::new() };
	let claim = cluster.genesis.sign(3, Claim { view: 1, lock: Some(lock.as_lock()) });
	let change = Arc::new(ViewChange { claim, certificate: Some(lock.into()) });
	for node in &cluster.nodes {
		assert!(cluster.puppet.send(node, Message::ViewChange(change.clone())).await);
	}
	cluster.heal().await;
	let chain = cluster.genesis.root.grown(3);
	cluster.feed(0..3, &chain).await;
	cluster.finalizes(&chain).await;
	for node in &cluster.nodes {
		assert!(!node.read_log().contains("conflicting messages"));
	}
}

#[tokio::test]
async fn a_block_with_a_second_seal_is_not_prepared_and_is_invalid_to_all() {
	let cluster = three_of_four().await;
	let extra_seal = |header: &mut Header| {
		header.digest.push(sp_runtime::DigestItem::Seal(*b"junk", Vec::new()))
	};
	let block = push_invalid(&cluster, &cluster.nodes[..1], extra_seal).await;
	for node in &cluster.nodes {
		node.logs(DISTRUSTS).await;
	}
	assert!(!has_prepared(&cluster.nodes[0], 0, block).await);
}
