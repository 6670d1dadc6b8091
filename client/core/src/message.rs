//! What nodes tell each other, and the checks that need no state but the voter list.

use codec::{Decode, Encode};
use pbft_primitives::{
	Certificate, Checkpoint, Claim, Committee, Epoch, Error, Height, Lock, Opening, Phase, Proof,
	Rank, Signed, Suspect, View, Vote, VoterIndex,
};
use sp_runtime::traits::Header;
use std::{ops::Deref, sync::Arc};

/// VIEW-CHANGE: a claim, with the certificate of the lock that it names (V2).
#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode)]
pub struct ViewChange<H: Header> {
	/// The signed part.
	pub claim: Signed<Claim<H::Hash>>,
	/// Absent exactly if the claim names no lock.
	pub certificate: Option<Arc<Certificate<H>>>,
}

/// NEW-VIEW: a quorum's claims, with the certificate of the highest-ranked one (V3).
#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode)]
pub struct NewView<H: Header> {
	/// Signed by the view's primary.
	pub opening: Signed<Opening<H::Hash>>,
	/// By rising voter index.
	pub claims: Vec<Signed<Claim<H::Hash>>>,
	/// Absent exactly if no claim names a lock.
	pub certificate: Option<Arc<Certificate<H>>>,
}

/// Why a [`Status`] is sent.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Encode, Decode)]
pub enum Occasion {
	/// Asks for everything that the peer holds, the sender's own messages included.
	#[codec(index = 0)]
	Hello,
	/// Ends the answer to a `Hello`.
	#[codec(index = 1)]
	Welcome,
	/// Finality is behind at the sender.
	#[codec(index = 2)]
	Behind,
}

/// How far one voter has signed, as far as some node knows.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Encode, Decode)]
pub struct Signings {
	/// The voter.
	pub voter: VoterIndex,
	/// Its latest prepare and commit.
	pub votes: [Option<Rank>; 2],
	/// The highest view that it has sent VIEW-CHANGE for, or 0.
	pub claimed: View,
}

/// Where a node stands (C3). It is not signed, so it only ever prompts an answer.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Encode, Decode)]
pub struct Status {
	/// Why it is sent.
	pub occasion: Occasion,
	/// The sender's epoch.
	pub epoch: Epoch,
	/// The view that it is in or is changing to.
	pub view: View,
	/// Whether it has a base for that view.
	pub has_base: bool,
	/// The rank of its lock.
	pub lock: Option<Rank>,
	/// The highest block that it knows to be final.
	pub finalized: Height,
	/// Its latest stable checkpoint, or 0.
	pub checkpoint: Height,
	/// D3: in a voter's `Hello`, its own. In the `Welcome`, what the sender holds of that voter.
	pub signings: Option<Signings>,
}

/// A message of the protocol.
#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode)]
#[allow(missing_docs)]
pub enum Message<H: Header> {
	#[codec(index = 0)]
	Vote(Signed<Vote<H::Hash>>),
	#[codec(index = 1)]
	Suspect(Signed<Suspect>),
	#[codec(index = 2)]
	ViewChange(Arc<ViewChange<H>>),
	#[codec(index = 3)]
	NewView(Arc<NewView<H>>),
	#[codec(index = 4)]
	Checkpoint(Signed<Checkpoint<H::Hash>>),
	/// A prepare certificate.
	#[codec(index = 5)]
	Lock(Arc<Certificate<H>>),
	#[codec(index = 6)]
	Proof(Arc<Proof<H>>),
	#[codec(index = 7)]
	Status(Status),
}

/// Why a message is dropped.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[allow(missing_docs)]
pub enum Rejection {
	#[error(transparent)]
	Invalid(#[from] Error),
	#[error("a claim is for the wrong view, or its lock is not from an earlier one")]
	MisplacedClaim,
	#[error("the certificate does not prove the lock that is claimed")]
	UnprovenClaim,
	#[error("the signer is not the view's primary")]
	NotPrimary,
	#[error("the base is not the highest-ranked claim")]
	WrongBase,
}

/// A message that passed [`Message::verify`]. The engine takes no other.
#[derive(Clone, Debug)]
pub struct Verified<H: Header>(Message<H>);

impl<H: Header> Deref for Verified<H> {
	type Target = Message<H>;

