//! Blocks that have come before their slot (K1).
//!
//! Either their author's clock is fast or this node's is slow, and whoever passed them on is not to blame.

use schnellru::{ByLength, LruMap};
use sp_runtime::traits::{Block, Header as _};
use std::collections::BTreeMap;

/// Eight minutes of blocks.
const MAX_BLOCKS: usize = 1_024;
const MAX_BYTES: usize = 32 * 1024 * 1024;
const MAX_PER_SLOT: usize = 2;
/// A block that is due waits for this many slots for its parent to be imported.
const SLOTS_FOR_PARENT: u64 = 8;

/// Sealed blocks, by slot.
pub struct EarlyBlocks<B: Block> {
	waiting: BTreeMap<(u64, B::Hash), (B, usize)>,
	bytes: usize,
	/// Those too that were released or had no room, since sync goes on as if they were imported.
	seen: LruMap<B::Hash, ()>,
}

impl<B: Block> Default for EarlyBlocks<B> {
	fn default() -> Self {
		let seen = LruMap::new(ByLength::new(4 * MAX_BLOCKS as u32));
		Self { waiting: BTreeMap::new(), bytes: 0, seen }
	}
}

/// Whether a block of this slot must wait. Clocks may differ by a slot.
pub fn is_early(slot: u64, current_slot: u64) -> bool {
	slot > current_slot.saturating_add(1)
}

impl<B: Block> EarlyBlocks<B> {
	/// The furthest blocks give way, so an author can crowd out only those that come after its own.
	pub fn insert(&mut self, slot: u64, block: B) {
		let (hash, bytes) = (block.hash(), block.encoded_size());
		self.seen.insert(hash, ());
		let rivals =
			self.waiting.range((slot, Default::default())..).take_while(|it| it.0 .0 == slot);
		if rivals.count() < MAX_PER_SLOT
			&& self.waiting.insert((slot, hash), (block, bytes)).is_none()
		{
			self.bytes += bytes;
		}
		while self.waiting.len() > MAX_BLOCKS || self.bytes > MAX_BYTES {
			self.bytes -= self.waiting.pop_last().map_or(self.bytes, |(_, (_, bytes))| bytes);
		}
	}

	/// Whether this block has lately been inserted.
	pub fn has_seen(&self, hash: &B::Hash) -> bool {
		self.seen.peek(hash).is_some()
	}

	/// Whether this block still waits.
	pub fn holds(&self, hash: &B::Hash) -> bool {
		self.waiting.keys().any(|(_, held)| held == hash)
	}

	/// Whether none waits.
	pub fn is_empty(&self) -> bool {
		self.waiting.is_empty()
	}

	/// Takes out the chains that are due and can be imported, each from its lowest block up.
	pub fn release(
		&mut self,
		current_slot: u64,
		is_imported: impl Fn(B::Hash) -> bool,
	) -> Vec<Vec<B>> {
		let due = self.waiting.keys().take_while(|(slot, _)| !is_early(*slot, current_slot));
		let mut chains: Vec<Vec<B>> = Vec::new();
		for key in due.copied().collect::<Vec<_>>() {
			let Some((block, bytes)) = self.waiting.remove(&key) else { continue };
			let parent = *block.header().parent_hash();
			match chains.iter_mut().find(|it| it.last().map(B::hash) == Some(parent)) {
				Some(chain) => chain.push(block),
				None if is_imported(parent) => chains.push(vec![block]),
				None if key.0.saturating_add(SLOTS_FOR_PARENT) < current_slot => {}
				None => {
					self.waiting.insert(key, (block, bytes));
					continue;
				}
			}
			self.bytes -= bytes;
		}
		chains
	}
}

#[cfg(test)]
mod tests {
	use super::*;
	use sp_core::H256;
	use sp_runtime::{generic, testing::Header, OpaqueExtrinsic};

	type TestBlock = generic::Block<Header, OpaqueExtrinsic>;

	fn child(parent_hash: H256, number: u64, bytes: usize) -> TestBlock {
		let header = Header { parent_hash, ..Header::new_from_number(number) };
		TestBlock::new(header, vec![OpaqueExtrinsic::from_blob(vec![0; bytes])])
	}

	#[test]
	fn blocks_come_out_in_order_once_they_are_due_and_orphans_never() {
		let (mut early, first) = (EarlyBlocks::default(), child(H256::zero(), 1, 0));
		let (second, orphan) = (child(first.hash(), 2, 0), child(H256::repeat_byte(1), 2, 0));
		for (slot, block) in [(11, &second), (10, &first), (10, &orphan)] {
			early.insert(slot, block.clone());
		}
		let mut release = |slot| early.release(slot, |it| it.is_zero());
		assert!(release(8).is_empty());
		assert_eq!(release(10), [[first.clone(), second]]);
		assert!(release(19).is_empty());
		assert!(early.is_empty() && early.bytes == 0 && early.has_seen(&first.hash()));
	}

	#[test]
	fn a_flood_stays_bounded_and_keeps_no_nearer_block_out() {
		for bytes in [0, 1_000_000] {
			let mut early = EarlyBlocks::default();
			for number in 0..if bytes == 0 { 5_000 } else { 150 } {
				early.insert(100 + number / 3, child(H256::zero(), number, bytes));
			}
			let near = child(H256::zero(), 9_999, bytes);
			early.insert(50, near.clone());
			assert!(early.waiting.len() <= MAX_BLOCKS && early.bytes <= MAX_BYTES);
			assert_eq!(early.release(50, |_| true), [[near]]);
			assert_eq!(early.release(99, |_| true).len(), MAX_PER_SLOT);
		}
	}
}
