//! Downloading one fork. Nothing that a peer sends counts unless it hashes to the wanted block.

use super::{server::MAX_BLOCKS, Request};
use crate::{
	chain::{Chain, MAX_ABOVE_FINALIZED},
	network::INVALID,
	BlockRef, LOG_TARGET,
};
use codec::{Decode, Encode};

use pbft_core::Need;
use sc_consensus::IncomingBlock;
use sc_network::{service::traits::NetworkService, PeerId, ProtocolName};
use sc_network_sync::SyncingService;
use sp_consensus::{BlockOrigin, SyncOracle};
use sp_runtime::{
	traits::{Block as BlockT, Hash as _, HashingFor, Header as _},
	StateVersion,
};
use std::{
	sync::Arc,
	time::{Duration, Instant},
};

/// How many peers one attempt tries. The next attempt starts with others.
const PEERS_PER_ATTEMPT: usize = 4;
const IMPORT_POLL: Duration = Duration::from_millis(20);
/// A block that is not imported by then is invalid, or was refused.
const IMPORT_TIMEOUT: Duration = Duration::from_secs(2);

pub(crate) struct Downloader<B: BlockT> {
	pub chain: Arc<Chain<B>>,
	pub network: Arc<dyn NetworkService>,
	pub sync: Arc<SyncingService<B>>,
	pub protocol: ProtocolName,
	pub import_queue: super::ImportQueue<B>,
}

impl<B: BlockT> Downloader<B> {
	/// Makes one attempt.
	pub(super) async fn download(&self, block: BlockRef<B>, need: Need, peers: Vec<PeerId>) {
		for peer in peers.into_iter().take(PEERS_PER_ATTEMPT) {
			let sync_is_at_work =
				self.sync.is_major_syncing() && self.chain.is_importing_old_blocks();
			let too_far = block.number.saturating_sub(self.finalized()) > MAX_ABOVE_FINALIZED;
			if self.has(block.hash) || sync_is_at_work || too_far || self.chain.is_warping() {
				return;
			}
			log::debug!(target: LOG_TARGET, "Fetching {block:?} from {peer}");
			if let Some(missing) = self.trace(block, peer).await {
				self.import(missing, need, peer).await;
			}
		}
	}

	/// The hashes from `block` down to just above an imported one.
	async fn trace(&self, block: BlockRef<B>, peer: PeerId) -> Option<Vec<B::Hash>> {
		let (mut missing, mut next, mut headers) = (Vec::new(), block, Vec::new().into_iter());
		while !self.has(next.hash) {
			// The fork conflicts with finality.
			let lowest = Some(self.finalized() + 1).filter(|&lowest| lowest <= next.number)?;
			if headers.as_slice().is_empty() {
				headers = self.ask(peer, Request::Headers(next.hash, lowest)).await?.into_iter();
			}
			let header: B::Header = headers.next()?;
			if header.hash() != next.hash {
				self.network.report_peer(peer, INVALID);
			}
			// A voter may also have lied about the height, which is not the peer's doing.
			(BlockRef::<B>::of(&header) == next).then_some(())?;
			missing.push(next.hash);
			next = BlockRef::<B> { number: next.number - 1, hash: *header.parent_hash() };
		}
		Some(missing)
	}

	/// The blocks take the same way in as those of block sync, seal check and all.
	async fn import(&self, mut missing: Vec<B::Hash>, need: Need, peer: PeerId) -> Option<()> {
		loop {
			while missing.pop_if(|hash| self.has(*hash)).is_some() {}
			let wanted: Vec<_> = missing.iter().rev().take(MAX_BLOCKS).copied().collect();
			wanted.first()?;
			let mut blocks: Vec<B> = self.ask(peer, Request::Blocks(wanted.clone())).await?;
			blocks.truncate(wanted.len());
			if blocks
				.iter()
				.zip(&wanted)
				.any(|(block, hash)| block.hash() != *hash || !is_whole(block))
			{
				self.network.report_peer(peer, INVALID);
				return None;
			}
			let received = wanted.get(..=blocks.len().checked_sub(1)?)?;
			self.chain.want(received, need);
			let blocks = blocks.into_iter().map(incoming).collect();
			// Announcing a block, and showing it to the transaction pool, costs more than its import.
			let is_last = received.len() == missing.len();
			let origin = if is_last {
				BlockOrigin::ConsensusBroadcast
			} else {
				BlockOrigin::NetworkInitialSync
			};
			self.import_queue.lock().import_blocks(origin, blocks);
			for &hash in received {
				let deadline = Instant::now() + IMPORT_TIMEOUT;
				while !self.has(hash) {
					(Instant::now() < deadline).then_some(())?;
					tokio::time::sleep(IMPORT_POLL).await;
				}
			}
		}
	}

	async fn ask<T: Decode>(&self, peer: PeerId, request: Request<B::Hash>) -> Option<Vec<T>> {
		super::ask(&*self.network, &self.protocol, peer, request).await
	}

	fn has(&self, hash: B::Hash) -> bool {
		self.chain.database.header(hash).is_ok_and(|header| header.is_some())
	}

	fn finalized(&self) -> u64 {
		self.chain.handle.finality().block.number
	}
}

/// Whether the body is the header's. Which trie layout the root has is the runtime's choice.
pub(crate) fn is_whole<B: BlockT>(block: &B) -> bool {
	let (header, body) = block.clone().deconstruct();
	[StateVersion::V0, StateVersion::V1].into_iter().any(|version| {
		let extrinsics = body.iter().map(Encode::encode).collect();
		HashingFor::<B>::ordered_trie_root(extrinsics, version) == *header.extrinsics_root()
	})
}

pub(crate) fn incoming<B: BlockT>(block: B) -> IncomingBlock<B> {
	let (header, body) = block.deconstruct();
	IncomingBlock {
		hash: header.hash(),
		header: Some(header),
		body: Some(body),
		indexed_body: None,
		justifications: None,
		origin: None,
		allow_missing_state: false,
		skip_execution: false,
		import_existing: false,
		state: None,
	}
}
