//! Decoding and verifying what peers send.

use super::{Alarm, Replica};
use crate::{
	blocks::Held,
	host::{Effect, Extension, Packet, Penalty, Platform, Wire},
	peers::{decode_bounded, epoch_of_headers, size_units, CarriesHeaders, Lane, Sendable},
	Input, Message, Occasion, Peer, Rejection,
};
use pbft_primitives::{Committee, Error, Proof, Signed};
use sp_runtime::traits::Block;

/// Why a packet is dropped, and what that costs its sender.
pub(super) struct Dropped(Option<Penalty>);

impl From<Penalty> for Dropped {
	fn from(penalty: Penalty) -> Self {
		Self(Some(penalty))
	}
}

impl From<Rejection> for Dropped {
	fn from(rejection: Rejection) -> Self {
		// An honest peer can be in another epoch.
		let is_excused = matches!(rejection, Rejection::Invalid(Error::WrongEpoch { .. }));
		Self((!is_excused).then_some(Penalty::Invalid))
	}
}

impl From<Error> for Dropped {
	fn from(error: Error) -> Self {
		Rejection::from(error).into()
	}
}

pub(super) type Taken = Result<(), Dropped>;

impl<B: Block, P: Platform<B>> Replica<B, P> {
	pub(super) fn on_connected(&mut self, peer: Peer, node: &[u8], wire: Wire) {
		self.peers.connect(peer, node, wire);
		self.peers.introduce(peer);
		self.feed(Input::Connected(peer));
		self.share_readiness(vec![peer]);
		self.share_evidence(peer);
		self.ask_for_whereabouts(vec![peer]);
	}

	pub(super) fn on_bytes(&mut self, peer: Peer, bytes: &[u8]) {
		let taken = self.take_bytes(peer, bytes);
		self.charge(peer, self.checker.take_checks());
		if let Err(Dropped(Some(penalty))) = taken {
			self.peers.punish(peer, penalty);
		}
	}

	fn charge(&mut self, peer: Peer, units: u32) {
		self.peers.links.entry(peer).and_modify(|link| link.budgets.inbound.spend(units));
	}

	fn take_bytes(&mut self, peer: Peer, bytes: &[u8]) -> Taken {
		let Some(link) = self.peers.links.get_mut(&peer) else { return Ok(()) };
		let (units, budgets) = (size_units(bytes.len()), &mut link.budgets);
		let budget =
			if Wire::is_block(bytes) { &mut budgets.inbound_blocks } else { &mut budgets.inbound };
		if !budget.try_spend(units, self.now.ms) {
			return Err(Penalty::Flooding(units).into());
		}
		if link.wire.is_extension(bytes) {
			let packet = decode_bounded::<Extension>(bytes).ok_or(Penalty::Malformed)?;
			self.charge(peer, packet.answer_units());
			return self.on_extension(peer, packet);
		}
		// An honest peer can be in another epoch, but its headers are of no use here.
		let epoch = epoch_of_headers(bytes);
		if epoch.is_some_and(|it| it != self.checker.epoch()) {
			return Ok(());
		}
		let packet = decode_bounded::<Packet<B::Header>>(bytes).ok_or(Penalty::Malformed)?;
		self.charge(peer, packet.answer_units());
		match self.on_packet(peer, packet) {
			// It began in this epoch, and no honest packet mixes two.
			Err(Dropped(None)) if epoch.is_some() => Err(Penalty::Invalid.into()),
			taken => taken,
		}
	}

