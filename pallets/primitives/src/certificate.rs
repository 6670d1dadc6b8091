//! A quorum of votes for one block.

use crate::{
	BlockRef, Committee, Epoch, Error, Height, Lock, Phase, Signed, View, Vote, VoterIndex,
	VoterSignature,
};
use alloc::{
	collections::{BTreeMap, BTreeSet},
	vec::Vec,
};
use codec::{Decode, DecodeWithMemTracking, Encode};
use scale_info::TypeInfo;
use sp_runtime::traits::Header;

/// The encoded size past which a certificate is invalid.
///
/// A traitor can pad a valid certificate by linking its own vote through made-up headers. Honest
/// voters pass their lock on inside other messages, so it has to leave room for those.
pub const MAX_CERTIFICATE_BYTES: usize = 1024 * 1024;

/// One vote of a certificate, without the fields that all of them share.
#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode, DecodeWithMemTracking, TypeInfo)]
pub struct Support<Hash> {
	/// The signer.
	pub voter: VoterIndex,
	/// The certified block or a descendant.
	pub target: BlockRef<Hash>,
	/// See [`Vote::floor`].
	pub floor: Height,
	/// The signature of the whole vote.
	pub signature: VoterSignature,
}

/// Votes of a quorum, of one phase, epoch and view, that each support `block`.
#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode, DecodeWithMemTracking, TypeInfo)]
pub struct Certificate<H: Header> {
	/// The epoch of the votes.
	pub epoch: Epoch,
	/// Their view.
	pub view: View,
	/// Their phase.
	pub phase: Phase,
	/// The certified block.
	pub block: BlockRef<H::Hash>,
	/// The votes, by rising voter index.
	pub votes: Vec<Support<H::Hash>>,
	/// Every header above `block` up to the votes' targets, once each.
	pub ancestry: Vec<H>,
}

impl<Hash: Copy> From<&Signed<Vote<Hash>>> for Support<Hash> {
	fn from(vote: &Signed<Vote<Hash>>) -> Self {
		let Vote { target, floor, .. } = vote.body;
		Self { voter: vote.voter, target, floor, signature: vote.signature.clone() }
	}
}

impl<Hash: Copy> Signed<Vote<Hash>> {
	/// Checks the floor as well as the signature.
	pub fn verify_vote(&self, committee: &impl Committee<Hash>) -> Result<(), Error> {
		let highest_floor = match self.body.phase {
			Phase::Prepare => self.body.target.number,
			Phase::Commit => 0,
		};
		if self.body.floor > highest_floor {
			return Err(Error::BadFloor(self.voter));
		}
		self.verify(committee)
	}
}

impl<H: Header> Certificate<H> {
	/// Its view and block, as a VIEW-CHANGE names them.
	pub fn as_lock(&self) -> Lock<H::Hash> {
		Lock { view: self.view, block: self.block }
	}

	/// The votes as they were signed.
	pub fn signed_votes(&self) -> impl Iterator<Item = Signed<Vote<H::Hash>>> + '_ {
		self.votes.iter().map(|&Support { voter, target, floor, ref signature }| Signed {
			epoch: self.epoch,
			voter,
			body: Vote { phase: self.phase, view: self.view, target, floor },
			signature: signature.clone(),
		})
	}

	/// Checks that it is a valid certificate of this phase. The costly checks come last.
	pub fn verify(&self, phase: Phase, committee: &impl Committee<H::Hash>) -> Result<(), Error> {
		committee.check_epoch(self.epoch)?;
		if self.phase != phase {
			return Err(Error::WrongPhase);
		}
		committee.check_quorum(self.votes.iter().map(|vote| vote.voter))?;
		if self.encoded_size() > MAX_CERTIFICATE_BYTES {
			return Err(Error::TooLarge);
		}
		self.verify_support()?;
		self.signed_votes().try_for_each(|vote| vote.verify_vote(committee))
	}

	/// Walks from each target down to the block, over each header once.
	fn verify_support(&self) -> Result<(), Error> {
		let parents: BTreeMap<_, _> = self
			.ancestry
			.iter()
			.map(|header| (BlockRef::of(header), *header.parent_hash()))
			.collect();
		let mut linked = BTreeSet::new();
		for Signed { voter, body: vote, .. } in self.signed_votes() {
			if !vote.covers(self.block.number) {
				return Err(Error::HeightNotCovered(voter));
			}
			let mut at = vote.target;
			while at != self.block && linked.insert(at) {
				match parents.get(&at) {
					Some(&hash) if at.number > self.block.number => {
						at = BlockRef { number: at.number - 1, hash }
					}
					_ => return Err(Error::BrokenAncestry(voter)),
				}
			}
		}
		if linked.len() != self.ancestry.len() {
			return Err(Error::UnusedHeaders);
		}
		Ok(())
	}
}
