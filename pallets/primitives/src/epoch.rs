//! What the chain tells its nodes about an epoch.

use crate::{Epoch, Height, VoterId};
use alloc::vec::Vec;
use codec::{Decode, DecodeWithMemTracking, Encode, MaxEncodedLen};
use scale_info::TypeInfo;
use serde::{Deserialize, Serialize};

/// The settings that all nodes must agree on.
#[derive(
	Clone,
	Copy,
	Debug,
	PartialEq,
	Eq,
	Serialize,
	Deserialize,
	Encode,
	Decode,
	DecodeWithMemTracking,
	MaxEncodedLen,
	TypeInfo,
)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct Parameters {
	/// How many blocks one vote may advance (N2).
	pub batch_max: u32,
	/// The distance between checkpoints, in blocks (C1).
	pub checkpoint_period: u32,
	/// T: how long a view may leave a block unfinalized (V1).
	pub view_timeout_ms: u32,
	/// The cap on T as it doubles (V5).
	pub max_view_timeout_ms: u32,
	/// From this many voters on, votes go to a collector and not to everyone (L1).
	pub collector_from: u32,
}

impl Default for Parameters {
	fn default() -> Self {
		Self {
			batch_max: 256,
			checkpoint_period: 100,
			view_timeout_ms: 2_000,
			max_view_timeout_ms: 32_000,
			collector_from: 100,
		}
	}
}

impl Parameters {
	/// Names the first setting that the protocol cannot run with.
	pub fn check(&self) -> Result<(), &'static str> {
		if !(1..=1024).contains(&self.batch_max) {
			Err("batchMax must be from 1 to 1024")
		} else if !(1..=1024).contains(&self.checkpoint_period) {
			Err("checkpointPeriod must be from 1 to 1024")
		} else if self.view_timeout_ms < 1_000 {
			// Resending is paced by T, and has to fit within the limits that peers enforce.
			Err("viewTimeoutMs must be at least 1000")
		} else if self.max_view_timeout_ms < self.view_timeout_ms {
			Err("maxViewTimeoutMs must be at least viewTimeoutMs")
		} else {
			Ok(())
		}
	}

	/// The highest checkpoint height at or below `number`; 0 if there is none yet.
	pub fn checkpoint_at_or_below(&self, number: Height) -> Height {
		number - number.checked_rem(self.checkpoint_period.into()).unwrap_or(number)
	}
}

/// One voter set and the settings that it runs with.
#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode, TypeInfo)]
pub struct EpochInfo {
	/// Its number.
	pub epoch: Epoch,
	/// The height of the last block of the epoch before, or 0.
	pub first_parent: Height,
	/// The voters. Their order fixes their indices and the primaries.
	pub voters: Vec<VoterId>,
	/// Its settings.
	pub parameters: Parameters,
}
