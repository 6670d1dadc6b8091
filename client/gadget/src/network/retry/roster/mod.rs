//! Which of block sync's peers rest after a failure, and for how long.
//!
//! A rest grows with the time that the peer's failed requests have taken. So an honest peer that refuses one is soon
//! back, and traitors that take turns at letting requests time out must leave ever more time to the others.

use sc_network::PeerId;
use sc_network_sync::strategy::StrategyKey;
use std::{
	collections::HashMap,
	time::{Duration, Instant},
};

const SHORTEST_REST: Duration = Duration::from_secs(2);
/// Six traitors that let each request for state time out then take less than half of the first hour.
const REST_PER_WASTE: u32 = 4;
/// Waste is forgiven at this fraction of the time that passes, which is the most that one peer can keep wasting.
const FORGIVEN_ONE_IN: u32 = 64;
/// While no peer has work, sync may have nobody else to ask. Then only the latest failure counts.
const LONGEST_IDLE_REST: Duration = Duration::from_secs(60);
/// Connected peers keep theirs in any case.
const MAX_RECORDS: usize = 1_024;

/// A peer's failures. It outlasts the connection.
#[derive(Clone, Copy)]
struct Record {
	latest: Instant,
	latest_waste: Duration,
	waste: Duration,
}

impl Record {
	fn rest(&self) -> Duration {
		SHORTEST_REST + self.waste * REST_PER_WASTE
	}

	fn idle_rest(&self) -> Duration {
		(SHORTEST_REST + self.latest_waste * REST_PER_WASTE).min(LONGEST_IDLE_REST)
	}

	fn waste_at(&self, now: Instant) -> Duration {
		self.waste.saturating_sub((now - self.latest) / FORGIVEN_ONE_IN)
	}
}

#[derive(Clone, Copy, PartialEq)]
enum Standing {
	Working,
	/// Sync still counts on it.
	Failed,
	Resting,
	/// It rests for a failure on an earlier connection.
	Returned,
}

struct Connection<Best> {
	best: Best,
	standing: Standing,
	requests: HashMap<StrategyKey, Instant>,
	/// The time that its latest request took. The answer may yet prove bad.
	took: Duration,
	is_reserved: bool,
	/// It was woken for want of others. The fault may be this node's own link, so another failure adds no waste.
	is_last_resort: bool,
}

impl<Best> Connection<Best> {
	fn is_resting(&self) -> bool {
		matches!(self.standing, Standing::Resting | Standing::Returned)
	}
}

/// The connected peers, each with its best block.
pub(super) struct Roster<Best> {
	connections: HashMap<PeerId, Connection<Best>>,
	records: HashMap<PeerId, Record>,
}

impl<Best: Copy> Roster<Best> {
	pub fn new() -> Self {
		Self { connections: HashMap::new(), records: HashMap::new() }
	}

	pub fn join(&mut self, peer: PeerId, best: Best, now: Instant) {
		let rests = self.records.get(&peer).is_some_and(|it| now < it.latest + it.rest());
		let standing = if rests { Standing::Returned } else { Standing::Working };
		let (requests, took) = Default::default();
		let connection = Connection {
			best,
			standing,
			requests,
			took,
			is_reserved: false,
			is_last_resort: false,
		};
		self.connections.insert(peer, connection);
	}

	/// To leave in the middle of a request is to fail it.
	pub fn leave(&mut self, peer: PeerId, now: Instant) {
		if self.connections.get(&peer).is_some_and(|it| !it.requests.is_empty()) {
			self.fail(peer, now);
		}
		self.connections.remove(&peer);
	}

	pub fn is_resting(&self, peer: &PeerId) -> bool {
		self.connections.get(peer).is_some_and(Connection::is_resting)
	}

	pub fn resting(&self) -> usize {
		self.connections.values().filter(|it| it.is_resting()).count()
	}

	/// Whether its connection has outlasted a rest. The network drops any other peer that fails.
	pub fn is_reserved(&self, peer: &PeerId) -> bool {
		self.connections.get(peer).is_some_and(|it| it.is_reserved)
	}

	pub fn set_best(&mut self, peer: PeerId, best: Best) {
		self.connections.entry(peer).and_modify(|it| it.best = best);
	}

	pub fn start_request(&mut self, peer: PeerId, key: StrategyKey, now: Instant) {
		self.connections.entry(peer).and_modify(|it| _ = it.requests.insert(key, now));
	}

	pub fn end_request(&mut self, peer: PeerId, key: StrategyKey, now: Instant) {
		let Some(connection) = self.connections.get_mut(&peer) else { return };
		if let Some(start) = connection.requests.remove(&key) {
			connection.took = now - start;
		}
	}

	pub fn fail(&mut self, peer: PeerId, now: Instant) {
		let Some(connection) = self.connections.get_mut(&peer) else { return };
		if connection.standing != Standing::Working {
			return;
		}
		connection.standing = Standing::Failed;
		let waited = connection.requests.values().map(|&start| now - start);
		let wasted = waited.fold(std::mem::take(&mut connection.took), Duration::max);
		let earlier = self.records.remove(&peer).map_or(Duration::ZERO, |it| it.waste_at(now));
		let waste = if connection.is_last_resort { earlier.max(wasted) } else { earlier + wasted };
		if self.records.len() >= MAX_RECORDS {
			// The least, so that a crowd of new ids cannot clear a traitor's name cheaply.
			let absent = self.records.iter().filter(|it| !self.connections.contains_key(it.0));
			let least = absent.min_by_key(|it| it.1.waste_at(now)).map(|it| *it.0);
			self.records.retain(|&it, _| Some(it) != least);
		}
		self.records.insert(peer, Record { latest: now, latest_waste: wasted, waste });
	}

	/// A peer that has failed and begins to rest, with the requests to cancel.
	pub fn rest(&mut self) -> Option<(PeerId, Vec<StrategyKey>)> {
		let (&peer, connection) =
			self.connections.iter_mut().find(|it| it.1.standing == Standing::Failed)?;
		connection.standing = Standing::Resting;
		Some((peer, connection.requests.drain().map(|it| it.0).collect()))
	}

	/// Of the peers whose rest is over, the one that failed first.
	pub fn wake(&mut self, now: Instant) -> Option<(PeerId, Best)> {
		let is_idle = self.connections.values().all(|it| it.requests.is_empty());
		let rest = if is_idle { Record::idle_rest } else { Record::rest };
		let resting = self.connections.iter_mut().filter(|it| it.1.is_resting());
		let (record, &peer, connection) = resting
			.filter_map(|(peer, connection)| Some((self.records.get(peer)?, peer, connection)))
			.filter(|(record, ..)| now - record.latest >= rest(record))
			.min_by_key(|(record, ..)| record.latest)?;
		connection.is_reserved |= connection.standing == Standing::Resting;
		connection.is_last_resort = now - record.latest < record.rest();
		connection.standing = Standing::Working;
		Some((peer, connection.best))
	}
}

#[cfg(test)]
mod tests;
