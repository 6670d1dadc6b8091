//! Nodes that sleep until a switch block is final, and then start their replicas (G2, G4).

use super::{Event, World};
use crate::{
	blocks::{BlockId, GENESIS},
	checker::{require, Checked, Checker, Invariant},
	node::Node,
	plan::{keys_of, Fault, Haste},
	Millis,
};
use pbft_core::{host, Need};
use pbft_primitives::{quorum, EpochInfo, Signal};
use rand::{seq::SliceRandom, Rng};
use std::collections::{BTreeMap, BTreeSet};

#[derive(Default)]
pub(super) struct Switching {
	/// Every block that GRANDPA has ever finalized.
	pub justified: BTreeSet<BlockId>,
	/// When each honest node first woke, and when a quorum of the first voters had.
	woken_at: BTreeMap<usize, Millis>,
	quorum_at: Option<Millis>,
	/// Those that have finalized a block with Clinch.
	served: BTreeSet<usize>,
}

impl World {
	fn is_hasty(&self, haste: Haste) -> bool {
		self.plan.switch.as_ref().is_some_and(|it| it.haste == haste)
	}

	/// G2, G3: stands in for the sleeping runtime. Root may have named other voters on another fork.
	pub(super) fn switch_signal(&mut self, parent: BlockId) -> Option<Signal> {
		let switch = self.plan.switch.as_ref().filter(|it| self.now >= it.asked_at_ms)?;
		let seats = switch.first_seats.choose(&mut self.rng).expect("there are some");
		let first = EpochInfo {
			epoch: 0,
			first_parent: self.blocks[parent].name.number + 1,
			voters: keys_of(seats),
			parameters: self.plan.parameters,
		};
		let is_due = self.rng.gen_bool(0.5);
		self.coverage.switch_blocks += u64::from(is_due);
		is_due.then_some(Signal::Handover(first))
	}

	/// The rest of the run goes by the voters of the switch block that GRANDPA has picked.
	pub(super) fn seat_first_voters(&mut self, block: BlockId) {
		let first = Signal::switch(&*self.blocks[block].header).expect("it is a switch block");
		let mut named = self.plan.switch.iter().flat_map(|it| &it.first_seats);
		let seats = named.find(|it| keys_of(it) == first.voters).expect("it is planned");
		if *seats != self.plan.seats[0] && self.checker.highest_final() == GENESIS {
			self.plan.seats[0] = seats.clone();
			self.checker = Checker::new(&self.plan);
			self.committees.insert(0, host::Checker::new(self.plan.keys(0)));
			self.coverage.other_first_voters += 1;
		}
	}

	/// G4: a sleeping node's next step. Each takes time, and a crash may come between any two.
	pub(super) fn rouse(&mut self, at: usize) -> Checked {
		let node = &self.nodes[at];
		if !node.is_asleep() || node.fault == Some(Fault::Outdated) {
			return Ok(());
		}
		let succession = node.succession(&self.blocks);
		if self.verbose {
			println!(
				"{:>6} ms  node {at} sleeps at block {}: {succession:?}",
				self.now, node.finalized
			);
		}
		require(!succession.is_forked(), Invariant::Agreement, || format!("{succession:?}"))?;
		if succession.may_begin() {
			return self.wake(at);
		} else if succession.may_vote_before() {
			return Ok(());
		}
		let late_ms = self.plan.switch.as_ref().map_or(0, |it| it.late_ms);
		let longest = match self.has_mishap() {
			true => 3_000,
			false if self.switching.woken_at.contains_key(&at) => 20,
			false => 20 + late_ms,
		};
		let (after, process) = (self.rng.gen_range(0..=longest), self.process(at));
		let step = if succession.finalized.is_some() { Event::Pin } else { Event::Unpack };
		self.schedule(after, step(process));
		Ok(())
	}

