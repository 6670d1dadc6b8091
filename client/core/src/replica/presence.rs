//! Making sure that an epoch is today's before voting in it (D5).
//!
//! A reinstalled voter syncs through epochs in which it has voted, and no peer holds those votes any
//! more. Anyone can replay their messages, and can answer a hello. What nobody can fake is a final block
//! of a slot after this node's start, or other voters' word that they are in the epoch now.

use super::{inbox::Taken, launch::start_slot, Alarm, Replica, Resume, Standdown};
use crate::{
	checker::Scheme,
	engine::{ANYBODY, FRESH_AFTER_SLOTS},
	host::{Extension, Millis, Moment, Penalty, Platform, Presence},
	peers::Lane,
	Action, Message, Peer, Role, Signer,
};
use pbft_primitives::{quorum, Committee, Rank, VoterIndex};
use sp_runtime::traits::Block;
use std::collections::{BTreeMap, BTreeSet};

/// How far a presence may be from this node's clock. So few of a traitor's are ever passed on.
const SLOTS_OF_DOUBT: u64 = 8;
/// Clocks agree to within a slot.
const SLOTS_AFTER_START: u64 = 2;

#[derive(Default)]
pub(super) struct Vouchers {
	/// The earliest slot that the clock has shown.
	started: u64,
	/// Whether a final block has shown some epoch to be today's. Each later one began after the start.
	is_sure: bool,
	/// Whether that was before this engine's.
	was_sure: bool,
	/// The other voters that have been in this epoch since the start. Some may lag and the rest lie, so
	/// they say nothing about later epochs.
	voters: BTreeSet<VoterIndex>,
	/// D6: those of them that have said that they know nothing of this voter.
	unaware: BTreeSet<VoterIndex>,
	/// Since when those have made a quorum with this one.
	enough_since: Option<Millis>,
	/// The slot of each voter's latest presence.
	latest: BTreeMap<VoterIndex, u64>,
	/// D3: the peer that each voter first answered as.
	witnesses: BTreeMap<VoterIndex, Peer>,
	/// W3: the lock that the last presence had it pass on.
	shared: Option<Rank>,
}

impl Vouchers {
	pub fn new(started: u64) -> Self {
		Self { started, ..Default::default() }
	}
}

impl<B: Block, P: Platform<B>> Replica<B, P> {
	/// For each new engine.
	pub(super) fn doubt_epoch(&mut self) {
		let is_sure = self.vouchers.is_sure || self.key_watch.resume == Resume::Always;
		self.vouchers =
			Vouchers { is_sure, was_sure: is_sure, ..Vouchers::new(self.vouchers.started) };
		if !is_sure && !self.engine.has_taken_part() {
			self.engine.hold();
		}
		self.watch_key_anew(is_sure);
		self.set_alarm(Alarm::Presence, self.presence_interval());
	}

	/// A clock that jumps ahead was slow, and what seemed later than the start need not be. So the jump
	/// counts as the start.
	pub(super) fn follow_clock(&mut self, before: Moment) {
		let now = self.now;
		self.vouchers.started = self.vouchers.started.min(now.slot);
		let due = before.slot.saturating_add(now.ms.saturating_sub(before.ms) / now.slot_length());
		if now.slot <= due.saturating_add(now.slots(SLOTS_AFTER_START)) {
			return;
		}
		(self.vouchers, self.is_stirred) = (Vouchers::new(now.slot), true);
		self.engine.correct_start(start_slot(now));
		self.doubt_epoch();
		let linked: Vec<_> = self.peers.links.values().filter_map(|link| link.voter).collect();
		linked.into_iter().for_each(|voter| self.note_voucher(voter));
		if self.key_watch.is_waiting() {
			self.stand_down(Standdown::MissingJournal);
		}
	}

	/// Whether a block of this slot was authored after the node's start.
	pub(super) fn is_after_start(&self, slot: u64) -> bool {
		slot >= self.vouchers.started.saturating_add(self.now.slots(FRESH_AFTER_SLOTS))
	}

	/// How many voters are this node, have a link to it, or have just shown their presence.
	pub(super) fn present_voters(&self) -> u32 {
		let interval = self.presence_interval() / self.now.slot_length();
		let oldest = self.now.slot.saturating_sub(self.now.slots(SLOTS_OF_DOUBT) + interval);
		let has_shown = |voter| self.vouchers.latest.get(&voter).is_some_and(|&it| it >= oldest);
		let voters = (0..).zip(self.peers.linked());
		voters.filter(|&(voter, is_linked)| is_linked || has_shown(voter)).count() as u32
	}

	pub(super) fn note_voucher(&mut self, voter: VoterIndex) {
		if Some(voter) != self.peers.me() {
			self.vouchers.voters.insert(voter);
		}
	}

