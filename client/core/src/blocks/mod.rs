//! Which blocks to take, push, fetch and serve.

mod admission;
mod catch_up;
mod courier;
mod distrust;
mod download;
mod early;
mod failures;
mod history;
mod inquest;
mod losses;
mod places;
mod request;
mod server;
mod sources;
mod trail;
mod turns;
mod warp;

pub use admission::{admit, admit_seal, is_history, Refusal, Seal};
pub use catch_up::CatchUp;
pub(crate) use courier::Courier;
pub use distrust::{may_prepare_unexecuted, Distrust};
pub(crate) use download::Downloads;
pub use download::Wish;
pub use early::{is_early, EarlyBlocks};
pub use failures::Failures;
pub use history::{History, Verdict};
pub(crate) use inquest::Inquest;
pub use losses::Losses;
pub use request::{Answer, Request};
pub use server::{Library, Server};
pub(crate) use sources::Service;
pub use trail::Trail;
pub use turns::Turns;
pub use warp::WarpOffer;

use crate::{host::Moment, BlockTree};
use codec::Encode;
use pbft_primitives::BlockRef;
use sp_runtime::{
	traits::{Block, Hash as _, HashingFor, Header},
	StateVersion,
};
use std::collections::BTreeSet;

const RECENT_SLOTS: u64 = 4;

/// Whether a block of this slot is new, and not one that sync brings.
pub fn is_recent(slot: u64, now: Moment) -> bool {
	slot.saturating_add(now.slots(RECENT_SLOTS)) >= now.slot
}

/// N8: whether a block that has just come, this far into its slot, may miss the next author.
pub fn is_late(age_ms: u64, slot_ms: u64) -> bool {
	age_ms.saturating_mul(4) > slot_ms.saturating_mul(3)
}

/// The finalized block and its imported descendants.
pub(crate) struct Held<'a, H: Header> {
	pub tree: &'a BlockTree<H>,
	/// Those that the engine is yet to see.
	pub unseen: &'a BTreeSet<BlockRef<H::Hash>>,
}

impl<H: Header> Held<'_, H> {
	pub fn has(&self, block: BlockRef<H::Hash>) -> bool {
		self.tree.contains(block) || self.unseen.contains(&block)
	}

	fn finalized(&self) -> u64 {
		self.tree.root().number
	}
}

fn parent_of<H: Header>(header: &H) -> BlockRef<H::Hash> {
	let number: u64 = sp_runtime::SaturatedConversion::saturated_into(*header.number());
	BlockRef { number: number.saturating_sub(1), hash: *header.parent_hash() }
}

/// Whether the body is the header's. Which trie layout the root has is the runtime's choice.
pub fn is_whole<B: Block>(block: &B) -> bool {
	[StateVersion::V0, StateVersion::V1].into_iter().any(|version| {
		let extrinsics = block.extrinsics().iter().map(Encode::encode).collect();
		HashingFor::<B>::ordered_trie_root(extrinsics, version) == *block.header().extrinsics_root()
	})
}
