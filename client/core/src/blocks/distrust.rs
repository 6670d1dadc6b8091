//! Which blocks may be prepared before they are executed (P1, P3).

use super::{courier::is_pushable, is_early, is_recent, is_whole};
use crate::host::Moment;
use codec::{Decode, Encode};
use sp_runtime::traits::Block;
use std::collections::VecDeque;

/// Each has had to win a seat.
const MAX_DISTRUSTED: usize = 4_096;

/// The producers that have sealed an invalid block, in the host's own encoding. It outlives restarts.
#[derive(Clone, Debug, Default, Encode, Decode)]
pub struct Distrust(VecDeque<Vec<u8>>);

impl Distrust {
	/// Returns whether that is news.
	pub fn note(&mut self, producer: Vec<u8>) -> bool {
		let is_news = !self.0.contains(&producer);
		if is_news {
			self.0.push_front(producer);
			self.0.truncate(MAX_DISTRUSTED);
		}
		is_news
	}

	/// Finding out who has made a block takes time, and is seldom needed.
	pub fn covers(&self, producer: impl FnOnce() -> Option<Vec<u8>>) -> bool {
		!self.0.is_empty() && producer().is_none_or(|it| self.0.contains(&it))
	}
}

/// P1, for a sealed and admitted block of this slot. One that is too large to pass on is executed first.
pub fn may_prepare_unexecuted<B: Block>(
	block: &B,
	(parent_slot, slot): (u64, u64),
	now: Moment,
) -> bool {
	let is_due = parent_slot < slot && is_recent(slot, now) && !is_early(slot, now.slot);
	is_due && is_pushable(block) && is_whole(block)
}
