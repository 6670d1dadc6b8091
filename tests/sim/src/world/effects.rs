//! Giving replicas their events, and carrying out their effects.

use super::{links::describe, Event, World};
use crate::{checker::Checked, keys::Cheap, network::Kind, BlockRef, Body, Header};
use codec::Encode;
use pbft_core::host::{self, Answer, Effect, Request, Write};
use pbft_primitives::Proof;
use rand::Rng;
use sp_core::H256;
use std::sync::Arc;

const REQUEST_TIMEOUT_MS: u64 = 5_000;

impl World {
	pub(super) fn feed(&mut self, at: usize, event: host::Event<Body, Cheap>) -> Checked {
		self.tell(at, event);
		self.perform(at)
	}

	/// The effects wait for the next [`Self::perform`].
	pub(super) fn tell(&mut self, at: usize, event: host::Event<Body, Cheap>) {
		let now = self.nodes[at].moment(self.now);
		if let Some(replica) = self.nodes[at].replica_mut() {
			replica.handle(now, event);
		}
	}

	pub(super) fn perform(&mut self, at: usize) -> Checked {
		// How many more effects a node that dies in a write gets to.
		let mut left: Option<u32> = None;
		while let Some(effect) = self.nodes[at].replica_mut().and_then(|it| it.poll()) {
			if self.nodes[at].doomed && matches!(effect, Effect::Write(_)) && left.is_none() {
				// In half of the cases, the write never reaches the disk.
				left = Some(if self.rng.gen() { 0 } else { self.rng.gen_range(1..=4) });
			}
			if left == Some(0) {
				break;
			}
			left = left.map(|it| it - 1);
			self.perform_one(at, effect)?;
		}
		if left.is_some() {
			return self.crash(at);
		}
		let (now, pace) = (self.now, self.nodes[at].timer_pace);
		let Some(running) = &mut self.nodes[at].running else { return Ok(()) };
		let deadline = running.replica.as_ref().and_then(|it| it.deadline());
		let due = deadline.map(|ms| (ms * pace).div_ceil(100).max(now));
		if let Some(due) = due.filter(|&due| running.alarm.is_none_or(|set| due < set)) {
			running.alarm = Some(due);
			self.schedule(due - now, Event::Alarm(at));
		}
		Ok(())
	}

	fn perform_one(&mut self, at: usize, effect: Effect<Body>) -> Checked {
		if self.verbose {
			match &effect {
				Effect::Send(to, _, bytes) => {
					println!("{:>6} ms  node {at} -> {to:?}: {}", self.now, describe(bytes))
				}
				other => println!("{:>6} ms  node {at} -> {other:?}", self.now),
			}
		}
		let stalls = matches!(effect, Effect::Write(_)) && self.has_mishap();
		let node = &mut self.nodes[at];
		let running = node.running.as_mut().expect("it has just been polled");
		match effect {
			Effect::Write(write) if stalls => {
				running.stalled_write = Some(write);
				let lasts = self.rng.gen_range(1..3_000);
				self.schedule(lasts, Event::Written(self.process(at)));
			}
			Effect::Write(write) => self.write(at, write)?,
			Effect::Examine(block) => {
				let block =
					self.blocks.find(block.header.hash()).expect("only real blocks are sent");
				self.schedule(self.plan.execution_ms, Event::Examined(self.process(at), block));
			}
			Effect::Reload => {
				let disk = node.disk(&self.plan, &self.blocks);
				self.tell(at, host::Event::Loaded(disk.into()));
			}
			Effect::Send(peers, _, bytes) if node.fault.is_some() => self.betray(at, peers, bytes),
			Effect::Send(peers, _, bytes) => {
				self.coverage.sent_in_stalls += u64::from(running.stalled_write.is_some());
				let bytes = bytes.into();
				self.audit_send(at, &peers, &bytes)?;
				peers.into_iter().for_each(|peer| self.transmit(at, peer as usize, &bytes));
			}
			Effect::Punish(peer, penalty) => self.audit_penalty(at, peer as usize, penalty)?,
			Effect::Link(voters) => running.dials = voters,
			Effect::Call(bytes) => self.carry_call(at, bytes.into()),
			Effect::Ask(block, peer, request) => self.ask(at, peer as usize, block, request),
			Effect::Import(blocks, source) => {
				self.schedule(1, Event::Import(self.process(at), blocks, source));
			}
			Effect::Announce(hash) => {
				let block = self.blocks.find(hash).expect("it is imported");
				self.network.peers(at).into_iter().for_each(|peer| self.announce(at, peer, block));
			}
			Effect::Anchor(anchor) => running.anchor = anchor,
			Effect::Finalize(proof) => {
				self.audit_proof(at, &proof)?;
				self.finalize(at, &proof, false)?;
			}
			Effect::FindHandover(peer, epoch) => {
				let proof =
					node.handover_proof(epoch, &self.blocks).filter(|_| node.fault.is_none());
				if let Some(proof) = proof.map(|it| Proof::clone(it)) {
					let knowing = self.nodes.iter().filter(|it| it.epoch() > Some(epoch));
					self.coverage.lone_handovers += u64::from(knowing.count() == 1);
					self.tell(at, host::Event::Handover(peer, proof));
				}
			}
			Effect::Attest(attestation) => running.attestation = attestation,
			Effect::Report(_, evidence) => self.audit_evidence(&evidence)?,
		}
		Ok(())
	}

