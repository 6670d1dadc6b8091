//! The database's side of finality: which block is best, and which is final.
//!
//! Imports, head changes and finalization all take one lock, so the tree here always mirrors the
//! database. The engine has a tree of its own, which may be a few events behind or ahead.

mod admission;
mod database;
mod import;

pub(crate) use admission::MAX_ABOVE_FINALIZED;
pub(crate) use database::{ClientDatabase, Database};
pub use import::PbftBlockImport;

use crate::{Authoring, BlockRef, Error, Finality, Handle, Proof, LOG_TARGET};
use pbft_core::{BlockTree, Input, Need};
use pbft_primitives::{EpochInfo, Height, Parameters, Voters, ENGINE_ID};
use schnellru::{ByLength, LruMap};
use sp_blockchain::Error as DatabaseError;
use sp_runtime::{
	traits::{Block as BlockT, Header as _},
	SaturatedConversion,
};
use std::{
	collections::BTreeMap,
	sync::Arc,
	time::{Duration, Instant},
};
use tokio::sync::{mpsc, watch, Mutex};

/// Imports wait for the voter once it is this many events behind.
const EVENT_BACKLOG: usize = 1_024;
/// More than all downloads together have waiting for import.
const WANTED_BLOCKS: u32 = 1_024;
/// A block is recent for this many slots.
const RECENT_SLOTS: u64 = 4;
/// Sync counts as busy for this long after it last delivered an old block.
const SYNC_PAUSE: Duration = Duration::from_secs(2);

/// The imports and synced proofs, in order.
pub(crate) type Events<B> = mpsc::Receiver<Input<<B as BlockT>::Header>>;

pub(crate) struct Chain<B: BlockT> {
	pub database: Box<dyn Database<B>>,
	pub authoring: Arc<dyn Authoring<B>>,
	pub voters: Voters<B::Hash>,
	pub parameters: Parameters,
	pub handle: Handle<B>,
	forks: Mutex<Forks<B>>,
	/// The blocks that were fetched last, and why.
	wanted: parking_lot::Mutex<LruMap<B::Hash, Need>>,
	last_old_import: parking_lot::Mutex<Instant>,
	events: mpsc::Sender<Input<B::Header>>,
	/// Whether a voter task takes the events. Commands such as `import-blocks` run none.
	followed: watch::Sender<bool>,
}

struct Forks<B: BlockT> {
	tree: BlockTree<B::Header>,
	anchor: BlockRef<B>,
	/// The highest block that was given a justification since the start.
	justified: Height,
}

impl<B: BlockT> Chain<B> {
	pub fn open(
		database: Box<dyn Database<B>>,
		authoring: Arc<dyn Authoring<B>>,
		epoch: EpochInfo,
	) -> Result<(Arc<Self>, Events<B>), Error> {
		let tree = load_tree(&*database, &*authoring)?;
		let (events, receiver) = mpsc::channel(EVENT_BACKLOG);
		let genesis = database.info().genesis_hash;
		let chain = Self {
			voters: Voters { genesis, epoch: epoch.epoch, keys: epoch.voters },
			parameters: epoch.parameters,
			handle: Handle::new(Finality { block: tree.root(), epoch: epoch.epoch, view: 0 }),
			forks: Mutex::new(Forks { anchor: tree.root(), tree, justified: 0 }),
			wanted: LruMap::new(ByLength::new(WANTED_BLOCKS)).into(),
			last_old_import: Instant::now().into(),
			followed: watch::Sender::new(false),
			database,
			authoring,
			events,
		};
		Ok((Arc::new(chain), receiver))
	}

	/// The blocks so far. Each later import becomes an event.
	pub async fn follow(&self, anchor: Option<BlockRef<B>>) -> BlockTree<B::Header> {
		let mut forks = self.forks.lock().await;
		forks.anchor = anchor.unwrap_or(forks.anchor);
		self.followed.send_replace(true);
		forks.tree.clone()
	}

	pub async fn best_header(&self) -> B::Header {
		// The sender is a field of `self`, so the wait cannot fail.
		let _ = self.followed.subscribe().wait_for(|followed| *followed).await;
		let Forks { tree, anchor, .. } = &*self.forks.lock().await;
		B::Header::clone(tree.header(tree.best(*anchor)).expect("the best block is held; qed"))
	}

	pub fn is_recent(&self, slot: u64) -> bool {
		slot.saturating_add(RECENT_SLOTS) >= self.authoring.current_slot()
	}

