//! Slots of 100 ms, and the turns of a dead producer.

use crate::clock::slot_of;
use clinch_network_tests::*;
use clinch_runtime::SLOTS_PER_TURN;
use jsonrpsee::rpc_params;
use sp_core::Bytes;

const TURN: u64 = SLOTS_PER_TURN as u64;

/// Waits for a new final block in voter 3's turn, past its first slot, and returns its hash as logged.
async fn block_in_the_last_turn(node: &Node) -> String {
	let mut number = node.number("head").await;
	until("a block in voter 3's turn is final", async || {
		number += 1;
		node.wait_until_at_least("finalized", number).await;
		let hash = node.hash_at(number).await;
		let slot = slot_of(node, hash).await? % (4 * TURN);
		hash.filter(|_| slot > 3 * TURN).map(|it| format!("Hash now {it:?}"))
	})
	.await
}

#[tokio::test]
async fn at_100_ms_a_dead_producers_turn_is_filled_until_it_is_back_and_state_is_kept_as_long() {
	let options = Options { authoring: true, slot_ms: 100, ..Default::default() };
	let mut cluster = Cluster::start(options).await;
	agree_on(&cluster.nodes, 3).await;
	cluster.nodes[3].kill();
	agree_on_next_block(&cluster.nodes[..3]).await;
	// Voter 0 has the next turn.
	cluster.nodes[0].logs(&block_in_the_last_turn(&cluster.nodes[0]).await).await;

	cluster.nodes[3].start().await;
	until("it has its turn back", async || {
		let sealed = block_in_the_last_turn(&cluster.nodes[0]).await;
		cluster.nodes[3].read_log().contains(&sealed).then_some(())
	})
	.await;

	// The SDK's default would keep 256 states.
	let node = &cluster.nodes[1];
	let finalized = node.wait_until_at_least("finalized", 400).await["finalized"].as_u64().unwrap();
	let old = rpc_params!["AuraApi_slot_duration", "0x", node.hash_at(finalized - 390).await];
	assert_eq!(node.call("state_call", old).await, Some(Bytes(100u64.to_le_bytes().into())));
}

#[tokio::test]
async fn an_archive_of_short_slots_stays_one_without_its_flag() {
	let options = Options { voters: 1, nodes: 1, slot_ms: 100, ..Default::default() };
	let mut cluster =
		Cluster::start(Options { flags: &["--state-pruning=archive"], ..options }).await;
	let chain = cluster.genesis.root.grown(1_400);
	cluster.nodes[0].stop().await;
	cluster.nodes[0].argv.retain(|flag| !flag.starts_with("--state-pruning"));
	cluster.nodes[0].start().await;
	cluster.feed([0], &chain).await;
	cluster.finalizes(&chain).await;
	let first = rpc_params!["Core_version", "0x", chain.at(1).hash];
	assert!(cluster.nodes[0].call::<Bytes>("state_call", first).await.is_some());
}
