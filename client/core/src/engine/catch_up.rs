//! Making up for lost messages (N7, C3, F2).

use super::{Engine, Signer};
use crate::{Action, Message, Need, Occasion, Peer, Status, Timer};
use pbft_primitives::{BlockRef, Certificate, VoterIndex};
use sp_runtime::traits::Header;
use std::{collections::BTreeMap, sync::Arc};

/// How many ticks make up the initial T.
pub(super) const TICKS_PER_TIMEOUT: u64 = 4;
const STALE_AFTER_BLOCKS: u64 = 4;
const TICKS_PER_RESEND: u64 = 2;
const TICKS_PER_QUIET_STATUS: u64 = 2 * TICKS_PER_TIMEOUT;

impl<H: Header, S: Signer<H::Hash>> Engine<H, S> {
	/// F2: the blocks that the host should fetch. There are at most three for each voter, and ten.
	pub fn missing_blocks(&self) -> BTreeMap<BlockRef<H::Hash>, Need> {
		let ballots = self.heard.iter().flat_map(|heard| [&heard.prepares, &heard.commits]);
		let voted = ballots.filter_map(|ballots| {
			let current = ballots.waiting().iter().find(|vote| vote.body.view >= self.view());
			current.or(ballots.waiting().last()).map(|vote| (vote.body.target, Need::Vote))
		});
		// The tip is still worth having when the wait for it is over: others may have prepared it.
		let tip = self.round.new_view.as_ref().filter(|_| self.certified().is_none());
		let tip = tip.map(|new_view| (new_view.opening.body.tip, Need::Tip));
		let certified = (self.unmet_proofs.iter().map(|proof| proof.block()))
			.chain(self.lock().map(|lock| lock.block))
			.chain([self.anchor()])
			.chain(self.awaited_blocks())
			.map(|block| (block, Need::Certificate));
		let doubted = voted.chain(tip).filter(|(block, _)| !self.is_invalid(*block));
		// Of two needs for one block, the later and stronger stays.
		let mut missing = BTreeMap::new();
		missing.extend(doubted.chain(certified).filter(|(block, _)| self.tree.lacks(*block)));
		missing
	}

	/// The voters whose votes wait for this block.
	pub(crate) fn voters_for(&self, block: BlockRef<H::Hash>) -> Vec<VoterIndex> {
		let ballots = self.heard.iter().flat_map(|heard| [&heard.prepares, &heard.commits]);
		let waiting = ballots.flat_map(|ballots| ballots.waiting());
		waiting.filter(|vote| vote.body.target == block).map(|vote| vote.voter).collect()
	}

	/// Whether nothing has become final for T/2. The first tick may have come at once.
	pub(crate) fn is_quiet(&self) -> bool {
		self.quiet_ticks > TICKS_PER_RESEND
	}

	/// Whether finality has left this message so far behind that no peer can use it. Anyone can replay
	/// such messages, and relaying them would use up their author's budget.
	pub(crate) fn is_stale(&self, message: &Message<H>) -> bool {
		let height = match message {
			Message::Vote(vote) => vote.body.target.number,
			Message::Suspect(suspect) => suspect.body.height,
			Message::Lock(certificate) => certificate.block.number,
			Message::ViewChange(it) => return it.claim.body.view < self.view().saturating_sub(1),
			_ => return false,
		};
		height < self.finalized().saturating_sub(STALE_AFTER_BLOCKS)
	}

	pub(super) fn tick_ms(&self) -> u64 {
		u64::from(self.setup.parameters.view_timeout_ms) / TICKS_PER_TIMEOUT
	}

	pub(super) fn on_connected(&mut self, peer: Peer) {
		self.act(Action::Send(peer, self.status(Occasion::Hello)));
	}

	/// A vote past the high watermark hints that this node is behind.
	pub(super) fn ask_to_catch_up(&mut self, peer: Peer) {
		if !std::mem::replace(&mut self.asked, true) {
			self.act(Action::Send(peer, self.status(Occasion::Behind)));
		}
	}

	pub(super) fn on_tick(&mut self) {
		self.set_timer(Timer::Tick, self.tick_ms());
		self.asked = false;
		self.slow_ticks = self.slow_ticks.saturating_sub(1);
		let behind = self.round.watch.is_some()
			|| !self.unmet_proofs.is_empty()
			|| self.awaited_blocks().next().is_some();
		self.stalled_ticks = if behind { self.stalled_ticks + 1 } else { 0 };
		self.listen();
		self.ask_for_checkpoint();
		self.ask_for_lock();
		self.mind_the_stranded();

		self.quiet_ticks += 1;
		self.doubt_verdicts();
		let Some(watch) = &mut self.round.watch else {
			// C3: a producer that has missed a hand-over sees no new block, because it is the one to
			// make them. It has to ask.
			if self.quiet_ticks.is_multiple_of(TICKS_PER_QUIET_STATUS) {
				self.act(Action::Broadcast(self.status(Occasion::Behind)));
			}
			return;
		};
		watch.ticks += 1;
		if watch.ticks.is_multiple_of(TICKS_PER_RESEND) {
			// N7
			let own = self.me().map(|me| self.heard[me as usize].latest());
			self.output.actions.extend(own.into_iter().flatten().map(Action::Broadcast));
			self.act(Action::Broadcast(self.status(Occasion::Behind)));
		}
	}

