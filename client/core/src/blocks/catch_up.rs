//! Whether old blocks come fast enough for this node to be catching up.
//!
//! A node that is catching up neither authors nor fetches. Block sync's word for it is not enough: that goes by the
//! height that most peers claim, and strangers may be most of them. Nor is a trickle of old blocks, which
//! traitors can make by withholding their own.

use crate::host::{Millis, Moment};

/// The longest gap between two batches of a sync.
const PAUSE_MS: Millis = 2_000;
/// A younger block does not count. Traitors can withhold theirs only until an honest author's is final, and 69
/// turns in a row take 828 slots. So only a stall gives them blocks that count.
const AGE_SLOTS: u64 = 1_200;
/// The blocks that make up for one slot in which nothing is imported. Traitors get a third of a block in that time.
const BLOCKS_PER_SLOT: Millis = 16;

/// The imports of blocks that were not recent. Times count from the node's start, where a sync may be about to begin.
pub struct CatchUp {
	last_import: Millis,
	/// When the time that the blocks have earned runs out.
	earned_until: Millis,
	busy_until: Millis,
}

impl Default for CatchUp {
	fn default() -> Self {
		Self { last_import: 0, earned_until: 0, busy_until: PAUSE_MS }
	}
}

impl CatchUp {
	/// Sync has brought a block of this slot, whose import has just ended.
	pub fn note(&mut self, slot: u64, took_ms: Millis, now: Moment) {
		self.last_import = now.ms;
		if now.slot.saturating_sub(slot) <= now.slots(AGE_SLOTS) {
			return;
		}
		let slot_ms = now.slot_ms.unwrap_or(500);
		let saved = self.earned_until.saturating_sub(now.ms.saturating_sub(took_ms));
		self.earned_until = now.ms + (saved + slot_ms / BLOCKS_PER_SLOT).min(slot_ms + PAUSE_MS);
		// An author looks once in a slot, so less than a slot's worth must not cost it one.
		self.busy_until = self.busy_until.max(self.earned_until.saturating_sub(slot_ms));
	}

	/// Whether any has come lately.
	pub fn has_begun(&self, now: Millis) -> bool {
		now < self.last_import + PAUSE_MS
	}

	/// Whether they keep the node busy.
	pub fn is_under_way(&self, now: Millis) -> bool {
		now < self.busy_until
	}
}

#[cfg(test)]
mod tests {
	use super::*;

	const SLOT_MS: Millis = 500;
	const ANCIENT: u64 = 2 * AGE_SLOTS;

	fn import(catch_up: &mut CatchUp, age_slots: u64, took_ms: Millis, ms: Millis) {
		let now = Moment { ms, slot: 1_000_000, slot_ms: Some(SLOT_MS), ..Default::default() };
		catch_up.note(now.slot - age_slots, took_ms, now);
	}

	/// How many of 100 slots an author skips, if this many blocks are imported at the very start of each.
	fn skipped(blocks: usize, age_slots: u64) -> usize {
		let mut catch_up = CatchUp::default();
		let skips = |start: &Millis| {
			(0..blocks).for_each(|_| import(&mut catch_up, age_slots, 0, *start));
			catch_up.is_under_way(*start)
		};
		(10..110).map(|slot| slot * SLOT_MS).filter(skips).count()
	}

	#[test]
	fn no_blocks_that_were_withheld_from_a_live_chain_cost_a_slot() {
		assert_eq!(skipped(828, 828), 0);
	}

	#[test]
	fn each_slot_takes_over_sixteen_blocks_from_a_stall() {
		assert_eq!([1, 16, 17].map(|blocks| skipped(blocks, ANCIENT)), [0, 0, 100]);
	}

	#[test]
	fn a_sync_counts_however_heavy_its_blocks_are() {
		let mut catch_up = CatchUp::default();
		for block in 10..200 {
			let now = block * 405;
			assert!(block < 50 || catch_up.is_under_way(now), "block {block}");
			import(&mut catch_up, ANCIENT, 400, now);
		}
	}

	#[test]
	fn a_batch_bridges_the_wait_for_the_next_and_no_more() {
		let mut catch_up = CatchUp::default();
		(10_000..=11_000).for_each(|now| import(&mut catch_up, ANCIENT, 1, now));
		assert!(catch_up.is_under_way(12_999) && catch_up.has_begun(12_999));
		assert!(!catch_up.is_under_way(13_000) && !catch_up.has_begun(13_000));
	}
}
