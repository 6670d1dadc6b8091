//! Executing blocks, which takes time and can fail (P1 to P3).

use super::{Event, World};
use crate::{
	blocks::BlockId,
	checker::{Checked, Violation},
	node::Node,
	plan::Fault,
};
use codec::Encode;
use pbft_core::host::{self, may_prepare_unexecuted, Wish};
use rand::Rng;

fn distrusts(node: &Node, member: usize) -> bool {
	node.distrust.covers(|| Some((member as u64).encode()))
}

impl World {
	pub(super) fn begin_execution(&mut self, at: usize, id: BlockId) -> Checked {
		let (node, block) = (&self.nodes[at], &self.blocks[id]);
		if node.running.is_none()
			|| !node.admits(id, None, &self.blocks)
			|| self.is_paused(at, id, None)
		{
			return Ok(());
		}
		let (body, slots) = (block.body(), (self.blocks[block.parent].slot, block.slot));
		let is_early = self.plan.prepares_early
			&& !distrusts(node, block.author)
			&& may_prepare_unexecuted(&body, slots, node.moment(self.now));
		let process = self.process(at);
		if is_early && self.hold_ms(at, id) == 0 {
			self.feed(at, host::Event::Executing(body))?;
		}
		self.schedule(self.plan.execution_ms, Event::Executed(process, id));
		Ok(())
	}

	pub(super) fn end_execution(&mut self, at: usize, id: BlockId) -> Checked {
		self.import(at, id, None, true)?;
		self.restore_journaled(at)
	}

	/// B2
	pub(super) fn is_paused(&self, at: usize, id: BlockId, wish: Option<&Wish>) -> bool {
		let (node, author) = (&self.nodes[at], || Some((self.blocks[id].author as u64).encode()));
		!node.is_asleep() && node.failures.holds_back(author, wish, self.now)
	}

	fn note_failure(&mut self, at: usize, id: BlockId, wish: Option<&Wish>) {
		let block = &self.blocks[id];
		let (author, voters) = ((block.author as u64).encode(), self.plan.size(block.epoch));
		self.nodes[at].failures.note((author, wish), self.plan.execution_ms, voters, self.now);
	}

	/// Returns whether the block may be stored.
	pub(super) fn execute(
		&mut self,
		at: usize,
		id: BlockId,
		wish: Option<&Wish>,
	) -> Result<bool, Violation> {
		if !self.nodes[at].finds_valid(id, &self.blocks) {
			self.note_failure(at, id, wish);
			self.condemn(at, id)?;
			return Ok(false);
		}
		let fails = self.has_mishap();
		// The gadget takes no local failure for an invalid block, but nothing may rest on that.
		if fails && self.rng.gen() {
			self.note_failure(at, id, wish);
			self.feed(at, host::Event::Invalid { block: self.blocks[id].body(), is_first: false })?;
		}
		Ok(!fails)
	}

	pub(super) fn end_examination(&mut self, at: usize, id: BlockId) -> Checked {
		let (node, block) = (&self.nodes[at], &self.blocks[id]);
		let is_executed = node.has(block.parent) && !distrusts(node, block.author);
		let is_valid = node.finds_valid(id, &self.blocks);
		self.tell(at, host::Event::Examined(is_executed && is_valid));
		if is_executed && !is_valid {
			self.coverage.denunciations += 1;
			self.condemn(at, id)?;
		}
		self.perform(at)
	}

	fn condemn(&mut self, at: usize, id: BlockId) -> Checked {
		let block = &self.blocks[id];
		let is_first = self.nodes[at].distrust.note((block.author as u64).encode());
		self.feed(at, host::Event::Invalid { block: block.body(), is_first })
	}

	pub(super) fn trusted_spoilers(&self) -> u64 {
		let spoilers = self.nodes.iter().filter(|node| node.fault == Some(Fault::Spoiler));
		spoilers.filter(|it| self.honest().any(|node| !distrusts(node, it.member))).count() as u64
	}
}
