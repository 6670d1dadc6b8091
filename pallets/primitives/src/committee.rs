//! Who may vote, and how many make a quorum.

use crate::{Epoch, Error, Statement, VoterId, VoterIndex, VoterSignature};
use alloc::vec::Vec;
use codec::{Decode, Encode};
use serde::{Deserialize, Serialize};
use sp_application_crypto::RuntimeAppPublic;

/// The largest voter set that messages are sized for.
pub const MAX_VOTERS: u32 = 1024;

/// How many of this many voters must agree: more than two thirds.
pub const fn quorum(voters: u32) -> u32 {
	(voters as u64 * 2 / 3 + 1) as u32
}

/// One epoch's voters, as a verifier sees them.
pub trait Committee<Hash> {
	/// The epoch that they vote in.
	fn epoch(&self) -> Epoch;

	/// How many they are.
	fn size(&self) -> u32;

	/// Whether `voter` signed this statement for this chain and epoch.
	fn has_signed(
		&self,
		voter: VoterIndex,
		statement: &Statement<Hash>,
		signature: &VoterSignature,
	) -> bool;

	/// Refuses any epoch but this one.
	fn check_epoch(&self, epoch: Epoch) -> Result<(), Error> {
		if epoch != self.epoch() {
			return Err(Error::WrongEpoch { expected: self.epoch(), found: epoch });
		}
		Ok(())
	}

	/// [`Self::has_signed`], with the reason for a refusal.
	fn check_signature(
		&self,
		voter: VoterIndex,
		statement: &Statement<Hash>,
		signature: &VoterSignature,
	) -> Result<(), Error> {
		if voter >= self.size() {
			Err(Error::UnknownVoter(voter))
		} else if !self.has_signed(voter, statement, signature) {
			Err(Error::BadSignature(voter))
		} else {
			Ok(())
		}
	}

	/// Checks that these signers are a quorum, listed in rising order so that none counts twice.
	fn check_quorum(&self, signers: impl IntoIterator<Item = VoterIndex>) -> Result<(), Error> {
		let (mut found, mut previous) = (0, None);
		for voter in signers {
			if voter >= self.size() {
				return Err(Error::UnknownVoter(voter));
			} else if previous == Some(voter) {
				return Err(Error::RepeatedSigner(voter));
			} else if previous > Some(voter) {
				return Err(Error::SignersOutOfOrder);
			}
			(found, previous) = (found + 1, Some(voter));
		}
		let needed = quorum(self.size());
		if found < needed {
			return Err(Error::NoQuorum { needed, found });
		}
		Ok(())
	}
}

/// The ed25519 keys of one epoch of one chain.
#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Voters<Hash> {
	/// The chain's genesis hash.
	pub genesis: Hash,
	/// Their epoch.
	pub epoch: Epoch,
	/// The keys, in the chain's order.
	pub keys: Vec<VoterId>,
}

impl<Hash: Encode> Committee<Hash> for Voters<Hash> {
	fn epoch(&self) -> Epoch {
		self.epoch
	}

	fn size(&self) -> u32 {
		u32::try_from(self.keys.len()).unwrap_or(u32::MAX)
	}

	fn has_signed(
		&self,
		voter: VoterIndex,
		statement: &Statement<Hash>,
		signature: &VoterSignature,
	) -> bool {
		let bytes = statement.signed_bytes(&self.genesis, self.epoch);
		self.keys.get(voter as usize).is_some_and(|key| key.verify(&bytes, signature))
	}
}
