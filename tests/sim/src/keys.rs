//! Signatures that cost nanoseconds. They bind signer and statement, but keep no secret: simulated
//! traitors simply do not sign with other voters' keys.

use pbft_core::Signer;
use pbft_primitives::{Committee, Epoch, Signed, Statement, VoterIndex, VoterSignature};
use sp_core::{ed25519, H256};
use std::hash::{DefaultHasher, Hash, Hasher};

/// One voter's key in one epoch.
#[derive(Clone, Copy, Debug)]
pub struct Key(pub VoterIndex, pub Epoch);

impl Key {
	/// Signs a statement.
	pub fn signed<T: Copy + Into<Statement<H256>>>(&self, body: T) -> Signed<T> {
		Signed { epoch: self.1, voter: self.0, body, signature: self.sign(&body.into()) }
	}
}

impl Signer<H256> for Key {
	fn voter(&self) -> VoterIndex {
		self.0
	}

	fn sign(&self, statement: &Statement<H256>) -> VoterSignature {
		let mut hasher = DefaultHasher::new();
		(self.0, self.1, statement).hash(&mut hasher);
		let mut bytes = [0; 64];
		bytes[..8].copy_from_slice(&hasher.finish().to_le_bytes());
		ed25519::Signature::from_raw(bytes).into()
	}
}

/// This many voters, in this epoch.
#[derive(Clone, Copy, Debug)]
pub struct Keys(pub u32, pub Epoch);

impl Committee<H256> for Keys {
	fn epoch(&self) -> Epoch {
		self.1
	}

	fn size(&self) -> u32 {
		self.0
	}

	fn has_signed(&self, voter: VoterIndex, said: &Statement<H256>, mark: &VoterSignature) -> bool {
		Key(voter, self.1).sign(said) == *mark
	}
}
