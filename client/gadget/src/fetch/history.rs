//! Checking the old blocks that fill the gap below a warp.
//!
//! Sync downloads them from genesis upward, and nothing ties them to the finalized chain: with no
//! state, not even their seals can be checked. So each run of them needs a peer's finality proof.

use super::{ask, incoming, ImportQueue, Request};
use crate::{chain::Archive, network::INVALID, BlockRef, FinalityProof, Proof};
use parking_lot::Mutex;
use pbft_primitives::{Height, Verifier};
use sc_consensus::IncomingBlock;
use sc_network::{service::traits::NetworkService, PeerId, ProtocolName};
use sc_network_sync::SyncingService;
use sp_consensus::BlockOrigin;
use sp_runtime::traits::Block as BlockT;
use std::sync::Arc;

/// New blocks wait in the same import queue meanwhile.
const PEERS_PER_ATTEMPT: usize = 3;

pub(crate) enum Verdict<B: BlockT> {
	/// With the proof, if that names this very block.
	Final(Option<Proof<B>>),
	Forged,
	/// No peer has given a proof.
	Unknown,
}

pub(crate) struct Historian<B: BlockT> {
	pub archive: Archive<B>,
	pub network: Arc<dyn NetworkService>,
	pub sync: Arc<SyncingService<B>>,
	pub protocol: ProtocolName,
	pub import_queue: ImportQueue<B>,
	/// The last proof, and who gave it.
	pub last: Mutex<Option<(PeerId, Arc<FinalityProof<B>>)>>,
}

impl<B: BlockT> Historian<B> {
	pub async fn judge(&self, block: BlockRef<B>) -> Verdict<B> {
		let last = self.last.lock().clone();
		let covering =
			last.as_ref().filter(|(_, proof)| header_at::<B>(proof, block.number).is_some());
		let proof = match covering {
			Some((_, proof)) => Some(proof.clone()),
			None => self.fetch(block.number, last.map(|(peer, _)| peer)).await,
		};
		let Some(proof) = proof else { return Verdict::Unknown };
		if header_at::<B>(&proof, block.number).map(BlockRef::<B>::of) != Some(block) {
			return Verdict::Forged;
		}
		Verdict::Final((proof.proof.block() == block).then(|| proof.proof.clone()))
	}

	/// Sync drops the sender of a bad block, but goes on as if it had the block, and asks for it again
	/// only after an import *error*. So a forged block is queued once more, from no peer, to fail.
	pub fn make_sync_retry(&self, forged: B::Header) {
		let block = IncomingBlock {
			skip_execution: true,
			allow_missing_state: true,
			..incoming(B::new(forged, Vec::new()))
		};
		self.import_queue.lock().import_blocks(BlockOrigin::File, vec![block]);
	}

	async fn fetch(
		&self,
		number: Height,
		helpful: Option<PeerId>,
	) -> Option<Arc<FinalityProof<B>>> {
		let peers = self.sync.peers_info().await.ok()?;
		let mut peers: Vec<_> = peers.into_iter().map(|(peer, _)| peer).collect();
		peers.sort_by_cached_key(|&peer| (Some(peer) != helpful, rand::random::<u32>()));
		for peer in peers.into_iter().take(PEERS_PER_ATTEMPT) {
			let request = Request::<B::Hash>::Proof(number);
			let answer = ask(&*self.network, &self.protocol, peer, request).await;
			let Some(proof) = answer.and_then(|mut it: Vec<FinalityProof<B>>| it.pop()) else {
				continue;
			};
			if self.proves(&proof, number).is_none() {
				self.network.report_peer(peer, INVALID);
				continue;
			}
			self.archive.keep(&proof.proof).ok()?;
			let proof = Arc::new(proof);
			*self.last.lock() = Some((peer, proof.clone()));
			return Some(proof);
		}
		None
	}

	/// Voters count only for the heights of their own epoch.
	fn proves(&self, proof: &FinalityProof<B>, number: Height) -> Option<()> {
		let (origin, voters) = self.archive.epoch(proof.epoch()).ok()??;
		let end = self.archive.handover(proof.epoch()).ok()?.map(|it| it.proof.block().number);
		let fits =
			origin.number < number && end.is_none_or(|end| proof.proof.block().number <= end);
		let proved = BlockRef::<B>::of(Verifier::new(voters).verify(proof).ok()?);
		(fits && proved.number == number).then_some(())
	}
}

fn header_at<B: BlockT>(proof: &FinalityProof<B>, number: Height) -> Option<&B::Header> {
	proof.headers.get(usize::try_from(proof.proof.block().number.checked_sub(number)?).ok()?)
}