	/// C3: finality can go on without a checkpoint, but a hand-over cannot.
	fn ask_for_checkpoint(&mut self) {
		let is_overdue = self.due_checkpoint > self.stable_height();
		self.unstable_ticks = if is_overdue { self.unstable_ticks + 1 } else { 0 };
		if is_overdue && self.unstable_ticks.is_multiple_of(TICKS_PER_TIMEOUT) {
			self.act(Action::Broadcast(self.status(Occasion::Behind)));
		}
	}

	/// C3: traitors can keep their prepares from one voter, and still help it to finalize. It takes a lock to
	/// come back from a lost fork (N4), from a view whose start the voter has missed (V6), or from a lost journal (D6).
	fn ask_for_lock(&mut self) {
		let locked = self.lock().map_or(self.setup.origin, |lock| lock.block);
		if self.signer.is_none() || locked.number >= self.finalized() {
			self.passed_ticks = 0;
		} else if self.quiet_ticks < TICKS_PER_TIMEOUT {
			self.passed_ticks += 1;
			if self.passed_ticks.is_multiple_of(TICKS_PER_TIMEOUT) {
				self.act(Action::Broadcast(self.status(Occasion::Behind)));
			}
		}
	}

	/// Whether it has asked for a lock, and has none yet that keeps up with finality.
	pub(crate) fn lacks_lock(&self) -> bool {
		self.passed_ticks >= TICKS_PER_TIMEOUT
	}

	pub(crate) fn lock_certificate(&self) -> Option<&Arc<Certificate<H>>> {
		self.state.lock.as_ref()
	}

	pub(super) fn status(&self, occasion: Occasion) -> Message<H> {
		self.status_about(occasion, self.me().filter(|_| occasion == Occasion::Hello))
	}

	fn status_about(&self, occasion: Occasion, voter: Option<VoterIndex>) -> Message<H> {
		let proved = self.unmet_proofs.last().map_or(0, |proof| proof.block().number);
		// D7: a collector's votes show only in its certificates, so a waiting node asks for the peer's own.
		let wants_lock = occasion == Occasion::Hello && self.is_standing_down();
		Message::Status(Status {
			occasion,
			epoch: self.setup.epoch,
			view: self.view(),
			has_base: self.state.pledge.base.is_some(),
			lock: self.lock().filter(|_| !wants_lock).map(|lock| lock.rank()),
			finalized: self.finalized().max(proved),
			checkpoint: self.stable_height(),
			signings: voter.and_then(|it| Some(self.heard.get(it as usize)?.signings(it))),
		})
	}

	/// C3: sends what the peer lacks. Certificates go first, as they raise its watermark.
	pub(super) fn on_status(&mut self, peer: Peer, theirs: &Status) -> bool {
		if theirs.occasion == Occasion::Welcome {
			return self.on_welcome(peer, theirs.signings);
		}
		let state = &self.state;
		let checkpoint = state.checkpoint.iter().filter(|p| p.block().number > theirs.checkpoint);
		let commit = state.commit.iter().filter(|p| p.block().number > theirs.finalized);
		let lock = state.lock.iter().filter(|lock| Some(lock.as_lock().rank()) > theirs.lock);
		let needs_base = (theirs.view, theirs.has_base) < (self.view(), true);
		let new_view = self.round.new_view.iter().filter(|_| needs_base);
		let lacking = (checkpoint.chain(commit).cloned().map(Message::Proof))
			.chain(new_view.cloned().map(Message::NewView))
			.chain(lock.cloned().map(Message::Lock));
		self.output.actions.extend(lacking.map(|message| Action::Send(peer, message)));

		let hello = theirs.occasion == Occasion::Hello;
		let resending = self.round.watch.is_some_and(|watch| watch.ticks >= TICKS_PER_RESEND);
		let (me, asker) = (self.me(), theirs.signings.map(|it| it.voter));
		let opened = (self.round.new_view.as_ref().map(|it| it.opening.body.view))
			.max(self.lock().map(|lock| lock.view));
		let mut claims = Vec::new();
		for (voter, heard) in (0..).zip(&self.heard) {
			let action = match Some(voter) == me {
				// D3: a peer that has just started needs to see its own messages.
				_ if hello => Action::Send,
				// N7: this voter may be needed there even if all is final here.
				true if !resending => Action::Send,
				true => continue,
				false => Action::RelayTo,
			};
			for message in heard.latest() {
				match &message {
					Message::ViewChange(change) if Some(voter) != asker => {
						let is_open = Some(change.claim.body.view) > opened;
						claims.extend(is_open.then(|| action(peer, message)));
					}
					_ => self.output.actions.push(action(peer, message)),
				}
			}
		}
		if hello {
			self.act(Action::Send(peer, self.status_about(Occasion::Welcome, asker)));
			// The peer may have got this node's hello while it was still in the epoch before.
			if self.should_ask_again(peer) {
				self.on_connected(peer);
			}
		}
		// Each has a quorum's signatures, so in a large set they may use up the link's budget.
		self.output.actions.extend(claims);
		false
	}
}
