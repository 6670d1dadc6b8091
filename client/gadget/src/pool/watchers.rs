//! Telling the watcher of a transaction the truth, however far finality or the node has fallen behind.
//!
//! The SDK's pool gives a transaction up once 128 blocks above its own are not final. And it never looks
//! into the blocks that a node catches up on, so it finds their transactions stale. An app that hears
//! either would pay again.

use super::porch::{Porch, Statuses, Submission, Ticket, BLOCKS_BETWEEN_OFFERS};
use futures::{stream, FutureExt, Stream, StreamExt};
use parking_lot::Mutex;
use pbft_primitives::{BlockRef, Height};
use sc_client_api::BlockBackend;
use sc_transaction_pool_api::{TransactionPool, TransactionStatus, TxIndex};
use schnellru::{ByLength, LruMap};
use sp_blockchain::HeaderBackend;
use sp_runtime::{traits::Block as BlockT, SaturatedConversion};
use std::{collections::HashMap, future::Future, hash::Hash, pin::pin, sync::Arc};
use tokio::{
	select,
	sync::{oneshot, watch},
	task::unconstrained,
};

/// The pool skips a block that is this far below the best one, as it does in any initial sync.
const OUTRUN_BLOCKS: Height = 64;
/// As many as the SDK's pool holds by default.
const MAX_HIDDEN: u32 = 8_192;

/// What the watchers need of the client.
pub(super) trait Ledger<B: BlockT>: Send + Sync {
	fn best(&self) -> BlockRef<B::Hash>;
	fn is_on_best_chain(&self, block: BlockRef<B::Hash>) -> bool;
	fn height(&self, block: B::Hash) -> Option<Height>;
	fn body(&self, block: B::Hash) -> Option<Vec<B::Extrinsic>>;
}

impl<B: BlockT, C: HeaderBackend<B> + BlockBackend<B>> Ledger<B> for C {
	fn best(&self) -> BlockRef<B::Hash> {
		let info = self.info();
		BlockRef { number: info.best_number.saturated_into(), hash: info.best_hash }
	}

	fn is_on_best_chain(&self, block: BlockRef<B::Hash>) -> bool {
		self.hash(block.number.saturated_into()).is_ok_and(|it| it == Some(block.hash))
	}

	fn height(&self, block: B::Hash) -> Option<Height> {
		self.number(block).ok()?.map(SaturatedConversion::saturated_into)
	}

	fn body(&self, block: B::Hash) -> Option<Vec<B::Extrinsic>> {
		self.block_body(block).ok()?
	}
}

/// The final block that has a transaction, and its place there.
type Place<B> = Option<(<B as BlockT>::Hash, TxIndex)>;
type Watched<B, H> = Arc<Mutex<HashMap<H, watch::Sender<Place<B>>>>>;
/// Transactions that the pool calls invalid only because this node has banned them.
type Hidden<H> = Arc<tokio::sync::Mutex<LruMap<H, ()>>>;

/// Looks for the watched transactions in each final block. See [`super::PbftPool::watching`].
pub struct Watchers<B: BlockT, H> {
	ledger: Arc<dyn Ledger<B>>,
	watched: Watched<B, H>,
	/// The height up to which it has looked.
	searched: watch::Sender<Height>,
	/// The block that the pool takes for the best, and judges at. It may trail the client's.
	pools_best: watch::Sender<Option<BlockRef<B::Hash>>>,
	porch: Arc<Porch<B, H>>,
	hidden: Hidden<H>,
}

/// One watcher's entry, which goes with the last of them.
pub(super) struct Watch<B: BlockT, H: Eq + Hash> {
	transaction: H,
	watched: Watched<B, H>,
	ledger: Arc<dyn Ledger<B>>,
	place: Option<watch::Receiver<Place<B>>>,
	searched: watch::Receiver<Height>,
	pools_best: watch::Receiver<Option<BlockRef<B::Hash>>>,
	porch: Arc<Porch<B, H>>,
	hidden: Hidden<H>,
	/// Kept only while the pool or the porch holds it too, so their limits bound it.
	submission: Option<Arc<Submission<B>>>,
}

impl<B: BlockT, H: Clone + Eq + Hash> Watchers<B, H> {
	pub(super) fn new(ledger: Arc<dyn Ledger<B>>) -> Self {
		let (searched, porch) = (watch::Sender::new(0), Porch::new().into());
		Self {
			ledger,
			watched: Default::default(),
			searched,
			pools_best: watch::Sender::new(None),
			porch,
			hidden: Arc::new(LruMap::new(ByLength::new(MAX_HIDDEN)).into()),
		}
	}

