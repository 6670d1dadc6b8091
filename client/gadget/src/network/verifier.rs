//! Checking each signature once, however many relays and certificates carry it.

use codec::Encode;
use pbft_primitives::{Committee, Epoch, Statement, VoterIndex, VoterSignature, Voters};
use schnellru::{ByLength, LruMap};
use std::cell::{Cell, RefCell};

const REMEMBERED_PER_VOTER: u32 = 64;

pub(super) struct Verifier<Hash> {
	voters: Voters<Hash>,
	/// Keyed by the whole of what was checked, so a hit needs no trust in a hash.
	valid: RefCell<LruMap<Vec<u8>, ()>>,
	checks: Cell<u32>,
}

impl<Hash: Encode> Verifier<Hash> {
	pub fn new(voters: Voters<Hash>) -> Self {
		let valid = LruMap::new(ByLength::new(voters.size() * REMEMBERED_PER_VOTER));
		Self { voters, valid: valid.into(), checks: Cell::new(0) }
	}

	/// How many signatures were really checked since the last call.
	pub fn take_checks(&self) -> u32 {
		self.checks.take()
	}
}

impl<Hash: Encode> Committee<Hash> for Verifier<Hash> {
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
