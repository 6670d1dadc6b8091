//! How much of a node's time goes to checking waiting transactions again.
//!
//! After each block, the fork-aware pool runs its ready transactions through the runtime until the next news of the
//! chain. With short slots and a backlog that takes a core, and most surely when the node is short of them, since
//! finality then comes late. Little is lost without it: the pool also checks all that it holds every ten final blocks,
//! and an author checks what it includes.

use std::time::{Duration, Instant};

/// A rest is this many times as long as the recheck before it.
const REST_RATIO: u32 = 9;
/// For a recheck that seems long only because the chain stood still.
const LONGEST_REST: Duration = Duration::from_secs(30);

/// Allows rechecks for a tenth of the time.
#[derive(Default)]
pub(super) struct Rechecks {
	running_since: Option<Instant>,
	rest_until: Option<Instant>,
}

impl Rechecks {
	/// Whether the one that the pool has just begun may go on.
	pub(super) fn allow(&mut self, now: Instant) -> bool {
		let is_rested = self.rest_until.is_none_or(|until| until <= now);
		self.running_since = is_rested.then_some(now);
		is_rested
	}

	pub(super) fn end(&mut self, now: Instant) {
		if let Some(since) = self.running_since.take() {
			self.rest_until = Some(now + LONGEST_REST.min((now - since) * REST_RATIO));
		}
	}
}

#[cfg(test)]
mod tests {
	use super::*;

	/// The blocks, of sixty, whose recheck goes on. The next news comes that long after each.
	fn allowed(slot_ms: u64, news_ms: u64) -> Vec<u64> {
		let (start, mut rechecks) = (Instant::now(), Rechecks::default());
		let at = |ms| start + Duration::from_millis(ms);
		let is_allowed = |block: &u64| {
			let is_allowed = rechecks.allow(at(block * slot_ms));
			rechecks.end(at(block * slot_ms + news_ms));
			is_allowed
		};
		(0..60).filter(is_allowed).collect()
	}

	#[test]
	fn every_block_has_its_recheck_if_finality_ends_that_soon() {
		assert_eq!(allowed(500, 50).len(), 60);
	}

	#[test]
	fn one_block_in_ten_has_it_if_it_takes_the_whole_slot() {
		assert_eq!(allowed(500, 500), [0, 10, 20, 30, 40, 50]);
	}

	#[test]
	fn a_long_wait_for_news_earns_no_long_rest() {
		assert_eq!(allowed(60_000, 30_000).len(), 60);
	}
}
