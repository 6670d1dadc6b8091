//! Who hears of the old blocks that a node catches up on.
//!
//! The client tells no subscriber of a block of an initial sync, so storage would seem unchanged to them.
//! Telling costs time and a line of log, so a node that starts far behind does it only once somebody listens.

use super::Chain;
use sp_runtime::traits::Block as BlockT;
use std::sync::{atomic::Ordering, Arc};

/// Later blocks are told whether or not anybody is known to listen.
const TOLD_MS: u64 = 3_600_000;

/// Lets a node say that an app has subscribed to something. From [`crate::Link::audience`].
#[derive(Clone)]
pub struct Audience<B: BlockT>(pub(crate) Arc<Chain<B>>);

impl<B: BlockT> Audience<B> {
	/// Once this has returned, the client's subscribers hear of every block that it executes, however old.
	pub async fn arrive(&self) {
		if !self.0.tells_all.load(Ordering::Relaxed) {
			// The import that is under way has made its choice already.
			let _between_imports = self.0.forks.lock().await;
			self.0.tells_all.store(true, Ordering::Relaxed);
		}
	}
}

impl<B: BlockT> Chain<B> {
	/// Whether subscribers hear of the block of this slot. Call it under the lock of `forks`.
	pub(super) fn tells_of(&self, slot: u64) -> bool {
		let now = self.clock();
		let told_slots = TOLD_MS / now.slot_ms.unwrap_or(500).max(1);
		self.tells_all.fetch_or(self.is_recent(slot), Ordering::Relaxed)
			|| slot.saturating_add(told_slots) >= now.slot
	}
}
