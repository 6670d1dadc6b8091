//! What nodes and the runtime tell each other before the switch.

use alloc::vec::Vec;
use codec::{Decode, DecodeWithMemTracking, Encode};
use core::fmt;
use pbft_primitives::{Height, VoterId, VoterSignature};
use scale_info::TypeInfo;

/// Names a `Vec<Sign>` among a block's inherent data.
pub const INHERENT_IDENTIFIER: [u8; 8] = *b"pbftswch";

/// Separates signs from votes, which the same key makes.
const DOMAIN: [u8; 14] = *b"clinch-ready/1";

/// G2: shows that a validator's node runs, has its `pbft` key, and sees finality.
#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode, DecodeWithMemTracking, TypeInfo)]
pub struct Sign {
	/// The validator's key.
	pub key: VoterId,
	/// The height that its node has finalized.
	pub finalized: Height,
	/// Of [`Self::signed_bytes`].
	pub signature: VoterSignature,
}

impl Sign {
	/// What is signed for a block on this parent. The hash ties it to the chain, and cannot be known ahead.
	pub fn signed_bytes(parent: &impl Encode, finalized: Height) -> Vec<u8> {
		(DOMAIN, parent, finalized).encode()
	}
}

/// Who is ready for the switch, and what is missing.
#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode, TypeInfo)]
pub struct Readiness {
	/// How far the switch has come.
	pub stage: Stage,
	/// The session's validators, then any that are named and have left. Empty after the switch.
	pub validators: Vec<Validator>,
	/// What keeps the switch from coming, whoever is ready.
	pub obstacles: Vec<Obstacle>,
}

/// How far the switch has come.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Encode, Decode, TypeInfo)]
#[non_exhaustive]
pub enum Stage {
	/// Nobody has asked for it, or the request has lapsed.
	Asleep,
	/// It comes once all who are named are ready.
	Asked {
		/// The request's block.
		at: Height,
		/// The first block that can no longer be the switch block.
		lapses_at: Height,
	},
	/// It has come.
	Switched {
		/// The switch block.
		at: Height,
	},
}

/// One validator's readiness.
#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode, TypeInfo)]
pub struct Validator {
	/// Its encoded `ValidatorId`.
	pub id: Vec<u8>,
	/// Its key in force, unless that is a placeholder or of small order.
	pub key: Option<VoterId>,
	/// Whether the request names it as a first voter.
	pub is_named: bool,
	/// The last block that has a sign of that key.
	pub last_sign: Option<Height>,
	/// Why it could not be a first voter in the next block.
	pub missing: Option<Missing>,
}

/// Why a validator is not ready.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Encode, Decode, TypeInfo)]
#[non_exhaustive]
pub enum Missing {
	/// It has a placeholder, or a key of small order.
	Key,
	/// It has set a key, whose session has not come.
	KeyNotInForce,
	/// It has no recent sign.
	Sign,
	/// Its sign does not finalize the request's block, or a later change of GRANDPA's authorities.
	Finality,
	/// It is named, but is no validator any more.
	Seat,
}

impl fmt::Display for Missing {
	fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
		f.write_str(match self {
			Self::Key => {
				"It has no usable pbft key. Rotate the keys on its updated node, and call session.setKeys."
			}
			Self::KeyNotInForce => {
				"Its new pbft key is not in force yet. Wait for up to two sessions."
			}
			Self::Sign => {
				"It has given no recent sign. Check that its node is updated, has its pbft key, and authors blocks."
			}
			Self::Finality => {
				"Its last sign does not finalize the request's block, or GRANDPA's latest change. Wait for its next block, and check that GRANDPA finalizes on its node."
			}
			Self::Seat => "It is no validator any more. Ask again without it.",
		})
	}
}

/// A state of GRANDPA in which the switch does not come.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Encode, Decode, TypeInfo)]
#[non_exhaustive]
pub enum Obstacle {
	/// A change of authorities is scheduled.
	ChangePending,
	/// `note_stalled` was called, and its forced change is yet to be scheduled.
	Stalled,
	/// It is paused, or a pause or its end is scheduled.
	Paused,
}

impl fmt::Display for Obstacle {
	fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
		f.write_str(match self {
			Self::ChangePending => {
				"A change of GRANDPA's authorities is pending. Wait until its delay has passed."
			}
			Self::Stalled => {
				"GRANDPA is noted as stalled. Wait for the forced change that the next session brings."
			}
			Self::Paused => "GRANDPA is paused, or about to be. Resume it, and wait until it is live.",
		})
	}
}

sp_api::decl_runtime_apis! {
	/// What a node with both gadgets needs from a runtime.
	pub trait SwitchApi {
		/// Who is ready for the switch, and what is missing.
		fn readiness() -> Readiness;
	}
}
