//! The proofs that the node keeps, and the [`FinalityProof`]s that it makes of them.
//!
//! They are in the auxiliary store, because `--blocks-pruning` deletes justifications.

use super::Database;
use crate::{switch::SwitchProof, BlockRef, FinalityProof, Proof};
use codec::{DecodeAll, Encode};
use pbft_core::host::Recoveries;
use pbft_primitives::{Epoch, Height, Signal, VoterId, Voters};
use sp_blockchain::Result as DatabaseResult;
use sp_runtime::{
	traits::{Block as BlockT, Header as _},
	Justification, SaturatedConversion,
};
use std::sync::Arc;

/// No block is further below a kept proof: one is kept every two checkpoint periods, unless a single
/// proof finalizes more, which is 8,192 blocks at most.
const MAX_HEADERS: Height = 12_288;
/// Its hex fits the default limit of a JSON-RPC response.
const MAX_HEADER_BYTES: usize = 6 * 1024 * 1024;

const LATEST: &[u8] = b"pbft_latest";
const GENESIS_VOTERS: &[u8] = b"pbft_genesis";
const SWITCH: &[u8] = b"pbft_switch";
/// Of the entries that are no proof of ours.
const VERSION: u8 = 1;

fn early_proof_key<Hash: Encode>(block: Hash) -> Vec<u8> {
	(*b"pbft_early", block).encode()
}

fn proof_key(number: Height) -> Vec<u8> {
	(*b"pbft_proof", number).encode()
}

fn handover_key(epoch: Epoch) -> Vec<u8> {
	(*b"pbft_handover", epoch).encode()
}

/// Why a block that is final has no proof on this node.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs)]
pub enum ProveError {
	#[error("this node lacks the header of block {0}; a node that has warped gets it later")]
	MissingHeader(Height),
	#[error("this node holds no proof close enough to block {0}")]
	TooFar(Height),
	#[error("the chain database failed: {0}")]
	Database(#[from] sp_blockchain::Error),
}

/// Keys and values to write along with a block's finality.
pub(crate) type Entries = Vec<(Vec<u8>, Vec<u8>)>;

/// An epoch's first parent and voters.
type Beginning<B> = (BlockRef<B>, Voters<<B as BlockT>::Hash>);

#[derive(Clone)]
pub(crate) struct Archive<B: BlockT> {
	pub database: Arc<dyn Database<B>>,
	pub genesis: B::Hash,
	pub recoveries: Arc<Recoveries<B::Hash>>,
}

impl<B: BlockT> Archive<B> {
	/// The proof of just the block that `proof` names.
	pub fn direct(&self, proof: &Proof<B>, header: &B::Header) -> FinalityProof<B> {
		FinalityProof::<B> {
			genesis: self.genesis,
			proof: proof.clone(),
			headers: vec![header.clone()],
		}
	}

	/// For a [`Self::direct`] proof of the new finalized block. It stays the latest only until the
	/// next, unless it is kept or proves a hand-over.
	pub fn entries(finality: &FinalityProof<B>, keep: bool) -> Entries {
		let (number, bytes) = (finality.proof.block().number, finality.proof.to_bytes());
		let mut entries = vec![(LATEST.to_vec(), bytes.clone())];
		let hands_over = finality.headers.iter().any(|header| Signal::handover(header).is_some());
		entries.extend((keep || hands_over).then(|| (proof_key(number), bytes)));
		entries.extend(hands_over.then(|| (handover_key(finality.epoch()), finality.to_bytes())));
		entries
	}

	/// For a block that was final already.
	pub fn keep(&self, proof: &Proof<B>) -> DatabaseResult<()> {
		self.database.put(&proof_key(proof.block().number), &proof.to_bytes())
	}

	pub fn keep_handover(&self, handover: &FinalityProof<B>) -> DatabaseResult<()> {
		self.keep(&handover.proof)?;
		self.database.put(&handover_key(handover.epoch()), &handover.to_bytes())
	}

	/// Warp sync leaves no state to read them from.
	pub fn keep_genesis_voters(&self, keys: &[VoterId]) -> DatabaseResult<()> {
		self.database.put(GENESIS_VOTERS, &(VERSION, keys).encode())
	}

	pub fn genesis_voters(&self) -> DatabaseResult<Option<Vec<VoterId>>> {
		self.entry(GENESIS_VOTERS)
	}

	/// G4
	pub fn keep_switch(&self, proof: &SwitchProof<B::Header>) -> DatabaseResult<()> {
		self.database.put(SWITCH, &(VERSION, proof).encode())
	}

