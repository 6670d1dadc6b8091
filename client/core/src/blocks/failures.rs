//! Bounding the time that failed blocks take from the import queue (B2).
//!
//! A failure counts against the block's author, and against the voters for whom the block was fetched.

use super::Wish;
use crate::{host::Millis, Need};
use pbft_primitives::VoterIndex;
use std::collections::BTreeMap;

/// Among n voters, each culprit's failures get one part in 4n of the time. A traitor is both an author
/// and a voter, so all traitors together get less than a sixth.
const PAUSE_PER_VOTER: u64 = 4;
/// A quicker failure counts as this long. One such failure is forgiven.
const SHORTEST_FAILURE_MS: Millis = 100;
/// A node that has stalled in the middle of an import is soon able to sync again.
const LONGEST_PAUSE_MS: Millis = 60_000;

#[derive(PartialEq, Eq, PartialOrd, Ord)]
enum Culprit {
	/// In the host's own encoding. It has had a seat.
	Author(Vec<u8>),
	Backer(VoterIndex),
}

struct Debt {
	paused_until: Millis,
	/// An earlier failure lengthens a new pause until then.
	owed_until: Millis,
}

/// The authors and backers of blocks that have lately failed.
#[derive(Default)]
pub struct Failures(BTreeMap<Culprit, Debt>);

impl Failures {
	/// A block that this author has sealed has failed by its own fault, after `took_ms` of verification
	/// or execution. `wish` is why it was fetched, if it was.
	pub fn note(
		&mut self,
		(author, wish): (Vec<u8>, Option<&Wish>),
		took_ms: Millis,
		voters: u32,
		now: Millis,
	) {
		self.0.retain(|_, debt| now < debt.owed_until);
		let pause_for = |ms: Millis| ms.saturating_mul(PAUSE_PER_VOTER * u64::from(voters));
		let backers = wish.into_iter().flat_map(|it| &it.backers).copied();
		for culprit in backers.map(Culprit::Backer).chain([Culprit::Author(author)]) {
			let owed_from = self.0.get(&culprit).map_or(now, |debt| debt.owed_until);
			let paused_until = owed_from
				.saturating_add(pause_for(took_ms.saturating_sub(SHORTEST_FAILURE_MS)))
				.min(now.saturating_add(LONGEST_PAUSE_MS));
			let owed_until = paused_until.saturating_add(pause_for(SHORTEST_FAILURE_MS));
			self.0.insert(culprit, Debt { paused_until, owed_until });
		}
	}

	/// Whether a block must be left aside for now. `wish` is why it is being fetched, if it is.
	///
	/// One backer that is not paused is enough to let a block in, or an author could keep its valid block
	/// from half of the voters. `author` is asked only during a pause.
	pub fn holds_back(
		&self,
		author: impl FnOnce() -> Option<Vec<u8>>,
		wish: Option<&Wish>,
		now: Millis,
	) -> bool {
		let is_paused =
			|culprit: Culprit| self.0.get(&culprit).is_some_and(|it| now < it.paused_until);
		let is_backed = |wish: &Wish| {
			wish.need == Need::Certificate
				|| wish.backers.is_empty()
				|| wish.backers.iter().any(|&voter| !is_paused(Culprit::Backer(voter)))
		};
		self.0.values().any(|debt| now < debt.paused_until)
			&& !wish.is_some_and(is_backed)
			&& author().map(Culprit::Author).is_some_and(is_paused)
	}
}

#[cfg(test)]
mod tests {
	use super::*;

	fn is_paused(failures: &Failures, author: u8, now: Millis) -> bool {
		failures.holds_back(|| Some(vec![author]), None, now)
	}

	fn wish(need: Need, backers: &[VoterIndex]) -> Wish {
		Wish { need, backers: backers.iter().copied().collect() }
	}

	#[test]
	fn traitors_that_fail_whenever_they_may_get_a_small_share_of_the_queue() {
		const HOUR: Millis = 3_600_000;
		for (voters, took_ms) in [(4u8, 1), (4, 250), (4, 3_000), (21, 250), (21, 700)] {
			// Each traitor pushes its blocks, or has any traitor vote for them or name them as a tip.
			let traitors = 0..(voters - 1) / 3;
			let wishes = traitors.clone().flat_map(|backer| {
				[Need::Vote, Need::Tip].map(|need| Some(wish(need, &[backer.into()])))
			});
			let wishes: Vec<_> = [None].into_iter().chain(wishes).collect();
			let (mut failures, mut now, mut wasted) = (Failures::default(), 0, 0);
			while now < HOUR {
				let mut tries = wishes
					.iter()
					.flat_map(|wish| traitors.clone().map(move |author| (author, wish.as_ref())));
				match tries.find(|&(it, wish)| !failures.holds_back(|| Some(vec![it]), wish, now)) {
					Some((author, wish)) => {
						(now, wasted) = (now + took_ms, wasted + took_ms);
						failures.note((vec![author], wish), took_ms, voters.into(), now);
					}
					None => now += 100,
				}
			}
			assert!(wasted > 0 && wasted < HOUR / 6, "{wasted} ms among {voters} voters");
		}
	}

	#[test]
	fn a_pause_spares_other_authors_and_it_ends() {
		let mut failures = Failures::default();
		failures.note((vec![1], None), 5, 4, 0);
		assert!(!is_paused(&failures, 1, 0), "one quick failure is forgiven");
		failures.note((vec![1], None), 5, 4, 0);
		assert!(is_paused(&failures, 1, 1_599) && !is_paused(&failures, 1, 1_600));
		assert!(!is_paused(&failures, 2, 0));

		failures.note((vec![2], None), Millis::MAX, 4, 10_000);
		assert!(!is_paused(&failures, 2, 10_000 + LONGEST_PAUSE_MS));
		assert_eq!(failures.0.len(), 1);
	}

	#[test]
	fn a_paused_authors_block_takes_a_certificate_or_a_backer_that_is_not_paused() {
		let mut failures = Failures::default();
		failures.note((vec![1], Some(&wish(Need::Vote, &[3]))), 500, 4, 0);
		let waits = |author, wish| failures.holds_back(|| Some(vec![author]), Some(&wish), 0);
		assert!(waits(1, wish(Need::Vote, &[3])) && waits(1, wish(Need::Tip, &[3])));
		assert!(!waits(1, wish(Need::Vote, &[0, 3])) && !waits(1, wish(Need::Certificate, &[3])));
		assert!(!waits(1, Need::Tip.into()), "the node's own block never waits");
		assert!(!waits(2, wish(Need::Vote, &[3])));
	}
}
