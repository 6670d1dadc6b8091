//! Leaving a view and starting the next (V2 to V6).

use super::{Engine, Round, Signer};
use crate::{
	message::{base_of, primary},
	Message, NewView, Record, Timer, Track, ViewChange,
};
use pbft_primitives::{BlockRef, Claim, Lock, Opening, View};
use sp_runtime::traits::Header;
use std::sync::Arc;

impl<H: Header, S: Signer<H::Hash>> Engine<H, S> {
	/// V5: any signed message of a view shows that its signer has reached that view.
	pub(super) fn note_view(&mut self, message: &Message<H>) -> bool {
		let (voter, view) = match message {
			Message::Vote(vote) => (vote.voter, vote.body.view),
			Message::Suspect(suspect) => (suspect.voter, suspect.body.view),
			Message::ViewChange(change) => (change.claim.voter, change.claim.body.view),
			Message::NewView(new_view) => (new_view.opening.voter, new_view.opening.body.view),
			_ => return false,
		};
		let reached = &mut self.heard[voter as usize].reached;
		let news = view > *reached;
		*reached = view.max(*reached);
		news
	}

	/// V2: leaves the view once f + 1 voters, so at least one honest one, suspect it or have left.
	pub(super) fn follow_view_change(&mut self) -> bool {
		let (view, finalized) = (self.view(), self.finalized());
		let mut left: Vec<View> = self
			.heard
			.iter()
			.map(|heard| heard.reached)
			.filter(|&reached| reached > view)
			.collect();
		if left.len() > self.spare() {
			left.sort_unstable();
			self.leave_for(left[left.len() - self.spare() - 1]);
			return true;
		}
		// A node that cannot take part in the change has no reason to run ahead of it.
		if !self.may_vote() {
			return false;
		}
		let suspicious = (self.heard.iter())
			.filter(|heard| heard.reached == view)
			.filter_map(|heard| heard.suspect.as_ref())
			.filter(|suspect| suspect.body.view == view && suspect.body.height > finalized);
		match view.checked_add(1) {
			Some(next) if left.len() + suspicious.count() > self.spare() => {
				self.leave_for(next);
				true
			}
			_ => false,
		}
	}

	pub(super) fn leave_for(&mut self, view: View) {
		self.note_end_of_view();
		let pledge = &mut self.state.pledge;
		assert!(view > pledge.view, "views only rise");
		(pledge.view, pledge.base, pledge.track) = (view, None, None);
		self.must_journal = true;
		self.round = Round::new();
		// V5
		if !std::mem::take(&mut self.view_succeeded) {
			self.failed_views = self.failed_views.saturating_add(1);
		}
	}

	/// V2: sends VIEW-CHANGE for the view that this voter is changing to.
	pub(super) fn claim_lock(&mut self) -> bool {
		let view = self.view();
		let sent = self.state.view_change.as_ref().is_some_and(|sent| sent.claim.body.view == view);
		if sent || self.state.pledge.base.is_some() || !self.may_vote() {
			return false;
		}
		let Some(claim) = self.sign(Claim { view, lock: self.lock() }) else { return false };
		let change = Arc::new(ViewChange { claim, certificate: self.state.lock.clone() });
		self.state.pledge.claimed = view;
		self.record(Record::ViewChange(change.clone()));
		self.on_view_change(&change);
		self.publish(Message::ViewChange(change));
		true
	}

	pub(super) fn on_view_change(&mut self, change: &Arc<ViewChange<H>>) -> bool {
		// N9: anyone can put a padded certificate beside an honest claim.
		let worth = |it: &ViewChange<H>| (it.claim.body.view, self.is_lean(&it.certificate));
		let held = &self.heard[change.claim.voter as usize].view_change;
		if held.as_ref().is_some_and(|held| worth(held) >= worth(change)) {
			return false;
		}
		self.heard[change.claim.voter as usize].view_change = Some(change.clone());
		if let Some(certificate) = &change.certificate {
			self.on_peers_lock(certificate);
		}
		true
	}

