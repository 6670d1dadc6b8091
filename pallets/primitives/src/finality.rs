//! Proof that one block is final, for those who have no chain to look it up in.

use crate::{
	recovery_epoch, BlockRef, Epoch, Error, Proof, Recovery, Signal, Voters, PROOF_VERSION,
};
use alloc::vec::Vec;
use codec::{Decode, DecodeAll, Encode};
use sp_runtime::traits::Header;

/// Follows the version, where a bare [`Proof`] has its own kind.
const KIND: u8 = 2;

/// A quorum's [`Proof`] for some block, and the headers from there down to the block in question.
///
/// If that block's header announces the next voters, it is also the proof of a hand-over.
#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode)]
pub struct FinalityProof<H: Header> {
	/// The chain's genesis hash. The signatures cover it too; here it makes for a clear refusal.
	pub genesis: H::Hash,
	/// Finalizes the first of `headers`.
	pub proof: Proof<H>,
	/// Each is followed by its parent. The last is the block in question.
	pub headers: Vec<H>,
}

impl<H: Header> FinalityProof<H> {
	/// The epoch whose voters have signed it.
	pub fn epoch(&self) -> Epoch {
		self.proof.epoch()
	}

	/// The versioned form that JSON-RPC returns.
	pub fn to_bytes(&self) -> Vec<u8> {
		(PROOF_VERSION, KIND, self).encode()
	}

	/// Reads what [`Self::to_bytes`] wrote. The result is not verified yet.
	pub fn from_bytes(bytes: &[u8]) -> Result<Self, Error> {
		match bytes {
			[PROOF_VERSION, KIND, rest @ ..] => {
				Self::decode_all(&mut &*rest).map_err(|_| Error::Malformed)
			}
			[PROOF_VERSION, ..] | [] => Err(Error::Malformed),
			[version, ..] => Err(Error::UnknownVersion(*version)),
		}
	}

	/// The last header, if the headers lead down to it from the block that the quorum signed.
	fn linked_header(&self) -> Result<&H, Error> {
		let mut expected = Some(self.proof.block());
		for header in &self.headers {
			let block = BlockRef::of(header);
			if Some(block) != expected {
				return Err(Error::BrokenLink(expected.map_or(0, |block| block.number)));
			}
			let hash = *header.parent_hash();
			expected = block.number.checked_sub(1).map(|number| BlockRef { number, hash });
		}
		self.headers.last().ok_or(Error::BrokenLink(self.proof.block().number))
	}
}

/// Checks finality from a trusted voter set alone.
///
/// ```
/// # use pbft_primitives::{Error, FinalityProof, Verifier, Voters};
/// # use sp_runtime::traits::Header;
/// /// The header of a block that is final, any number of epochs after the trusted one.
/// fn check<H: Header>(trusted: Voters<H::Hash>, handovers: &[&[u8]], proof: &[u8]) -> Result<H, Error> {
///     let mut verifier = Verifier::new(trusted);
///     for handover in handovers {
///         verifier.follow(&FinalityProof::<H>::from_bytes(handover)?)?;
///     }
///     verifier.verify(&FinalityProof::from_bytes(proof)?).cloned()
/// }
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Verifier<Hash> {
	voters: Voters<Hash>,
}

impl<Hash: Copy + Eq + Encode> Verifier<Hash> {
	/// Trusts these voters, and whoever they hand over to.
	pub fn new(trusted: Voters<Hash>) -> Self {
		Self { voters: trusted }
	}

	/// G5: trusts the voters that this switch block names. The caller must know that the block is final.
	///
	/// It fails with [`Error::NoHandover`] for any other block.
	pub fn from_switch<H: Header<Hash = Hash>>(genesis: Hash, header: &H) -> Result<Self, Error> {
		let first = Signal::switch(header).ok_or(Error::NoHandover)?;
		Ok(Self::new(Voters { genesis, epoch: first.epoch, keys: first.voters }))
	}

	/// The voters that it has got to. Keep them to resume from there.
	pub fn voters(&self) -> &Voters<Hash> {
		&self.voters
	}

	/// The header of the block that this proof, of the current epoch, shows to be final.
	///
	/// The caller must still check that this is the block that it asked about.
	pub fn verify<'a, H: Header<Hash = Hash>>(
		&self,
		proof: &'a FinalityProof<H>,
	) -> Result<&'a H, Error> {
		if proof.genesis != self.voters.genesis {
			return Err(Error::WrongChain);
		}
		self.can_reach(proof.epoch())?;
		proof.proof.verify(&self.voters)?;
		proof.linked_header()
	}

	/// R5: trusts this record's voters from now on, unless it has got that far already.
	///
	/// Before that, refuse any proof that [`Recovery::overrules`].
	pub fn recover(&mut self, record: &Recovery<Hash>) -> Result<(), Error> {
		if record.genesis != self.voters.genesis {
			return Err(Error::WrongChain);
		} else if record.epoch > self.voters.epoch {
			self.voters = record.committee();
		}
		Ok(())
	}

	/// Whether hand-overs alone can lead to this epoch.
	pub fn can_reach(&self, epoch: Epoch) -> Result<(), Error> {
		let next = recovery_epoch(self.voters.epoch);
		if epoch >= next {
			return Err(Error::UnknownRecovery(next));
		}
		Ok(())
	}

	/// Moves on to the next epoch, given the proof of this one's last block. An error changes nothing.
	pub fn follow<H: Header<Hash = Hash>>(
		&mut self,
		handover: &FinalityProof<H>,
	) -> Result<(), Error> {
		let epoch = self.voters.epoch;
		if handover.genesis == self.voters.genesis && handover.epoch() > epoch {
			self.can_reach(handover.epoch())?;
			return Err(Error::SkippedHandover(epoch));
		}
		let header = self.verify(handover)?;
		// Headers could also lead down to the hand-over that began this epoch.
		let next = Signal::handover(header)
			.filter(|next| Some(next.epoch) == epoch.checked_add(1) && handover.headers.len() == 1)
			.ok_or(Error::NoHandover)?;
		(self.voters.epoch, self.voters.keys) = (next.epoch, next.voters);
		Ok(())
	}
}