	fn deref(&self) -> &Message<H> {
		&self.0
	}
}

/// The voter that signs a view's NEW-VIEW.
pub(crate) fn primary(view: View, voters: u32) -> Option<VoterIndex> {
	view.checked_rem(voters.into()).map(|index| index as VoterIndex)
}

/// V3: the lock that a view must start from, given a quorum's claims.
pub(crate) fn base_of<'a, Hash: Copy + 'a>(
	claims: impl Iterator<Item = &'a Signed<Claim<Hash>>>,
) -> Option<Lock<Hash>> {
	claims.filter_map(|claim| claim.body.lock).max_by_key(Lock::rank)
}

impl<H: Header> Message<H> {
	/// The voter that the message speaks for. Certificates and statuses have none.
	pub fn author(&self) -> Option<VoterIndex> {
		match self {
			Self::Vote(vote) => Some(vote.voter),
			Self::Suspect(suspect) => Some(suspect.voter),
			Self::ViewChange(change) => Some(change.claim.voter),
			Self::NewView(new_view) => Some(new_view.opening.voter),
			Self::Checkpoint(checkpoint) => Some(checkpoint.voter),
			Self::Lock(_) | Self::Proof(_) | Self::Status(_) => None,
		}
	}

	/// Checks every signature and certificate in it.
	pub fn verify(self, committee: &impl Committee<H::Hash>) -> Result<Verified<H>, Rejection> {
		match &self {
			Self::Vote(vote) => vote.verify_vote(committee)?,
			Self::Suspect(suspect) => suspect.verify(committee)?,
			Self::ViewChange(change) => change.verify(committee)?,
			Self::NewView(new_view) => new_view.verify(committee)?,
			Self::Checkpoint(checkpoint) => checkpoint.verify(committee)?,
			Self::Lock(certificate) => certificate.verify(Phase::Prepare, committee)?,
			Self::Proof(proof) => proof.verify(committee)?,
			Self::Status(status) => committee.check_epoch(status.epoch)?,
		}
		Ok(Verified(self))
	}
}

impl<H: Header> ViewChange<H> {
	fn verify(&self, committee: &impl Committee<H::Hash>) -> Result<(), Rejection> {
		verify_claim(&self.claim, self.claim.body.view, committee)?;
		verify_lock(self.claim.body.lock, self.certificate.as_deref(), committee)
	}
}

impl<H: Header> NewView<H> {
	fn verify(&self, committee: &impl Committee<H::Hash>) -> Result<(), Rejection> {
		let Opening { view, base, .. } = self.opening.body;
		self.opening.verify(committee)?;
		if primary(view, committee.size()) != Some(self.opening.voter) {
			return Err(Rejection::NotPrimary);
		}
		committee.check_quorum(self.claims.iter().map(|claim| claim.voter))?;
		if base != base_of(self.claims.iter()) {
			return Err(Rejection::WrongBase);
		}
		self.claims.iter().try_for_each(|claim| verify_claim(claim, view, committee))?;
		verify_lock(base, self.certificate.as_deref(), committee)
	}
}

fn verify_claim<Hash: Copy>(
	claim: &Signed<Claim<Hash>>,
	view: View,
	committee: &impl Committee<Hash>,
) -> Result<(), Rejection> {
	claim.verify(committee)?;
	let from_earlier_view = claim.body.lock.map_or(0, |lock| lock.view) < view;
	if claim.body.view != view || !from_earlier_view {
		return Err(Rejection::MisplacedClaim);
	}
	Ok(())
}

fn verify_lock<H: Header>(
	lock: Option<Lock<H::Hash>>,
	certificate: Option<&Certificate<H>>,
	committee: &impl Committee<H::Hash>,
) -> Result<(), Rejection> {
	if lock != certificate.map(Certificate::as_lock) {
		return Err(Rejection::UnprovenClaim);
	}
	Ok(certificate.map_or(Ok(()), |certificate| certificate.verify(Phase::Prepare, committee))?)
}
