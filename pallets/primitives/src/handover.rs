//! Changing the voter set (S1 to S4).

use crate::{EpochInfo, StableCheckpoint, ENGINE_ID};
use codec::{Decode, DecodeWithMemTracking, Encode};
use scale_info::TypeInfo;
use sp_runtime::{generic::OpaqueDigestItemId, traits::Header, DigestItem};

/// Names [`Attestation`] among a block's inherent data.
pub const INHERENT_IDENTIFIER: [u8; 8] = *b"pbftckpt";

/// What the runtime tells nodes in a block's header. A block has at most one.
#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode)]
pub enum Signal {
	/// S1: a new voter set is proposed. The block gets a checkpoint.
	#[codec(index = 0)]
	Proposal,
	/// S4: the block is the last of its epoch, and this is the next.
	#[codec(index = 1)]
	Handover(EpochInfo),
}

impl Signal {
	/// The signal in this header, if it has one.
	pub fn find<H: Header>(header: &H) -> Option<Self> {
		let id = OpaqueDigestItemId::Consensus(&ENGINE_ID);
		header.digest().logs().iter().find_map(|item| item.try_to(id))
	}

	/// The epoch that this header hands over to, if it does.
	pub fn handover<H: Header>(header: &H) -> Option<EpochInfo> {
		match Self::find(header)? {
			Self::Handover(next) => Some(next),
			Self::Proposal => None,
		}
	}

	/// G3: the first epoch, if this header is that of a block at which a chain switches from another gadget.
	pub fn switch<H: Header>(header: &H) -> Option<EpochInfo> {
		Self::handover(header).filter(|first| first.epoch == 0)
	}
}

impl From<Signal> for DigestItem {
	fn from(signal: Signal) -> Self {
		Self::Consensus(ENGINE_ID, signal.encode())
	}
}

/// The only votes that enter blocks. Both checkpoints are at or after the proposing block.
#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode, DecodeWithMemTracking, TypeInfo)]
pub struct Attestation<Hash> {
	/// S2: the current voters have finalized the proposal.
	pub current: Option<StableCheckpoint<Hash>>,
	/// S3: the incoming voters have too, and so are running. Its indices point into their list.
	pub incoming: Option<StableCheckpoint<Hash>>,
}
