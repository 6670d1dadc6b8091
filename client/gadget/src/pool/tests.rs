//! The SDK's real pool, on a chain whose checks of transactions the test can hold up.

use super::*;
use futures::{future::BoxFuture, StreamExt};
use sc_transaction_pool::{ChainApi, ForkAwareTxPool, ValidateTransactionPriority};
use sc_transaction_pool_api::{error::Error, TransactionStatus};
use sp_blockchain::{HashAndNumber, TreeRoute};
use sp_core::{traits::SpawnEssentialNamed, Encode, H256};
use sp_runtime::{
	generic::{self, BlockId},
	testing::Header,
	traits::{BlakeTwo256, Hash as _, Header as _},
	transaction_validity::{InvalidTransaction, TransactionValidity, ValidTransaction},
	OpaqueExtrinsic,
};
use std::sync::atomic::{AtomicUsize, Ordering};
use tokio::{sync::watch, task::unconstrained};

type Block = generic::Block<Header, OpaqueExtrinsic>;
type Status = TransactionStatus<H256, H256>;

const SOURCE: TransactionSource = TransactionSource::External;
/// Checking this sender's transactions takes until the test says so.
const SLOW: u8 = 0;
const QUICK: u8 = 1;
/// This one signs on block 2.
const MORTAL: u8 = 2;

fn transaction(sender: u8, nonce: u8) -> OpaqueExtrinsic {
	OpaqueExtrinsic::from_blob(vec![sender, nonce])
}

fn hash(number: u64) -> H256 {
	H256::from_low_u64_be(number)
}

/// Empty blocks in one line, each with its number for a hash.
#[derive(Default)]
struct Line {
	/// The blocks at which a slow check has begun.
	begun: watch::Sender<Vec<u64>>,
	/// Slow checks end at this block and above.
	released_from: watch::Sender<Option<u64>>,
	checks: AtomicUsize,
}

impl Line {
	async fn begins_check_at(&self, number: u64) {
		self.begun.subscribe().wait_for(|begun| begun.contains(&number)).await.unwrap();
	}
}

#[async_trait]
impl ChainApi for Line {
	type Block = Block;
	type Error = Error;

	async fn validate_transaction(
		&self,
		at: H256,
		source: TransactionSource,
		transaction: Arc<OpaqueExtrinsic>,
		_: ValidateTransactionPriority,
	) -> Result<TransactionValidity, Error> {
		if transaction.encode()[1] == SLOW {
			let number = at.to_low_u64_be();
			self.begun.send_modify(|begun| begun.push(number));
			let mut released = self.released_from.subscribe();
			released.wait_for(|from| from.is_some_and(|from| from <= number)).await.unwrap();
		}
		self.validate_transaction_blocking(at, source, transaction)
	}

	fn validate_transaction_blocking(
		&self,
		at: H256,
		_: TransactionSource,
		transaction: Arc<OpaqueExtrinsic>,
	) -> Result<TransactionValidity, Error> {
		self.checks.fetch_add(1, Ordering::Relaxed);
		let [_length, sender, nonce] = transaction.encode()[..] else { unreachable!() };
		if sender == MORTAL && at.to_low_u64_be() < 2 {
			return Ok(Err(InvalidTransaction::AncientBirthBlock.into()));
		}
		Ok(Ok(ValidTransaction {
			requires: nonce.checked_sub(1).map(|last| vec![sender, last]).into_iter().collect(),
			provides: vec![vec![sender, nonce]],
			..Default::default()
		}))
	}

	fn block_id_to_number(&self, at: &BlockId<Block>) -> Result<Option<u64>, Error> {
		Ok(self.block_id_to_hash(at)?.map(|hash| hash.to_low_u64_be()))
	}

	fn block_id_to_hash(&self, at: &BlockId<Block>) -> Result<Option<H256>, Error> {
		Ok(Some(match *at {
			BlockId::Hash(hash) => hash,
			BlockId::Number(number) => hash(number),
		}))
	}

	fn hash_and_length(&self, transaction: &OpaqueExtrinsic) -> (H256, usize) {
		(BlakeTwo256::hash_of(transaction), transaction.encoded_size())
	}

	async fn block_body(&self, _: H256) -> Result<Option<Vec<OpaqueExtrinsic>>, Error> {
		Ok(Some(Vec::new()))
	}

	fn block_header(&self, at: H256) -> Result<Option<Header>, Error> {
		let mut header = Header::new_from_number(at.to_low_u64_be());
		header.set_parent_hash(hash(header.number.saturating_sub(1)));
		Ok(Some(header))
	}

