//! Why a signed message or a proof is refused.

use crate::{Epoch, Height, VoterIndex};

/// Why a signed message or a proof is refused.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs)]
pub enum Error {
	#[error("it is from epoch {found}, not {expected}")]
	WrongEpoch { expected: Epoch, found: Epoch },
	#[error("it is for another chain")]
	WrongChain,
	#[error("the hand-over that ends epoch {0} is skipped")]
	SkippedHandover(Epoch),
	#[error("it lies beyond the recovery that began epoch {0}, whose record was not given")]
	UnknownRecovery(Epoch),
	#[error("its block does not hand over to the next epoch")]
	NoHandover,
	#[error("the link between its headers is broken at block {0}")]
	BrokenLink(Height),
	#[error("there is no voter {0}")]
	UnknownVoter(VoterIndex),
	#[error("the signature of voter {0} is wrong")]
	BadSignature(VoterIndex),
	#[error("voter {0} is counted twice")]
	RepeatedSigner(VoterIndex),
	#[error("the signers are not in rising order")]
	SignersOutOfOrder,
	#[error("it has {found} signers and needs {needed}")]
	NoQuorum { needed: u32, found: u32 },
	#[error("it is of the wrong phase")]
	WrongPhase,
	#[error("the vote of voter {0} has an impossible floor")]
	BadFloor(VoterIndex),
	#[error("the vote of voter {0} does not cover the block's height")]
	HeightNotCovered(VoterIndex),
	#[error("no headers link the vote of voter {0} to the block")]
	BrokenAncestry(VoterIndex),
	#[error("it carries headers that no vote needs")]
	UnusedHeaders,
	#[error("it is larger than a certificate may be")]
	TooLarge,
	#[error("the two messages do not contradict each other")]
	NoConflict,
	#[error("its format version is {0}, which this release does not know")]
	UnknownVersion(u8),
	#[error("its bytes do not decode")]
	Malformed,
}
