//! Who is sent what: votes, certificates, pushed blocks and evidence.

use clinch_network_tests::*;
use clinch_runtime::Header;
use codec::Encode;
use nix::sys::signal::Signal;
use pbft_gadget::wire::Packet;
use pbft_primitives::{Checkpoint, Parameters};
use serde_json::Value;
use sp_core::H256;

/// The packets with these labels that `senders` send for each block, over twelve blocks or more.
pub async fn sent_per_block(senders: &[Node], labels: &[&str], voters: &[Node]) -> f64 {
	let sent = async || {
		let mut total = 0.0;
		for node in senders {
			total += Metrics::of(node).await.sum("pbft_sent_messages_total", labels);
		}
		total
	};
	let (first, before) = (voters[0].number("finalized").await, sent().await);
	agree_on(voters, first + 12).await;
	(sent().await - before) / (voters[0].number("head").await + 1 - first) as f64
}

async fn votes_per_block(nodes: &[Node]) -> f64 {
	sent_per_block(nodes, &["kind=\"vote\""], nodes).await
}

/// A mesh with these further nodes that do not vote. The puppet asks for no votes.
async fn authoring(followers: usize, parameters: Parameters) -> Cluster {
	let cluster = Cluster::start(Options {
		nodes: 4 + followers,
		authoring: true,
		parameters,
		..Default::default()
	})
	.await;
	for node in &cluster.nodes {
		cluster.puppet.send_bytes(node, Packet::<Header>::Demand(0, vec![0; 4]).encode()).await;
	}
	agree_on_next_block(&cluster.nodes).await;
	cluster
}

#[tokio::test]
async fn on_a_mesh_no_vote_is_relayed_and_followers_get_blocks_and_certificates_instead() {
	let mut cluster = authoring(1, Parameters::default()).await;
	// While links still open, or a busy machine makes a node say that it is behind, more is sent.
	until("twelve blocks take 2n(n - 1) votes each", async || {
		cluster.puppet.take_heard(&cluster.nodes[0]);
		// Sending to the follower too would make 32.
		(1.0..=24.0).contains(&votes_per_block(&cluster.nodes).await).then_some(())
	})
	.await;
	let heard = cluster.puppet.take_heard(&cluster.nodes[0]);
	assert!(heard.iter().any(|it| matches!(it, Packet::Block { .. })));
	assert!(heard.iter().any(|it| matches!(it, Packet::Protocol(Message::Proof(_)))));
	assert!(!heard.iter().any(|it| matches!(it, Packet::Protocol(Message::Vote(_)))));

	// Whichever peers feed the follower, it goes on without them.
	cluster.set_links(|a, b| b != 4 || a == 3);
	agree_on_next_block(&cluster.nodes).await;
	cluster.set_links(|a, b| b != 4 || a == 0);
	agree_on_next_block(&cluster.nodes).await;

	cluster.nodes[1..3].iter_mut().for_each(Node::kill);
	let names_both = |it: &Value| it["stall"]["missing"].as_array().is_some_and(|it| it.len() == 2);
	cluster.nodes[4].wait_for("it names who is missing", names_both).await;
}

#[tokio::test]
async fn one_cut_link_between_voters_costs_their_followers_few_packets() {
	let mut cluster = authoring(8, Parameters::default()).await;
	for node in &cluster.nodes {
		cluster.puppet.send_bytes(node, Packet::<Header>::Feed(false).encode()).await;
	}
	cluster.relink(|a, b| (a, b) != (0, 1)).await;
	let (voters, followers) = cluster.nodes.split_at(4);
	until("followers send 15 packets a block or fewer", async || {
		let packets = sent_per_block(followers, &[], voters).await;
		println!("Followers send {packets:.1} packets a block");
		(packets <= 15.0).then_some(())
	})
	.await;

	// Now each of the two needs the other's votes, and one of its paths is gone.
	cluster.nodes[3].kill();
	agree_on_next_block(&cluster.nodes[..3]).await;
}

