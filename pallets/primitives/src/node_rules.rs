//! How a node tells its runtime which rules it supports.

use codec::{Decode, Encode};

/// The gadget keeps this in the node's off-chain storage, where an off-chain worker can read it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Encode, Decode)]
pub struct NodeRules {
	/// The latest version of the rules that the node supports.
	pub version: u32,
	/// When the gadget last said so, in milliseconds since 1970.
	pub told_at: u64,
}

impl NodeRules {
	/// Its key in the persistent off-chain storage.
	pub const KEY: &'static [u8] = b"pbft/rules";
	/// The version of a node that says nothing.
	pub const FIRST: u32 = 1;
	/// The version that these crates implement. `docs/protocol.md` says what each has added.
	pub const LATEST: u32 = 4;
	/// The first version whose voters can bear a quorum's prepares for an invalid block (P2).
	pub const EARLY_PREPARES: u32 = 3;
	/// The gadget must renew it within this time, so that it does not outlast a downgrade.
	pub const LIFE_MS: u64 = 30_000;

	/// The version that a stored value stands for at this time.
	pub fn in_force(stored: Option<Self>, now_ms: u64) -> u32 {
		let is_fresh = |it: &Self| it.told_at.abs_diff(now_ms) <= Self::LIFE_MS;
		stored.filter(is_fresh).map_or(Self::FIRST, |it| it.version)
	}
}
