//! Telling the watcher of a transaction the truth, however far finality or the node has fallen behind.
//!
//! The SDK's pool gives a transaction up once 128 blocks above its own are not final. And it never looks
//! into the blocks that a node catches up on, so it finds their transactions stale. An app that hears
//! either would pay again.

use futures::{stream, Stream, StreamExt};
use parking_lot::Mutex;
use pbft_primitives::Height;
use sc_client_api::BlockBackend;
use sc_transaction_pool_api::{TransactionStatus, TxIndex};
use sp_blockchain::HeaderBackend;
use sp_runtime::{traits::Block as BlockT, SaturatedConversion};
use std::{collections::HashMap, hash::Hash, sync::Arc};
use tokio::sync::watch;

/// A transaction that this pool had no room for may be in others. They get this many blocks for it.
const BLOCKS_AFTER_A_DROP: Height = 24;

/// What the watchers need of the client.
pub(super) trait Ledger<B: BlockT>: Send + Sync {
	fn best(&self) -> Height;
	fn height(&self, block: B::Hash) -> Option<Height>;
	fn body(&self, block: B::Hash) -> Option<Vec<B::Extrinsic>>;
}

impl<B: BlockT, C: HeaderBackend<B> + BlockBackend<B>> Ledger<B> for C {
	fn best(&self) -> Height {
		self.info().best_number.saturated_into()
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

/// Looks for the watched transactions in each final block. See [`super::PbftPool::watching`].
pub struct Watchers<B: BlockT, H> {
	ledger: Arc<dyn Ledger<B>>,
	watched: Watched<B, H>,
	/// The height up to which it has looked.
	searched: watch::Sender<Height>,
}

/// One watcher's entry, which goes with the last of them.
pub(super) struct Watch<B: BlockT, H: Eq + Hash> {
	transaction: H,
	watched: Watched<B, H>,
	ledger: Arc<dyn Ledger<B>>,
	place: Option<watch::Receiver<Place<B>>>,
	searched: watch::Receiver<Height>,
}

impl<B: BlockT, H: Clone + Eq + Hash> Watchers<B, H> {
	pub(super) fn new(ledger: Arc<dyn Ledger<B>>) -> Self {
		Self { ledger, watched: Default::default(), searched: watch::Sender::new(0) }
	}

	/// It comes before the submission, so that no block is missed.
	pub(super) fn begin(&self, transaction: H) -> Watch<B, H> {
		let place = Some(self.watched.lock().entry(transaction.clone()).or_default().subscribe());
		let (watched, ledger) = (self.watched.clone(), self.ledger.clone());
		Watch { transaction, watched, ledger, place, searched: self.searched.subscribe() }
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

struct Telling<B: BlockT, H: Eq + Hash, S> {
	watch: Watch<B, H>,
	pool: S,
	/// The block that the watcher was last told of.
	in_block: Option<B::Hash>,
	/// The pool's last word if that was bad, and the height that must be final for it to be true.
	held_back: Option<(Status<B, H>, Height)>,
}

impl<B: BlockT, H: Clone + Eq + Hash + Send + Sync + 'static> Watch<B, H> {
	/// The pool's statuses, with a bad end put off until the blocks that could belie it are final.
	pub(super) fn correct(
		self,
		pool: impl Stream<Item = Status<B, H>> + Unpin + Send + 'static,
	) -> impl Stream<Item = Status<B, H>> + Send {
		let telling = Telling { watch: self, pool, in_block: None, held_back: None };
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

impl<B: BlockT, H: Eq + Hash, S: Stream<Item = Status<B, H>> + Unpin> Telling<B, H, S> {
	/// `None` once the node shuts down.
	async fn next(&mut self) -> Option<Status<B, H>> {
		use TransactionStatus::{Dropped, Finalized, InBlock};
		let Watch { place, searched, ledger, .. } = &mut self.watch;
		let place = place.as_mut()?;
		loop {
			let due = self.held_back.as_ref().map(|(_, due)| *due);
			let found = async { place.wait_for(Option::is_some).await.ok().and_then(|it| *it) };
			let passed = async { searched.wait_for(|&it| Some(it) >= due).await.is_ok() };
			tokio::select! {
				biased;
				status = self.pool.next(), if due.is_none() => {
					let status = status?;
					if !status.is_final() || matches!(status, Finalized(_)) {
						return Some(status);
					}
					let grace = if matches!(status, Dropped) { BLOCKS_AFTER_A_DROP } else { 0 };
					self.held_back = Some((status, ledger.best() + grace));
				}
				place = found => {
					let is_told = self.in_block == Some(place?.0);
					return place.map(if is_told { Finalized } else { InBlock });
				}
				has_passed = passed, if due.is_some() => {
					return self.held_back.take().filter(|_| has_passed).map(|(status, _)| status);
				}
			}
		}
	}
}

#[cfg(test)]
mod tests {
	use super::*;
	use codec::Encode;
	use futures::FutureExt;
	use sp_core::H256;
	use sp_runtime::{generic, testing::Header, OpaqueExtrinsic};
	use TransactionStatus::*;

	type Block = generic::Block<Header, OpaqueExtrinsic>;

	/// 200 blocks, each with its number for a hash and for its one transaction.
	struct Line;

	impl Ledger<Block> for Line {
		fn best(&self) -> Height {
			200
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

	/// What the watcher hears before anything is final, after block 199 is, and after block 224.
	fn told(transaction: u8, by_the_pool: &[Status<Block, u8>]) -> [Vec<Status<Block, u8>>; 3] {
		let watchers = Watchers::<Block, u8>::new(Arc::new(Line));
		let pool = stream::iter(by_the_pool.to_vec()).chain(stream::pending());
		let mut statuses = watchers.begin(transaction).correct(pool).boxed().fuse();
		let told = [1..1, 1..200, 200..225].map(|blocks| {
			watchers.search(&blocks.map(hash).collect::<Vec<_>>(), |it| it.encode()[1]);
			std::iter::from_fn(|| statuses.next().now_or_never().flatten()).collect()
		});
		assert!(watchers.watched.lock().is_empty());
		told
	}

	#[test]
	fn a_transaction_that_becomes_final_is_told_so_whatever_the_pool_has_said() {
		let (in_block, finalized) = (InBlock((hash(7), 0)), Finalized((hash(7), 0)));
		let stalled = told(7, &[in_block.clone(), FinalityTimeout(hash(7))]);
		assert_eq!(stalled, [vec![in_block.clone()], vec![finalized.clone()], vec![]]);
		for end in [Invalid, Dropped, Usurped(8), Ready] {
			let missed = told(7, &[end]);
			assert!(!missed[0].iter().any(Status::<Block, u8>::is_final));
			assert_eq!(missed[1], [in_block.clone(), finalized.clone()]);
		}
	}

	#[test]
	fn one_that_does_not_is_told_so_once_that_is_certain() {
		for end in [Invalid, Dropped, FinalityTimeout(hash(7))] {
			assert_eq!(told(250, &[Ready, end.clone()]), [vec![Ready], vec![], vec![end]]);
		}
	}
}
