//! Authoring, importing and syncing blocks.

use super::{Event, World};
use crate::{
	blocks::BlockId,
	checker::{require, Checked, Invariant, Violation},
	keys::Cheap,
	network::Kind,
	plan::{Fault, SLOT_MS},
	Body, Millis,
};
use pbft_core::{
	host::{self, Checker, Source, Wish},
	Input, Need,
};
use pbft_primitives::{EpochInfo, Signal, Voters};
use rand::Rng;
use sp_runtime::traits::Block as _;

impl World {
	pub(super) fn on_slot(&mut self, at: usize, slot: u64) -> Checked {
		self.schedule(SLOT_MS, Event::Slot(at, slot + 1));
		let slot = slot.saturating_sub(self.nodes[at].clock_lag_ms / SLOT_MS);

		let (node, head) = (&self.nodes[at], self.nodes[at].head(&self.blocks));
		// S4: the new producers author from the hand-over block's child, before it is final.
		let epoch = self.blocks[head].next_epoch;
		let owner = slot / self.plan.slots_per_turn % u64::from(self.plan.size(epoch));
		// A producer that seals rival blocks is slashed, and is gone by the time that speed is measured.
		let is_tame = self.measurement.is_some();
		let is_second_twin = node.member != at && node.fault.is_some();
		if node.running.is_none()
			|| self.plan.seat(epoch, node.member) != Some(owner as u32)
			|| is_tame && is_second_twin
			|| !self.network.calm && !self.rng.gen_bool(self.plan.authoring)
		{
			return Ok(());
		}
		let forks = matches!(node.fault, Some(Fault::Forker | Fault::Hoard)) && !is_tame;
		let (member, final_height) = (node.member, self.blocks[node.finalized].name.number);
		let unfinalized = self.blocks[head].name.number - final_height;
		for _ in 0..if forks { 3 } else { 1 } {
			let depth = if forks { self.rng.gen_range(0..=unfinalized as usize) } else { 0 };
			let parent = self.blocks.descent(head).nth(depth).unwrap_or(head);
			if self.blocks[parent].slot >= slot || !self.claim_slot(at, slot)? {
				continue;
			}
			let record = self.nodes[at]
				.recoveries
				.announced()
				.find(|it| it.base == self.blocks[parent].name);
			let recovery = record.map(|record| record.id());
			let signal = self.signal(at, parent)?.filter(|_| recovery.is_none());
			if matches!(signal, Some(Signal::Handover(_))) {
				self.note_handover_block();
			}
			let block = self.blocks.add(parent, (slot, member), signal, recovery);
			if self.nodes[at].fault == Some(Fault::Spoiler) && self.rng.gen_bool(0.7) {
				self.blocks.spoil(block);
			}
			self.note_authored(at, block);
			if !forks {
				self.feed(at, host::Event::Authored(self.blocks[block].body()))?;
			}
			if self.import(at, block, Some(Need::Tip), !forks)? && forks {
				for peer in self.network.peers(at) {
					if self.rng.gen_bool(0.4) {
						self.announce(at, peer, block);
					}
				}
			}
		}
		Ok(())
	}

	/// Stands in for the runtime. A hand-over needs a stable checkpoint of its own epoch, so its
	/// author has finalized the hand-over before.
	fn signal(&mut self, author: usize, parent: BlockId) -> Result<Option<Signal>, Violation> {
		if self.blocks[parent].origin.is_none() {
			return Ok(self.switch_signal(parent));
		}
		let (node, parent) = (&self.nodes[author], &self.blocks[parent]);
		let (epoch, first_parent) = (parent.next_epoch + 1, parent.name.number + 1);
		let is_due = (epoch as usize) < self.plan.seats.len() && node.epoch() == Some(epoch - 1);
		if !is_due || self.measurement.is_some() {
			return Ok(None);
		}
		let voters = self.plan.keys(epoch);
		let ready = node.running.as_ref().and_then(|it| it.attestation.as_ref()?.incoming.as_ref());
		if let Some(ready) = ready {
			let incoming = Checker::<_, Cheap>::new(Voters { epoch: epoch - 1, ..voters.clone() });
			require(ready.verify(&incoming).is_ok(), Invariant::CertificatesVerify, || {
				format!("{ready:?}")
			})?;
		}
		let next = EpochInfo {
			epoch,
			first_parent,
			voters: voters.keys,
			parameters: self.plan.parameters,
		};
		Ok(match (self.plan.awaits_readiness, self.rng.gen_range(0..10)) {
			(false, 0) => Some(Signal::Proposal),
			(false, 1) => Some(Signal::Handover(next)),
			(true, 0..3) if !parent.is_changing => Some(Signal::Proposal),
			(true, 0..5) if parent.is_changing && ready.is_some() => Some(Signal::Handover(next)),
			_ => None,
		})
	}

	/// An announcement, a request and a response.
	pub(super) fn announce(&mut self, from: usize, to: usize, block: BlockId) {
		if self.nodes[to].has(block) {
			return;
		}
		let delays = self.network.delays(&self.plan, (from, to), Kind::Block, &mut self.rng);
		for delay in delays.into_iter().flatten() {
			let rest = self.rng.gen_range(2..=2 * self.plan.calm_delay_ms);
			self.schedule(delay + rest, Event::Block { from, to, block });
		}
	}

