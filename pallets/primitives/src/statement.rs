//! Everything that a voter can sign.

use crate::{Committee, Epoch, Error, Height, View, VoterIndex, VoterSignature};
use alloc::vec::Vec;
use codec::{Decode, DecodeWithMemTracking, Encode};
use scale_info::TypeInfo;
use sp_runtime::{traits::Header, SaturatedConversion};

/// Separates these signatures from any other use of a key, and from other format versions.
const DOMAIN: [u8; 13] = *b"clinch-pbft/1";

/// Declares small values that go on the wire.
macro_rules! wire_values {
	($($item:item)*) => {$(
		#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
		#[derive(Encode, Decode, DecodeWithMemTracking, TypeInfo)]
		$item
	)*};
}

wire_values! {
	/// Names a block.
	#[derive(serde::Serialize, serde::Deserialize)]
	pub struct BlockRef<Hash> {
		/// Its height.
		pub number: Height,
		/// Its hash.
		pub hash: Hash,
	}

	/// The two rounds of voting.
	pub enum Phase {
		/// "I have this block and support no rival at its height in this view."
		#[codec(index = 0)]
		Prepare,
		/// "I am locked on this block."
		#[codec(index = 1)]
		Commit,
	}

	/// Supports `target` and its ancestors down to the height `floor`, inclusive.
	pub struct Vote<Hash> {
		/// The round.
		pub phase: Phase,
		/// The view that it is cast in.
		pub view: View,
		/// The highest block supported.
		pub target: BlockRef<Hash>,
		/// The lowest height supported. It is 0 in a commit.
		pub floor: Height,
	}

	/// Orders prepare certificates: by view, then by height.
	pub struct Rank {
		/// The certificate's view.
		pub view: View,
		/// The height of its block.
		pub number: Height,
	}

	/// Names a prepare certificate.
	pub struct Lock<Hash> {
		/// The certificate's view.
		pub view: View,
		/// The certified block.
		pub block: BlockRef<Hash>,
	}

	/// "This view has failed to finalize this height" (V1). It binds nobody.
	pub struct Suspect {
		/// The view under suspicion.
		pub view: View,
		/// The suspicion lapses once this height is final.
		pub height: Height,
	}

	/// "I have left every view before this one, holding this lock" (V2).
	pub struct Claim<Hash> {
		/// The view to change to.
		pub view: View,
		/// `None` stands for the epoch's first parent, which ranks lowest.
		pub lock: Option<Lock<Hash>>,
	}

	/// The primary's word on where a view starts (V3).
	pub struct Opening<Hash> {
		/// The view that it opens.
		pub view: View,
		/// The highest-ranked claim.
		pub base: Option<Lock<Hash>>,
		/// The block that voters should prepare toward.
		pub tip: BlockRef<Hash>,
	}

	/// "This block is final" (C1).
	pub struct Checkpoint<Hash>(pub BlockRef<Hash>);

	/// "The node whose network identity has this BLAKE2-256 hash is mine." It only guides relaying.
	pub struct PeerBinding(pub [u8; 32]);

	/// Anything that a voter signs.
	#[allow(missing_docs)]
	pub enum Statement<Hash> {
		#[codec(index = 0)]
		Vote(Vote<Hash>),
		#[codec(index = 1)]
		Suspect(Suspect),
		#[codec(index = 2)]
		Claim(Claim<Hash>),
		#[codec(index = 3)]
		Opening(Opening<Hash>),
		#[codec(index = 4)]
		Checkpoint(Checkpoint<Hash>),
		#[codec(index = 5)]
		PeerBinding(PeerBinding),
	}
}

macro_rules! statements {
	($($variant:ident: $body:ty),*) => {$(
		impl<Hash> From<$body> for Statement<Hash> {
			fn from(body: $body) -> Self {
				Self::$variant(body)
			}
		}
	)*};
}

statements!(
	Vote: Vote<Hash>,
	Suspect: Suspect,
	Claim: Claim<Hash>,
	Opening: Opening<Hash>,
	Checkpoint: Checkpoint<Hash>,
	PeerBinding: PeerBinding
);

impl<Hash> BlockRef<Hash> {
	/// The block that has this header.
	pub fn of<H: Header<Hash = Hash>>(header: &H) -> Self {
		Self { number: (*header.number()).saturated_into(), hash: header.hash() }
	}
}

impl<Hash> Vote<Hash> {
	/// Whether this vote supports the block at this height on its target's chain.
	pub fn covers(&self, number: Height) -> bool {
		(self.floor..=self.target.number).contains(&number)
	}

	/// An honest voter's votes of one phase rise strictly in this order.
	pub fn rank(&self) -> Rank {
		Rank { view: self.view, number: self.target.number }
	}
}

impl<Hash> Lock<Hash> {
	/// The rank of the certificate that this names.
	pub fn rank(&self) -> Rank {
		Rank { view: self.view, number: self.block.number }
	}
}

impl<Hash: Encode> Statement<Hash> {
	/// The bytes under the signature.
	pub fn signed_bytes(&self, genesis: &Hash, epoch: Epoch) -> Vec<u8> {
		(DOMAIN, genesis, epoch, self).encode()
	}
}

/// A statement with its signer and signature.
#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode, DecodeWithMemTracking, TypeInfo)]
pub struct Signed<T> {
	/// The epoch whose voter list `voter` points into.
	pub epoch: Epoch,
	/// The signer.
	pub voter: VoterIndex,
	/// What it says.
	pub body: T,
	/// Covers [`Statement::signed_bytes`].
	pub signature: VoterSignature,
}

impl<T: Copy> Signed<T> {
	/// Checks that a voter of this committee signed it, in the committee's epoch.
	pub fn verify<Hash>(&self, committee: &impl Committee<Hash>) -> Result<(), Error>
	where
		T: Into<Statement<Hash>>,
	{
		committee.check_epoch(self.epoch)?;
		committee.check_signature(self.voter, &self.body.into(), &self.signature)
	}
}
