//! How a node tells its runtime that its voter runs.

use crate::{NodeRules, VoterId};
use alloc::vec::Vec;
use codec::{Decode, Encode};

/// What a node says of its own voter. Nothing proves it.
#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode)]
pub struct VoterStatement {
	/// The latest version of the rules that the node supports.
	pub rules: u32,
	/// The keys that the node votes with, or would vote with if they had a seat.
	pub keys: Vec<VoterId>,
}

impl VoterStatement {
	/// Its name among an author's inherent data.
	pub const IDENTIFIER: [u8; 8] = *b"pbftruns";
	/// Its key in the persistent off-chain storage. The time of writing comes before it.
	pub const KEY: &'static [u8] = b"pbft/voter";

	/// Whether the voter runs with the key of these bytes.
	pub fn has(&self, key: &[u8]) -> bool {
		self.keys.iter().any(|it| AsRef::<[u8]>::as_ref(it) == key)
	}

	/// A stored statement, unless it is older than [`NodeRules::LIFE_MS`].
	pub fn in_force(stored: Option<(u64, Self)>, now_ms: u64) -> Option<Self> {
		let (told_at, statement) = stored?;
		(told_at.abs_diff(now_ms) <= NodeRules::LIFE_MS).then_some(statement)
	}
}