	/// Brings over the block's missing ancestors, and sometimes the justifications stored with them.
	pub(super) fn sync(&mut self, from: usize, to: usize, tip: BlockId) -> Checked {
		let (node, is_honest) = (&self.nodes[to], self.nodes[from].fault.is_none());
		// Other forks are left to F2, unless a traitor presses them on the node.
		let is_longer =
			self.blocks[tip].name.number > self.blocks[node.head(&self.blocks)].name.number;
		if is_honest && !is_longer
			|| !self.nodes[from].has(tip)
			|| !self.network.open[from].contains_key(&to)
		{
			return Ok(());
		}
		let missing: Vec<_> = self.blocks.descent(tip).take_while(|&it| !node.has(it)).collect();
		for block in missing.into_iter().rev() {
			if !self.import(to, block, None, block == tip)? {
				return Ok(());
			}
			let (node, justification) =
				(&self.nodes[to], self.nodes[from].justifications.get(&block));
			let fits = node.replica().is_some()
				&& node.stored_epoch(&self.blocks) == self.blocks[block].epoch;
			if let Some(proof) = justification.filter(|_| fits && self.rng.gen()).cloned() {
				self.finalize(to, &proof, true)?;
				self.perform(to)?;
			}
		}
		self.restore_journaled(to)
	}

	/// The import queue gets to what a replica has put into it.
	pub(super) fn dequeue(&mut self, at: usize, blocks: Vec<Body>, source: Source) -> Checked {
		self.tell(at, host::Event::Dequeued(blocks[0].hash()));
		let (wish, is_news) = match source {
			Source::Pushed(_) => (None, true),
			Source::Trail(wish) => (Some(wish), false),
			Source::Fetched(wish) => (Some(wish), true),
		};
		self.coverage.fetches += u64::from(wish.is_some());
		for block in blocks {
			let block =
				self.blocks.find(block.hash()).expect("only real blocks are pushed or served");
			if wish.is_none() {
				self.begin_execution(at, block)?;
			} else {
				self.import_wished(at, block, wish.as_ref(), is_news)?;
			}
		}
		self.perform(at)?;
		self.restore_journaled(at)
	}

	pub(super) fn restore_journaled(&mut self, at: usize) -> Checked {
		while let Some(block) = self.nodes[at].restorable(&self.blocks) {
			if !self.import(at, block, Some(Need::Certificate), false)? {
				break;
			}
		}
		Ok(())
	}

	/// N8. Safety must not depend on it, but speed is measured with the whole rule, as nodes have it.
	pub(super) fn hold_ms(&mut self, at: usize, id: BlockId) -> Millis {
		let (block, is_measured) = (&self.blocks[id], self.measurement.is_some());
		let skips = block.slot > self.blocks[block.parent].slot + 1;
		let age_ms = self.now.saturating_sub(self.nodes[at].clock_offset_ms + block.slot * SLOT_MS);
		let (turn, producers) = (self.plan.slots_per_turn, u64::from(self.plan.size(block.epoch)));
		let ends_turn = (block.slot + 1).is_multiple_of(turn) && producers > 1;
		let is_shaky = self.nodes[at].running.as_mut().filter(|_| is_measured).is_some_and(|it| {
			it.losses.recur_at(block.slot, self.blocks[block.parent].slot, || turn * producers)
				|| host::is_late(age_ms, SLOT_MS)
		});
		if !(is_shaky && ends_turn || skips && (is_measured || self.plan.holds_skipping_blocks)) {
			return 0;
		}
		self.note_held(at, id);
		SLOT_MS
	}

	pub(super) fn import(
		&mut self,
		at: usize,
		id: BlockId,
		need: Option<Need>,
		is_news: bool,
	) -> Result<bool, Violation> {
		self.import_wished(at, id, need.map(Wish::from).as_ref(), is_news)
	}

	fn import_wished(
		&mut self,
		at: usize,
		id: BlockId,
		wish: Option<&Wish>,
		is_news: bool,
	) -> Result<bool, Violation> {
		let (node, need) = (&self.nodes[at], wish.map(|it| it.need));
		if node.running.is_none()
			|| !node.admits(id, need, &self.blocks)
			|| self.is_paused(at, id, wish)
			|| self.is_too_early(at, id)
			|| !self.execute(at, id, wish)?
		{
			return Ok(false);
		}
		self.nodes[at].import(id, need, &self.blocks);
		let hold_ms = self.hold_ms(at, id);
		let block = &self.blocks[id];
		let (hash, input) = (
			block.name.hash,
			Input::Imported { header: block.header.clone(), slot: block.slot, hold_ms },
		);
		if is_news && self.nodes[at].is_asleep() {
			self.network.peers(at).into_iter().for_each(|peer| self.announce(at, peer, id));
		} else if is_news {
			self.tell(at, host::Event::Spread(hash));
		}
		self.tell(at, host::Event::Chain(input));
		self.look_for_own_key(at, id);
		self.perform(at)?;
		Ok(true)
	}
}
