//! Which transactions a producer passes on, while more wait than the next blocks can take.
//!
//! The SDK sends a transaction to every peer that has not sent it. Producers are all linked, so each gets it from nearly
//! every other, and under load that costs more than the blocks do. But one that has to queue is in no hurry. It waits for
//! this node's turn in the gossip's rounds, and stays back for as long as other peers have spread it and the queue moves.

use sp_runtime::transaction_validity::TransactionPriority as Priority;
use std::{
	collections::{HashMap, HashSet, VecDeque},
	hash::Hash,
	time::{Duration, Instant},
};

/// With this many, a node leaves a transaction to the peers that sent it.
const ENOUGH_COPIES: u8 = 3;
/// Producers whose rounds fall together would all send before they hear of each other.
const ROUNDS_PER_TURN: u64 = 4;
/// Twice what the SDK's pool holds by default. Any further one is passed on at once.
const MAX_TRACKED: usize = 16_384;

#[derive(Default)]
struct Tracked {
	/// How often peers have sent it.
	copies: u8,
	/// Since when other producers should have it.
	spread_at: Option<Instant>,
	is_passed_on: bool,
	is_queued: bool,
	/// It was not ready in the last round.
	was_missed: bool,
}

pub(super) struct Backlog<H> {
	/// A transaction that is spread and waits this long shows a backlog.
	long_wait: Duration,
	tracked: HashMap<H, Tracked>,
	/// The tracked ones that have been ready, oldest first.
	queue: VecDeque<(H, Priority)>,
	oldest_in_last_round: Option<H>,
	round: u64,
}

impl<H: Clone + Eq + Hash> Backlog<H> {
	/// Nodes should count their rounds from different numbers.
	pub fn new(long_wait: Duration, round: u64) -> Self {
		let (tracked, queue, oldest_in_last_round) = Default::default();
		Self { long_wait, tracked, queue, oldest_in_last_round, round }
	}

	/// A peer has sent this one.
	pub fn note_copy(&mut self, hash: &H, now: Instant) {
		let Some(tracked) = self.track(hash) else { return };
		tracked.copies = tracked.copies.saturating_add(1);
		if tracked.copies >= ENOUGH_COPIES {
			tracked.spread_at.get_or_insert(now);
		}
	}

	/// Whether to pass on at once a transaction that has just become ready.
	pub fn is_urgent(
		&mut self,
		(hash, priority): (&H, Priority),
		is_ready: impl Fn(&H) -> bool,
		now: Instant,
	) -> bool {
		while let Some((gone, _)) = self.queue.pop_front_if(|(it, _)| !is_ready(it)) {
			self.tracked.remove(&gone);
		}
		let has_to_queue = self.overdue(now).is_some_and(|overdue| priority <= overdue);
		self.decide((hash, priority), now, |copies| has_to_queue && copies > 0)
	}

	/// A round of gossip. Says for each of the ready transactions whether to pass it on.
	pub fn round(&mut self, ready: &[(&H, Priority)], now: Instant) -> Vec<bool> {
		self.keep_only(&ready.iter().map(|(hash, _)| *hash).collect());
		let oldest = self.queue.front().map(|(hash, _)| hash.clone());
		// One that the authors lack becomes the oldest, and stays so.
		let is_moving =
			std::mem::replace(&mut self.oldest_in_last_round, oldest) != self.oldest_in_last_round;
		let overdue = self.overdue(now).filter(|_| is_moving);
		self.round = self.round.wrapping_add(1);
		let copies_to_wait =
			if self.round.is_multiple_of(ROUNDS_PER_TURN) { ENOUGH_COPIES } else { 1 };
		let decide = |&(hash, priority): &(&H, Priority)| {
			let has_to_queue = overdue.is_some_and(|overdue| priority <= overdue);
			self.decide((hash, priority), now, |copies| has_to_queue && copies >= copies_to_wait)
		};
		ready.iter().map(decide).collect()
	}

	/// The oldest transaction's priority, if it has waited long. One that is held here proves nothing by waiting.
	fn overdue(&self, now: Instant) -> Option<Priority> {
		let (hash, priority) = self.queue.front()?;
		let waited = now.saturating_duration_since(self.tracked.get(hash)?.spread_at?);
		(waited >= self.long_wait).then_some(*priority)
	}

	fn decide(
		&mut self,
		(hash, priority): (&H, Priority),
		now: Instant,
		may_wait: impl Fn(u8) -> bool,
	) -> bool {
		let Some(tracked) = self.track(hash) else { return true };
		tracked.is_passed_on |= !may_wait(tracked.copies);
		let is_passed_on = tracked.is_passed_on;
		if is_passed_on {
			tracked.spread_at.get_or_insert(now);
		}
		if !std::mem::replace(&mut tracked.is_queued, true) {
			self.queue.push_back((hash.clone(), priority));
		}
		is_passed_on
	}

	fn track(&mut self, hash: &H) -> Option<&mut Tracked> {
		let has_room = self.tracked.len() < MAX_TRACKED || self.tracked.contains_key(hash);
		has_room.then(|| self.tracked.entry(hash.clone()).or_default())
	}

