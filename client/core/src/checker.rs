//! Signing, and checking each signature once, however many relays and certificates carry it.

use crate::Signer;
use codec::Encode;
use pbft_primitives::{
	Committee, Epoch, Signed, Statement, Vote, VoterId, VoterIndex, VoterSignature, Voters,
};
use schnellru::{ByLength, LruMap};
use std::{
	cell::{Cell, RefCell},
	marker::PhantomData,
};

const REMEMBERED_PER_VOTER: u32 = 64;
/// Fewer are quicker one by one.
const MIN_BATCH: usize = 3;

/// The voters' signature scheme.
pub trait Scheme {
	/// A secret key.
	type Pair: Clone;

	/// Signs these bytes.
	fn sign(pair: &Self::Pair, bytes: &[u8]) -> VoterSignature;

	/// Whether that key has signed them.
	fn verify(key: &VoterId, bytes: &[u8], signature: &VoterSignature) -> bool;

	/// Whether [`Self::verify`] holds for every one of these.
	fn verify_all(all: &[(&VoterId, Vec<u8>, VoterSignature)]) -> bool;
}

/// A voter's key for one epoch.
pub(crate) struct Key<Hash, S: Scheme> {
	pub pair: S::Pair,
	voter: VoterIndex,
	genesis: Hash,
	epoch: Epoch,
}

impl<Hash: Copy, S: Scheme> Key<Hash, S> {
	/// The first voter's key that is among these.
	pub fn find(keyring: &[(VoterId, S::Pair)], voters: &Voters<Hash>) -> Option<Self> {
		(0..).zip(&voters.keys).find_map(|(voter, key)| {
			let (_, pair) = keyring.iter().find(|(held, _)| held == key)?;
			Some(Self { pair: pair.clone(), voter, genesis: voters.genesis, epoch: voters.epoch })
		})
	}
}

impl<Hash: Encode, S: Scheme> Signer<Hash> for Key<Hash, S> {
	fn voter(&self) -> VoterIndex {
		self.voter
	}

	fn sign(&self, statement: &Statement<Hash>) -> VoterSignature {
		S::sign(&self.pair, &statement.signed_bytes(&self.genesis, self.epoch))
	}
}

/// A voter set that remembers valid signatures, and can check many at once.
pub struct Checker<Hash, S> {
	voters: Voters<Hash>,
	/// Keyed by the whole of what was checked, so a hit needs no trust in a hash.
	valid: RefCell<LruMap<Vec<u8>, ()>>,
	checks: Cell<u32>,
	scheme: PhantomData<fn() -> S>,
}

fn entry_of(
	voter: VoterIndex,
	said: &Statement<impl Encode>,
	signature: &VoterSignature,
) -> Vec<u8> {
	// The codec's own guess is too low, and would have each entry moved as it grows.
	let mut entry = Vec::with_capacity(128);
	(voter, said, signature).encode_to(&mut entry);
	entry
}

impl<Hash: Encode, S: Scheme> Checker<Hash, S> {
	/// It remembers nothing yet.
	pub fn new(voters: Voters<Hash>) -> Self {
		let valid = LruMap::new(ByLength::new(voters.size() * REMEMBERED_PER_VOTER));
		Self { voters, valid: valid.into(), checks: Cell::new(0), scheme: PhantomData }
	}

	/// How many signatures were really checked since the last call.
	pub fn take_checks(&self) -> u32 {
		self.checks.take()
	}

	/// Remembers these signatures as valid if all of them are. If not, each is judged alone when it
	/// is asked about.
	pub fn check_together(&self, votes: impl Iterator<Item = Signed<Vote<Hash>>>) {
		let mut valid = self.valid.borrow_mut();
		let votes = votes.filter(|vote| vote.epoch == self.epoch()).take(2 * self.size() as usize);
		let unknown = votes.filter_map(|Signed { voter, body, signature, .. }| {
			let statement = Statement::Vote(body);
			let entry = entry_of(voter, &statement, &signature);
			let key =
				self.voters.keys.get(voter as usize).filter(|_| valid.peek(&entry).is_none())?;
			Some((entry, (key, self.bytes_of(&statement), signature)))
		});
		let (entries, batch): (Vec<_>, Vec<_>) = unknown.unzip();
		if batch.len() >= MIN_BATCH {
			self.count(batch.len() as u32);
			if S::verify_all(&batch) {
				for entry in entries {
					valid.insert(entry, ());
				}
			}
		}
	}

	pub(crate) fn voters(&self) -> &Voters<Hash> {
		&self.voters
	}

	/// For what a voter signs beside its statements. It is not remembered.
	pub(crate) fn verify(&self, key: &VoterId, bytes: &[u8], signature: &VoterSignature) -> bool {
		self.count(1);
		S::verify(key, bytes, signature)
	}

	fn bytes_of(&self, statement: &Statement<Hash>) -> Vec<u8> {
		statement.signed_bytes(&self.voters.genesis, self.voters.epoch)
	}

	fn count(&self, checks: u32) {
		self.checks.set(self.checks.get().saturating_add(checks));
	}
}

impl<Hash: Encode, S: Scheme> Committee<Hash> for Checker<Hash, S> {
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
		let entry = entry_of(voter, statement, signature);
		let mut valid = self.valid.borrow_mut();
		if valid.get(&entry).is_some() {
			return true;
		}
		let key = self.voters.keys.get(voter as usize);
		let signed = key.is_some_and(|key| self.verify(key, &self.bytes_of(statement), signature));
		if signed {
			valid.insert(entry, ());
		}
		signed
	}
}
