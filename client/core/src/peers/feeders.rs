//! How a node that does not vote follows finality without any votes (W4).
//!
//! It gets each new block and proof from the two peers that have been quickest with them.

use super::{Lane, Link, Packet, Peers};
use crate::{Message, Peer};
use pbft_primitives::Height;
use sp_runtime::traits::Block;
use std::cmp::Ordering;

/// One may fail or lie without a pause.
const FEEDERS: usize = 2;

impl<B: Block> Peers<B> {
	/// Gives the followers a proof that this node has acted on.
	pub fn feed_followers(&mut self, lane: Lane, proof: Message<B::Header>) {
		self.send(self.those(Link::is_follower), lane, &Packet::Protocol(proof));
	}

	/// A peer has sent a valid commit certificate. A follower keeps the peers that come first.
	pub fn note_feed(&mut self, peer: Peer, number: Height) {
		if self.me().is_some() {
			return;
		}
		let (highest, copies) = self.latest_feed;
		self.latest_feed = match number.cmp(&highest) {
			Ordering::Greater => (number, 1),
			Ordering::Equal => (highest, copies.saturating_add(1)),
			Ordering::Less => (highest, copies),
		};
		let feeders = self.links.values().filter(|link| link.feeds).count();
		let Some(link) = self.links.get_mut(&peer) else { return };
		let is_late = number < highest || self.latest_feed.1 > FEEDERS;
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
