//! Which transactions an author leaves out, so that one that takes far longer than its weight cannot stop the chain.
//!
//! A transaction *overruns* once its CPU time exceeds both a slot and four times its weight. Nothing can interrupt the
//! runtime, so the execution may go on for many more slots, on the thread of a block that Aura has discarded.

use super::stopwatch::CpuTime;
use schnellru::{ByLength, LruMap};
use std::{
	collections::BTreeMap,
	hash::{DefaultHasher, Hash, Hasher},
	thread::{self, ThreadId},
	time::{Duration, Instant},
};

/// Weights are measured on fast cores, and an honest upgrade must get through on slow ones.
pub(super) const WEIGHT_FACTOR: u32 = 4;
/// The same as the default of the SDK's pool.
pub(super) const TRANSACTION_BAN: Duration = Duration::from_secs(30 * 60);
/// Over two rounds of 21 producers, so that the ban holds in the author's next turns.
const SENDER_BAN_SLOTS: u32 = 600;
/// An overrun halves the share of senders that blocks take this many times. Each later block that is open to signed
/// transactions doubles it again.
const HALVINGS_PER_OVERRUN: u32 = 2;
/// That leaves one sender of as many as the SDK's pool holds by default.
const MAX_HALVINGS: u32 = 13;
/// A transaction is *long* once its CPU time exceeds a slot divided by this.
const LONG_DIVISOR: u32 = 16;
/// Each unfinished execution holds a thread. With this many, the author starts no more of their kind.
const MAX_UNFINISHED: usize = 4;
/// Banned transactions, and as many banned senders.
const REMEMBERED: u32 = 4_096;

/// Which transactions a block takes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Intake {
	Nothing,
	Unsigned,
	All,
}

/// What the rules need to know of a transaction.
pub(super) trait Transaction: Clone {
	type Hash: Clone + Eq + Hash;

	fn hash(&self) -> &Self::Hash;
	fn is_signed(&self) -> bool;
	/// The account whose nonce it uses.
	fn sender(&self) -> Option<&[u8]>;
}

/// The intake that has no transaction of this one's kind.
fn intake_without(transaction: &impl Transaction) -> Intake {
	if transaction.is_signed() {
		Intake::Unsigned
	} else {
		Intake::Nothing
	}
}

enum Time<C> {
	Running(C),
	/// It has ended, after more than a slot.
	Spent(Duration),
}

struct Execution<T, C> {
	transaction: T,
	time: Time<C>,
	/// The CPU time that it may take. Its weight is asked for only once it has taken a slot.
	limit: Option<Duration>,
	is_banned: bool,
	/// The number of the try that it is part of.
	attempt: u64,
	thread: ThreadId,
}

impl<T, C: CpuTime> Execution<T, C> {
	fn time_above(&self, threshold: Duration) -> Option<Duration> {
		match &self.time {
			Time::Running(clock) => clock.above(threshold),
			Time::Spent(time) => Some(*time).filter(|&it| it > threshold),
		}
	}
}

/// An intake that holds for the author's next block.
struct Restriction {
	intake: Intake,
	/// That block's parent, once the author has tried to build the block. It holds for every try.
	parent: Option<Vec<u8>>,
}

/// One try to build a block.
struct Attempt {
	number: u64,
	began: Instant,
	/// A long transaction has ended in it.
	has_long_transaction: bool,
}

pub(super) type ExecutionId = u64;

pub(super) struct Ban<T> {
	pub transaction: T,
	/// The CPU time that the transaction has exceeded.
	pub limit: Duration,
	/// The author has begun no block since the one with this transaction.
	pub is_in_latest_block: bool,
}

pub(super) struct Overruns<T: Transaction, C> {
	slot: Duration,
	/// Those that are running, or wait for their verdict.
	executions: BTreeMap<ExecutionId, Execution<T, C>>,
	next_id: ExecutionId,
	restriction: Option<Restriction>,
	/// When each ban ends.
	banned: LruMap<T::Hash, Instant>,
	banned_senders: LruMap<Vec<u8>, Instant>,
	latest: Attempt,
	/// Blocks take the transactions of one in 2^this senders.
	halvings: u32,
	/// The parent of the latest try that was open to signed transactions, unless an overrun has followed.
	open_on: Option<Vec<u8>>,
	/// Keeps senders from knowing which of them a block takes.
	seed: u64,
}

impl<T: Transaction, C: CpuTime> Overruns<T, C> {
	pub fn new(slot: Duration, seed: u64) -> Self {
		Self {
			slot,
			executions: BTreeMap::new(),
			next_id: 0,
			restriction: None,
			banned: LruMap::new(ByLength::new(REMEMBERED)),
			banned_senders: LruMap::new(ByLength::new(REMEMBERED)),
			latest: Attempt { number: 0, began: Instant::now(), has_long_transaction: false },
			halvings: 0,
			open_on: None,
			seed,
		}
	}

