//! Telling where this voter is, and holding links to the others (W5).

use super::{calls::Calls, inbox::Taken, Alarm, Replica, Standdown};
use crate::{
	checker::Scheme,
	host::{Effect, Extension, Millis, Penalty, Platform, Whereabouts},
	peers::{Book, Lane},
	Peer,
};
use pbft_primitives::VoterId;
use sp_runtime::app_crypto::sp_core::ed25519;
use sp_runtime::traits::Block;
use std::collections::BTreeSet;

const RECORDS_PER_PACKET: usize = 64;
/// News is gathered for this long.
const NEWS_DELAY_MS: Millis = 100;
/// A node that syncs goes through many sets of voters.
const ASK_ALL_AT_MOST_EVERY_MS: Millis = 1_000;
/// A record that was held back or lost makes its way within this time for each link.
const REVIEW_EVERY_MS: Millis = 20_000;

#[derive(Default)]
pub(super) struct Discovery {
	pub book: Book,
	/// Where this node can be dialled. `None` if it takes no part.
	pub places: Option<Vec<u8>>,
	pub calls: Calls,
	/// What the host was last told to hold links to.
	linked: Vec<Whereabouts>,
	/// Whether there are voters whose records the peers were never asked for.
	has_new_keys: bool,
	asked_at: Option<Millis>,
	turn: usize,
}

impl<B: Block, P: Platform<B>> Replica<B, P> {
	pub(super) fn on_places(&mut self, places: Vec<u8>) {
		if self.discovery.places.as_ref() != Some(&places) {
			self.discovery.places = Some(places);
			self.renew_serial();
			self.call_soon();
		}
		self.set_alarm_by(Alarm::Discovery, 0);
	}

	/// For each change in the current or the incoming voters.
	pub(super) fn look_for_voters(&mut self) {
		let incoming = self.readiness.iter().flat_map(|it| &it.incoming.voters().keys);
		let keys = self.term.voters.keys.iter().chain(incoming);
		self.discovery.has_new_keys |= self.discovery.book.set_keys(keys, self.now.ms);
		self.set_alarm_by(Alarm::Discovery, 0);
	}

	pub(super) fn ask_for_whereabouts(&mut self, peers: Vec<Peer>) {
		self.peers.send(peers, Lane::Own, &Extension::WhereAreThey);
	}

	pub(super) fn tell_whereabouts(&mut self, peer: Peer) {
		self.send_whereabouts(vec![peer], self.discovery.book.records().cloned().collect());
	}

	pub(super) fn on_whereabouts(&mut self, records: Vec<Whereabouts>) -> Taken {
		if records.len() > RECORDS_PER_PACKET || records.iter().any(Whereabouts::is_too_large) {
			return Err(Penalty::Malformed.into());
		}
		for record in records {
			if !self.discovery.book.is_news(&record) {
				continue;
			}
			if !self.is_signed_by_voter(&record) || !self.is_endorsed_by_node(&record) {
				return Err(Penalty::Invalid.into());
			}
			self.note_whereabouts(record);
		}
		Ok(())
	}

	pub(super) fn is_signed_by_voter(&self, record: &Whereabouts) -> bool {
		let bytes = record.signed_bytes(&self.term.voters.genesis);
		P::Scheme::verify(&record.key, &bytes, &record.signature)
	}

	pub(super) fn is_endorsed_by_node(&self, record: &Whereabouts) -> bool {
		let bytes = record.signed_bytes(&self.term.voters.genesis);
		self.platform.is_endorsed(&record.node, &bytes, &record.endorsement)
	}

	/// For a genuine record.
	pub(super) fn note_whereabouts(&mut self, record: Whereabouts) {
		if self.discovery.book.is_news(&record) {
			self.discovery.book.insert(record);
			self.set_alarm_by(Alarm::Discovery, NEWS_DELAY_MS);
		}
	}

