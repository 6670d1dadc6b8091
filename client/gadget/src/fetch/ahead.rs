//! Fetching proofs ahead of a full sync (C4). A block that one covers has had its seal and its inherents checked
//! by honest voters, so the node need only execute it.

use super::Asker;
use crate::{chain::Chain, BlockRef, FinalityProof};
use pbft_primitives::{Height, Verifier};
use sp_consensus::SyncOracle;
use sp_runtime::{traits::Block as BlockT, SaturatedConversion};
use std::{sync::Arc, time::Duration};

/// How far above the best block hashes are kept. One proof may add its own headers to that.
const WINDOW: Height = 2_048;
/// The import would pass a nearer block before its proof has come.
const LEAD: Height = 64;
/// A period of 1,024 needs half of this.
const MAX_PROOF_BYTES: usize = 512 * 1024;
const LOOK_EVERY: Duration = Duration::from_millis(200);
const PAUSE_AFTER_FAILURE: Duration = Duration::from_secs(1);

pub(crate) async fn prove_ahead<B: BlockT>(chain: Arc<Chain<B>>, asker: Asker<B>) {
	loop {
		let best: Height = chain.database.info().best_number.saturated_into();
		let next = {
			let mut proved = chain.proved_ahead.lock();
			*proved = proved.split_off(&best);
			proved.keys().next_back().map_or(best + LEAD, |last| last + 1)
		};
		let is_behind = asker.sync.is_major_syncing() && chain.is_importing_old_blocks();
		if !is_behind || chain.is_warping() || next > best + WINDOW {
			tokio::time::sleep(LOOK_EVERY).await;
		} else if let Some(proof) = fetch(&chain, &asker, next).await {
			let blocks = proof.headers.iter().map(BlockRef::<B>::of);
			chain.proved_ahead.lock().extend(blocks.map(|it| (it.number, it.hash)));
		} else {
			tokio::time::sleep(PAUSE_AFTER_FAILURE).await;
		}
	}
}

/// Only the current voters' proofs count. Sync goes on without, so a failure costs the peer nothing.
async fn fetch<B: BlockT>(
	chain: &Chain<B>,
	asker: &Asker<B>,
	number: Height,
) -> Option<FinalityProof<B>> {
	let peer = asker.peers().await.pop()?;
	let proof = asker.ask_for_proof(peer, number, MAX_PROOF_BYTES).await.ok()??;
	let (voters, signed) = (chain.epoch().voters.clone(), proof.proof.block());
	let counts = proof.epoch() == voters.epoch
		&& !chain.archive.recoveries.all().any(|it| it.overrules(voters.epoch, signed));
	let proved = BlockRef::<B>::of(Verifier::new(voters).verify(&proof).ok()?);
	(counts && proved.number == number).then_some(proof)
}
