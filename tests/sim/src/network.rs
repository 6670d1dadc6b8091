//! Who has a link to whom, and what happens to a packet on the way.

use crate::{
	node::Node,
	plan::{Plan, Topology},
	Millis,
};
use rand::Rng;
use std::collections::{BTreeMap, BTreeSet};

/// What a packet carries. Losing all of one kind toward some nodes makes the hardest states, such
/// as a quorum of commits that only one node sees.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Kind {
	Block,
	Prepare,
	Commit,
	ViewChange,
	NewView,
	Certificate,
	Other,
	/// What two nodes tell each other about their link. As on a real one, it is lost only with the link.
	LinkState,
}

impl Kind {
	/// By the indices of the packet, the message and the vote's phase.
	pub fn of(bytes: &[u8]) -> Self {
		match bytes {
			[0, 0, _, _, _, _, _, _, _, _, 0, ..] => Self::Prepare,
			[0, 0, ..] => Self::Commit,
			[0, 2, ..] => Self::ViewChange,
			[0, 3, ..] => Self::NewView,
			[0, 4..=6, ..] => Self::Certificate,
			[1 | 2 | 4 | 5 | 8..=10 | 13..=15, ..] => Self::LinkState,
			[7 | 12, ..] => Self::Block,
			_ => Self::Other,
		}
	}

	fn bit(self) -> u8 {
		1 << self as u8
	}
}

/// One direction of an open link.
pub struct Link {
	/// Tells it from earlier links between the same nodes.
	pub serial: u64,
	/// When the last packet that keeps its order arrives.
	pub busy_until: Millis,
}

pub struct Network {
	/// The links that operators and the peer slots make.
	pub wired: Vec<BTreeSet<usize>>,
	pub open: Vec<BTreeMap<usize, Link>>,
	/// Each node's side of the partition.
	side: Vec<u8>,
	/// For each node, one bit for each kind that does not reach it.
	deaf_to: Vec<u8>,
	pub calm: bool,
}

impl Network {
	pub fn new(plan: &Plan, nodes: &[Node], rng: &mut impl Rng) -> Self {
		let count = nodes.len();
		let all = (0..count).flat_map(|a| (0..a).map(move |b| (b, a)));
		let is_inside = |at: usize| plan.outsider.is_none_or(|it| it.member != at);
		let pairs: Vec<_> = match plan.topology {
			Topology::Mesh => all.collect(),
			Topology::MeshWithACut => all.filter(|&pair| pair != (0, 1)).collect(),
			Topology::Sentries => {
				let (hidden, last) = (plan.voters as usize - 1, count - 1);
				let mesh = all.clone().filter(|&(_, b)| b < hidden);
				let row = (hidden..last).map(|at| (at, at + 1));
				let to_observers = all.filter(|&(a, b)| a < hidden && hidden < b);
				let entries = to_observers.filter(|&(a, b)| b == last || nodes[a].fault.is_some());
				mesh.chain(row).chain(entries).collect()
			}
			Topology::Ring(further) => {
				// The ring keeps the honest nodes connected whatever the others do. Strangers are everywhere.
				let ring: Vec<_> =
					(0..count).filter(|&at| nodes[at].fault.is_none() && is_inside(at)).collect();
				let around = (0..ring.len()).map(|at| (ring[at], ring[(at + 1) % ring.len()]));
				let across = (0..count * further).map(|at| (at % count, rng.gen_range(0..count)));
				let is_stranger = |at: usize| nodes[at].member >= plan.seats[0].len();
				around
					.chain(across)
					.chain(all.filter(|&(a, b)| is_stranger(a) || is_stranger(b)))
					.collect()
			}
		};
		let mut wired = vec![BTreeSet::new(); count];
		for (a, b) in pairs.into_iter().filter(|&(a, b)| a != b && is_inside(a) && is_inside(b)) {
			wired[a].insert(b);
			wired[b].insert(a);
		}
		let open = (0..count).map(|_| BTreeMap::new()).collect();
		Self { wired, open, side: vec![0; count], deaf_to: vec![0; count], calm: false }
	}

	pub fn peers(&self, node: usize) -> Vec<usize> {
		self.open[node].keys().copied().collect()
	}

	/// Draws new partitions and blind spots, or ends them all. Returns the open links that came back.
	pub fn change(&mut self, rng: &mut impl Rng) -> Vec<(usize, usize)> {
		let before = self.side.clone();
		let sides = if self.calm { 1 } else { [1, 1, 1, 2, 2, 3][rng.gen_range(0..6)] };
		let mut lost_kinds = 0;
		for kind in [Kind::Block, Kind::Prepare, Kind::ViewChange, Kind::NewView] {
			lost_kinds |= kind.bit() * u8::from(rng.gen_bool(0.25));
		}
		lost_kinds |= (Kind::Commit.bit() | Kind::Certificate.bit()) * u8::from(rng.gen_bool(0.6));
		let share = if self.calm { 0.0 } else { [0.0, 0.4, 0.7, 1.0][rng.gen_range(0..4)] };
		for node in 0..self.side.len() {
			self.side[node] = rng.gen_range(0..sides);
			self.deaf_to[node] = lost_kinds * u8::from(rng.gen_bool(share));
		}
		let links = (0..before.len()).flat_map(|a| self.open[a].keys().map(move |&b| (a, b)));
		links.filter(|&(a, b)| a < b && before[a] != before[b] && self.connects(a, b)).collect()
	}

	pub fn connects(&self, a: usize, b: usize) -> bool {
		self.side[a] == self.side[b]
	}

	/// After how long each copy of a packet arrives, if nothing is ahead of it.
	pub fn delays(
		&self,
		plan: &Plan,
		(from, to): (usize, usize),
		kind: Kind,
		rng: &mut impl Rng,
	) -> [Option<Millis>; 2] {
		if self.keeps_order(kind) {
			return [Some(rng.gen_range(1..=plan.calm_delay_ms)), None];
		}
		if !self.connects(from, to) || self.deaf_to[to] & kind.bit() != 0 || rng.gen_bool(plan.loss)
		{
			return [None, None];
		}
		let longest = if rng.gen_bool(0.3) { plan.chaos_delay_ms } else { plan.calm_delay_ms };
		let again = rng.gen_bool(plan.duplication).then(|| rng.gen_range(1..=5_000));
		[Some(rng.gen_range(1..=longest)), again]
	}

	/// In chaos, packets overtake each other freely.
	pub fn keeps_order(&self, kind: Kind) -> bool {
		self.calm || kind == Kind::LinkState
	}
}
