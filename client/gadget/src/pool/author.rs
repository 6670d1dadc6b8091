//! The transaction pool as an author sees it.

use super::{
	overruns::{self, Ban, ExecutionId, Intake, Overruns, TRANSACTION_BAN, WEIGHT_FACTOR},
	stopwatch::Stopwatch,
	MaybeWatchers, PbftPool, Ready,
};
use crate::LOG_TARGET;
use async_trait::async_trait;
use codec::{Compact, Decode, Encode};
use parking_lot::Mutex;
use sc_transaction_pool_api::{
	BlockHash, ImportNotificationStream, InPoolTransaction, PoolStatus, ReadyTransactions,
	TransactionFor, TransactionPool, TransactionSource, TransactionStatusStreamFor,
	TxInvalidityReportMap,
};
use std::{
	collections::HashMap,
	fmt,
	hash::{BuildHasher, RandomState},
	pin::Pin,
	sync::Arc,
	time::{Duration, Instant},
};
use tokio::sync::Notify;

/// These bits of an extrinsic's first byte are zero if it is unsigned.
const EXTRINSIC_TYPE_MASK: u8 = 0b1100_0000;

/// A pool for the proposer factory, and for nothing else. It keeps a transaction whose work far exceeds its weight from
/// stopping the chain. [`Self::ban_overruns`] must run beside it.
///
/// The SDK's proposer executes each transaction on its own thread before it asks for the next. So the CPU time of that
/// thread between two requests is the transaction's.
pub struct AuthorPool<P: TransactionPool, W> {
	inner: Arc<PbftPool<P, W>>,
	slot: Duration,
	overruns: SharedOverruns<P>,
	/// Notified when the block that is being built has a banned transaction.
	block_spoiled: Arc<Notify>,
}

/// What an [`AuthorPool`] tells of the block that is being built.
#[derive(Clone)]
pub(crate) struct BlockNews {
	/// Notified when the block has a banned transaction.
	pub spoiled: Arc<Notify>,
	/// Whether the block was begun after this instant, and has a transaction that takes a good part of a slot.
	pub has_long_transaction: Arc<dyn Fn(Instant) -> bool + Send + Sync>,
}

impl Default for BlockNews {
	fn default() -> Self {
		Self { spoiled: Default::default(), has_long_transaction: Arc::new(|_| false) }
	}
}

impl fmt::Debug for BlockNews {
	fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
		formatter.debug_struct("BlockNews").finish_non_exhaustive()
	}
}

type SharedOverruns<P> = Arc<Mutex<Overruns<Candidate<P>, Stopwatch>>>;

/// A transaction, for a block on this parent.
struct Candidate<P: TransactionPool> {
	transaction: Arc<P::InPoolTransaction>,
	parent: BlockHash<P>,
}

impl<P: TransactionPool> Clone for Candidate<P> {
	fn clone(&self) -> Self {
		Self { transaction: self.transaction.clone(), parent: self.parent }
	}
}

impl<P: TransactionPool> overruns::Transaction for Candidate<P> {
	type Hash = P::Hash;

	fn hash(&self) -> &P::Hash {
		self.transaction.hash()
	}

	/// The node's extrinsics are opaque, and `ExtrinsicLike` takes them all for signed.
	fn is_signed(&self) -> bool {
		let encoded = self.transaction.data().encode();
		let start = <(Compact<u32>, u8)>::decode(&mut &encoded[..]);
		!start.is_ok_and(|(_length, first)| first & EXTRINSIC_TYPE_MASK == 0)
	}

	/// `CheckNonce` provides a tag of the account and the nonce. Accounts have 20 or 32 bytes, and nonces 4 or 8.
	fn sender(&self) -> Option<&[u8]> {
		self.transaction.provides().iter().find_map(|tag| match tag.len() {
			24 | 28 => Some(&tag[..20]),
			36 | 40 => Some(&tag[..32]),
			_ => None,
		})
	}
}

impl<P, W> AuthorPool<P, W>
where
	P: TransactionPool<InPoolTransaction: Send + Sync> + 'static,
	W: MaybeWatchers<P>,
{
	/// For a chain with slots of this length.
	pub fn new(inner: Arc<PbftPool<P, W>>, slot: Duration) -> Self {
		Self {
			inner,
			slot,
			overruns: Arc::new(Overruns::new(slot, RandomState::new().hash_one(())).into()),
			block_spoiled: Default::default(),
		}
	}

	pub(crate) fn news(&self) -> BlockNews {
		let overruns = self.overruns.clone();
		let has_long_transaction =
			Arc::new(move |since| overruns.lock().has_long_transaction(since));
		BlockNews { spoiled: self.block_spoiled.clone(), has_long_transaction }
	}

	/// Bans each transaction whose CPU time exceeds both a slot and four times its weight. It never ends.
	///
	/// `weigh` gives a transaction's weight in the state of a block, if the runtime tells it. It may block.
	pub async fn ban_overruns<F>(self: Arc<Self>, weigh: F)
	where
		F: Fn(BlockHash<P>, &TransactionFor<P>) -> Option<Duration> + Clone + Send + 'static,
	{
		let sender_ban = self.overruns.lock().sender_ban();
		loop {
			let unweighed = self.overruns.lock().unweighed();
			if let Some((id, Candidate { transaction, parent })) = unweighed {
				let weigh = weigh.clone();
				let weight = tokio::task::spawn_blocking(move || weigh(parent, transaction.data()));
				// Weighing may be the very part that is slow. By now an unknown weight's limit may be reached.
				let weight = tokio::time::timeout(self.slot * WEIGHT_FACTOR, weight).await;
				let weight = weight.ok().and_then(Result::ok).flatten();
				self.overruns.lock().set_weight(id, weight);
			} else {
				tokio::time::sleep(self.slot / 4).await;
			}
			let bans = self.overruns.lock().judge(Instant::now());
			for Ban { transaction: Candidate { transaction, .. }, limit, is_in_latest_block } in
				bans
			{
				if is_in_latest_block {
					self.block_spoiled.notify_waiters();
				}
				log::warn!(
					target: LOG_TARGET,
					"Transaction {:?} has taken over {limit:.0?} of CPU time, far more than its weight. This \
					 node leaves it out of its blocks for {} minutes, and its sender for {sender_ban:?}",
					transaction.hash(),
					TRANSACTION_BAN.as_secs() / 60,
				);
				// The pool would validate it again after each block, and that may be as slow.
				self.inner.remove_banned(transaction.hash().clone()).await;
			}
		}
	}

	fn timed(&self, ready: Ready<P>, parent: BlockHash<P>) -> Ready<P> {
		let overruns = self.overruns.clone();
		let intake = overruns.lock().begin_block(parent.as_ref());
		Box::new(Timed::<P> { ready, overruns, parent, intake, stopwatch: None, execution: None })
	}
}

