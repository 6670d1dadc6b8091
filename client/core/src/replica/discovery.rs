//! Telling where this voter is, and holding links to the others (W5).

use super::{inbox::Taken, Alarm, Replica};
use crate::{
	checker::Scheme,
	host::{Effect, Extension, Millis, Penalty, Platform, Whereabouts},
	peers::{Book, Lane},
	Peer,
};
use sp_runtime::app_crypto::sp_core::ed25519;
use sp_runtime::traits::Block;

const RECORDS_PER_PACKET: usize = 64;
/// News is gathered for this long.
const NEWS_DELAY_MS: Millis = 100;
/// A node that syncs goes through many sets of voters.
const ASK_ALL_AT_MOST_EVERY_MS: Millis = 1_000;
/// A record that was held back or lost makes its way within this time for each link.
const REVIEW_EVERY_MS: Millis = 20_000;

#[derive(Default)]
pub(super) struct Discovery {
	book: Book,
	/// Where this node can be dialled. `None` if it takes no part.
	places: Option<Vec<u8>>,
	/// What the host was last told to hold links to.
	linked: Vec<Whereabouts>,
	/// Whether there are voters whose records the peers were never asked for.
	has_new_keys: bool,
	asked_at: Option<Millis>,
	turn: usize,
}

impl<B: Block, P: Platform<B>> Replica<B, P> {
	pub(super) fn on_places(&mut self, places: Vec<u8>) {
		self.discovery.places = Some(places);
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
			let bytes = record.signed_bytes(&self.term.voters.genesis);
			let is_genuine = P::Scheme::verify(&record.key, &bytes, &record.signature)
				&& self.platform.is_endorsed(&record.node, &bytes, &record.endorsement);
			if !is_genuine {
				return Err(Penalty::Invalid.into());
			}
			self.discovery.book.insert(record);
			self.set_alarm_by(Alarm::Discovery, NEWS_DELAY_MS);
		}
		Ok(())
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
			*linked = others.clone();
			self.peers.emit(Effect::Link(others));
		}
	}

	/// A record of its own that says otherwise may be from a clock that ran fast, so it is outbid.
	fn publish_whereabouts(&mut self) {
		let Discovery { book, places: Some(places), .. } = &mut self.discovery else { return };
		let node = self.platform.node();
		for (key, pair) in &self.keyring {
			let latest = book.latest(key);
			if !book.knows(key) || latest.is_some_and(|it| it.node == node && it.places == *places)
			{
				continue;
			}
			let mut record = Whereabouts {
				key: key.clone(),
				serial: latest.map_or(0, |it| it.serial.saturating_add(1)).max(self.now.slot),
				node: node.clone(),
				places: places.clone(),
				endorsement: Vec::new(),
				signature: ed25519::Signature::default().into(),
			};
			let bytes = record.signed_bytes(&self.term.voters.genesis);
			(record.endorsement, record.signature) =
				(self.platform.endorse(&bytes), P::Scheme::sign(pair, &bytes));
			book.insert(record);
		}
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
