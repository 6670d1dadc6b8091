//! Signatures that cost nanoseconds. They bind signer and statement, but keep no secret: simulated
//! traitors simply do not sign with other voters' keys.

use crate::{Body, Header};
use pbft_core::{
	host::{Platform, Scheme},
	Signer,
};
use pbft_primitives::{Committee, Epoch, Signed, Statement, VoterId, VoterIndex, VoterSignature};
use sp_core::{ed25519, H256};
use std::hash::{DefaultHasher, Hash, Hasher};

fn mark(what: impl Hash) -> VoterSignature {
	let mut hasher = DefaultHasher::new();
	what.hash(&mut hasher);
	let mut bytes = [0; 64];
	bytes[..8].copy_from_slice(&hasher.finish().to_le_bytes());
	ed25519::Signature::from_raw(bytes).into()
}

/// The replicas' scheme, in which a key is its own secret.
pub struct Cheap;

/// A member's voting key.
pub fn key_of(member: usize) -> VoterId {
	ed25519::Public::from_raw(H256::from_low_u64_be(member as u64).0).into()
}

impl Scheme for Cheap {
	type Pair = VoterId;

	fn sign(pair: &VoterId, bytes: &[u8]) -> VoterSignature {
		mark((pair, bytes))
	}

	fn verify(key: &VoterId, bytes: &[u8], signature: &VoterSignature) -> bool {
		Self::sign(key, bytes) == *signature
	}

	fn verify_all(all: &[(&VoterId, Vec<u8>, VoterSignature)]) -> bool {
		all.iter().all(|(key, bytes, signature)| Self::verify(key, bytes, signature))
	}
}

/// One node.
pub struct Machine {
	/// Its identity on the network.
	pub id: Vec<u8>,
	/// How long a producer's turn is on its chain.
	pub slots_per_turn: u64,
}

impl Platform<Body> for Machine {
	type Scheme = Cheap;

	fn slot(&self, header: &Header) -> u64 {
		header.state_root.to_low_u64_be()
	}

	fn round(&self, _: &Header, voters: u32) -> u64 {
		self.slots_per_turn * u64::from(voters)
	}

	fn node(&self) -> Vec<u8> {
		self.id.clone()
	}

	fn endorse(&self, bytes: &[u8]) -> Vec<u8> {
		mark((&self.id[..], bytes)).to_vec()
	}

	fn is_endorsed(&self, node: &[u8], bytes: &[u8], endorsement: &[u8]) -> bool {
		mark((node, bytes))[..] == *endorsement
	}
}

/// A member's key in one epoch, for what a traitor signs behind its replica's back.
#[derive(Clone, Copy)]
pub(crate) struct Seat {
	pub member: usize,
	pub voter: VoterIndex,
	pub epoch: Epoch,
}

impl Seat {
	pub fn signed<T: Copy + Into<Statement<H256>>>(&self, body: T) -> Signed<T> {
		let bytes = body.into().signed_bytes(&H256::zero(), self.epoch);
		let signature = Cheap::sign(&key_of(self.member), &bytes);
		Signed { epoch: self.epoch, voter: self.voter, body, signature }
	}
}

/// One voter's key in one epoch, for an engine that runs alone.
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
		mark((self.0, self.1, statement))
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