	/// It comes before the submission, so that no block is missed.
	pub(super) fn begin(&self, transaction: H, submission: Submission<B>) -> Watch<B, H> {
		let place = Some(self.watched.lock().entry(transaction.clone()).or_default().subscribe());
		let (watched, ledger) = (self.watched.clone(), self.ledger.clone());
		let (searched, porch) = (self.searched.subscribe(), self.porch.clone());
		let (pools_best, submission) = (self.pools_best.subscribe(), Some(Arc::new(submission)));
		let hidden = self.hidden.clone();
		Watch {
			transaction,
			watched,
			ledger,
			place,
			searched,
			pools_best,
			porch,
			hidden,
			submission,
		}
	}

	/// Keeps watchers from hearing of this removal, which gives the transactions that it has taken from the pool.
	pub(super) async fn hide(&self, removal: impl Future<Output = Vec<H>>) {
		// The pool tells its watchers during the removal, so they wait for this lock.
		let mut hidden = self.hidden.lock().await;
		for transaction in removal.await {
			hidden.insert(transaction, ());
		}
	}

	/// The pool is about to take in this block as the best.
	pub(super) fn note_best(&self, hash: B::Hash) {
		self.pools_best
			.send_replace(self.ledger.height(hash).map(|number| BlockRef { number, hash }));
	}

	pub(super) fn is_outrun(&self, block: B::Hash) -> bool {
		self.ledger.height(block).is_some_and(|it| it + OUTRUN_BLOCKS < self.ledger.best().number)
	}

	/// The pool has just taken in this block.
	pub(super) async fn offer_dropped<P>(&self, pool: &P, block: B::Hash)
	where
		P: TransactionPool<Block = B, Hash = H>,
	{
		if let Some(height) = self.ledger.height(block) {
			self.porch.offer(pool, block, height).await;
		}
	}

	/// These blocks have become final, in this order.
	pub(super) fn search(&self, blocks: &[B::Hash], hash_of: impl Fn(&B::Extrinsic) -> H) {
		for &block in blocks.iter().take_while(|_| !self.watched.lock().is_empty()) {
			let hashes: Vec<_> = self.ledger.body(block).iter().flatten().map(&hash_of).collect();
			let watched = self.watched.lock();
			for (index, place) in
				hashes.iter().enumerate().filter_map(|(at, it)| Some((at, watched.get(it)?)))
			{
				place.send_replace(Some((block, index)));
			}
		}
		if let Some(height) = blocks.last().and_then(|&block| self.ledger.height(block)) {
			self.searched.send_replace(height);
		}
	}
}

impl<B: BlockT, H: Eq + Hash> Drop for Watch<B, H> {
	fn drop(&mut self) {
		let mut watched = self.watched.lock();
		self.place = None;
		if watched.get(&self.transaction).is_some_and(|it| it.is_closed()) {
			watched.remove(&self.transaction);
		}
	}
}

type Status<B, H> = TransactionStatus<H, <B as BlockT>::Hash>;

/// Where a watcher's next status comes from, unless a final block has the transaction first.
enum Stage<B: BlockT, H> {
	InPool(Statuses<B, H>),
	OnPorch(oneshot::Receiver<Statuses<B, H>>),
	HeldBack(Verdict<B, H>),
	/// It is banned, and the porch has no room for it.
	OffPool,
}

/// The pool's last word, which is bad.
struct Verdict<B: BlockT, H> {
	status: Status<B, H>,
	/// The pool's best block at that time. If another is final in its place, the word was about a lost fork.
	at: BlockRef<B::Hash>,
	/// It is told no sooner than this height is final.
	due: Height,
	/// For another try, if the word does not stand.
	ticket: Option<Ticket<B>>,
}

struct Telling<B: BlockT, H: Eq + Hash> {
	watch: Watch<B, H>,
	stage: Stage<B, H>,
	/// The block that the watcher was last told of.
	in_block: Option<B::Hash>,
}