	pub(super) fn review_whereabouts(&mut self) {
		self.set_alarm(Alarm::Discovery, REVIEW_EVERY_MS);
		self.publish_whereabouts();
		let moved = self.discovery.book.turn_over(self.now.ms);
		self.send_whereabouts(self.peers.all(), moved);
		self.ask_around();

		let (Discovery { book, places, linked, .. }, node) =
			(&mut self.discovery, self.platform.node());
		let dials = places.is_some() && self.keyring.iter().any(|(key, _)| book.knows(key));
		let others: Vec<_> =
			book.records().filter(|it| dials && it.node != node).cloned().collect();
		if others != *linked {
			// That voter may have no free slot, and take only those whose records it has.
			let known: BTreeSet<_> = linked.iter().map(|it| (&it.node, &it.places)).collect();
			let has_moved = others.iter().any(|it| !known.contains(&(&it.node, &it.places)));
			*linked = others.clone();
			self.peers.emit(Effect::Link(others));
			if has_moved {
				self.call_soon();
			}
		}
	}

	/// A record of its own that says otherwise may be from a clock that ran fast, so it is outbid.
	fn publish_whereabouts(&mut self) {
		// D8: the other voters' links belong to the node that votes.
		if self.standdown() == Some(Standdown::OtherNode) {
			return;
		}
		let Discovery { book, places: Some(places), .. } = &self.discovery else { return };
		let node = self.platform.node();
		let outdated = self.keyring.iter().filter(|(key, _)| {
			let is_true = |it: &Whereabouts| it.node == node && it.places == *places;
			book.knows(key) && !book.latest(key).is_some_and(is_true)
		});
		let records: Vec<_> = outdated
			.map(|key| {
				let serial = book.latest(&key.0).map_or(0, |it| it.serial.saturating_add(1));
				self.sign_whereabouts(key, serial.max(self.now.slot))
			})
			.collect();
		for record in records {
			self.discovery.book.insert(record);
			self.call_soon();
		}
	}

	pub(super) fn sign_whereabouts(
		&self,
		(key, pair): &(VoterId, <P::Scheme as Scheme>::Pair),
		serial: u64,
	) -> Whereabouts {
		let blank = Whereabouts {
			key: key.clone(),
			serial,
			node: self.platform.node(),
			places: self.discovery.places.clone().unwrap_or_default(),
			endorsement: Vec::new(),
			signature: ed25519::Signature::default().into(),
		};
		let bytes = blank.signed_bytes(&self.term.voters.genesis);
		let (endorsement, signature) =
			(self.platform.endorse(&bytes), P::Scheme::sign(pair, &bytes));
		Whereabouts { endorsement, signature, ..blank }
	}

	/// A node drops the records of voters that it does not know yet, and a budget may have dropped others.
	fn ask_around(&mut self) {
		let (discovery, all) = (&mut self.discovery, self.peers.all());
		let pause = if discovery.has_new_keys { ASK_ALL_AT_MOST_EVERY_MS } else { REVIEW_EVERY_MS };
		let left = discovery.asked_at.map_or(0, |at| (at + pause).saturating_sub(self.now.ms));
		if left > 0 {
			return self.set_alarm_by(Alarm::Discovery, left);
		}
		(discovery.asked_at, discovery.turn) = (Some(self.now.ms), discovery.turn.wrapping_add(1));
		let next = discovery.turn.checked_rem(all.len()).map(|turn| all[turn]);
		let peers =
			if std::mem::take(&mut discovery.has_new_keys) { all } else { Vec::from_iter(next) };
		self.ask_for_whereabouts(peers);
	}

	fn send_whereabouts(&mut self, peers: Vec<Peer>, records: Vec<Whereabouts>) {
		for some in records.chunks(RECORDS_PER_PACKET) {
			self.peers.send(peers.clone(), Lane::Passed, &Extension::Whereabouts(some.into()));
		}
	}
}