	fn write(&mut self, at: usize, write: Write<Body>) -> Checked {
		self.audit_write(at, &write)?;
		self.nodes[at].write_journal(write, &self.blocks);
		self.tell(at, host::Event::Written);
		Ok(())
	}

	pub(super) fn end_stall(&mut self, at: usize) -> Checked {
		let stalled = self.nodes[at].running.as_mut().and_then(|it| it.stalled_write.take());
		stalled.map_or(Ok(()), |write| self.write(at, write).and_then(|()| self.perform(at)))
	}

	pub(super) fn finalize(
		&mut self,
		at: usize,
		proof: &Arc<Proof<Header>>,
		synced: bool,
	) -> Checked {
		let before = self.nodes[at].finalized;
		self.nodes[at].finalize(proof, synced, &self.blocks)?;
		self.note_finality(at, before);
		self.note_served(at);
		if synced {
			self.tell(at, host::Event::Chain(pbft_core::Input::Synced(proof.clone())));
		}
		self.tell_stable(at, proof);
		Ok(())
	}

	pub(super) fn tell_stable(&mut self, at: usize, proof: &Proof<Header>) {
		if let Proof::Checkpoint(stable) = proof {
			let block = &self.blocks[self.blocks.id(stable.block).expect("it is imported")];
			let incoming = block.is_changing.then(|| self.plan.keys(stable.epoch + 1).keys);
			self.tell(at, host::Event::Stable(stable.clone(), incoming));
		}
	}

	/// F2. Traitors serve nothing.
	fn ask(&mut self, at: usize, peer: usize, block: BlockRef, request: Request<H256>) {
		let [there, back] = [(at, peer), (peer, at)]
			.map(|ends| self.network.delays(&self.plan, ends, Kind::Block, &mut self.rng)[0]);
		let is_open = self.network.open[at].contains_key(&peer);
		let (delay, answer) = match there.zip(back).filter(|_| self.nodes[peer].fault.is_none()) {
			_ if !is_open => (1, None),
			Some((there, back)) => {
				let asker = (at as u64, self.now);
				(there + back, self.nodes[peer].answer(asker, &request.encode(), &self.blocks))
			}
			None => (REQUEST_TIMEOUT_MS, None),
		};
		let answer = answer.map_or(Answer::None, |bytes| Answer::read(&request, &bytes));
		self.schedule(delay, Event::Answer(self.process(at), block, answer));
	}
}