	pub fn sender_ban(&self) -> Duration {
		TRANSACTION_BAN.min(self.slot * SENDER_BAN_SLOTS)
	}

	/// The author begins a try to build a block.
	pub fn begin_block(&mut self, parent: &[u8]) -> Intake {
		let number = self.latest.number + 1;
		self.latest = Attempt { number, began: Instant::now(), has_long_transaction: false };
		self.restriction.take_if(|it| it.parent.as_ref().is_some_and(|it| it != parent));
		if self.open_on.take().is_some_and(|it| it != parent) {
			self.halvings = self.halvings.saturating_sub(1);
		}
		let unfinished = self.executions.values().map(|it| intake_without(&it.transaction));
		let crowded = unfinished.min().filter(|_| self.executions.len() >= MAX_UNFINISHED);
		let restricted = self.restriction.as_mut().map(|restriction| {
			restriction.parent = Some(parent.into());
			restriction.intake
		});
		let intake = crowded.into_iter().chain(restricted).min().unwrap_or(Intake::All);
		self.open_on = (intake == Intake::All).then(|| parent.into());
		intake
	}

	/// Whether a try has begun since then, and a long transaction has run in it or still does.
	pub fn has_long_transaction(&self, since: Instant) -> bool {
		let mut own = self.executions.values().filter(|it| it.attempt == self.latest.number);
		let is_long = |it: &Execution<T, C>| it.time_above(self.slot / LONG_DIVISOR).is_some();
		self.latest.began >= since && (self.latest.has_long_transaction || own.any(is_long))
	}

	/// Whether the latest try takes this transaction's sender.
	///
	/// A transaction that overruns pays nothing, so it can offer the highest tip. If blocks took all senders, a supply of such
	/// transactions would spoil every block that is open to signed ones.
	pub fn draws(&self, transaction: &T) -> bool {
		if self.halvings == 0 {
			return true;
		}
		let mut hasher = DefaultHasher::new();
		(self.seed, self.latest.number).hash(&mut hasher);
		match transaction.sender() {
			Some(sender) => sender.hash(&mut hasher),
			None => transaction.hash().hash(&mut hasher),
		}
		hasher.finish().trailing_zeros() >= self.halvings || !transaction.is_signed()
	}

	/// Whether a block with this intake takes the transaction.
	pub fn admits(&self, intake: Intake, transaction: &T, now: Instant) -> bool {
		let (hash, holds) = (transaction.hash(), |end: &Instant| now < *end);
		let fits = match intake {
			Intake::All => true,
			Intake::Unsigned => !transaction.is_signed(),
			Intake::Nothing => false,
		};
		let is_unfinished = self.executions.values().any(|it| it.transaction.hash() == hash);
		let senders_ban = transaction.sender().and_then(|it| self.banned_senders.peek(it));
		fits && !self.banned.peek(hash).into_iter().chain(senders_ban).any(holds) && !is_unfinished
	}

	pub fn begin(&mut self, transaction: T, clock: C) -> ExecutionId {
		let (time, limit) = (Time::Running(clock), None);
		self.next_id += 1;
		let (attempt, thread) = (self.latest.number, thread::current().id());
		let execution = Execution { transaction, time, limit, is_banned: false, attempt, thread };
		self.executions.insert(self.next_id, execution);
		self.next_id
	}

	pub fn end(&mut self, id: ExecutionId) {
		let Some(mut execution) = self.executions.remove(&id).filter(|it| !it.is_banned) else {
			return;
		};
		let Some(time) = execution.time_above(self.slot / LONG_DIVISOR) else { return };
		self.latest.has_long_transaction |= execution.attempt == self.latest.number;
		if time > self.slot {
			execution.time = Time::Spent(time);
			self.executions.insert(id, execution);
		}
	}

	/// Ends what the calling thread has been executing.
	pub fn end_on_this_thread(&mut self) {
		let thread = thread::current().id();
		let is_own =
			|it: &Execution<T, C>| it.thread == thread && matches!(it.time, Time::Running(_));
		if let Some((&id, _)) = self.executions.iter().find(|(_, it)| is_own(it)) {
			self.end(id);
		}
	}

	/// An execution whose verdict depends on its weight.
	pub fn unweighed(&self) -> Option<(ExecutionId, T)> {
		let mut open = self.executions.iter().filter(|(_, it)| it.limit.is_none());
		let (&id, execution) = open.find(|(_, it)| it.time_above(self.slot).is_some())?;
		Some((id, execution.transaction.clone()))
	}

