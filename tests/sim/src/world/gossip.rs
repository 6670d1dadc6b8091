//! Feeding engines and performing their actions, as the gadget's worker does.

use super::{Event, World};
use crate::{
	checker::{require, Checked, Invariant},
	keys::Key,
	network::Kind,
	node::Node,
	plan::Fault,
	traitor::Traitor,
	Header, Message,
};
use pbft_core::{Action, Input, Output, Record, Timer, Verified};
use pbft_primitives::{Epoch, Phase};
use rand::Rng;
use rand_chacha::ChaCha8Rng;
use std::rc::Rc;

impl World {
	pub(super) fn deliver(
		&mut self,
		from: usize,
		to: usize,
		epoch: Epoch,
		message: &Verified<Header>,
	) -> Checked {
		let node = &self.nodes[to];
		// A twin that heard its sibling would fall in line with it.
		if node.engine.is_none() || node.fault.is_some() && message.author() == node.voter {
			return Ok(());
		}
		self.coverage.messages += 1;
		if epoch != node.epoch {
			let straggles = node.fault.is_none() && matches!(**message, Message::Status(_));
			let Some(proof) = node.handover_proof(epoch, &self.blocks).filter(|_| straggles) else {
				return Ok(());
			};
			let (proof, knows) = (proof.clone(), |it: &&Node| it.epoch > epoch);
			self.coverage.lone_handovers += u64::from(self.nodes.iter().filter(knows).count() == 1);
			return self.transmit(to, &[from], Message::Proof(proof));
		}
		if self.nodes[from].fault.is_none() {
			if let Some(answer) = self.traitor(to).and_then(|mut it| it.answer(message)) {
				self.transmit(to, &[from], answer)?;
			}
		}
		self.feed(to, Input::Message(from as u64, message.clone()))
	}

	pub(super) fn feed(&mut self, at: usize, input: Input<Header>) -> Checked {
		let node = &mut self.nodes[at];
		let Some(engine) = &mut node.engine else { return Ok(()) };
		if self.verbose {
			println!("{:>6} ms  node {at} <- {:?} {input:?}", self.now, node.unseen_imports);
		}
		let waits_no_more = matches!(input, Input::Timeout(Timer::Collector));
		let output = engine.handle_all(node.unseen_imports.drain(..).chain([input]));
		let resends =
			output.actions.iter().any(|it| matches!(it, Action::Broadcast(Message::Vote(_))));
		self.coverage.silent_collectors += u64::from(waits_no_more && resends);
		self.perform(at, output)
	}

	pub(super) fn perform(&mut self, at: usize, mut output: Output<Header>) -> Checked {
		let dies = self.nodes[at].doomed && !output.records.is_empty();
		if dies && self.rng.gen() {
			// The write never reached the disk.
			self.crash(at);
			return Ok(());
		}
		self.nodes[at].sync_journal(&output, &self.blocks);
		self.audit(at, &output)?;
		if dies {
			output.actions.truncate(self.rng.gen_range(0..=output.actions.len()));
		}
		for action in output.actions {
			if self.verbose {
				println!("{:>6} ms  node {at} -> {action:?}", self.now);
			}
			self.act(at, action)?;
		}
		if dies {
			self.crash(at);
		}
		self.follow_handover(at)
	}

	/// Shows the checker what an honest voter has signed. A crash may keep it from being sent now,
	/// but it is in the journal and will be resent.
	fn audit(&mut self, at: usize, output: &Output<Header>) -> Checked {
		let node = &self.nodes[at];
		let wipe = self.plan.wipe.filter(|wipe| wipe.voter as usize == node.member);
		if node.fault.is_some() || wipe.is_some_and(|wipe| wipe.in_chaos) {
			return Ok(());
		}
		let pledge = output.records.iter().find_map(|record| match record {
			Record::Pledge(pledge) => pledge.base.map(|base| (pledge.view, base)),
			_ => None,
		});
		if let Some((view, base)) = pledge {
			let base = self.blocks.id(base).expect("a base is certified, and so is real");
			self.checker.builds_on((node.epoch, view), base, &self.blocks)?;
		}
		for action in &output.actions {
			// A wiped voter resends votes that its peers gave back, without their blocks or lock.
			if wipe.is_none() {
				node.check_journaled(action, &self.blocks)?;
			}
			if let Action::Broadcast(message) | Action::Submit(_, message) = action {
				self.checker.signed(message, &self.blocks)?;
			}
			if let Action::Broadcast(Message::Vote(vote)) = action {
				let above_base = pledge.is_some_and(|(_, base)| vote.body.floor > base.number);
				self.coverage.rejoins += u64::from(vote.body.phase == Phase::Prepare && above_base);
			}
		}
		Ok(())
	}

