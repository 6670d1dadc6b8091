//! What must hold once the faults of the network and of honest nodes are over.

use super::World;
use crate::{
	blocks::BlockId,
	checker::{require, Checked, Invariant},
	node::Node,
	plan::SLOT_MS,
	Millis,
};
use pbft_core::{Report, Role};
use pbft_primitives::{Epoch, View};
use std::collections::{BTreeMap, BTreeSet};

/// How long after the calm begins all must be well. That allows three views at the capped timeout.
const PROGRESS_BOUND_MS: Millis = 100_000;
/// Relays' paths are chosen, and the liars among them found out, before anything is measured.
const WARM_UP_MS: Millis = 4_000;

pub(super) struct Measurement {
	since: Millis,
	first_view: (Epoch, View),
	/// P3: the authors of invalid blocks that some honest node still trusted then.
	spoilers: u64,
	/// When honest producers made their blocks.
	authored: BTreeMap<BlockId, Millis>,
	/// When an honest voter first prepared each block.
	prepared: BTreeMap<BlockId, Millis>,
	/// How long each took to be final on each honest voter, and how much of that came after the first
	/// prepare of the batch before.
	latencies: Vec<(Millis, Millis)>,
}

impl World {
	pub(super) fn watch_recovery(&mut self) -> Checked {
		if self.measurement.is_some() || self.now <= self.faults_end {
			return Ok(());
		}
		let waited = self.now - self.faults_end;
		let bound = PROGRESS_BOUND_MS + self.longest_wait_ms();
		if waited > bound && self.needs_waiting_voter() {
			self.coverage.stalls_for_a_wait += 1;
		} else if let Some((invariant, node)) =
			self.honest().filter_map(|it| Some((self.ailment(it)?, it))).min_by_key(|it| it.0 as u8)
		{
			return require(waited <= bound, invariant, || {
				let brief =
					|it: Report<_>| (it.epoch, it.view, it.step, it.role, it.finalized.number);
				let state =
					|node: &Node| node.replica().map(|it| (brief(it.report()), it.linked()));
				let reports =
					self.honest().map(|node| format!("\n{}: {:?}", node.member, state(node)));
				format!("member {}{}", node.member, reports.collect::<String>())
			});
		}
		if self.plan.measured_ms == 0 || waited >= WARM_UP_MS {
			self.coverage.slowest_progress_ms = waited;
			let (authored, prepared, latencies) = Default::default();
			self.measurement = Some(Measurement {
				since: self.now,
				first_view: self.latest_view(),
				spoilers: self.trusted_spoilers(),
				authored,
				prepared,
				latencies,
			});
		}
		Ok(())
	}

	fn ailment(&self, node: &Node) -> Option<Invariant> {
		let is_new = |block: BlockId| self.blocks[block].slot * SLOT_MS > self.faults_end;
		let Some(replica) = node.replica().filter(|_| is_new(node.finalized)) else {
			return Some(Invariant::Progress);
		};
		let (epoch, linked) = (replica.term().voters.epoch, replica.linked());
		let is_lacking = |other: &Node| {
			self.plan.seat(epoch, other.member).is_some_and(|it| !linked[it as usize])
		};
		match replica.role() {
			_ if replica.standdown().is_some() => Some(Invariant::VotesAgain),
			Role::Observer => None,
			role if role != Role::Voter || !is_new(node.prepared) => Some(Invariant::VotesAgain),
			// Records cross no released node.
			_ if self.plan.discovers && self.plan.released == 0.0 => {
				self.honest().any(is_lacking).then_some(Invariant::VotersLink)
			}
			_ => None,
		}
	}

	pub(super) fn is_over(&self) -> bool {
		self.measurement.as_ref().is_some_and(|it| self.now >= it.since + self.plan.measured_ms)
	}

	pub(super) fn latest_view(&self) -> (Epoch, View) {
		let reports = self.honest().filter_map(|node| Some(node.replica()?.report()));
		reports.map(|report| (report.epoch, report.view)).max().unwrap_or_default()
	}

	pub(super) fn note_authored(&mut self, at: usize, block: BlockId) {
		let counts = self.nodes[at].fault.is_none();
		if let Some(measurement) = self.measurement.as_mut().filter(|_| counts) {
			measurement.authored.insert(block, self.now);
		}
	}

	/// N8 holds a block back on purpose, so its time counts from when that is over on the node's timer.
	pub(super) fn note_held(&mut self, at: usize, block: BlockId) {
		let over_at = self.now + SLOT_MS * self.nodes[at].timer_pace / 100;
		let measurement = self.measurement.as_mut().filter(|_| self.nodes[at].fault.is_none());
		if let Some(since) = measurement.and_then(|it| it.authored.get_mut(&block)) {
			*since = over_at.max(*since);
		}
	}

