//! The slots that this node has sealed a block for (D4).
//!
//! Aura remembers only its latest slot, and only until it stops. A clock that is set back would
//! have it seal a slot again. The record holds ranges and not just the highest slot, so that a clock
//! that was once a year ahead does not stop the node for a year.

use crate::LOG_TARGET;
use codec::{Decode, Encode};
use std::{
	fs::{self, File},
	io,
	os::unix::fs::FileExt,
	path::{Path, PathBuf},
};

pub(super) const FILE: &str = "sealed-slots";
const MAGIC: [u8; 8] = *b"CLINCHSL";
const VERSION: u32 = 1;
/// The file has two copies, each in a disk block of its own. Writes take turns, so a torn one spoils
/// only the record of a block that never left the node. And a full disk still has room for them.
const COPY_BYTES: usize = 4_096;
const MAX_RANGES: usize = 128;

#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Encode, Decode)]
struct Sealed {
	writes: u64,
	/// First and last slots, in rising order.
	ranges: Vec<(u64, u64)>,
}

impl Sealed {
	fn to_bytes(&self) -> Vec<u8> {
		let payload = self.encode();
		let mut bytes = (MAGIC, VERSION, crc32fast::hash(&payload), payload).encode();
		bytes.resize(COPY_BYTES, 0);
		bytes
	}

	/// `Err` has the version of a format that this release does not know.
	fn from_bytes(mut bytes: &[u8]) -> Option<Result<Self, u32>> {
		match Decode::decode(&mut bytes).ok()? {
			(MAGIC, VERSION) => {}
			(MAGIC, version) => return Some(Err(version)),
			_ => return None,
		}
		let (checksum, payload) = <(u32, Vec<u8>)>::decode(&mut bytes).ok()?;
		Self::decode(&mut &payload[..])
			.ok()
			.filter(|_| crc32fast::hash(&payload) == checksum)
			.map(Ok)
	}

	/// When there are too many ranges, the two closest become one. So no slot is ever forgotten.
	fn insert(&mut self, slot: u64) -> bool {
		let place = self.ranges.partition_point(|&(_, last)| last < slot);
		if self.ranges.get(place).is_some_and(|&(first, _)| first <= slot) {
			return false;
		}
		self.ranges.insert(place, (slot, slot));
		let gaps = self.ranges.windows(2).map(|pair| pair[1].0 - pair[0].1).zip(0..);
		if let Some((_, at)) = gaps.min().filter(|it| it.0 == 1 || self.ranges.len() > MAX_RANGES) {
			self.ranges[at].1 = self.ranges.remove(at + 1).1;
		}
		true
	}
}

pub(crate) struct Seals {
	path: PathBuf,
	sealed: Sealed,
	file: Option<File>,
}

impl Seals {
	/// `folder` is that of an open journal. A record that is lost to damage is taken to have held every
	/// slot up to `now`.
	pub fn open(folder: &Path, now: u64) -> Result<Self, crate::Error> {
		let path = folder.join(FILE);
		let bytes = match fs::read(&path) {
			Err(error) if error.kind() == io::ErrorKind::NotFound => {
				return Ok(Self { path, sealed: Sealed::default(), file: None })
			}
			read => {
				read.map_err(|source| crate::Error::JournalIo { path: path.clone(), source })?
			}
		};
		let copies = bytes.chunks(COPY_BYTES).take(2).filter_map(Sealed::from_bytes);
		let copies = copies.collect::<Result<Vec<_>, _>>();
		let copies = copies
			.map_err(|version| crate::Error::JournalVersion { path: path.clone(), version })?;
		let sealed = copies.into_iter().max().unwrap_or_else(|| {
			log::warn!(target: LOG_TARGET, "{} is corrupt. Check the disk and the clock", path.display());
			Sealed { writes: 0, ranges: vec![(0, now)] }
		});
		Ok(Self { path, sealed, file: None })
	}

	/// Takes the room that the record needs, while the disk has some.
	pub fn prepare(&mut self) -> io::Result<&File> {
		let file = match self.file.take() {
			Some(file) => file,
			None => {
				// The file gets its name only once it is whole.
				let draft = self.path.with_extension("draft");
				let file = File::create(&draft)?;
				file.write_all_at(&self.sealed.to_bytes().repeat(2), 0)?;
				file.sync_all()?;
				fs::rename(&draft, &self.path)?;
				File::open(self.path.parent().unwrap_or(Path::new(".")))?.sync_all()?;
				file
			}
		};
		Ok(self.file.insert(file))
	}

	pub fn contains(&self, slot: u64) -> bool {
		self.sealed.ranges.iter().any(|&(first, last)| (first..=last).contains(&slot))
	}

	/// Returns whether the slot was free. If so, the disk now knows that it is not.
	pub fn claim(&mut self, slot: u64) -> io::Result<bool> {
		let mut next =
			Sealed { writes: self.sealed.writes + 1, ranges: self.sealed.ranges.clone() };
		if !next.insert(slot) {
			return Ok(false);
		}
		let file = self.prepare()?;
		file.write_all_at(&next.to_bytes(), next.writes % 2 * COPY_BYTES as u64)?;
		file.sync_data()?;
		self.sealed = next;
		Ok(true)
	}
}

#[cfg(test)]
mod tests {
	use super::*;

	fn claims(folder: &Path, slots: impl IntoIterator<Item = u64>) -> Vec<bool> {
		let mut seals = Seals::open(folder, 50).unwrap();
		slots.into_iter().map(|slot| seals.claim(slot).unwrap()).collect()
	}

	#[test]
	fn a_slot_is_sealed_once_across_restarts_and_a_far_one_blocks_no_other() {
		let folder = tempfile::tempdir().unwrap();
		assert_eq!(claims(folder.path(), [100, 101, 100, 1 << 40]), [true, true, false, true]);
		assert_eq!(claims(folder.path(), [101, 1 << 40, 99, 102]), [false, false, true, true]);
	}

	#[test]
	fn the_record_stays_small_and_forgets_nothing() {
		let mut sealed = Sealed::default();
		let turns = |from: u64| {
			(0..1_000).flat_map(move |round| (0..12).map(move |at| from + round * 48 + at))
		};
		assert!(turns(0).chain(turns(1 << 40)).all(|slot| sealed.insert(slot)));
		assert!(sealed.encoded_size() < COPY_BYTES - 32);
		assert!(!turns(0).chain(turns(1 << 40)).any(|slot| sealed.insert(slot)));
		assert!(turns(48_000).all(|slot| sealed.insert(slot)), "the clock is right again");
	}

	#[test]
	fn a_torn_write_loses_only_itself_and_a_ruined_file_gives_up_the_past() {
		let folder = tempfile::tempdir().unwrap();
		let spoil = |at: usize, byte: u8| {
			let file = File::options().write(true).open(folder.path().join(FILE)).unwrap();
			file.write_all_at(&[byte], at as u64).unwrap();
		};
		assert_eq!(claims(folder.path(), [10, 20]), [true, true]);
		spoil(20, 0xff);
		assert_eq!(claims(folder.path(), [10, 20]), [false, true]);
		[20, COPY_BYTES + 20].into_iter().for_each(|at| spoil(at, 0xff));
		assert_eq!(claims(folder.path(), [30, 50, 51]), [false, false, true]);
		spoil(MAGIC.len(), 2);
		let refusal = Seals::open(folder.path(), 0).err();
		assert!(matches!(refusal, Some(crate::Error::JournalVersion { version: 2, .. })));
	}
}