/// The transactions for one block.
struct Timed<P: TransactionPool> {
	ready: Ready<P>,
	overruns: SharedOverruns<P>,
	parent: BlockHash<P>,
	intake: Intake,
	stopwatch: Option<Stopwatch>,
	/// That of the transaction which the proposer has taken last.
	execution: Option<ExecutionId>,
}

impl<P: TransactionPool> Timed<P> {
	fn end_execution(&mut self) {
		if let Some(id) = self.execution.take() {
			self.overruns.lock().end(id);
		}
	}
}

impl<P: TransactionPool> Iterator for Timed<P> {
	type Item = Arc<P::InPoolTransaction>;

	fn next(&mut self) -> Option<Self::Item> {
		self.end_execution();
		loop {
			let transaction = self.ready.next()?;
			let candidate =
				Candidate::<P> { transaction: transaction.clone(), parent: self.parent };
			let mut overruns = self.overruns.lock();
			if overruns.admits(self.intake, &candidate, Instant::now())
				&& overruns.draws(&candidate)
			{
				let stopwatch = self.stopwatch.get_or_insert_with(Stopwatch::start);
				stopwatch.restart();
				self.execution = Some(overruns.begin(candidate, stopwatch.clone()));
				return Some(transaction);
			}
			// This skips the transactions that depend on it, and does not reach the pool.
			self.ready.report_invalid(&transaction);
		}
	}
}

impl<P: TransactionPool> ReadyTransactions for Timed<P> {
	fn report_invalid(&mut self, transaction: &Self::Item) {
		self.ready.report_invalid(transaction)
	}
}

impl<P: TransactionPool> Drop for Timed<P> {
	fn drop(&mut self) {
		self.end_execution();
	}
}

#[async_trait]
impl<P, W> TransactionPool for AuthorPool<P, W>
where
	P: TransactionPool<InPoolTransaction: Send + Sync> + 'static,
	W: MaybeWatchers<P>,
{
	type Block = P::Block;
	type Hash = P::Hash;
	type InPoolTransaction = P::InPoolTransaction;
	type Error = P::Error;

	async fn ready_at(&self, at: BlockHash<P>) -> Ready<P> {
		self.timed(self.inner.ready_at(at).await, at)
	}

	async fn ready_at_with_timeout(&self, at: BlockHash<P>, timeout: Duration) -> Ready<P> {
		self.timed(self.inner.ready_at_with_timeout(at, timeout).await, at)
	}

	async fn submit_one(
		&self,
		at: BlockHash<P>,
		source: TransactionSource,
		transaction: TransactionFor<P>,
	) -> Result<P::Hash, P::Error> {
		self.inner.submit_one(at, source, transaction).await
	}

	async fn submit_at(
		&self,
		at: BlockHash<P>,
		source: TransactionSource,
		transactions: Vec<TransactionFor<P>>,
	) -> Result<Vec<Result<P::Hash, P::Error>>, P::Error> {
		self.inner.submit_at(at, source, transactions).await
	}

	async fn submit_and_watch(
		&self,
		at: BlockHash<P>,
		source: TransactionSource,
		transaction: TransactionFor<P>,
	) -> Result<Pin<Box<TransactionStatusStreamFor<P>>>, P::Error> {
		self.inner.submit_and_watch(at, source, transaction).await
	}

	async fn report_invalid(
		&self,
		at: Option<BlockHash<P>>,
		errors: TxInvalidityReportMap<P::Hash>,
	) -> Vec<Arc<P::InPoolTransaction>> {
		// The proposer calls this when it has finished, and still holds the last transaction that it has taken.
		self.overruns.lock().end_on_this_thread();
		self.inner.report_invalid(at, errors).await
	}

	fn ready(&self) -> Ready<P> {
		self.inner.ready()
	}

	fn ready_transaction(&self, hash: &P::Hash) -> Option<Arc<P::InPoolTransaction>> {
		self.inner.ready_transaction(hash)
	}

	fn futures(&self) -> Vec<P::InPoolTransaction> {
		self.inner.futures()
	}

	fn status(&self) -> PoolStatus {
		self.inner.status()
	}

	fn import_notification_stream(&self) -> ImportNotificationStream<P::Hash> {
		self.inner.import_notification_stream()
	}

	fn on_broadcasted(&self, peers: HashMap<P::Hash, Vec<String>>) {
		self.inner.on_broadcasted(peers)
	}

	fn hash_of(&self, transaction: &TransactionFor<P>) -> P::Hash {
		self.inner.hash_of(transaction)
	}
}
