//! The database's side of finality: which block is best, and which is final.
//!
//! Imports, head changes and finalization all take one lock, so the tree here always mirrors the
//! database. The engine has a tree of its own, which may be a few events behind or ahead.

mod admission;
mod archive;
mod audience;
mod crossing;
mod database;
mod early;
mod epoch;
mod execution;
mod finalize;
mod import;
mod neighbours;
mod offences;
mod orphans;
mod queue;
mod recovery;
mod sealing;
mod sleep;
#[cfg(test)]
mod tests;
mod warp;

pub(crate) use archive::Archive;
pub use archive::ProveError;
pub use audience::Audience;
pub(crate) use crossing::CrossingProvider;
pub(crate) use database::{ClientDatabase, Database};
pub(crate) use early::wall_ms;
pub(crate) use early::with_verdict;
pub(crate) use execution::is_host_failure;
pub use import::PbftBlockImport;
pub(crate) use neighbours::{Apart, Engine, Neighbours};
pub(crate) use queue::Queue;
pub use warp::WarpPage;
pub(crate) use warp::WarpProvider;

use crate::{
	fetch::Asker, journal::Seals, metrics::Metrics, switch::Predecessor, Authoring, BlockRef,
	Error, Finality, FinalityProof, Handle,
};
use pbft_core::{
	host::{is_recent, Failures, History, Moment, Recoveries, Succession, Term, Wish},
	BlockTree, Input,
};
use pbft_primitives::{Attestation, Height, Recovery, StableCheckpoint, VoterId};
use schnellru::{ByLength, LruMap};
use sp_blockchain::Error as DatabaseError;
use sp_runtime::{
	traits::{Block as BlockT, Header as _},
	SaturatedConversion,
};
use std::{
	collections::BTreeMap,
	sync::{
		atomic::{AtomicBool, Ordering},
		Arc, OnceLock, Weak,
	},
	time::Instant,
};
use tokio::sync::{mpsc, watch, Mutex};

/// Imports wait for the voter once it is this many events behind.
const EVENT_BACKLOG: usize = 1_024;
/// More than all downloads together have waiting for import.
const WANTED_BLOCKS: u32 = 1_024;

/// What the chain tells the voter task.
pub(crate) enum Event<B: BlockT> {
	/// An import or a synced proof.
	Input(Input<B::Header>),
	/// This node has sealed a block, and is about to import it.
	Authored(B),
	/// D7, D8: this block has come from elsewhere, and is sealed with a key that this node holds.
	SealedWithOwnKey { header: Arc<B::Header>, is_slot_recorded: bool },
	/// The import queue has got to a batch of the gadget's, which starts with this block.
	Dequeued(B::Hash),
	/// P1: this block may be prepared while it is executed.
	Executing(B),
	/// P2, P3: it is invalid, and maybe the first such block of its producer.
	Invalid { block: B, is_first: bool },
	/// Peers should hear of this imported block.
	Spread(B::Hash),
	/// The database starts over from a later block.
	Warped,
}

pub(crate) struct Events<B: BlockT> {
	pub in_order: mpsc::Receiver<Event<B>>,
	/// [`Chain::stable`] or [`Chain::has_recovered`] has changed.
	pub nudges: mpsc::Receiver<()>,
}

/// A stable checkpoint, and the incoming voters that its state names.
type Stable<Hash> = (StableCheckpoint<Hash>, Option<Vec<VoterId>>);

