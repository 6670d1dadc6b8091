//! Gathering what the runtime needs to hand over to new voters (S2, S3).
//!
//! While a change is under way, the incoming voters sign each checkpoint that becomes stable. Nodes
//! swap the signatures that they hold until they have a quorum, and authors put both into a block.

use crate::checker::{Checker, Scheme};
use pbft_primitives::{
	quorum, Attestation, Checkpoint, Committee, Error, StableCheckpoint, VoterIndex,
	VoterSignature, Voters,
};
use std::collections::BTreeMap;

/// The latest stable checkpoint of a change, and the incoming voters' signatures on it.
pub(super) struct Readiness<Hash, S> {
	stable: StableCheckpoint<Hash>,
	/// With the current epoch's number, since they sign the same bytes as the current voters.
	pub incoming: Checker<Hash, S>,
	signatures: BTreeMap<VoterIndex, VoterSignature>,
}

/// What follows from a peer's signatures.
#[derive(Debug, PartialEq, Eq)]
pub(super) enum Merged {
	/// Nothing.
	Same,
	/// This node has learned some, and its other peers may lack them.
	Gained,
	/// The peer lacks some.
	PeerLacks,
}

impl<Hash: Copy + Eq + codec::Encode, S: Scheme> Readiness<Hash, S> {
	pub fn new(stable: StableCheckpoint<Hash>, incoming: Voters<Hash>) -> Self {
		Self { stable, incoming: Checker::new(incoming), signatures: BTreeMap::new() }
	}

	pub fn statement(&self) -> Checkpoint<Hash> {
		Checkpoint(self.stable.block)
	}

	/// The signatures so far, which may be fewer than a quorum.
	pub fn gathered(&self) -> StableCheckpoint<Hash> {
		StableCheckpoint {
			signatures: self.signatures.clone().into_iter().collect(),
			..self.stable
		}
	}

	/// It stops at the first bad signature, so a packet costs one wasted check at most.
	pub fn merge(&mut self, theirs: StableCheckpoint<Hash>) -> Result<Merged, Error> {
		if (theirs.epoch, theirs.block) != (self.stable.epoch, self.stable.block) {
			return Ok(Merged::Same);
		}
		let (before, offered) = (self.signatures.len(), theirs.signatures.len());
		for (voter, signature) in theirs.signatures {
			if !self.is_complete() && !self.signatures.contains_key(&voter) {
				self.incoming.check_signature(voter, &self.statement().into(), &signature)?;
				self.signatures.insert(voter, signature);
			}
		}
		Ok(match self.signatures.len() {
			now if now > before => Merged::Gained,
			now if now > offered => Merged::PeerLacks,
			_ => Merged::Same,
		})
	}

	pub fn attestation(&self) -> Attestation<Hash> {
		let incoming = self.is_complete().then(|| self.gathered());
		Attestation { current: Some(self.stable.clone()), incoming }
	}

	fn is_complete(&self) -> bool {
		self.signatures.len() >= quorum(self.incoming.size()) as usize
	}
}

#[cfg(test)]
mod tests {
	use super::*;
	use pbft_primitives::{BlockRef, Statement, VoterId, VoterPair};
	use sp_core::{Pair, H256};

	struct Ed25519;

	impl Scheme for Ed25519 {
		type Pair = VoterPair;

		fn sign(pair: &VoterPair, bytes: &[u8]) -> VoterSignature {
			pair.sign(bytes)
		}

		fn verify(key: &VoterId, bytes: &[u8], signature: &VoterSignature) -> bool {
			VoterPair::verify(signature, bytes, key)
		}

		fn verify_all(all: &[(&VoterId, Vec<u8>, VoterSignature)]) -> bool {
			all.iter().all(|(key, bytes, signature)| Self::verify(key, bytes, signature))
		}
	}

	#[test]
	fn valid_signatures_gather_until_they_are_a_quorum() {
		let pairs = [1, 2, 3, 4].map(|seed| VoterPair::from_seed(&[seed; 32]));
		let incoming = Voters {
			genesis: H256::zero(),
			epoch: 3,
			keys: pairs.iter().map(Pair::public).collect(),
		};
		let block = BlockRef { number: 7, hash: H256::repeat_byte(7) };
		let bytes = Statement::from(Checkpoint(block)).signed_bytes(&H256::zero(), 3);
		let from = |signers: &[(u32, usize)]| StableCheckpoint {
			epoch: 3,
			block,
			signatures: signers
				.iter()
				.map(|&(voter, key)| (voter, pairs[key].sign(&bytes)))
				.collect(),
		};
		let mut readiness = Readiness::<_, Ed25519>::new(from(&[]), incoming.clone());

		assert_eq!(readiness.merge(from(&[(0, 0), (2, 2)])), Ok(Merged::Gained));
		assert_eq!(readiness.merge(from(&[(0, 0), (2, 2)])), Ok(Merged::Same));
		assert_eq!(readiness.merge(from(&[])), Ok(Merged::PeerLacks));
		assert_eq!(readiness.merge(from(&[(1, 0)])), Err(Error::BadSignature(1)));
		assert_eq!(
			readiness.merge(StableCheckpoint { epoch: 2, ..from(&[(1, 1)]) }),
			Ok(Merged::Same)
		);
		assert_eq!(readiness.attestation().incoming, None);

		assert_eq!(readiness.merge(from(&[(1, 1), (3, 3)])), Ok(Merged::Gained));
		assert_eq!(readiness.attestation().incoming.unwrap().verify(&incoming), Ok(()));
	}
}
