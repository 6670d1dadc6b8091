//! Partitions, crashes and lost disks.

use super::{Event, World};
use crate::{
	checker::Checked,
	node::Node,
	plan::{Fault, SLOT_MS},
	Header, Millis,
};
use pbft_core::{Input, Output};
use rand::Rng;

/// By then every message from the chaos has arrived.
const SETTLE_MS: Millis = 6_000;
const WIPE_DOWNTIME_MS: Millis = 1_000;

impl World {
	pub(super) fn schedule_faults(&mut self) {
		let chaos_ms = self.plan.chaos_ms;
		let first_change = self.rng.gen_range(0..2_000.min(chaos_ms));
		self.schedule(first_change, Event::Weather);
		self.schedule(chaos_ms, Event::Calm);
		if let Some(wipe) = self.plan.wipe {
			let at =
				if wipe.in_chaos { self.rng.gen_range(0..chaos_ms) } else { chaos_ms + SETTLE_MS };
			self.schedule(at, Event::Wipe(wipe.voter as usize));
			self.faults_end = self.faults_end.max(at + WIPE_DOWNTIME_MS);
		}
	}

	pub(super) fn change_weather(&mut self) -> Checked {
		if self.network.calm {
			return Ok(());
		}
		let lasts = self.rng.gen_range(200..4_000);
		self.schedule(lasts, Event::Weather);
		let power_cut = self.rng.gen_bool(self.plan.crashes / 2.0);
		for at in 0..self.nodes.len() {
			if power_cut || self.rng.gen_bool(self.plan.crashes) {
				if power_cut || self.rng.gen() {
					self.crash(at);
				} else {
					self.nodes[at].doomed = true;
				}
			}
		}
		self.change_links()
	}

	pub(super) fn calm_down(&mut self) -> Checked {
		self.network.calm = true;
		self.change_links()?;
		for at in 0..self.nodes.len() {
			self.nodes[at].doomed = false;
			self.start(at)?;
		}
		Ok(())
	}

	/// Half of the partitions end without the nodes ever noticing that packets were lost.
	fn change_links(&mut self) -> Checked {
		let healed = self.network.change(&mut self.rng);
		if self.rng.gen() {
			healed.into_iter().try_for_each(|(a, b)| self.connect(a, b))?;
		}
		Ok(())
	}

	fn connect(&mut self, a: usize, b: usize) -> Checked {
		for (from, to) in [(a, b), (b, a)] {
			let (Some(engine), Some(_)) = (&self.nodes[from].engine, &self.nodes[to].engine) else {
				break;
			};
			let head = self.blocks.id(engine.head()).expect("the head is a real block");
			self.announce(from, to, head);
			self.feed(from, Input::Connected(to as u64))?;
		}
		Ok(())
	}

	pub(super) fn crash(&mut self, at: usize) {
		if self.nodes[at].engine.is_some() {
			self.nodes[at].crash(&mut self.rng);
			self.coverage.crashes += 1;
			let downtime = self.rng.gen_range(10..3_000);
			self.schedule(downtime, Event::Start(at));
		}
	}

	pub(super) fn wipe(&mut self, at: usize) {
		let Node { member, clock_offset_ms, timer_pace, .. } = self.nodes[at];
		let node = &mut self.nodes[at];
		*node = Node::new(member, None);
		(node.clock_offset_ms, node.timer_pace) = (clock_offset_ms, timer_pace);
		self.schedule(WIPE_DOWNTIME_MS, Event::Start(at));
	}

	pub(super) fn start(&mut self, at: usize) -> Checked {
		let node = &self.nodes[at];
		if node.engine.is_some() || node.fault == Some(Fault::Silent) {
			return Ok(());
		}
		let slot = self.slot_at(at);
		let output = self.nodes[at].start(&self.plan, slot, &self.blocks)?;
		self.greet(at, output)
	}

	/// S4
	pub(super) fn follow_handover(&mut self, at: usize) -> Checked {
		let (slot, node) = (self.slot_at(at), &mut self.nodes[at]);
		let Some(tree) = node.engine.as_ref().and_then(|it| it.handover().cloned()) else {
			return Ok(());
		};
		let output = node.launch(&self.plan, slot, tree, &self.blocks);
		self.perform(at, output)?;
		// The peers notice nothing: only this node says hello.
		let peers = self.network.neighbours[at].clone();
		peers.into_iter().try_for_each(|peer| self.feed(at, Input::Connected(peer as u64)))
	}

	fn slot_at(&self, at: usize) -> u64 {
		self.now.saturating_sub(self.nodes[at].clock_offset_ms) / SLOT_MS
	}

	fn greet(&mut self, at: usize, output: Output<Header>) -> Checked {
		self.perform(at, output)?;
		for peer in self.network.neighbours[at].clone() {
			if self.network.connects(at, peer) {
				self.connect(at, peer)?;
			}
		}
		Ok(())
	}
}
