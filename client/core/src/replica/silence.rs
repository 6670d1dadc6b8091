//! Measuring for how long a key has signed nothing (D7).
//!
//! The wall clock may be slow, and old blocks would then pass for new. So a round must also pass on the clock
//! that never goes back, and only the time counts in which the node keeps up with finality.

use crate::{
	engine::FRESH_AFTER_SLOTS,
	host::{Millis, Moment},
};
use pbft_primitives::Height;

/// Each node waits for fewer than this many further blocks, so that two with one key seldom resume together.
/// Shorter slots make it more blocks, since a node takes no less time to hear of the other.
pub(super) const STAGGER: u64 = 32;

/// The last finalized block, at a moment when it has just become final.
#[derive(Clone, Copy)]
pub(super) struct Progress {
	pub height: Height,
	pub slot: u64,
	/// How much of the time since the block before counts as watched.
	pub watched_ms: Millis,
}

/// The time since the key's latest sign.
pub(super) struct Silence {
	/// When the sign came.
	pub since_ms: Millis,
	/// The latest slot whose block the key may have signed or voted for by then.
	pub slot: u64,
	/// What was final then. A vote at or below this height is old.
	pub height: Height,
	/// This node's further blocks.
	stagger: u64,
	watched_ms: Millis,
	/// The height with which the silence is long enough, once a round has passed.
	ends_at: Option<Height>,
	is_long_enough: bool,
	/// Whether the peers have been asked about the key since then.
	pub is_asked: bool,
	/// Whether they have had time to answer.
	pub is_confirmed: bool,
}

impl Silence {
	pub fn new(since_ms: Millis, slot: u64, height: Height, stagger: u64) -> Self {
		Self {
			since_ms,
			slot,
			height,
			stagger,
			watched_ms: 0,
			ends_at: None,
			is_long_enough: false,
			is_asked: false,
			is_confirmed: false,
		}
	}

	/// `round` is in slots.
	pub fn note(&mut self, progress: Progress, round: u64, now: Moment) {
		// A clock that ran fast has been set right.
		self.slot = self.slot.min(now.slot.saturating_add(1));
		let fresh_slot = self.slot.saturating_add(now.slots(FRESH_AFTER_SLOTS));
		if progress.slot >= fresh_slot {
			self.watched_ms += progress.watched_ms;
		}
		if self.watched_ms >= round.saturating_mul(now.slot_length())
			&& progress.slot >= fresh_slot.saturating_add(round)
		{
			let end = self.ends_at.get_or_insert(progress.height.saturating_add(self.stagger));
			self.is_long_enough = progress.height >= *end;
		}
	}

	pub fn is_long_enough(&self) -> bool {
		self.is_long_enough
	}

	/// How long the silence must last where nothing becomes final.
	pub fn length_in_a_stall(&self, round: u64, now: Moment) -> Millis {
		let slots = round.saturating_add(now.slots(FRESH_AFTER_SLOTS) + self.stagger);
		slots.saturating_mul(now.slot_length())
	}
}
