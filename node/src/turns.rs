//! Aura's slots and the producers' turns, as the gadget needs to know them.

use crate::service::Client;
use clinch_runtime::{BlockNumber, Header, OpaqueBlock as Block, SLOTS_PER_TURN};
use codec::Encode;
use sc_consensus_aura::standalone::{find_pre_digest, slot_author};
use sc_consensus_slots::BackoffAuthoringBlocksStrategy;
use sp_api::ProvideRuntimeApi;
use sp_consensus_aura::{
	sr25519::{AuthorityPair, AuthoritySignature},
	AuraApi, Slot, SlotDuration,
};
use sp_timestamp::Timestamp;
use std::{sync::Arc, time::Duration};

pub struct Turns {
	pub client: Arc<Client>,
	pub slot_duration: SlotDuration,
}

impl pbft_gadget::Authoring<Block> for Turns {
	fn slot(&self, header: &Header) -> u64 {
		find_pre_digest::<Block, AuthoritySignature>(header).map_or(0, u64::from)
	}

	fn current_slot(&self) -> u64 {
		Slot::from_timestamp(Timestamp::current(), self.slot_duration).into()
	}

	fn author(&self, header: &Header) -> Option<Vec<u8>> {
		let authorities = self.client.runtime_api().authorities(header.parent_hash).ok()?;
		slot_author::<AuthorityPair>(self.slot(header).into(), &authorities).map(Encode::encode)
	}

	fn hold(&self, header: &Header, parent: &Header) -> Duration {
		let (slot, slot_ms) = (self.slot(header), self.slot_duration.as_millis());
		let age_ms = Timestamp::current().as_millis().saturating_sub(slot.saturating_mul(slot_ms));
		// Genesis has no slot, so block 1 skips none.
		let parent_slot =
			if parent.number == 0 { slot.saturating_sub(1) } else { self.slot(parent) };
		if may_be_orphaned(slot, parent_slot, age_ms * 100 / slot_ms) {
			self.slot_duration.as_duration()
		} else {
			Duration::ZERO
		}
	}
}

/// N8: the next producer may not see a turn's last block if it is late, and a block that skips a
/// slot may be that producer's rival to it.
fn may_be_orphaned(slot: u64, parent_slot: u64, age_percent_of_slot: u64) -> bool {
	let ends_turn = (slot + 1).is_multiple_of(SLOTS_PER_TURN.into());
	(ends_turn && age_percent_of_slot > 75) || slot > parent_slot + 1
}

/// F3 for Aura.
pub struct Backoff;

impl BackoffAuthoringBlocksStrategy<BlockNumber> for Backoff {
	fn should_backoff(
		&self,
		head: BlockNumber,
		head_slot: Slot,
		finalized: BlockNumber,
		slot: Slot,
		_: &str,
	) -> bool {
		let unfinalized = head.saturating_sub(finalized).into();
		pbft_gadget::should_skip_slot(unfinalized, u64::from(slot).saturating_sub(head_slot.into()))
	}
}

#[cfg(test)]
mod tests {
	use super::may_be_orphaned;

	#[test]
	fn only_a_late_last_block_or_a_skipping_one_is_held() {
		assert!(!may_be_orphaned(22, 21, 90), "late, but its own producer goes on");
		assert!(!may_be_orphaned(23, 22, 10), "last, but in time");
		assert!(may_be_orphaned(23, 22, 90));
		assert!(!may_be_orphaned(24, 23, 10));
		assert!(may_be_orphaned(24, 22, 10));
	}
}
