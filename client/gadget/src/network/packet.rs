//! What travels on the gossip protocol, and what it costs the receiver.

use codec::{Decode, Encode};
use pbft_core::Message;
use pbft_primitives::{
	Epoch, PeerBinding, Signed, StableCheckpoint, VoterIndex, MAX_CERTIFICATE_BYTES,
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
}