	pub fn is_importing_old_blocks(&self) -> bool {
		self.last_old_import.lock().elapsed() < SYNC_PAUSE
	}

	pub fn want(&self, blocks: &[B::Hash], need: Need) {
		let mut wanted = self.wanted.lock();
		for &hash in blocks {
			let strongest = wanted.peek(&hash).map_or(need, |&earlier| need.max(earlier));
			wanted.insert(hash, strongest);
		}
	}

	/// F1. Returns the best block, if it changed.
	pub async fn set_anchor(&self, anchor: BlockRef<B>) -> Result<Option<BlockRef<B>>, Error> {
		let mut forks = self.forks.lock().await;
		forks.anchor = anchor;
		Ok(self.select_head(&forks)?)
	}

	/// N6, for a verified proof. Returns the best block, if it changed.
	pub async fn finalize(&self, proof: Arc<Proof<B>>) -> Result<Option<BlockRef<B>>, Error> {
		Ok(self.apply_proof(&mut *self.forks.lock().await, proof)?)
	}

	fn apply_proof(
		&self,
		forks: &mut Forks<B>,
		proof: Arc<Proof<B>>,
	) -> Result<Option<BlockRef<B>>, DatabaseError> {
		let block = proof.block();
		let justification =
			self.deserves_storing(forks, &proof).then(|| (ENGINE_ID, proof.to_bytes()));
		let is_new = block.number > forks.tree.root().number;
		let fits = match is_new {
			true => forks.tree.contains(block),
			false => self.database.hash(block.number.saturated_into())? == Some(block.hash),
		};
		if !fits {
			log::error!(
				target: LOG_TARGET,
				"A valid proof finalizes #{} ({:?}), which conflicts with this node's finalized \
				 chain. A third of the voters or more have broken the protocol",
				block.number, block.hash,
			);
			return Ok(None);
		}
		if justification.is_some() {
			forks.justified = forks.justified.max(block.number);
		}
		if !is_new {
			justification.map_or(Ok(()), |it| self.database.add_justification(block.hash, it))?;
			return Ok(None);
		}

		let best_before = self.database.info().best_hash;
		self.database.finalize(block.hash, justification)?;
		forks.tree.finalize(block);
		// Off the best chain, the database has made the finalized block itself the best one.
		self.select_head(forks)?;
		self.handle.note_finalized(proof);
		let best = forks.tree.best(forks.anchor);
		Ok((best.hash != best_before).then_some(best))
	}

	/// C2, F3: sync uses stable checkpoints. Commit certificates stand in when those fail to form,
	/// except at a checkpoint's own height, since a block holds one justification.
	fn deserves_storing(&self, forks: &Forks<B>, proof: &Proof<B>) -> bool {
		let number = proof.block().number;
		let overdue = forks.justified + 2 * Height::from(self.parameters.checkpoint_period);
		matches!(proof, pbft_primitives::Proof::Checkpoint(_))
			|| number > overdue && !self.is_checkpoint_height(number)
	}

	fn is_checkpoint_height(&self, number: Height) -> bool {
		self.parameters.checkpoint_at_or_below(number) == number
	}

	fn select_head(&self, forks: &Forks<B>) -> Result<Option<BlockRef<B>>, DatabaseError> {
		let best = forks.tree.best(forks.anchor);
		if best.hash == self.database.info().best_hash {
			return Ok(None);
		}
		self.database.set_head(best.hash)?;
		Ok(Some(best))
	}
}

fn load_tree<B: BlockT>(
	database: &dyn Database<B>,
	authoring: &dyn Authoring<B>,
) -> Result<BlockTree<B::Header>, DatabaseError> {
	let read = |hash| {
		database.header(hash)?.ok_or_else(|| DatabaseError::MissingHeader(format!("{hash:?}")))
	};
	let root = read(database.info().finalized_hash)?;
	let mut headers = BTreeMap::new();
	for leaf in database.leaves()? {
		let mut header = read(leaf)?;
		while header.number() > root.number() {
			let parent = read(*header.parent_hash())?;
			if headers.insert(BlockRef::<B>::of(&header), header).is_some() {
				break;
			}
			header = parent;
		}
	}
	let slot = authoring.slot(&root);
	let mut tree = BlockTree::new(Arc::new(root), slot);
	for header in headers.into_values() {
		let slot = authoring.slot(&header);
		tree.insert(Arc::new(header), slot);
	}
	Ok(tree)
}
