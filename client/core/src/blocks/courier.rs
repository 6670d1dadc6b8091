//! Pushing new blocks, which takes one network delay where block sync takes three.
//!
//! A pushed block takes the same way in as any other, and is passed on only once it is imported.
//! Block sync stays the fallback. It hears of a pushed block late, or it would download each again.

use super::{
	is_early, is_recent, is_whole, parent_of,
	places::{Places, Sender},
	Held,
};
use crate::{
	host::{Effect, Millis, Moment, Source},
	peers::{decode_within, memory_limit, Peers, Penalty},
	Peer,
};
use codec::Compact;
use pbft_primitives::{BlockRef, VoterIndex};
use sp_runtime::{
	traits::{Block, Header},
	DigestItem,
};
use std::collections::BTreeMap;

/// Larger blocks are left to sync: votes would queue behind them.
const MAX_PUSHED_BYTES: usize = 512 * 1024;
/// The vote task hashes each of them.
const MAX_PUSHED_EXTRINSICS: usize = 4_096;
/// More than fit into the pre-runtime digests of a valid block.
const MAX_PUSHED_DIGESTS: usize = 256;
/// Nothing about a block is verified before its import, so a place costs a sender nothing.
const PLACES: Places = Places { per_sender: 8, of_strangers: 32, of_voters: 64 };
/// For how long a block may wait for its parent, and for how long its import may take.
const TIMEOUT_MS: Millis = 5_000;

enum Stage<B> {
	/// Its parent is not imported. Were it dropped, then on a slow link each further push would come
	/// before sync had brought the one before.
	Early(B),
	/// It is in the import queue, which has no bound of its own. So it keeps its place however long
	/// that takes.
	Queued,
	Importing,
}

/// Who has sent a block, and what to pass on.
struct Consignment {
	sender: Sender,
	author: Option<VoterIndex>,
	bytes: Vec<u8>,
}

/// A pushed block on its way into the database.
struct Parcel<B> {
	since: Millis,
	stage: Stage<B>,
	/// `None` for this node's own block.
	received: Option<Consignment>,
}

pub(crate) struct Courier<B: Block>(BTreeMap<B::Hash, Parcel<B>>);

fn fits(header: &impl Header, extrinsics: usize, bytes: usize) -> bool {
	header.digest().logs().len() <= MAX_PUSHED_DIGESTS
		&& extrinsics <= MAX_PUSHED_EXTRINSICS
		&& bytes <= MAX_PUSHED_BYTES
}

pub(super) fn is_pushable<B: Block>(block: &B) -> bool {
	fits(block.header(), block.extrinsics().len(), block.encoded_size())
}

/// Takes exactly the blocks that pass [`is_pushable`], and gives up on others before they take memory.
pub(super) fn decode_pushed<B: Block>(mut bytes: &[u8]) -> Option<B> {
	let length = bytes.len();
	let mut memory = length.min(MAX_PUSHED_BYTES) + MAX_PUSHED_DIGESTS * size_of::<DigestItem>();
	let (header, Compact(count)): (B::Header, Compact<u32>) =
		decode_within(&mut bytes, &mut memory)?;
	if !fits(&header, count as usize, length) {
		return None;
	}
	let mut memory = memory_limit(length);
	let extrinsics = (0..count).map(|_| decode_within(&mut bytes, &mut memory));
	let extrinsics = extrinsics.collect::<Option<_>>()?;
	bytes.is_empty().then(|| B::new(header, extrinsics))
}

impl<B: Block> Courier<B> {
	pub fn new() -> Self {
		Self(BTreeMap::new())
	}

	pub fn on_authored(&mut self, block: B, peers: &mut Peers<B>) {
		self.drop_expired(peers.now);
		if is_pushable(&block) {
			let parcel = Parcel { since: peers.now, stage: Stage::Importing, received: None };
			self.0.insert(block.hash(), parcel);
			peers.push_own_block(block.encode());
		}
	}

