//! `clinch new-producer`: one producer's keys.

use anyhow::{anyhow, bail, Context, Result};
use clinch_runtime::{AccountId, SessionKeys};
use pallet_dpos::Producer;
use sc_keystore::LocalKeystore;
use sc_network::config::ed25519 as network_key;
use sp_core::{bytes::to_hex, crypto::key_types::AURA, ed25519, sr25519, Pair};
use sp_keystore::Keystore;
use std::{
	fs::{self, DirBuilder, File},
	io::Write,
	os::unix::fs::{DirBuilderExt, OpenOptionsExt},
	path::{Path, PathBuf},
};

#[derive(Debug, clap::Args)]
pub struct NewProducerCmd {
	/// A new or empty folder for the keys.
	#[arg(value_name = "DIR")]
	folder: PathBuf,

	/// The account that holds the bond. Without it, a new one is made.
	#[arg(long, value_name = "SS58")]
	account: Option<AccountId>,
}

impl NewProducerCmd {
	pub fn run(&self) -> Result<()> {
		let (folder, shown) = (&self.folder, self.folder.display());
		if fs::read_dir(folder).is_ok_and(|mut entries| entries.next().is_some()) {
			bail!("{shown} is not empty, and keys are never overwritten; name another folder");
		}
		let keystore = folder.join("keystore");
		let made = DirBuilder::new().recursive(true).mode(0o700).create(&keystore);
		made.with_context(|| format!("cannot make {}", keystore.display()))?;

		// Raw seeds spare the node a slow derivation from a phrase for each block that it seals.
		let ((aura, aura_seed), (pbft, pbft_seed)) =
			(sr25519::Pair::generate(), ed25519::Pair::generate());
		let store = LocalKeystore::open(&keystore, None)?;
		let keys = [
			(AURA, aura_seed, aura.public().0),
			(pbft_primitives::KEY_TYPE, pbft_seed, pbft.public().0),
		];
		for (key_type, seed, public) in keys {
			let inserted = store.insert(key_type, &to_hex(&seed, false), &public);
			inserted.map_err(|()| anyhow!("cannot write to {}", keystore.display()))?;
		}
		let node_key = network_key::Keypair::generate();
		write(&folder.join("node-key"), &to_hex(node_key.secret().as_ref(), false)[2..], 0o600)?;

		let account = match self.account.clone() {
			Some(account) => account,
			None => {
				let (pair, phrase, _) = sr25519::Pair::generate_with_phrase(None);
				let file = folder.join("account-phrase");
				write(&file, &phrase, 0o600)?;
				eprintln!("{} holds the account's secret. Move it off the node.", file.display());
				pair.public().into()
			}
		};
		let session_keys = SessionKeys { aura: aura.public().into(), pbft: pbft.public().into() };
		let public = serde_json::to_string_pretty(&Producer { account: &account, session_keys })?;
		write(&folder.join("producer.json"), &public, 0o644)?;

		println!("Account: {account}");
		println!("Peer id: {}", node_key.public().to_peer_id());
		println!("Public:  {}", folder.join("producer.json").display());
		Ok(())
	}
}

fn write(path: &Path, text: &str, mode: u32) -> Result<()> {
	let file = File::options().write(true).create_new(true).mode(mode).open(path);
	file.and_then(|mut file| file.write_all(text.as_bytes()).and(file.sync_all()))
		.with_context(|| format!("cannot write {}", path.display()))
}
