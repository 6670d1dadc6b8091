//! Where a watched transaction waits that the pool had no room for, or gave up on a fork that has lost.
//!
//! Peers may hold it still, so it can become final at any time. It is offered to the pool again and again,
//! until that takes it or finds it invalid.

use codec::Encode;
use parking_lot::Mutex;
use pbft_primitives::Height;
use sc_transaction_pool_api::{
	error::{Error, IntoPoolError},
	TransactionPool, TransactionSource, TransactionStatusStream,
};
use sp_runtime::traits::Block as BlockT;
use std::{
	collections::{HashMap, VecDeque},
	hash::Hash,
	pin::Pin,
	sync::{Arc, Weak},
};
use tokio::sync::{oneshot, OwnedSemaphorePermit, Semaphore};

/// As much as the SDK's pool holds by default. Each transaction counts as `LEAST_BYTES` or more.
const ROOM_BYTES: usize = 20 << 20;
const LEAST_BYTES: usize = 1 << 10;
/// Blocks wait for the offers.
const OFFERS_AT_ONCE: usize = 16;
pub(super) const BLOCKS_BETWEEN_OFFERS: Height = 24;

pub(super) type Statuses<B, H> = Pin<Box<TransactionStatusStream<H, <B as BlockT>::Hash>>>;
pub(super) type Submission<B> = (TransactionSource, <B as BlockT>::Extrinsic);

/// All watchers of one transaction share a ticket.
pub(super) type Ticket<B> = Arc<Reservation<B>>;

/// A transaction, and its share of the porch's room.
pub(super) struct Reservation<B: BlockT> {
	pub submission: Arc<Submission<B>>,
	_room: OwnedSemaphorePermit,
}

struct Waiting<B: BlockT, H> {
	ticket: Ticket<B>,
	due: Height,
	/// It is dropped if the transaction is invalid.
	taken: oneshot::Sender<Statuses<B, H>>,
}

pub(super) struct Porch<B: BlockT, H> {
	queue: Mutex<VecDeque<Waiting<B, H>>>,
	room: Arc<Semaphore>,
	tickets: Mutex<HashMap<H, Weak<Reservation<B>>>>,
}

impl<B: BlockT, H: Clone + Eq + Hash> Porch<B, H> {
	pub fn new() -> Self {
		let (queue, tickets) = Default::default();
		Self { queue, room: Semaphore::new(ROOM_BYTES).into(), tickets }
	}

	/// `None` if there is no room here either.
	pub fn ticket(&self, hash: &H, submission: Arc<Submission<B>>) -> Option<Ticket<B>> {
		let mut tickets = self.tickets.lock();
		if let Some(ticket) = tickets.get(hash).and_then(Weak::upgrade) {
			return Some(ticket);
		}
		let bytes = submission.1.encoded_size().max(LEAST_BYTES).try_into().ok()?;
		let room = self.room.clone().try_acquire_many_owned(bytes).ok()?;
		let ticket = Arc::new(Reservation { submission, _room: room });
		tickets.insert(hash.clone(), Arc::downgrade(&ticket));
		Some(ticket)
	}

	/// Gives the new statuses once the pool has taken the transaction.
	pub fn admit(&self, ticket: Ticket<B>, best: Height) -> oneshot::Receiver<Statuses<B, H>> {
		let ((taken, statuses), due) = (oneshot::channel(), best + BLOCKS_BETWEEN_OFFERS);
		self.queue.lock().push_back(Waiting { ticket, due, taken });
		statuses
	}

	/// Offers the pool those that are due at this block.
	pub async fn offer<P>(&self, pool: &P, block: B::Hash, height: Height)
	where
		P: TransactionPool<Block = B, Hash = H>,
	{
		self.queue.lock().retain(|it| !it.taken.is_closed());
		self.tickets.lock().retain(|_, it| it.strong_count() > 0);
		for _ in 0..OFFERS_AT_ONCE {
			let Some(waiting) = self.queue.lock().pop_front_if(|it| it.due <= height) else {
				return;
			};
			let (source, transaction) = Submission::<B>::clone(&waiting.ticket.submission);
			let outcome = pool.submit_and_watch(block, source, transaction).await;
			match outcome.map_err(IntoPoolError::into_pool_error) {
				Ok(statuses) => drop(waiting.taken.send(statuses)),
				Err(Ok(Error::InvalidTransaction(_))) => {}
				Err(_) => {
					let due = height + BLOCKS_BETWEEN_OFFERS;
					self.queue.lock().push_back(Waiting { due, ..waiting });
				}
			}
		}
	}
}