	pub(super) fn note_prepared(&mut self, at: usize, target: BlockId) {
		if let Some(it) = self.measurement.as_mut().filter(|_| self.nodes[at].fault.is_none()) {
			let new =
				self.blocks.descent(target).take_while(|block| !it.prepared.contains_key(block));
			let new: Vec<_> = new.map(|block| (block, self.now)).collect();
			it.prepared.extend(new);
		}
	}

	pub(super) fn note_finality(&mut self, at: usize, before: BlockId) {
		let node = &self.nodes[at];
		let votes =
			node.fault.is_none() && node.replica().is_some_and(|it| it.role() == Role::Voter);
		if let Some(Measurement { authored, prepared, latencies, .. }) =
			self.measurement.as_mut().filter(|_| votes)
		{
			let new = self.blocks.descent(node.finalized).take_while(|&it| it > before);
			latencies.extend(new.filter_map(|block| {
				let whole = self.now.saturating_sub(*authored.get(&block)?);
				let ahead = self.blocks.descent(block).nth(self.plan.parameters.batch_max as usize);
				let turn = ahead.and_then(|it| prepared.get(&it));
				Some((whole, turn.map_or(whole, |at| whole.min(self.now - at))))
			}));
		}
	}

	pub(super) fn judge_speed(&mut self) -> Checked {
		let measurement = self.measurement.take().filter(|_| self.plan.measured_ms > 0);
		let Some(Measurement { since, first_view, spoilers, latencies, .. }) = measurement else {
			return Ok(());
		};
		let finalized = self.honest().map(|node| node.finalized).min().expect("honest nodes exist");
		let is_measured = |&it: &BlockId| self.blocks[it].slot * SLOT_MS >= since;
		self.coverage.measured_blocks =
			self.blocks.descent(finalized).take_while(is_measured).count() as u64;

		let voters =
			self.honest().filter(|it| it.replica().is_some_and(|it| it.role() == Role::Voter));
		let oldest = voters.map(|it| self.blocks[it.prepared].slot * SLOT_MS).min();
		self.coverage.silences_ms = oldest.map_or(0, |it| self.now.saturating_sub(it));

		// An import takes a millisecond on each node.
		let links = self.links_apart();
		let delay = self.plan.calm_delay_ms + 1;
		// N2 lets one batch through for each trip of the prepares. Where more blocks than that can come meanwhile,
		// they queue by the rule. The prepares of the batch before then take the place of the block's own trip.
		let queues = Millis::from(self.plan.parameters.batch_max) * SLOT_MS < links * delay;
		let mut latencies: Vec<_> =
			latencies.into_iter().map(|(whole, own)| if queues { own } else { whole }).collect();
		latencies.sort();
		let median = latencies.get(latencies.len() / 2).copied().unwrap_or(Millis::MAX);
		// P1: the prepares travel meanwhile.
		let hidden = if self.plan.prepares_early { delay } else { 0 };
		let execution = (links * self.plan.execution_ms).saturating_sub(hidden);
		let bound = self.plan.delays_to_finality(links) * delay + execution;
		self.coverage.median_latencies_ms = median;
		require(median <= bound, Invariant::Speed, || {
			format!("{median} ms, and not {bound}, over {links} links")
		})?;

		// V7 waits 2T, 4T and so on. One more change may have been under way.
		let waits = self.plan.measured_ms / Millis::from(self.plan.parameters.view_timeout_ms);
		let (last_view, most) = (self.latest_view(), u64::from(waits.ilog2()) + 1 + spoilers);
		let changes = last_view.1 - if last_view.0 == first_view.0 { first_view.1 } else { 0 };
		require(changes <= most, Invariant::SteadyViews, || {
			format!("{changes} view changes, and not {most}")
		})
	}

	/// The longest of the shortest ways between two honest voters, over honest nodes.
	fn links_apart(&self) -> u64 {
		let votes = |&at: &usize| {
			self.nodes[at].fault.is_none()
				&& self.nodes[at].replica().is_some_and(|it| it.role() != Role::Observer)
		};
		let voters: BTreeSet<_> = (0..self.nodes.len()).filter(votes).collect();
		let distance_to_all = |&from: &usize| {
			let grow = |reached: &BTreeSet<usize>| {
				let next = reached.iter().flat_map(|&at| self.network.peers(at));
				Some(
					next.filter(|&at| self.nodes[at].fault.is_none())
						.chain(reached.clone())
						.collect(),
				)
			};
			std::iter::successors(Some([from].into()), grow)
				.take_while(|it| !it.is_superset(&voters))
				.count()
		};
		voters.iter().map(distance_to_all).max().unwrap_or(0).max(1) as u64
	}
}
