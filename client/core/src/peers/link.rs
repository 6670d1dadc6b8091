//! What is known about one peer, and what it needs.

use super::{budget::Budgets, nearness::Nearness, Wire};
use crate::{blocks::Service, host::Millis};
use pbft_primitives::{PeerBinding, VoterIndex};

/// How many nodes that do not vote may lie in a row between two voters. Past that, votes get through
/// only as answers to a stall. The limit also ends a demand that goes round in a circle.
pub(super) const MAX_HOPS: u8 = 16;
/// The distance of a voter that no known path leads to.
pub(super) const FAR: u8 = u8::MAX;
/// A peer on wire 1 tells only whom it hears directly. It asks all its peers for the rest.
const UNTOLD: u8 = MAX_HOPS / 2;
/// A peer that says it is behind gets every vote for this long, whatever paths it has chosen.
const CURIOUS_FOR_MS: Millis = 3_000;

pub(crate) struct Link {
	/// What a voter must have signed to be this peer.
	pub binding: PeerBinding,
	pub wire: Wire,
	/// The voter that the peer has proved to be.
	pub voter: Option<VoterIndex>,
	/// For each voter, over how many links the peer says that it hears it.
	distances: Vec<u8>,
	/// Its latest [`super::Packet::Demand`]. Until that comes, it gets everything.
	pub demand: Option<Vec<u8>>,
	/// Whether it has told its distances in this epoch.
	pub(super) has_arrived: bool,
	/// The latest that it was sent on wire 2.
	pub(super) asked: Option<Vec<u8>>,
	/// For each voter, its place in the queue of paths to try.
	pub(super) dropped_at: Vec<u32>,
	curious_until: Millis,
	/// Whether it wants this node's new blocks and proofs, if it does not vote.
	pub is_fed: bool,
	/// Whether this node has left it free to send its own.
	pub(super) feeds: bool,
	pub budgets: Budgets,
	pub nearness: Nearness,
	pub service: Service,
}

impl Link {
	pub(super) fn new(binding: PeerBinding, wire: Wire, voters: u32, now: Millis) -> Self {
		Self {
			binding,
			wire,
			voter: None,
			distances: vec![FAR; voters as usize],
			demand: None,
			has_arrived: false,
			asked: None,
			dropped_at: vec![0; voters as usize],
			curious_until: 0,
			is_fed: true,
			feeds: true,
			budgets: Budgets::new(voters, now),
			nearness: Nearness::default(),
			service: Service::default(),
		}
	}

	pub(super) fn enter_epoch(&mut self, voters: u32) {
		let mut fresh = Self::new(self.binding, self.wire, voters, 0);
		std::mem::swap(&mut fresh.budgets, &mut self.budgets);
		fresh.budgets.resize(voters);
		*self = fresh;
	}

	pub fn set_neighbours(&mut self, voters: &[VoterIndex]) {
		self.distances.fill(UNTOLD);
		for &voter in voters {
			self.distances.get_mut(voter as usize).into_iter().for_each(|distance| *distance = 1);
		}
	}

	pub fn set_distances(&mut self, told: &[u8]) {
		let told = told.iter().copied().chain(std::iter::repeat(FAR));
		self.distances.iter_mut().zip(told).for_each(|(distance, told)| *distance = told.max(1));
	}

	pub fn set_demand(&mut self, mut hops: Vec<u8>) {
		hops.truncate(self.distances.len());
		hops.shrink_to_fit();
		self.demand = Some(hops);
	}

	pub fn note_behind(&mut self, now: Millis) {
		self.curious_until = now + CURIOUS_FOR_MS;
	}

	/// Only a proved identity counts as 0.
	pub(super) fn distance(&self, voter: VoterIndex) -> u8 {
		let told = self.distances.get(voter as usize).copied().unwrap_or(FAR);
		if self.voter == Some(voter) {
			0
		} else {
			told
		}
	}

