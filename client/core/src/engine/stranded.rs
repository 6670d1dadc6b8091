//! Bringing back a voter that has left a view alone (V7).
//!
//! Suspicions lapse, and traitors show theirs to whom they like. So one voter can see cause to leave a
//! view in which the rest go on. It may not vote there again, and they have to follow it. Nobody can tell
//! its claim from a traitor's, so they do that ever more slowly.

use super::{catch_up::TICKS_PER_TIMEOUT, Engine, Signer};
use crate::{Action, Message};
use pbft_primitives::{Height, Suspect};
use sp_runtime::traits::Header;

pub(super) const FIRST_PATIENCE: u64 = 2 * TICKS_PER_TIMEOUT;
/// A suspicion of this height never lapses.
const FOR_GOOD: Height = Height::MAX;

impl<H: Header, S: Signer<H::Hash>> Engine<H, S> {
	/// Once a tick. Finality is not behind for anyone, so N7 would resend nothing.
	pub(super) fn mind_the_stranded(&mut self) {
		let view = self.view();
		self.grow_patience();
		self.round.ticks += 1;
		let is_due = self.round.ticks.is_multiple_of(TICKS_PER_TIMEOUT);
		if self.state.pledge.base.is_none() {
			let own = self.me().and_then(|me| self.heard[me as usize].view_change.clone());
			let own = own.filter(|it| it.claim.body.view == view && is_due && !self.is_quiet());
			self.output.actions.extend(own.map(Message::ViewChange).map(Action::Broadcast));
			return;
		}
		let mut claims = self.heard.iter().filter_map(|heard| heard.view_change.as_ref());
		if !claims.any(|it| it.claim.body.view.checked_sub(1) == Some(view)) {
			return;
		}
		self.round.deserted_ticks += 1;
		let overdue = self.round.deserted_ticks.checked_sub(self.patience);
		if overdue.is_some_and(|it| it.is_multiple_of(TICKS_PER_TIMEOUT)) && self.may_vote() {
			self.send_suspect(FOR_GOOD);
		}
	}

	/// As a view ends. Clocks tick at different moments.
	pub(super) fn note_end_of_view(&mut self) {
		self.grow_patience();
		self.long_view = (self.round.ticks >= self.patience / 2).then_some(self.view());
		self.grow_patience();
	}

	/// This node need not have seen the claim that others have followed, and their claims can overtake
	/// the suspicion that they have followed it by.
	fn grow_patience(&mut self) {
		let mut suspects = self.heard.iter().filter_map(|heard| heard.suspect.as_ref());
		let was_followed =
			|&mut view: &mut _| suspects.any(|it| it.body == Suspect { view, height: FOR_GOOD });
		if self.long_view.take_if(was_followed).is_some() {
			self.patience = self.patience.saturating_mul(2);
		}
	}
}
