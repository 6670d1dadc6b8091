//! What travels on the gossip protocol, and what it costs the receiver.

use codec::{Decode, Encode};
use pbft_core::Message;
use pbft_primitives::{
	Epoch, Evidence, PeerBinding, Signed, StableCheckpoint, VoterIndex, MAX_CERTIFICATE_BYTES,
};
use sp_runtime::traits::Header;

/// The largest packet: a NEW-VIEW with the largest certificate and every voter's claim.
pub const MAX_PACKET_BYTES: usize = MAX_CERTIFICATE_BYTES + 256 * 1024;

const BYTES_PER_UNIT: usize = 4 * 1024;
const UNITS_PER_STATUS: u32 = 25;

/// One notification of the gossip protocol, whose name carries the format's version.
#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode)]
pub enum Packet<H: Header> {
	/// A message for the engine.
	#[codec(index = 0)]
	Protocol(Message<H>),
	/// The sender is this voter's node.
	#[codec(index = 1)]
	Identity(Signed<PeerBinding>),
	/// The sender hears these voters of this epoch directly, and needs no relays of them.
	#[codec(index = 2)]
	Neighbours(Epoch, Vec<VoterIndex>),
	/// S3: the incoming voters' signatures that the sender holds, however few.
	#[codec(index = 3)]
	Readiness(StableCheckpoint<H::Hash>),
	/// The sender does not vote. For each voter of this epoch: whether it needs that voter's votes
	/// to pass them on, as the number of hops that the need may still travel.
	#[codec(index = 4)]
	Demand(Epoch, Vec<u8>),
	/// The sender does not vote, and says whether it wants this peer's new blocks and proofs.
	#[codec(index = 5)]
	Feed(bool),
	/// E1: a voter has contradicted itself.
	#[codec(index = 6)]
	Evidence(Box<Evidence<H>>),
	/// A new block.
	#[codec(index = 7)]
	Block {
		/// Its author's place among the voters. It is not proved, and only guides relaying.
		author: Option<VoterIndex>,
		/// The encoded header and body.
		block: Vec<u8>,
	},
}

/// Whether these bytes can only be a [`Packet::Block`].
pub(super) fn is_block(bytes: &[u8]) -> bool {
	bytes.first() == Some(&7)
}

/// What it costs to receive this many bytes.
pub(crate) fn size_units(bytes: usize) -> u32 {
	1 + (bytes / BYTES_PER_UNIT) as u32
}

impl<H: Header> Packet<H> {
	/// What it costs to answer this packet.
	pub(super) fn answer_units(&self) -> u32 {
		match self {
			Self::Protocol(Message::Status(_)) | Self::Readiness(_) => UNITS_PER_STATUS,
			_ => 0,
		}
	}

	/// Its label in the metrics.
	pub(super) fn kind(&self) -> &'static str {
		match self {
			Self::Protocol(Message::Vote(_)) => "vote",
			Self::Protocol(Message::Lock(_) | Message::Proof(_)) => "certificate",
			Self::Block { .. } => "block",
			_ => "other",
		}
	}
}
