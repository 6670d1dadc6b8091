//! What comes with a lost journal: restarted peers, a slow clock, or an old machine that still runs (D7 to D9).

use super::{Event, World};
use crate::{
	blocks::BlockId,
	checker::{require, Checked, Invariant, Violation},
	node::Node,
	plan::{Loss, Wipe, SLOT_MS},
	Millis,
};
use pbft_core::host::{self, Sealing, Standdown};
use pbft_primitives::quorum;
use rand::Rng;

/// A node that has stood down waits for up to this long beyond its round: for its further blocks, and for D6.
const FURTHER_WAIT_MS: Millis = 40_000;

impl World {
	pub(super) fn loss(&self) -> Loss {
		self.plan.wipe.map(|wipe| wipe.loss).unwrap_or_default()
	}

	/// For the node that has just lost its disk.
	pub(super) fn add_to_loss(&mut self, at: usize) -> Checked {
		let (loss, node) = (self.loss(), &mut self.nodes[at]);
		node.has_flag = loss.has_flag;
		node.clock_lag_ms = loss.clock_lag_ms.min(self.now) / SLOT_MS * SLOT_MS;
		if loss.clock_lag_ms > 0 {
			self.schedule(loss.lasts_ms, Event::SetClock(at));
		}
		if loss.peers_restart {
			(0..self.nodes.len()).try_for_each(|peer| self.crash(peer))?;
		}
		Ok(())
	}

	/// The last node is the new machine. In half of the runs it has no link to the old one.
	pub(super) fn start_second_node(&mut self, first: usize, wipe: Wipe) -> Checked {
		let second = self.nodes.len() - 1;
		if wipe.loss.keeps_marker {
			self.nodes[second].markers = self.nodes[first].markers.clone();
		}
		if self.rng.gen() {
			self.network.wired[first].remove(&second);
			self.network.wired[second].remove(&first);
		}
		self.nodes[second].is_off = false;
		self.coverage.second_nodes += 1;
		self.schedule(wipe.loss.lasts_ms, Event::Retire(first));
		self.start(second)
	}

	/// Switches one of the two machines off.
	pub(super) fn retire(&mut self, first: usize) -> Checked {
		let second = self.nodes.len() - 1;
		let standdown = self.nodes[first].replica().and_then(|it| it.standdown());
		if self.loss().is_reckless {
			self.coverage.stopped_nodes += u64::from(standdown == Some(Standdown::OtherNode));
			self.nodes[second].is_off = true;
			return self.crash(second);
		}
		require(standdown.is_none(), Invariant::VotesAgain, || {
			format!("the second node has stopped node {first}")
		})?;
		(self.nodes[first].is_off, self.nodes[first].is_left_behind) = (true, true);
		self.nodes[second].is_left_behind = false;
		self.crash(first)
	}

	/// D4, D7: whether a producer uses this slot of its own. It is evidence if another block of it has.
	pub(super) fn claim_slot(&mut self, at: usize, slot: u64) -> Result<bool, Violation> {
		let (has_peers, node) = (!self.network.open[at].is_empty(), &mut self.nodes[at]);
		if node.fault.is_some() {
			return Ok(true);
		}
		let may_seal = match node.replica().map(|it| it.sealing()) {
			Some(Sealing::Allowed) => true,
			Some(Sealing::Unasked) => !has_peers,
			Some(Sealing::Withheld) => false,
			None => node.markers.is_empty(),
		};
		self.coverage.withheld_slots += u64::from(!may_seal);
		if !may_seal || !node.sealed_slots.insert(slot) {
			return Ok(false);
		}
		let is_new = self.sealed_slots.insert((node.member, slot));
		require(is_new || !self.is_audited(at), Invariant::NeverSlashable, || {
			format!("node {at} seals slot {slot} again")
		})?;
		Ok(true)
	}

	/// K1. Other clocks agree to within a slot.
	pub(super) fn is_too_early(&self, at: usize, block: BlockId) -> bool {
		let node = &self.nodes[at];
		node.clock_lag_ms > 0 && host::is_early(self.blocks[block].slot, node.moment(self.now).slot)
	}

	pub(super) fn look_for_own_key(&mut self, at: usize, block: BlockId) {
		let (node, block) = (&self.nodes[at], &self.blocks[block]);
		if block.author == node.member {
			let is_slot_recorded = node.sealed_slots.contains(&block.slot);
			let header = block.header.clone();
			self.tell(at, host::Event::SealedWithOwnKey { header, is_slot_recorded });
		}
	}

	/// How long the wait of D7 may take. Empty turns count for less than their length.
	pub(super) fn longest_wait_ms(&self) -> Millis {
		let round_ms = self.plan.slots_per_turn * self.plan.seats[0].len() as u64 * SLOT_MS;
		self.plan.wipe.map_or(0, |_| 2 * round_ms + FURTHER_WAIT_MS)
	}

	/// Whether a voter waits by D7 although the honest others are no quorum. Only its operator or the traitors
	/// can end that stall.
	pub(super) fn needs_waiting_voter(&self) -> bool {
		let waits = |node: &Node| node.replica().is_some_and(|it| it.standdown().is_some());
		let epoch = self.latest_view().0;
		let voters = self.honest().filter(|node| self.plan.seat(epoch, node.member).is_some());
		self.loss().is_protected
			&& self.honest().any(waits)
			&& (voters.filter(|node| !waits(node)).count() as u32) < quorum(self.plan.size(epoch))
	}
}