impl<B: BlockT, H: Clone + Eq + Hash + Send + Sync + 'static> Watch<B, H> {
	pub(super) async fn is_hidden(&self) -> bool {
		self.hidden.lock().await.peek(&self.transaction).is_some()
	}

	/// The pool's statuses, with a bad end put off until the blocks that could belie it are final.
	pub(super) fn correct(self, pool: Statuses<B, H>) -> impl Stream<Item = Status<B, H>> + Send {
		let telling = Telling { watch: self, stage: Stage::InPool(pool), in_block: None };
		stream::unfold(Some(telling), |telling| async {
			let mut telling = telling?;
			let status = telling.next().await?;
			if let TransactionStatus::InBlock((block, _)) = status {
				telling.in_block = Some(block);
			}
			let goes_on = !status.is_final();
			Some((status, goes_on.then_some(telling)))
		})
	}
}

impl<B: BlockT, H: Clone + Eq + Hash> Telling<B, H> {
	/// `None` once the node shuts down.
	async fn next(&mut self) -> Option<Status<B, H>> {
		use TransactionStatus::{Dropped, FinalityTimeout, Finalized, InBlock, Invalid, Usurped};
		let Self {
			watch:
				Watch {
					transaction,
					place,
					searched,
					pools_best,
					ledger,
					porch,
					hidden,
					submission,
					..
				},
			stage,
			in_block,
		} = self;
		let place = place.as_mut()?;
		let mut found = pin!(async {
			let place = (*place.wait_for(Option::is_some).await.ok()?)?;
			Some(if *in_block == Some(place.0) { Finalized(place) } else { InBlock(place) })
		});
		loop {
			let mut is_banned = false;
			let end = match stage {
				Stage::InPool(pool) => match select! {
					biased;
					status = pool.next() => status?,
					status = &mut found => return status,
				} {
					status if matches!(status, Finalized(_)) || !status.is_final() => {
						return Some(status)
					}
					status => {
						is_banned =
							status == Invalid && hidden.lock().await.peek(transaction).is_some();
						status
					}
				},
				Stage::OnPorch(taken) => match select! {
					biased;
					status = &mut found => return status,
					pool = taken => pool,
				} {
					Ok(pool) => {
						*stage = Stage::InPool(pool);
						continue;
					}
					Err(_) => Invalid,
				},
				Stage::OffPool => return found.await,
				Stage::HeldBack(Verdict { status, at, due, ticket }) => {
					select! {
						biased;
						status = &mut found => return status,
						passed = searched.wait_for(|it| it >= due).map(|it| it.ok().map(drop)) => passed?,
					};
					// The search may have found it between those two polls.
					if let Some(status) = unconstrained(found.as_mut()).now_or_never() {
						return status;
					}
					let stands =
						ledger.is_on_best_chain(*at) && !matches!(status, FinalityTimeout(_));
					let Some(ticket) = ticket.take().filter(|_| !stands) else {
						return Some(status.clone());
					};
					*submission = Some(ticket.submission.clone());
					*stage = Stage::OnPorch(porch.admit(ticket, ledger.best().number));
					continue;
				}
			};

			let may_return = !matches!(end, Usurped(_));
			let ticket = submission
				.take()
				.filter(|_| may_return)
				.and_then(|it| porch.ticket(transaction, it));
			let best = ledger.best();
			*stage = match (end, ticket) {
				(status, Some(ticket)) if is_banned || status == Dropped => {
					*submission = Some(ticket.submission.clone());
					Stage::OnPorch(porch.admit(ticket, best.number))
				}
				(_, None) if is_banned => Stage::OffPool,
				(status, ticket) => {
					let at = pools_best.borrow().unwrap_or(best);
					let patience = if status == Dropped { BLOCKS_BETWEEN_OFFERS } else { 0 };
					let due = best.number.max(at.number) + patience;
					Stage::HeldBack(Verdict { status, at, due, ticket })
				}
			};
		}
	}
}

#[cfg(test)]
mod tests {
	use super::*;
	use codec::Encode;
	use sc_transaction_pool_api::TransactionSource;
	use sp_core::H256;
	use sp_runtime::{generic, testing::Header, OpaqueExtrinsic};
	use TransactionStatus::*;

	type Block = generic::Block<Header, OpaqueExtrinsic>;

	/// 200 blocks, each with its number for a hash and for its one transaction.
	struct Line {
		best: H256,
	}

	impl Ledger<Block> for Line {
		fn best(&self) -> BlockRef<H256> {
			BlockRef { number: 200, hash: self.best }
		}