	pub(super) fn pin(&mut self, at: usize) -> Checked {
		let dies = self.nodes[at].doomed || self.has_mishap();
		if !dies || self.rng.gen() {
			self.nodes[at].pin = self.nodes[at].succession(&self.blocks).finalized;
		}
		self.coverage.crashes_at_pins += u64::from(dies);
		if dies {
			self.crash(at)
		} else {
			self.rouse(at)
		}
	}

	/// The database gets the pin's blocks and justification back, unless a peer has been quicker.
	pub(super) fn unpack_pin(&mut self, at: usize) -> Checked {
		let (node, blocks) = (&mut self.nodes[at], &self.blocks);
		let lost = node.pin.filter(|_| blocks[node.finalized].origin.is_none());
		let Some(pin) = lost.and_then(|it| blocks.id(it)) else { return Ok(()) };
		let chain: Vec<_> = blocks.descent(pin).take_while(|&it| it > node.finalized).collect();
		for block in chain.into_iter().rev() {
			node.import(block, Some(Need::Certificate), blocks);
		}
		require(node.tree.contains(blocks[pin].name), Invariant::Agreement, || {
			format!("node {at} has pinned block {pin}, and finalized {}", node.finalized)
		})?;
		node.finalize_asleep(pin, blocks);
		self.coverage.unpacked_pins += 1;
		self.rouse(at)
	}

	fn wake(&mut self, at: usize) -> Checked {
		self.check_both_gadgets()?;
		let misses_any = self.is_hasty(Haste::JournalIsLost);
		let node = &mut self.nodes[at];
		if !std::mem::replace(&mut node.has_journal, true) {
			let finalized = self.blocks[node.finalized].name.number;
			node.journal.is_lost =
				node.succession(&self.blocks).needs_journal(finalized) || misses_any;
			self.coverage.missed_journals += u64::from(node.journal.is_lost);
		}
		self.note_woken(at);
		self.launch(at)?;
		for peer in self.network.peers(at) {
			self.tell_connected(at, peer);
		}
		self.perform(at)
	}

	pub(super) fn wake_unjustified(&mut self, at: usize) -> Checked {
		let node = &self.nodes[at];
		if !self.is_hasty(Haste::Unjustified) || !node.is_asleep() {
			return Ok(());
		}
		let switch = self.blocks[node.head(&self.blocks)].origin.filter(|&it| it > node.finalized);
		let Some(switch) = switch else { return Ok(()) };
		self.nodes[at].finalize_asleep(switch, &self.blocks);
		self.rouse(at)
	}

	/// For a node that has crashed.
	pub(super) fn lose_hasty_pin(&mut self, at: usize) {
		if self.is_hasty(Haste::NoPin) {
			self.nodes[at].pin = None;
		}
	}

	fn note_woken(&mut self, at: usize) {
		let Switching { woken_at, quorum_at, .. } = &mut self.switching;
		if self.nodes[at].fault.is_some() || woken_at.contains_key(&at) {
			return;
		}
		woken_at.insert(at, self.now);
		self.coverage.late_wakers += u64::from(self.checker.highest_final() != GENESIS);
		let voters = woken_at.keys().filter(|&&it| self.plan.seat(0, it).is_some());
		if voters.count() as u32 >= quorum(self.plan.size(0)) {
			quorum_at.get_or_insert(self.now);
		}
	}

	/// For each block that Clinch finalizes on this node.
	pub(super) fn note_served(&mut self, at: usize) {
		let Switching { woken_at, quorum_at, served, .. } = &mut self.switching;
		if let Some(&woken) = woken_at.get(&at).filter(|_| served.insert(at)) {
			let waited = self.now - quorum_at.unwrap_or(self.now).max(woken);
			self.coverage.first_proof_waits_ms = self.coverage.first_proof_waits_ms.max(waited);
		}
	}

	/// G3: whether a node that was never updated has followed GRANDPA to its end.
	pub(super) fn stops_at_switch(&self, node: &Node) -> bool {
		node.fault == Some(Fault::Outdated)
			&& self.blocks[node.finalized].origin == Some(node.finalized)
	}
}
