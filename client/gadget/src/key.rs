//! The voting key.

use crate::LOG_TARGET;
use codec::Encode;
use pbft_core::Signer;
use pbft_primitives::{
	Epoch, Statement, VoterId, VoterIndex, VoterPair, VoterSignature, Voters, KEY_TYPE,
};
use sc_keystore::LocalKeystore;
use sp_core::Pair;
use sp_keystore::Keystore;

/// Holds the pair itself: the keystore would read and derive it again for each signature.
#[derive(Clone)]
pub(crate) struct Key<Hash> {
	pair: VoterPair,
	voter: VoterIndex,
	genesis: Hash,
	epoch: Epoch,
}

impl<Hash: Copy> Key<Hash> {
	/// The first voter's key that the keystore holds.
	pub fn find(keystore: &LocalKeystore, voters: &Voters<Hash>) -> Option<Self> {
		let held = keystore.keys(KEY_TYPE).ok()?;
		let is_held =
			|key: &VoterId| held.iter().any(|held| held[..] == *AsRef::<[u8]>::as_ref(key));
		(0..).zip(&voters.keys).filter(|(_, key)| is_held(key)).find_map(|(voter, key)| {
			let pair = keystore.key_pair::<VoterPair>(key).unwrap_or_else(|error| {
				log::error!(target: LOG_TARGET, "Cannot read the voting key {key}: {error}");
				None
			})?;
			Some(Self { pair, voter, genesis: voters.genesis, epoch: voters.epoch })
		})
	}
}

impl<Hash: Encode> Signer<Hash> for Key<Hash> {
	fn voter(&self) -> VoterIndex {
		self.voter
	}

	fn sign(&self, statement: &Statement<Hash>) -> VoterSignature {
		self.pair.sign(&statement.signed_bytes(&self.genesis, self.epoch))
	}
}
