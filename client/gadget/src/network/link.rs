//! What is known about one peer, and what it needs.

use super::Budget;
use pbft_primitives::VoterIndex;
use sc_network::PeerId;
use std::time::{Duration, Instant};

/// How many nodes that do not vote may lie in a row between two voters. Past that, votes get through
/// only as answers to a stall. The limit also ends a demand that goes round in a circle.
const MAX_HOPS: u8 = 16;
/// A peer that says it is behind gets every vote for this long, so that it can name who is missing.
const CURIOUS_FOR: Duration = Duration::from_secs(3);

pub(super) struct Link {
	pub id: PeerId,
	/// The voter that the peer has proved to be.
	pub voter: Option<VoterIndex>,
	/// For each voter, whether the peer says that it hears it directly.
	neighbours: Vec<bool>,
	/// Its latest [`super::Packet::Demand`]. Until that comes, it gets everything.
	pub demand: Option<Vec<u8>>,
	behind_at: Option<Instant>,
	/// Whether it wants this node's new blocks and proofs, if it does not vote.
	pub is_fed: bool,
	/// Whether this node has left it free to send its own.
	pub feeds: bool,
	pub inbound: Budget,
	pub outbound: Budget,
	pub inbound_blocks: Budget,
	pub outbound_blocks: Budget,
}

impl Link {
	pub fn new(id: PeerId, voters: u32) -> Self {
		let now = Instant::now();
		Self {
			id,
			voter: None,
			neighbours: vec![false; voters as usize],
			demand: None,
			behind_at: None,
			is_fed: true,
			feeds: true,
			inbound: Budget::inbound(voters, now),
			outbound: Budget::outbound(voters, now),
			inbound_blocks: Budget::inbound_blocks(now),
			outbound_blocks: Budget::outbound_blocks(now),
		}
	}

	pub fn set_neighbours(&mut self, voters: &[VoterIndex]) {
		self.neighbours.fill(false);
		for &voter in voters {
			self.neighbours.get_mut(voter as usize).into_iter().for_each(|heard| *heard = true);
		}
	}

	pub fn note_behind(&mut self) {
		self.behind_at = Some(Instant::now());
	}

	pub fn hears(&self, voter: VoterIndex) -> bool {
		self.voter == Some(voter) || self.neighbours.get(voter as usize) == Some(&true)
	}

	/// Whether it has any use for this voter's votes.
	pub fn wants(&self, voter: VoterIndex) -> bool {
		self.voter.is_some()
			|| self.demand.is_none()
			|| self.demand_for(voter) > 0
			|| self.behind_at.is_some_and(|at| at.elapsed() < CURIOUS_FOR)
	}

	/// Whether it wants this voter's votes, and does not get them from the voter itself.
	pub fn needs_relay(&self, voter: VoterIndex) -> bool {
		!self.hears(voter) && self.wants(voter)
	}

	/// Whether it neither votes nor has turned down new blocks and proofs.
	pub fn is_follower(&self) -> bool {
		self.voter.is_none() && self.is_fed
	}

	/// For how many more hops a node that does not vote must ask for this voter's votes, on this
	/// peer's behalf.
	pub fn passed_on_demand(&self, voter: VoterIndex) -> u8 {
		match self.voter {
			_ if self.hears(voter) => 0,
			Some(_) => MAX_HOPS,
			None => self.demand_for(voter).min(MAX_HOPS).saturating_sub(1),
		}
	}

	fn demand_for(&self, voter: VoterIndex) -> u8 {
		self.demand.as_ref().and_then(|it| it.get(voter as usize)).copied().unwrap_or(0)
	}
}

#[cfg(test)]
mod tests {
	use super::*;

	fn link(voter: Option<VoterIndex>, neighbours: &[VoterIndex], demand: Option<&[u8]>) -> Link {
		let mut link =
			Link { voter, demand: demand.map(Into::into), ..Link::new(PeerId::random(), 3) };
		link.set_neighbours(neighbours);
		link
	}

	#[test]
	fn a_voter_makes_a_relay_ask_for_those_that_it_does_not_hear() {
		let voter = link(Some(0), &[1], None);
		assert_eq!([0, 1, 2].map(|it| voter.passed_on_demand(it)), [0, 0, MAX_HOPS]);
		assert_eq!([0, 1, 2].map(|it| voter.needs_relay(it)), [false, false, true]);
	}

	#[test]
	fn a_demand_fades_with_each_hop_however_large_a_peer_makes_it() {
		let relay = link(None, &[], Some(&[1, 255]));
		assert_eq!([0, 1, 2].map(|it| relay.passed_on_demand(it)), [0, MAX_HOPS - 1, 0]);
		assert_eq!([0, 1, 2].map(|it| relay.wants(it)), [true, true, false]);
	}

	#[test]
	fn a_follower_gets_votes_only_until_it_has_spoken_or_while_it_is_behind() {
		assert!(link(None, &[], None).wants(0));
		let mut follower = link(None, &[], Some(&[0, 0, 0]));
		assert!(!follower.wants(0));
		follower.note_behind();
		assert!(follower.wants(0));
	}
}