	/// With a quorum's claims in hand, the primary opens the view (V3) and the others get ready
	/// to do without it (V4).
	pub(super) fn open_view(&mut self) -> bool {
		if self.state.pledge.base.is_some() {
			return false;
		}
		let view = self.view();
		let changes = self.heard.iter().filter_map(|heard| heard.view_change.as_ref());
		let changes: Vec<_> = changes.filter(|change| change.claim.body.view == view).collect();
		if changes.len() < self.quorum() {
			return false;
		}
		// N9: any quorum of claims will do.
		let is_lean = |change: &&Arc<ViewChange<H>>| self.is_lean(&change.certificate);
		let lean = self.usable_claims(changes.iter().copied().filter(is_lean).collect());
		let has_lean_quorum = lean.len() >= self.quorum();
		let changes = if has_lean_quorum { lean } else { self.usable_claims(changes) };
		if changes.len() < self.quorum() {
			return false;
		}
		let lock = base_of(changes.iter().map(|change| &change.claim));
		let base = self.block_of(lock);
		// More than f traitors can certify two blocks of one rank.
		if !self.is_executed(base) {
			return false;
		}

		if !self.may_vote() || !has_lean_quorum || self.me() != primary(view, self.setup.voters) {
			if self.round.backup.replace(base).is_none() {
				self.set_timer(Timer::Backup, self.timeout_ms() / 4);
			}
			return false;
		}
		let tip = self.tree.best(base);
		let Some(opening) = self.sign(Opening { view, base: lock, tip }) else { return false };
		let proof = changes.iter().find(|change| change.claim.body.lock == lock);
		let new_view = Arc::new(NewView {
			opening,
			claims: changes.iter().map(|change| change.claim.clone()).collect(),
			certificate: proof.and_then(|change| change.certificate.clone()),
		});
		self.on_new_view(&new_view);
		self.publish(Message::NewView(new_view));
		true
	}

	/// V3, V6
	pub(super) fn on_new_view(&mut self, new_view: &Arc<NewView<H>>) -> bool {
		let Opening { view, base, tip } = new_view.opening.body;
		let is_no_better = |held: &Arc<NewView<H>>| {
			self.is_lean(&held.certificate) || !self.is_lean(&new_view.certificate)
		};
		let is_repeated = self.round.new_view.as_ref().is_some_and(is_no_better);
		if view < self.view() || view == self.view() && is_repeated {
			return false;
		}
		if let Some(certificate) = &new_view.certificate {
			self.on_peers_lock(certificate);
			if !self.is_executed(certificate.block) {
				return self.await_new_view(new_view);
			}
		}
		self.enter_view(view, self.block_of(base));
		self.round.new_view = Some(new_view.clone());
		if self.state.pledge.prepared().is_none() {
			self.round.tip = Some(tip);
			self.set_timer(Timer::Tip, self.timeout_ms() / 2);
		}
		true
	}

	/// V4
	pub(super) fn on_primary_timeout(&mut self) {
		if let Some(base) = self.round.backup {
			self.enter_view(self.view(), base);
		}
	}

	/// A traitor can name a tip that nobody has.
	pub(super) fn on_tip_timeout(&mut self) {
		self.round.tip = self.round.tip.filter(|&tip| !self.tree.lacks(tip));
	}

	/// Starts `view` from `base`, unless that view is past or has a base already.
	pub(super) fn enter_view(&mut self, view: View, base: BlockRef<H::Hash>) {
		if view > self.view() {
			self.leave_for(view);
		}
		if view < self.view() || self.state.pledge.base.is_some() {
			return;
		}
		let pledge = &mut self.state.pledge;
		pledge.base = Some(base);
		// Only a voter that lost its journal can have prepared in a view before it has a base.
		if pledge.prepared().is_none() {
			// N3
			pledge.track = Some(Track { from: base, floor: base.number });
		}
		self.must_journal = true;
		self.move_track_to(self.tree.root());
	}

	fn block_of(&self, lock: Option<Lock<H::Hash>>) -> BlockRef<H::Hash> {
		lock.map_or(self.setup.origin, |lock| lock.block)
	}
}
