//! Bounding the time that each author's failed blocks take from the import queue (B2).
//!
//! A failure may be this node's own, so a pause is no verdict on the author. It holds back only the
//! blocks that no voter has asked for.

use crate::{host::Millis, Need};
use std::collections::BTreeMap;

/// Among n voters, an author's failures get one part in 4n of the time. All traitors together then
/// get less than a twelfth.
const PAUSE_PER_VOTER: u64 = 4;
/// A quicker failure counts as this long. One such failure is forgiven.
const SHORTEST_FAILURE_MS: Millis = 100;
/// A node that has stalled in the middle of an import is soon able to sync again.
const LONGEST_PAUSE_MS: Millis = 60_000;

struct Debt {
	/// The author's blocks are imported again from then on.
	paused_until: Millis,
	/// An earlier failure lengthens a new pause until then.
	owed_until: Millis,
}

/// The authors whose blocks have lately failed, in the host's own encoding. Each has had a seat.
#[derive(Default)]
pub struct Failures(BTreeMap<Vec<u8>, Debt>);

impl Failures {
	/// A block that this author has sealed has failed, after `took_ms` of verification or execution.
	pub fn note(&mut self, author: Vec<u8>, took_ms: Millis, voters: u32, now: Millis) {
		self.0.retain(|_, debt| now < debt.owed_until);
		let pause_for = |ms: Millis| ms.saturating_mul(PAUSE_PER_VOTER * u64::from(voters));
		let owed_from = self.0.get(&author).map_or(now, |debt| debt.owed_until);
		let paused_until = owed_from
			.saturating_add(pause_for(took_ms.saturating_sub(SHORTEST_FAILURE_MS)))
			.min(now.saturating_add(LONGEST_PAUSE_MS));
		let owed_until = paused_until.saturating_add(pause_for(SHORTEST_FAILURE_MS));
		self.0.insert(author, Debt { paused_until, owed_until });
	}

	/// Whether a block must be left aside for now. `need` is why it is being fetched, if it is.
	///
	/// A fetched block never waits, or an author could keep its valid block from half of the voters.
	/// Few downloads run at a time, which bounds their failures. `author` is asked only during a pause.
	pub fn holds_back(
		&self,
		author: impl FnOnce() -> Option<Vec<u8>>,
		need: Option<Need>,
		now: Millis,
	) -> bool {
		let is_paused = |debt: &Debt| now < debt.paused_until;
		need.is_none()
			&& self.0.values().any(is_paused)
			&& author().and_then(|it| self.0.get(&it)).is_some_and(is_paused)
	}
}

#[cfg(test)]
mod tests {
	use super::*;

	fn is_paused(failures: &Failures, author: u8, now: Millis) -> bool {
		failures.holds_back(|| Some(vec![author]), None, now)
	}

	#[test]
	fn traitors_that_fail_whenever_they_may_get_a_small_share_of_the_queue() {
		const HOUR: Millis = 3_600_000;
		for (voters, took_ms) in [(4, 1), (4, 250), (4, 3_000), (21, 250), (21, 700)] {
			let (mut failures, mut now, mut wasted) = (Failures::default(), 0, 0);
			while now < HOUR {
				match (0..(voters - 1) / 3).find(|&it| !is_paused(&failures, it, now)) {
					Some(traitor) => {
						(now, wasted) = (now + took_ms, wasted + took_ms);
						failures.note(vec![traitor], took_ms, voters.into(), now);
					}
					None => now += 10,
				}
			}
			assert!(wasted > 0 && wasted < HOUR / 12, "{wasted} ms among {voters} voters");
		}
	}

	#[test]
	fn a_pause_spares_other_authors_and_fetched_blocks_and_it_ends() {
		let mut failures = Failures::default();
		failures.note(vec![1], 5, 4, 0);
		assert!(!is_paused(&failures, 1, 0), "one quick failure is forgiven");
		failures.note(vec![1], 5, 4, 0);
		assert!(is_paused(&failures, 1, 1_599) && !is_paused(&failures, 1, 1_600));
		assert!(!is_paused(&failures, 2, 0));
		assert!(!failures.holds_back(|| Some(vec![1]), Some(Need::Vote), 0));

		failures.note(vec![2], Millis::MAX, 4, 10_000);
		assert!(!is_paused(&failures, 2, 10_000 + LONGEST_PAUSE_MS));
		assert_eq!(failures.0.len(), 1);
	}
}
