//! Noticing that a view has failed (V1, V5).

use super::{accusation::Accused, catch_up::TICKS_PER_TIMEOUT, Engine, Signer};
use crate::{tally, Message, Role, Timer};
use pbft_primitives::{Height, Phase, Proof, Signed, Suspect};
use sp_runtime::traits::Header;

/// V5: for how long one slow block doubles the timeout.
const SLOW_FOR_TICKS: u64 = 32 * TICKS_PER_TIMEOUT;

/// A height that the current view has to finalize in time.
#[derive(Clone, Copy, Debug)]
pub(super) struct Watch {
	height: Height,
	/// Whether [`Timer::Suspect`] runs for it.
	timed: bool,
	suspected: bool,
	/// How many ticks it has lasted.
	pub ticks: u64,
}

impl<H: Header, S: Signer<H::Hash>> Engine<H, S> {
	/// V5: T, doubled for each view that finalized nothing, and at least once on a slow network.
	pub(super) fn timeout_ms(&self) -> u64 {
		let parameters = &self.setup.parameters;
		let doublings = self.failed_views.clamp((self.slow_ticks > 0).into(), 31);
		let doubled = u64::from(parameters.view_timeout_ms) << doublings;
		doubled.min(parameters.max_view_timeout_ms.into())
	}

	/// V5. Where blocks take about T, going back to T would end each view soon after it has begun.
	pub(super) fn note_progress(&mut self, proof: &Proof<H>) {
		(self.failed_views, self.view_succeeded) = (0, true);
		// The watch that would show it has ended with its view.
		let was_left = matches!(proof, Proof::Commit(it) if it.view < self.view());
		if was_left || self.round.watch.is_some_and(|watch| watch.ticks > TICKS_PER_TIMEOUT / 2) {
			self.slow_ticks = SLOW_FOR_TICKS;
		}
	}

	/// V5: a hand-over makes no network faster.
	pub(crate) fn keep_pace_of(&mut self, earlier: &Self) {
		self.slow_ticks = earlier.slow_ticks;
	}

	/// V1: keeps a watch for as long as there is something to finalize.
	pub(super) fn watch_view(&mut self) -> bool {
		let (finalized, head) = (self.finalized(), self.head());
		let running = self.round.watch.filter(|watch| watch.height > finalized);
		// N8 puts off the start of a watch, and ends none.
		let ripe = if running.is_some() { head.number } else { self.ripe_height(head) };
		let due = self.reach(head).min(ripe).max(self.anchor().number);
		if due <= finalized {
			self.round.watch = None;
			return false;
		}
		let mut watch =
			running.unwrap_or(Watch { height: due, timed: false, suspected: false, ticks: 0 });
		// The best chain gets shorter when the anchor moves to another fork.
		watch.height = watch.height.min(due);
		// D3 can take T itself, and then does so for all voters of a sparse network at once.
		if !watch.timed && self.quorum_reached_view() && self.role() != Role::Listening {
			watch.timed = true;
			self.set_timer(Timer::Suspect, self.timeout_ms());
		}
		self.round.watch = Some(watch);
		!watch.suspected && self.is_split() && self.suspect()
	}

	/// V5. A base shows it too, since it comes from a quorum's claims or votes.
	fn quorum_reached_view(&self) -> bool {
		self.state.pledge.base.is_some()
			|| self.heard.iter().filter(|heard| heard.reached >= self.view()).count()
				>= self.quorum()
	}

	pub(super) fn is_split(&self) -> bool {
		let anchor = Some(self.anchor()).filter(|anchor| anchor.number > self.finalized());
		let anchor = anchor.unwrap_or(self.tree.root());
		// One that has signed twice may do so again, and so is bound to no fork.
		let targets = (self.counted_votes(Phase::Prepare, self.view()))
			.filter(|vote| self.heard[vote.voter as usize].accused == Accused::Not)
			.map(|vote| vote.body.target);
		self.state.pledge.base.is_some()
			&& self.tree.contains(anchor)
			&& tally::is_split(&self.tree, targets, anchor, self.spare())
	}

	pub(super) fn on_view_timeout(&mut self) {
		if self.round.watch.is_some_and(|watch| watch.timed && !watch.suspected) {
			self.suspect();
		}
	}

	fn suspect(&mut self) -> bool {
		let Some(watch) = &mut self.round.watch else { return false };
		watch.suspected = true;
		let height = watch.height;
		self.send_suspect(height)
	}

	pub(super) fn send_suspect(&mut self, height: Height) -> bool {
		let Some(suspect) = self.sign(Suspect { view: self.view(), height }) else { return false };
		self.on_suspect(&suspect);
		self.publish(Message::Suspect(suspect));
		true
	}

	pub(super) fn on_suspect(&mut self, suspect: &Signed<Suspect>) -> bool {
		let held = &mut self.heard[suspect.voter as usize].suspect;
		let news = held.as_ref().is_none_or(|held| held.body < suspect.body);
		if news {
			*held = Some(suspect.clone());
		}
		news
	}
}
