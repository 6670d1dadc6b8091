//! Getting the messages of a voter that this node has no link to (W2, W3).
//!
//! Each node tells its peers over how many links it hears each voter. A voter that lacks a link asks the
//! two peers that are nearest, and each of those asks one of its own. Distances are only claims, so a
//! path is judged by what it brings, and one that fails goes to the back of the queue.

use super::{
	link::{FAR, MAX_HOPS},
	Budget, Extension, Lane, Link, Packet, Peers, Wire,
};
use crate::{host::Millis, Peer};
use pbft_primitives::{Rank, Signed, Vote, VoterIndex};
use sp_runtime::traits::Block;

/// One may fail or lie without a pause.
const PATHS_OF_A_VOTER: usize = 2;
/// A path is judged each time that this many more proofs have come. It must have brought a vote of
/// each phase for half of them: an honest voter that is slow skips some.
const TRIAL_ROUNDS: u32 = 4;
/// A path that has brought nothing at all queues this many places further back. On a slow network
/// every path is late, and those must not give way to one that withholds.
const PLACES_FOR_SILENCE: u32 = 16;

/// How one voter's messages get here.
#[derive(Clone)]
pub(super) struct Route {
	paths: Vec<Path>,
	/// How many paths have failed.
	drops: u32,
	/// What is relayed for this voter, so that it cannot crowd out the others.
	pub budget: Budget,
}

#[derive(Clone)]
struct Path {
	peer: Peer,
	rounds: u32,
	/// Whether it has brought any new vote in them, however late.
	is_heard: bool,
	/// By phase: how many votes it has brought in those rounds, and the latest.
	brought: [(u32, Option<Rank>); 2],
}

impl Path {
	fn score(&self) -> u32 {
		self.brought[0].0.min(self.brought[1].0)
	}
}

impl Route {
	pub fn new(voters: u32, now: Millis) -> Self {
		// Slots of 100 ms take 20 votes a second. A collector's certificates grow with the set.
		let budget = Budget::per_second(f64::from(40.max(20 + voters / 5)), now);
		Self { paths: Vec::new(), drops: 0, budget }
	}

	/// A new peer queues behind those that are there, or a liar could come back under new names for ever.
	pub fn drops(&self) -> u32 {
		self.drops
	}

	/// A path that ends by itself has failed too, or liars could take turns and never be judged.
	pub fn forget(&mut self, peer: Peer) {
		self.drops = self.drops.saturating_add(self.uses(peer).into());
		self.paths.retain(|path| path.peer != peer);
	}

	fn uses(&self, peer: Peer) -> bool {
		self.paths.iter().any(|path| path.peer == peer)
	}
}

impl<B: Block> Peers<B> {
	/// Tells a peer all that it needs to know of this node in this epoch.
	pub fn introduce(&mut self, peer: Peer) {
		let Some(link) = self.links.get_mut(&peer) else { return };
		let (wire, to) = (link.wire, || vec![peer]);
		link.asked = None;
		if let Some(identity) = self.identity.clone() {
			self.send(to(), Lane::Own, &Packet::<B::Header>::Identity(identity));
		} else if wire == Wire::V1 {
			self.send(
				to(),
				Lane::Own,
				&Packet::<B::Header>::Demand(self.epoch, self.demand.clone()),
			);
		}
		self.tell_distances(to(), wire);
		self.needs_may_have_changed = true;
	}

	/// A peer that enters the epoch later has dropped what it was told before.
	pub fn note_distances(&mut self, peer: Peer, note: impl FnOnce(&mut Link)) {
		let Some(link) = self.links.get_mut(&peer) else { return };
		note(link);
		self.needs_may_have_changed = true;
		if !std::mem::replace(&mut link.has_arrived, true) {
			self.introduce(peer);
		}
	}

	/// From now on, peers on wire 2 send only what they are asked for.
	pub fn settle(&mut self) {
		(self.is_settled, self.needs_may_have_changed) = (true, true);
	}

	/// Tells the peers what has changed about this node's needs. The caller paces it.
	pub fn announce_needs(&mut self) {
		self.needs_may_have_changed = false;
		let voters = 0..self.voters();
		let distances = voters.clone().map(|voter| self.distance(voter)).collect();
		let told = std::mem::replace(&mut self.distances, distances);
		if told != self.distances {
			self.tell_distances(self.those(|link| link.wire == Wire::V2), Wire::V2);
		}
		if told.iter().zip(&self.distances).any(|(&old, &new)| (old == 1) != (new == 1)) {
			self.tell_distances(self.those(|link| link.wire == Wire::V1), Wire::V1);
		}

		let needs: Vec<_> = voters.clone().map(|voter| self.need(voter)).collect();
		if self.me().is_none() && needs != self.demand {
			self.demand = needs.clone();
			let peers = self.those(|link| link.wire == Wire::V1);
			self.send(peers, Lane::Own, &Packet::<B::Header>::Demand(self.epoch, needs.clone()));
		}
		if !self.is_settled {
			return;
		}
		voters.zip(&needs).for_each(|(voter, &hops)| self.choose_paths(voter, hops));
		for peer in self.those(|link| link.wire == Wire::V2) {
			let of_peer = |(route, &hops): (&Route, &u8)| if route.uses(peer) { hops } else { 0 };
			let hops: Vec<_> = self.routes.iter().zip(&needs).map(of_peer).collect();
			let asked = self.links.get_mut(&peer).and_then(|link| link.asked.replace(hops.clone()));
			if asked.as_ref() != Some(&hops) {
				self.send(vec![peer], Lane::Own, &Packet::<B::Header>::Demand(self.epoch, hops));
			}
		}
	}

