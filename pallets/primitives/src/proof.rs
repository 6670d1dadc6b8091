//! Proof that a block is final, and its stored form.

use crate::{
	BlockRef, Certificate, Checkpoint, Committee, Epoch, Error, Phase, VoterIndex, VoterSignature,
};
use alloc::vec::Vec;
use codec::{Decode, DecodeAll, DecodeWithMemTracking, Encode};
use scale_info::TypeInfo;
use sp_runtime::traits::Header;

/// The first byte of a proof in a justification or an RPC answer.
pub const PROOF_VERSION: u8 = 1;

/// A quorum's signatures on one [`Checkpoint`] (C1).
#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode, DecodeWithMemTracking, TypeInfo)]
pub struct StableCheckpoint<Hash> {
	/// The epoch that contains the block.
	pub epoch: Epoch,
	/// The final block.
	pub block: BlockRef<Hash>,
	/// By rising voter index.
	pub signatures: Vec<(VoterIndex, VoterSignature)>,
}

impl<Hash: Copy> StableCheckpoint<Hash> {
	/// Checks that a quorum of this committee signed it.
	pub fn verify(&self, committee: &impl Committee<Hash>) -> Result<(), Error> {
		committee.check_epoch(self.epoch)?;
		committee.check_quorum(self.signatures.iter().map(|(voter, _)| *voter))?;
		let statement = Checkpoint(self.block).into();
		self.signatures.iter().try_for_each(|(voter, signature)| {
			committee.check_signature(*voter, &statement, signature)
		})
	}
}

/// Finalizes a block and its ancestors (N6).
#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode, DecodeWithMemTracking, TypeInfo)]
pub enum Proof<H: Header> {
	/// A commit certificate.
	#[codec(index = 0)]
	Commit(Certificate<H>),
	/// A stable checkpoint.
	#[codec(index = 1)]
	Checkpoint(StableCheckpoint<H::Hash>),
}

impl<H: Header> Proof<H> {
	/// The block that it finalizes.
	pub fn block(&self) -> BlockRef<H::Hash> {
		match self {
			Self::Commit(certificate) => certificate.block,
			Self::Checkpoint(checkpoint) => checkpoint.block,
		}
	}

	/// The epoch of its signers.
	pub fn epoch(&self) -> Epoch {
		match self {
			Self::Commit(certificate) => certificate.epoch,
			Self::Checkpoint(checkpoint) => checkpoint.epoch,
		}
	}

	/// Checks that this committee finalized [`Self::block`].
	pub fn verify(&self, committee: &impl Committee<H::Hash>) -> Result<(), Error> {
		match self {
			Self::Commit(certificate) => certificate.verify(Phase::Commit, committee),
			Self::Checkpoint(checkpoint) => checkpoint.verify(committee),
		}
	}

	/// The versioned form that a justification holds.
	pub fn to_bytes(&self) -> Vec<u8> {
		(PROOF_VERSION, self).encode()
	}

	/// Reads what [`Self::to_bytes`] wrote. The result is not verified yet.
	pub fn from_bytes(bytes: &[u8]) -> Result<Self, Error> {
		match bytes {
			[PROOF_VERSION, rest @ ..] => {
				Self::decode_all(&mut &*rest).map_err(|_| Error::Malformed)
			}
			[version, ..] => Err(Error::UnknownVersion(*version)),
			[] => Err(Error::Malformed),
		}
	}
}
