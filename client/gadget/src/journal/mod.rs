//! The vote journal (D1, D2): files of its own, because the chain database does not sync.
//!
//! It is a folder of numbered segments. Each begins with a snapshot of the voter's state, so only
//! the newest is needed for that. The older ones hold blocks until the database has them for good.

mod janitor;
mod pin;
mod seals;
mod segment;
#[cfg(test)]
mod tests;

pub(crate) use janitor::Janitor;
pub(crate) use pin::Pin;
pub(crate) use seals::Seals;

use crate::{chain::Chain, BlockRef, Error, LOG_TARGET};
use log::{error, info};
use pbft_core::{
	host::{Memory, Vows},
	Record,
};
use pbft_primitives::{Epoch, Height};
use segment::{End, Entry, Marker};
use sp_runtime::traits::Block as BlockT;
use std::{
	collections::BTreeMap,
	fs::{self, File, TryLockError},
	io::{self, Write},
	path::{Path, PathBuf},
	sync::Arc,
	time::{Duration, Instant},
};

const SEGMENT_BYTES: u64 = 16 * 1024 * 1024;
const SEGMENT_AGE: Duration = Duration::from_secs(30);
const EXTENSION: &str = "journal";

/// A segment that is no longer written to.
struct Closed {
	path: PathBuf,
	highest_block: Height,
	/// Since when the database has finalized `highest_block`.
	final_since: Option<Instant>,
}

type ClosedSegments = Arc<parking_lot::Mutex<Vec<Closed>>>;

struct Open {
	file: File,
	path: PathBuf,
	marker: Marker,
	length: u64,
	/// How much of that is synced.
	synced: u64,
	highest_block: Height,
	since: Instant,
}

pub(crate) struct Journal<B: BlockT> {
	folder: PathBuf,
	/// Keeps other processes out for as long as it is open.
	_lock: File,
	genesis: B::Hash,
	/// What has been written. An epoch is entered in it before its first records are written.
	pub memory: Memory<B::Header>,
	next_number: u64,
	open: Option<Open>,
	closed: ClosedSegments,
	/// Those that were there at the start. They hold the only state until a new one is on disk.
	inherited: Vec<Closed>,
	/// These are set aside once a new segment has recorded what their loss means.
	damaged: Vec<PathBuf>,
}

impl<B: BlockT> Journal<B> {
	/// Reads the journal, and returns with it the blocks above `finalized`, parents first.
	pub fn open(
		folder: &Path,
		genesis: B::Hash,
		finalized: Height,
	) -> Result<(Self, Vec<B>), Error> {
		let failed = |source| Error::JournalIo { path: folder.into(), source };
		fs::create_dir_all(folder).map_err(failed)?;
		let lock = File::open(folder).map_err(failed)?;
		lock.try_lock().map_err(|error| match error {
			TryLockError::WouldBlock => Error::JournalInUse(folder.into()),
			TryLockError::Error(source) => failed(source),
		})?;
		let segments = list_segments(folder).map_err(failed)?;
		let mut journal = Self {
			folder: folder.into(),
			_lock: lock,
			genesis,
			// Every node keeps a journal, so a database with finalized blocks had one.
			memory: Memory { is_lost: finalized > 0, ..Default::default() },
			next_number: segments.keys().last().map_or(0, |last| last.saturating_add(1)),
			open: None,
			closed: Default::default(),
			inherited: Vec::new(),
			damaged: Vec::new(),
		};
		let mut blocks = BTreeMap::new();
		for path in segments.values() {
			let intact = journal.replay(path, |block| {
				let at = BlockRef::<B>::of(block.header());
				if at.number > finalized {
					blocks.insert(at, block);
				}
			})?;
			journal.memory.is_lost = !intact;
		}
		let Memory { states, is_lost, .. } = &mut journal.memory;
		states.values_mut().for_each(|state| state.pledge.forgetful |= *is_lost);
		Ok((journal, blocks.into_values().collect()))
	}

