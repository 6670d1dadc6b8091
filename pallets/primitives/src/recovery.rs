//! The record with which operators bring back a chain that has lost its quorum (R2 to R5).

use crate::{BlockRef, Epoch, Height, VoterId, Voters};
use alloc::vec::Vec;
use codec::{Decode, DecodeWithMemTracking, Encode};
use core::fmt;
use scale_info::TypeInfo;
use serde::{Deserialize, Serialize};
use sp_runtime::{
	generic::OpaqueDigestItemId,
	traits::{BlakeTwo256, Hash as _, Header},
	ConsensusEngineId, DigestItem,
};

/// Names the node's [`Recovery`] records among a block's inherent data.
pub const RECOVERIES_IDENTIFIER: [u8; 8] = *b"pbftrcvr";

/// Tags the digest of the block that announces a recovery.
const DIGEST_ID: ConsensusEngineId = *b"PBFR";

/// Recoveries begin the epochs that are multiples of this.
const EPOCHS_APART: Epoch = 10_000_000;

/// The epoch that a recovery from this one begins. It is at least five million hand-overs away.
pub const fn recovery_epoch(after: Epoch) -> Epoch {
	(after.saturating_add(EPOCHS_APART / 2) / EPOCHS_APART + 1).saturating_mul(EPOCHS_APART)
}

/// New voters, and the block that they go on from. Nothing proves it: whoever takes it trusts it.
#[derive(
	Clone,
	Debug,
	PartialEq,
	Eq,
	Encode,
	Decode,
	DecodeWithMemTracking,
	TypeInfo,
	Serialize,
	Deserialize,
)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct Recovery<Hash> {
	/// The chain's genesis hash.
	pub genesis: Hash,
	/// The last epoch that hand-overs are known to have led to.
	pub ends: Epoch,
	/// The epoch that it begins.
	pub epoch: Epoch,
	/// That epoch's first parent.
	pub base: BlockRef<Hash>,
	/// From the base's parent down to the highest block that a claim proved final.
	pub ancestors: Vec<Hash>,
	/// That epoch's voters.
	pub voters: Vec<VoterId>,
	/// What else the runtime needs to know of them, in its own encoding.
	#[serde(with = "sp_application_crypto::sp_core::bytes")]
	pub producers: Vec<u8>,
}

/// Names one record. It is shown as the epoch and a fingerprint.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Encode, Decode, codec::MaxEncodedLen, TypeInfo)]
pub struct RecoveryId {
	/// The epoch that it begins.
	pub epoch: Epoch,
	/// BLAKE2-256 of the encoded record.
	pub hash: [u8; 32],
}

impl<Hash: Copy + Eq + Encode> Recovery<Hash> {
	/// Its name.
	pub fn id(&self) -> RecoveryId {
		RecoveryId { epoch: self.epoch, hash: BlakeTwo256::hash_of(self).0 }
	}

	/// The new voters, as a verifier sees them.
	pub fn committee(&self) -> Voters<Hash> {
		Voters { genesis: self.genesis, epoch: self.epoch, keys: self.voters.clone() }
	}

	/// Whether the record names another block at this height.
	pub fn excludes(&self, block: BlockRef<Hash>) -> bool {
		let named = |depth: Height| match depth.checked_sub(1) {
			None => Some(&self.base.hash),
			Some(place) => self.ancestors.get(usize::try_from(place).ok()?),
		};
		self.base
			.number
			.checked_sub(block.number)
			.and_then(named)
			.is_some_and(|it| *it != block.hash)
	}

	/// Whether the recovered chain has left this block behind, although that epoch finalized it.
	pub fn overrules(&self, epoch: Epoch, block: BlockRef<Hash>) -> bool {
		epoch < self.epoch && (block.number > self.base.number || self.excludes(block))
	}
}

impl RecoveryId {
	/// The recovery that this header announces, if it does.
	pub fn find<H: Header>(header: &H) -> Option<Self> {
		let id = OpaqueDigestItemId::Consensus(&DIGEST_ID);
		header.digest().logs().iter().find_map(|item| item.try_to(id))
	}
}

impl From<RecoveryId> for DigestItem {
	fn from(id: RecoveryId) -> Self {
		Self::Consensus(DIGEST_ID, id.encode())
	}
}

/// Half of the hash is shown. With less, one person could make two records that look alike.
impl fmt::Display for RecoveryId {
	fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
		write!(out, "epoch {}, fingerprint", self.epoch)?;
		for (at, byte) in self.hash[..16].iter().enumerate() {
			write!(out, "{}{byte:02x}", if at % 4 == 0 { " " } else { "" })?;
		}
		Ok(())
	}
}

#[cfg(test)]
mod tests {
	use super::*;

	#[test]
	fn a_recovery_is_always_millions_of_hand_overs_away() {
		let after =
			[0, 4_999_999, 5_000_000, 9_999_999, 10_000_000, 10_000_007].map(recovery_epoch);
		assert_eq!(after.map(|it| it / EPOCHS_APART), [1, 1, 2, 2, 2, 2]);
		assert_eq!(recovery_epoch(Epoch::MAX), Epoch::MAX);
	}

	#[test]
	fn it_overrules_what_old_voters_finalize_off_the_way_to_its_base() {
		let block = |number, hash: u8| BlockRef { number, hash };
		let (voters, producers) = Default::default();
		let (base, ancestors) = (block(9, 9), [8, 7].into());
		let record =
			Recovery { genesis: 0, ends: 3, epoch: 50, base, ancestors, voters, producers };
		let blocks =
			[block(10, 0), block(9, 0), block(9, 9), block(7, 0), block(7, 7), block(6, 0)];
		assert_eq!(
			blocks.map(|it| record.overrules(3, it)),
			[true, true, false, true, false, false]
		);
		assert!(!record.overrules(50, block(10, 0)));
	}
}
