//! Describing the engine's state, and the cause of a stall.

use super::{catch_up::TICKS_PER_TIMEOUT, Engine, Heard, Signer};
use crate::{Cause, Report, Stall, Step, VoterReport};
use pbft_primitives::{Certificate, Phase, Rank, VoterIndex};
use sp_runtime::traits::Header;

impl<H: Header, S: Signer<H::Hash>> Engine<H, S> {
	/// A snapshot for operators.
	pub fn report(&self) -> Report<H::Hash> {
		let voters = self.heard.iter().map(|heard| VoterReport {
			view: heard.reached,
			prepare: heard.known_vote(Phase::Prepare),
			commit: heard.known_vote(Phase::Commit),
		});
		Report {
			epoch: self.setup.epoch,
			view: self.view(),
			step: self.step(),
			role: self.role(),
			head: self.head(),
			prepared: self.lock().map(|lock| lock.block),
			finalized: self.tree.root(),
			stable_checkpoint: self.state.checkpoint.as_ref().map(|proof| proof.block().number),
			voters: voters.collect(),
			stall: self.stall(),
			held_blocks: self.tree.size(),
			held_messages: self.heard.iter().map(Heard::message_count).sum(),
		}
	}

	/// A node that does not vote, or that leaves the counting to a collector, sees no other votes.
	pub(super) fn note_certified(&mut self, certificate: &Certificate<H>) {
		for vote in certificate.signed_votes() {
			self.heard[vote.voter as usize].certified[certificate.phase as usize] = Some(vote.body);
		}
	}

	/// D5: the voters of which a vote or a claim in this epoch has come by. Some come twice.
	pub(crate) fn bound_voters(&self) -> Vec<VoterIndex> {
		let mut voters = self.voters_where(|heard| {
			let has_voted =
				|phase| heard.known_vote(phase).is_some() || heard.signed(phase).next().is_some();
			has_voted(Phase::Prepare) || has_voted(Phase::Commit) || heard.view_change.is_some()
		});
		voters.extend(self.round.new_view.iter().flat_map(|it| &it.claims).map(|it| it.voter));
		voters
	}

	fn step(&self) -> Step {
		if self.state.pledge.base.is_none() {
			Step::ViewChange
		} else if self.certified().is_some_and(|block| block.number > self.finalized()) {
			Step::Commit
		} else if self.round.watch.is_some() || self.is_holding() {
			Step::Prepare
		} else {
			Step::Idle
		}
	}

	fn stall(&self) -> Option<Stall<H::Hash>> {
		if self.stalled_ticks < TICKS_PER_TIMEOUT {
			return None;
		}
		let view = self.view();
		let mut certified = self
			.unmet_proofs
			.iter()
			.map(|proof| proof.block())
			.chain([self.anchor()])
			.chain(self.awaited_blocks());
		let (cause, missing) = match (certified.find(|&block| self.tree.lacks(block)), self.step())
		{
			(Some(block), _) => (Cause::MissingBlock(block), Vec::new()),
			(_, Step::Idle) => return None,
			(_, Step::ViewChange) => {
				let claimed =
					|heard: &Heard<H>| heard.view_change.as_ref().map(|c| c.claim.body.view);
				(Cause::ViewChange, self.voters_where(|heard| claimed(heard) < Some(view)))
			}
			(_, Step::Commit) => (Cause::Commits, self.yet_to_vote(Phase::Commit)),
			(_, Step::Prepare) => {
				let cause = if self.is_split() { Cause::Split } else { Cause::Prepares };
				(cause, self.yet_to_vote(Phase::Prepare))
			}
		};
		Some(Stall { cause, missing, duration_ms: self.stalled_ticks * self.tick_ms() })
	}

	/// The voters with no vote in this view for an unfinalized height.
	fn yet_to_vote(&self, phase: Phase) -> Vec<VoterIndex> {
		let settled = Some(Rank { view: self.view(), number: self.finalized() });
		self.voters_where(|heard| heard.known_vote(phase).map(|vote| vote.rank()) <= settled)
	}

	fn voters_where(&self, test: impl Fn(&Heard<H>) -> bool) -> Vec<VoterIndex> {
		(0..).zip(&self.heard).filter(|(_, heard)| test(heard)).map(|(voter, _)| voter).collect()
	}
}