	/// The same for this chain's node, bound to its recovery records from the first write on.
	pub fn open_beside(folder: &Path, chain: &Chain<B>) -> Result<(Self, Vec<B>), Error> {
		let finalized = chain.handle.finality().block.number;
		let (mut journal, blocks) = Self::open(folder, chain.archive.genesis, finalized)?;
		let succession = *chain.succession.borrow();
		let has_switched = succession.finalized.is_some();
		let is_new = finalized == 0
			|| chain.is_asleep()
			|| has_switched && !succession.needs_journal(finalized);
		journal.memory.is_lost &= !is_new || journal.next_number > 0;
		journal.memory.adopt(&chain.archive.recoveries, is_new)?;
		Ok((journal, blocks))
	}

	/// R1: returns only once the vow is on disk.
	pub fn abstain(&mut self, epoch: Epoch) -> Result<(), Error> {
		self.memory.vows.abstain(epoch);
		self.start_anew()
	}

	/// G4: makes the first file, so that no crash around the switch leaves the journal looking lost.
	pub fn found(&mut self) -> Result<(), Error> {
		if self.next_number == 0 {
			self.start_anew()?;
		}
		Ok(())
	}

	fn start_anew(&mut self) -> Result<(), Error> {
		let previous = self.open.take();
		let started = self.start_segment(previous);
		self.open =
			Some(started.map_err(|source| Error::JournalIo { path: self.folder.clone(), source })?);
		Ok(())
	}

	/// Deletes the journal's own files, and the folder if that leaves it empty.
	pub fn purge(folder: &Path, genesis: B::Hash) -> Result<(), Error> {
		let _journal = Self::open(folder, genesis, Height::MAX)?;
		let purge = || {
			for entry in fs::read_dir(folder)? {
				let path = entry?.path();
				let is_named = |name: &str| path.file_stem().is_some_and(|it| it == name);
				let is_numbered =
					path.file_stem().and_then(|it| it.to_str()?.parse::<u64>().ok()).is_some();
				let is_segment =
					path.extension().is_some_and(|it| it == EXTENSION || it == "corrupt");
				let is_other = [seals::FILE, pin::FILE].into_iter().any(is_named);
				if is_numbered && is_segment || is_other || path.ends_with("draft") {
					fs::remove_file(path)?;
				}
			}
			Ok(())
		};
		purge().map_err(|source| Error::JournalIo { path: folder.into(), source })?;
		let _ = fs::remove_dir(folder);
		Ok(())
	}

	/// Returns whether the segment has all that was ever synced to it.
	fn replay(&mut self, path: &Path, mut on_block: impl FnMut(B)) -> Result<bool, Error> {
		let failed = |source| Error::JournalIo { path: path.into(), source };
		let (entries, end) = segment::read::<B>(&fs::read(path).map_err(failed)?);
		let mut highest_block = 0;
		for entry in entries {
			match entry {
				Entry::Chain(genesis) if genesis == self.genesis.as_ref() => {}
				Entry::Chain(genesis) => {
					return Err(Error::JournalOfOtherChain {
						path: path.into(),
						found: sp_core::bytes::to_hex(&genesis, false),
						expected: sp_core::bytes::to_hex(self.genesis.as_ref(), false),
					})
				}
				Entry::Block(block) => {
					highest_block = BlockRef::<B>::of(block.header()).number.max(highest_block);
					on_block(block);
				}
				Entry::Records(epoch, records) => self.memory.apply(epoch, records),
				Entry::Vows(vows) => self.memory.vows = vows,
			}
		}
		match end {
			End::Clean => {}
			End::Torn(offset) => {
				info!(target: LOG_TARGET, "Dropping an unfinished write from {}", path.display());
				let file = File::options().write(true).open(path).map_err(failed)?;
				file.set_len(offset as u64).and_then(|()| file.sync_all()).map_err(failed)?;
			}
			End::Corrupt(offset) => {
				error!(
					target: LOG_TARGET,
					"The vote journal {} is corrupt at byte {offset}. It is kept as a .corrupt file",
					path.display(),
				);
				self.damaged.push(path.into());
				return Ok(false);
			}
			End::UnknownVersion(version) => {
				return Err(Error::JournalVersion { path: path.into(), version })
			}
		}
		self.inherited.push(Closed { path: path.into(), highest_block, final_since: None });
		Ok(true)
	}

