//! Authors and peers that break the rules.

use clinch_network_tests::*;
use clinch_runtime::{Header, SLOTS_PER_TURN, SLOT_MS};
use codec::Encode;
use jsonrpsee::rpc_params;
use pbft_gadget::wire::{Packet, MAX_PACKET_BYTES};
use pbft_primitives::{Checkpoint, Phase, Proof, Signed, StableCheckpoint, Vote, ENGINE_ID};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use serde_json::Value;
use sp_core::H256;
use std::{collections::VecDeque, time::Duration};
use tokio::time::sleep;

#[tokio::test]
async fn one_author_makes_100_blocks_for_one_slot() {
	let cluster = Cluster::start(Options { flags: &["-lpbft=debug"], ..Default::default() }).await;
	let variants: Vec<_> = (0..100).map(|it| cluster.genesis.root.with_variant(it)).collect();
	cluster.isolate_all().await;

	// Each voter sees other ones first, and so prepares a block that the rest will have refused.
	for (at, node) in cluster.nodes.iter().enumerate() {
		for variant in variants.iter().cycle().skip(25 * at).take(100) {
			cluster.puppet.offer(node, variant);
			let refused = format!("Refused {:?}", variant.tip());
			let judged =
				async || node.read_log().contains(&refused) || node.has(variant.tip()).await;
			until("the block is judged", async || judged().await.then_some(())).await;
		}
		assert_eq!(node.status().await["usage"]["blocks"], 3, "genesis and two variants");
	}

	cluster.puppet.forget_blocks();
	cluster.heal().await;
	let winner = agree_on(&cluster.nodes, 1).await;
	let next = variants.iter().find(|variant| variant.tip() == winner).unwrap().grown(3);
	cluster.feed(0..4, &next).await;
	cluster.finalizes(&next).await;
}

#[tokio::test]
async fn boasting_strangers_and_a_trickle_of_old_blocks_do_not_stop_an_author() {
	let mut cluster = Cluster::new(Options { nodes: 1, open: true, ..Default::default() }).await;
	cluster.launch().await;
	let (node, mut withheld) = (&cluster.nodes[0], cluster.genesis.root.grown(1));
	cluster.feed([0], &withheld).await;
	let boast = BlockRef { number: 1_000_000, hash: H256::repeat_byte(1) };
	let believes = async || {
		let state: Value = node.call("system_syncState", rpc_params![]).await?;
		(state["highestBlock"] == boast.number).then_some(())
	};
	// Sync drops each after 20 s.
	let strangers = async {
		let mut crowd = VecDeque::new();
		loop {
			let stranger = Puppet::claiming(&cluster.genesis, boast);
			stranger.dial(node).await;
			crowd.push_front(stranger);
			crowd.truncate(4);
			sleep(Duration::from_secs(2)).await;
		}
	};
	let traitors = async {
		until("sync believes the strangers", believes).await;
		for released in 1.. {
			// One for each turn. A run of slots from several authors would put the node's clock in doubt (K2).
			withheld = (1..SLOTS_PER_TURN).fold(withheld, |it, _| it.skipping_a_slot()).grown(1);
			cluster.feed([0], &withheld).await;
			if released == 2 {
				cluster.let_author(0);
			}
			// At the pace of the chain, which is three times what traitors have.
			sleep(Duration::from_millis(SLOT_MS)).await;
		}
	};
	let author = async {
		node.logs("Pre-sealed block").await;
		assert_eq!(believes().await, Some(()), "the strangers are still believed");
	};
	tokio::select! {
		() = author => {}
		() = strangers => unreachable!(),
		() = traitors => unreachable!(),
	}
}

