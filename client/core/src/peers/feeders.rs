//! How a node that does not vote follows finality without any votes (W4).
//!
//! It gets each new block and proof from the two peers that have been quickest with them. A voter goes
//! before any other peer, which could only pass on what a voter has sent.

use super::{Lane, Link, Packet, Peers};
use crate::{Message, Peer};
use pbft_primitives::Height;
use sp_runtime::traits::Block;

/// One may fail or lie without a pause.
const FEEDERS: usize = 2;

/// The highest commit certificate from peers, and who has sent one for it.
#[derive(Default)]
pub(super) struct Race {
	highest: Height,
	copies: usize,
	voters_copies: usize,
	/// Whether voters alone brought enough copies of the one before.
	voters_sufficed: bool,
}

impl Race {
	/// Returns whether this copy was not needed.
	fn enter(&mut self, number: Height, is_voters: bool) -> bool {
		if number < self.highest {
			return true;
		} else if number > self.highest {
			let voters_sufficed = self.voters_copies >= FEEDERS;
			*self = Self { highest: number, voters_sufficed, ..Default::default() };
		}
		self.copies = self.copies.saturating_add(1);
		self.voters_copies = self.voters_copies.saturating_add(is_voters.into());
		if is_voters {
			self.voters_copies > FEEDERS
		} else {
			self.copies > FEEDERS || self.voters_sufficed
		}
	}
}

impl<B: Block> Peers<B> {
	/// Gives the followers a proof that this node has acted on.
	pub fn feed_followers(&mut self, lane: Lane, proof: Message<B::Header>) {
		// A voter's own commit in it may not be in the journal yet.
		let send = if self.me().is_some() { Self::send } else { Self::send_at_once };
		send(self, self.those(Link::is_follower), lane, &Packet::Protocol(proof));
	}

	/// A peer has sent a valid commit certificate. A follower keeps the peers that come first.
	pub fn note_feed(&mut self, peer: Peer, number: Height) {
		if self.me().is_some() {
			return;
		}
		let feeders = self.links.values().filter(|link| link.feeds).count();
		let Some(link) = self.links.get_mut(&peer) else { return };
		let is_late = self.race.enter(number, link.voter.is_some());
		// A refusal is repeated, since the peer forgets it with each epoch.
		if !link.feeds || is_late && feeders > FEEDERS {
			link.feeds = !is_late;
			self.send(vec![peer], Lane::Own, &Packet::<B::Header>::Feed(!is_late));
		}
	}

	/// A feeder is gone or silent, so the race is open again.
	pub(super) fn ask_all_to_feed(&mut self) {
		let refused = self.those(|link| !link.feeds);
		self.links.values_mut().for_each(|link| link.feeds = true);
		self.send(refused, Lane::Own, &Packet::<B::Header>::Feed(true));
	}
}
