//! Checking the old blocks that fill the gap below a warp.
//!
//! Sync downloads them from genesis upward, and nothing ties them to the finalized chain: with no
//! state, not even their seals can be checked. So each run of them needs a peer's finality proof. New
//! blocks wait in the same import queue, so the proofs are fetched well ahead of it. A block that still
//! has none is dropped, and sync starts over once the proof is there.

use pbft_primitives::{BlockRef, Height};
use std::{
	collections::{BTreeMap, BTreeSet},
	ops::RangeInclusive,
};

/// How far above the start of the gap hashes are kept. Sync downloads 2,048 blocks ahead.
const WINDOW: Height = 32_768;
const REQUESTS_AT_ONCE: usize = 8;
/// Lets the import queue drain of what followed a dropped block.
const RESTART_AFTER_DROP_MS: u64 = 1_000;
/// Longer than a request of sync's may take. The SDK's bare strategy never retries one to a reserved peer.
const RESTART_AFTER_SILENCE_MS: u64 = 30_000;

/// What is known of an old block.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Verdict {
	/// It is on the finalized chain.
	Final,
	/// Another is, at its height.
	Forged,
	/// No peer has given a proof yet.
	Unknown,
}

/// The finalized chain's hashes at the start of the gap.
pub struct History<Hash> {
	proved: BTreeMap<Height, Hash>,
	asked: BTreeSet<Height>,
	/// The part of the gap that is of interest now. All of it below `unproved` is proved.
	window: RangeInclusive<Height>,
	unproved: Height,
	/// The start of the gap, and when it got there or sync last started over.
	standing: Option<(Height, u64)>,
	/// Whether a block was dropped since sync last started over.
	has_dropped: bool,
}

impl<Hash> Default for History<Hash> {
	fn default() -> Self {
		Self {
			proved: BTreeMap::new(),
			asked: BTreeSet::new(),
			window: 0..=0,
			unproved: 0,
			standing: None,
			has_dropped: false,
		}
	}
}

impl<Hash: Copy + Eq> History<Hash> {
	/// For how long an import may wait for a proof.
	pub const PATIENCE_MS: u64 = 100;

	/// The heights to ask for now, given those that the database lacks. A proof reaches from the height
	/// that is asked for up to the next checkpoint, so one is asked for in each `period`.
	pub fn next_requests(&mut self, gap: RangeInclusive<Height>, period: Height) -> Vec<Height> {
		let (start, end) = gap.into_inner();
		self.unproved = if start < *self.window.start() { start } else { self.unproved.max(start) };
		self.window = start..=end.min(start.saturating_add(WINDOW));
		self.proved = self.proved.split_off(&start);
		while self.proved.contains_key(&self.unproved) {
			self.unproved += 1;
		}
		let (mut at, mut requests) = (self.unproved, Vec::new());
		while self.window.contains(&at) && self.asked.len() < REQUESTS_AT_ONCE {
			if self.proved.contains_key(&at) {
				at += 1;
				continue;
			}
			requests.extend(self.asked.insert(at).then_some(at));
			at = at.next_multiple_of(period) + 1;
		}
		requests
	}

	/// The request for this height has ended, with these blocks proved.
	pub fn learn(&mut self, asked: Height, proved: impl IntoIterator<Item = BlockRef<Hash>>) {
		self.asked.remove(&asked);
		let useful = proved.into_iter().filter(|block| self.window.contains(&block.number));
		self.proved.extend(useful.map(|block| (block.number, block.hash)));
	}

	/// Sync has brought an old block in vain, and will not ask for it again by itself.
	pub fn note_dropped(&mut self) {
		self.has_dropped = true;
	}

	/// Whether sync has to start over now, since the gap stands still at a block that is proved.
	pub fn restarts_sync(&mut self, now_ms: u64) -> bool {
		let start = *self.window.start();
		let since = self.standing.filter(|it| it.0 == start).map_or(now_ms, |it| it.1);
		let wait = if self.has_dropped { RESTART_AFTER_DROP_MS } else { RESTART_AFTER_SILENCE_MS };
		let is_due = self.proved.contains_key(&start) && now_ms.saturating_sub(since) >= wait;
		self.standing = Some((start, if is_due { now_ms } else { since }));
		self.has_dropped &= !is_due;
		is_due
	}

	/// Whether the block of this height is known.
	pub fn has_proved(&self, number: Height) -> bool {
		self.proved.contains_key(&number)
	}

	/// It never waits.
	pub fn judge(&self, block: BlockRef<Hash>) -> Verdict {
		match self.proved.get(&block.number) {
			Some(&hash) if hash == block.hash => Verdict::Final,
			Some(_) => Verdict::Forged,
			None => Verdict::Unknown,
		}
	}
}

#[cfg(test)]
mod tests {
	use super::*;

	fn blocks(heights: RangeInclusive<Height>) -> impl Iterator<Item = BlockRef<Height>> {
		heights.map(|number| BlockRef { number, hash: number })
	}

	#[test]
	fn proofs_are_asked_for_ahead_and_again_where_one_fails_or_falls_short() {
		let mut history = History::default();
		assert_eq!(history.next_requests(1..=250, 100), [1, 101, 201]);
		assert!(history.next_requests(1..=250, 100).is_empty());
		history.learn(1, blocks(1..=40));
		history.learn(101, []);
		history.learn(201, blocks(201..=300));
		assert_eq!(history.next_requests(1..=250, 100), [41, 101]);
		let judge = |number, hash| history.judge(BlockRef { number, hash });
		assert_eq!(
			[judge(40, 40), judge(40, 0), judge(41, 41)],
			[Verdict::Final, Verdict::Forged, Verdict::Unknown]
		);
	}

	#[test]
	fn sync_starts_over_only_where_the_gap_stands_still_at_a_proved_block() {
		let mut history = History::default();
		history.next_requests(1..=250, 100);
		history.note_dropped();
		assert!(!history.restarts_sync(0) && !history.restarts_sync(60_000), "it has no proof");
		history.learn(1, blocks(1..=100));
		assert!(history.restarts_sync(60_100));
		assert!(!history.restarts_sync(90_000) && history.restarts_sync(90_100));

		history.next_requests(65..=250, 100);
		history.note_dropped();
		assert!(!history.restarts_sync(200_000), "it has moved");
		assert!(history.restarts_sync(201_000) && !history.restarts_sync(202_000));
	}

	#[test]
	fn a_gap_of_any_length_takes_a_fixed_amount_of_memory() {
		let mut history = History::default();
		for start in [1, 20_000, 1_000_000] {
			while let requests @ [_, ..] = &history.next_requests(start..=9_000_000, 100)[..] {
				assert!(requests.len() <= REQUESTS_AT_ONCE);
				requests
					.iter()
					.for_each(|&it| history.learn(it, blocks(it..=it.next_multiple_of(100))));
			}
			assert_eq!(history.proved.len() as Height, WINDOW + 1);
		}
	}
}
