//! Sync with a reserved peer that fails it. The network never drops such a peer, and every voter that a node finds is one.

use crate::warp::{proof, start_with_final_blocks};
use clinch_network_tests::*;
use pbft_gadget::wire::WarpPage;
use pbft_primitives::ENGINE_ID;

const FRESH: usize = 1;
/// With so many blocks and no proof, a node asks for the justifications of checkpoints.
const UNPROVED: usize = 1200;

/// Node 0 has finalized 100 blocks, and node 1 is to warp. Its only link is to the puppet, which has a longer chain and
/// so is the one that sync prefers. Also returns a true warp proof.
async fn before_a_warp() -> (Cluster, Vec<u8>) {
	let options = Options { voters: 1, nodes: 2, ..Options::with_period_of_100() };
	let mut cluster = Cluster::new(options).await;
	cluster.set_links(|_, _| false);
	let chain = start_with_final_blocks(&mut cluster, 100).await;

	cluster.puppet.offer(&cluster.nodes[FRESH], &chain.grown(5));
	cluster.nodes[FRESH].argv.push("--sync=warp".into());
	let target = Some(proof(&cluster.nodes[0], 100).await);
	(cluster, WarpPage { handovers: vec![], target }.to_bytes())
}

/// The honest peer comes only after this line.
async fn warps_after(cluster: &mut Cluster, line: &str) {
	cluster.nodes[FRESH].start().await;
	cluster.nodes[FRESH].logs(line).await;
	cluster.heal().await;
	cluster.nodes[FRESH].logs("Warped to #100").await;
}

#[tokio::test]
async fn another_peer_is_asked_after_a_bad_warp_proof() {
	let (mut cluster, _) = before_a_warp().await;
	cluster.puppet.serve_warp_proof(&cluster.nodes[FRESH], b"garbage".into());
	warps_after(&mut cluster, "Refused a peer's warp proof").await;
}

#[tokio::test]
async fn another_peer_is_asked_for_the_state() {
	let (mut cluster, proof) = before_a_warp().await;
	cluster.puppet.serve_warp_proof(&cluster.nodes[FRESH], proof);
	// The puppet has the block, and no state.
	warps_after(&mut cluster, "continuing with state sync").await;
}

#[tokio::test]
async fn a_lone_peer_is_asked_again_for_the_block_to_warp_to() {
	let (mut cluster, proof) = before_a_warp().await;
	cluster.puppet.serve_warp_proof(&cluster.nodes[FRESH], proof);
	cluster.puppet.refuse_next_block_request(&cluster.nodes[FRESH]);
	warps_after(&mut cluster, "continuing with state sync").await;
}

#[tokio::test]
async fn a_lone_peer_is_asked_again_in_a_full_sync_however_often_it_has_refused() {
	let mut cluster = Cluster::start(Options { voters: 1, nodes: 1, ..Default::default() }).await;
	let mut chain = cluster.genesis.root.clone();
	// The SDK would ban it for the third.
	for _ in 0..4 {
		chain = chain.grown(20);
		cluster.puppet.refuse_next_block_request(&cluster.nodes[0]);
		cluster.feed([0], &chain).await;
	}
	cluster.finalizes(&chain).await;
	cluster.nodes[0].stop().await;
	assert!(!cluster.nodes[0].read_log().contains("Banned"));
}

#[tokio::test]
async fn a_peer_rests_after_a_bad_justification() {
	let flags = &["--log=pbft=debug"];
	let mut cluster =
		Cluster::new(Options { nodes: 1, flags, ..Options::with_period_of_100() }).await;
	cluster.launch().await;
	let (node, chain) = (&cluster.nodes[0], cluster.genesis.root.grown(UNPROVED));
	cluster.feed([0], &chain).await;
	assert!(!node.read_log().contains("Sync rests"));
	for number in (100..=UNPROVED).step_by(100) {
		cluster.puppet.justify(node, chain.at(number), (ENGINE_ID, vec![1, 0xff, 0xff]));
	}
	node.logs(&format!("Sync rests peer {}", cluster.puppet.peer_id)).await;
}
