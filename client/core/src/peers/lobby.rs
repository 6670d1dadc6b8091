//! Peers that ask for the vote protocol before block sync has taken them on.
//!
//! An honest one waits here for a few milliseconds. Nobody is turned away at the door, or strangers
//! could keep it out by filling the room. Whoever has waited longest leaves instead.

use std::collections::VecDeque;

const PLACES: usize = 32;
const BYTES_PER_PLACE: usize = 256 * 1024;

/// Who waits, and how much each has sent meanwhile.
pub struct Lobby<Id>(VecDeque<(Id, usize)>);

impl<Id> Default for Lobby<Id> {
	fn default() -> Self {
		Self(VecDeque::new())
	}
}

impl<Id: PartialEq> Lobby<Id> {
	/// For how long a peer may wait.
	pub const MAX_WAIT_MS: u64 = 5_000;

	/// Returns who has to leave for it.
	pub fn enter(&mut self, peer: Id) -> Option<Id> {
		self.leave(&peer);
		self.0.push_back((peer, 0));
		(self.0.len() > PLACES).then(|| self.0.pop_front()).flatten().map(|(peer, _)| peer)
	}

	/// Whether this peer waits, and has room for that many more bytes. If not, it has to leave.
	pub fn holds(&mut self, peer: &Id, bytes: usize) -> bool {
		self.0.iter_mut().find(|it| it.0 == *peer).is_some_and(|(_, held)| {
			*held = held.saturating_add(bytes);
			*held <= BYTES_PER_PLACE
		})
	}

	/// Frees its place.
	pub fn leave(&mut self, peer: &Id) {
		self.0.retain(|it| it.0 != *peer);
	}
}

#[cfg(test)]
mod tests {
	use super::*;

	#[test]
	fn a_full_lobby_takes_a_newcomer_and_bounds_what_each_holds() {
		let mut lobby = Lobby::default();
		assert!((0..PLACES).all(|stranger| lobby.enter(stranger).is_none()));
		assert_eq!(lobby.enter(99), Some(0));
		assert!(!lobby.holds(&0, 1));
		assert_eq!((0..1_000).filter(|_| lobby.holds(&99, 1_024)).count(), 256);
	}
}
