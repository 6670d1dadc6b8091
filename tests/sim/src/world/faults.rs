//! Partitions, crashes and lost disks.

use super::{Event, World};
use crate::{
	checker::Checked,
	keys::{key_of, Machine},
	node::{Node, Running},
	plan::{Fault, Topology, Wipe},
	Millis,
};
use codec::Encode;
use pbft_core::host::{self, Replica, Resume, Wire};
use rand::Rng;

/// By then every message from the chaos has arrived.
const SETTLE_MS: Millis = 6_000;
const WIPE_DOWNTIME_MS: Millis = 1_000;

impl World {
	pub(super) fn schedule_faults(&mut self) {
		let chaos_ms = self.plan.chaos_ms;
		self.schedule(chaos_ms, Event::Calm);
		let first_change = self.rng.gen_range(0..=2_000.min(chaos_ms));
		self.schedule(first_change, Event::Weather);
		if let Some(wipe) = self.plan.wipe {
			let at =
				if wipe.in_chaos { self.rng.gen_range(0..chaos_ms) } else { chaos_ms + SETTLE_MS };
			self.schedule_wipe(wipe, at);
		}
	}

	fn schedule_wipe(&mut self, wipe: Wipe, delay: Millis) {
		self.schedule(delay, Event::Wipe(wipe.voter as usize));
		let end = self.now + delay + WIPE_DOWNTIME_MS + wipe.eclipse_ms.max(wipe.loss.lasts_ms);
		self.faults_end = self.faults_end.max(end);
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
					self.crash(at)?;
				} else {
					self.nodes[at].doomed = true;
				}
			}
		}
		// As if the traitors had got new seats under other names.
		self.nodes.iter_mut().for_each(|node| node.distrust = Default::default());
		self.change_links()
	}

	pub(super) fn calm_down(&mut self) -> Checked {
		self.network.calm = true;
		self.nodes.iter_mut().for_each(|node| node.doomed = false);
		(0..self.nodes.len()).try_for_each(|at| self.end_stall(at))?;
		self.change_links()?;
		(0..self.nodes.len()).try_for_each(|at| self.start(at))
	}

	/// Half of the partitions end without the nodes ever noticing that packets were lost.
	fn change_links(&mut self) -> Checked {
		let healed = self.network.change(&mut self.rng);
		if self.rng.gen() {
			for (a, b) in healed {
				self.disconnect(a, b)?;
			}
		}
		(0..self.nodes.len()).try_for_each(|at| self.mend_links(at))
	}

	pub(super) fn crash(&mut self, at: usize) -> Checked {
		if self.nodes[at].running.is_none() {
			return Ok(());
		}
		self.coverage.lost_proofs += u64::from(self.nodes[at].crash(&mut self.rng));
		self.coverage.crashes += 1;
		self.lose_hasty_pin(at);
		let downtime = self.rng.gen_range(10..3_000);
		self.go_down(at, downtime)
	}

	pub(super) fn wipe(&mut self, at: usize) -> Checked {
		let Node { member, clock_offset_ms, timer_pace, joined, .. } = self.nodes[at];
		let wipe = self.plan.wipe.expect("only a planned wipe is scheduled");
		// Packets die with their link. A voter of which nobody holds anything in its epoch is a fault by the protocol's
		// assumptions, and only a wipe in chaos is counted as one.
		let heard_at = joined.map_or(0, |(_, since)| since + self.plan.calm_delay_ms + 1);
		if !wipe.in_chaos && self.now < heard_at {
			self.coverage.deferred_wipes += 1;
			self.schedule_wipe(wipe, heard_at - self.now);
			return Ok(());
		}
		// A key that has never voted starts as a new one, on any number of machines.
		if wipe.loss.is_second_node && joined.is_none() {
			self.schedule_wipe(wipe, WIPE_DOWNTIME_MS);
			return Ok(());
		} else if wipe.loss.is_second_node {
			return self.start_second_node(at, wipe);
		}
		let node = &mut self.nodes[at];
		let old = std::mem::replace(node, Node::new(member, None, &self.blocks));
		if wipe.loss.keeps_marker {
			node.markers = old.markers.clone();
		}
		// D3: only a switch has a database that was finalized with no journal, so the two must be told apart.
		if self.plan.switch.is_some() && self.rng.gen() {
			node.keep_database(old);
		}
		(node.clock_offset_ms, node.timer_pace) = (clock_offset_ms, timer_pace);
		node.eclipsed_until = self.now + WIPE_DOWNTIME_MS + wipe.eclipse_ms;
		self.go_down(at, WIPE_DOWNTIME_MS)?;
		self.add_to_loss(at)
	}

	fn go_down(&mut self, at: usize, downtime: Millis) -> Checked {
		self.schedule(downtime, Event::Start(at));
		self.network.peers(at).into_iter().try_for_each(|peer| self.disconnect(at, peer))
	}

	pub(super) fn start(&mut self, at: usize) -> Checked {
		let node = &mut self.nodes[at];
		if node.running.is_some() || node.is_off || node.fault == Some(Fault::Silent) {
			return Ok(());
		}
		node.open_database(&self.blocks);
		let (id, anchor) = ((at as u16, self.now).encode(), node.tree.root());
		let (replica, alarm, attestation, dials, server, losses, stalled_write) =
			Default::default();
		node.running = Some(Running {
			replica,
			id,
			alarm,
			anchor,
			attestation,
			dials,
			server,
			losses,
			stalled_write,
		});
		if self.plan.switch.is_some() {
			self.rouse(at)?;
		} else {
			self.launch(at)?;
			self.perform(at)?;
		}
		self.mend_links(at)
	}

	/// Gives a running node its replica.
	pub(super) fn launch(&mut self, at: usize) -> Checked {
		let is_reckless = self.loss().is_reckless && at == self.nodes.len() - 1;
		let node = &mut self.nodes[at];
		node.restore(&self.plan, &self.blocks)?;
		// A traitor does not stand down on seeing what else was signed with its key. And no presence
		// crosses a released relay, so there the operators vouch for journals that were never lost (D5).
		let is_mixed = self.plan.released > 0.0 && self.plan.topology != Topology::Mesh;
		let resume = if node.fault.is_some() || is_reckless {
			Resume::Always
		} else if is_mixed && node.eclipsed_until == 0 {
			node.markers.values_mut().for_each(|marker| marker.is_flag_spent = false);
			Resume::Once
		} else if node.has_flag {
			Resume::Once
		} else {
			Resume::Never
		};
		let key = key_of(node.member);
		let (disk, now) = (node.disk(&self.plan, &self.blocks), node.moment(self.now));
		let running = node.running.as_mut().expect("it runs");
		running.anchor = disk.memory.lock_of(disk.term.voters.epoch).unwrap_or(disk.tree.root());
		let machine = Machine { id: running.id.clone(), slots_per_turn: self.plan.slots_per_turn };
		running.replica = Some(Replica::new(machine, disk, vec![(key.clone(), key)], resume, now));

		let latest = node.justifications.values().last().cloned();
		if self.plan.discovers && node.wire == Wire::V2 {
			self.tell(at, host::Event::Places(Vec::new()));
		}
		latest.into_iter().for_each(|proof| self.tell_stable(at, &proof));
		Ok(())
	}
}
