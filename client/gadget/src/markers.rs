//! The files that say of a key that it has voted on this chain (D7, D9).
//!
//! Each lies beside its key, so that it outlives the journal and goes wherever the keystore is copied. If the
//! keystore takes no writes, it lies in the chain's folder. The journal's folder has a link to it, by which a
//! purge of a development chain finds it.

use crate::{Config, LOG_TARGET};
use codec::{DecodeAll, Encode};
use log::{info, warn};
use pbft_core::host::Marker;
use pbft_primitives::{VoterId, KEY_TYPE};
use sp_core::{bytes::from_hex, crypto::ByteArray, hexdisplay::HexDisplay};
use std::{
	collections::BTreeMap,
	fs::{self, File},
	io::{self, Write},
	os::unix::fs::symlink,
	path::{self, Path, PathBuf},
	sync::Once,
};

/// The keystore passes over names that are not hexadecimal.
const PREFIX: &str = "pbft-voted-";
const MAGIC: [u8; 8] = *b"CLINCHVM";
const VERSION: u32 = 1;
/// A file that cannot be read still shows that its key has voted.
const UNREADABLE: Marker = Marker { epoch: 0, is_flag_spent: true };

pub(crate) struct MarkerFiles {
	/// What the names of this chain's markers begin with. The key follows.
	prefix: String,
	keystore: Option<PathBuf>,
	fallback: PathBuf,
	journal: PathBuf,
	told_of_fallback: Once,
}

impl MarkerFiles {
	pub fn new(config: &Config, genesis: &[u8]) -> Self {
		Self {
			prefix: format!("{PREFIX}{}-", HexDisplay::from(&genesis)),
			keystore: config.keystore.clone(),
			fallback: config.data.clone(),
			journal: config.journal.clone(),
			told_of_fallback: Once::new(),
		}
	}

	/// A marker in the chain's folder is later than one in the keystore, since a write there removes it.
	pub fn read(&self) -> BTreeMap<VoterId, Marker> {
		let folders = self.keystore.iter().chain([&self.fallback]);
		let files = folders.filter_map(|folder| fs::read_dir(folder).ok()).flatten().flatten();
		let markers = files.filter_map(|file| {
			let key = from_hex(file.file_name().to_str()?.strip_prefix(&self.prefix)?).ok()?;
			let key = VoterId::from_slice(&key).ok()?;
			let bytes = fs::read(file.path()).unwrap_or_default();
			match DecodeAll::decode_all(&mut &bytes[..]) {
				Ok((MAGIC, VERSION, marker)) => Some((key, marker)),
				_ => Some((key, UNREADABLE)),
			}
		});
		markers.collect()
	}

	/// A key that is only in memory, as that of `--alice`, gets no marker. A failure stops no vote.
	pub fn write(&self, key: &VoterId, marker: Marker) {
		let key = HexDisplay::from(&key.as_slice()).to_string();
		let key_file = format!("{}{key}", HexDisplay::from(&KEY_TYPE.0));
		let Some(keystore) = self.keystore.as_ref().filter(|it| it.join(&key_file).exists()) else {
			return;
		};
		let (name, bytes) = (format!("{}{key}", self.prefix), (MAGIC, VERSION, marker).encode());
		let Err(error) = self.put(keystore, &name, &bytes) else {
			if *keystore != self.fallback {
				let _ = fs::remove_file(self.fallback.join(name));
			}
			return;
		};
		match self.put(&self.fallback, &name, &bytes) {
			Ok(()) => self.told_of_fallback.call_once(|| {
				info!(
					target: LOG_TARGET,
					"Cannot write to the keystore ({error}), so the marker that says that its key has \
					 voted is kept in {}",
					self.fallback.display(),
				)
			}),
			Err(error) => warn!(
				target: LOG_TARGET,
				"Cannot write the marker that says that this node's key has voted: {error}"
			),
		}
	}

