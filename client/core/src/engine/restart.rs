//! Starting again, with the journal or without it (D1 to D3, D5, D6).
//!
//! A voter cannot tell a first start from a wiped disk, nor its journal from an old backup. So it
//! first asks its peers for what they hold. If that includes a vote or a claim of its own that the
//! journal lacks, it takes that message as its latest and stops voting until the others have
//! finalized a block that it cannot have seen before. It then goes on in the next view, since it may
//! have left that block's view with a claim that only traitors hold.

use super::{catch_up::TICKS_PER_TIMEOUT, Engine, Signer};
use crate::{Action, Message, Occasion, Output, Peer, Role, Signings, Track};
use pbft_primitives::{
	BlockRef, Certificate, Claim, Height, Lock, Phase, Proof, Signed, View, Vote,
};
use sp_runtime::traits::Header;
use std::collections::BTreeSet;

/// A block counts as new this many slots after the newest that the voter could have seen: nodes
/// accept a block one slot early, and the clock may have been ahead before the restart.
pub(crate) const FRESH_AFTER_SLOTS: u64 = 4;

/// Stands for all peers that have not proved to be voters. Their answer only starts the wait.
pub(crate) const ANYBODY: Peer = Peer::MAX;

/// D7: no block is newer than this slot, so a voter that has stood down does not resume by itself.
pub(crate) const NO_SLOT_IS_NEWER: u64 = u64::MAX;

/// D8: votes or claims under this voter's key that this node has not signed.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Foreign<Hash> {
	/// The highest block that they name. They were signed after it was authored.
	pub block: BlockRef<Hash>,
	/// Whether one is a vote that outranks all that the node knew of. No vote does so twice.
	pub is_higher: bool,
	/// Whether one is a new claim, for this view or a later one.
	pub leaves_view: bool,
}

#[derive(Clone, Debug)]
pub(super) struct Restart {
	/// The peers that have answered the hello. It never grows past a quorum.
	welcomed_by: BTreeSet<Peer>,
	/// The peers that were asked again since the last tick.
	asked_again: BTreeSet<Peer>,
	ticks: u64,
	ticks_since_welcome: u64,
	/// The latest slot whose block this voter may have voted on and forgotten.
	forgotten_slot: u64,
	resume_without_journal: bool,
	/// D7: whether the replica decides when this voter resumes.
	has_stood_down: bool,
	/// D5: the epoch may be one that ended long ago.
	is_held: bool,
	/// D6: it has joined with a blank journal, and too few voters have said that they hold nothing of it.
	is_unvouched: bool,
	/// D5: whether a block from after the node's start is final.
	has_new_root: bool,
	/// D6: the height of the first final block that it knew to be newer than anything forgotten.
	fresh_from: Option<Height>,
}

impl Restart {
	pub fn new(slot: u64, resume_without_journal: bool) -> Self {
		Self {
			welcomed_by: BTreeSet::new(),
			asked_again: BTreeSet::new(),
			ticks: 0,
			ticks_since_welcome: 0,
			forgotten_slot: slot,
			resume_without_journal,
			has_stood_down: false,
			is_held: false,
			is_unvouched: false,
			has_new_root: false,
			fresh_from: None,
		}
	}
}

impl<H: Header, S: Signer<H::Hash>> Engine<H, S> {
	/// The node's part in voting.
	pub fn role(&self) -> Role {
		if self.signer.is_none() {
			Role::Observer
		} else if self.state.pledge.forgetful {
			Role::Recovering
		} else if self.is_listening() || self.restart.is_held || self.is_unwitnessed() {
			Role::Listening
		} else {
			Role::Voter
		}
	}

	/// Whether it may sign a message that binds it.
	///
	/// D5: a voter that lacks a final block is going through history, in which it may have taken part.
	pub(super) fn may_vote(&self) -> bool {
		self.role() == Role::Voter && !self.is_catching_up()
	}

	/// Whether it holds a proof for a block that it lacks.
	pub(crate) fn is_catching_up(&self) -> bool {
		!self.unmet_proofs.is_empty()
	}

	/// D5: whether the journal has a vote or a claim of this voter in this epoch.
	pub(crate) fn has_taken_part(&self) -> bool {
		self.state.pledge.is_binding()
	}