pub(crate) struct Chain<B: BlockT> {
	pub database: Arc<dyn Database<B>>,
	pub archive: Archive<B>,
	pub authoring: Arc<dyn Authoring<B>>,
	pub metrics: Metrics,
	/// The gadget that finalizes the chain up to its switch block.
	pub predecessor: Option<Predecessor<B>>,
	pub succession: watch::Sender<Succession<B::Hash>>,
	/// The link owns them, since they hold this chain in turn.
	pub neighbours: OnceLock<Weak<Neighbours<B>>>,
	/// Both are set once the network runs.
	pub queue: OnceLock<Arc<Queue<B>>>,
	pub warp_asker: OnceLock<Asker<B>>,
	/// What is proved of the gap below a warp.
	pub history: watch::Sender<History<B::Hash>>,
	/// Final blocks that a full sync is yet to import.
	pub proved_ahead: parking_lot::Mutex<BTreeMap<Height, B::Hash>>,
	/// Set once the journal is open, which is before anything is authored.
	pub seals: OnceLock<parking_lot::Mutex<Seals>>,
	pub seal_guard: sealing::SealGuard,
	warping: AtomicBool,
	/// The block that warp sync has proved, until its state comes.
	warp_target: parking_lot::Mutex<Option<FinalityProof<B>>>,
	/// The same, if the predecessor's proofs have led to it.
	early_warp_target: parking_lot::Mutex<Option<B::Hash>>,
	pub handle: Handle<B>,
	/// The latest in the database.
	pub stable: parking_lot::Mutex<Option<Stable<B::Hash>>>,
	has_recovered: AtomicBool,
	nudges: mpsc::Sender<()>,
	pub timing: early::Timing<B>,
	/// Whether it has imported a new block since the start, or has an [`Audience`].
	tells_all: AtomicBool,
	/// Set while a change of voters is under way.
	pub attestation: parking_lot::Mutex<Option<Attestation<B::Hash>>>,
	pub offences: parking_lot::Mutex<offences::Offences<B>>,
	pub verdicts: execution::Verdicts<B>,
	failures: parking_lot::Mutex<Failures>,
	/// It changes only under the lock of `forks`.
	epoch: parking_lot::Mutex<Arc<Term<B::Hash>>>,
	forks: Mutex<Forks<B>>,
	orphans: parking_lot::Mutex<orphans::Orphans<B::Hash>>,
	/// The blocks that were fetched last, and why.
	wanted: parking_lot::Mutex<LruMap<B::Hash, Wish>>,
	events: mpsc::Sender<Event<B>>,
	/// Whether a voter task takes the events. Commands such as `import-blocks` run none.
	followed: watch::Sender<bool>,
}

struct Forks<B: BlockT> {
	tree: BlockTree<B::Header>,
	anchor: BlockRef<B>,
	/// The highest block that was given a justification since the start.
	justified: Height,
	/// When the import of each unfinalized block began, if it was new then.
	imported_at: BTreeMap<BlockRef<B>, Instant>,
}

impl<B: BlockT> Forks<B> {
	fn load(archive: &Archive<B>, authoring: &dyn Authoring<B>) -> Result<Self, Error> {
		let tree = load_tree(archive, authoring)?;
		Ok(Self { anchor: tree.root(), tree, justified: 0, imported_at: BTreeMap::new() })
	}
}

impl<B: BlockT> Chain<B> {
	pub fn open(
		database: Arc<dyn Database<B>>,
		authoring: Arc<dyn Authoring<B>>,
		records: Vec<Recovery<B::Hash>>,
		predecessor: Option<Predecessor<B>>,
	) -> Result<(Arc<Self>, Events<B>), Error> {
		let info = database.info();
		let ((events, in_order), (nudger, nudges)) =
			(mpsc::channel(EVENT_BACKLOG), mpsc::channel(1));
		let recoveries = Recoveries::new(info.genesis_hash, records)?.into();
		let archive =
			Archive { database: database.clone(), genesis: info.genesis_hash, recoveries };
		let forks = Forks::load(&archive, &*authoring)?;
		let block = forks.tree.root();
		let switch = archive.switch_block()?.filter(|it| it.number <= block.number);
		let is_asleep = switch.is_none() && sleep::is_yet_to_begin(&archive, block)?;
		let epoch = match (is_asleep, &predecessor) {
			(false, _) => epoch::read_term(&archive, info.finalized_hash)?,
			(true, Some(_)) => sleep::vacant_term(info.genesis_hash),
			(true, None) => return Err(Error::NoPredecessor),
		};
		// A hand-over block belongs to the epoch before.
		let finalized_in = epoch.voters.epoch.saturating_sub((block == epoch.origin).into());
		let finality = Finality { block, epoch: finalized_in, view: 0 };
		let chain = Self {
			handle: Handle::new(finality, archive.clone(), is_asleep),
			predecessor,
			succession: watch::Sender::new(Succession { finalized: switch, pinned: None }),
			neighbours: OnceLock::new(),
			early_warp_target: None.into(),
			archive,
			metrics: Metrics::new()?,
			queue: OnceLock::new(),
			warp_asker: OnceLock::new(),
			history: watch::Sender::new(History::default()),
			proved_ahead: Default::default(),
			seals: OnceLock::new(),
			seal_guard: sealing::SealGuard::new(),
			warping: info.finalized_state.is_none().into(),
			warp_target: None.into(),
			stable: None.into(),
			attestation: None.into(),
			offences: offences::Offences::new().into(),
			verdicts: execution::Verdicts::load(&*database)?,
			failures: Default::default(),
			has_recovered: false.into(),
			nudges: nudger,
			timing: early::Timing::new(),
			tells_all: false.into(),
			epoch: Arc::new(epoch).into(),
			forks: Mutex::new(forks),
			orphans: Default::default(),
			wanted: LruMap::new(ByLength::new(WANTED_BLOCKS)).into(),
			followed: watch::Sender::new(false),
			database,
			authoring,
			events,
		};
		let mut forks = chain.forks.try_lock().expect("nobody else has the chain; qed");
		if is_asleep {
			chain.stays_asleep(&mut forks)?;
		} else {
			chain.check_records(&mut forks)?;
		}
		drop(forks);
		Ok((Arc::new(chain), Events { in_order, nudges }))
	}

