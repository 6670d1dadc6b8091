//! The transactions that peers send while the node is in a major sync.

use sc_network::PeerId;
use schnellru::{LruMap, Unlimited};
use sp_core::H256;
use sp_runtime::traits::{BlakeTwo256, Hash};
use std::time::{Duration, Instant};

/// What the SDK's pool holds by default.
const MAX_HELD: usize = 8_192;
const MAX_HELD_BYTES: usize = 20 << 20;
/// A major sync ends a few blocks before the head, and the transactions may depend on those blocks.
const DELAY_AFTER_SYNC: Duration = Duration::from_secs(1);

pub(super) struct Inbox {
	/// Each notification once, with the peer that has sent it first.
	held: LruMap<H256, (PeerId, Vec<u8>), Unlimited>,
	bytes: usize,
	synced_since: Option<Instant>,
}

impl Inbox {
	pub fn new() -> Self {
		Self { held: LruMap::new(Unlimited), bytes: 0, synced_since: None }
	}

	pub fn is_empty(&self) -> bool {
		self.held.is_empty()
	}

	/// The oldest make room, since they are the likeliest to be in a block by the end of the sync.
	pub fn hold(&mut self, peer: PeerId, notification: Vec<u8>) {
		let hash = BlakeTwo256::hash(&notification);
		if self.held.peek(&hash).is_none() {
			self.bytes += notification.len();
			self.held.insert(hash, (peer, notification));
		}
		while self.held.len() > MAX_HELD || self.bytes > MAX_HELD_BYTES {
			self.pop();
		}
	}

	/// The oldest notification, if it is time for it.
	pub fn release(&mut self, is_syncing: bool, now: Instant) -> Option<(PeerId, Vec<u8>)> {
		self.synced_since = (!is_syncing).then(|| self.synced_since.unwrap_or(now));
		self.synced_since.filter(|&since| since + DELAY_AFTER_SYNC <= now)?;
		self.pop()
	}

	fn pop(&mut self) -> Option<(PeerId, Vec<u8>)> {
		let (_, (peer, notification)) = self.held.pop_oldest()?;
		self.bytes -= notification.len();
		Some((peer, notification))
	}
}

#[cfg(test)]
mod tests {
	use super::*;

	/// What is released after a sync in which these have come.
	fn released(notifications: impl IntoIterator<Item = Vec<u8>>) -> Vec<Vec<u8>> {
		let (mut inbox, peer, now) = (Inbox::new(), PeerId::random(), Instant::now());
		notifications.into_iter().for_each(|it| inbox.hold(peer, it));
		assert_eq!([true, false].map(|is_syncing| inbox.release(is_syncing, now)), [None, None]);
		let next = || inbox.release(false, now + DELAY_AFTER_SYNC).map(|(_, it)| it);
		std::iter::from_fn(next).collect()
	}

	#[test]
	fn each_transaction_is_released_once_and_in_order_after_the_sync() {
		assert_eq!(released([1, 2, 1, 3].map(|it| vec![it])), [[1], [2], [3]]);
	}

	#[test]
	fn the_latest_stay_within_both_bounds() {
		let small = |number: usize| number.to_le_bytes().to_vec();
		let latest: Vec<_> = (1..=MAX_HELD).map(small).collect();
		assert_eq!(released((0..=MAX_HELD).map(small)), latest);
		let large = released([1, 2, 3].map(|it| vec![it; MAX_HELD_BYTES / 2]));
		assert_eq!(large.iter().map(|it| it[0]).collect::<Vec<_>>(), [2, 3]);
	}
}
