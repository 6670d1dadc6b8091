//! Ending a block well before Aura would give it up.

use futures::{future::BoxFuture, FutureExt, TryFutureExt};
use sc_consensus_aura::SlotProportion;
use sp_consensus::{Environment, ProposeArgs, Proposer};
use sp_consensus_aura::SlotDuration;
use sp_runtime::traits::{Block as BlockT, Header as _, Zero};
use std::time::Duration;

/// Wraps a proposer factory, so that a block is filled for at most half of its slot. The rest is for it to reach
/// the next producer.
///
/// Aura discards a block that is not finished in time, and the SDK fills it until just before then. With this, Aura
/// can allow more: give it [`slot_portion`], and no `max_block_proposal_slot_portion`. It then waits longer after
/// each empty slot. With a maximum, one extrinsic that takes longer than that would stop the chain.
#[derive(Clone, Debug)]
pub struct Headroom<T> {
	inner: T,
	fill: Duration,
}

/// For Aura's `block_proposal_slot_portion`, beside a [`Headroom`].
pub fn slot_portion() -> SlotProportion {
	SlotProportion::new(0.75)
}

impl<T> Headroom<T> {
	/// For slots of this length.
	pub fn new(inner: T, slot: SlotDuration) -> Self {
		Self { inner, fill: slot.as_duration() / 2 }
	}
}

impl<B: BlockT, E: Environment<B>> Environment<B> for Headroom<E> {
	type Proposer = Headroom<E::Proposer>;
	type CreateProposer = BoxFuture<'static, Result<Self::Proposer, E::Error>>;
	type Error = E::Error;

	fn init(&mut self, parent: &B::Header) -> Self::CreateProposer {
		// Aura never waits longer for block 1, so that one takes no extrinsics from the pool.
		let fill = if parent.number().is_zero() { Duration::ZERO } else { self.fill };
		self.inner.init(parent).map_ok(move |inner| Headroom { inner, fill }).boxed()
	}
}

impl<B: BlockT, P: Proposer<B>> Proposer<B> for Headroom<P> {
	type Error = P::Error;
	type Proposal = P::Proposal;

	fn propose(self, args: ProposeArgs<B>) -> Self::Proposal {
		// Aura allows less to an author that is late.
		let max_duration = self.fill.min(args.max_duration * 2 / 3);
		self.inner.propose(ProposeArgs { max_duration, ..args })
	}
}

#[cfg(test)]
mod tests {
	use super::*;
	use futures::{
		executor::block_on,
		future::{pending, ready, Pending, Ready},
	};
	use sp_consensus::{Error, Proposal};
	use sp_runtime::{generic, testing::Header, OpaqueExtrinsic};
	use std::sync::mpsc::{channel, Sender};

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

	#[test]
	fn a_block_is_filled_for_two_thirds_of_its_time_and_never_for_over_half_a_slot() {
		assert_eq!([90, 375, 48_000].map(|allowed| filled_ms(1, allowed)), [60, 250, 250]);
	}

	#[test]
	fn block_1_is_not_filled() {
		assert_eq!(filled_ms(0, 375), 0);
	}
}
