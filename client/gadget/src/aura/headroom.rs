//! How long an author may take over a block.

use crate::{
	pool::{BlockNews, MaybeWatchers},
	AuthorPool, LOG_TARGET,
};
use futures::{
	executor::block_on,
	future::{poll_fn, BoxFuture},
	FutureExt, TryFutureExt,
};
use sc_consensus_aura::SlotProportion;
use sc_transaction_pool_api::TransactionPool;
use sp_consensus::{Environment, Error, Proposal, ProposeArgs, Proposer};
use sp_consensus_aura::SlotDuration;
use sp_runtime::traits::{Block as BlockT, Header as _, Zero};
use std::{
	task::Poll,
	time::{Duration, Instant},
};
use tokio::{
	task::unconstrained,
	time::{sleep_until, timeout_at},
};

/// An author's first tries on one parent must end within [`slot_portion`].
const TIMELY_TRIES: u32 = 3;
/// Aura allows more than this many slots once twelve have been empty. Then no try need be timely, since an author
/// with short turns gets few.
const STALLED_SLOTS: u32 = 32;
/// How long an author waits for a block with a long transaction, unless that is banned sooner.
const LONG_BLOCK_SLOTS: u32 = 32;

/// Wraps a proposer factory, so that a block is filled for at most half of its slot. The rest is for it to reach
/// the next producer.
///
/// Aura discards a block that is not finished in time, and the SDK fills it until just before then. With this, Aura
/// can allow more: give it [`slot_portion`], and no `max_block_proposal_slot_portion`. It then waits longer after
/// each empty slot. With a maximum, one extrinsic that takes longer than that would stop the chain.
///
/// But slots also look empty to an author that lags with its imports, and its late blocks would fork the chain. So it
/// gets that time only after three tries on the same parent, or twelve empty slots.
#[derive(Clone, Debug)]
pub struct Headroom<T> {
	inner: T,
	slot: Duration,
	/// The hash of the latest parent.
	parent: Vec<u8>,
	/// On that parent.
	earlier_tries: u32,
	news: BlockNews,
}

/// The proposer that a [`Headroom`] makes for one block.
#[derive(Debug)]
pub struct TimelyProposer<P> {
	inner: P,
	slot: Duration,
	/// For how long it may take extrinsics from the pool.
	fill: Duration,
	/// Whether the timely tries on its parent are used up.
	is_retrying: bool,
	news: BlockNews,
}

/// For Aura's `block_proposal_slot_portion`, beside a [`Headroom`].
pub fn slot_portion() -> SlotProportion {
	SlotProportion::new(0.75)
}

impl<T> Headroom<T> {
	/// For slots of this length.
	pub fn new(inner: T, slot: SlotDuration) -> Self {
		Self {
			inner,
			slot: slot.as_duration(),
			parent: Vec::new(),
			earlier_tries: 0,
			news: Default::default(),
		}
	}

	/// Gives a block up as soon as this pool bans a transaction in it. Until then, it waits for a block with a long
	/// transaction even beyond Aura's deadline, since another try would take as long. That wait blocks the thread, so Aura
	/// must be spawned as a blocking task.
	pub fn heeding_bans<P, W>(self, pool: &AuthorPool<P, W>) -> Self
	where
		P: TransactionPool<InPoolTransaction: Send + Sync> + 'static,
		W: MaybeWatchers<P>,
	{
		Self { news: pool.news(), ..self }
	}
}

impl<B: BlockT, E: Environment<B>> Environment<B> for Headroom<E> {
	type Proposer = TimelyProposer<E::Proposer>;
	type CreateProposer = BoxFuture<'static, Result<Self::Proposer, E::Error>>;
	type Error = E::Error;

