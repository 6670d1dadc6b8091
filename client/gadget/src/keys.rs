//! The voters' signature scheme, and the keys in the keystore.

use crate::LOG_TARGET;
use ed25519_zebra::{batch, Signature, VerificationKeyBytes};
use pbft_core::host::{Checker, Keyring, Scheme};
use pbft_primitives::{VoterId, VoterPair, VoterSignature, KEY_TYPE};
use sc_keystore::LocalKeystore;
use sp_core::{crypto::ByteArray, Pair};
use sp_keystore::Keystore;
use std::{collections::BTreeMap, sync::Arc};

/// A voter set that remembers valid signatures, and can check many at once.
pub type CachingVerifier<Hash> = Checker<Hash, Ed25519>;

/// Ed25519 under ZIP-215, as the SDK has it. A batch and single checks then agree on every signature.
pub struct Ed25519;

impl Scheme for Ed25519 {
	type Pair = VoterPair;

	fn sign(pair: &VoterPair, bytes: &[u8]) -> VoterSignature {
		pair.sign(bytes)
	}

	fn verify(key: &VoterId, bytes: &[u8], signature: &VoterSignature) -> bool {
		VoterPair::verify(signature, bytes, key)
	}

	fn verify_all(all: &[(&VoterId, Vec<u8>, VoterSignature)]) -> bool {
		let mut batch = batch::Verifier::new();
		for (key, bytes, signature) in all {
			let key = VerificationKeyBytes::try_from(key.as_slice());
			let (Ok(key), Ok(signature)) = (key, Signature::from_slice(signature.as_ref())) else {
				return false;
			};
			batch.queue((key, signature, bytes));
		}
		batch.verify(rand::thread_rng()).is_ok()
	}
}

/// Holds the pairs themselves: the keystore would read and derive one again for each signature.
pub(crate) struct Keys {
	keystore: Arc<LocalKeystore>,
	/// `None` for one that cannot be read.
	pairs: BTreeMap<VoterId, Option<VoterPair>>,
}

impl Keys {
	pub fn new(keystore: Arc<LocalKeystore>) -> Self {
		Self { keystore, pairs: BTreeMap::new() }
	}

	/// Reads the keystore again, and returns its keys if they have changed.
	pub fn refresh(&mut self) -> Option<Keyring<Ed25519>> {
		let listed = self.keystore.keys(KEY_TYPE).ok()?;
		let before: Vec<_> = self.keyring().map(|(key, _)| key).collect();
		let mut known = std::mem::take(&mut self.pairs);
		for key in listed.iter().filter_map(|key| VoterId::from_slice(key).ok()) {
			let earlier = known.remove(&key);
			let is_new = earlier.is_none();
			let read = || match self.keystore.key_pair::<VoterPair>(&key) {
				Err(error) if is_new => {
					log::error!(target: LOG_TARGET, "Cannot read the voting key {key}: {error}");
					None
				}
				result => result.ok().flatten(),
			};
			let pair = earlier.flatten().or_else(read);
			self.pairs.insert(key, pair);
		}
		(!self.keyring().map(|(key, _)| key).eq(before)).then(|| self.keyring().collect())
	}

	fn keyring(&self) -> impl Iterator<Item = (VoterId, VoterPair)> + '_ {
		self.pairs.iter().filter_map(|(key, pair)| Some((key.clone(), pair.clone()?)))
	}
}

#[cfg(test)]
mod tests {
	use super::*;
	use pbft_primitives::{BlockRef, Phase, Signed, Statement, Vote, Voters};
	use sp_core::H256;

	#[test]
	fn a_batch_spares_the_single_checks_and_hides_no_bad_signature() {
		let pairs = [1, 2, 3, 4].map(|seed| VoterPair::from_seed(&[seed; 32]));
		let keys = pairs.iter().map(Pair::public).collect();
		let verifier = CachingVerifier::new(Voters { genesis: H256::zero(), epoch: 0, keys });
		let votes = |view, signers: [usize; 4]| -> Vec<_> {
			let target = BlockRef { number: 1, hash: H256::zero() };
			let body = Vote { phase: Phase::Commit, view, target, floor: 0 };
			let bytes = Statement::Vote(body).signed_bytes(&H256::zero(), 0);
			let vote = |(voter, by): (_, usize)| Signed {
				epoch: 0,
				voter,
				body,
				signature: pairs[by].sign(&bytes),
			};
			(0..).zip(signers).map(vote).collect()
		};
		let judge = |votes: Vec<Signed<_>>| {
			verifier.check_together(votes.iter().cloned());
			let valid: Vec<_> = votes.iter().map(|it| it.verify_vote(&verifier).is_ok()).collect();
			(valid, verifier.take_checks())
		};
		assert_eq!(judge(votes(0, [0, 1, 2, 3])), (vec![true; 4], 4));
		assert_eq!(judge(votes(0, [0, 1, 2, 3])), (vec![true; 4], 0));
		assert_eq!(judge(votes(1, [0, 1, 1, 3])), (vec![true, true, false, true], 8));
	}
}