	fn on_packet(&mut self, peer: Peer, packet: Packet<B::Header>) -> Taken {
		let Some(link) = self.peers.links.get_mut(&peer) else { return Ok(()) };
		match packet {
			Packet::Protocol(it) if !it.is_safe_to_pass_on() => {
				return Err(Penalty::Malformed.into())
			}
			Packet::Evidence(it) if !it.is_safe_to_pass_on() => {
				return Err(Penalty::Malformed.into())
			}
			Packet::Protocol(Message::Vote(vote)) => {
				self.checker.check_epoch(vote.epoch)?;
				link.budgets.inbound.spend(1);
				self.put_off(peer, vote);
			}
			Packet::Protocol(message) => self.on_message(peer, message)?,
			Packet::Readiness(signatures) => self.on_readiness(peer, signatures)?,
			Packet::Evidence(evidence) => self.on_evidence(evidence)?,
			Packet::Block { author, block } => {
				let held = Held { tree: self.engine.tree(), unseen: &self.unseen };
				let slot_of = |header: &B::Header| self.platform.slot(header);
				self.courier.on_pushed(
					(peer, author, block),
					slot_of,
					(&held, self.now),
					&mut self.peers,
				)?
			}
			// A peer is one voter for as long as it is connected.
			Packet::Identity(_) if link.voter.is_some() => {}
			Packet::Identity(identity) => {
				// Someone else's identity reads as a wrong signature.
				Signed { body: link.binding, ..identity.clone() }.verify(&self.checker)?;
				(link.voter, link.demand) = (Some(identity.voter), None);
				(self.peers.needs_may_have_changed, self.is_stirred) = (true, true);
				self.note_voucher(identity.voter);
				self.set_alarm_by(Alarm::Ping, 0);
				if self.peers.collects {
					self.peers.send_at_once(vec![peer], Lane::Own, &Extension::Collects(true));
				}
				self.inquest.share(peer, self.engine.tree().root().number, &mut self.peers);
			}
			Packet::Neighbours(epoch, voters) => {
				self.checker.check_epoch(epoch)?;
				self.peers.note_distances(peer, |link| link.set_neighbours(&voters));
			}
			Packet::Demand(epoch, hops) => {
				self.checker.check_epoch(epoch)?;
				link.set_demand(hops);
				self.peers.needs_may_have_changed = true;
			}
			Packet::Feed(wanted) => link.is_fed = wanted,
		}
		Ok(())
	}

	fn on_extension(&mut self, peer: Peer, packet: Extension) -> Taken {
		match packet {
			Extension::Distances(epoch, distances) => {
				self.checker.check_epoch(epoch)?;
				self.peers.note_distances(peer, |link| link.set_distances(&distances));
			}
			Extension::Whereabouts(records) => self.on_whereabouts(records)?,
			Extension::WhereAreThey => self.tell_whereabouts(peer),
			Extension::Presence(presence) => self.on_presence(peer, presence)?,
			Extension::Ping => self.peers.send_at_once(vec![peer], Lane::Passed, &Extension::Pong),
			Extension::Pong => {
				let due = self.peers.on_pong(peer);
				due.into_iter().for_each(|within_ms| self.set_alarm_by(Alarm::Ping, within_ms));
				self.review_collectors();
			}
			Extension::Collects(collects) => {
				self.peers.links.entry(peer).and_modify(|link| link.nearness.collects = collects);
				self.review_collectors();
			}
			Extension::Invalid(bytes) => {
				let held = Held { tree: self.engine.tree(), unseen: &self.unseen };
				let is_settled = |block| held.has(block) || self.engine.is_invalid(block);
				let known = (held.tree.root().number, is_settled);
				self.inquest.on_denounced((peer, &bytes), known, &mut self.peers)?
			}
		}
		Ok(())
	}

	fn on_message(&mut self, mut peer: Peer, message: Message<B::Header>) -> Taken {
		let mut committed = None;
		match &message {
			Message::Status(status) => {
				match status.occasion {
					Occasion::Hello => self.peers.introduce(peer),
					Occasion::Behind => {
						let now = self.now.ms;
						self.peers.links.entry(peer).and_modify(|link| link.note_behind(now));
					}
					Occasion::Welcome => peer = self.witness(peer),
				}
				if status.epoch < self.term.voters.epoch && status.occasion != Occasion::Welcome {
					self.peers.emit(Effect::FindHandover(peer, status.epoch));
				}
			}
			Message::Lock(certificate) => self.checker.check_together(certificate.signed_votes()),
			Message::Proof(proof) => {
				if let Proof::Commit(certificate) = &**proof {
					self.checker.check_together(certificate.signed_votes());
					committed = Some(certificate.block.number);
				}
			}
			_ => {}
		}
		let message = message.verify(&self.checker)?;
		self.charge(peer, self.checker.take_checks());
		if let Some(number) = committed.filter(|_| !self.engine.is_padded(&message)) {
			self.peers.note_feed(peer, number);
		}
		// A status, in particular, speaks of the votes that came before it.
		self.feed_all_votes();
		self.feed(Input::Message(peer, message));
		Ok(())
	}
}
