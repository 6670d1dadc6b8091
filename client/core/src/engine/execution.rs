//! Preparing a block while it is executed, and what follows from that (P1, P2).
//!
//! A quorum may have prepared a block that is invalid. So a certificate waits here until its block is
//! imported. Safety never rests on a block being called invalid: that only saves waiting for it.

use super::{catch_up::TICKS_PER_TIMEOUT, Engine, Signer};
use crate::{NewView, Output, Track, ViewChange, MAX_BEST_ABOVE_FINALIZED};
use pbft_primitives::{BlockRef, Certificate, Phase, Signal, Vote};
use sp_runtime::traits::Header;
use std::{collections::VecDeque, sync::Arc};

/// A view certifies one invalid block at most, so a valid one is among the highest few.
const MAX_AWAITED: usize = 4;
/// One that is forgotten is only fetched and executed again.
const MAX_INVALID: usize = 64;
const TICKS_PER_DOUBT: u64 = 4 * TICKS_PER_TIMEOUT;

/// What waits for a block to be executed.
#[derive(Clone, Debug)]
pub(super) struct Unexecuted<H: Header> {
	/// By rising rank. Each outranks the lock.
	locks: Vec<Arc<Certificate<H>>>,
	new_view: Option<Arc<NewView<H>>>,
	invalid: VecDeque<BlockRef<H::Hash>>,
}

impl<H: Header> Unexecuted<H> {
	pub fn new() -> Self {
		Self { locks: Vec::new(), new_view: None, invalid: VecDeque::new() }
	}
}

impl<H: Header, S: Signer<H::Hash>> Engine<H, S> {
	/// P1: the host is about to execute this block, and it may be prepared meanwhile.
	///
	/// The host has checked its seal, its slot and its body, and N8 does not hold it back. If the output
	/// names it among its blocks, the host keeps it like any other. Call this only on a chain whose
	/// runtime allows it: a voter of an earlier version would lock on an invalid block.
	pub fn prepare_unexecuted(&mut self, header: &H) -> Output<H> {
		if let Some(vote) = self.early_vote(header) {
			self.state.pledge.track = Some(Track { from: vote.target, floor: vote.floor });
			let number = vote.target.number - 1;
			self.keep_blocks(BlockRef { number, hash: *header.parent_hash() });
			self.output.blocks.extend(self.kept_blocks.insert(vote.target).then_some(vote.target));
			self.cast(vote);
			self.advance();
		}
		self.take_output()
	}

	/// The vote that N2 to N4 would give if the block were imported. Anything less plain waits for that.
	fn early_vote(&self, header: &H) -> Option<Vote<H::Hash>> {
		let (target, parent) = (BlockRef::of(header), self.goal()?);
		let is_next = parent.hash == *header.parent_hash() && parent.number + 1 == target.number;
		let highest = self.batches_ahead(1).min(self.finalized() + MAX_BEST_ABOVE_FINALIZED);
		// S4: nothing has vouched for its own signal yet.
		let is_near_change = self.has_handed_over
			|| Signal::find(header).is_some()
			|| self.tree.signals_up_to(parent).next().is_some();
		let is_due = self.may_vote()
			&& is_next
			&& !is_near_change
			&& target.number <= highest
			&& Some(target.number) > self.state.pledge.prepared()
			&& !self.is_invalid(target);
		let floor = self.floor_through(parent).filter(|_| is_due)?;
		Some(Vote { phase: Phase::Prepare, view: self.view(), target, floor })
	}

	/// P2: the host has executed this block, whose body was its header's, and the runtime has refused it.
	///
	/// A prepare for it stays binding. If the block is imported after all, this is void.
	pub fn reject(&mut self, block: BlockRef<H::Hash>) -> Output<H> {
		if self.is_worth_awaiting(block) {
			self.unexecuted.invalid.push_front(block);
			self.unexecuted.invalid.truncate(MAX_INVALID);
			// V1: it cannot vote again in this view unless a quorum does without it.
			let own = self.state.pledge.prepare.as_ref().map(|vote| vote.body);
			if own.is_some_and(|it| it.target == block && it.view == self.view()) {
				self.send_suspect(block.number);
			}
			self.advance();
		}
		self.take_output()
	}

	pub(crate) fn is_invalid(&self, block: BlockRef<H::Hash>) -> bool {
		self.unexecuted.invalid.contains(&block) && self.tree.lacks(block)
	}

	fn is_worth_awaiting(&self, block: BlockRef<H::Hash>) -> bool {
		self.tree.lacks(block) && !self.is_invalid(block)
	}

