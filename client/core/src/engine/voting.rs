//! The normal case: prepare, lock, commit (N1 to N5, F1).

use super::{Engine, Heard, Signer};
use crate::{tally, Message, Peer, Timer, Track};
use pbft_primitives::{BlockRef, Certificate, Height, Phase, Proof, Signed, View, Vote};
use sp_runtime::traits::Header;
use std::sync::Arc;

/// The high watermark, in batches.
const STORED_BATCHES: Height = 4;

impl<H: Header, S: Signer<H::Hash>> Engine<H, S> {
	/// F1: the block that the best chain must contain, once it is imported.
	///
	/// During a view change there is no base yet, and the lock is the best guess at it.
	pub fn anchor(&self) -> BlockRef<H::Hash> {
		let lock = self.lock().map(|lock| lock.block);
		self.certified().or(self.state.pledge.base).or(lock).unwrap_or(self.setup.origin)
	}

	/// F1: the block to build on.
	pub fn head(&self) -> BlockRef<H::Hash> {
		self.tree.best(self.anchor())
	}

	/// The height that lies this many batches above the highest of finalized, base and lock.
	pub(super) fn batches_ahead(&self, batches: Height) -> Height {
		let base = self.state.pledge.base.map_or(0, |base| base.number);
		let lock = self.lock().map_or(0, |lock| lock.block.number);
		let batch = Height::from(self.setup.parameters.batch_max);
		self.finalized().max(base).max(lock).saturating_add(batches * batch)
	}

	/// N1: the block is the pre-prepare.
	pub(super) fn on_imported(&mut self, header: Arc<H>, slot: u64, hold_ms: u64) {
		let Some(block) = self.tree.insert(header, slot) else { return };
		if hold_ms > 0 {
			self.held_back.insert(block);
			self.set_timer(Timer::Release(block), hold_ms);
		}
		self.examine_votes_for(block);
		self.settle_ballots();
	}

	pub(super) fn settle_ballots(&mut self) {
		for heard in &mut self.heard {
			for ballots in [&mut heard.prepares, &mut heard.commits] {
				self.recount.extend(ballots.settle(&self.tree).map(|vote| (vote.phase, vote.view)));
			}
		}
	}

	pub(super) fn on_vote(&mut self, from: Peer, vote: &Signed<Vote<H::Hash>>) -> bool {
		if vote.body.target.number > self.batches_ahead(STORED_BATCHES) {
			self.ask_to_catch_up(from);
			return false;
		}
		self.count(vote)
	}

	pub(super) fn count(&mut self, vote: &Signed<Vote<H::Hash>>) -> bool {
		let Vote { phase, view, .. } = vote.body;
		let news = self.heard[vote.voter as usize].ballots_mut(phase).insert(vote, &self.tree);
		if news {
			self.recount.insert((phase, view));
		}
		news
	}

	/// Whether a quorum has already done all that this vote could. The host may put off checking it.
	pub fn is_moot(&self, vote: &Vote<H::Hash>) -> bool {
		match vote.phase {
			Phase::Prepare => self.lock().is_some_and(|lock| lock.rank() >= vote.rank()),
			Phase::Commit => vote.view <= self.view() && vote.target.number <= self.finalized(),
		}
	}

	/// No certificate of this phase can form before this many more votes, not moot, have come from
	/// others. The host may gather them, to check them together.
	pub fn votes_short(&self, phase: Phase) -> usize {
		let is_in = |(voter, heard): &(_, &Heard<H>)| {
			Some(*voter) == self.me()
				|| heard.ballots(phase).latest().is_some_and(|vote| !self.is_moot(&vote.body))
		};
		self.quorum().saturating_sub((0..).zip(&self.heard).filter(is_in).count())
	}

	/// Redoes one tally that may have changed.
	pub(super) fn count_votes(&mut self) -> bool {
		let Some((phase, view)) = self.recount.pop_first() else { return false };
		let lowest = match (phase, self.lock()) {
			(Phase::Commit, _) => self.finalized().saturating_add(1),
			(Phase::Prepare, Some(lock)) if lock.view > view => return true,
			(Phase::Prepare, Some(lock)) if lock.view == view => {
				lock.block.number.saturating_add(1).max(self.finalized())
			}
			// A certificate for the finalized block still lets a voter rejoin on top of it.
			(Phase::Prepare, _) => self.finalized(),
		};
		let votes = self.counted_votes(phase, view).collect();
		if let Some(certificate) = tally::certify(&self.tree, votes, lowest, self.quorum()) {
			let message = match phase {
				Phase::Prepare => {
					let lock = Arc::new(certificate);
					self.on_lock(&lock);
					Message::Lock(lock)
				}
				Phase::Commit => {
					let proof = Arc::new(Proof::Commit(certificate));
					self.on_proof(&proof);
					Message::Proof(proof)
				}
			};
			self.spread(message);
		}
		true
	}

