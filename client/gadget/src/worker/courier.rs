//! Pushing new blocks, which takes one network delay where block sync takes three.
//!
//! A pushed block takes the same way in as any other, and is passed on only once it is imported.
//! Block sync stays the fallback. It hears of a pushed block late, or it would download each again.

use super::{Alarm, Worker};
use crate::{
	fetch,
	network::{INVALID, MALFORMED},
	BlockRef,
};
use codec::{Compact, Decode, DecodeAll};
use pbft_core::Peer;
use pbft_primitives::VoterIndex;
use sc_consensus::IncomingBlock;
use sc_network::{NetworkBlock, PeerId};
use sp_consensus::BlockOrigin;
use sp_runtime::traits::{Block as BlockT, Header as _};
use std::{
	collections::BTreeMap,
	time::{Duration, Instant},
};

/// Larger blocks are left to sync: votes would queue behind them.
const MAX_PUSHED_BYTES: usize = 512 * 1024;
/// The vote task hashes each of them.
const MAX_PUSHED_EXTRINSICS: u32 = 4_096;
/// Nothing about a block can be verified before its parent comes, so these cost a sender nothing.
const MAX_EARLY_PARCELS: usize = 32;
const MAX_PARCELS_PER_PEER: usize = 8;
/// A block that is not imported by then is invalid, or was refused.
const PARCEL_TIMEOUT: Duration = Duration::from_secs(5);
/// By then the votes are through, and every peer that gets pushes has the block.
const ANNOUNCE_AFTER: Duration = Duration::from_millis(200);

/// A pushed block on its way into the database.
pub(super) struct Parcel<B: BlockT> {
	since: Instant,
	/// What to pass on; `None` for this node's own block.
	received: Option<(Peer, Option<VoterIndex>, Vec<u8>)>,
	/// Set until its parent is imported. Were it dropped, then on a slow link each further push would
	/// come before sync had brought the one before.
	early: Option<IncomingBlock<B>>,
}

pub(super) type Parcels<B> = BTreeMap<<B as BlockT>::Hash, Parcel<B>>;

fn may_be_pushed<B: BlockT>(block: &[u8]) -> bool {
	let start = <(B::Header, Compact<u32>)>::decode(&mut &*block);
	block.len() <= MAX_PUSHED_BYTES
		&& start.is_ok_and(|(_, count)| count.0 <= MAX_PUSHED_EXTRINSICS)
}

impl<B: BlockT> Worker<B> {
	pub(super) fn on_authored(&mut self, block: B) {
		self.parcels.retain(|_, parcel| parcel.since.elapsed() < PARCEL_TIMEOUT);
		let bytes = block.encode();
		if may_be_pushed::<B>(&bytes) {
			self.parcels.insert(
				block.hash(),
				Parcel { since: Instant::now(), received: None, early: None },
			);
			self.parts.network.push_own_block(bytes);
		}
	}

	pub(super) fn on_pushed(
		&mut self,
		(peer, id): (Peer, PeerId),
		author: Option<VoterIndex>,
		bytes: Vec<u8>,
	) {
		let decoded =
			may_be_pushed::<B>(&bytes).then(|| B::decode_all(&mut &bytes[..]).ok()).flatten();
		let Some(block) = decoded else { return self.parts.network.punish(peer, MALFORMED) };
		self.parcels.retain(|_, parcel| parcel.since.elapsed() < PARCEL_TIMEOUT);
		let senders = self.parcels.values().filter_map(|parcel| parcel.received.as_ref());
		let (hash, parent) = (block.hash(), *block.header().parent_hash());
		let (is_next, early) =
			(self.has(parent), self.parcels.values().filter(|it| it.early.is_some()));
		let has_room = senders.filter(|it| it.0 == peer).count() < MAX_PARCELS_PER_PEER
			&& (is_next || early.count() < MAX_EARLY_PARCELS);
		if !has_room || !self.is_news(block.header()) {
			return;
		}
		// Or a wrong body could keep the right one out.
		if !fetch::is_whole(&block) {
			return self.parts.network.punish(peer, INVALID);
		}
		let (received, early) = (
			Some((peer, author, bytes)),
			Some(IncomingBlock { origin: Some(id), ..fetch::incoming(block) }),
		);
		self.parcels.insert(hash, Parcel { since: Instant::now(), received, early });
		if is_next {
			self.import_children_of(parent);
		}
	}

	pub(super) fn import_children_of(&mut self, parent: B::Hash) {
		let is_child = |it: &mut IncomingBlock<B>| {
			it.header.as_ref().map(|it| *it.parent_hash()) == Some(parent)
		};
		for block in self.parcels.values_mut().filter_map(|parcel| parcel.early.take_if(is_child)) {
			self.parts
				.import_queue
				.lock()
				.import_blocks(BlockOrigin::NetworkBroadcast, vec![block]);
		}
	}

	fn has(&self, hash: B::Hash) -> bool {
		matches!(self.parts.chain.database.header(hash), Ok(Some(_)))
	}

	/// Whether this block is new, and of about the current slot.
	fn is_news(&self, header: &B::Header) -> bool {
		let chain = &self.parts.chain;
		let (block, slot) = (BlockRef::<B>::of(header), chain.authoring.slot(header));
		// Aura refuses a block from further ahead, and sync would then drop its honest sender.
		let is_timely = chain.is_recent(slot) && slot <= chain.authoring.current_slot() + 1;
		is_timely
			&& !chain.is_warping()
			&& block.number > chain.handle.finality().block.number
			&& !self.parcels.contains_key(&block.hash)
			&& !self.has(block.hash)
	}

	/// For each imported block that peers should hear of.
	pub(super) fn spread(&mut self, hash: B::Hash) {
		let Some(parcel) = self.parcels.remove(&hash) else {
			return self.parts.sync.announce_block(hash, None);
		};
		if let Some((from, author, bytes)) = parcel.received {
			self.parts.network.push_on(from, author, bytes);
		}
		self.alarms.set(Alarm::Announce(hash), ANNOUNCE_AFTER);
	}

	pub(super) fn announce(&self, hash: B::Hash) {
		// A fork that has lost may be pruned by now.
		if self.has(hash) {
			self.parts.sync.announce_block(hash, None);
		}
	}
}

#[cfg(test)]
mod tests {
	use codec::Encode;
	use sp_runtime::{generic::Block, testing::Header, OpaqueExtrinsic};

	#[test]
	fn a_block_with_too_many_bytes_or_extrinsics_is_left_to_sync() {
		let fits = |count: usize, size: usize| {
			let bytes = (Header::new_from_number(1), vec![vec![0u8; size]; count]).encode();
			super::may_be_pushed::<Block<Header, OpaqueExtrinsic>>(&bytes)
		};
		assert!(fits(4_096, 100) && fits(1, 500_000));
		assert!(!fits(4_097, 1) && !fits(1, 524_288));
	}
}