	fn act(&mut self, at: usize, action: Action<Header>) -> Checked {
		let (network, epoch) = (&self.network, self.nodes[at].epoch);
		let seat = |peer: usize| self.plan.seats[epoch as usize][self.nodes[peer].member];
		// On a sparse network, those without a seat are relays.
		let is_follower = |peer: usize| !self.plan.sparse && seat(peer).is_none();
		let peers_where = |test: &dyn Fn(usize) -> bool| -> Vec<_> {
			network.neighbours[at].iter().copied().filter(|&peer| test(peer)).collect()
		};
		let (peers, message) = match action {
			Action::Broadcast(message @ (Message::Vote(_) | Message::Checkpoint(_))) => {
				(peers_where(&|peer| !is_follower(peer)), message)
			}
			Action::Broadcast(message @ (Message::Lock(_) | Message::Proof(_))) => {
				self.coverage.collected += 1;
				(peers_where(&|peer| !is_follower(peer)), message)
			}
			Action::Broadcast(message) => (network.neighbours[at].clone(), message),
			Action::Submit(collector, _) if seat(at) == Some(collector) => return Ok(()),
			Action::Submit(collector, vote) if network.hears(at, epoch, Some(collector)) => {
				(peers_where(&|peer| seat(peer) == Some(collector)), vote)
			}
			Action::Submit(_, vote) => (peers_where(&|peer| !is_follower(peer)), vote),
			Action::Send(peer, message) => (vec![peer as usize], message),
			Action::Relay { from, author, message } => {
				let needs = |peer| peer as u64 != from && !network.hears(peer, epoch, Some(author));
				(peers_where(&needs), message)
			}
			Action::RelayTo(peer, message)
				if !network.hears(peer as usize, epoch, message.author()) =>
			{
				(vec![peer as usize], message)
			}
			Action::RelayTo(..) => return Ok(()),
			Action::Accuse(evidence) => {
				let (verified, (_, seat)) =
					(evidence.verify(&self.plan.keys(epoch)), evidence.accused());
				require(verified.is_ok(), Invariant::CertificatesVerify, || {
					format!("{evidence:?}")
				})?;
				self.coverage.accusations += 1;
				// The faulty keep their seats through every epoch.
				let is_faulty = self.plan.faulty().any(|it| it == seat);
				return require(is_faulty, Invariant::NeverSlashable, || format!("{evidence:?}"));
			}
			Action::SetTimer(timer, after_ms) => {
				let after_ms = after_ms * self.nodes[at].timer_pace / 100;
				self.nodes[at].timers.insert(timer, self.now + after_ms);
				self.schedule(after_ms, Event::Timer(at, timer));
				return Ok(());
			}
			Action::Finalize(proof) => {
				let verified = proof.verify(&self.plan.keys(epoch));
				require(verified.is_ok(), Invariant::CertificatesVerify, || format!("{proof:?}"))?;
				let block = self.blocks.id(proof.block()).expect("proofs name real blocks");
				self.checker.finalized(block, &self.blocks)?;
				// Each follower has two feeders, which may be traitors.
				let feeds = |peer: usize| {
					is_follower(peer) && network.neighbours[peer].iter().take(2).any(|&it| it == at)
				};
				let followers = peers_where(&feeds);
				self.nodes[at].finalize(&proof, false, &self.blocks)?;
				self.coverage.fed_proofs += followers.len() as u64;
				(followers, Message::Proof(proof))
			}
		};
		if self.nodes[at].fault.is_none() {
			return self.transmit(at, &peers, message);
		}
		for peer in peers {
			if let Some(message) = self.traitor(at).and_then(|mut it| it.distort(&message, peer)) {
				self.transmit(at, &[peer], message)?;
			}
		}
		Ok(())
	}

	pub(super) fn provoke(&mut self, at: usize) -> Checked {
		let node = &self.nodes[at];
		let Some(engine) = node.engine.as_ref().filter(|_| node.fault.is_some()) else {
			return Ok(());
		};
		let (report, forges) = (engine.report(), node.fault == Some(Fault::Forger));
		for peer in self.network.neighbours[at].clone() {
			for message in self.traitor(at).map(|mut it| it.provoke(&report)).unwrap_or_default() {
				let rejected = self.coverage.rejected_forgeries;
				self.transmit(at, &[peer], message)?;
				let caught = self.coverage.rejected_forgeries > rejected;
				require(caught == forges, Invariant::CertificatesVerify, || {
					format!("a message of {:?} was judged wrongly", self.nodes[at].fault)
				})?;
			}
		}
		Ok(())
	}

	/// Verification needs no state, so it is done once here for all receivers.
	fn transmit(&mut self, from: usize, peers: &[usize], message: Message) -> Checked {
		if peers.is_empty() {
			return Ok(());
		}
		let kind = Kind::of(&message);
		let epoch = match &message {
			Message::Proof(proof) => proof.epoch(),
			_ => self.nodes[from].epoch,
		};
		let message = match message.verify(&self.plan.keys(epoch)) {
			Ok(verified) => Rc::new(verified),
			Err(rejection) => {
				self.coverage.rejected_forgeries += 1;
				return require(
					self.nodes[from].fault.is_some(),
					Invariant::CertificatesVerify,
					|| format!("honest node {from} sent a message that is refused: {rejection}"),
				);
			}
		};
		for &to in peers {
			let delays = self.network.delays(&self.plan, (from, to), kind, &mut self.rng);
			for delay in delays.into_iter().flatten() {
				self.schedule(delay, Event::Message { from, to, epoch, message: message.clone() });
			}
		}
		Ok(())
	}

	fn traitor(&mut self, at: usize) -> Option<Traitor<'_, ChaCha8Rng>> {
		let (key, fault) =
			(Key(self.nodes[at].voter?, self.nodes[at].epoch), self.nodes[at].fault?);
		Some(Traitor {
			key,
			fault,
			voters: self.plan.size(key.1),
			blocks: &self.blocks,
			hoard: &mut self.nodes[at].hoard,
			rng: &mut self.rng,
		})
	}
}
