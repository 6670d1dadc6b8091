//! Where the current and the incoming voters' nodes are (W5).
//!
//! Every node keeps one record for each of those keys, and passes it on. A record is signed by the key
//! and by the node that it names, so a traitor can point at no node but its own.

use super::Budget;
use crate::host::Millis;
use codec::{Decode, Encode};
use pbft_primitives::{VoterId, VoterSignature};
use std::collections::BTreeMap;

const DOMAIN: [u8; 13] = *b"clinch-addr/1";
const MAX_RECORD_BYTES: usize = 1_536;
/// The network remembers each node that it is told to dial, and each move is sent to everyone.
const MOVES_AT_ONCE: f64 = 8.0;
const SECONDS_PER_MOVE: f64 = 60.0;

/// A voter's word on where its node is.
#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode)]
pub struct Whereabouts {
	/// The voter.
	pub key: VoterId,
	/// A record replaces those with lower ones.
	pub serial: u64,
	/// The node's identity on the network.
	pub node: Vec<u8>,
	/// Its addresses, in the host's encoding. A node that has none still dials the others.
	pub places: Vec<u8>,
	/// The node's signature of [`Self::signed_bytes`].
	pub endorsement: Vec<u8>,
	/// The voter's.
	pub signature: VoterSignature,
}

impl Whereabouts {
	/// The most that a host may give as its places.
	pub const MAX_PLACES_BYTES: usize = 1_024;

	/// The bytes under both signatures.
	pub fn signed_bytes(&self, genesis: &impl Encode) -> Vec<u8> {
		(DOMAIN, genesis, &self.key, self.serial, &self.node, &self.places).encode()
	}

	/// A node that restarts may use a serial again. One of the two must win everywhere, or it would
	/// never hear of the other and outbid it.
	fn rank(&self) -> (u64, &[u8], &[u8]) {
		(self.serial, &self.node, &self.places)
	}

	pub(crate) fn is_too_large(&self) -> bool {
		self.encoded_size() > MAX_RECORD_BYTES
	}
}

struct Entry {
	/// The record in force.
	current: Option<Whereabouts>,
	/// A later one, which waits until the voter may move again.
	next: Option<Whereabouts>,
	moves: Budget,
}

#[derive(Default)]
pub(crate) struct Book(BTreeMap<VoterId, Entry>);

impl Book {
	/// Forgets all other keys. Returns whether any of these is new.
	pub fn set_keys<'a>(&mut self, keys: impl Iterator<Item = &'a VoterId>, now: Millis) -> bool {
		let (mut old, mut has_new) = (std::mem::take(&mut self.0), false);
		for key in keys {
			self.0.entry(key.clone()).or_insert_with(|| {
				old.remove(key).unwrap_or_else(|| {
					has_new = true;
					let moves = Budget::new(1.0 / SECONDS_PER_MOVE, MOVES_AT_ONCE, now);
					Entry { current: None, next: None, moves }
				})
			});
		}
		has_new
	}

	pub fn knows(&self, key: &VoterId) -> bool {
		self.0.contains_key(key)
	}

	pub fn keys(&self) -> impl Iterator<Item = &VoterId> {
		self.0.keys()
	}

	pub fn latest(&self, key: &VoterId) -> Option<&Whereabouts> {
		self.0.get(key).and_then(|entry| entry.next.as_ref().or(entry.current.as_ref()))
	}

	/// Whether it would replace anything. No other record is worth checking.
	pub fn is_news(&self, record: &Whereabouts) -> bool {
		self.knows(&record.key)
			&& self.latest(&record.key).is_none_or(|it| it.rank() < record.rank())
	}

	/// For one that is news, and valid.
	pub fn insert(&mut self, record: Whereabouts) {
		if let Some(entry) = self.0.get_mut(&record.key) {
			entry.next = Some(record);
		}
	}

	/// Puts the waiting records in force whose voters may move, and returns them.
	pub fn turn_over(&mut self, now: Millis) -> Vec<Whereabouts> {
		let moved = self.0.values_mut().filter_map(|Entry { current, next, moves }| {
			Some(current.insert(next.take_if(|_| moves.try_spend(1, now))?).clone())
		});
		moved.collect()
	}

	pub fn records(&self) -> impl Iterator<Item = &Whereabouts> {
		self.0.values().filter_map(|entry| entry.current.as_ref())
	}
}
