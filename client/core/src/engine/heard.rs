//! What is kept from each voter. Every part has a fixed size.

use super::accusation::Accused;
use crate::{ballots::Ballots, Message, Signings, ViewChange};
use pbft_primitives::{Checkpoint, Phase, Rank, Signed, Suspect, View, Vote, VoterIndex};
use sp_runtime::traits::Header;
use std::sync::Arc;

type Ballot<H> = Signed<Vote<<H as Header>::Hash>>;

#[derive(Clone, Debug)]
pub(super) struct Heard<H: Header> {
	/// V5: the highest view that it has signed anything in.
	pub reached: View,
	/// E1
	pub accused: Accused,
	pub prepares: Ballots<H>,
	pub commits: Ballots<H>,
	/// Its latest prepare and commit that came inside a certificate. They are only reported.
	pub certified: [Option<Vote<H::Hash>>; 2],
	/// E1: its vote in the highest-ranked certificate of each phase that has come by.
	pub glimpsed: [Option<(Rank, Ballot<H>)>; 2],
	pub suspect: Option<Signed<Suspect>>,
	pub view_change: Option<Arc<ViewChange<H>>>,
	/// Above the stable checkpoint, in rising order.
	pub checkpoints: Vec<Signed<Checkpoint<H::Hash>>>,
}

impl<H: Header> Heard<H> {
	pub fn new() -> Self {
		Self {
			reached: 0,
			accused: Accused::Not,
			prepares: Ballots::new(),
			commits: Ballots::new(),
			certified: [None; 2],
			glimpsed: [None, None],
			suspect: None,
			view_change: None,
			checkpoints: Vec::new(),
		}
	}

	pub fn ballots(&self, phase: Phase) -> &Ballots<H> {
		match phase {
			Phase::Prepare => &self.prepares,
			Phase::Commit => &self.commits,
		}
	}

	pub fn ballots_mut(&mut self, phase: Phase) -> &mut Ballots<H> {
		match phase {
			Phase::Prepare => &mut self.prepares,
			Phase::Commit => &mut self.commits,
		}
	}

	/// Every vote of this phase whose signature is held.
	pub fn signed(&self, phase: Phase) -> impl Iterator<Item = &Ballot<H>> {
		self.ballots(phase).all().chain(self.glimpsed[phase as usize].iter().map(|(_, vote)| vote))
	}

	/// Its latest vote that this node knows of, by whatever way.
	pub fn known_vote(&self, phase: Phase) -> Option<Vote<H::Hash>> {
		let sent = self.ballots(phase).latest().map(|vote| vote.body);
		sent.into_iter().chain(self.certified[phase as usize]).max_by_key(Vote::rank)
	}

	/// Its latest message of each kind (N7).
	pub fn latest(&self) -> impl Iterator<Item = Message<H>> + '_ {
		let votes = self.prepares.latest().into_iter().chain(self.commits.latest());
		(self.view_change.clone().map(Message::ViewChange).into_iter())
			.chain(votes.cloned().map(Message::Vote))
			.chain(self.suspect.clone().map(Message::Suspect))
			.chain(self.checkpoints.last().cloned().map(Message::Checkpoint))
	}

	pub fn signings(&self, voter: VoterIndex) -> Signings {
		let votes =
			[&self.prepares, &self.commits].map(|it| it.latest().map(|vote| vote.body.rank()));
		Signings {
			voter,
			votes,
			claimed: self.view_change.as_ref().map_or(0, |it| it.claim.body.view),
		}
	}

	pub fn message_count(&self) -> usize {
		self.prepares.all().chain(self.commits.all()).count()
			+ usize::from(self.suspect.is_some())
			+ usize::from(self.view_change.is_some())
			+ self.checkpoints.len()
	}
}
