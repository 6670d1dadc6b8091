//! Proofs that are fetched ahead of a full sync (C4).

use clinch_network_tests::*;
use pbft_primitives::{Checkpoint, FinalityProof, Proof, StableCheckpoint};

/// The puppet holds the blocks above this back, so the node is still syncing when it asks for proofs.
const SERVED_AT_FIRST: u64 = 128;

/// A follower syncs a chain whose tip has another's seal, and is offered that tip's proof by these signers.
/// Nothing but such a proof can bring that block in.
async fn sync_with_a_proof_by(signers: [u32; 3]) -> (Cluster, Branch) {
	let mut cluster = Cluster::new(Options { nodes: 1, ..Default::default() }).await;
	cluster.nodes[0].argv.retain(|flag| flag != "--validator");
	let chain = cluster.genesis.root.grown(300).with_wrong_seal();
	let (node, block) = (&cluster.nodes[0], chain.tip());
	let sign = |(seat, signer)| (seat, cluster.genesis.sign(signer, Checkpoint(block)).signature);
	let signatures = (0..).zip(signers).map(sign).collect();
	let proof = Proof::Checkpoint(StableCheckpoint { epoch: 0, block, signatures });
	for number in 1..=block.number {
		let (genesis, headers) = (cluster.genesis.voters.genesis, chain.headers_down_to(number));
		let proof = FinalityProof { genesis, proof: proof.clone(), headers };
		cluster.puppet.serve_proof(node, number, &proof);
	}
	cluster.puppet.hold_blocks_above(node, SERVED_AT_FIRST);
	cluster.puppet.offer(node, &chain);
	cluster.nodes[0].start().await;
	(cluster, chain)
}

#[tokio::test]
async fn a_block_that_is_proved_ahead_skips_the_check_of_its_seal() {
	let (cluster, chain) = sync_with_a_proof_by([0, 1, 2]).await;
	let (puppet, node) = (&cluster.puppet, &cluster.nodes[0]);
	let has_taken_it =
		async || (puppet.highest_proof_asked(node) > chain.tip().number).then_some(());
	until("it asks for the next proof", has_taken_it).await;
	puppet.release_blocks(node).await;
	until("it has the tip", async || node.has(chain.tip()).await.then_some(())).await;
}

#[tokio::test]
async fn a_forged_proof_spares_no_block_that_check() {
	let (cluster, chain) = sync_with_a_proof_by([0, 1, 1]).await;
	let (puppet, node) = (&cluster.puppet, &cluster.nodes[0]);
	until("it asks for a proof", async || (puppet.highest_proof_asked(node) > 0).then_some(()))
		.await;
	puppet.release_blocks(node).await;
	node.logs("Bad signature").await;
	assert!(node.has(chain.at(300)).await && !node.has(chain.tip()).await);
}
