//! Where block production and finality meet (F1, F3, N8).

use crate::chain::Chain;
use pbft_core::{host::Clocks, MAX_BEST_ABOVE_FINALIZED};
use sp_consensus::{Error as ConsensusError, SelectChain, SyncOracle};
use sp_keystore::Keystore;
use sp_runtime::traits::Block as BlockT;
use std::{sync::Arc, time::Duration};

/// F3: production slows down past this many unfinalized blocks.
pub(crate) const UNFINALIZED_SLACK: u64 = 1_024;
/// Each this many more blocks make authors leave one more slot empty between blocks.
const BLOCKS_PER_SKIPPED_SLOT: u64 = 256;

/// What the gadget needs to know about how blocks are authored.
pub trait Authoring<B: BlockT>: Send + Sync {
	/// The slot that this block was authored in; 0 for genesis.
	fn slot(&self, header: &B::Header) -> u64;

	/// The slot that the clock is in.
	fn current_slot(&self) -> u64;

	/// How long a slot lasts. With less than 500 ms, the gadget's margins take more slots.
	fn slot_duration(&self) -> Option<Duration> {
		None
	}

	/// Bytes that tell this block's author from the others. Its parent is imported.
	fn author(&self, header: &B::Header) -> Option<Vec<u8>>;

	/// P3: whether its slot's author has sealed this block with its last digest. Its parent is imported.
	/// A node that cannot tell learns of an invalid block only by importing it, so its author can catch each voter once.
	fn is_sealed(&self, _header: &B::Header) -> bool {
		false
	}

	/// B3: whether the block's seal has the one form that authors make. Where anyone can turn a seal into
	/// a second valid one, as under ECDSA, this must accept only one of the two.
	fn has_canonical_seal(&self, _header: &B::Header) -> bool {
		true
	}

	/// N8: how long this block, which has just come or been imported, should wait for a child before it is
	/// prepared. Waiting on a block that is likely to be orphaned saves a view change. Its seal is checked, and it may be
	/// asked about twice.
	fn hold(&self, _header: &B::Header, _parent: &B::Header) -> Duration {
		Duration::ZERO
	}

	/// D7: in how many slots every author of this block's children has a turn. `None` stands for twelve slots
	/// for each voter.
	fn round(&self, _parent: B::Hash) -> Option<u64> {
		None
	}

	/// D8: whether the keystore holds the key of this [author](Self::author). A node that cannot tell
	/// notices another node with its keys only by that node's votes.
	fn holds_key(&self, _keystore: &dyn Keystore, _author: &[u8]) -> bool {
		false
	}

	/// Whether the keystore holds the key of any author of this block's children. It only serves to
	/// tell the operator of a missing key; `None` says nothing.
	fn may_author(&self, _keystore: &dyn Keystore, _parent: B::Hash) -> Option<bool> {
		None
	}
}

/// F3: whether an author should leave its slot empty, because finality is far behind.
pub fn should_skip_slot(unfinalized_blocks: u64, slots_since_head: u64) -> bool {
	let gap = unfinalized_blocks.saturating_sub(UNFINALIZED_SLACK) / BLOCKS_PER_SKIPPED_SLOT;
	unfinalized_blocks >= MAX_BEST_ABOVE_FINALIZED || (gap > 0 && slots_since_head <= gap)
}

/// F1: the longest chain through the block that the voters are locked on.
#[derive(Clone)]
pub struct PbftSelectChain<B: BlockT>(pub(crate) Arc<Chain<B>>);

#[async_trait::async_trait]
impl<B: BlockT> SelectChain<B> for PbftSelectChain<B> {
	async fn leaves(&self) -> Result<Vec<B::Hash>, ConsensusError> {
		self.0.database.leaves().map_err(|error| ConsensusError::ChainLookup(error.to_string()))
	}

	/// Waits until the gadget runs: before that, the database may lack what the journal holds.
	async fn best_chain(&self) -> Result<B::Header, ConsensusError> {
		Ok(self.0.best_header().await)
	}
}

/// Says that the node is syncing only while it warps, or old blocks keep it busy. To keep it from
/// authoring, it also says so while its clock is far off (K3), or another node may hold its key (D7, D8).
///
/// Block sync believes that it is behind whenever most peers once announced a greater height. After
/// the voters settle on a shorter fork, that is true of every node, and none would author again.
#[derive(Clone)]
pub struct PbftSyncOracle<B: BlockT> {
	pub(crate) chain: Arc<Chain<B>>,
	pub(crate) sync: Arc<dyn SyncOracle + Send + Sync>,
}

impl<B: BlockT> SyncOracle for PbftSyncOracle<B> {
	fn is_major_syncing(&self) -> bool {
		self.chain.is_warping()
			|| self.chain.seal_guard.holds_back(!self.sync.is_offline())
			|| self.chain.is_asleep() && self.sync.is_major_syncing()
			|| self
				.chain
				.clock_offset_ms()
				.is_some_and(|it| it.unsigned_abs() >= Clocks::FAR_OFF_MS)
			|| self.sync.is_major_syncing() && self.chain.is_catching_up()
	}

	fn is_offline(&self) -> bool {
		// A lone survivor has nobody to wait for, and the old chain's peers drop it.
		let voters = &self.chain.epoch().voters;
		self.sync.is_offline()
			&& (voters.keys.len() > 1 || voters.epoch < pbft_primitives::recovery_epoch(0))
	}
}

#[cfg(test)]
mod tests {
	use super::should_skip_slot;

	#[test]
	fn production_slows_after_the_slack_and_stops_at_the_limit() {
		assert!(!should_skip_slot(0, 1));
		assert!(!should_skip_slot(1_024, 1));
		assert!(should_skip_slot(1_280, 1));
		assert!(!should_skip_slot(1_280, 2));
		assert!(should_skip_slot(3_999, 11));
		assert!(!should_skip_slot(3_999, 12));
		assert!(should_skip_slot(4_000, u64::MAX));
	}
}
