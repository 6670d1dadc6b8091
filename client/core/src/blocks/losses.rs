//! The places in a round whose blocks have been orphaned of late (N8).
//!
//! A producer whose clock is behind the next one's loses its last block round after round. Voters with a
//! clock like its own find that block in time and prepare it, which gives a traitor a split view each time.

use std::collections::BTreeSet;

/// For how many rounds one orphan counts.
const ROUNDS: u64 = 16;

/// The slots of recent blocks that have no child.
#[derive(Clone, Debug, Default)]
pub struct Losses {
	childless: BTreeSet<u64>,
}

impl Losses {
	/// Notes a sealed block that has just come, and returns whether its place in the round has had an
	/// orphan. How many slots a round has is asked only while there is one.
	pub fn recur_at(&mut self, slot: u64, parent_slot: u64, round: impl FnOnce() -> u64) -> bool {
		// The latest block's child may have come too late to be noted.
		if self.childless.last() < Some(&parent_slot) {
			self.childless.pop_last();
		}
		self.childless.remove(&parent_slot);
		self.childless.insert(slot);
		if self.childless.len() == 1 {
			return false;
		}
		let round = round().max(1);
		let oldest = slot.saturating_sub(round.saturating_mul(ROUNDS));
		self.childless = self.childless.split_off(&oldest);
		self.childless.range(..slot).any(|lost| (slot - lost).is_multiple_of(round))
	}
}
