//! Which keys a node may state that its voter runs with.

use super::Replica;
use crate::host::Platform;
use pbft_primitives::VoterId;
use sp_runtime::traits::Block;

impl<B: Block, P: Platform<B>> Replica<B, P> {
	/// The key that this node votes with, and those that it holds for a later epoch.
	///
	/// A voter that waits under D3, D5 or D6 runs. A voter whose journal has failed (D1), or that
	/// abstains for a recovery (R1), does not. Of several seated keys, only the first votes.
	pub fn running_keys(&self) -> Vec<VoterId> {
		let voters = &self.term.voters;
		if voters.epoch < self.memory.vows.votes_from {
			return Vec::new();
		}
		let held = || self.keyring.iter().map(|(key, _)| key);
		let voting = voters.keys.iter().find(|key| held().any(|it| it == *key));
		let unseated = held().filter(|key| !voters.keys.contains(key));
		voting.into_iter().chain(unseated).cloned().collect()
	}
}
