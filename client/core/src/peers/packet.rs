//! What travels on the gossip protocol, and what it costs the receiver.

use super::Whereabouts;
use crate::Message;
use codec::{Decode, Encode};
use pbft_primitives::{
	Certificate, Epoch, Evidence, Height, PeerBinding, Proof, Signed, StableCheckpoint, VoterIndex,
	VoterSignature, MAX_CERTIFICATE_BYTES, MAX_VOTERS,
};
use sp_runtime::{
	traits::{ConstU32, Header},
	BoundedVec,
};

/// The largest packet: a NEW-VIEW with the largest certificate and every voter's claim.
pub const MAX_PACKET_BYTES: usize = MAX_CERTIFICATE_BYTES + 256 * 1024;

const UNITS_PER_STATUS: u32 = 25;

/// The version of the format that two nodes have agreed on, by the protocol's name.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Wire {
	/// [`Packet`] alone. Any other bytes get their sender banned.
	V1,
	/// Also [`Extension`].
	V2,
}

/// One notification of the gossip protocol.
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
	/// For each voter of this epoch: whether the sender needs that voter's votes from this peer, as the
	/// number of hops that the need may still travel. On wire 1 a voter sends none, and needs them all.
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

/// The notifications that wire 2 adds. Their first bytes follow those of [`Packet`].
#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode)]
pub enum Extension {
	/// For each voter of this epoch, over how many links the sender hears it. It takes the place of
	/// [`Packet::Neighbours`].
	#[codec(index = 8)]
	Distances(Epoch, Vec<u8>),
	/// Where these voters are.
	#[codec(index = 9)]
	Whereabouts(Vec<Whereabouts>),
	/// Asks for every such record that the peer holds.
	#[codec(index = 10)]
	WhereAreThey,
	/// D5
	#[codec(index = 11)]
	Presence(Presence),
	/// P3: the sender has executed this encoded block, and it is invalid.
	#[codec(index = 12)]
	Invalid(Vec<u8>),
	/// L4: a voter asks another for a [`Self::Pong`].
	#[codec(index = 13)]
	Ping,
	/// The answer.
	#[codec(index = 14)]
	Pong,
	/// L4: whether the sender is near to all voters, and willing to use collectors.
	#[codec(index = 15)]
	Collects(bool),
}

/// "In this slot I am still in this epoch, know of no final block above this height, and know of a vote or
/// a claim of these voters in it."
#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode)]
#[allow(missing_docs)]
pub struct Presence {
	pub epoch: Epoch,
	pub voter: VoterIndex,
	pub slot: u64,
	pub finalized: Height,
	pub heard: VoterBits,
	pub signature: VoterSignature,
}

impl Presence {
	/// The bytes under the signature.
	pub fn signed_bytes(
		genesis: &impl Encode,
		epoch: Epoch,
		slot: u64,
		finalized: Height,
		heard: &VoterBits,
	) -> Vec<u8> {
		(*b"clinch-here/1", genesis, epoch, slot, finalized, heard).encode()
	}
}

/// A set of voters, with voter 0 in the lowest bit of the first byte.
#[derive(Clone, Debug, Default, PartialEq, Eq, Encode, Decode)]
pub struct VoterBits(BoundedVec<u8, ConstU32<{ MAX_VOTERS.div_ceil(8) }>>);

impl VoterBits {
	/// Whether this voter is in the set.
	pub fn contains(&self, voter: VoterIndex) -> bool {
		self.0.get(voter as usize / 8).is_some_and(|byte| byte >> (voter % 8) & 1 == 1)
	}
}

impl FromIterator<VoterIndex> for VoterBits {
	fn from_iter<I: IntoIterator<Item = VoterIndex>>(voters: I) -> Self {
		let mut bytes = Vec::new();
		for voter in voters.into_iter().filter(|&voter| voter < MAX_VOTERS) {
			let at = voter as usize / 8;
			bytes.resize(bytes.len().max(at + 1), 0);
			bytes[at] |= 1 << (voter % 8);
		}
		Self(BoundedVec::truncate_from(bytes))
	}
}