	fn tree_route(&self, from: H256, to: H256) -> Result<TreeRoute<Block>, Error> {
		let numbers = from.to_low_u64_be()..=to.to_low_u64_be();
		let route = numbers.map(|number| HashAndNumber { number, hash: hash(number) });
		TreeRoute::new(route.collect(), 0).map_err(Error::InvalidBlockId)
	}
}

fn sdk_pool() -> (Arc<Line>, ForkAwareTxPool<Line, Block>) {
	let line = Arc::new(Line::default());
	let (pool, [first, second]) = ForkAwareTxPool::new_test(line.clone(), hash(0), hash(0), None);
	// One of them blocks its thread, and both end with the pool.
	for task in [first, second] {
		std::thread::spawn(|| futures::executor::block_on(task));
	}
	(line, pool)
}

fn imported(number: u64) -> ChainEvent<Block> {
	ChainEvent::NewBestBlock { hash: hash(number), tree_route: None }
}

fn finalized(number: u64) -> ChainEvent<Block> {
	ChainEvent::Finalized { hash: hash(number), tree_route: Arc::new([]) }
}

/// Submits nonce 1 while the pool is taking in block 2, which is then final. Block 2 never waits for
/// the check that began at block 1. Returns what becomes of the transaction after `Future`.
async fn submit_during_a_block(
	line: &Line,
	pool: &impl MaintainedTransactionPool<Block = Block, Hash = H256>,
	news: ChainEvent<Block>,
) -> impl futures::Stream<Item = Status> + Unpin {
	pool.maintain(imported(1)).await;
	let mut slow = pool.submit_one(hash(1), SOURCE, transaction(SLOW, 0));
	tokio::select! {
		_ = &mut slow => panic!("the check is held up"),
		() = line.begins_check_at(1) => {}
	}
	let submit = async {
		line.begins_check_at(2).await;
		let mut submission = pool.submit_and_watch(hash(1), SOURCE, transaction(QUICK, 1));
		let release = async { line.released_from.send_replace(Some(2)) };
		tokio::join!(biased; &mut submission, release).0.unwrap()
	};
	let ((), mut statuses) = tokio::join!(pool.maintain(news), submit);
	assert_eq!(statuses.next().await, Some(Status::Future));
	pool.maintain(finalized(2)).await;
	statuses
}

/// Once this fails, the SDK no longer needs the wrapper.
#[tokio::test]
async fn the_bare_pool_drops_a_transaction_that_comes_with_a_block() {
	let (line, pool) = sdk_pool();
	let mut statuses = submit_during_a_block(&line, &pool, imported(2)).await;
	assert_eq!(statuses.next().await, Some(Status::Dropped));
}

#[tokio::test]
async fn the_wrapped_pool_keeps_it_whichever_news_of_the_block_comes_first() {
	for news in [imported(2), finalized(2)] {
		let (line, pool) = sdk_pool();
		let pool = PbftPool::new(pool);
		let mut statuses = submit_during_a_block(&line, &pool, news).await;
		pool.submit_one(hash(2), SOURCE, transaction(QUICK, 0)).await.unwrap();
		assert_eq!(statuses.next().await, Some(Status::Ready));
		assert_eq!(pool.ready().count(), 3);
	}
}

#[tokio::test]
async fn the_bare_pool_refuses_a_transaction_that_comes_before_the_news_of_its_block() {
	let (_, pool) = sdk_pool();
	pool.maintain(imported(1)).await;
	assert!(pool.submit_one(hash(2), SOURCE, transaction(MORTAL, 0)).await.is_err());
}

#[tokio::test]
async fn the_wrapped_pool_waits_for_that_news() {
	let pool = PbftPool::new(sdk_pool().1);
	pool.maintain(imported(1)).await;
	let mut submission = pool.submit_one(hash(2), SOURCE, transaction(MORTAL, 0));
	assert!(tokio::time::timeout(PATIENCE / 20, &mut submission).await.is_err(), "it is judged");
	pool.maintain(imported(2)).await;
	submission.await.unwrap();
	assert_eq!(pool.ready().count(), 1);
}