	pub fn on_pushed(
		&mut self,
		(peer, author, bytes): (Peer, Option<VoterIndex>, Vec<u8>),
		slot_of: impl Fn(&B::Header) -> u64,
		(held, now): (&Held<B::Header>, Moment),
		peers: &mut Peers<B>,
	) -> Result<(), Penalty> {
		let block: B = decode_pushed(&bytes).ok_or(Penalty::Malformed)?;
		let (name, slot) = (BlockRef::of(block.header()), slot_of(block.header()));
		self.drop_expired(now.ms);
		// Aura refuses a block from further ahead, and sync would then drop its honest sender.
		let is_timely = is_recent(slot, now) && !is_early(slot, now.slot) && !now.is_warping;
		let is_new =
			name.number > held.finalized() && !held.has(name) && !self.0.contains_key(&name.hash);
		let sender = Sender::of(peer, peers);
		let taken = self.0.values().filter_map(|it| Some(it.received.as_ref()?.sender));
		if !is_timely || !is_new || !PLACES.has_room(sender, taken) {
			return Ok(());
		}
		// Or a wrong body could keep the right one out.
		if !is_whole(&block) {
			return Err(Penalty::Invalid);
		}
		let (parent, received) =
			(parent_of(block.header()), Some(Consignment { sender, author, bytes }));
		self.0.insert(name.hash, Parcel { since: now.ms, stage: Stage::Early(block), received });
		if held.has(parent) {
			self.import_children_of(parent.hash, peers);
		}
		Ok(())
	}

	pub fn import_children_of(&mut self, parent: B::Hash, peers: &mut Peers<B>) {
		for Parcel { stage, received, .. } in self.0.values_mut() {
			if !matches!(stage, Stage::Early(block) if *block.header().parent_hash() == parent) {
				continue;
			}
			if let (Stage::Early(block), Some(it)) =
				(std::mem::replace(stage, Stage::Queued), received)
			{
				peers.emit(Effect::Import(vec![block], Source::Pushed(it.sender.peer)));
			}
		}
	}

	/// Returns whether it was a pushed block.
	pub fn on_dequeued(&mut self, hash: B::Hash, now: Millis) -> bool {
		let parcel = self.0.get_mut(&hash).filter(|parcel| matches!(parcel.stage, Stage::Queued));
		parcel.map(|parcel| (parcel.stage, parcel.since) = (Stage::Importing, now)).is_some()
	}

	/// For each imported block that peers should hear of. Returns whether it has travelled by push.
	pub fn spread(&mut self, hash: B::Hash, peers: &mut Peers<B>) -> bool {
		let Some(parcel) = self.0.remove(&hash) else { return false };
		if let Some(Consignment { sender, author, bytes }) = parcel.received {
			peers.push_on(sender.peer, author, bytes);
		}
		true
	}

	fn drop_expired(&mut self, now: Millis) {
		self.0.retain(|_, it| matches!(it.stage, Stage::Queued) || now < it.since + TIMEOUT_MS);
	}
}

#[cfg(test)]
mod tests {
	use super::*;
	use codec::Encode;
	use sp_runtime::{generic, testing, OpaqueExtrinsic};

	#[test]
	fn a_block_with_too_many_bytes_extrinsics_or_digests_is_left_to_sync() {
		let fits = |count: usize, size: usize, digests: usize| {
			let mut header = testing::Header::new_from_number(1);
			header.digest.logs = vec![DigestItem::RuntimeEnvironmentUpdated; digests];
			let extrinsics = vec![OpaqueExtrinsic::from_blob(vec![0; size]); count];
			let block = generic::Block { header, extrinsics };
			let expected = is_pushable(&block).then(|| block.clone());
			assert_eq!(decode_pushed(&block.encode()), expected, "sender and receiver disagree");
			expected.is_some()
		};
		assert!(fits(4_096, 100, 2) && fits(4_096, 0, 2) && fits(1, 500_000, 2) && fits(0, 0, 256));
		assert!(!fits(4_097, 1, 2) && !fits(1, 524_288, 2) && !fits(0, 0, 257));
	}
}