	/// An unknown weight counts as a slot, since a block should weigh no more.
	pub fn set_weight(&mut self, id: ExecutionId, weight: Option<Duration>) {
		let limit = weight.unwrap_or(self.slot).saturating_mul(WEIGHT_FACTOR).max(self.slot);
		if let Some(execution) = self.executions.get_mut(&id) {
			execution.limit = Some(limit);
		}
	}

	/// Gives the verdicts that are due. Returns the new bans.
	pub fn judge(&mut self, now: Instant) -> Vec<Ban<T>> {
		let (mut bans, senders_end) = (Vec::new(), now + self.sender_ban());
		self.executions.retain(|_, execution| {
			let Some(limit) = execution.limit.filter(|_| !execution.is_banned) else { return true };
			let is_running = matches!(execution.time, Time::Running(_));
			let transaction = execution.transaction.clone();
			if execution.time_above(limit).is_some() {
				execution.is_banned = true;
				let is_in_latest_block = execution.attempt == self.latest.number;
				let earlier = self.restriction.as_ref().map_or(Intake::All, |it| it.intake);
				let intake = earlier.min(intake_without(&transaction));
				self.restriction = Some(Restriction { intake, parent: None });
				if transaction.is_signed() {
					self.halvings = MAX_HALVINGS.min(self.halvings + HALVINGS_PER_OVERRUN);
					self.open_on = None;
				}
				self.banned.insert(transaction.hash().clone(), now + TRANSACTION_BAN);
				if let Some(sender) = transaction.sender().filter(|_| transaction.is_signed()) {
					self.banned_senders.insert(sender.to_vec(), senders_end);
				}
				bans.push(Ban { transaction, limit, is_in_latest_block });
			}
			is_running
		});
		bans
	}
}

#[cfg(test)]
mod tests {
	use super::{Intake::*, *};
	use std::{cell::Cell, rc::Rc};

	const SLOT: Duration = Duration::from_millis(500);

	/// Its first byte is its sender, and 0 stands for none.
	impl Transaction for [u8; 2] {
		type Hash = Self;

		fn hash(&self) -> &Self {
			self
		}

		fn is_signed(&self) -> bool {
			self[0] != 0
		}

		fn sender(&self) -> Option<&[u8]> {
			self.is_signed().then(|| &self[..1])
		}
	}

	type Clock = Rc<Cell<Duration>>;
	type Author = Overruns<[u8; 2], Clock>;

	impl CpuTime for Clock {
		fn above(&self, threshold: Duration) -> Option<Duration> {
			Some(self.get()).filter(|&it| it > threshold)
		}
	}

	/// Begins an execution that has taken this long so far.
	fn begin(author: &mut Author, transaction: [u8; 2], ms: u64) -> (ExecutionId, Clock) {
		let clock = Rc::new(Cell::new(Duration::from_millis(ms)));
		(author.begin(transaction, clock.clone()), clock)
	}

	/// Whether anything is banned, if this is the weight of every transaction.
	fn bans(author: &mut Author, weight_ms: Option<u64>, now: Instant) -> bool {
		while let Some((id, _)) = author.unweighed() {
			author.set_weight(id, weight_ms.map(Duration::from_millis));
		}
		!author.judge(now).is_empty()
	}

	fn overrun(author: &mut Author, transaction: [u8; 2], now: Instant) {
		let (id, _) = begin(author, transaction, 501);
		author.end(id);
		assert!(bans(author, Some(1), now));
	}

	#[test]
	fn a_ban_takes_more_than_a_slot_and_more_than_four_times_the_weight() {
		let is_banned = |(ms, weight_ms)| {
			let mut author = Author::new(SLOT, 0);
			let (id, _) = begin(&mut author, [1, 0], ms);
			author.end(id);
			let is_banned = bans(&mut author, weight_ms, Instant::now());
			assert!(author.executions.is_empty());
			is_banned
		};
		assert_eq!([(500, Some(0)), (1_000, Some(250)), (2_000, None)].map(is_banned), [false; 3]);
		assert_eq!([(501, Some(0)), (1_001, Some(250)), (2_001, None)].map(is_banned), [true; 3]);
	}

	#[test]
	fn the_senders_ban_ends_before_the_transactions() {
		let (mut author, now) = (Author::new(SLOT, 0), Instant::now());
		overrun(&mut author, [1, 0], now);
		let admitted =
			|after| [[1, 0], [1, 1], [2, 0]].map(|it| author.admits(All, &it, now + after));
		assert_eq!(admitted(Duration::ZERO), [false, false, true]);
		assert_eq!(admitted(2 * 21 * 12 * SLOT), [false, false, true]);
		assert_eq!(admitted(author.sender_ban()), [false, true, true]);
		assert_eq!(admitted(TRANSACTION_BAN), [true; 3]);
	}

