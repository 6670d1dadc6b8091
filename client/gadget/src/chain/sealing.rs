//! Keeping this node from sealing while another may hold its key, and noticing that node's blocks (D7, D8).

use super::{Chain, Event};
use parking_lot::Mutex;
use pbft_core::host::Sealing;
use sp_keystore::KeystorePtr;
use sp_runtime::{
	traits::{Block as BlockT, Header as _},
	SaturatedConversion,
};
use std::{
	collections::BTreeSet,
	sync::{Arc, OnceLock},
};

pub(crate) struct SealGuard {
	/// Where the authoring keys are, on a node that authors.
	pub keystore: OnceLock<KeystorePtr>,
	/// The replica's latest word.
	verdict: Mutex<Sealing>,
	/// The keys that this process has sealed with.
	used_keys: Mutex<BTreeSet<Vec<u8>>>,
}

impl SealGuard {
	pub fn new() -> Self {
		let (keystore, used_keys) = Default::default();
		Self { keystore, verdict: Sealing::Allowed.into(), used_keys }
	}

	pub fn set(&self, verdict: Sealing) {
		*self.verdict.lock() = verdict;
	}

	/// A node that has been sealing, as before a switch, does not wait for its peers' answers.
	pub fn holds_back(&self, has_peers: bool) -> bool {
		let verdict = *self.verdict.lock();
		match verdict {
			Sealing::Allowed => false,
			Sealing::Unasked => has_peers && self.used_keys.lock().is_empty(),
			Sealing::Withheld => true,
		}
	}
}

impl<B: BlockT> Chain<B> {
	fn is_slot_recorded(&self, slot: u64) -> bool {
		self.seals.get().is_none_or(|seals| seals.lock().contains(slot))
	}

	/// For an imported block that this node has not authored.
	pub(super) fn look_for_own_key(&self, header: &Arc<B::Header>) -> Option<Event<B>> {
		let keystore = self.seal_guard.keystore.get()?;
		self.authoring.holds_key(&**keystore, &self.authoring.author(header)?).then(|| {
			let is_slot_recorded = self.is_slot_recorded(self.authoring.slot(header));
			Event::SealedWithOwnKey { header: header.clone(), is_slot_recorded }
		})
	}

	/// Whether this block of the node's own may be kept. The node may have stood down while it was built.
	pub(super) async fn may_seal(&self, header: &B::Header) -> bool {
		if let Some(header) = self.find_earlier_user(header) {
			let event = Event::SealedWithOwnKey { header: header.into(), is_slot_recorded: false };
			// It fails only once the voter task has ended.
			let _ = self.events.send(event).await;
			return false;
		}
		!self.seal_guard.holds_back(false)
	}

	/// The node may have imported another node's blocks before it had their key. So a key's first block is
	/// compared with its parent, and with the block of a round before.
	fn find_earlier_user(&self, header: &B::Header) -> Option<B::Header> {
		let (authoring, slot) = (&self.authoring, self.authoring.slot(header));
		if self.is_slot_recorded(slot.saturating_sub(1)) {
			return None;
		}
		let key = authoring.author(header)?;
		if !self.seal_guard.used_keys.lock().insert(key.clone()) || self.is_asleep() {
			return None;
		}
		let first_slot = slot.saturating_sub(authoring.round(*header.parent_hash())?);
		let origin = self.epoch().origin.number;
		let parent_of = |it: &B::Header| self.database.header(*it.parent_hash()).ok().flatten();
		let mut round = std::iter::successors(parent_of(header), parent_of).take_while(|it| {
			authoring.slot(it) >= first_slot && (*it.number()).saturated_into::<u64>() > origin
		});
		[round.next(), round.last()].into_iter().flatten().find(|it| {
			!self.is_slot_recorded(authoring.slot(it))
				&& authoring.author(it).as_ref() == Some(&key)
		})
	}
}
