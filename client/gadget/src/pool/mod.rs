//! Keeping the SDK's transaction pool from losing transactions to quick finality.
//!
//! The fork-aware pool has a view of its transactions for each block. One that arrives while the view
//! of block N is being built gets only into that of N − 1, and has to wait for N + 1. But N's finality
//! removes the view of N − 1, and a transaction that was waiting there for an earlier nonce is dropped
//! with it. Peers never send it again, so the node can include nothing more of that sender's.
//!
//! Wallets also sign on the finalized block, which is the best one here. Until the pool has a view of
//! that, it takes such a transaction for invalid, and bans it.

mod author;
mod backlog;
mod gossip;
mod overruns;
mod porch;
mod rechecks;
mod stopwatch;
#[cfg(test)]
mod tests;
mod watchers;

pub use author::AuthorPool;
pub(crate) use author::BlockNews;
pub use gossip::GossipPool;
pub use watchers::Watchers;

use async_trait::async_trait;
use futures::{poll, stream};
use parking_lot::Mutex;
use rechecks::Rechecks;
use sc_client_api::BlockBackend;
use sc_transaction_pool_api::{
	error::{Error, IntoPoolError},
	BlockHash, ChainEvent, ImportNotificationStream, InPoolTransaction, LocalTransactionFor,
	LocalTransactionPool, MaintainedTransactionPool, PoolStatus, ReadyTransactions, TransactionFor,
	TransactionPool, TransactionSource, TransactionStatus, TransactionStatusStreamFor,
	TxInvalidityReportMap,
};
use sp_blockchain::HeaderBackend;
use sp_runtime::traits::Block as BlockT;
use std::{
	collections::{HashMap, VecDeque},
	future::Future,
	pin::{pin, Pin},
	sync::Arc,
	task::Poll,
	time::{Duration, Instant},
};
use tokio::sync::{watch, RwLock};

/// How long a submission waits for the pool to hear of its block. Of some it never does.
const PATIENCE: Duration = Duration::from_secs(2);
const REMEMBERED_BLOCKS: usize = 64;

type Ready<P> =
	Box<dyn ReadyTransactions<Item = Arc<<P as TransactionPool>::InPoolTransaction>> + Send>;

/// A transaction pool that is safe with finality before the next block. Use it wherever the node
/// would use the pool that it wraps.
///
/// The SDK's pool can drop a transaction that arrives while it takes in a block, if that block is
/// final at once. This one makes such a transaction wait until the block is taken in.
pub struct PbftPool<P, W = ()> {
	inner: P,
	watchers: W,
	/// Taking in a block excludes the start of a submission.
	turnstile: RwLock<()>,
	/// The hashes of the blocks that were taken in last.
	taken_in: watch::Sender<VecDeque<Vec<u8>>>,
	rechecks: Mutex<Rechecks>,
}

impl<P> PbftPool<P> {
	/// Wraps what `sc_transaction_pool::Builder` has built.
	pub fn new(inner: P) -> Self {
		let (turnstile, taken_in, rechecks) = Default::default();
		Self { inner, watchers: (), turnstile, taken_in, rechecks }
	}

	/// Has watchers hear that a transaction is dropped or invalid only once no final block can have it.
	pub fn watching<C>(self, client: Arc<C>) -> PbftPool<P, Watchers<P::Block, P::Hash>>
	where
		P: TransactionPool,
		C: HeaderBackend<P::Block> + BlockBackend<P::Block> + 'static,
	{
		let Self { inner, turnstile, taken_in, rechecks, .. } = self;
		PbftPool { inner, watchers: Watchers::new(client), turnstile, taken_in, rechecks }
	}
}

/// [`Watchers`], or none.
pub trait MaybeWatchers<P: TransactionPool>: Send + Sync {
	fn get(&self) -> Option<&Watchers<P::Block, P::Hash>>;
}

impl<P: TransactionPool> MaybeWatchers<P> for () {
	fn get(&self) -> Option<&Watchers<P::Block, P::Hash>> {
		None
	}
}

impl<P: TransactionPool> MaybeWatchers<P> for Watchers<P::Block, P::Hash> {
	fn get(&self) -> Option<&Self> {
		Some(self)
	}
}

impl<P, W> PbftPool<P, W> {
	/// A submission's first step puts the transaction where each later view finds it. Only that step
	/// holds up a block, so a flood of transactions that are yet to be checked does not.
	async fn between_blocks<T>(&self, at: &[u8], submission: impl Future<Output = T>) -> T {
		self.catch_up_with(at).await;
		let mut submission = pin!(submission);
		let first_step = {
			let _turn = self.turnstile.read().await;
			poll!(&mut submission)
		};
		match first_step {
			Poll::Ready(outcome) => outcome,
			Poll::Pending => submission.await,
		}
	}

	/// A pool with no view yet judges nothing.
	async fn catch_up_with(&self, block: &[u8]) {
		let mut taken_in = self.taken_in.subscribe();
		let has_it = taken_in.wait_for(|all| all.is_empty() || all.iter().any(|it| it == block));
		let _ = tokio::time::timeout(PATIENCE, has_it).await;
	}
}