	fn tell_distances(&mut self, peers: Vec<Peer>, wire: Wire) {
		if wire == Wire::V2 {
			return self.send(
				peers,
				Lane::Own,
				&Extension::Distances(self.epoch, self.distances.clone()),
			);
		}
		let near = (0..).zip(&self.distances).filter(|(_, &distance)| distance == 1);
		let packet = Packet::<B::Header>::Neighbours(self.epoch, near.map(|it| it.0).collect());
		self.send(peers, Lane::Own, &packet);
	}

	fn distance(&self, voter: VoterIndex) -> u8 {
		let nearest = self.links.values().map(|link| link.distance(voter)).min();
		match nearest.filter(|&it| it <= MAX_HOPS) {
			Some(0) => 1,
			Some(nearest) if Some(voter) != self.me() => nearest + 1,
			_ => FAR,
		}
	}

	/// How many hops this node's demand for that voter's messages may travel; 0 if it has none.
	fn need(&self, voter: VoterIndex) -> u8 {
		match self.me() {
			Some(me) if me == voter || self.distances[voter as usize] == 1 => 0,
			Some(_) => MAX_HOPS + 1,
			None => self.links.values().map(|link| link.passed_on_demand(voter)).max().unwrap_or(0),
		}
	}

	fn choose_paths(&mut self, voter: VoterIndex, hops: u8) {
		let is_near = self.distances[voter as usize] == 1;
		let can_serve = |link: &Link| {
			let distance = link.distance(voter);
			link.wire == Wire::V2 && distance < hops && is_near == (distance == 0)
		};
		let wanted = if self.me().is_some() { PATHS_OF_A_VOTER } else { 1 };
		let route = &mut self.routes[voter as usize];
		let lost = route.paths.iter().map(|path| path.peer);
		let lost: Vec<_> = lost.filter(|it| !self.links.get(it).is_some_and(can_serve)).collect();
		for peer in lost {
			route.forget(peer);
			// It is not to blame if this node has no more need of it.
			if let Some(link) =
				self.links.get_mut(&peer).filter(|it| hops > 0 && it.distance(voter) > 0)
			{
				link.dropped_at[voter as usize] = route.drops;
			}
		}
		while hops > 0 && route.paths.len() < wanted {
			let free =
				self.links.iter().filter(|(&peer, link)| can_serve(link) && !route.uses(peer));
			// A voter gets the messages anyway, so a path through one costs a single packet.
			let best = free.min_by_key(|(_, link)| {
				let asks_here = link.demand_for(voter) > 0;
				(
					link.dropped_at[voter as usize],
					asks_here,
					link.distance(voter),
					link.voter.is_none(),
				)
			});
			let Some((&peer, _)) = best else { break };
			route.paths.push(Path { peer, rounds: 0, is_heard: false, brought: [(0, None); 2] });
		}
	}

	/// A valid vote has come from this peer.
	pub fn credit(&mut self, peer: Peer, vote: &Signed<Vote<B::Hash>>, is_timely: bool) {
		let mut paths = self.routes[vote.voter as usize].paths.iter_mut();
		let Some(path) = paths.find(|path| path.peer == peer) else { return };
		let (count, latest) = &mut path.brought[vote.body.phase as usize];
		if Some(vote.body.rank()) > *latest {
			(*count, *latest) = (count.saturating_add(is_timely.into()), Some(vote.body.rank()));
			path.is_heard = true;
		}
	}

	/// Voters have had cause to send a vote of each phase. Each route loses one path at most.
	pub fn judge_paths(&mut self) {
		for (voter, route) in self.routes.iter_mut().enumerate() {
			route.paths.iter_mut().for_each(|path| path.rounds += 1);
			let is_due = |path: &Path| path.rounds >= TRIAL_ROUNDS;
			let fails = |path: &&Path| is_due(path) && 2 * path.score() < path.rounds;
			let worst = route.paths.iter().filter(fails).min_by_key(|it| (it.score(), it.is_heard));
			let worst = worst.map(|it| (it.peer, it.is_heard));
			for path in route.paths.iter_mut().filter(|path| is_due(path) && !fails(&&**path)) {
				(path.rounds, path.is_heard, path.brought[0].0, path.brought[1].0) =
					(0, false, 0, 0);
			}
			let Some((peer, is_heard)) = worst else { continue };
			route.forget(peer);
			let place = route.drops.saturating_add(if is_heard { 0 } else { PLACES_FOR_SILENCE });
			self.links.entry(peer).and_modify(|link| link.dropped_at[voter] = place);
			self.needs_may_have_changed = true;
		}
	}
}
