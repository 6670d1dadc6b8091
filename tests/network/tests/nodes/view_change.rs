//! Views that fail.

use clinch_network_tests::*;
use nix::sys::signal::Signal;
use pbft_core::ViewChange;
use pbft_primitives::{Certificate, Claim, Phase, Support, Suspect, Vote};
use std::sync::Arc;

fn is_vote_of_view_0(message: &Message) -> bool {
	matches!(message, Message::Vote(vote) if vote.body.view == 0)
}

#[tokio::test]
async fn a_view_change_at_block_1_ignores_a_forged_lock_and_a_huge_view() {
	// The test is voter 3.
	let cluster = Cluster::start(Options { nodes: 3, ..Default::default() }).await;
	let genesis = &cluster.genesis;
	let (first, rival) = (genesis.root.grown(1), genesis.root.skipping_a_slot().grown(5));
	cluster.isolate_all().await;

	let vote = Vote { phase: Phase::Prepare, view: 0, target: rival.tip(), floor: 0 };
	let own = Support::from(&genesis.sign(3, vote));
	let votes = (1..4).map(|voter| Support { voter, ..own.clone() }).collect();
	let forged = Certificate {
		epoch: 0,
		view: 0,
		phase: Phase::Prepare,
		block: rival.tip(),
		votes,
		ancestry: Vec::new(),
	};
	let claim = |view, certificate: Option<Arc<Certificate<_>>>| {
		let claim =
			genesis.sign(3, Claim { view, lock: certificate.as_ref().map(|it| it.as_lock()) });
		Message::ViewChange(Arc::new(ViewChange { claim, certificate }))
	};
	let lies = [
		claim(1, Some(Arc::new(forged))),
		claim(u64::MAX, None),
		Message::Suspect(genesis.sign(3, Suspect { view: u64::MAX, height: u64::MAX })),
	];
	for node in &cluster.nodes {
		for lie in &lies {
			assert!(cluster.puppet.send(node, lie.clone()).await);
		}
		let status =
			node.wait_for("it has heard voter 3", |it| it["voters"][3]["view"] == u64::MAX).await;
		assert!(status["view"] == 0 && status["prepared"].is_null(), "{status}");
	}

	cluster.puppet.forward(|_, message| !is_vote_of_view_0(message));
	cluster.feed(0..3, &first).await;
	cluster.finalizes(&first).await;
	let more = first.grown(3);
	cluster.feed(0..3, &more).await;
	cluster.finalizes(&more).await;
	for node in &cluster.nodes {
		assert!((1..10).contains(&node.number("view").await));
	}
}

#[tokio::test]
async fn every_view_change_is_lost_and_then_the_network_heals() {
	let cluster = Cluster::start(Options::default()).await;
	let chain = cluster.genesis.root.grown(4);
	cluster.isolate_all().await;
	cluster.puppet.forward(|_, message| matches!(message, Message::Suspect(_)));
	cluster.feed(0..4, &chain).await;
	for node in &cluster.nodes {
		let status = node
			.wait_for("it is alone in view 1", |it| it["stall"]["cause"] == "missingViewChanges")
			.await;
		assert_eq!(status["stall"]["missing"].as_array().unwrap().len(), 3);
		assert!(status["view"] == 1 && status["finalized"] == 0, "{status}");
	}

	// No connection is made anew, so only resending can help.
	cluster.puppet.forward(|_, _| true);
	cluster.finalizes(&chain).await;
}

#[tokio::test]
async fn the_next_six_primaries_of_21_are_dead() {
	let scratch = Scratch::default();
	let mut devnet = Devnet::start(&scratch, 21).await;
	agree_on_next_block(&devnet.nodes).await;

	// The dead go to the end of the list.
	let status = devnet.nodes[0].status().await;
	let view = status["view"].as_u64().unwrap();
	let is_next_primary = |node: &Node| {
		(view + 1..=view + 6)
			.any(|next| status["voters"][next as usize % 21]["key"] == node.voter_key)
	};
	devnet.nodes.sort_by_key(is_next_primary);
	devnet.nodes[15..].iter_mut().for_each(Node::kill);
	let alive = &devnet.nodes[..15];

	// With a seventh voter paused, the view fails.
	alive[14].signal(Signal::SIGSTOP);
	alive[0].wait_until_at_least("view", view + 1).await;
	alive[14].signal(Signal::SIGCONT);
	agree_on_next_block(alive).await;
	let now = alive[0].number("view").await;
	assert!((view + 1..=view + 6).contains(&now), "view {now} has a live primary");
}
