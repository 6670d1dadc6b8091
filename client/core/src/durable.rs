//! What a node must remember across a crash (D1, D2).

use crate::ViewChange;
use codec::{Decode, Encode};
use pbft_primitives::{BlockRef, Certificate, Height, Phase, Proof, Signed, View, Vote};
use sp_runtime::traits::Header;
use std::sync::Arc;

/// The chain that a voter's next prepare may continue (N3).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Encode, Decode)]
pub struct Track<Hash> {
	/// The next target is this block or a descendant.
	pub from: BlockRef<Hash>,
	/// The next floor.
	pub floor: Height,
}

/// What a voter has bound itself to.
#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode)]
pub struct Pledge<Hash> {
	/// The view that it is in or is changing to. It signs no vote for an earlier one.
	pub view: View,
	/// The view's base; `None` during the change.
	pub base: Option<BlockRef<Hash>>,
	/// `None` if it can prepare again only by rejoining (N4).
	pub track: Option<Track<Hash>>,
	/// Its latest prepare.
	pub prepare: Option<Signed<Vote<Hash>>>,
	/// Its latest commit.
	pub commit: Option<Signed<Vote<Hash>>>,
	/// The highest view that it has signed a VIEW-CHANGE for, or 0.
	pub claimed: View,
	/// D3: it may have signed more than this shows.
	pub forgetful: bool,
}

impl<Hash> Pledge<Hash> {
	pub(crate) fn vote_mut(&mut self, phase: Phase) -> &mut Option<Signed<Vote<Hash>>> {
		match phase {
			Phase::Prepare => &mut self.prepare,
			Phase::Commit => &mut self.commit,
		}
	}

	/// Whether it holds a vote or a claim.
	pub(crate) fn is_binding(&self) -> bool {
		self.prepare.is_some() || self.commit.is_some() || self.claimed > 0
	}

	/// The height of its highest prepare in the current view.
	pub(crate) fn prepared(&self) -> Option<Height> {
		let vote = &self.prepare.as_ref()?.body;
		(vote.view == self.view).then_some(vote.target.number)
	}
}

/// Replaces one part of a [`Durable`].
#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode)]
#[allow(missing_docs)]
pub enum Record<H: Header> {
	#[codec(index = 0)]
	Pledge(Box<Pledge<H::Hash>>),
	#[codec(index = 1)]
	Lock(Arc<Certificate<H>>),
	#[codec(index = 2)]
	ViewChange(Arc<ViewChange<H>>),
	#[codec(index = 3)]
	Proof(Arc<Proof<H>>),
}

/// One epoch's state as the journal holds it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Durable<H: Header> {
	/// What the voter is bound to.
	pub pledge: Pledge<H::Hash>,
	/// The highest-ranked prepare certificate that the node has seen.
	pub lock: Option<Arc<Certificate<H>>>,
	/// The voter's latest VIEW-CHANGE.
	pub view_change: Option<Arc<ViewChange<H>>>,
	/// The highest commit certificate acted on.
	pub commit: Option<Arc<Proof<H>>>,
	/// The highest stable checkpoint acted on.
	pub checkpoint: Option<Arc<Proof<H>>>,
}

impl<H: Header> Durable<H> {
	/// The state at the start of an epoch whose first parent is `origin`.
	pub fn new(origin: BlockRef<H::Hash>) -> Self {
		let pledge = Pledge {
			view: 0,
			base: Some(origin),
			track: Some(Track { from: origin, floor: origin.number }),
			prepare: None,
			commit: None,
			claimed: 0,
			forgetful: false,
		};
		Self { pledge, lock: None, view_change: None, commit: None, checkpoint: None }
	}

	/// Applies the next record of the journal.
	pub fn apply(&mut self, record: Record<H>) {
		match record {
			Record::Pledge(pledge) => self.pledge = *pledge,
			Record::Lock(lock) => self.lock = Some(lock),
			Record::ViewChange(change) => self.view_change = Some(change),
			Record::Proof(proof) => {
				let held = match *proof {
					Proof::Commit(_) => &mut self.commit,
					Proof::Checkpoint(_) => &mut self.checkpoint,
				};
				if held.as_ref().is_none_or(|held| held.block().number < proof.block().number) {
					*held = Some(proof);
				}
			}
		}
	}

	/// The records that rebuild this state from [`Self::new`].
	pub fn records(&self) -> Vec<Record<H>> {
		let mut records = vec![Record::Pledge(Box::new(self.pledge.clone()))];
		records.extend(self.lock.clone().map(Record::Lock));
		records.extend(self.view_change.clone().map(Record::ViewChange));
		records.extend(self.proofs().cloned().map(Record::Proof));
		records
	}

	/// Whether the node has signed and learned nothing in the epoch.
	pub(crate) fn is_blank(&self) -> bool {
		let Pledge { view, prepare, commit, .. } = &self.pledge;
		*view == 0 && prepare.is_none() && commit.is_none() && self.records().len() == 1
	}

	/// The latest proof of each kind.
	pub fn proofs(&self) -> impl Iterator<Item = &Arc<Proof<H>>> {
		self.checkpoint.iter().chain(&self.commit)
	}
}
