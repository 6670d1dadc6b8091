//! Sharing the places for unverified blocks among their senders.

use crate::{peers::Peers, Peer};
use pbft_primitives::VoterIndex;
use sp_runtime::traits::Block;

#[derive(Clone, Copy)]
pub(super) struct Sender {
	pub peer: Peer,
	/// The voter that the peer has proved to be.
	voter: Option<VoterIndex>,
}

impl Sender {
	pub fn of<B: Block>(peer: Peer, peers: &Peers<B>) -> Self {
		Self { peer, voter: peers.links.get(&peer).and_then(|link| link.voter) }
	}

	pub fn votes(self) -> bool {
		self.voter.is_some()
	}
}

/// Voters have places of their own, which strangers cannot take.
pub(super) struct Places {
	pub per_sender: usize,
	pub of_strangers: usize,
	pub of_voters: usize,
}

impl Places {
	pub fn has_room(&self, sender: Sender, taken: impl Iterator<Item = Sender> + Clone) -> bool {
		let alike = taken.filter(|it| it.votes() == sender.votes());
		// One key can stand behind any number of peers.
		let is_own =
			|it: &Sender| it.voter == sender.voter && (it.votes() || it.peer == sender.peer);
		let places = if sender.votes() { self.of_voters } else { self.of_strangers };
		alike.clone().filter(is_own).count() < self.per_sender && alike.count() < places
	}
}
