//! Fetching the proofs of the gap below a warp, ahead of its blocks.

use super::{descent::Descent, Asker};
use crate::{
	chain::{Archive, Chain},
	network::reputation,
	BlockRef, FinalityProof, LOG_TARGET,
};
use futures::{stream::FuturesUnordered, StreamExt};
use pbft_core::host::Penalty;
use pbft_primitives::{Height, Verifier};
use sc_network::PeerId;
use sp_consensus::SyncOracle;
use sp_runtime::traits::Block as BlockT;
use std::{
	sync::Arc,
	time::{Duration, Instant},
};

/// The most headers that a node serves, and a certificate.
const MAX_PROOF_BYTES: usize = 8 * 1024 * 1024;
const PEERS_PER_ATTEMPT: usize = 3;
const LOOK_EVERY: Duration = Duration::from_millis(100);
const PAUSE_AFTER_FAILURE: Duration = Duration::from_millis(500);

/// The peer that has helped, and final blocks.
pub(super) type Proved<B> = (Option<PeerId>, Vec<BlockRef<B>>);

/// It ends once there is no gap, and none can come.
pub(crate) async fn prove_history<B: BlockT>(chain: Arc<Chain<B>>, asker: Asker<B>) {
	let descent = Descent::default();
	let (mut attempts, mut helpful, started) = (FuturesUnordered::new(), None, Instant::now());
	loop {
		// In this order, since a warp ends by making the gap.
		let (is_warping, gap) = (chain.is_warping(), chain.gap());
		if !is_warping && gap.is_none() {
			chain.history.send_replace(Default::default());
			return;
		}
		let (period, mut heights) = (chain.epoch().parameters.checkpoint_period.into(), Vec::new());
		if let Some(gap) = gap {
			// Sync leaves the gap alone while it is far behind.
			let is_filling = !is_warping && !asker.sync.is_major_syncing();
			let (start, mut restarts) = (*gap.start(), false);
			chain.history.send_modify(|history| {
				heights = history.next_requests(gap, period);
				restarts =
					is_filling && history.restarts_sync(started.elapsed().as_millis() as u64);
			});
			if let Some(queue) = chain.queue.get().filter(|_| restarts) {
				log::info!(
					target: LOG_TARGET,
					"Old blocks are missing from #{start} on. Sync starts over, and logs that as an import error"
				);
				queue.restart_sync();
			}
		}
		let (chain, asker, descent) = (&*chain, &asker, &descent);
		attempts.extend(heights.into_iter().map(|number| async move {
			let switch = chain.archive.switch_block().ok().flatten();
			let proved = if switch.map_or(chain.is_asleep(), |it| number <= it.number) {
				descent.reach(chain, asker, switch, number).await
			} else {
				attempt(&chain.archive, asker, number, helpful).await
			};
			if proved.is_none() {
				tokio::time::sleep(PAUSE_AFTER_FAILURE).await;
			}
			(number, proved)
		}));
		tokio::select! {
			Some((number, proved)) = attempts.next() => {
				let blocks;
				(helpful, blocks) = proved.unwrap_or_default();
				chain.history.send_modify(|history| history.learn(number, blocks));
			}
			() = tokio::time::sleep(LOOK_EVERY) => {}
		}
	}
}

async fn attempt<B: BlockT>(
	archive: &Archive<B>,
	asker: &Asker<B>,
	number: Height,
	helpful: Option<PeerId>,
) -> Option<Proved<B>> {
	let mut peers = asker.peers().await;
	peers.sort_by_key(|&peer| Some(peer) != helpful);
	for peer in peers.into_iter().take(PEERS_PER_ATTEMPT) {
		match asker.ask_for_proof(peer, number, MAX_PROOF_BYTES).await {
			Ok(None) => {}
			Ok(Some(proof)) if proves(archive, &proof, number).is_some() => {
				archive.keep(&proof.proof).ok()?;
				return Some((Some(peer), proof.headers.iter().map(BlockRef::<B>::of).collect()));
			}
			_ => asker.network.report_peer(peer, reputation(Penalty::Invalid)),
		}
	}
	None
}

/// Voters count only for the heights of their own epoch, and for the way down from its first parent.
fn proves<B: BlockT>(archive: &Archive<B>, proof: &FinalityProof<B>, number: Height) -> Option<()> {
	let (epoch, signed) = (proof.epoch(), proof.proof.block());
	let (origin, voters) = archive.epoch(epoch).ok()??;
	let end = archive.handover(epoch).ok()?.map(|it| it.proof.block().number);
	let fits = (origin.number < number
		|| proof.headers.iter().any(|it| BlockRef::<B>::of(it) == origin))
		&& end.is_none_or(|end| signed.number <= end)
		&& !archive.recoveries.all().any(|it| it.overrules(epoch, signed));
	let proved = BlockRef::<B>::of(Verifier::new(voters).verify(proof).ok()?);
	(fits && proved.number == number).then_some(())
}