/// Hands the pool's background task to the test.
#[derive(Clone)]
struct Spawner(std::sync::mpsc::Sender<BoxFuture<'static, ()>>);

impl SpawnEssentialNamed for Spawner {
	fn spawn_essential_blocking(&self, _: &str, _: Option<&str>, task: BoxFuture<'static, ()>) {
		std::thread::spawn(|| futures::executor::block_on(task));
	}

	fn spawn_essential(&self, _: &str, _: Option<&str>, task: BoxFuture<'static, ()>) {
		self.0.send(task).unwrap();
	}
}

#[tokio::test]
async fn a_pool_that_rests_does_not_check_its_backlog_again() {
	const BACKLOG: u8 = 200;
	let (line, (sender, tasks)) = (Arc::new(Line::default()), std::sync::mpsc::channel());
	let pool = PbftPool::new(ForkAwareTxPool::new_with_background_worker(
		Default::default(),
		true.into(),
		line.clone(),
		None,
		Spawner(sender),
		hash(0),
		hash(0),
	));
	let mut background = tasks.recv().unwrap();
	let mut checks_after = async |work: BoxFuture<'_, ()>| {
		futures::future::select(work, &mut background).await;
		assert!(poll!(unconstrained(&mut background)).is_pending());
		line.checks.swap(0, Ordering::Relaxed)
	};
	checks_after(pool.maintain(finalized(1))).await;
	for nonce in 0..BACKLOG {
		let submission = pool.submit_one(hash(1), SOURCE, transaction(QUICK, nonce));
		checks_after(Box::pin(async { assert!(submission.await.is_ok()) })).await;
	}
	assert_eq!(checks_after(pool.maintain(imported(2))).await, usize::from(BACKLOG));

	// As if that recheck had taken seconds.
	assert!(pool.rechecks.lock().allow(Instant::now() - Duration::from_secs(5)));
	// After each check, the pool tosses a coin for whether to heed the end.
	assert!(checks_after(pool.maintain(imported(3))).await < usize::from(BACKLOG / 2));
	assert_eq!(pool.ready_at(hash(3)).await.count(), usize::from(BACKLOG));
}

#[tokio::test]
async fn gossip_skips_the_queued_transactions_of_peers_until_the_queue_stands_still() {
	let pool = Arc::new(sdk_pool().1);
	pool.maintain(imported(1)).await;
	let gossip = GossipPool::with(pool.clone(), Some(backlog::Backlog::new(Duration::ZERO, 0)));
	let is_sent_at_once = async |nonce, copies| {
		let transaction = transaction(QUICK, nonce);
		for copy in 0..copies {
			let outcome = gossip.submit_one(hash(1), SOURCE, transaction.clone()).await;
			assert_eq!(outcome.is_ok(), copy == 0);
		}
		gossip.ready_transaction(&pool.hash_of(&transaction)).is_some()
	};
	assert!(is_sent_at_once(0, 1).await);
	assert!(!is_sent_at_once(1, 1).await && !is_sent_at_once(2, 3).await);
	assert_eq!(pool.ready().count(), 3, "authors see them all");
	assert_eq!([gossip.ready().count(), gossip.ready().count()], [1, 3]);
}

const SLOT: Duration = Duration::from_millis(20);

type Author = AuthorPool<ForkAwareTxPool<Line, Block>, ()>;

/// An author's pool with one ready transaction.
async fn authors_pool() -> Arc<Author> {
	let pool = Arc::new(PbftPool::new(sdk_pool().1));
	pool.maintain(imported(1)).await;
	pool.submit_one(hash(1), SOURCE, transaction(QUICK, 0)).await.unwrap();
	Arc::new(AuthorPool::new(pool, SLOT))
}

#[tokio::test(flavor = "multi_thread")]
async fn a_transaction_is_banned_although_weighing_it_never_ends() {
	let (pool, (_held, never)) = (authors_pool().await, std::sync::mpsc::channel::<Duration>());
	let never = Arc::new(Mutex::new(never));
	tokio::spawn(pool.clone().ban_overruns(move |_, _| never.lock().recv().ok()));
	let (mut block, began) = (pool.ready_at(hash(1)).await, Instant::now());
	assert!(block.next().is_some());
	while pool.status().ready > 0 {
		assert!(began.elapsed() < Duration::from_secs(30), "it is not banned");
	}
}

#[tokio::test]
async fn the_pools_clean_up_is_not_charged_to_the_last_transaction() {
	let pool = authors_pool().await;
	let mut block = pool.ready_at(hash(1)).await;
	assert!(block.next().is_some());
	pool.report_invalid(Some(hash(1)), Default::default()).await;
	let clean_up = stopwatch::Stopwatch::start();
	while stopwatch::CpuTime::above(&clean_up, 2 * SLOT).is_none() {}
	drop(block);
	assert!(pool.ready_at(hash(1)).await.next().is_some(), "it awaits a verdict");
}
