//! Warp sync, from honest peers and from others.

use crate::handover::{change_to, options};
use clinch_network_tests::*;
use clinch_runtime::Header;
use jsonrpsee::rpc_params;
use nix::sys::signal::Signal;
use pbft_gadget::wire::WarpPage;
use pbft_primitives::{FinalityProof, Verifier};
use serde_json::Value;
use sp_core::Bytes;
use std::ops::RangeInclusive;

pub async fn proof(node: &Node, number: u64) -> FinalityProof<Header> {
	let ask = async || node.call::<Bytes>("pbft_proveFinality", rpc_params![number]).await;
	FinalityProof::from_bytes(&until(&format!("{} proves block {number}", node.name), ask).await)
		.unwrap()
}

async fn handovers(node: &Node, from: u32, to: u32) -> Vec<FinalityProof<Header>> {
	let page: Value = node.call("pbft_proveHandovers", rpc_params![from, to]).await.unwrap();
	let proofs: Vec<Bytes> = serde_json::from_value(page["proofs"].clone()).unwrap();
	proofs.iter().map(|bytes| FinalityProof::from_bytes(bytes).unwrap()).collect()
}

/// Checks the node's proof of each block against the genesis voters alone.
async fn proves_every_block(node: &Node, cluster: &Cluster, up_to: u64) -> u32 {
	let mut verifier = Verifier::new(cluster.genesis.voters.clone());
	for number in 0..=up_to {
		let proof = proof(node, number).await;
		for handover in handovers(node, verifier.voters().epoch, proof.epoch()).await {
			verifier.follow(&handover).unwrap();
		}
		let hash = cluster.nodes[0].hash_at(number).await.unwrap();
		assert_eq!(verifier.verify(&proof).map(BlockRef::of), Ok(BlockRef { number, hash }));
	}
	verifier.voters().epoch
}

async fn is_pruned(node: &Node, number: u64) -> bool {
	let at = rpc_params![node.hash_at(number).await];
	node.call::<Value>("chain_getBlock", at).await.unwrap().is_null()
}

#[tokio::test]
async fn a_fresh_node_refuses_a_forged_proof_warps_across_three_changes_and_is_elected() {
	let (pruned, fresh) = (3, 5);
	let mut cluster = Cluster::new(options(6)).await;
	cluster.nodes[pruned].argv.push("--blocks-pruning=8".into());
	cluster.nodes[..fresh].iter_mut().for_each(Node::spawn);
	agree_on(&cluster.nodes[..fresh], 2).await;
	change_to(&cluster, 0..5).await;
	change_to(&cluster, 0..4).await;
	change_to(&cluster, [0, 1, 2, 4]).await;
	let head = cluster.nodes[0].number("head").await;
	let block = agree_on(&cluster.nodes[..fresh], head + 12).await;

	let real = handovers(&cluster.nodes[pruned], 0, 3).await;
	assert!(is_pruned(&cluster.nodes[pruned], real[0].proof.block().number).await);
	assert_eq!(proves_every_block(&cluster.nodes[pruned], &cluster, block.number).await, 3);

	// These leave out the second change.
	let target = Some(real[2].clone());
	let forged = WarpPage { handovers: real[..1].into(), target }.to_bytes();
	let liars = [(); 2].map(|()| Puppet::new(&cluster.genesis));
	cluster.set_links(|_, b| b != fresh);
	let node = &mut cluster.nodes[fresh];
	node.argv.push("--sync=warp".into());
	node.argv.extend(liars.iter().map(|liar| format!("--reserved-nodes={}", liar.address)));
	liars
		.iter()
		.chain([&cluster.puppet])
		.for_each(|liar| liar.serve_warp_proof(node, forged.clone()));
	node.start().await;
	node.logs("Refused a peer's warp proof: it is from epoch 2, not 1").await;
	let status = node.status().await;
	assert!(status["epoch"] == 0 && status["head"] == 0, "{status}");

	cluster.set_links(|_, _| true);
	let node = &cluster.nodes[fresh];
	node.logs("Warped to #").await;
	assert!(node.read_log().contains(" in epoch 3"));
	node.finalizes(agree_on_next_block(&cluster.nodes[..1]).await).await;
	assert_eq!(proves_every_block(node, &cluster, block.number).await, 3);
	assert!(!is_pruned(node, 1).await, "the gap is filled");
	let state = rpc_params!["Core_version", "0x", node.hash_at(1).await];
	assert_eq!(node.call::<Bytes>("state_call", state).await, None, "block 1 was never executed");

	cluster.nodes[fresh].stop().await;
	cluster.nodes[fresh].start().await;
	change_to(&cluster, [0, 1, 2, fresh]).await;
	cluster.nodes[1].kill();
	agree_on_next_block(&cluster.nodes[fresh..]).await;
}

/// Node 4 has warped to block 200 of the chain and is stopped. The puppet is its only peer from now on.
async fn warped_without_history() -> (Cluster, Branch) {
	let mut cluster = Cluster::new(Options { nodes: 5, ..Options::with_period_of_100() }).await;
	for node in &mut cluster.nodes[..4] {
		// So only the puppet has the old blocks.
		node.argv.push("--blocks-pruning=40".into());
		node.spawn();
	}
	cluster.wait_for_links().await;
	let chain = cluster.genesis.root.grown(200);
	cluster.feed(0..4, &chain).await;
	cluster.finalizes(&chain).await;

	cluster.nodes[4].argv.push("--sync=warp".into());
	cluster.nodes[4].start().await;
	cluster.nodes[4].logs("Warped to #200").await;
	cluster.nodes[4].stop().await;
	cluster.set_links(|_, b| b != 4);
	(cluster, chain)
}

