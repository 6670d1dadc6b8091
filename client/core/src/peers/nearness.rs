//! Finding out whether all voters are so near that a collector's two more trips cost next to nothing (L4).

use super::{Extension, Lane, Peers};
use crate::{host::Millis, Peer};
use sp_runtime::traits::Block;

/// Smaller sets send too few packets to gain anything.
const MIN_VOTERS: u32 = 16;
const NEAR_ROUND_TRIP_MS: Millis = 3;
const NEAR_FOR_MS: Millis = 600_000;
/// A busy node answers late, so a link is tried again: soon at first, and then this often.
const FIRST_RETRY_MS: Millis = 50;
const RETRY_MS: Millis = 2_000;
/// Before that, a late answer could pass for a quick one to the next ping.
const LOST_AFTER_MS: Millis = 60_000;

#[derive(Default)]
pub(crate) struct Nearness {
	/// When the ping left that is not answered yet.
	pinged_at: Option<Millis>,
	/// Slow answers in a row.
	failures: u32,
	near_until: Millis,
	/// Whether the peer has said that it collects.
	pub collects: bool,
}

impl<B: Block> Peers<B> {
	fn measures(&self) -> bool {
		self.me().is_some() && self.voters() >= MIN_VOTERS && !self.linked().contains(&false)
	}

	/// All must be near, so it keeps to one voter until that is. Returns after how long to call it again.
	pub fn ping_next(&mut self) -> Option<Millis> {
		let (now, measures) = (self.now, self.measures());
		let voters = self.links.iter_mut().filter(|(_, link)| measures && link.voter.is_some());
		let (&peer, link) = voters.min_by_key(|(_, link)| link.nearness.near_until)?;
		let Nearness { pinged_at, near_until, .. } = &mut link.nearness;
		let due =
			pinged_at.map_or(near_until.saturating_sub(NEAR_FOR_MS / 2), |at| at + LOST_AFTER_MS);
		if now < due {
			return Some(due - now);
		}
		*pinged_at = Some(now);
		self.send_at_once(vec![peer], Lane::Own, &Extension::Ping);
		Some(LOST_AFTER_MS)
	}

	/// Returns after how long to ping again.
	pub fn on_pong(&mut self, peer: Peer) -> Option<Millis> {
		let it = &mut self.links.get_mut(&peer)?.nearness;
		if self.now - it.pinged_at.take()? <= NEAR_ROUND_TRIP_MS {
			(it.near_until, it.failures) = (self.now + NEAR_FOR_MS, 0);
			return Some(0);
		}
		it.failures = it.failures.saturating_add(1);
		Some(FIRST_RETRY_MS.saturating_mul(it.failures.into()).min(RETRY_MS))
	}

	/// Returns whether all voters have agreed to collect.
	pub fn review_collectors(&mut self, is_willing: bool) -> bool {
		let holds_for_all = |test: &dyn Fn(&Nearness) -> bool| {
			self.measures() && !self.voters_linked_by(|link| test(&link.nearness)).contains(&false)
		};
		let collects = is_willing && holds_for_all(&|it| self.now < it.near_until);
		let is_agreed = collects && holds_for_all(&|it| it.collects);
		self.offer_to_collect(collects);
		is_agreed
	}

	pub(super) fn offer_to_collect(&mut self, collects: bool) {
		if std::mem::replace(&mut self.collects, collects) != collects {
			let voters = self.those(|link| link.voter.is_some());
			self.send_at_once(voters, Lane::Own, &Extension::Collects(collects));
		}
	}
}
