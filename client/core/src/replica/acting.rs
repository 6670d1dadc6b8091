//! Turning what the engine asks for into effects.

use super::{Alarm, Replica};
use crate::{
	host::{Effect, Packet, Platform},
	peers::Lane,
	Action, Message, Output, Timer,
};
use pbft_primitives::{Committee, Proof};
use sp_runtime::traits::Block;
use std::sync::Arc;

impl<B: Block, P: Platform<B>> Replica<B, P> {
	/// D1, D2: on disk first, and only then on the wire or in the database.
	pub(super) fn perform(&mut self) {
		let Output { blocks, records, actions } = std::mem::take(&mut self.output);
		self.write(blocks, records);
		let mut proofs = Vec::new();
		for action in actions {
			match action {
				Action::Broadcast(message) => self.peers.broadcast(message),
				Action::Submit(collector, vote) => self.peers.submit(collector, vote),
				Action::Send(peer, message) => {
					self.peers.send(vec![peer], self.lane(&message), &Packet::Protocol(message))
				}
				Action::Relay { message, .. } if self.engine.is_stale(&message) => {}
				Action::Relay { from, author, message } => {
					self.peers.relay(from, author, self.lane(&message), message)
				}
				Action::RelayTo(peer, message) => {
					self.peers.relay_to(peer, self.lane(&message), message)
				}
				Action::Finalize(proof) => {
					self.pass_on(&proof);
					proofs.push(proof);
				}
				Action::Accuse(evidence) => self.accuse(evidence),
				Action::SetTimer(timer, after_ms) => self.set_alarm(Alarm::Engine(timer), after_ms),
			}
		}
		// The database may keep the host waiting, so it comes last.
		proofs.into_iter().for_each(|proof| self.peers.emit(Effect::Finalize(proof)));
		let anchor = self.engine.anchor();
		if self.anchor.replace(anchor) != Some(anchor) {
			self.peers.emit(Effect::Anchor(anchor));
		}
	}

	/// Whether the engine has replaced this timer since its output was last performed.
	pub(super) fn is_set_again(&self, timer: Timer<B::Hash>) -> bool {
		self.output.actions.iter().any(|it| matches!(it, Action::SetTimer(new, _) if *new == timer))
	}

	fn pass_on(&mut self, proof: &Arc<Proof<B::Header>>) {
		// L1: votes that go to a collector take no path here.
		let is_collected = self.term.voters.size() >= self.term.parameters.collector_from;
		if matches!(**proof, Proof::Commit(_)) && (!is_collected || self.is_slow()) {
			self.peers.judge_paths();
		}
		let message = Message::Proof(proof.clone());
		self.peers.feed_followers(self.lane(&message), message);
	}

	/// Whether a later block has come before this one was final.
	fn is_slow(&self) -> bool {
		self.top > self.engine.tree().root().number
	}

	fn lane(&self, message: &Message<B::Header>) -> Lane {
		if self.engine.is_padded(message) {
			Lane::Padded
		} else {
			Lane::Passed
		}
	}
}