/// What a packet is counted as.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(missing_docs)]
pub enum PacketKind {
	Vote,
	Certificate,
	Block,
	Other,
}

impl Wire {
	/// Whether these bytes can only be a [`Packet::Block`] or an [`Extension::Invalid`].
	pub(crate) fn is_block(bytes: &[u8]) -> bool {
		matches!(bytes.first(), Some(7 | 12))
	}

	/// Whether they can only be a [`Packet::Protocol`] or an [`Extension::Presence`], which may be lost.
	pub(crate) fn is_resent(bytes: &[u8]) -> bool {
		matches!(bytes.first(), Some(0 | 11))
	}

	/// Whether they can only be an [`Extension`].
	pub(crate) fn is_extension(self, bytes: &[u8]) -> bool {
		self == Self::V2 && bytes.first() > Some(&7)
	}
}

pub(crate) trait Sendable: Encode {
	/// The oldest version that has it.
	fn wire(&self) -> Wire;

	fn kind(&self) -> PacketKind;

	/// What it costs to answer it.
	fn answer_units(&self) -> u32;

	/// How many signatures the receiver may charge for. What it remembers, the sender cannot know.
	fn checks(&self) -> u32;
}

pub(super) fn signatures_in<H: Header>(message: &Message<H>) -> u32 {
	let votes = |it: Option<&Certificate<H>>| it.map_or(0, |it| it.votes.len());
	(match message {
		Message::Status(_) => 0,
		Message::Vote(_) | Message::Suspect(_) | Message::Checkpoint(_) => 1,
		Message::ViewChange(it) => 1 + votes(it.certificate.as_deref()),
		Message::NewView(it) => 1 + it.claims.len() + votes(it.certificate.as_deref()),
		Message::Lock(it) => it.votes.len(),
		Message::Proof(proof) => match &**proof {
			Proof::Commit(it) => it.votes.len(),
			Proof::Checkpoint(it) => it.signatures.len(),
		},
	}) as u32
}

impl<H: Header> Sendable for Packet<H> {
	fn wire(&self) -> Wire {
		Wire::V1
	}

	fn kind(&self) -> PacketKind {
		match self {
			Self::Protocol(Message::Vote(_)) => PacketKind::Vote,
			Self::Protocol(Message::Lock(_) | Message::Proof(_)) => PacketKind::Certificate,
			Self::Block { .. } => PacketKind::Block,
			_ => PacketKind::Other,
		}
	}

	fn answer_units(&self) -> u32 {
		match self {
			Self::Protocol(Message::Status(_)) | Self::Readiness(_) => UNITS_PER_STATUS,
			_ => 0,
		}
	}

	fn checks(&self) -> u32 {
		match self {
			Self::Protocol(message) => signatures_in(message),
			Self::Readiness(gathered) => gathered.signatures.len() as u32,
			Self::Identity(_) => 1,
			Self::Evidence(_) => 2,
			Self::Neighbours(..) | Self::Demand(..) | Self::Feed(_) | Self::Block { .. } => 0,
		}
	}
}

impl Sendable for Extension {
	fn wire(&self) -> Wire {
		Wire::V2
	}

	fn kind(&self) -> PacketKind {
		PacketKind::Other
	}

	fn answer_units(&self) -> u32 {
		match self {
			Self::WhereAreThey => UNITS_PER_STATUS,
			// Each has two signatures.
			Self::Whereabouts(records) => (records.len() as u32).saturating_mul(2),
			Self::Distances(..) | Self::Presence(_) | Self::Invalid(_) => 0,
			Self::Ping | Self::Pong | Self::Collects(_) => 0,
		}
	}

	fn checks(&self) -> u32 {
		matches!(self, Self::Presence(_)).into()
	}
}