	/// Whether a certificate for this block counts. One that finality has passed can no longer be a base.
	pub(super) fn is_executed(&self, block: BlockRef<H::Hash>) -> bool {
		!self.tree.lacks(block)
	}

	/// Once a tick. Should a local failure have passed for an invalid block, a stall puts that right.
	pub(super) fn doubt_verdicts(&mut self) {
		if self.quiet_ticks.is_multiple_of(TICKS_PER_DOUBT) {
			self.unexecuted.invalid.clear();
		}
	}

	/// Returns whether it is the highest yet.
	pub(super) fn await_lock(&mut self, certificate: &Arc<Certificate<H>>) -> bool {
		let rank = certificate.as_lock().rank();
		if self.is_invalid(certificate.block) || self.lock().is_some_and(|it| it.rank() >= rank) {
			return false;
		}
		let locks = &mut self.unexecuted.locks;
		match locks.binary_search_by_key(&rank, |held| held.as_lock().rank()) {
			// N9
			Ok(place) if certificate.ancestry.len() < locks[place].ancestry.len() => {
				locks[place] = certificate.clone();
				false
			}
			Ok(_) => false,
			Err(place) => {
				let is_highest = place == locks.len();
				locks.insert(place, certificate.clone());
				// The lowest stays, or a node that imports slowly would never reach any.
				if locks.len() > MAX_AWAITED {
					locks.remove(1);
				}
				is_highest
			}
		}
	}

	/// Returns whether it is news.
	pub(super) fn await_new_view(&mut self, new_view: &Arc<NewView<H>>) -> bool {
		let worth = |it: &NewView<H>| (it.opening.body.view, self.is_lean(&it.certificate));
		let is_news =
			self.unexecuted.new_view.as_ref().is_none_or(|it| worth(it) < worth(new_view))
				&& new_view.certificate.iter().all(|it| !self.is_invalid(it.block));
		if is_news {
			self.unexecuted.new_view = Some(new_view.clone());
		}
		is_news
	}

	/// Takes up one certificate or NEW-VIEW that waits no longer. That drops it if its block is invalid.
	pub(super) fn meet_certificates(&mut self) -> bool {
		let is_over = |it: &Certificate<H>| !self.is_worth_awaiting(it.block);
		let is_done = |it: &Arc<NewView<H>>| {
			it.opening.body.view < self.view() || it.certificate.as_deref().is_none_or(is_over)
		};
		if self.unexecuted.new_view.as_ref().is_some_and(is_done) {
			self.unexecuted.new_view.take().inspect(|it| _ = self.on_new_view(it));
			return true;
		}
		let lock = self.lock().map(|lock| lock.rank());
		let is_done = |it: &Arc<Certificate<H>>| is_over(it) || Some(it.as_lock().rank()) <= lock;
		let Some(place) = self.unexecuted.locks.iter().rposition(is_done) else { return false };
		let certificate = self.unexecuted.locks.remove(place);
		self.on_peers_lock(&certificate);
		true
	}

	/// The most of these claims whose highest is for an executed block. Any quorum of claims will do for
	/// V3, so leaving some out is safe. Counting one for less than it says is not.
	pub(super) fn usable_claims<'a>(
		&self,
		mut changes: Vec<&'a Arc<ViewChange<H>>>,
	) -> Vec<&'a Arc<ViewChange<H>>> {
		let locks = changes.iter().filter_map(|change| change.claim.body.lock);
		let highest = locks.filter(|it| self.is_executed(it.block)).map(|it| it.rank()).max();
		changes.retain(|change| {
			let lock = change.claim.body.lock;
			lock.is_none_or(|it| Some(it.rank()) <= highest && !self.is_invalid(it.block))
		});
		changes
	}

	/// F2: the blocks that certificates wait for, the claims' among them until the view has a base.
	pub(super) fn awaited_blocks(&self) -> impl Iterator<Item = BlockRef<H::Hash>> + '_ {
		let claims = self.heard.iter().filter_map(|heard| heard.view_change.as_ref());
		let claims = claims
			.filter(|it| self.state.pledge.base.is_none() && it.claim.body.view == self.view())
			.filter_map(|it| it.certificate.as_ref());
		let opened = self.unexecuted.new_view.iter().filter_map(|it| it.certificate.as_ref());
		let certificates = self.unexecuted.locks.iter().chain(opened).chain(claims);
		certificates.map(|it| it.block).filter(|&block| self.is_worth_awaiting(block))
	}
}