impl<P: TransactionPool, W: MaybeWatchers<P>> PbftPool<P, W> {
	/// Removes a transaction that this node has banned. Another author may still include it, so watchers are not told.
	async fn remove_banned(&self, hash: P::Hash) {
		let removal = async {
			let removed = self.inner.report_invalid(None, [(hash.clone(), None)].into()).await;
			removed.iter().map(|it| it.hash().clone()).chain([hash]).collect()
		};
		match self.watchers.get() {
			Some(watchers) => watchers.hide(removal).await,
			None => drop(removal.await),
		}
	}
}

#[async_trait]
impl<P: MaintainedTransactionPool, W: MaybeWatchers<P>> MaintainedTransactionPool
	for PbftPool<P, W>
{
	async fn maintain(&self, event: ChainEvent<P::Block>) {
		let (watchers, block) = (self.watchers.get(), event.hash());
		let finalized = match &event {
			ChainEvent::Finalized { tree_route, .. } => [&tree_route[..], &[block]].concat(),
			// The client's queue of news has no bound, and a full pool is slower than a sync.
			_ if watchers.is_some_and(|it| it.is_outrun(block)) => return,
			_ => Vec::new(),
		};
		if let (Some(watchers), ChainEvent::NewBestBlock { .. }) = (watchers, &event) {
			watchers.note_best(block);
		}
		// Finality builds a view too, if it overtakes the news of the import.
		let turn = self.turnstile.write().await;
		let is_import = !event.is_finalized();
		self.rechecks.lock().end(Instant::now());
		self.inner.maintain(event).await;
		if is_import && !self.rechecks.lock().allow(Instant::now()) {
			// Any news ends a recheck, and this tells the pool nothing new.
			self.inner.maintain(ChainEvent::NewBlock { hash: block }).await;
		}
		drop(turn);
		self.taken_in.send_modify(|all| {
			all.push_front(block.as_ref().into());
			all.truncate(REMEMBERED_BLOCKS);
		});
		if let Some(watchers) = watchers {
			watchers.search(&finalized, |it| self.inner.hash_of(it));
			watchers.offer_dropped(&self.inner, block).await;
		}
	}
}

#[async_trait]
impl<P: TransactionPool, W: MaybeWatchers<P>> TransactionPool for PbftPool<P, W> {
	type Block = P::Block;
	type Hash = P::Hash;
	type InPoolTransaction = P::InPoolTransaction;
	type Error = P::Error;

	async fn submit_at(
		&self,
		at: BlockHash<P>,
		source: TransactionSource,
		transactions: Vec<TransactionFor<P>>,
	) -> Result<Vec<Result<P::Hash, P::Error>>, P::Error> {
		self.between_blocks(at.as_ref(), self.inner.submit_at(at, source, transactions)).await
	}

	async fn submit_one(
		&self,
		at: BlockHash<P>,
		source: TransactionSource,
		transaction: TransactionFor<P>,
	) -> Result<P::Hash, P::Error> {
		self.between_blocks(at.as_ref(), self.inner.submit_one(at, source, transaction)).await
	}

	async fn submit_and_watch(
		&self,
		at: BlockHash<P>,
		source: TransactionSource,
		transaction: TransactionFor<P>,
	) -> Result<Pin<Box<TransactionStatusStreamFor<P>>>, P::Error> {
		let watch = (self.watchers.get())
			.map(|it| it.begin(self.inner.hash_of(&transaction), (source, transaction.clone())));
		let outcome = self
			.between_blocks(at.as_ref(), self.inner.submit_and_watch(at, source, transaction))
			.await;
		let Some(watch) = watch else { return outcome };
		let statuses = match outcome.map_err(IntoPoolError::into_pool_error) {
			Ok(statuses) => statuses,
			// The new watcher then waits like those that were there at the ban.
			Err(Ok(Error::TemporarilyBanned)) if watch.is_hidden().await => {
				Box::pin(stream::iter([TransactionStatus::Invalid]))
			}
			Err(error) => return Err(error.map_or_else(|other| other, Into::into)),
		};
		Ok(Box::pin(watch.correct(statuses)))
	}

	async fn ready_at(&self, at: BlockHash<P>) -> Ready<P> {
		self.inner.ready_at(at).await
	}

	async fn ready_at_with_timeout(&self, at: BlockHash<P>, timeout: Duration) -> Ready<P> {
		self.inner.ready_at_with_timeout(at, timeout).await
	}

	async fn report_invalid(
		&self,
		at: Option<BlockHash<P>>,
		errors: TxInvalidityReportMap<P::Hash>,
	) -> Vec<Arc<P::InPoolTransaction>> {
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

/// The runtime submits these synchronously, so they cannot wait their turn.
impl<P: LocalTransactionPool, W: Send + Sync> LocalTransactionPool for PbftPool<P, W> {
	type Block = P::Block;
	type Hash = P::Hash;
	type Error = P::Error;

	fn submit_local(
		&self,
		at: <P::Block as BlockT>::Hash,
		transaction: LocalTransactionFor<P>,
	) -> Result<P::Hash, P::Error> {
		self.inner.submit_local(at, transaction)
	}
}