	/// One that has never been ready may still be under its check, and gets one more round.
	fn keep_only(&mut self, ready: &HashSet<&H>) {
		self.queue.retain(|(hash, _)| ready.contains(hash));
		self.tracked.retain(|hash, it| {
			ready.contains(hash) || !(it.is_queued || std::mem::replace(&mut it.was_missed, true))
		});
	}
}

#[cfg(test)]
mod tests {
	use super::*;

	const LONG_WAIT: Duration = Duration::from_secs(2);
	const USUAL: Priority = 10;

	/// A producer's pool, with numbers for transactions.
	struct Producer {
		backlog: Backlog<usize>,
		ready: Vec<(usize, Priority)>,
		now: Instant,
	}

	impl Producer {
		fn new() -> Self {
			Self { backlog: Backlog::new(LONG_WAIT, 0), ready: Vec::new(), now: Instant::now() }
		}

		/// Transactions 0 to 4 are passed on, and have waited long.
		fn backed_up() -> Self {
			let mut producer = Self::new();
			assert!((0..5).all(|it| producer.gets(it, 1)));
			producer.now += LONG_WAIT;
			producer
		}

		/// Whether it is passed on at once.
		fn gets(&mut self, hash: usize, copies: u8) -> bool {
			self.gets_with(USUAL, hash, copies)
		}

		fn gets_with(&mut self, priority: Priority, hash: usize, copies: u8) -> bool {
			(0..copies).for_each(|_| self.backlog.note_copy(&hash, self.now));
			self.ready.push((hash, priority));
			let is_ready = |hash: &usize| self.ready.iter().any(|it| it.0 == *hash);
			self.backlog.is_urgent((&hash, priority), is_ready, self.now)
		}

		fn sees_in_a_block(&mut self, hashes: impl IntoIterator<Item = usize>) {
			hashes.into_iter().for_each(|hash| self.ready.retain(|it| it.0 != hash));
		}

		fn holds_in_a_round(&mut self) -> Vec<usize> {
			self.now += LONG_WAIT;
			let ready: Vec<_> = self.ready.iter().map(|it| (&it.0, it.1)).collect();
			let is_passed_on = self.backlog.round(&ready, self.now);
			ready.iter().zip(is_passed_on).filter(|it| !it.1).map(|(it, _)| *it.0).collect()
		}
	}

	#[test]
	fn a_burst_is_passed_on_at_once() {
		let mut producer = Producer::new();
		assert!((0..1_000).all(|it| producer.gets(it, ENOUGH_COPIES)));
	}

	#[test]
	fn behind_a_backlog_only_ones_own_and_those_of_higher_priority_are_urgent() {
		let mut producer = Producer::backed_up();
		assert!(!producer.gets(5, 1));
		assert!(producer.gets(6, 0));
		assert!(producer.gets_with(USUAL + 1, 7, ENOUGH_COPIES));
	}

	#[test]
	fn in_its_turn_a_node_holds_only_what_enough_peers_have_sent() {
		let mut producer = Producer::backed_up();
		assert!(!producer.gets(5, ENOUGH_COPIES - 1) && !producer.gets(6, ENOUGH_COPIES));
		let held = [0, 1, 2, 3, 4].map(|included| {
			let held = producer.holds_in_a_round();
			producer.sees_in_a_block([included]);
			held
		});
		assert_eq!(held, [&[5, 6][..], &[5, 6], &[5, 6], &[6], &[6]]);
	}

	#[test]
	fn one_that_the_authors_lack_is_passed_on_though_later_ones_keep_getting_in() {
		let mut producer = Producer::backed_up();
		assert!((5..8).all(|it| !producer.gets(it, ENOUGH_COPIES)));
		producer.sees_in_a_block(0..5);
		assert_eq!(producer.holds_in_a_round(), [5, 6, 7]);
		producer.sees_in_a_block([6]);
		assert!(producer.holds_in_a_round().is_empty());
	}

	#[test]
	fn holding_does_not_keep_up_the_look_of_a_backlog() {
		let mut producer = Producer::backed_up();
		assert!(!producer.gets(5, 1));
		producer.sees_in_a_block(0..5);
		producer.now += 10 * LONG_WAIT;
		assert!(producer.gets(6, 1));
	}

	#[test]
	fn a_cheap_transaction_that_waits_holds_up_no_others() {
		let mut producer = Producer::new();
		assert!(producer.gets_with(USUAL - 1, 0, 1));
		producer.now += LONG_WAIT;
		assert!(producer.gets(1, ENOUGH_COPIES));
	}

	#[test]
	fn a_flood_takes_bounded_room_for_two_rounds_and_holds_nothing_up() {
		let mut producer = Producer::backed_up();
		(100..100 + 2 * MAX_TRACKED).for_each(|it| producer.backlog.note_copy(&it, producer.now));
		assert_eq!(producer.backlog.tracked.len(), MAX_TRACKED);
		assert!(producer.gets(5, ENOUGH_COPIES));
		producer.sees_in_a_block(0..6);
		assert!((0..2).all(|_| producer.holds_in_a_round().is_empty()));
		assert!(producer.backlog.tracked.is_empty() && producer.backlog.queue.is_empty());
	}
}