	/// With fewer other voters than make a quorum, this one's vote would finalize nothing. Unless all are
	/// there, it gives any peer time to show that the epoch has ended.
	pub(super) fn heed_vouchers(&mut self) {
		self.heed_witnesses();
		if self.vouchers.is_sure {
			return;
		}
		let (wait, size) = (self.presence_interval(), self.term.voters.size());
		let tree = self.engine.tree();
		let is_fresh = tree.slot(tree.root()).is_some_and(|slot| self.is_after_start(slot));
		let vouchers = &mut self.vouchers;
		let present = vouchers.voters.len() as u32 + 1;
		if present >= quorum(size) {
			vouchers.enough_since.get_or_insert(self.now.ms);
		}
		let has_waited = vouchers.enough_since.is_some_and(|since| since + wait <= self.now.ms);
		if (is_fresh || has_waited || present == size) && !self.engine.is_catching_up() {
			vouchers.is_sure = is_fresh;
			self.is_stirred |= self.engine.role() == Role::Listening;
			self.output.append(self.engine.release(is_fresh));
		}
	}

	/// D6. Proving who it is says nothing about what a voter holds.
	fn heed_witnesses(&mut self) {
		if !self.engine.is_unwitnessed() {
			return;
		}
		let Vouchers { witnesses, unaware, .. } = &self.vouchers;
		let answered = witnesses.iter().filter(|(_, &peer)| self.engine.is_welcomed_by(peer));
		let count = unaware.len() + answered.filter(|(voter, _)| !unaware.contains(voter)).count();
		if count as u32 + 1 >= quorum(self.term.voters.size()) {
			self.is_stirred = true;
			self.output.append(self.engine.vouch());
		}
	}

	/// D3: whose answer to this node's hello it is. After a start, only voters count one by one, since
	/// anyone can be any number of other peers.
	pub(super) fn witness(&mut self, peer: Peer) -> Peer {
		match self.peers.links.get(&peer).and_then(|link| link.voter) {
			_ if self.vouchers.was_sure => peer,
			Some(voter) => *self.vouchers.witnesses.entry(voter).or_insert(peer),
			None => ANYBODY,
		}
	}

	/// While blocks become final, those are proof enough. W3: it is also how a voter has its relays get a lock.
	pub(super) fn show_presence(&mut self) {
		self.set_alarm(Alarm::Presence, self.presence_interval());
		let has_cause = self.engine.is_quiet() || self.engine.lacks_lock();
		let is_due = has_cause && !self.engine.is_catching_up() && !self.now.is_warping;
		let Some(key) = self.key().filter(|_| is_due) else { return };
		let (voters, voter, slot) = (&self.term.voters, key.voter(), self.now.slot);
		let (epoch, finalized) = (voters.epoch, self.engine.tree().root().number);
		let heard = self.engine.bound_voters().into_iter().collect();
		let bytes = Presence::signed_bytes(&voters.genesis, epoch, slot, finalized, &heard);
		let signature = P::Scheme::sign(&key.pair, &bytes);
		let presence = Presence { epoch, voter, slot, finalized, heard, signature };
		self.peers.send(self.peers.all(), Lane::Own, &Extension::Presence(presence));
	}

	pub(super) fn on_presence(&mut self, from: Peer, presence: Presence) -> Taken {
		let Presence { epoch, voter, slot, finalized, ref heard, ref signature } = presence;
		self.checker.check_epoch(epoch)?;
		let is_news = self.vouchers.latest.get(&voter).is_none_or(|&latest| latest < slot);
		if !is_news || slot.abs_diff(self.now.slot) > self.now.slots(SLOTS_OF_DOUBT) {
			return Ok(());
		}
		let voters = &self.term.voters;
		let key = voters.keys.get(voter as usize).ok_or(Penalty::Invalid)?;
		let bytes = Presence::signed_bytes(&voters.genesis, epoch, slot, finalized, heard);
		if !self.checker.verify(key, &bytes, signature) {
			return Err(Penalty::Invalid.into());
		}
		self.vouchers.latest.insert(voter, slot);
		// Whoever relays it may be holding back the later part of this epoch.
		let is_level = finalized <= self.engine.tree().root().number;
		// Or this voter's own past in it. A traitor that says so falsely might as well be silent.
		let tells_of_more = self.peers.me().is_some_and(|me| heard.contains(me));
		if is_level
			&& !tells_of_more
			&& slot >= self.vouchers.started.saturating_add(self.now.slots(SLOTS_AFTER_START))
		{
			self.note_voucher(voter);
			self.vouchers.unaware.extend(Some(voter).filter(|&it| Some(it) != self.peers.me()));
		}
		let mut peers = self.peers.those(|link| !link.hears(voter));
		peers.retain(|&peer| peer != from);
		self.peers.send(peers, Lane::Passed, &Extension::Presence(presence));
		self.share_lock();
		Ok(())
	}

	/// W3: each presence takes locks a link further from the voters that can form them. Voters ask for theirs.
	fn share_lock(&mut self) {
		let Some(lock) = self.engine.lock_certificate() else { return };
		let rank = lock.as_lock().rank();
		if self.vouchers.shared.replace(rank) != Some(rank) {
			// D1: it may hold a vote of this node's that is yet to be written.
			let send = |peer| Action::Send(peer, Message::Lock(lock.clone()));
			self.output
				.actions
				.extend(self.peers.those(|link| link.voter.is_none()).into_iter().map(send));
		}
	}

	fn presence_interval(&self) -> Millis {
		Millis::from(self.term.parameters.view_timeout_ms) / 2
	}
}