	fn init(&mut self, header: &B::Header) -> Self::CreateProposer {
		let parent = header.hash().as_ref().to_vec();
		self.earlier_tries =
			if parent == self.parent { self.earlier_tries.saturating_add(1) } else { 0 };
		self.parent = parent;
		let (slot, is_retrying) = (self.slot, self.earlier_tries >= TIMELY_TRIES);
		// Aura never waits longer for block 1, so that one takes no extrinsics from the pool.
		let fill = if header.number().is_zero() { Duration::ZERO } else { slot / 2 };
		let (proposer, news) = (self.inner.init(header), self.news.clone());
		proposer
			.map_ok(move |inner| TimelyProposer { inner, slot, fill, is_retrying, news })
			.boxed()
	}
}

impl<B: BlockT, P: Proposer<B>> Proposer<B> for TimelyProposer<P> {
	type Error = P::Error;
	type Proposal = BoxFuture<'static, Result<Proposal<B>, P::Error>>;

	fn propose(self, args: ProposeArgs<B>) -> Self::Proposal {
		let (allowed, timely) = (args.max_duration, self.slot.mul_f32(slot_portion().get()));
		// Aura allows less to an author that is late.
		let max_duration = self.fill.min(allowed * 2 / 3);
		let (began, BlockNews { spoiled, has_long_transaction }) = (Instant::now(), self.news);
		let proposal = self.inner.propose(ProposeArgs { max_duration, ..args });
		let failure = |cause: String| Err(Error::Other(cause.into()).into());
		let mut proposal = async move {
			tokio::select! {
				biased;
				() = spoiled.notified() => failure("the block has a transaction that is now banned".into()),
				proposal = proposal => proposal,
			}
		}
		.boxed();
		let is_stuck = self.is_retrying || allowed > self.slot * STALLED_SLOTS;
		let is_left_to_aura = is_stuck || allowed <= timely;
		let deadline = began + if is_left_to_aura { allowed } else { timely };
		let longest = self.slot * LONG_BLOCK_SLOTS;
		async move {
			// Aura's own timer wakes this task just after `allowed`, and Aura polls the proposal before that timer.
			let mut timer = (!is_left_to_aura).then(|| Box::pin(sleep_until(deadline.into())));
			let in_time = poll_fn(|context| match proposal.poll_unpin(context) {
				Poll::Ready(outcome) => Poll::Ready(Some(outcome)),
				Poll::Pending if Instant::now() >= deadline => Poll::Ready(None),
				Poll::Pending => {
					timer.as_mut().map_or(Poll::Pending, |it| it.poll_unpin(context).map(|()| None))
				}
			});
			let late = |limit| {
				failure(format!("the block took over {limit:.0?}, and would come too late"))
			};
			if let Some(outcome) = in_time.await {
				outcome
			} else if has_long_transaction(began) {
				log::info!(target: LOG_TARGET, "Waiting for a block that has a long transaction");
				// Aura discards the block if this future is pending even once more.
				let outcome =
					block_on(unconstrained(timeout_at((began + longest).into(), proposal)));
				outcome.unwrap_or_else(|_| late(longest))
			} else if is_left_to_aura {
				proposal.await
			} else {
				late(timely)
			}
		}
		.boxed()
	}
}

#[cfg(test)]
mod tests {
	use super::*;
	use futures::future::{pending, ready, Pending, Ready};
	use sp_runtime::{generic, testing::Header, OpaqueExtrinsic};
	use std::sync::{
		mpsc::{channel, Sender},
		Arc,
	};

	type Block = generic::Block<Header, OpaqueExtrinsic>;
	struct Told(Sender<Duration>);

	impl Environment<Block> for Told {
		type Proposer = Self;
		type CreateProposer = Ready<Result<Self, Error>>;
		type Error = Error;

		fn init(&mut self, _: &Header) -> Self::CreateProposer {
			ready(Ok(Self(self.0.clone())))
		}
	}

	impl Proposer<Block> for Told {
		type Error = Error;
		type Proposal = Pending<Result<Proposal<Block>, Error>>;

		fn propose(self, args: ProposeArgs<Block>) -> Self::Proposal {
			self.0.send(args.max_duration).unwrap();
			pending()
		}
	}

