//! The devnet's files.

use super::{Node, Size};
use crate::spec;
use anyhow::{anyhow, bail, ensure, Context, Result};
use sc_keystore::LocalKeystore;
use serde::{Deserialize, Serialize};
use serde_json::json;
use sp_keystore::Keystore;
use std::{
	fs::{self, File, TryLockError},
	io::{ErrorKind, Write},
	path::{Path, PathBuf},
};
use tempfile::{NamedTempFile, TempDir};

const SETTINGS: &str = "devnet-settings.json";
const MANIFEST: &str = "devnet.json";
const SETTINGS_VERSION: u32 = 1;

/// What a folder's chain was made with.
#[derive(Serialize, Deserialize)]
struct Settings {
	version: u32,
	#[serde(flatten)]
	size: Size,
	#[serde(rename = "slotMs", default = "default_slot_ms")]
	slot_ms: u64,
}

fn default_slot_ms() -> u64 {
	clinch_runtime::SLOT_MS
}

pub struct Folder {
	path: PathBuf,
	size: Size,
	slot_ms: u64,
	/// Keeps a second devnet out.
	_lock: File,
	temporary: Option<TempDir>,
}

impl Folder {
	/// Changes nothing in a folder that it refuses.
	pub fn open(path: Option<&Path>, size: Size, slot_ms: u64) -> Result<Self> {
		let (path, temporary) = match path {
			Some(path) => (std::path::absolute(path)?, None),
			None => {
				let folder = TempDir::with_prefix("clinch-devnet-")
					.context("cannot make a temporary folder; name one with --base-path")?;
				(std::path::absolute(folder.path())?, Some(folder))
			}
		};
		let shown = path.display();
		fs::create_dir_all(&path)
			.and_then(|()| tempfile::tempfile_in(&path))
			.with_context(|| format!("cannot write to the folder {shown}"))?;
		let lock = File::open(&path).with_context(|| format!("cannot read the folder {shown}"))?;
		lock.try_lock().map_err(|error| match error {
			TryLockError::WouldBlock => anyhow!("another devnet is running in {shown}"),
			TryLockError::Error(error) => anyhow!("cannot lock the folder {shown}: {error}"),
		})?;
		let folder = Self { path, size, slot_ms, _lock: lock, temporary };
		folder.check_settings()?;
		Ok(folder)
	}

	fn check_settings(&self) -> Result<()> {
		let (file, shown) = (self.path.join(SETTINGS), self.path.display());
		let bytes = match fs::read(&file) {
			Err(error) if error.kind() == ErrorKind::NotFound => {
				ensure!(
					!self.chain_spec().exists(),
					"{shown} holds a chain-spec.json that no devnet made; use another --base-path"
				);
				return Ok(());
			}
			read => read.with_context(|| format!("cannot read {}", file.display()))?,
		};
		let made: Settings = serde_json::from_slice(&bytes)
			.with_context(|| format!("{} is damaged", file.display()))?;
		if made.version != SETTINGS_VERSION {
			bail!("{shown} has format version {}, which this release does not know", made.version);
		} else if made.size != self.size {
			let flags =
				|size: Size| format!("--producers {} --standby {}", size.producers, size.standby);
			let (made, asked) = (flags(made.size), flags(self.size));
			bail!("{shown} holds a chain made with {made}, not {asked}. Resume it with those settings, or use another --base-path");
		} else if made.slot_ms != self.slot_ms {
			let (made, asked) = (made.slot_ms, self.slot_ms);
			bail!("{shown} holds a chain made with --slot-ms {made}, not {asked}. Resume it with that setting, or use another --base-path");
		}
		Ok(())
	}

	pub fn path(&self) -> &Path {
		&self.path
	}

	pub fn chain_spec(&self) -> PathBuf {
		self.path.join("chain-spec.json")
	}

	/// Leaves a temporary folder in place.
	pub fn keep(&mut self) {
		if let Some(folder) = &mut self.temporary {
			folder.disable_cleanup(true);
		}
	}

	/// Writes what the nodes need and the folder lacks.
	pub fn prepare(&self, nodes: &[Node]) -> Result<()> {
		// Scripts wait for this file, and must not find the last run's.
		let manifest = self.path.join(MANIFEST);
		if manifest.exists() {
			fs::remove_file(&manifest).with_context(|| format!("cannot remove {manifest:?}"))?;
		}
		let settings =
			Settings { version: SETTINGS_VERSION, size: self.size, slot_ms: self.slot_ms };
		self.write(&self.path.join(SETTINGS), &serde_json::to_string_pretty(&settings)?)?;
		// The spec holds the runtime, so a later release resumes the same chain from it.
		if !self.chain_spec().exists() {
			self.write(
				&self.chain_spec(),
				&raw_chain_spec(nodes, self.size.producers, self.slot_ms)
					.map_err(|error| anyhow!(error))?,
			)?;
		}
		for node in nodes {
			let failed = || format!("cannot write to the keystore {}", node.keystore().display());
			let keystore = LocalKeystore::open(node.keystore(), None).with_context(failed)?;
			for (key_type, secret, public) in &node.secrets {
				keystore.insert(*key_type, secret, public).ok().with_context(failed)?;
			}
		}
		Ok(())
	}

	pub fn write_manifest(&self, nodes: &[Node], pids: &[u32], page: &str) -> Result<()> {
		let nodes = nodes.iter().zip(pids).map(|(node, pid)| {
			json!({
				"name": node.name,
				"account": node.producer.account,
				"voterKey": node.producer.session_keys.pbft,
				"rpc": node.rpc,
				"p2p": node.p2p,
				"metrics": node.metrics,
				"pid": pid,
				"log": node.log(),
				"argv": node.argv,
			})
		});
		let manifest = json!({ "chainSpec": self.chain_spec(), "page": page, "nodes": nodes.collect::<Vec<_>>() });
		self.write(&self.path.join(MANIFEST), &serde_json::to_string_pretty(&manifest)?)
	}

	/// A reader sees the whole file or none of it.
	fn write(&self, path: &Path, text: &str) -> Result<()> {
		let write = || -> std::io::Result<_> {
			let mut draft = NamedTempFile::new_in(&self.path)?;
			writeln!(draft, "{text}")?;
			draft.as_file().sync_all()?;
			Ok(draft.persist(path)?)
		};
		write().map(drop).with_context(|| format!("cannot write {}", path.display()))
	}
}

fn raw_chain_spec(nodes: &[Node], seats: u16, slot_ms: u64) -> Result<String, String> {
	let candidates: Vec<_> = nodes.iter().map(|node| node.producer.clone()).collect();
	let mut genesis = clinch_runtime::presets::with_candidates(&candidates, seats.into());
	genesis["dpos"]["scheduleSize"] = seats.into();
	clinch_runtime::presets::set_slot(&mut genesis, slot_ms);
	spec::builder("Clinch Devnet", "devnet", sc_service::ChainType::Local)?
		.with_genesis_config_patch(genesis)
		.build()
		.as_json(true)
}