	pub fn folder(&self) -> &Path {
		&self.folder
	}

	/// With `syncs`, it returns only once this and all before it is on disk. After an error the journal must
	/// not be used again: what a failed sync left behind is unknown.
	pub fn write(
		&mut self,
		epoch: Epoch,
		blocks: impl Iterator<Item = B>,
		records: Vec<Record<B::Header>>,
		syncs: bool,
	) -> io::Result<()> {
		let mut open = match self.open.take() {
			Some(open) if open.length < SEGMENT_BYTES && open.since.elapsed() < SEGMENT_AGE => open,
			previous => self.start_segment(previous)?,
		};
		let batch_offset = open.synced;
		let blocks = blocks.inspect(|block| {
			open.highest_block = BlockRef::<B>::of(block.header()).number.max(open.highest_block);
		});
		for entry in blocks.map(Entry::Block).chain([Entry::Records(epoch, records.clone())]) {
			let frame = segment::frame(&open.marker, &entry, batch_offset);
			open.file.write_all(&frame)?;
			open.length += frame.len() as u64;
		}
		if syncs {
			open.file.sync_data()?;
			open.synced = open.length;
		}
		self.memory.apply(epoch, records);
		self.open = Some(open);
		Ok(())
	}

	fn start_segment(&mut self, previous: Option<Open>) -> io::Result<Open> {
		// A file with no snapshot at all counts as corrupt.
		let is_needed = |it: &_| *it != Vows::default() || self.memory.states.is_empty();
		let vows = Some(self.memory.vows.clone()).filter(is_needed);
		let marker: Marker = rand::random();
		let frame = |entry| segment::frame::<B>(&marker, &entry, 0);
		let mut bytes = segment::preamble(&marker);
		bytes.extend(frame(Entry::Chain(self.genesis.as_ref().into())));
		bytes.extend(vows.into_iter().flat_map(|it| frame(Entry::Vows(it))));
		// The latest comes first, where damage to it can never pass for a torn write.
		for (&epoch, state) in self.memory.states.iter().rev() {
			bytes.extend(frame(Entry::Records(epoch, state.records())));
		}

		let path = self.folder.join(format!("{:012}.{EXTENSION}", self.next_number));
		let file = create_whole(&self.folder, &path, &bytes)?;
		self.next_number = self.next_number.saturating_add(1);

		for path in self.damaged.drain(..) {
			fs::rename(&path, path.with_extension("corrupt"))?;
		}
		self.closed.lock().append(&mut self.inherited);
		if let Some(Open { path, highest_block, .. }) = previous {
			self.closed.lock().push(Closed { path, highest_block, final_since: None });
		}
		let length = bytes.len() as u64;
		let since = Instant::now();
		Ok(Open { file, path, marker, length, synced: length, highest_block: 0, since })
	}
}

/// After a crash, the file has all of the bytes or does not exist.
fn create_whole(folder: &Path, path: &Path, bytes: &[u8]) -> io::Result<File> {
	let draft = folder.join("draft");
	let mut file = File::create(&draft)?;
	file.write_all(bytes)?;
	file.sync_all()?;
	fs::rename(draft, path)?;
	// The folder itself may be new, so its own name needs a sync as well.
	for folder in folder.ancestors().take(2).filter(|it| !it.as_os_str().is_empty()) {
		File::open(folder)?.sync_all()?;
	}
	Ok(file)
}

fn list_segments(folder: &Path) -> io::Result<BTreeMap<u64, PathBuf>> {
	let mut segments = BTreeMap::new();
	for entry in fs::read_dir(folder)? {
		let path = entry?.path();
		let number = path.file_stem().and_then(|stem| stem.to_str()?.parse().ok());
		if let Some(number) = number.filter(|_| path.extension() == Some(EXTENSION.as_ref())) {
			segments.insert(number, path);
		}
	}
	Ok(segments)
}
