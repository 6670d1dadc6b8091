//! Which of block sync's peers rest after a failure, and for how long.

use sc_network::PeerId;
use sc_network_sync::strategy::StrategyKey;
use std::{
	collections::{HashMap, HashSet},
	time::{Duration, Instant},
};

/// The network gets this long to drop a peer, so that the SDK's own penalties apply to all that are not reserved.
const GRACE: Duration = Duration::from_secs(1);
const SHORTEST_REST: Duration = Duration::from_secs(2);
/// In this time seven peers can each let a request for state time out, and then an honest one has its turn.
const LONGEST_REST: Duration = Duration::from_secs(300);

enum Standing {
	Working,
	Failed(Instant),
	Resting(Instant),
}

struct Entry<Best> {
	best: Best,
	standing: Standing,
	requests: HashSet<StrategyKey>,
}

/// The connected peers, each with its best block.
pub(super) struct Roster<Best>(HashMap<PeerId, Entry<Best>>);

impl<Best: Copy> Roster<Best> {
	pub fn new() -> Self {
		Self(HashMap::new())
	}

	pub fn join(&mut self, peer: PeerId, best: Best) {
		self.0.insert(peer, Entry { best, standing: Standing::Working, requests: HashSet::new() });
	}

	pub fn leave(&mut self, peer: &PeerId) {
		self.0.remove(peer);
	}

	pub fn is_resting(&self, peer: &PeerId) -> bool {
		self.0.get(peer).is_some_and(|it| matches!(it.standing, Standing::Resting(_)))
	}

	pub fn set_best(&mut self, peer: PeerId, best: Best) {
		self.0.entry(peer).and_modify(|it| it.best = best);
	}

	pub fn start_request(&mut self, peer: PeerId, key: StrategyKey) {
		self.0.entry(peer).and_modify(|it| _ = it.requests.insert(key));
	}

	pub fn end_request(&mut self, peer: PeerId, key: StrategyKey) {
		self.0.entry(peer).and_modify(|it| _ = it.requests.remove(&key));
	}

	/// Further failures do not put its rest off.
	pub fn fail(&mut self, peer: PeerId, now: Instant) {
		let entry = self.0.get_mut(&peer).filter(|it| matches!(it.standing, Standing::Working));
		if let Some(entry) = entry {
			entry.standing = Standing::Failed(now);
		}
	}

	/// The peers that begin to rest now, with the requests to cancel.
	pub fn rest(&mut self, now: Instant) -> Vec<(PeerId, HashSet<StrategyKey>)> {
		let due = self.0.iter_mut().filter(
			|(_, it)| matches!(it.standing, Standing::Failed(since) if now >= since + GRACE),
		);
		due.map(|(&peer, entry)| {
			entry.standing = Standing::Resting(now);
			(peer, std::mem::take(&mut entry.requests))
		})
		.collect()
	}

	/// The peer that has rested longest, if its time is up. That comes early when no other peer has work,
	/// since sync may then have nobody else to ask.
	pub fn wake(&mut self, now: Instant) -> Option<(PeerId, Best)> {
		let is_idle = self.0.values().all(|it| it.requests.is_empty());
		let resting = self.0.iter_mut().filter_map(|(&peer, entry)| match entry.standing {
			Standing::Resting(since) => Some((since, peer, entry)),
			_ => None,
		});
		let (since, peer, entry) = resting.min_by_key(|it| it.0)?;
		let rest = if is_idle { SHORTEST_REST } else { LONGEST_REST };
		(now >= since + rest).then(|| {
			entry.standing = Standing::Working;
			(peer, entry.best)
		})
	}
}

#[cfg(test)]
mod tests {
	use super::*;

	const KEY: StrategyKey = StrategyKey::new("test");

	/// Each peer's best block is its index.
	fn roster<const N: usize>() -> (Roster<usize>, [PeerId; N], Instant) {
		let (mut roster, peers) = (Roster::new(), std::array::from_fn(|_| PeerId::random()));
		peers.iter().enumerate().for_each(|(at, &peer)| roster.join(peer, at));
		(roster, peers, Instant::now())
	}

	#[test]
	fn only_a_peer_that_the_network_has_not_dropped_rests_and_it_cannot_put_that_off() {
		let (mut roster, [reserved, stranger, _], start) = roster();
		[reserved, stranger].into_iter().for_each(|peer| roster.fail(peer, start));
		assert_eq!(roster.rest(start), []);
		roster.leave(&stranger);
		roster.join(stranger, 1);
		roster.start_request(reserved, KEY);
		roster.fail(reserved, start + GRACE);
		assert_eq!(roster.rest(start + GRACE), [(reserved, [KEY].into())]);
		assert!(roster.is_resting(&reserved) && !roster.is_resting(&stranger));
	}

	#[test]
	fn a_rest_is_long_while_another_peer_does_the_work() {
		let (mut roster, [bad, good], start) = roster();
		roster.fail(bad, start);
		let start = start + GRACE;
		roster.rest(start);
		roster.set_best(bad, 7);
		roster.start_request(good, KEY);
		assert_eq!(roster.wake(start + LONGEST_REST - GRACE), None);
		assert_eq!(roster.wake(start + LONGEST_REST), Some((bad, 7)));
	}

	#[test]
	fn peers_that_have_all_failed_are_tried_one_at_a_time_in_the_order_of_their_failures() {
		let (mut roster, peers, mut now) = roster::<3>();
		for peer in peers {
			roster.fail(peer, now);
			now += GRACE;
			roster.rest(now);
		}
		for at in [0, 1, 2, 0, 1, 2] {
			now += SHORTEST_REST;
			assert_eq!(roster.wake(now), Some((peers[at], at)));
			roster.start_request(peers[at], KEY);
			assert_eq!(roster.wake(now), None);
			roster.end_request(peers[at], KEY);
			roster.fail(peers[at], now);
			now += GRACE;
			roster.rest(now);
		}
	}
}
