//! Authoring and syncing blocks.

use super::{Event, World};
use crate::{
	blocks::BlockId,
	checker::Checked,
	network::Kind,
	plan::{Fault, SLOT_MS},
};
use pbft_core::Input;
use pbft_primitives::{EpochInfo, Signal};
use rand::{seq::SliceRandom, Rng};

const OLD_AFTER_SLOTS: u64 = 4;

impl World {
	pub(super) fn on_slot(&mut self, at: usize, slot: u64) -> Checked {
		self.schedule(SLOT_MS, Event::Slot(at, slot + 1));

		let node = &self.nodes[at];
		let Some(engine) = &node.engine else { return Ok(()) };
		let head = self.blocks.id(engine.head()).expect("the head is a real block");
		// S4: the new producers author from the hand-over block's child, before it is final.
		let epoch = self.blocks[head].next_epoch;
		let owner = slot / self.plan.slots_per_turn % u64::from(self.plan.size(epoch));
		let seat = self.plan.seats[epoch as usize][node.member];
		if seat != Some(owner as u32)
			|| !self.network.calm && !self.rng.gen_bool(self.plan.authoring)
		{
			return Ok(());
		}
		let forks = matches!(node.fault, Some(Fault::Forker | Fault::Hoard));
		let unfinalized = self.blocks[head].name.number - self.blocks[node.finalized].name.number;
		for _ in 0..if forks { 3 } else { 1 } {
			let depth = if forks { self.rng.gen_range(0..=unfinalized as usize) } else { 0 };
			let parent = self.blocks.descent(head).nth(depth).unwrap_or(head);
			if self.blocks[parent].slot >= slot {
				continue;
			}
			let signal = self.signal(at, parent);
			let block = self.blocks.add(parent, slot, signal);
			if self.import(at, block)? {
				for peer in self.network.neighbours[at].clone() {
					if !forks || self.rng.gen_bool(0.4) {
						self.announce(at, peer, block);
					}
				}
			}
		}
		Ok(())
	}

	/// Stands in for the runtime. A hand-over needs a stable checkpoint of its own epoch, so its
	/// author has finalized the hand-over before.
	fn signal(&mut self, author: usize, parent: BlockId) -> Option<Signal> {
		let (epoch, first_parent) =
			(self.blocks[parent].next_epoch + 1, self.blocks[parent].name.number + 1);
		if epoch as usize >= self.plan.seats.len() || self.nodes[author].epoch + 1 != epoch {
			return None;
		}
		let next =
			EpochInfo { epoch, first_parent, voters: Vec::new(), parameters: self.plan.parameters };
		match self.rng.gen_range(0..10) {
			0 => Some(Signal::Proposal),
			1 => Some(Signal::Handover(next)),
			_ => None,
		}
	}

	pub(super) fn announce(&mut self, from: usize, to: usize, block: BlockId) {
		let delays = self.network.delays(&self.plan, (from, to), Kind::Block, &mut self.rng);
		for delay in delays.into_iter().flatten() {
			self.schedule(delay, Event::Block { from, to, block });
		}
	}

	/// Brings over the block's missing ancestors, and sometimes the justifications stored with them.
	pub(super) fn sync(&mut self, from: usize, to: usize, tip: BlockId) -> Checked {
		let missing: Vec<_> =
			self.blocks.descent(tip).take_while(|&it| !self.nodes[to].has(it)).collect();
		if missing.is_empty() || !self.nodes[from].has(tip) {
			return Ok(());
		}
		for block in missing.into_iter().rev() {
			if !self.import(to, block)? {
				return Ok(());
			}
			let justification = self.nodes[from].justifications.get(&block).cloned();
			if let Some(proof) = justification.filter(|it| {
				self.nodes[to].engine.is_some()
					&& it.epoch() == self.nodes[to].epoch
					&& self.rng.gen()
			}) {
				self.nodes[to].finalize(&proof, true, &self.blocks)?;
				self.feed(to, Input::Synced(proof))?;
			}
		}
		while let Some(block) = self.nodes[to].restorable(&self.blocks) {
			if !self.import(to, block)? {
				break;
			}
		}
		// On a full mesh only the author announces, so that the other forks are left to F2.
		if self.plan.sparse {
			for peer in self.network.neighbours[to].clone() {
				self.announce(to, peer, tip);
			}
		}
		Ok(())
	}

	fn import(&mut self, at: usize, id: BlockId) -> Result<bool, crate::checker::Violation> {
		let node = &mut self.nodes[at];
		if node.engine.is_none() || !node.import(id, &self.blocks) {
			return Ok(false);
		}
		let block = &self.blocks[id];
		let skips = block.slot > self.blocks[block.parent].slot + 1;
		let hold_ms = SLOT_MS * u64::from(skips && self.plan.holds_skipping_blocks);
		let input = Input::Imported { header: block.header.clone(), slot: block.slot, hold_ms };
		// The gadget lets old blocks gather. Here they wait for the engine's next input.
		if (block.slot + OLD_AFTER_SLOTS) * SLOT_MS < self.now {
			node.unseen_imports.push(input);
		} else {
			self.feed(at, input)?;
		}
		Ok(true)
	}

	/// F2. Traitors serve nothing.
	pub(super) fn fetch(&mut self, at: usize) {
		let Some(engine) = &self.nodes[at].engine else { return };
		for name in engine.missing_blocks().into_keys() {
			let Some(block) = self.blocks.id(name) else { continue };
			let mut sources = self.network.neighbours[at].clone();
			sources.retain(|&peer| {
				let peer = &self.nodes[peer];
				peer.fault.is_none() && peer.engine.is_some() && peer.has(block)
			});
			if let Some(&source) = sources.choose(&mut self.rng) {
				self.announce(source, at, block);
			}
		}
	}
}