	/// A warp proves it before the database has got there.
	pub fn switch(&self) -> DatabaseResult<Option<SwitchProof<B::Header>>> {
		self.entry(SWITCH)
	}

	pub fn switch_block(&self) -> DatabaseResult<Option<BlockRef<B>>> {
		Ok(self.switch()?.map(|it| BlockRef::<B>::of(&it.header)))
	}

	/// G5: a justification of the predecessor's that a warp has verified, until its block comes.
	pub fn keep_early_proof(&self, block: B::Hash, proof: &Justification) -> DatabaseResult<()> {
		self.database.put(&early_proof_key(block), &(VERSION, proof).encode())
	}

	pub fn early_proof(&self, block: B::Hash) -> DatabaseResult<Option<Justification>> {
		self.entry(&early_proof_key(block))
	}

	/// S4: the proof of this epoch's last block, if it has ended.
	pub fn handover(&self, epoch: Epoch) -> DatabaseResult<Option<FinalityProof<B>>> {
		let stored = self.database.get(&handover_key(epoch))?;
		Ok(stored.and_then(|bytes| FinalityProof::<B>::from_bytes(&bytes).ok()))
	}

	/// `None` if it has not begun.
	pub fn epoch(&self, epoch: Epoch) -> DatabaseResult<Option<Beginning<B>>> {
		if let Some(record) = self.recoveries.beginning(epoch) {
			return Ok(Some((record.base, record.committee())));
		}
		let found = match epoch.checked_sub(1) {
			Some(before) => self.handover(before)?.and_then(|it| {
				Some((it.proof.block(), Signal::handover(it.headers.first()?)?.voters))
			}),
			None => match self.switch()? {
				Some(SwitchProof { header, .. }) => {
					Signal::switch(&header).map(|it| (BlockRef::<B>::of(&header), it.voters))
				}
				None => (self.genesis_voters()?)
					.map(|keys| (BlockRef::<B> { number: 0, hash: self.genesis }, keys)),
			},
		};
		Ok(found.map(|(origin, keys)| (origin, Voters { genesis: self.genesis, epoch, keys })))
	}

	/// The proof of the finalized block.
	pub fn latest(&self) -> DatabaseResult<Option<Proof<B>>> {
		self.read(LATEST)
	}

	/// The first kept proof for one of these heights.
	pub fn first_kept(
		&self,
		mut heights: impl Iterator<Item = Height>,
	) -> DatabaseResult<Option<Proof<B>>> {
		heights.find_map(|number| self.read(&proof_key(number)).transpose()).transpose()
	}

	/// `None` if no proof has finalized this height yet.
	pub fn prove(&self, number: Height) -> Result<Option<FinalityProof<B>>, ProveError> {
		let Some(latest) = self.latest()?.filter(|it| it.block().number >= number) else {
			return Ok(None);
		};
		self.database.hash(number.saturated_into())?.ok_or(ProveError::MissingHeader(number))?;
		let furthest = latest.block().number.min(number.saturating_add(MAX_HEADERS));
		let latest = Some(latest).filter(|it| it.block().number == furthest);
		let proof = self.first_kept(number..=furthest)?.or(latest);
		self.link(proof.ok_or(ProveError::TooFar(number))?, number).map(Some)
	}

	/// Adds the headers from the proof's block down to this height.
	pub fn link(&self, proof: Proof<B>, number: Height) -> Result<FinalityProof<B>, ProveError> {
		let (mut hash, mut headers, mut bytes) = (proof.block().hash, Vec::new(), 0);
		for at in (number..=proof.block().number).rev() {
			let header = self.database.header(hash)?.ok_or(ProveError::MissingHeader(at))?;
			bytes += header.encoded_size();
			if bytes > MAX_HEADER_BYTES {
				return Err(ProveError::TooFar(number));
			}
			hash = *header.parent_hash();
			headers.push(header);
		}
		Ok(FinalityProof::<B> { genesis: self.genesis, proof, headers })
	}

	fn entry<T: DecodeAll>(&self, key: &[u8]) -> DatabaseResult<Option<T>> {
		let bytes = self.database.get(key)?;
		Ok(bytes.and_then(|it| T::decode_all(&mut it.strip_prefix(&[VERSION])?).ok()))
	}

	fn read(&self, key: &[u8]) -> DatabaseResult<Option<Proof<B>>> {
		Ok(self.database.get(key)?.and_then(|bytes| Proof::<B>::from_bytes(&bytes).ok()))
	}
}