#[tokio::test]
async fn a_forged_justification_is_neither_believed_nor_stored() {
	let mut cluster = Cluster::new(Options { nodes: 1, open: true, ..Default::default() }).await;
	cluster.nodes[0].start().await;
	let (node, genesis) = (&cluster.nodes[0], &cluster.genesis);
	let stable = |block, signers: [u32; 3]| {
		let signatures = (1..)
			.zip(signers)
			.map(|(as_voter, by)| (as_voter, genesis.sign(by, Checkpoint(block)).signature));
		let stable = StableCheckpoint { epoch: 0, block, signatures: signatures.collect() };
		Proof::<Header>::Checkpoint(stable).to_bytes()
	};
	let stored = async |block: BlockRef| {
		let signed: Value = node.call("chain_getBlock", rpc_params![block.hash]).await.unwrap();
		!signed["justifications"].is_null()
	};

	let chain = genesis.root.grown(4);
	let forgeries = [
		(ENGINE_ID, stable(chain.at(1), [3, 3, 3])),
		(ENGINE_ID, stable(genesis.root.with_variant(9).tip(), [1, 2, 3])),
		(ENGINE_ID, vec![1, 0xff, 0xff]),
		(*b"FRNK", vec![0; 64]),
	];
	for (number, forgery) in (1..).zip(forgeries) {
		cluster.puppet.justify(node, chain.at(number), forgery);
	}
	cluster.feed([0], &chain).await;
	node.logs("bad justification").await;
	assert_eq!(node.number("finalized").await, 0);
	for number in 1..=4 {
		assert!(!stored(chain.at(number)).await, "block {number}");
	}

	// The same path takes a real one.
	let honest = Puppet::new(genesis);
	let longer = chain.grown(1);
	honest.justify(node, longer.tip(), (ENGINE_ID, stable(longer.tip(), [1, 2, 3])));
	honest.offer(node, &longer);
	honest.dial(node).await;
	node.finalizes(longer.tip()).await;
	assert!(stored(longer.tip()).await);
}

#[tokio::test]
async fn garbage_and_floods_cost_the_sender_and_not_the_node() {
	// The test is voter 3, so the three honest nodes are all needed.
	let cluster =
		Cluster::start(Options { nodes: 3, authoring: true, open: true, ..Default::default() })
			.await;
	let (node, genesis) = (&cluster.nodes[0], &cluster.genesis);
	agree_on(&cluster.nodes, 2).await;
	let resident_before = node.resident_bytes();

	let mut rng = ChaCha8Rng::seed_from_u64(1);
	let mut far_vote = move |view: u64| {
		let target =
			BlockRef { number: rng.gen_range(1..1 << (view % 40 + 1)), hash: H256(rng.gen()) };
		genesis.sign(3, Vote { phase: Phase::Prepare, view, target, floor: 0 })
	};
	let packet = |vote| Packet::<Header>::Protocol(Message::Vote(vote)).encode();
	let stranger = Signed { voter: 4, ..far_vote(0) };
	let impostor = Signed { voter: 1, ..far_vote(0) };
	type Packets<'a> = Box<dyn FnMut(u64) -> Vec<u8> + 'a>;
	let attacks: [(&str, Packets); 4] = [
		("PBFT: malformed", Box::new(|sent| vec![sent as u8; 1 + sent as usize % 500])),
		("PBFT: invalid", Box::new(|_| packet(stranger.clone()))),
		("PBFT: invalid", Box::new(|_| packet(impostor.clone()))),
		("PBFT: flooding", Box::new(|sent| packet(far_vote(sent)))),
	];
	for (reason, mut next_packet) in attacks {
		let attacker = Puppet::new(genesis);
		attacker.dial(node).await;
		// More than enough to be banned, and an end in any case.
		for sent in 0..100_000 {
			if !attacker.send_bytes(node, next_packet(sent)).await {
				break;
			}
		}
		until("it is dropped", async || attacker.was_dropped_by(node).then_some(())).await;
		let peer = attacker.peer_id.to_string();
		let is_ban = |line: &&String| line.contains(&peer) && line.contains("Banned");
		let ban =
			until("it is banned", async || node.warnings().iter().find(is_ban).cloned()).await;
		assert!(ban.contains(reason), "{ban}");
		agree_on_next_block(&cluster.nodes).await;
	}

	let attacker = Puppet::new(genesis);
	attacker.dial(node).await;
	attacker.send_bytes(node, vec![0; MAX_PACKET_BYTES + 1]).await;
	until("the oversized packet ends the link", async || {
		attacker.was_dropped_by(node).then_some(())
	})
	.await;

	agree_on_next_block(&cluster.nodes).await;
	for node in &cluster.nodes {
		let status = node.status().await;
		assert!(status["usage"]["messages"].as_u64().unwrap() <= 4 * 20, "{status}");
		assert!(status["view"].as_u64().unwrap() < 10, "{status}");
	}
	assert!(!node.read_log().contains("unprocessed messages"), "a queue in the SDK overflowed");
	let grown = node.resident_bytes().saturating_sub(resident_before);
	println!("The node's memory grew by {} MiB", grown >> 20);
}
