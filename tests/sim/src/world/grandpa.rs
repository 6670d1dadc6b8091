//! A stand-in for GRANDPA, which finalizes the chain up to a switch block (G3).
//!
//! A round is one step, and its voters are those that the plan begins with. Their memory is their
//! databases, so what all have lost may be decided anew. Beyond that it is trusted not to contradict
//! itself, but only until Clinch has finalized a block. From there on, G4 alone keeps it from that.

use super::{Event, World};
use crate::{
	blocks::{BlockId, GENESIS},
	checker::{require, Checked, Invariant},
	network::Kind,
	node::Node,
};
use pbft_core::Need;
use pbft_primitives::quorum;
use rand::{seq::SliceRandom, Rng};
use std::collections::BTreeSet;

impl World {
	pub(super) fn on_round(&mut self) -> Checked {
		let lasts = self.rng.gen_range(100..700);
		self.schedule(lasts, Event::Round);
		let may_propose = |&at: &usize| self.nodes[at].fault.is_none() && self.votes_before(at);
		let proposers: Vec<_> = (0..self.nodes.len()).filter(may_propose).collect();
		if let Some(&at) = proposers.choose(&mut self.rng) {
			self.propose(at)?;
		}
		for to in 0..self.nodes.len() {
			let from = self.rng.gen_range(0..self.nodes.len());
			self.send_justification(from, to);
			self.wake_unjustified(to)?;
		}
		self.check_both_gadgets()
	}

	fn votes_before(&self, at: usize) -> bool {
		let node = &self.nodes[at];
		node.running.is_some() && node.succession(&self.blocks).may_vote_before()
	}

	fn propose(&mut self, at: usize) -> Checked {
		let (head, depth) = (self.nodes[at].head(&self.blocks), self.rng.gen_range(0..3));
		let block = self.blocks.descent(head).nth(depth).unwrap_or(GENESIS);
		let target = self.blocks[block].origin.unwrap_or(block);
		if target <= self.nodes[at].finalized {
			return Ok(());
		}
		let agrees = |&other: &usize| {
			self.votes_before(other)
				&& self.network.connects(at, other)
				&& self.nodes[other].tree.contains(self.blocks[target].name)
		};
		let honest = (0..self.plan.voters as usize).filter(agrees);
		let traitors = self.plan.traitors.iter().map(|it| it.0 as usize);
		let votes = honest.chain(traitors).collect::<BTreeSet<_>>().len() as u32;
		// Pins stop a quorum only if the first voters are the same validators.
		let is_up_to_pins = self.checker.highest_final() != GENESIS
			&& (0..self.plan.voters as usize).all(|it| self.plan.seat(0, it).is_some())
			&& self.plan.size(0) == self.plan.voters;
		let settled = self.settled();
		if votes < quorum(self.plan.voters)
			|| !(is_up_to_pins || self.blocks.on_one_chain(target, settled))
		{
			return Ok(());
		}
		self.switching.justified.insert(target);
		if self.blocks[target].origin.is_some() && target > settled {
			self.seat_first_voters(target);
		}
		self.nodes[at].finalize_asleep(target, &self.blocks);
		self.check_both_gadgets()?;
		(0..self.nodes.len()).for_each(|to| self.send_justification(at, to));
		self.rouse(at)
	}

	/// The latest block whose justification this node's database holds.
	fn justified(&self, node: &Node) -> BlockId {
		let block = self.blocks[node.finalized].origin.unwrap_or(node.finalized);
		Some(block).filter(|it| self.switching.justified.contains(it)).unwrap_or(GENESIS)
	}

	/// The latest that any disk holds.
	fn settled(&self) -> BlockId {
		let pins = self.nodes.iter().filter_map(|node| self.blocks.id(node.pin?));
		let pins = pins.filter(|it| self.switching.justified.contains(it));
		self.nodes.iter().map(|node| self.justified(node)).chain(pins).max().unwrap_or(GENESIS)
	}

	fn send_justification(&mut self, from: usize, to: usize) {
		if self.justified(&self.nodes[from]) <= self.nodes[to].finalized {
			return;
		}
		let delays = self.network.delays(&self.plan, (from, to), Kind::Certificate, &mut self.rng);
		for delay in delays.into_iter().flatten() {
			self.schedule(delay, Event::Justification { from, to });
		}
	}

	/// Sync brings the blocks that it needs.
	pub(super) fn take_justification(&mut self, from: usize, to: usize) -> Checked {
		let (block, node) = (self.justified(&self.nodes[from]), &self.nodes[to]);
		if self.nodes[from].running.is_none() || !node.is_asleep() || block <= node.finalized {
			return Ok(());
		}
		let missing: Vec<_> = self.blocks.descent(block).take_while(|&it| !node.has(it)).collect();
		for block in missing.into_iter().rev() {
			self.import(to, block, Some(Need::Certificate), false)?;
		}
		if !self.nodes[to].tree.contains(self.blocks[block].name) {
			return Ok(());
		}
		self.nodes[to].finalize_asleep(block, &self.blocks);
		self.rouse(to)
	}

	/// What each gadget has proved is on one chain with what every honest node takes as final.
	pub(super) fn check_both_gadgets(&self) -> Checked {
		let proved = [("GRANDPA", self.settled()), ("Clinch", self.checker.highest_final())];
		for (gadget, block) in proved {
			for node in self.honest() {
				let (member, own) = (node.member, node.finalized);
				require(self.blocks.on_one_chain(block, own), Invariant::Agreement, || {
					format!("{gadget} has finalized block {block}, and member {member} {own}")
				})?;
			}
		}
		Ok(())
	}
}