	fn filled_ms(parent: u64, allowed_ms: u64) -> u128 {
		let ((sender, told), max_duration) = (channel(), Duration::from_millis(allowed_ms));
		let mut factory = Headroom::new(Told(sender), SlotDuration::from_millis(500));
		let proposer = block_on(factory.init(&Header::new_from_number(parent))).unwrap();
		let _block = proposer.propose(ProposeArgs { max_duration, ..Default::default() });
		told.recv().unwrap().as_millis()
	}

	/// Whether each of these blocks, which never end, is given up within its slot. A try is its parent's
	/// number, and how many slots' time Aura allows.
	async fn given_up<const N: usize>(tries: [(u64, f32); N]) -> Vec<bool> {
		let ((sender, _told), slot) = (channel(), SlotDuration::from_millis(8));
		let (mut factory, mut outcomes) = (Headroom::new(Told(sender), slot), Vec::new());
		for (parent, slots) in tries {
			let proposer = factory.init(&Header::new_from_number(parent)).await.unwrap();
			let max_duration = slot.as_duration().mul_f32(slots);
			let mut block = proposer.propose(ProposeArgs { max_duration, ..Default::default() });
			// Its timer is set first, and is the shorter.
			let outcome = match (&mut block).now_or_never() {
				None => tokio::time::timeout(slot.as_duration(), block).await.ok(),
				outcome => outcome,
			};
			outcomes.push(outcome.is_some_and(|it| it.is_err()));
		}
		outcomes
	}

	#[test]
	fn a_block_is_filled_for_two_thirds_of_its_time_and_never_for_over_half_a_slot() {
		assert_eq!([90, 375, 48_000].map(|allowed| filled_ms(1, allowed)), [60, 250, 250]);
	}

	#[test]
	fn block_1_is_not_filled() {
		assert_eq!(filled_ms(0, 375), 0);
	}

	#[tokio::test]
	async fn an_author_that_lags_seals_no_late_block() {
		assert_eq!(given_up([1, 2, 2, 3, 4].map(|parent| (parent, 6.75))).await, [true; 5]);
	}

	#[tokio::test]
	async fn a_slow_block_gets_more_time_on_its_fourth_try_or_after_twelve_empty_slots() {
		assert_eq!(given_up([(1, 2.25); 5]).await, [true, true, true, false, false]);
		assert_eq!(given_up([(1, 24.75), (2, 48.75)]).await, [true, false]);
	}

	#[test]
	fn a_ban_ends_the_wait_for_a_block_however_long_aura_would_wait() {
		let ((sender, _told), max_duration) = (channel(), Duration::from_secs(48));
		let mut factory = Headroom::new(Told(sender), SlotDuration::from_millis(500));
		factory.news.spoiled.notify_waiters();
		let proposer = block_on(factory.init(&Header::new_from_number(1))).unwrap();
		let mut block = proposer.propose(ProposeArgs { max_duration, ..Default::default() });
		assert!((&mut block).now_or_never().is_none(), "an earlier ban does not count");
		factory.news.spoiled.notify_waiters();
		assert!(block.now_or_never().is_some_and(|it| it.is_err()));
	}

	#[tokio::test(flavor = "multi_thread")]
	async fn a_block_with_a_long_transaction_is_not_pending_at_auras_deadline_and_is_waited_for() {
		let ((sender, _told), slot) = (channel(), Duration::from_millis(8));
		let mut factory = Headroom::new(Told(sender), SlotDuration::from_millis(8));
		factory.news.has_long_transaction = Arc::new(|_| true);
		for max_duration in [slot / 2, 2 * slot] {
			let proposer = factory.init(&Header::new_from_number(1)).await.unwrap();
			let began = Instant::now();
			let block = proposer.propose(ProposeArgs { max_duration, ..Default::default() });
			tokio::time::sleep(max_duration).await;
			assert!(block.now_or_never().is_some_and(|it| it.is_err()));
			assert!(began.elapsed() >= slot * LONG_BLOCK_SLOTS);
		}
	}

	#[tokio::test]
	async fn auras_usual_deadline_is_left_to_aura() {
		assert_eq!(given_up([(1, 0.735)]).await, [false]);
	}
}
