//! Who can reach whom, and what happens to a packet on the way.

use crate::{node::Node, plan::Plan, Message, Millis};
use pbft_primitives::{Epoch, Phase, VoterIndex};
use rand::Rng;

/// What a packet carries. Losing all of one kind toward some nodes makes the hardest states, such
/// as a quorum of commits that only one node sees.
#[derive(Clone, Copy)]
pub enum Kind {
	Block,
	Prepare,
	Commit,
	ViewChange,
	NewView,
	Certificate,
	Other,
}

impl Kind {
	pub fn of(message: &Message) -> Self {
		match message {
			Message::Vote(vote) if vote.body.phase == Phase::Prepare => Self::Prepare,
			Message::Vote(_) => Self::Commit,
			Message::ViewChange(_) => Self::ViewChange,
			Message::NewView(_) => Self::NewView,
			Message::Lock(_) | Message::Proof(_) | Message::Checkpoint(_) => Self::Certificate,
			Message::Suspect(_) | Message::Status(_) => Self::Other,
		}
	}

	fn bit(self) -> u8 {
		1 << self as u8
	}
}

pub struct Network {
	pub neighbours: Vec<Vec<usize>>,
	/// For each epoch and node, one bit for each voter that it is or is linked to.
	hears: Vec<Vec<u32>>,
	/// Each node's side of the partition.
	side: Vec<u8>,
	/// For each node, one bit for each kind that does not reach it.
	deaf_to: Vec<u8>,
	pub calm: bool,
}

impl Network {
	pub fn new(plan: &Plan, nodes: &[Node], rng: &mut impl Rng) -> Self {
		let count = nodes.len();
		let mut linked = vec![vec![!plan.sparse; count]; count];
		if plan.sparse {
			// The ring keeps the honest nodes connected whatever the others do.
			let ring: Vec<_> = (0..count).filter(|&at| nodes[at].fault.is_none()).collect();
			let around = (0..ring.len()).map(|at| (ring[at], ring[(at + 1) % ring.len()]));
			let across: Vec<_> = (0..count).map(|at| (at, rng.gen_range(0..count))).collect();
			for (a, b) in around.chain(across) {
				(linked[a][b], linked[b][a]) = (true, true);
			}
		}
		let neighbours: Vec<Vec<_>> =
			(0..count).map(|a| (0..count).filter(|&b| a != b && linked[a][b]).collect()).collect();
		let hears_of = |seats: &Vec<Option<VoterIndex>>, at: usize| {
			let voters =
				neighbours[at].iter().chain([&at]).filter_map(|&it| seats[nodes[it].member]);
			voters.fold(0, |mask, voter| mask | 1 << voter)
		};
		let hears = plan
			.seats
			.iter()
			.map(|seats| (0..count).map(|at| hears_of(seats, at)).collect())
			.collect();
		Self { neighbours, hears, side: vec![0; count], deaf_to: vec![0; count], calm: false }
	}

	pub fn hears(&self, node: usize, epoch: Epoch, voter: Option<VoterIndex>) -> bool {
		voter.is_some_and(|voter| self.hears[epoch as usize][node] & 1 << voter != 0)
	}

	/// Draws new partitions and blind spots, or ends them all. Returns the links that came back.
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
		let links = (0..before.len()).flat_map(|a| self.neighbours[a].iter().map(move |&b| (a, b)));
		links.filter(|&(a, b)| a < b && before[a] != before[b] && self.connects(a, b)).collect()
	}

	pub fn connects(&self, a: usize, b: usize) -> bool {
		self.side[a] == self.side[b]
	}

	/// After how long each copy of a packet arrives. Packets overtake each other freely.
	pub fn delays(
		&self,
		plan: &Plan,
		(from, to): (usize, usize),
		kind: Kind,
		rng: &mut impl Rng,
	) -> [Option<Millis>; 2] {
		if self.calm {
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
}