	pub fn hears(&self, voter: VoterIndex) -> bool {
		self.distance(voter) <= 1
	}

	/// Whether it wants this voter's votes from the voter itself.
	pub(super) fn wants(&self, voter: VoterIndex, now: Millis) -> bool {
		self.voter.is_some() || self.has_asked_for(voter, now)
	}

	/// Whether it wants this voter's votes from this node, which is not that voter.
	pub(super) fn needs_relay(&self, voter: VoterIndex, now: Millis) -> bool {
		!self.hears(voter) && (self.takes_all_paths() || self.has_asked_for(voter, now))
	}

	/// Whether it neither votes nor has turned down new blocks and proofs.
	pub(super) fn is_follower(&self) -> bool {
		self.voter.is_none() && self.is_fed
	}

	/// For how many more hops this node must ask for that voter's votes, on this peer's behalf.
	pub(super) fn passed_on_demand(&self, voter: VoterIndex) -> u8 {
		if self.hears(voter) {
			0
		} else if self.takes_all_paths() {
			MAX_HOPS
		} else {
			self.demand_for(voter).min(MAX_HOPS + 1).saturating_sub(1)
		}
	}

	pub(super) fn demand_for(&self, voter: VoterIndex) -> u8 {
		self.demand.as_ref().and_then(|it| it.get(voter as usize)).copied().unwrap_or(0)
	}

	/// A voter on wire 1 chooses no paths.
	fn takes_all_paths(&self) -> bool {
		self.voter.is_some() && self.wire == Wire::V1
	}

	fn has_asked_for(&self, voter: VoterIndex, now: Millis) -> bool {
		self.demand.is_none() || self.demand_for(voter) > 0 || now < self.curious_until
	}
}

#[cfg(test)]
mod tests {
	use super::*;

	fn link(wire: Wire, voter: Option<VoterIndex>, hears: &[u32], demand: Option<&[u8]>) -> Link {
		let demand = demand.map(Into::into);
		let mut link = Link { voter, demand, ..Link::new(PeerBinding([0; 32]), wire, 3, 0) };
		link.set_neighbours(hears);
		link
	}

	#[test]
	fn a_voter_on_wire_1_makes_a_relay_ask_for_all_that_it_does_not_hear() {
		let voter = link(Wire::V1, Some(0), &[1], None);
		assert_eq!([0, 1, 2].map(|it| voter.passed_on_demand(it)), [0, 0, MAX_HOPS]);
		assert_eq!([0, 1, 2].map(|it| voter.needs_relay(it, 0)), [false, false, true]);
	}

	#[test]
	fn a_voter_on_wire_2_gets_only_the_relays_that_it_has_asked_for() {
		let voter = link(Wire::V2, Some(0), &[], Some(&[0, 0, 9]));
		assert_eq!([0, 1, 2].map(|it| voter.passed_on_demand(it)), [0, 0, 8]);
		assert_eq!([0, 1, 2].map(|it| voter.needs_relay(it, 0)), [false, false, true]);
	}

	#[test]
	fn a_demand_fades_with_each_hop_however_large_a_peer_makes_it() {
		let relay = link(Wire::V2, None, &[], Some(&[1, 255]));
		assert_eq!([0, 1, 2].map(|it| relay.passed_on_demand(it)), [0, MAX_HOPS, 0]);
		assert_eq!([0, 1, 2].map(|it| relay.wants(it, 0)), [true, true, false]);
	}

	#[test]
	fn a_follower_gets_votes_only_until_it_has_spoken_or_while_it_is_behind() {
		assert!(link(Wire::V2, None, &[], None).wants(0, 0));
		let mut follower = link(Wire::V2, None, &[], Some(&[0, 0, 0]));
		assert!(!follower.wants(0, 0));
		follower.note_behind(0);
		assert!(follower.wants(0, 0) && !follower.wants(0, CURIOUS_FOR_MS));
	}
}