	/// D3: whether it may have signed more than its journal shows, and nobody has accepted that risk.
	pub(crate) fn has_forgotten(&self) -> bool {
		self.role() == Role::Recovering && !self.restart.resume_without_journal
	}

	/// D7: whether it waits for the replica's word.
	pub(super) fn is_standing_down(&self) -> bool {
		self.restart.has_stood_down && self.state.pledge.forgetful
	}

	pub(crate) fn take_foreign(&mut self) -> Option<Foreign<H::Hash>> {
		self.foreign.take()
	}

	/// D7, D8: signs nothing that binds it until [`Self::resume_after`] or [`Self::take_the_risk`].
	pub(crate) fn stand_down(&mut self) -> Output<H> {
		if self.signer.is_some() {
			self.must_journal |= !std::mem::replace(&mut self.state.pledge.forgetful, true);
			let restart = &mut self.restart;
			(restart.forgotten_slot, restart.fresh_from) = (NO_SLOT_IS_NEWER, None);
			restart.has_stood_down = true;
		}
		self.take_output()
	}

	/// D7: its key has signed nothing since this slot, so it may resume by D6.
	pub(crate) fn resume_after(&mut self, slot: u64) -> Output<H> {
		self.restart.forgotten_slot = slot;
		self.advance();
		self.take_output()
	}

	/// D8, D9: goes on from what its peers hold now. A vote of its key that comes later stops it again.
	pub(crate) fn take_the_risk(&mut self) -> Output<H> {
		self.restart.is_held = false;
		let before = std::mem::replace(&mut self.restart.resume_without_journal, true);
		self.advance();
		self.restart.resume_without_journal = before;
		self.take_output()
	}

	/// D5: the clock was slow, so a block that seemed new may be old.
	pub(crate) fn correct_start(&mut self, slot: u64) {
		let restart = &mut self.restart;
		restart.forgotten_slot = restart.forgotten_slot.max(slot);
		(restart.has_new_root, restart.fresh_from) = (false, None);
	}

	/// D5: signs nothing that binds it until [`Self::release`].
	pub(crate) fn hold(&mut self) {
		(self.restart.is_held, self.restart.is_unvouched) = (true, true);
	}

	pub(crate) fn release(&mut self, has_new_root: bool) -> Output<H> {
		let restart = &mut self.restart;
		// It has no past in an epoch that began after its start.
		restart.is_unvouched &= !(has_new_root && self.tree.root() == self.setup.origin);
		restart.has_new_root |= has_new_root;
		if std::mem::take(&mut restart.is_held) || has_new_root {
			self.advance();
		}
		self.take_output()
	}

	/// D6: whether this peer has answered, and holds nothing of this voter's that the journal lacks.
	pub(crate) fn is_welcomed_by(&self, peer: Peer) -> bool {
		self.restart.welcomed_by.contains(&peer)
	}

	/// D6: with those that have said so by a presence, they are q − 1.
	pub(crate) fn vouch(&mut self) -> Output<H> {
		self.restart.is_unvouched = false;
		self.advance();
		self.take_output()
	}

	/// Puts the journal's messages back where live ones go.
	pub(super) fn restore(&mut self) {
		let me = self.me();
		let state = &mut self.state;
		let votes = state.pledge.prepare.iter().chain(&state.pledge.commit).map(|vote| vote.voter);
		let mut signers = votes.chain(state.view_change.iter().map(|change| change.claim.voter));
		if signers.any(|signer| me.is_some_and(|me| me != signer)) {
			// Another voter's journal says nothing about what this one has signed.
			(state.pledge.prepare, state.pledge.commit, state.view_change) = (None, None, None);
			(state.pledge.claimed, state.pledge.forgetful) = (0, true);
		}

		let state = self.state.clone();
		let votes = state.pledge.prepare.iter().chain(&state.pledge.commit);
		for vote in votes.filter(|vote| Some(vote.voter) == me) {
			self.count(vote);
			self.note_view(&Message::Vote(vote.clone()));
		}
		if let Some(change) = state.view_change.as_ref().filter(|own| Some(own.claim.voter) == me) {
			self.on_view_change(change);
			self.note_view(&Message::ViewChange(change.clone()));
		}
		self.move_track_to(self.tree.root());
		state.lock.iter().for_each(|lock| self.note_certified(lock));
		for proof in state.proofs() {
			if let Proof::Commit(certificate) = &**proof {
				self.note_certified(certificate);
			}
			self.on_proof(proof);
		}
	}

