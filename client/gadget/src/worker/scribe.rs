//! Writing the journal on another thread, so that a disk that stalls holds up only what depends on it.

use crate::{chain::Chain, journal::Journal, markers::MarkerFiles};
use futures::FutureExt;
use parking_lot::Mutex;
use pbft_core::host::{Memory, Write};
use pbft_primitives::Epoch;
use sp_runtime::traits::Block as BlockT;
use std::{
	io,
	path::PathBuf,
	sync::Arc,
	task::{ready, Context, Poll},
};
use tokio::task::{spawn_blocking, JoinHandle};

pub(crate) struct Scribe<B: BlockT> {
	pub folder: PathBuf,
	/// R1: the voter signs nothing in any earlier epoch.
	pub votes_from: Epoch,
	pub markers: Arc<MarkerFiles>,
	journal: Arc<Mutex<Journal<B>>>,
	under_way: Option<JoinHandle<io::Result<()>>>,
}

impl<B: BlockT> Scribe<B> {
	pub fn new(journal: Journal<B>, markers: MarkerFiles) -> Self {
		let (folder, votes_from) = (journal.folder().into(), journal.memory.vows.votes_from);
		let (markers, journal) = (Arc::new(markers), Arc::new(journal.into()));
		Self { folder, votes_from, markers, journal, under_way: None }
	}

	/// No write may be under way.
	pub fn memory(&self) -> Memory<B::Header> {
		self.journal.lock().memory.clone()
	}

	pub fn is_busy(&self) -> bool {
		self.under_way.is_some()
	}

	pub fn begin(&mut self, mut write: Write<B>, chain: Arc<Chain<B>>) {
		let (journal, files) = (self.journal.clone(), self.markers.clone());
		let markers = std::mem::take(&mut write.markers);
		self.under_way = Some(spawn_blocking(move || {
			put(&mut journal.lock(), write, &chain)?;
			// A marker that was ahead of the journal would show a loss after a crash.
			markers.iter().for_each(|(key, marker)| files.write(key, *marker));
			Ok(())
		}));
	}

	/// Pending for ever if no write is under way.
	pub fn poll_outcome(&mut self, context: &mut Context) -> Poll<io::Result<()>> {
		let Some(task) = &mut self.under_way else { return Poll::Pending };
		let outcome = ready!(task.poll_unpin(context));
		self.under_way = None;
		match outcome {
			// The node is shutting down, and no disk has failed.
			Err(error) if error.is_cancelled() => Poll::Pending,
			outcome => Poll::Ready(outcome.map_err(io::Error::other).and_then(|written| written)),
		}
	}
}

fn put<B: BlockT>(journal: &mut Journal<B>, write: Write<B>, chain: &Chain<B>) -> io::Result<()> {
	let Write { epoch, origin, blocks, mut unexecuted, records, syncs, .. } = write;
	let _timer = syncs.then(|| chain.metrics.journal_sync.start_timer());
	let mut unreadable = None;
	// A block that is gone has been pruned: it is final for good, or on a fork that lost.
	let blocks = blocks.iter().filter_map(|block| {
		let carried = unexecuted.extract_if(.., |it| it.hash() == block.hash).next();
		let stored =
			|| chain.database.block(block.hash).map_err(|it| unreadable = Some(it)).ok()?;
		carried.or_else(stored)
	});
	journal.memory.enter_epoch(epoch, origin);
	journal.write(epoch, blocks, records, syncs)?;
	unreadable.map_or(Ok(()), |error| Err(io::Error::other(error)))
}
