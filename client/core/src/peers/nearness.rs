//! Finding out whether all voters are so near that a collector's two more trips cost next to nothing (L4).

use super::{Extension, Lane, Link, Peers};
use crate::{host::Millis, Peer};
use sp_runtime::traits::Block;

/// Smaller sets send too few packets to gain anything.
const MIN_VOTERS: u32 = 16;
const NEAR_ROUND_TRIP_MS: Millis = 3;
const NEAR_FOR_MS: Millis = 600_000;
const PING_EVERY_MS: Millis = 60_000;
/// A busy node answers late, so a new link gets many tries, unless the first few show it to be far.
const QUICK_TRIES: u32 = 32;
const FIRST_TRIES: u32 = 4;
const FAR_ROUND_TRIP_MS: Millis = 30;
/// Pings that left together would wait for each other.
const PING_SPACING_MS: Millis = 50;

#[derive(Default)]
pub(crate) struct Nearness {
	tries: u32,
	pinged_at: Millis,
	is_awaited: bool,
	quickest: Option<Millis>,
	near_until: Millis,
	/// Whether the peer has said that it collects.
	pub collects: bool,
}

impl Nearness {
	fn next_ping(&self) -> Millis {
		let may_be_near = self.tries < FIRST_TRIES
			|| self.tries < QUICK_TRIES && self.quickest.is_some_and(|it| it < FAR_ROUND_TRIP_MS);
		let is_pressing = may_be_near && self.near_until == 0 && !self.is_awaited;
		self.pinged_at + if is_pressing { 0 } else { PING_EVERY_MS }
	}
}

impl<B: Block> Peers<B> {
	fn measures(&self) -> bool {
		self.me().is_some() && self.voters() >= MIN_VOTERS
	}

	/// Pings the voter that is longest due. Returns after how long to call it again.
	pub fn ping_next(&mut self) -> Option<Millis> {
		let (now, measures) = (self.now, self.measures());
		let voters = self.links.iter_mut().filter(|(_, link)| measures && link.voter.is_some());
		let (&peer, link) = voters.min_by_key(|(_, link)| link.nearness.next_ping())?;
		let it = &mut link.nearness;
		if it.next_ping() > now {
			return Some(it.next_ping() - now);
		}
		(it.tries, it.pinged_at, it.is_awaited) = (it.tries.saturating_add(1), now, true);
		self.send_at_once(vec![peer], Lane::Own, &Extension::Ping);
		Some(PING_SPACING_MS)
	}

	/// Returns after how long a ping may be due.
	pub fn on_pong(&mut self, peer: Peer) -> Option<Millis> {
		let it = &mut self.links.get_mut(&peer)?.nearness;
		let round_trip = std::mem::take(&mut it.is_awaited).then(|| self.now - it.pinged_at)?;
		it.quickest = Some(it.quickest.map_or(round_trip, |best| best.min(round_trip)));
		if round_trip <= NEAR_ROUND_TRIP_MS {
			it.near_until = self.now + NEAR_FOR_MS;
		}
		Some(PING_SPACING_MS)
	}

	/// For each voter, whether to send it the votes that it would collect. Tells the voters if this one
	/// has begun or ceased to collect.
	pub fn review_collectors(&mut self) -> Vec<bool> {
		let near = |link: &Link| self.now < link.nearness.near_until;
		let collects = self.measures() && !self.voters_linked_by(near).contains(&false);
		if std::mem::replace(&mut self.collects, collects) != collects {
			let voters = self.those(|link| link.voter.is_some());
			self.send_at_once(voters, Lane::Own, &Extension::Collects(collects));
		}
		if collects {
			self.voters_linked_by(|link| link.nearness.collects)
		} else {
			Vec::new()
		}
	}
}