		fn is_on_best_chain(&self, block: BlockRef<H256>) -> bool {
			block.hash == hash(block.number)
		}

		fn height(&self, block: H256) -> Option<Height> {
			Some(block.to_low_u64_be())
		}

		fn body(&self, block: H256) -> Option<Vec<OpaqueExtrinsic>> {
			Some(vec![OpaqueExtrinsic::from_blob(vec![block.0[31]])])
		}
	}

	fn hash(number: u64) -> H256 {
		H256::from_low_u64_be(number)
	}

	type Told = [Vec<Status<Block, u8>>; 3];

	fn told(blob: Vec<u8>, by_the_pool: &[Status<Block, u8>]) -> Told {
		told_at(hash(200), blob, by_the_pool)
	}

	/// What the watcher hears before anything is final, after block 199 is, and after block 224.
	fn told_at(best: H256, blob: Vec<u8>, by_the_pool: &[Status<Block, u8>]) -> Told {
		let transaction = blob[0];
		let watchers = Watchers::<Block, u8>::new(Arc::new(Line { best }));
		let pool = stream::iter(by_the_pool.to_vec()).chain(stream::pending());
		let submission = (TransactionSource::External, OpaqueExtrinsic::from_blob(blob));
		let watch = watchers.begin(transaction, submission);
		let mut statuses = watch.correct(pool.boxed()).boxed().fuse();
		let told: [Vec<_>; 3] = [1..1, 1..200, 200..225].map(|blocks| {
			watchers.search(&blocks.map(hash).collect::<Vec<_>>(), |it| it.encode()[1]);
			std::iter::from_fn(|| statuses.next().now_or_never().flatten()).collect()
		});
		let is_over = told.iter().flatten().any(Status::<Block, u8>::is_final);
		assert_eq!(watchers.watched.lock().is_empty(), is_over);
		told
	}

	#[test]
	fn a_transaction_that_becomes_final_is_told_so_whatever_the_pool_has_said() {
		let (in_block, finalized) = (InBlock((hash(7), 0)), Finalized((hash(7), 0)));
		let stalled = told(vec![7], &[in_block.clone(), FinalityTimeout(hash(7))]);
		assert_eq!(stalled, [vec![in_block.clone()], vec![finalized.clone()], vec![]]);
		for end in [Invalid, Dropped, Usurped(8), Ready] {
			let missed = told(vec![7], &[end]);
			assert!(!missed[0].iter().any(Status::<Block, u8>::is_final));
			assert_eq!(missed[1], [in_block.clone(), finalized.clone()]);
		}
	}

	#[test]
	fn one_that_does_not_is_told_so_once_that_is_certain() {
		for end in [Invalid, Usurped(8)] {
			assert_eq!(told(vec![250], &[Ready, end.clone()]), [vec![Ready], vec![], vec![end]]);
		}
	}

	#[test]
	fn what_the_pool_has_said_on_a_fork_that_loses_is_not_told() {
		for (best, end) in [(H256::repeat_byte(1), Invalid), (hash(200), FinalityTimeout(hash(7)))]
		{
			assert_eq!(told_at(best, vec![250], &[Ready, end]), [vec![Ready], vec![], vec![]]);
		}
	}

	#[test]
	fn many_watchers_of_one_transaction_take_the_porchs_room_once() {
		let watchers = Watchers::<Block, u8>::new(Arc::new(Line { best: hash(200) }));
		let mut all = [250, 250, 250, 251].map(|transaction| {
			let blob = OpaqueExtrinsic::from_blob(vec![transaction; 8 << 20]);
			let watch = watchers.begin(transaction, (TransactionSource::External, blob));
			watch.correct(stream::iter([Dropped]).chain(stream::pending()).boxed()).boxed()
		});
		for blocks in [vec![], vec![hash(224)]] {
			watchers.search(&blocks, |it| it.encode()[1]);
			assert!(all.iter_mut().all(|statuses| statuses.next().now_or_never().is_none()));
		}
	}

	#[test]
	fn a_drop_is_told_without_certainty_only_if_the_porch_has_no_room() {
		assert_eq!(told(vec![250], &[Ready, Dropped]), [vec![Ready], vec![], vec![]]);
		let huge = vec![250; 21 << 20];
		assert_eq!(told(huge, &[Ready, Dropped]), [vec![Ready], vec![], vec![Dropped]]);
	}
}