	/// Enough peers to make a quorum with answer at once on a full mesh. A voter behind a few
	/// relays waits for T instead.
	fn is_listening(&self) -> bool {
		!self.has_quorums_answer() && self.restart.ticks_since_welcome < TICKS_PER_TIMEOUT
	}

	pub(crate) fn has_quorums_answer(&self) -> bool {
		let welcomed_by = &self.restart.welcomed_by;
		welcomed_by.len() - usize::from(welcomed_by.last() == Some(&ANYBODY)) + 1 >= self.quorum()
	}

	/// D6: its peers may all be hostile, and hide what it has signed.
	pub(crate) fn is_unwitnessed(&self) -> bool {
		self.restart.is_unvouched && !self.has_quorums_answer()
	}

	/// Once a tick at most, or two listening voters could answer each other's hellos without end.
	pub(super) fn should_ask_again(&mut self, peer: Peer) -> bool {
		self.signer.is_some()
			&& self.is_listening()
			&& !self.restart.welcomed_by.contains(&peer)
			&& self.restart.asked_again.insert(peer)
	}

	/// A welcome that tells of more than this voter knows of has overtaken those messages, or is a
	/// lie. Either way it does not count.
	pub(super) fn on_welcome(&mut self, peer: Peer, held: Option<Signings>) -> bool {
		let pledge = &self.state.pledge;
		let known =
			[&pledge.prepare, &pledge.commit].map(|it| it.as_ref().map(|vote| vote.body.rank()));
		let tells_of_more = held.is_some_and(|held| {
			held.claimed > pledge.claimed || held.votes.iter().zip(&known).any(|(a, b)| a > b)
		});
		!tells_of_more && !self.has_quorums_answer() && self.restart.welcomed_by.insert(peer)
	}

	pub(super) fn listen(&mut self) {
		self.restart.asked_again.clear();
		let is_listening = self.is_listening();
		if self.signer.is_none() || !(is_listening || self.is_unwitnessed()) {
			return;
		}
		self.restart.ticks += 1;
		if is_listening && !self.restart.welcomed_by.is_empty() {
			// The peers that vouch for the epoch may be the first with anything to tell.
			self.restart.ticks_since_welcome += u64::from(!self.restart.is_held);
		} else if self.restart.ticks.is_multiple_of(TICKS_PER_TIMEOUT) {
			self.act(Action::Broadcast(self.status(Occasion::Hello)));
		}
	}

	/// D3: looks for this voter's own signatures in a message. Returns whether any was forgotten.
	pub(super) fn recall(&mut self, message: &Message<H>) -> bool {
		let (claims, certificate) = match message {
			Message::Vote(vote) => return self.recall_vote(vote),
			Message::ViewChange(change) => {
				(std::slice::from_ref(&change.claim), change.certificate.as_deref())
			}
			Message::NewView(new_view) => (&new_view.claims[..], new_view.certificate.as_deref()),
			Message::Lock(certificate) => (&[][..], Some(&**certificate)),
			Message::Proof(proof) => match &**proof {
				Proof::Commit(certificate) => (&[][..], Some(certificate)),
				Proof::Checkpoint(_) => return false,
			},
			Message::Suspect(_) | Message::Checkpoint(_) | Message::Status(_) => return false,
		};
		let me = self.me();
		let claim = claims.iter().find(|claim| Some(claim.voter) == me);
		let mut votes = certificate.into_iter().flat_map(Certificate::signed_votes);
		let vote = votes.find(|vote| Some(vote.voter) == me);
		claim.is_some_and(|claim| self.recall_claim(&claim.body))
			| vote.is_some_and(|vote| self.recall_vote(&vote))
	}

