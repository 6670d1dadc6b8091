//! The switch block, in the journal's folder (G4).
//!
//! The database may lose its last commits in a crash. A voter that has signed in the first epoch must not find
//! itself before the switch then, where the predecessor has forgotten its votes too.

use super::{create_whole, janitor::RETENTION};
use crate::{chain::Chain, BlockRef, Error};
use codec::{Decode, DecodeAll, Encode};
use sp_core::bytes::to_hex;
use sp_runtime::traits::{Block as BlockT, Header as _};
use std::{fs, io, path::Path};

pub(super) const FILE: &str = "switch";
const MAGIC: [u8; 8] = *b"CLINCHSW";
const VERSION: u32 = 1;
const MAX_BLOCK_BYTES: usize = 32 * 1024 * 1024;

/// With the predecessor's justification, if it has one.
type Justified<B> = (B, Option<Vec<u8>>);

#[derive(Encode, Decode)]
pub(crate) struct Pin<B: BlockT> {
	genesis: B::Hash,
	block: BlockRef<B>,
	/// Those that a crash could take, up to the switch block.
	pub blocks: Vec<Justified<B>>,
}

impl<B: BlockT> Pin<B> {
	/// Binds the chain to the one in this folder, if there is one.
	pub fn read(folder: &Path, chain: &Chain<B>) -> Result<Option<Self>, Error> {
		let path = folder.join(FILE);
		let failed = |source| Error::JournalIo { path: path.clone(), source };
		let bytes = match fs::read(&path) {
			Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(None),
			bytes => bytes.map_err(failed)?,
		};
		let mut rest = &bytes[..];
		let pin = match <([u8; 8], u32, u32)>::decode(&mut rest) {
			Ok((MAGIC, VERSION, checksum)) if crc32fast::hash(rest) == checksum => {
				Self::decode_all(&mut rest).ok()
			}
			Ok((MAGIC, version, _)) if version != VERSION => {
				return Err(Error::JournalVersion { path, version })
			}
			_ => None,
		};
		let Some(pin) = pin else {
			let cause = "it is corrupt. Copy that file from another node of this chain";
			// A database that is past the switch can write it again.
			return if chain.is_asleep() { Err(failed(io::Error::other(cause))) } else { Ok(None) };
		};
		if pin.genesis != chain.archive.genesis {
			let [found, expected] =
				[pin.genesis, chain.archive.genesis].map(|it| to_hex(it.as_ref(), false));
			return Err(Error::JournalOfOtherChain { path, found, expected });
		}
		chain.succession.send_modify(|it| it.pinned = Some(pin.block));
		Ok(Some(pin))
	}

	/// For a chain that is awake. Once it has returned, the replica may begin.
	pub fn write(folder: &Path, chain: &Chain<B>) -> Result<(), Error> {
		let succession = *chain.succession.borrow();
		let Some(block) = succession.finalized.filter(|_| !succession.may_begin()) else {
			return Ok(());
		};
		if let Some(pinned) = succession.pinned.filter(|_| succession.is_forked()) {
			let [finalized, pinned] =
				[block, pinned].map(|it| format!("#{} ({:?})", it.number, it.hash));
			return Err(Error::RivalSwitch { finalized, pinned });
		}
		let pin =
			Self { genesis: chain.archive.genesis, block, blocks: last_blocks(chain, block)? };
		let (path, payload) = (folder.join(FILE), pin.encode());
		let bytes = [(MAGIC, VERSION, crc32fast::hash(&payload)).encode(), payload].concat();
		create_whole(folder, &path, &bytes).map_err(|source| Error::JournalIo { path, source })?;
		chain.succession.send_modify(|it| it.pinned = Some(block));
		Ok(())
	}
}

fn last_blocks<B: BlockT>(
	chain: &Chain<B>,
	switch: BlockRef<B>,
) -> Result<Vec<Justified<B>>, Error> {
	let slots = RETENTION.as_millis() as u64 / chain.clock().slot_ms.unwrap_or(500).max(1);
	let (mut blocks, mut bytes, mut hash, mut oldest) = (Vec::new(), 0, switch.hash, None);
	while let Some(block) = chain.database.block(hash)?.filter(|_| hash != chain.archive.genesis) {
		let slot = chain.authoring.slot(block.header());
		if slot < *oldest.get_or_insert(slot.saturating_sub(slots)) || bytes >= MAX_BLOCK_BYTES {
			break;
		}
		let justification = match &chain.predecessor {
			Some(predecessor) => chain.database.justification(hash, predecessor.engine)?,
			None => None,
		};
		(hash, bytes) = (*block.header().parent_hash(), bytes + block.encoded_size());
		blocks.push((block, justification));
	}
	blocks.reverse();
	Ok(blocks)
}
