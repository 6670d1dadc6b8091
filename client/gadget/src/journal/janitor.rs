//! Deleting the segments whose blocks the database has for good (D2).

use super::{list_segments, ClosedSegments, Journal};
use pbft_primitives::Height;
use sp_runtime::traits::Block as BlockT;
use std::{
	fs::{self, File},
	io,
	path::{Path, PathBuf},
	time::{Duration, Instant},
};

/// How long a segment outlives the finality of its blocks.
///
/// The database hands commits to the operating system on a thread of its own, and does not say
/// when. This is far longer than that takes; syncing its files then makes them durable.
pub(super) const RETENTION: Duration = Duration::from_secs(5 * 60);

pub(crate) struct Janitor {
	folder: PathBuf,
	database: Option<PathBuf>,
	closed: ClosedSegments,
}

impl Janitor {
	/// `database` is the folder of the chain database, if it has one.
	pub fn new<B: BlockT>(journal: &Journal<B>, database: Option<PathBuf>) -> Self {
		Self { folder: journal.folder.clone(), database, closed: journal.closed.clone() }
	}

	/// Takes the database's finalized height, and returns the size of what remains.
	pub fn sweep(&self, finalized: Height, now: Instant) -> io::Result<u64> {
		let mut expired = Vec::new();
		for segment in self.closed.lock().iter_mut().filter(|it| it.highest_block <= finalized) {
			if now - *segment.final_since.get_or_insert(now) >= RETENTION {
				expired.push(segment.path.clone());
			}
		}
		if let Some(database) = self.database.as_ref().filter(|_| !expired.is_empty()) {
			sync_folder(database)?;
		}
		for path in expired {
			unless_gone(fs::remove_file(&path))?;
			self.closed.lock().retain(|segment| segment.path != path);
		}
		list_segments(&self.folder)?.values().map(|path| Ok(fs::metadata(path)?.len())).sum()
	}
}

fn sync_folder(folder: &Path) -> io::Result<()> {
	for entry in fs::read_dir(folder)? {
		let entry = entry?;
		// Closing any handle to RocksDB's lock file would release the lock.
		if !entry.file_name().eq_ignore_ascii_case("lock") {
			unless_gone(File::open(entry.path()).and_then(|file| file.sync_all()))?;
		}
	}
	File::open(folder)?.sync_all()
}

fn unless_gone(result: io::Result<()>) -> io::Result<()> {
	result
		.or_else(|error| if error.kind() == io::ErrorKind::NotFound { Ok(()) } else { Err(error) })
}
