//! The transaction pool as the network sees it.

use super::{backlog::Backlog, Ready};
use async_trait::async_trait;
use parking_lot::Mutex;
use sc_transaction_pool_api::{
	BlockHash, ImportNotificationStream, InPoolTransaction, PoolStatus, ReadyTransactions,
	TransactionFor, TransactionPool, TransactionSource, TransactionStatusStreamFor,
	TxInvalidityReportMap,
};
use std::{
	collections::HashMap,
	pin::Pin,
	sync::Arc,
	time::{Duration, Instant},
};

/// With room in the blocks, a transaction is in one sooner than both of these.
const LONG_WAIT_SLOTS: u32 = 3;
const LEAST_LONG_WAIT: Duration = Duration::from_millis(1_500);

/// A pool for the network, and for nothing else: it hides the transactions that need not be sent.
///
/// While transactions queue for blocks, a producer leaves those of its peers to the peers that have already spread them.
/// Other nodes pass everything on, since they may be the only way to a producer.
pub struct GossipPool<P: TransactionPool> {
	inner: Arc<P>,
	backlog: Option<Mutex<Backlog<P::Hash>>>,
}

impl<P: TransactionPool> GossipPool<P> {
	/// For a chain with slots of this length. It hides nothing unless the node `is_authority`.
	pub fn new(inner: Arc<P>, slot: Duration, is_authority: bool) -> Self {
		let long_wait = LEAST_LONG_WAIT.max(slot.saturating_mul(LONG_WAIT_SLOTS));
		Self::with(inner, is_authority.then(|| Backlog::new(long_wait, rand::random())))
	}

	pub(super) fn with(inner: Arc<P>, backlog: Option<Backlog<P::Hash>>) -> Self {
		Self { inner, backlog: backlog.map(Mutex::new) }
	}
}

struct Chosen<I>(I);

impl<I: Iterator> Iterator for Chosen<I> {
	type Item = I::Item;

	fn next(&mut self) -> Option<I::Item> {
		self.0.next()
	}
}

impl<I: Iterator> ReadyTransactions for Chosen<I> {
	/// Only authors report.
	fn report_invalid(&mut self, _: &I::Item) {}
}

#[async_trait]
impl<P> TransactionPool for GossipPool<P>
where
	P: TransactionPool<InPoolTransaction: Send + Sync + 'static>,
{
	type Block = P::Block;
	type Hash = P::Hash;
	type InPoolTransaction = P::InPoolTransaction;
	type Error = P::Error;

	/// The network calls this for what a peer sends.
	async fn submit_one(
		&self,
		at: BlockHash<P>,
		source: TransactionSource,
		transaction: TransactionFor<P>,
	) -> Result<P::Hash, P::Error> {
		if let Some(backlog) = &self.backlog {
			let hash = self.hash_of(&transaction);
			backlog.lock().note_copy(&hash, Instant::now());
		}
		self.inner.submit_one(at, source, transaction).await
	}

	/// The network calls this to send one that has become ready.
	fn ready_transaction(&self, hash: &P::Hash) -> Option<Arc<P::InPoolTransaction>> {
		let transaction = self.inner.ready_transaction(hash)?;
		let is_ready = |hash: &P::Hash| self.inner.ready_transaction(hash).is_some();
		let is_urgent = self.backlog.as_ref().is_none_or(|backlog| {
			backlog.lock().is_urgent((hash, *transaction.priority()), is_ready, Instant::now())
		});
		is_urgent.then_some(transaction)
	}

	/// The network calls this every 2.9 s, to send each peer what it lacks.
	fn ready(&self) -> Ready<P> {
		let Some(backlog) = &self.backlog else { return self.inner.ready() };
		let all: Vec<_> = self.inner.ready().collect();
		let ready: Vec<_> = all.iter().map(|it| (it.hash(), *it.priority())).collect();
		let is_passed_on = backlog.lock().round(&ready, Instant::now());
		let chosen = all.into_iter().zip(is_passed_on).filter_map(|(it, is)| is.then_some(it));
		Box::new(Chosen(chosen))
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