	pub(super) fn counted_votes(
		&self,
		phase: Phase,
		view: View,
	) -> impl Iterator<Item = &Signed<Vote<H::Hash>>> {
		let votes = self.heard.iter().filter_map(move |heard| heard.ballots(phase).counted());
		votes.filter(move |vote| vote.body.view == view)
	}

	/// Takes a prepare certificate as the lock, if it outranks the one held.
	pub(super) fn on_lock(&mut self, certificate: &Arc<Certificate<H>>) -> bool {
		let lock = certificate.as_lock();
		if self.lock().is_some_and(|held| held.rank() >= lock.rank()) {
			return false;
		}
		self.state.lock = Some(certificate.clone());
		self.note_certified(certificate);
		// V6
		self.enter_view(lock.view, lock.block);
		true
	}

	/// N2: prepares the next batch.
	pub(super) fn prepare(&mut self) -> bool {
		if !self.may_vote() {
			return false;
		}
		let Some(target) = self.next_target() else { return false };
		let floor = self.floor_through(target).filter(|&floor| floor <= target.number);
		let Some(floor) = floor else { return false };
		self.state.pledge.track = Some(Track { from: target, floor });
		self.cast(Vote { phase: Phase::Prepare, view: self.view(), target, floor })
	}

	fn next_target(&self) -> Option<BlockRef<H::Hash>> {
		let goal = self.goal()?;
		let rival = self.favoured_rival(goal).map(|rival| (rival, rival.number));
		let (goal, ripe) = rival.unwrap_or((goal, self.ripe_height(goal)));
		let number = ripe.min(self.reach(goal));
		if number <= self.finalized() || Some(number) <= self.state.pledge.prepared() {
			return None;
		}
		self.tree.ancestor(goal, number)
	}

	/// N2, S4: how far toward `goal` one vote may go.
	pub(super) fn reach(&self, goal: BlockRef<H::Hash>) -> Height {
		if self.has_handed_over {
			return self.finalized();
		}
		// No base lies above a hand-over block, so only a proposal can be skipped.
		let base = self.state.pledge.base.map_or(0, |base| base.number);
		let stop = self.tree.signals_up_to(goal).find(|signal| signal.number >= base);
		stop.unwrap_or(goal).number.min(self.batches_ahead(1))
	}

	/// V3: the end of the chain to prepare toward. Until the view has a certificate, that is the
	/// primary's fork, even if it has to be fetched first.
	pub(super) fn goal(&self) -> Option<BlockRef<H::Hash>> {
		match self.round.tip {
			Some(tip) if self.certified().is_none() && self.tree.lacks(tip) => None,
			Some(tip) if self.tree.extends(tip, self.anchor()) => Some(self.tree.best(tip)),
			_ => Some(self.head()),
		}
	}

	/// The floor with which a prepare that goes on through this block may be cast, if one may be at all.
	pub(super) fn floor_through(&self, block: BlockRef<H::Hash>) -> Option<Height> {
		if let Some(floor) = self.floor_on_track(block) {
			return Some(floor);
		}
		// N4
		let certified = self.certified()?;
		let is_final = self.lineage.header(certified).is_some();
		let footing = if is_final { self.tree.root() } else { certified };
		let may_rejoin = Some(certified.number) >= self.state.pledge.prepared()
			&& self.tree.extends(block, footing);
		may_rejoin.then(|| footing.number + 1)
	}

	/// N3
	fn floor_on_track(&self, block: BlockRef<H::Hash>) -> Option<Height> {
		let track = self.state.pledge.track.filter(|track| self.tree.extends(block, track.from))?;
		// D5: it may have forgotten a prepare for a fork that lost.
		let has_prepared = self.state.pledge.prepare.is_some();
		let lowest = if has_prepared || self.finalized() == self.setup.origin.number {
			0
		} else {
			self.finalized() + 1
		};
		Some(track.floor.max(lowest))
	}

	/// N5: commits the lock, but only in the lock's own view.
	pub(super) fn commit(&mut self) -> bool {
		let Some(lock) = self.lock() else { return false };
		let sent = self.state.pledge.commit.as_ref().map(|vote| vote.body.rank());
		let due = self.may_vote()
			&& lock.view == self.view()
			&& Some(lock.rank()) > sent
			&& lock.block.number > self.finalized()
			&& self.tree.contains(lock.block);
		due && self.cast(Vote {
			phase: Phase::Commit,
			view: lock.view,
			target: lock.block,
			floor: 0,
		})
	}

	pub(super) fn cast(&mut self, vote: Vote<H::Hash>) -> bool {
		let Some(signed) = self.sign(vote) else { return false };
		*self.state.pledge.vote_mut(vote.phase) = Some(signed.clone());
		self.must_journal = true;
		self.keep_blocks(vote.target);
		self.count(&signed);
		self.send_vote(signed);
		true
	}
}