	#[test]
	fn every_try_of_the_next_block_is_restricted_and_the_block_after_is_not() {
		let (mut author, now) = (Author::new(SLOT, 0), Instant::now());
		overrun(&mut author, [1, 0], now);
		assert_eq!(
			[1, 1, 2].map(|parent| author.begin_block(&[parent])),
			[Unsigned, Unsigned, All]
		);
		assert_eq!([[2, 0], [0, 0]].map(|it| author.admits(Unsigned, &it, now)), [false, true]);
	}

	#[test]
	fn after_an_unsigned_overrun_the_next_block_takes_nothing() {
		let (mut author, now) = (Author::new(SLOT, 0), Instant::now());
		overrun(&mut author, [0, 0], now);
		overrun(&mut author, [1, 0], now);
		assert_eq!([1, 2].map(|parent| author.begin_block(&[parent])), [Nothing, All]);
		assert!(!author.admits(Nothing, &[0, 1], now));
	}

	#[test]
	fn an_execution_that_never_ends_is_banned_once_and_restricts_one_block() {
		let (mut author, now) = (Author::new(SLOT, 0), Instant::now());
		let (_, clock) = begin(&mut author, [1, 0], 100);
		assert!(!bans(&mut author, Some(1), now));
		assert_eq!([1, 2].map(|parent| author.begin_block(&[parent])), [All, All]);
		assert!(!author.admits(All, &[1, 0], now));
		clock.set(2 * SLOT);
		assert!(bans(&mut author, Some(1), now) && !bans(&mut author, Some(1), now));
		assert_eq!([3, 4].map(|parent| author.begin_block(&[parent])), [Unsigned, All]);
		assert!(!author.admits(All, &[1, 0], now + TRANSACTION_BAN));
	}

	#[test]
	fn unfinished_executions_are_bounded() {
		let mut author = Author::new(SLOT, 0);
		let ids: Vec<_> =
			(1..=MAX_UNFINISHED as u8).map(|it| begin(&mut author, [it, 0], 1).0).collect();
		assert_eq!([1, 2].map(|parent| author.begin_block(&[parent])), [Unsigned; 2]);
		author.end(ids[0]);
		assert_eq!(author.begin_block(&[3]), All);
	}

	#[test]
	fn a_slow_transaction_within_its_limit_restricts_no_block_and_never_runs_twice_at_once() {
		for ms in [400, 900] {
			let (mut author, now) = (Author::new(SLOT, 0), Instant::now());
			for _ in 0..2 {
				let (id, _) = begin(&mut author, [1, 0], ms);
				assert_eq!(author.begin_block(&[1]), All);
				assert!(!author.admits(All, &[1, 0], now));
				author.end(id);
				assert!(!bans(&mut author, Some(250), now));
				assert!(author.admits(All, &[1, 0], now) && author.draws(&[1, 0]));
			}
		}
	}

	#[test]
	fn a_long_transaction_counts_only_for_its_own_try() {
		let (mut author, since) = (Author::new(SLOT, 0), Instant::now());
		author.begin_block(&[1]);
		let (id, clock) = begin(&mut author, [1, 0], 10);
		assert!(!author.has_long_transaction(since));
		clock.set(SLOT / 4);
		assert!(author.has_long_transaction(since));
		author.end(id);
		assert!(author.has_long_transaction(since));
		assert!(!author.has_long_transaction(Instant::now() + SLOT));
		begin(&mut author, [2, 0], 400);
		author.begin_block(&[1]);
		assert!(!author.has_long_transaction(since));
	}

	#[test]
	fn an_endless_supply_of_overruns_with_the_highest_tips_does_not_keep_a_sender_out() {
		let (mut author, honest, mut height) = (Author::new(SLOT, 0), [200, 0], 0u32);
		let mut included = 0;
		for attempt in 0..300 {
			// The attacker's bans have ended by each try, as if it had new accounts.
			let now = Instant::now() + attempt * TRANSACTION_BAN;
			let intake = author.begin_block(&height.to_le_bytes());
			let takes = |it: &[u8; 2]| author.admits(intake, it, now) && author.draws(it);
			let (attack, takes_honest) = ((1..=8).map(|it| [it, 0]).find(takes), takes(&honest));
			if let Some(transaction) = attack {
				overrun(&mut author, transaction, now);
			} else {
				(included, height) = (included + u32::from(takes_honest), height + 1);
			}
		}
		assert!(included >= 3, "{included}");
		for _ in 0..=MAX_HALVINGS + 1 {
			height += 1;
			author.begin_block(&height.to_le_bytes());
		}
		assert!((1..=255).all(|sender| author.draws(&[sender, 0])));
	}
}
