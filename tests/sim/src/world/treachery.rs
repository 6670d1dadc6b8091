//! What faulty nodes do to their replicas' packets, and what they send beside those.

use super::World;
use crate::{
	checker::{require, Checked, Invariant},
	keys::Seat,
	network::Kind,
	plan::Fault,
	traitor::Traitor,
	Message, Packet,
};
use codec::{Decode, Encode};
use pbft_core::{host::Extension, Occasion, Status};
use rand::{seq::SliceRandom, Rng};
use rand_chacha::ChaCha8Rng;
use std::rc::Rc;

/// How many old packets and blocks a replayer sends at a time.
const REPLAYS: usize = 24;

impl World {
	/// What a faulty node sends in place of its replica's packet.
	pub(super) fn betray(&mut self, at: usize, mut peers: Vec<u64>, mut bytes: Vec<u8>) {
		let (fault, seat) = (self.nodes[at].fault, self.seat(at));
		let packet = Packet::decode(&mut &bytes[..]).ok();
		if matches!(fault, Some(Fault::Liar | Fault::Replayer)) {
			let is_own =
				|author: Option<u32>| author.is_some() && author == seat.map(|it| it.voter);
			match (&packet, Extension::decode(&mut &bytes[..])) {
				(Some(Packet::Protocol(Message::Status(_))), _) => {}
				(Some(Packet::Protocol(message)), _) if is_own(message.author()) => {}
				(Some(Packet::Block { author, .. }), _) if is_own(*author) => {}
				(Some(Packet::Identity(_) | Packet::Demand(..)), _) => {}
				(Some(Packet::Neighbours(epoch, _)), _) => {
					bytes =
						Packet::Neighbours(*epoch, (0..self.plan.size(*epoch)).collect()).encode()
				}
				(_, Ok(Extension::Distances(epoch, real))) => {
					bytes = Extension::Distances(epoch, vec![1; real.len()]).encode()
				}
				_ => return,
			}
		}
		if let Some(Packet::Protocol(Message::ViewChange(change))) = &packet {
			let locked = change.claim.body.lock.and_then(|lock| self.blocks.id(lock.block));
			self.coverage.invalid_claims +=
				u64::from(locked.is_some_and(|it| !self.blocks[it].is_valid));
		}
		if fault == Some(Fault::Spoiler) && Kind::of(&bytes) == Kind::Block {
			match self.rng.gen_range(0..3) {
				0 => peers = Vec::from_iter(peers.choose(&mut self.rng).copied()),
				1 => peers.retain(|_| self.rng.gen()),
				_ => {}
			}
		}
		let shared = bytes.into();
		for peer in peers.into_iter().map(|peer| peer as usize) {
			match (&packet, self.traitor(at)) {
				(Some(Packet::Protocol(message)), Some(mut traitor)) => {
					traitor.distort(message, peer).into_iter().for_each(|it| self.say(at, peer, it))
				}
				_ => self.transmit(at, peer, &shared),
			}
		}
	}

	/// Shows a faulty node a packet. Returns whether its replica gets it too.
	pub(super) fn intercept(&mut self, from: usize, to: usize, bytes: &[u8]) -> bool {
		let Ok(Packet::Protocol(message)) = Packet::decode(&mut &*bytes) else { return true };
		// A twin that heard its sibling would fall in line with it.
		if message.author().is_some() && message.author() == self.seat(to).map(|it| it.voter) {
			return false;
		}
		if self.nodes[from].fault.is_some() {
			return true;
		}
		if let (Message::Status(status), Some(Fault::Replayer)) = (&message, self.nodes[to].fault) {
			if status.occasion == Occasion::Hello {
				let welcome = Status { occasion: Occasion::Welcome, signings: None, ..*status };
				self.say(to, from, Message::Status(welcome));
			}
		}
		if self.nodes[from].epoch() == self.nodes[to].epoch() {
			self.traitor(to)
				.and_then(|mut it| it.answer(&message))
				.into_iter()
				.for_each(|it| self.say(to, from, it));
		}
		true
	}

	pub(super) fn provoke(&mut self, at: usize) -> Checked {
		let node = &self.nodes[at];
		let Some((replica, fault)) = node.replica().zip(node.fault) else { return Ok(()) };
		let report = replica.report();
		for peer in self.network.peers(at) {
			if fault == Fault::Replayer {
				self.replay(at, peer);
			}
			for message in self.traitor(at).map(|mut it| it.provoke(&report)).unwrap_or_default() {
				let is_caught = message.clone().verify(&self.committees[&report.epoch]).is_err();
				require(
					is_caught == (fault == Fault::Forger),
					Invariant::CertificatesVerify,
					|| format!("a message of {fault:?} was judged wrongly"),
				)?;
				self.say(at, peer, message);
			}
		}
		Ok(())
	}

	/// Leads a node through its epoch's past: a run of old votes and claims, and some fork of that time.
	fn replay(&mut self, at: usize, peer: usize) {
		let (victim, is_eclipsed) = (&self.nodes[peer], self.now < self.nodes[peer].eclipsed_until);
		let Some(epoch) = victim.epoch().filter(|_| is_eclipsed || self.rng.gen_bool(0.1)) else {
			return;
		};
		let old =
			self.archive.as_ref().and_then(|it| it.get(&epoch)).map_or(&[][..], Vec::as_slice);
		let from = self.rng.gen_range(0..=old.len());
		// Its own messages would show it that it has forgotten.
		let seat = self.plan.seat(epoch, victim.member);
		let is_safe = |bytes: &&Rc<[u8]>| {
			let Ok(Packet::Protocol(message)) = Packet::decode(&mut &bytes[..]) else {
				return false;
			};
			message.author() != seat && (!is_eclipsed || Kind::of(bytes) != Kind::NewView)
		};
		let packets: Vec<_> = old[from..].iter().take(REPLAYS).filter(is_safe).cloned().collect();
		self.coverage.replayed += packets.len() as u64;
		packets.iter().for_each(|bytes| self.transmit(at, peer, bytes));

		let known: Vec<_> = (0..self.blocks.len()).filter(|&it| self.nodes[at].has(it)).collect();
		if let Some(&block) = known.choose(&mut self.rng).filter(|_| is_eclipsed) {
			self.announce(at, peer, block);
		}
	}

	fn say(&mut self, from: usize, to: usize, message: Message) {
		let is_opening = matches!(message, Message::NewView(_));
		let bytes: Rc<[u8]> = Packet::Protocol(message).encode().into();
		if bytes.len() > 12_000 {
			self.coverage.padded += 1;
			self.padded_openings.extend(is_opening.then(|| bytes.clone()));
		}
		self.transmit(from, to, &bytes);
	}

	fn seat(&self, at: usize) -> Option<Seat> {
		let (member, epoch) = (self.nodes[at].member, self.nodes[at].epoch()?);
		Some(Seat { member, voter: self.plan.seat(epoch, member)?, epoch })
	}

	fn traitor(&mut self, at: usize) -> Option<Traitor<'_, ChaCha8Rng>> {
		let (key, fault) = (self.seat(at)?, self.nodes[at].fault?);
		let hoard = &mut self.nodes[at].hoard;
		hoard.take_if(|it| it.epoch != key.epoch);
		let voters = self.plan.size(key.epoch);
		Some(Traitor { key, fault, voters, blocks: &self.blocks, hoard, rng: &mut self.rng })
	}
}
