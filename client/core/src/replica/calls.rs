//! Getting a voter's record to the others when no peer will take it (W5).
//!
//! A call takes no peer slot, so anyone can make one, and nobody can be punished for it. It proves
//! nothing but what its records do.

use super::{Alarm, Replica};
use crate::{
	host::{Effect, Millis, Platform, Whereabouts, Wire},
	peers::{binding, decode_bounded, Budget},
};
use codec::Encode;
use pbft_primitives::VoterId;
use sp_runtime::traits::Block;
use std::collections::BTreeSet;

const MAX_CALL_BYTES: usize = 8 * 1024;
/// Links that come by themselves have this long.
const FIRST_PAUSE_MS: Millis = 1_000;
const LONGEST_PAUSE_MS: Millis = 30_000;
/// A new serial is a move, and the others follow one a minute.
const RENEW_EVERY_MS: Millis = 60_000;
/// For all callers together. Genuine records count too, since a traitor can sign any number.
const CHECKS_PER_SECOND: f64 = 500.0;
/// One of a current key, and one of an incoming one. Any others have their turn in the next call.
const NEWS_PER_CALL: usize = 2;

pub(super) struct Calls {
	/// The wait that ends with the next call.
	pause_ms: Millis,
	/// The lowest serial to call with, and since when.
	serial: (u64, Millis),
	checks: Budget,
}

impl Default for Calls {
	fn default() -> Self {
		let checks = Budget::new(CHECKS_PER_SECOND, CHECKS_PER_SECOND, 0);
		Self { pause_ms: FIRST_PAUSE_MS, serial: (0, 0), checks }
	}
}

impl<B: Block, P: Platform<B>> Replica<B, P> {
	/// For when there is something new to tell, or someone new to tell it to.
	pub(super) fn call_soon(&mut self) {
		if self.discovery.places.is_some() && !self.keyring.is_empty() {
			self.discovery.calls.pause_ms = FIRST_PAUSE_MS;
			self.set_alarm_by(Alarm::Call, FIRST_PAUSE_MS);
		}
	}

	pub(super) fn renew_serial(&mut self) {
		self.discovery.calls.serial = (self.now.slot, self.now.ms);
	}

	/// A node with no peer cannot hear that it has become a voter, nor of a record that it must outbid.
	/// So it calls with all its keys, and with serials that keep up with the clock.
	pub(super) fn call(&mut self) {
		let pause_ms = (2 * self.discovery.calls.pause_ms).min(LONGEST_PAUSE_MS);
		self.discovery.calls.pause_ms = pause_ms;
		self.set_alarm(Alarm::Call, pause_ms);
		let is_alone = self.peers.those(|link| link.wire >= Wire::V2).is_empty();
		if is_alone && self.now.ms >= self.discovery.calls.serial.1 + RENEW_EVERY_MS {
			self.renew_serial();
		}
		if !is_alone && !self.lacks_a_link() {
			return;
		}
		let (book, lowest) = (&self.discovery.book, self.discovery.calls.serial.0);
		let (seated, others): (Vec<_>, Vec<_>) =
			self.keyring.iter().partition(|(key, _)| book.knows(key));
		let mut records = Vec::new();
		for key in seated.into_iter().chain(others.into_iter().filter(|_| is_alone)) {
			let serial = book.latest(&key.0).map_or(0, |it| it.serial).max(lowest);
			records.push(self.sign_whereabouts(key, serial));
			if records.encoded_size() > MAX_CALL_BYTES {
				records.pop();
				break;
			}
		}
		if !records.is_empty() {
			self.peers.emit(Effect::Call(records.encode()));
		}
	}

	/// An incoming voter proves no identity yet, so its node is known by its record.
	fn lacks_a_link(&self) -> bool {
		let proved = self.term.voters.keys.iter().zip(self.peers.linked()).filter(|it| it.1);
		let own = self.keyring.iter().map(|it| &it.0);
		let reached: BTreeSet<_> = proved.map(|it| it.0).chain(own).collect();
		let nodes: BTreeSet<_> = self.peers.links.values().map(|link| link.binding.0).collect();
		let book = &self.discovery.book;
		let is_peer =
			|key: &VoterId| book.latest(key).is_some_and(|it| nodes.contains(&binding(&it.node).0));
		book.keys().any(|key| !reached.contains(key) && !is_peer(key))
	}

	/// It stops at the first forgery, so a caller with no voter's key uses up one check at most.
	pub(super) fn on_called(&mut self, bytes: &[u8]) {
		if bytes.len() > MAX_CALL_BYTES {
			return;
		}
		let mut records = decode_bounded::<Vec<Whereabouts>>(bytes).unwrap_or_default();
		records.retain(|it| !it.is_too_large() && self.discovery.book.is_news(it));
		for record in records.into_iter().take(NEWS_PER_CALL) {
			if !self.discovery.calls.checks.try_spend(1, self.now.ms)
				|| !self.is_signed_by_voter(&record)
			{
				return;
			}
			self.discovery.calls.checks.spend(1);
			if !self.is_endorsed_by_node(&record) {
				return;
			}
			self.note_whereabouts(record);
		}
	}
}