	fn put(&self, folder: &Path, name: &str, bytes: &[u8]) -> io::Result<()> {
		let (path, draft) = (folder.join(name), folder.join(format!("{name}.draft")));
		let mut file = File::create(&draft)?;
		file.write_all(bytes)?;
		file.sync_all()?;
		fs::rename(draft, &path)?;
		File::open(folder)?.sync_all()?;
		// Only a purge needs the link.
		let link = self.journal.join(name);
		if folder != self.journal {
			let _ = fs::remove_file(&link);
			let _ = symlink(path::absolute(path)?, link);
		}
		Ok(())
	}

	/// Deletes the markers that this journal's node has written, and its links to them.
	pub fn purge(journal: &Path) -> io::Result<()> {
		for entry in fs::read_dir(journal)? {
			let (link, name) = entry.map(|it| (it.path(), it.file_name()))?;
			if name.to_string_lossy().starts_with(PREFIX) {
				let marker =
					fs::read_link(&link).ok().filter(|it| it.ends_with(&name) && it.exists());
				marker.into_iter().chain([link]).try_for_each(fs::remove_file)?;
			}
		}
		Ok(())
	}
}

#[cfg(test)]
mod tests {
	use super::*;

	const VOTED: Marker = Marker { epoch: 3, is_flag_spent: false };

	/// A node's folders, with one key in its keystore.
	fn install(folder: &Path) -> (Config, VoterId) {
		let (mut config, keystore) = (Config::new(folder, None), folder.join("keystore"));
		[&keystore, &config.journal].into_iter().for_each(|it| fs::create_dir(it).unwrap());
		fs::write(keystore.join(format!("70626674{}", "07".repeat(32))), "").unwrap();
		config.keystore = Some(keystore);
		(config, VoterId::from_slice(&[7; 32]).unwrap())
	}

	#[test]
	fn a_marker_outlives_the_journal_and_is_of_one_chain_and_of_a_key_on_disk() {
		let folder = tempfile::tempdir().unwrap();
		let (config, key) = install(folder.path());
		let files = MarkerFiles::new(&config, &[1; 32]);
		files.write(&key, VOTED);
		files.write(&VoterId::from_slice(&[8; 32]).unwrap(), VOTED);
		fs::remove_dir_all(&config.journal).unwrap();
		assert_eq!(files.read(), [(key, VOTED)].into());
		assert!(MarkerFiles::new(&config, &[2; 32]).read().is_empty());
	}

	#[test]
	fn a_keystore_that_takes_no_writes_has_its_marker_in_the_chains_folder() {
		let folder = tempfile::tempdir().unwrap();
		let (config, key) = install(folder.path());
		let files = MarkerFiles::new(&config, &[1; 32]);
		files.write(&key, VOTED);
		// Permissions would not stop root.
		let obstacle = format!("keystore/{}{}.draft", files.prefix, "07".repeat(32));
		fs::create_dir(folder.path().join(&obstacle)).unwrap();
		files.write(&key, Marker { epoch: 4, ..VOTED });
		assert_eq!(files.read()[&key].epoch, 4);

		fs::remove_dir(folder.path().join(&obstacle)).unwrap();
		files.write(&key, Marker { epoch: 5, ..VOTED });
		assert_eq!(files.read()[&key].epoch, 5);
	}

	#[test]
	fn a_damaged_marker_still_counts_and_a_purge_removes_it_but_not_the_key() {
		let folder = tempfile::tempdir().unwrap();
		let (config, key) = install(folder.path());
		let files = MarkerFiles::new(&config, &[1; 32]);
		files.write(&key, VOTED);
		fs::write(config.journal.join(format!("{}{}", files.prefix, "07".repeat(32))), "?")
			.unwrap();
		assert_eq!(files.read(), [(key, UNREADABLE)].into());

		config.purge_markers().unwrap();
		assert!(files.read().is_empty());
		assert_eq!(fs::read_dir(config.keystore.unwrap()).unwrap().count(), 1);
	}
}
