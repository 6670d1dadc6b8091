//! Blocks that would waste the import queue's time, or split the voters for free (B1 to B3).

use clinch_network_tests::*;
use clinch_runtime::{Header, SLOTS_PER_TURN};
use jsonrpsee::rpc_params;
use pbft_primitives::{Phase, Vote};
use serde_json::Value;
use sp_runtime::DigestItem;
use std::time::Instant;

const EXECUTED_IN_VAIN: &str = "Error importing block";

async fn lone_node(options: Options) -> Cluster {
	let options = Options { nodes: 1, open: true, flags: &["-lpbft=debug"], ..options };
	let mut cluster = Cluster::new(options).await;
	cluster.launch().await;
	cluster
}

/// Returns the new peer once the node has logged one of these texts for it.
async fn offer_as_stranger(cluster: &Cluster, branch: &Branch, outcomes: &[String]) -> Puppet {
	let (stranger, node) = (Puppet::new(&cluster.genesis), &cluster.nodes[0]);
	stranger.dial(node).await;
	stranger.offer(node, branch);
	until("the block is judged", async || {
		let log = node.read_log();
		outcomes.iter().find(|it| log.contains(*it)).map(drop)
	})
	.await;
	stranger
}

#[tokio::test]
async fn an_author_of_invalid_blocks_is_paused_and_their_sender_is_dropped() {
	let cluster = lone_node(Options { voters: 21, ..Default::default() }).await;
	let (node, started) = (&cluster.nodes[0], Instant::now());
	// One for each slot of a turn, so that none is an offence.
	let (mut parent, mut strangers) = (cluster.genesis.root.clone(), Vec::new());
	for _ in 0..SLOTS_PER_TURN {
		let invalid = parent.with_invalid_block(|header| header.state_root = Default::default());
		let tip = invalid.tip();
		let outcomes = [format!("{EXECUTED_IN_VAIN} {:?}", tip.hash), format!("Refused {tip:?}")];
		strangers.push(offer_as_stranger(&cluster, &invalid, &outcomes).await);
		parent = parent.skipping_a_slot();
	}
	// Among 21 voters, each failure but the first pauses the author for 8.4 s or more.
	let allowed = 2 + started.elapsed().as_millis() as usize / 8_400;
	let executed = node.read_log().matches(EXECUTED_IN_VAIN).count();
	assert!((1..=allowed).contains(&executed), "{executed} were executed");
	until("the first sender is dropped", async || strangers[0].was_dropped_by(node).then_some(()))
		.await;

	let of_the_next_author = parent.grown(2);
	cluster.feed([0], &of_the_next_author).await;
}

#[tokio::test]
async fn a_vote_for_the_child_of_an_invalid_block_does_not_get_round_the_pause() {
	let cluster = lone_node(Options { voters: 21, ..Default::default() }).await;
	let node = &cluster.nodes[0];
	let invalid = cluster.genesis.root.with_invalid_block(|it| it.state_root = Default::default());
	let fork = invalid.with_unsealed_block();
	cluster.puppet.serve_fork(node, &fork);
	let vote = Vote { phase: Phase::Prepare, view: 0, target: fork.tip(), floor: 0 };
	assert!(cluster.puppet.send(node, Message::Vote(cluster.genesis.sign(3, vote))).await);

	node.logs(&format!("Refused {:?}: its author's blocks have lately failed", invalid.tip()))
		.await;
	let executed = format!("{EXECUTED_IN_VAIN} {:?}", invalid.tip().hash);
	assert!(node.read_log().contains(&executed));
}

#[tokio::test]
async fn a_block_whose_inherents_are_refused_is_not_taken_for_a_failure_of_the_node() {
	let cluster = lone_node(Options::default()).await;
	let (node, branch) = (&cluster.nodes[0], cluster.genesis.root.with_future_timestamp());
	let outcomes = ["Error checking block inherents".into()];
	let stranger = offer_as_stranger(&cluster, &branch, &outcomes).await;
	assert!(!node.read_log().contains("This node has failed to verify"));
	until("it is dropped", async || stranger.was_dropped_by(node).then_some(())).await;
}

#[tokio::test]
async fn sync_takes_no_wrong_body_and_no_header_that_would_swell() {
	let cluster = lone_node(Options::default()).await;
	let (node, root) = (&cluster.nodes[0], &cluster.genesis.root);
	let real = root.grown(1);
	let crowd = |header: &mut Header| {
		header.digest.logs.extend(vec![DigestItem::RuntimeEnvironmentUpdated; 100_000])
	};
	// Announcing the crowded header itself would be refused, so it comes as a parent.
	let crowded = root.with_invalid_block(crowd).with_unsealed_block();
	let forgeries = [
		(real.with_body_of(&root.with_variant(9)), "a body is not its header's"),
		(crowded, "it does not decode within the memory limit"),
	];
	for (forgery, reason) in forgeries {
		let outcomes = [reason, EXECUTED_IN_VAIN].map(String::from);
		let stranger = offer_as_stranger(&cluster, &forgery, &outcomes).await;
		assert!(!node.read_log().contains(EXECUTED_IN_VAIN), "{reason}");
		until("it is dropped", async || stranger.was_dropped_by(node).then_some(())).await;
	}
	cluster.feed([0], &real).await;
}

#[tokio::test]
async fn a_producer_that_seals_one_block_twice_is_slashed() {
	let cluster = lone_node(Options { slot_ms: 100, ..Default::default() }).await;
	let (node, mut parent) = (&cluster.nodes[0], cluster.genesis.root.clone());
	while !parent.opens_turn_of(3) {
		parent = parent.skipping_a_slot();
	}
	let offender = producer(&cluster.genesis.seeds[3]).account.to_string();
	let is_ranked = async || {
		let ranking: Vec<Value> = node.call("dpos_candidates", rpc_params![]).await.unwrap();
		ranking.iter().any(|it| it["account"] == offender)
	};
	let [first, second] = [(); 2].map(|()| parent.grown(1));
	assert_eq!(first.last_block().header.state_root, second.last_block().header.state_root);
	cluster.feed([0], &first).await;
	cluster.feed([0], &second).await;

	assert!(is_ranked().await);
	cluster.let_author(0);
	node.wait_until_at_least("head", 3).await;
	assert!(!is_ranked().await);
}