	pub fn epoch(&self) -> Arc<Term<B::Hash>> {
		self.epoch.lock().clone()
	}

	/// The epoch and the blocks so far. Each later import becomes an event.
	///
	/// Authors may start at once, so it takes the epoch's lock to anchor them until the engine has.
	pub async fn follow(
		&self,
		lock_of: impl Fn(pbft_primitives::Epoch) -> Option<BlockRef<B>>,
	) -> (Arc<Term<B::Hash>>, BlockTree<B::Header>) {
		let mut forks = self.forks.lock().await;
		let epoch = self.epoch();
		forks.anchor = lock_of(epoch.voters.epoch).unwrap_or(forks.anchor);
		self.has_recovered.store(false, Ordering::Relaxed);
		self.followed.send_replace(true);
		(epoch, forks.tree.clone())
	}

	pub async fn best_header(&self) -> B::Header {
		if self.is_asleep() {
			if let Ok(Some(header)) = self.database.header(self.database.info().best_hash) {
				return header;
			}
		}
		// The sender is a field of `self`, so the wait cannot fail.
		let _ = self.followed.subscribe().wait_for(|followed| *followed).await;
		let Forks { tree, anchor, .. } = &*self.forks.lock().await;
		B::Header::clone(tree.header(tree.best(*anchor)).expect("the best block is held; qed"))
	}

	pub fn is_recent(&self, slot: u64) -> bool {
		is_recent(slot, self.clock())
	}

	/// Its slots alone.
	pub fn clock(&self) -> Moment {
		let slot_ms = self.authoring.slot_duration().map(|it| it.as_millis() as u64);
		Moment { slot: self.authoring.current_slot(), slot_ms, ..Default::default() }
	}

	/// `since` is when its import began.
	fn note_old_import(&self, slot: u64, since: Instant) {
		let now = Moment { ms: self.timing.now(), ..self.clock() };
		self.timing.catch_up.lock().note(slot, since.elapsed().as_millis().saturated_into(), now);
	}

	pub fn is_importing_old_blocks(&self) -> bool {
		self.timing.catch_up.lock().has_begun(self.timing.now())
	}

	pub fn is_catching_up(&self) -> bool {
		self.timing.catch_up.lock().is_under_way(self.timing.now())
	}

	pub fn want(&self, blocks: impl Iterator<Item = B::Hash>, wish: Wish) {
		let mut wanted = self.wanted.lock();
		for hash in blocks {
			if let Some(all) = wanted.get_or_insert(hash, || wish.need.into()) {
				all.need = all.need.max(wish.need);
				all.backers.extend(&wish.backers);
			}
		}
	}

	/// F1. Returns the best block, if it changed.
	pub async fn set_anchor(&self, anchor: BlockRef<B>) -> Result<Option<BlockRef<B>>, Error> {
		let mut forks = self.forks.lock().await;
		forks.anchor = anchor;
		Ok(self.select_head(&forks)?)
	}

	fn select_head(&self, forks: &Forks<B>) -> Result<Option<BlockRef<B>>, DatabaseError> {
		let (best, info) = (forks.tree.best(forks.anchor), self.database.info());
		let head =
			BlockRef::<B> { number: info.best_number.saturated_into(), hash: info.best_hash };
		// Before a switch the head may have run past the limit of F3, and the database cannot go that far back.
		if forks.tree.contains(head) && forks.tree.extends(head, best) || head == best {
			return Ok(None);
		}
		self.database.set_head(best.hash)?;
		Ok(Some(best))
	}
}

fn load_tree<B: BlockT>(
	Archive { database, recoveries, .. }: &Archive<B>,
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
	for (_, header) in
		headers.into_iter().filter(|(block, header)| recoveries.admit(header, *block))
	{
		let slot = authoring.slot(&header);
		tree.insert(Arc::new(header), slot);
	}
	Ok(tree)
}