	fn recall_vote(&mut self, vote: &Signed<Vote<H::Hash>>) -> bool {
		if Some(vote.voter) != self.me() {
			return false;
		}
		let Vote { phase, view, target, floor } = vote.body;
		let latest = self.state.pledge.vote_mut(phase).as_ref().map(|latest| latest.body);
		let (rank, latest_rank) = (Some(vote.body.rank()), latest.map(|it| it.rank()));
		if rank >= latest_rank && latest != Some(vote.body) && !self.has_claimed_past(&vote.body) {
			self.note_foreign(Foreign {
				block: target,
				is_higher: rank > latest_rank,
				leaves_view: false,
			});
		}
		if rank <= latest_rank {
			return false;
		}
		*self.state.pledge.vote_mut(phase) = Some(vote.clone());
		// D6: its claim covers all that it has signed in earlier views.
		if view < self.state.pledge.claimed {
			return true;
		}
		self.admit_forgetting(view);
		if phase == Phase::Prepare && view == self.view() {
			self.state.pledge.track = Some(Track { from: target, floor });
			self.move_track_to(self.tree.root());
		}
		true
	}

	fn recall_claim(&mut self, claim: &Claim<H::Hash>) -> bool {
		let forgotten = claim.view > self.state.pledge.claimed;
		let own = self.state.view_change.as_ref().map(|it| it.claim.body);
		if forgotten || own.is_some_and(|own| own.view == claim.view && own != *claim) {
			let block = claim.lock.map_or(self.setup.origin, |lock| lock.block);
			let leaves_view = forgotten && claim.view >= self.view();
			self.note_foreign(Foreign { block, is_higher: false, leaves_view });
		}
		if forgotten {
			self.state.pledge.claimed = claim.view;
			self.admit_forgetting(claim.view);
		}
		forgotten
	}

	/// D6: whether this voter has since left the vote's view, with a lock that ranks no lower.
	fn has_claimed_past(&self, vote: &Vote<H::Hash>) -> bool {
		let claim = self.state.view_change.as_ref().map(|it| it.claim.body);
		claim.and_then(|it| it.lock).is_some_and(|lock| lock.rank() >= vote.rank())
	}

	fn note_foreign(&mut self, new: Foreign<H::Hash>) {
		let foreign = self.foreign.get_or_insert(new);
		foreign.block = foreign.block.max(new.block);
		foreign.is_higher |= new.is_higher;
		foreign.leaves_view |= new.leaves_view;
	}

	/// Having signed in `view`, the voter has left the views before it, whether or not others have.
	fn admit_forgetting(&mut self, view: View) {
		if view > self.view() {
			self.leave_for(view);
		}
		if !std::mem::replace(&mut self.state.pledge.forgetful, true) {
			self.restart.fresh_from = None;
			let slot = &mut self.restart.forgotten_slot;
			*slot = self.tree.latest_slot().max(*slot);
		}
		self.must_journal = true;
	}

	/// D3, D6: takes part again once the lock is on a block that is newer than anything forgotten.
	pub(super) fn resume(&mut self) -> bool {
		let forgetful = self.state.pledge.forgetful;
		let is_unwitnessed = self.is_unwitnessed() && !self.restart.is_held;
		if self.signer.is_none() || !(forgetful || is_unwitnessed) || self.is_listening() {
			return false;
		}
		// D8: the replica is yet to judge whether that message shows another node.
		if self.is_standing_down() && self.foreign.is_some() {
			return false;
		}
		let fresh_slot = self.restart.forgotten_slot.saturating_add(FRESH_AFTER_SLOTS);
		let is_root_fresh = self.restart.has_new_root && !forgetful
			|| self.tree.slot(self.tree.root()) >= Some(fresh_slot);
		self.restart.fresh_from =
			self.restart.fresh_from.or(Some(self.finalized())).filter(|_| is_root_fresh);
		let takes_the_risk = self.restart.resume_without_journal;
		match self.fresh_lock() {
			// A quorum was still in the lock's view, so no forgotten claim is for a view beyond the next.
			Some(lock) if lock.view == self.view() && !takes_the_risk => {
				let Some(next) = lock.view.checked_add(1) else { return false };
				self.leave_for(next);
			}
			// Its next prepare rejoins by N4, above every height that it may have prepared.
			Some(_) => self.state.pledge.track = None,
			None if takes_the_risk => {}
			None => return false,
		}
		(self.state.pledge.forgetful, self.restart.is_unvouched) = (false, false);
		self.must_journal = true;
		true
	}

	/// Finality may have passed it on its way here.
	fn fresh_lock(&self) -> Option<Lock<H::Hash>> {
		let fresh_from = self.restart.fresh_from?;
		let lock = self.lock()?;
		(fresh_from <= lock.block.number && self.header(lock.block).is_some()).then_some(lock)
	}
}
