//! Choosing the block to warp to.
//!
//! Any final block has a proof, but nodes keep the state of only the last 256. A warp to an older one
//! would wait for ever. Its age alone does not make the peer a liar, since finality may have stalled.

use pbft_primitives::{Epoch, Height};

/// It leaves a quarter of those blocks for downloading the state.
const MAX_AGE_SLOTS: u64 = 192;

/// How far a verified page of a warp proof leads. The greatest is the best.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct WarpOffer {
	/// The epoch whose voters it proves.
	pub epoch: Epoch,
	/// The height and the slot of its target, if it is the last page.
	pub target: Option<(Height, u64)>,
}

impl WarpOffer {
	/// How many peers are asked for a better one.
	pub const OPINIONS: usize = 16;
	/// For how long they get to connect first. A liar may be the quickest.
	pub const DELAY_MS: u64 = 10_000;
	/// For how long they get to answer.
	pub const PATIENCE_MS: u64 = 3_000;

	/// Whether other peers must be asked before it is taken.
	pub fn is_doubtful(&self, current_slot: u64) -> bool {
		self.target.is_some_and(|(_, slot)| slot.saturating_add(MAX_AGE_SLOTS) < current_slot)
	}
}
