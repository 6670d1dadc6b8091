//! The transactions that peers send while the node is in a major sync.

use sc_network::PeerId;
use schnellru::{LruMap, Unlimited};
use sp_core::H256;
use sp_runtime::traits::{BlakeTwo256, Hash};
use std::{
	collections::HashMap,
	time::{Duration, Instant},
};

/// What the SDK's pool holds by default.
const MAX_HELD: usize = 8_192;
const MAX_HELD_BYTES: usize = 20 << 20;
/// A major sync ends a few blocks before the head, and the transactions may depend on those blocks.
const DELAY_AFTER_SYNC: Duration = Duration::from_secs(1);

/// The held notifications that one peer has sent.
struct Share {
	/// With each one's place in the order of all arrivals.
	hashes: LruMap<H256, u64, Unlimited>,
	bytes: usize,
}

pub(super) struct Inbox {
	/// Each notification once, for as long as a share has it.
	held: HashMap<H256, Vec<u8>>,
	bytes: usize,
	/// Of the peers that are connected, since the SDK ignores what any other has sent.
	shares: HashMap<PeerId, Share>,
	arrivals: u64,
	synced_since: Option<Instant>,
}

impl Inbox {
	pub fn new() -> Self {
		Self {
			held: HashMap::new(),
			bytes: 0,
			shares: HashMap::new(),
			arrivals: 0,
			synced_since: None,
		}
	}

	pub fn is_empty(&self) -> bool {
		self.held.is_empty()
	}

	/// The largest share makes room, with its oldest. Those are the likeliest to be in a block by the end of the sync.
	pub fn hold(&mut self, peer: PeerId, notification: Vec<u8>) {
		let hash = BlakeTwo256::hash(&notification);
		let empty = || Share { hashes: LruMap::new(Unlimited), bytes: 0 };
		let share = self.shares.entry(peer).or_insert_with(empty);
		if share.hashes.peek(&hash).is_some() {
			return;
		}
		self.arrivals += 1;
		share.hashes.insert(hash, self.arrivals);
		share.bytes += notification.len();
		self.held.entry(hash).or_insert_with(|| {
			self.bytes += notification.len();
			notification
		});
		while self.held.len() > MAX_HELD || self.bytes > MAX_HELD_BYTES {
			let lacks_bytes = self.bytes > MAX_HELD_BYTES;
			let size = |it: &&mut Share| if lacks_bytes { it.bytes } else { it.hashes.len() };
			let Some(largest) = self.shares.values_mut().max_by_key(size) else { break };
			let Some((hash, _)) = largest.hashes.pop_oldest() else { break };
			largest.bytes -= self.held[&hash].len();
			self.drop_if_unshared(&hash);
		}
	}

	pub fn close(&mut self, peer: &PeerId) {
		if let Some(share) = self.shares.remove(peer) {
			share.hashes.iter().for_each(|(hash, _)| self.drop_if_unshared(hash));
		}
	}

	/// The oldest notification and a peer that has sent it, if it is time for it.
	pub fn release(&mut self, is_syncing: bool, now: Instant) -> Option<(PeerId, Vec<u8>)> {
		self.synced_since = (!is_syncing).then(|| self.synced_since.unwrap_or(now));
		self.synced_since.filter(|&since| since + DELAY_AFTER_SYNC <= now && !self.is_empty())?;
		let oldest = self.shares.iter().filter_map(|(&peer, share)| {
			share.hashes.peek_oldest().map(|(&hash, &arrival)| (arrival, peer, hash))
		});
		let (_, peer, hash) = oldest.min_by_key(|it| it.0)?;
		let notification = self.held.remove(&hash)?;
		self.bytes -= notification.len();
		for share in self.shares.values_mut() {
			if share.hashes.remove(&hash).is_some() {
				share.bytes -= notification.len();
			}
		}
		Some((peer, notification))
	}

	fn drop_if_unshared(&mut self, hash: &H256) {
		if self.shares.values().all(|it| it.hashes.peek(hash).is_none()) {
			self.bytes -= self.held.remove(hash).map_or(0, |it| it.len());
		}
	}
}

#[cfg(test)]
mod tests {
	use super::*;

	/// What is released after a sync in which these have come.
	fn released(notifications: impl IntoIterator<Item = Vec<u8>>) -> Vec<Vec<u8>> {
		let (mut inbox, peer) = (Inbox::new(), PeerId::random());
		notifications.into_iter().for_each(|it| inbox.hold(peer, it));
		end_sync(inbox).into_iter().map(|(_, it)| it).collect()
	}

	fn end_sync(mut inbox: Inbox) -> Vec<(PeerId, Vec<u8>)> {
		let now = Instant::now();
		assert_eq!([true, false].map(|is_syncing| inbox.release(is_syncing, now)), [None, None]);
		let all = std::iter::from_fn(|| inbox.release(false, now + DELAY_AFTER_SYNC)).collect();
		assert!(inbox.is_empty() && inbox.bytes == 0);
		all
	}

	#[test]
	fn a_transaction_is_released_once_under_a_sender_that_is_still_connected() {
		let (mut inbox, [gone, second, third]) = (Inbox::new(), [(); 3].map(|()| PeerId::random()));
		[gone, second, third].into_iter().for_each(|peer| inbox.hold(peer, vec![1]));
		inbox.hold(gone, vec![2]);
		inbox.close(&gone);
		assert_eq!(end_sync(inbox), [(second, vec![1])]);
	}

	#[test]
	fn a_flood_pushes_out_only_the_flooders_notifications() {
		let (mut inbox, [honest, stranger]) = (Inbox::new(), [(); 2].map(|()| PeerId::random()));
		inbox.hold(honest, vec![0]);
		(1..=2).for_each(|it| inbox.hold(stranger, vec![it; 16 << 20]));
		(0..=MAX_HELD).for_each(|it| inbox.hold(stranger, it.to_le_bytes().into()));
		assert_eq!(end_sync(inbox)[0], (honest, vec![0]));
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