#[tokio::test]
async fn collectors_cut_the_votes_and_a_frozen_or_dead_one_stops_nothing() {
	let mut cluster = authoring(0, Parameters { collector_from: 4, ..Default::default() }).await;
	let is_linear = async || (1.0..=6.0).contains(&votes_per_block(&cluster.nodes).await);
	until("twelve blocks take 2(n - 1) votes each", async || is_linear().await.then_some(())).await;

	// Its links stay open, so only the timer shows that it is gone.
	let next_turn = cluster.nodes[0].number("head").await / 16 + 1;
	let view = cluster.nodes[0].number("view").await;
	cluster.nodes.swap(3, ((next_turn + view) % 4) as usize);
	cluster.nodes[3].signal(Signal::SIGSTOP);
	agree_on(&cluster.nodes[..3], next_turn * 16 + 3).await;
	cluster.nodes[3].kill();
	agree_on_next_block(&cluster.nodes[..3]).await;
}

#[tokio::test]
async fn pushed_blocks_need_no_sync_and_neither_their_order_nor_a_wrong_body_keeps_them_out() {
	let cluster = Cluster::start(Options::default()).await;
	// A line. Node 1 does not hear the voter that the packet names, so node 0 passes it on.
	cluster.relink(|a, b| b == a + 1).await;
	let (node, mut chain) = (&cluster.nodes[0], cluster.genesis.root.clone());
	let push = async |block: Vec<u8>| {
		cluster
			.puppet
			.send_bytes(node, Packet::<Header>::Block { author: Some(3), block }.encode())
			.await
	};
	let rejected = async |reason: &str| {
		let count = async || Metrics::of(node).await.sum("pbft_rejected_messages_total", &[reason]);
		until(&format!("a packet is {reason}"), async || (count().await > 0.0).then_some(())).await
	};
	push(vec![0xff; 100]).await;
	rejected("malformed").await;

	// A block is taken only in about its own slot, so a busy machine may need another try.
	let mut tried: Vec<Branch> = Vec::new();
	until("a pushed block is imported and passed on", async || {
		let best: sp_core::H256 = node.call("chain_getBlockHash", Default::default()).await?;
		chain = tried.iter().find(|it| it.tip().hash == best).unwrap_or(&chain).clone();
		let parent = chain.at_the_present().grown(1);
		let next = parent.grown(1);
		tried.extend([parent.clone(), next.clone()]);
		push((&next.last_block().header, Vec::<u8>::new()).encode()).await;
		push(next.last_block().encode()).await;
		push(parent.last_block().encode()).await;
		tokio::time::sleep(std::time::Duration::from_secs(2)).await;
		chain = node.has(next.tip()).await.then_some(next)?;
		(Metrics::of(node).await.sum("pbft_sent_messages_total", &["block"]) > 0.0).then_some(())
	})
	.await;
	rejected("invalid").await;
	cluster.finalizes(&chain).await;
}

#[tokio::test]
async fn what_only_a_follower_sees_is_slashed_and_told_to_later_peers() {
	let mut cluster =
		Cluster::new(Options { nodes: 5, authoring: true, ..Default::default() }).await;
	// The test is voter 3.
	[1, 2, 4].into_iter().for_each(|at| cluster.nodes[at].spawn());
	cluster.wait_for_links().await;
	let (latecomer, others) = cluster.nodes.split_first_mut().unwrap();
	let (producer_node, witness, genesis) = (&others[0], &others[3], &cluster.genesis);
	let is_ranked = async || {
		let ranking: Vec<Value> =
			witness.call("dpos_candidates", Default::default()).await.unwrap();
		ranking.iter().any(|it| it["account"] == producer(&genesis.seeds[3]).account.to_string())
	};
	assert!(is_ranked().await);
	for hash in [1, 2].map(H256::repeat_byte) {
		let checkpoint = genesis.sign(3, Checkpoint(BlockRef { number: 1_000, hash }));
		cluster.puppet.send(witness, Message::Checkpoint(checkpoint)).await;
	}
	producer_node.logs("has signed conflicting messages").await;
	latecomer.spawn();
	latecomer.logs("has signed conflicting messages").await;
	until("it is slashed", async || (!is_ranked().await).then_some(())).await;
}