async fn serve_proofs(cluster: &Cluster, heights: RangeInclusive<u64>) {
	for number in heights {
		let proof = proof(&cluster.nodes[0], number).await;
		cluster.puppet.serve_proof(&cluster.nodes[4], number, &proof);
	}
}

async fn has_the_history(cluster: &Cluster, chain: &Branch) {
	for number in [1, 99, 100, 199] {
		let proved = Verifier::new(cluster.genesis.voters.clone())
			.verify(&proof(&cluster.nodes[4], number).await)
			.map(BlockRef::of);
		assert_eq!(proved, Ok(chain.at(number as usize)));
	}
}

#[tokio::test]
async fn the_history_is_filled_though_proofs_are_late_and_a_reserved_peer_refuses_a_request() {
	let (mut cluster, chain) = warped_without_history().await;
	let earlier_log = cluster.nodes[4].read_log().len();
	serve_proofs(&cluster, 1..=100).await;
	cluster.puppet.offer(&cluster.nodes[4], &chain);
	cluster.puppet.refuse_next_block_request(&cluster.nodes[4]);
	cluster.nodes[4].start().await;
	let node = &cluster.nodes[4];
	until("the proved blocks are there", async || node.hash_at(100).await).await;
	assert_eq!(node.hash_at(101).await, None);

	serve_proofs(&cluster, 101..=200).await;
	has_the_history(&cluster, &chain).await;
	// Sync asks for the same blocks after each error, and peers punish it for that.
	let log = node.read_log().split_off(earlier_log);
	let [errors, restarts] =
		["Error importing", "Sync starts over"].map(|it| log.matches(it).count());
	assert!(errors <= restarts, "{log}");
}

#[tokio::test]
async fn pruned_reserved_peers_are_not_banned_while_the_history_is_missing_and_do_not_hold_it_up() {
	let (mut cluster, chain) = warped_without_history().await;
	cluster.set_links(|_, _| true);
	serve_proofs(&cluster, 1..=200).await;
	let node = &mut cluster.nodes[4];
	let earlier_log = node.read_log().len();
	node.argv.push("--log=peerset=trace,sub-libp2p::peerstore=trace".into());
	node.start().await;
	let node = &cluster.nodes[4];
	let refusals = until("they have been asked often", async || {
		let log = node.read_log().split_off(earlier_log);
		assert!(!log.contains("Banned"), "{:?}", node.warnings());
		let refusals = log.lines().filter(|it| it.contains("Reason: No gap sync bodies"));
		Some(Vec::from_iter(refusals.map(String::from))).filter(|it| it.len() >= 12)
	})
	.await;
	let penalties = refusals.iter().filter(|it| !it.contains(": +0 to ")).count();
	let connections = 4 + node.read_log()[earlier_log..].matches(" disconnected").count();
	assert!(penalties <= connections, "one for each connection is enough: {refusals:#?}");

	cluster.puppet.offer(node, &chain);
	has_the_history(&cluster, &chain).await;
}

#[tokio::test]
async fn a_forged_history_below_the_warp_is_refused() {
	let (mut cluster, chain) = warped_without_history().await;
	serve_proofs(&cluster, 1..=200).await;
	let forged = chain.with_past_of(&cluster.genesis.root.skipping_a_slot().grown(150));
	cluster.puppet.offer(&cluster.nodes[4], &forged);
	cluster.nodes[4].start().await;
	let node = &cluster.nodes[4];
	node.logs("has been blacklisted").await;
	assert_eq!(node.hash_at(1).await, None);

	cluster.puppet.forget_blocks();
	cluster.puppet.offer(node, &chain);
	has_the_history(&cluster, &chain).await;
}

/// Starts node 0, the only voter, with a final chain that others can warp to.
pub async fn start_with_final_blocks(cluster: &mut Cluster, blocks: usize) -> Branch {
	cluster.nodes[0].start().await;
	let chain = cluster.genesis.root.grown(blocks);
	cluster.feed([0], &chain).await;
	cluster.finalizes(&chain).await;
	// Block sync tells new peers of no block that came in bulk, until it restarts or the next one comes.
	cluster.nodes[0].stop().await;
	cluster.nodes[0].start().await;
	chain
}

#[tokio::test]
async fn one_peer_is_enough_to_warp_and_a_liar_cannot_name_a_target_that_is_too_old() {
	let flags = &["--state-pruning=256"];
	let options = Options { voters: 1, nodes: 3, flags, ..Options::with_period_of_100() };
	let mut cluster = Cluster::new(options).await;
	cluster.set_links(|a, _| a == 0);
	start_with_final_blocks(&mut cluster, 500).await;
	cluster.nodes[1..].iter_mut().for_each(|node| node.argv.push("--sync=warp".into()));

	cluster.nodes[1].argv.retain(|flag| !flag.ends_with(&cluster.puppet.address));
	cluster.nodes[1].start().await;
	cluster.nodes[1].logs("Warped to #500").await;
	cluster.nodes[1].stop().await;

	// Nobody has the state of block 100 any more. The liar is the first to be asked.
	let target = Some(proof(&cluster.nodes[0], 100).await);
	cluster
		.puppet
		.serve_warp_proof(&cluster.nodes[2], WarpPage { handovers: vec![], target }.to_bytes());
	cluster.nodes[0].signal(Signal::SIGSTOP);
	cluster.nodes[2].start().await;
	cluster.nodes[2].logs("is old, so other peers are asked").await;
	cluster.nodes[0].signal(Signal::SIGCONT);
	cluster.nodes[2].logs("Warped to #500").await;
}
