//! Proof that a key has broken the protocol (E1).

// The codec's derive repeats the bound on `H` for `Offence`.
#![allow(clippy::multiple_bound_locations)]

use crate::{
	BlockRef, Checkpoint, Claim, Committee, Epoch, Error, Phase, Signed, Vote, VoterIndex,
};
use alloc::vec::Vec;
use codec::{Decode, DecodeWithMemTracking, Encode};
use scale_info::TypeInfo;
use sp_runtime::traits::Header;

/// Names a list of [`Offence`]s among a block's inherent data.
pub const OFFENCES_IDENTIFIER: [u8; 8] = *b"pbftoffs";

/// The encoded size up to which every node passes a report on, and every runtime takes it.
pub const MAX_OFFENCE_BYTES: usize = 64 * 1024;

/// The encoded size past which a report is refused. Votes that are far apart need many headers.
pub const MAX_LONG_OFFENCE_BYTES: usize = 1024 * 1024;

/// Two messages of one voter and epoch that an honest voter never signs together.
#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode, DecodeWithMemTracking, TypeInfo)]
pub enum Evidence<H: Header> {
	/// Two votes of one phase and view that cover one height on different forks.
	#[codec(index = 0)]
	Votes {
		/// The one whose target is not higher.
		lower: Signed<Vote<H::Hash>>,
		/// The other.
		higher: Signed<Vote<H::Hash>>,
		/// From the higher target down to just above the lower one's height.
		ancestry: Vec<H>,
	},
	/// A commit that outranks the lock claimed for a later view.
	#[codec(index = 1)]
	HiddenLock(Signed<Vote<H::Hash>>, Signed<Claim<H::Hash>>),
	/// Two checkpoints of one height.
	#[codec(index = 2)]
	Checkpoints(Signed<Checkpoint<H::Hash>>, Signed<Checkpoint<H::Hash>>),
}

/// Something that the runtime punishes.
#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode, DecodeWithMemTracking, TypeInfo)]
pub enum Offence<H: Header> {
	/// A voter contradicted itself.
	#[codec(index = 0)]
	Voting(Evidence<H>),
	/// An author sealed two blocks for one slot.
	#[codec(index = 1)]
	Authoring {
		/// Its public key.
		author: Vec<u8>,
		/// The sealed headers.
		headers: [H; 2],
	},
}

impl<H: Header> Evidence<H> {
	/// The epoch and the voter that it accuses.
	pub fn accused(&self) -> (Epoch, VoterIndex) {
		match self {
			Self::Votes { lower: vote, .. } | Self::HiddenLock(vote, _) => (vote.epoch, vote.voter),
			Self::Checkpoints(checkpoint, _) => (checkpoint.epoch, checkpoint.voter),
		}
	}

	/// Whether the two messages conflict, if they are genuine.
	pub fn is_conflict(&self) -> bool {
		match self {
			Self::Votes { lower, higher, ancestry } => {
				let (low, high) = (lower.body, higher.body);
				let descend = |at: BlockRef<H::Hash>, header: &H| {
					let number = at.number.checked_sub(1).filter(|_| BlockRef::of(header) == at)?;
					Some(BlockRef { number, hash: *header.parent_hash() })
				};
				let rival = ancestry.iter().try_fold(high.target, descend);
				(lower.voter, low.phase, low.view) == (higher.voter, high.phase, high.view)
					&& low.covers(low.target.number)
					&& high.covers(low.target.number)
					&& rival.is_some_and(|it| it.number == low.target.number && it != low.target)
			}
			Self::HiddenLock(commit, claim) => {
				(commit.voter, commit.body.phase) == (claim.voter, Phase::Commit)
					&& commit.body.view < claim.body.view
					&& Some(commit.body.rank()) > claim.body.lock.map(|lock| lock.rank())
			}
			Self::Checkpoints(a, b) => {
				(a.voter, a.body.0.number) == (b.voter, b.body.0.number) && a.body != b.body
			}
		}
	}

	/// Checks that the accused voter of this committee signed both, and that they conflict.
	pub fn verify(&self, committee: &impl Committee<H::Hash>) -> Result<(), Error> {
		if !self.is_conflict() {
			return Err(Error::NoConflict);
		}
		match self {
			Self::Votes { lower, higher, .. } => {
				lower.verify(committee).and(higher.verify(committee))
			}
			Self::HiddenLock(commit, claim) => {
				commit.verify(committee).and(claim.verify(committee))
			}
			Self::Checkpoints(a, b) => a.verify(committee).and(b.verify(committee)),
		}
	}
}
