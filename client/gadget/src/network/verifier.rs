//! Checking each signature once, however many relays and certificates carry it.

use codec::Encode;
use ed25519_zebra::{batch, Signature, VerificationKeyBytes};
use pbft_primitives::{
	Committee, Epoch, Signed, Statement, Vote, VoterIndex, VoterSignature, Voters,
};
use schnellru::{ByLength, LruMap};
use std::cell::{Cell, RefCell};

const REMEMBERED_PER_VOTER: u32 = 64;
/// Fewer are quicker one by one.
const MIN_BATCH: usize = 3;

/// A voter set that remembers valid signatures, and can check many at once.
pub struct CachingVerifier<Hash> {
	voters: Voters<Hash>,
	/// Keyed by the whole of what was checked, so a hit needs no trust in a hash.
	valid: RefCell<LruMap<Vec<u8>, ()>>,
	checks: Cell<u32>,
}

impl<Hash: Encode> CachingVerifier<Hash> {
	/// It remembers nothing yet.
	pub fn new(voters: Voters<Hash>) -> Self {
		let valid = LruMap::new(ByLength::new(voters.size() * REMEMBERED_PER_VOTER));
		Self { voters, valid: valid.into(), checks: Cell::new(0) }
	}

	/// How many signatures were really checked since the last call.
	pub fn take_checks(&self) -> u32 {
		self.checks.take()
	}

	/// Remembers these signatures as valid if all of them are. If not, each is judged alone when it
	/// is asked about. ZIP-215, which the SDK follows too, makes both ways agree on every signature.
	pub fn check_together(&self, votes: impl Iterator<Item = Signed<Vote<Hash>>>) {
		let (mut batch, mut checked) = (batch::Verifier::new(), Vec::new());
		let mut valid = self.valid.borrow_mut();
		let votes = votes.filter(|vote| vote.epoch == self.epoch());
		for Signed { voter, body, signature, .. } in votes.take(2 * self.size() as usize) {
			let statement = Statement::Vote(body);
			let entry = (voter, &statement, &signature).encode();
			let key = self.voters.keys.get(voter as usize).filter(|_| valid.peek(&entry).is_none());
			let key =
				key.and_then(|key| VerificationKeyBytes::try_from(key.as_ref() as &[u8]).ok());
			if let Some((key, signature)) = key.zip(Signature::from_slice(signature.as_ref()).ok())
			{
				batch.queue((
					key,
					signature,
					&statement.signed_bytes(&self.voters.genesis, self.epoch()),
				));
				checked.push(entry);
			}
		}
		if checked.len() >= MIN_BATCH {
			self.checks.set(self.checks.get().saturating_add(checked.len() as u32));
			if batch.verify(rand::thread_rng()).is_ok() {
				for entry in checked {
					valid.insert(entry, ());
				}
			}
		}
	}
}

impl<Hash: Encode> Committee<Hash> for CachingVerifier<Hash> {
	fn epoch(&self) -> Epoch {
		self.voters.epoch()
	}

	fn size(&self) -> u32 {
		self.voters.size()
	}

	fn has_signed(
		&self,
		voter: VoterIndex,
		statement: &Statement<Hash>,
		signature: &VoterSignature,
	) -> bool {
		let key = (voter, statement, signature).encode();
		let mut valid = self.valid.borrow_mut();
		if valid.get(&key).is_some() {
			return true;
		}
		self.checks.set(self.checks.get().saturating_add(1));
		let signed = self.voters.has_signed(voter, statement, signature);
		if signed {
			valid.insert(key, ());
		}
		signed
	}
}

#[cfg(test)]
mod tests {
	use super::*;
	use pbft_primitives::{BlockRef, Phase, VoterPair};
	use sp_core::{Pair, H256};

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
