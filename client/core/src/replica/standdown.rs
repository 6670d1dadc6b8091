//! Neither voting nor sealing while another node may run with the same keys (D7 to D9).
//!
//! A node cannot tell a journal that is lost from one that another machine is using. Only time tells: a
//! producer that runs seals in every round, and votes on every block.

use super::{
	launch::key_among,
	markers::Resume,
	silence::{Progress, Silence, STAGGER},
	Alarm, Replica,
};
use crate::{
	host::{Memory, Millis, Platform},
	Input, Role,
};
use codec::{Decode, Encode};
use pbft_primitives::{quorum, BlockRef, Committee, Epoch, Height};
use sp_runtime::traits::{Block, Hash, HashingFor, Header};
use std::collections::BTreeMap;

/// The journal's folder remembers the slots of older blocks.
const REMEMBERED_BLOCKS: usize = 256;

/// Why a node neither votes nor seals.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Standdown {
	/// D7: its key has signed something that its journal lacks.
	MissingJournal,
	/// D8: its key has signed something elsewhere since this node's start.
	OtherNode,
}

/// Whether a node may seal a block.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Sealing {
	/// It may.
	Allowed,
	/// It has just started. If it has peers, they are yet to tell what its key has signed.
	Unasked,
	/// It has stood down.
	Withheld,
}

struct Wait {
	cause: Standdown,
	/// D8: the node was running on a journal that nothing had put in doubt.
	was_running: bool,
	/// D7: the key has just got its seat, in an epoch that began after the node's start.
	is_newly_seated: bool,
	/// The key is known to have voted in this epoch, so earlier ones are history.
	from_epoch: Epoch,
	silence: Silence,
}

/// What a node knows about the use of its keys.
pub(super) struct KeyWatch<Hash> {
	/// [`Resume::Once`] becomes [`Resume::Never`] if the flag is spent, or another node shows itself.
	pub resume: Resume,
	wait: Option<Wait>,
	/// Whether the key's past is this node's own, since the node has voted or has waited.
	owns_past: bool,
	/// Whether the node has counted silence while the key had no seat, and so had nothing to sign.
	has_waited_unseated: bool,
	/// Whether it was past its start, and had not stood down, after the last batch of events.
	is_running: bool,
	/// By slot, the parent and the state root of what this process has sealed. Under ECDSA, anyone can give
	/// such a block another seal, and so another hash.
	sealed: BTreeMap<u64, (Hash, Hash)>,
	/// A block that the key has voted for elsewhere, until the block comes and shows when that was.
	undated: Option<BlockRef<Hash>>,
	/// The height of an old block that the key has sealed elsewhere. Until finality has reached it, the key
	/// may never have voted.
	old_block: Option<Height>,
	/// The slot of the latest sign of another node. A replay of that sign, or of an earlier one, is no news.
	latest_sign: u64,
	/// Since when this engine has had a peer, and whether the peers have had time to answer it.
	asked_since: Option<Millis>,
	has_asked: bool,
	/// The finalized height, and when it last rose.
	finalized: (Height, Millis),
	/// Since when nothing has become final, although the node is in touch and lacks nothing.
	stalled_since: Millis,
	/// This epoch's round in slots, once it has been needed.
	round: Option<u64>,
	/// Counts the questions to peers during a wait.
	turn: usize,
}

impl<Hash> KeyWatch<Hash> {
	pub fn new(resume: Resume) -> Self {
		Self {
			resume,
			wait: None,
			owns_past: false,
			has_waited_unseated: false,
			is_running: false,
			sealed: BTreeMap::new(),
			undated: None,
			old_block: None,
			latest_sign: 0,
			asked_since: None,
			has_asked: false,
			finalized: (0, 0),
			stalled_since: 0,
			round: None,
			turn: 0,
		}
	}

	pub fn load<H: Header>(&mut self, journal: &Memory<H>) {
		self.owns_past |= journal.states.values().any(|it| it.pledge.is_binding());
	}

	pub fn is_waiting(&self) -> bool {
		self.wait.is_some()
	}

	/// Whether the node must wait in an epoch in which its key has a seat.
	pub fn is_in_doubt(&self) -> bool {
		self.is_waiting() || self.has_waited_unseated
	}
}

impl<B: Block, P: Platform<B>> Replica<B, P> {
	/// Why the node neither votes nor seals, if it has stood down.
	pub fn standdown(&self) -> Option<Standdown> {
		self.key_watch.wait.as_ref().map(|wait| wait.cause)
	}

	/// D9: whether the operator's flag is given, and is neither spent nor cancelled.
	pub fn is_flag_in_force(&self) -> bool {
		self.key_watch.resume == Resume::Once
	}

	/// Whether the host may seal a block.
	pub fn sealing(&self) -> Sealing {
		// S4: incoming producers author before the hand-over is final.
		if self.key_watch.is_waiting() || self.key_watch.has_waited_unseated && self.is_incoming() {
			Sealing::Withheld
		} else if self.key_watch.has_asked {
			Sealing::Allowed
		} else {
			Sealing::Unasked
		}
	}

	fn is_incoming(&self) -> bool {
		self.readiness.as_ref().is_some_and(|it| {
			key_among::<_, P::Scheme>(it.incoming.voters(), &self.memory, &self.keyring).is_some()
		})
	}

	/// For each new engine. `is_sure` says that its epoch began after the node's start.
	pub(super) fn watch_key_anew(&mut self, is_sure: bool) {
		let watch = &mut self.key_watch;
		(watch.asked_since, watch.has_asked) = (None, is_sure);
		(watch.undated, watch.round, watch.stalled_since) = (None, None, self.now.ms);
		if self.role() != Role::Observer && std::mem::take(&mut self.key_watch.has_waited_unseated)
		{
			self.key_watch.is_running = false;
			self.stand_down(Standdown::MissingJournal);
			self.key_watch.wait.iter_mut().for_each(|wait| wait.is_newly_seated = is_sure);
		}
		self.heed_markers();
		self.heed_engine();
		if self.key_watch.is_waiting() {
			self.output.append(self.engine.stand_down());
		}
	}

	pub(super) fn heed_markers(&mut self) {
		for marker in self.markers.take_new::<P::Scheme>(&self.keyring) {
			if marker.is_flag_spent && self.key_watch.resume == Resume::Once {
				self.key_watch.resume = Resume::Never;
			}
			if self.markers.shows_loss(&marker) {
				self.key_watch.is_running = false;
				self.stand_down(Standdown::MissingJournal);
				let waits = self.key_watch.wait.iter_mut();
				waits.for_each(|wait| wait.from_epoch = wait.from_epoch.max(marker.epoch));
			}
		}
	}

	pub(super) fn note_sealed(&mut self, header: &B::Header) {
		let sealed = &mut self.key_watch.sealed;
		sealed.insert(self.platform.slot(header), (*header.parent_hash(), *header.state_root()));
		if sealed.len() > REMEMBERED_BLOCKS {
			sealed.pop_first();
		}
	}

	pub(super) fn on_own_key_block(&mut self, header: &B::Header, is_slot_recorded: bool) {
		let (slot, watch) = (self.platform.slot(header), &self.key_watch);
		let is_own = match watch.sealed.get(&slot) {
			Some(own) => *own == (*header.parent_hash(), *header.state_root()),
			None => is_slot_recorded,
		};
		if is_own {
			return;
		}
		let counts_if_old = !watch.owns_past || watch.is_waiting();
		if self.heed_sign(slot) || !counts_if_old {
			return;
		}
		let is_recent = slot.saturating_add(2 * self.round()) >= self.now.slot;
		if is_recent || self.key_watch.is_waiting() {
			self.stand_down(Standdown::MissingJournal);
		} else {
			let (height, old) = (BlockRef::of(header).number, &mut self.key_watch.old_block);
			*old = Some(old.map_or(height, |lowest| lowest.min(height)));
		}
	}

	/// D8: another node has sealed or named a block of this slot. Returns whether that is new.
	fn heed_sign(&mut self, slot: u64) -> bool {
		let is_new = self.is_after_start(slot) && slot > self.key_watch.latest_sign;
		if is_new {
			self.key_watch.latest_sign = slot;
			self.stand_down(Standdown::OtherNode);
		}
		is_new
	}

	/// Looks at what the engine has found signed with the node's key.
	pub(super) fn heed_engine(&mut self) {
		let watch = &mut self.key_watch;
		if let Some(foreign) = self.engine.take_foreign() {
			watch.undated = watch.undated.max(Some(foreign.block));
			// Anyone can replay the key's old votes, one at a time.
			let is_news = |it: &Wait| {
				foreign.leaves_view || foreign.is_higher && foreign.block.number > it.silence.height
			};
			if watch.wait.as_ref().is_some_and(is_news) {
				self.stand_down(Standdown::MissingJournal);
			}
		}
		// An epoch that the journal has gone past says nothing about the key's use today.
		let is_latest_epoch = self.memory.states.is_empty();
		let (finalized, watch) = (self.engine.tree().root().number, &mut self.key_watch);
		let is_passed = |height: &mut Height| *height <= finalized || self.engine.is_catching_up();
		let has_past = watch.old_block.take_if(is_passed).is_some() && !watch.owns_past;
		if (has_past || self.engine.has_forgotten() && is_latest_epoch) && !watch.is_waiting() {
			self.stand_down(Standdown::MissingJournal);
		}

		let Some(block) = self.key_watch.undated else { return };
		let slot = self.engine.header(block).map(|header| self.platform.slot(header));
		self.key_watch.undated.take_if(|block| !self.engine.tree().lacks(*block));
		if let Some(slot) = slot {
			self.heed_sign(slot);
		}
	}

	/// Begins a wait, or begins its silence anew.
	pub(super) fn stand_down(&mut self, cause: Standdown) {
		if self.key_watch.resume == Resume::Always {
			return;
		}
		let (tree, now, watch) = (self.engine.tree(), self.now, &mut self.key_watch);
		let lot = HashingFor::<B>::hash(&(self.platform.node(), now.ms).encode());
		let stagger = u64::decode(&mut lot.as_ref()).map_or(0, |lot| lot % now.slots(STAGGER));
		let slot = now.slot.max(tree.latest_slot());
		let silence = Silence::new(now.ms, slot, tree.root().number, stagger);
		// D9: the block that shows another node may still be on its way.
		watch.stalled_since = now.ms;
		let was_running = std::mem::take(&mut watch.is_running);
		let mut wait = match watch.wait.take() {
			Some(earlier) => Wait { silence, ..earlier },
			None => Wait { cause, was_running, is_newly_seated: false, from_epoch: 0, silence },
		};
		if cause == Standdown::OtherNode {
			(wait.cause, watch.resume) = (cause, Resume::Never);
		}
		(watch.wait, self.is_stirred) = (Some(wait), true);
		self.output.append(self.engine.stand_down());
	}

	/// After each batch of events, and after [`Self::heed_engine`].
	pub(super) fn watch_key(&mut self) {
		self.note_answers();
		self.note_finality();
		self.end_silent_wait();
		if self.is_excused() {
			self.is_stirred |= self.role() != Role::Voter;
			self.output.append(self.engine.take_the_risk());
			self.end_wait();
		}
		let (role, watch) = (self.engine.role(), &mut self.key_watch);
		watch.owns_past |= role == Role::Voter && self.engine.has_taken_part();
		watch.is_running =
			watch.has_asked && !watch.is_waiting() && matches!(role, Role::Voter | Role::Observer);
	}

	/// Peers that never answer delay the node's first block by T at most.
	fn note_answers(&mut self) {
		if self.key_watch.has_asked {
			return;
		}
		let (timeout, watch) = (self.view_timeout_ms(), &mut self.key_watch);
		let has_peers = !self.peers.links.is_empty();
		watch.asked_since = watch.asked_since.or(Some(self.now.ms)).filter(|_| has_peers);
		let has_waited = watch.asked_since.is_some_and(|since| since + timeout <= self.now.ms);
		watch.has_asked =
			(has_waited || self.engine.has_quorums_answer()) && !self.engine.is_catching_up();
	}

	fn note_finality(&mut self) {
		let (tree, now) = (self.engine.tree(), self.now);
		let is_level = !(self.engine.is_catching_up() || now.is_syncing || now.is_warping);
		let size = self.term.voters.size();
		// A voter that has just come may know of later blocks, so the stall counts from its coming.
		let is_cut_off = self.peers.links.is_empty() && size > 1
			|| self.key_watch.is_waiting() && self.present_voters() < quorum(size);
		let (height, watch) = (tree.root().number, &mut self.key_watch);
		let (height_before, since) = watch.finalized;
		if height != height_before || !is_level || is_cut_off || !watch.has_asked {
			watch.stalled_since = now.ms;
		}
		if height == height_before {
			return;
		}
		watch.finalized = (height, now.ms);
		let epoch = self.term.voters.epoch;
		if !is_level || watch.wait.as_ref().is_none_or(|wait| epoch < wait.from_epoch) {
			return;
		}
		// One block after a long stall does not show that the key was silent in it.
		let watched_ms = (now.ms - since).min(self.view_timeout_ms() + now.slot_length());
		let progress =
			Progress { height, slot: self.platform.slot(tree.root_header()), watched_ms };
		let round = self.round();
		self.key_watch.has_waited_unseated |= self.role() == Role::Observer;
		self.key_watch.wait.iter_mut().for_each(|wait| wait.silence.note(progress, round, now));
	}

	/// D7: a voter then goes on by D6, and waits until that has let it.
	fn end_silent_wait(&mut self) {
		let silence = self.key_watch.wait.as_ref().map(|wait| &wait.silence);
		let Some(silence) = silence.filter(|it| it.is_confirmed) else { return };
		self.output.append(self.engine.resume_after(silence.slot));
		self.end_wait();
	}

	/// Whether the node may go on in a stall: by the operator's flag (D9), or after a silent round (D8).
	fn is_excused(&mut self) -> bool {
		let (now, since) = (self.now, self.key_watch.stalled_since);
		if now.ms < since + 2 * (self.view_timeout_ms() + now.slot_length())
			|| self.markers.latest_epoch() > Some(self.term.voters.epoch)
		{
			return false;
		} else if self.is_flag_in_force() {
			return self.key_watch.is_waiting() || self.role() == Role::Listening;
		} else if !self.key_watch.wait.as_ref().is_some_and(|it| self.has_forgotten_nothing(it)) {
			return false;
		}
		let round = self.round();
		self.key_watch.wait.as_ref().is_some_and(|Wait { silence, .. }| {
			now.ms - since.max(silence.since_ms) >= silence.length_in_a_stall(round, now)
		})
	}

	/// D8: whether the node waits only for fear of another node, and not for votes of its own that it has lost.
	fn has_forgotten_nothing(&self, wait: &Wait) -> bool {
		let epoch = self.term.voters.epoch;
		let begins_recovery = self.memory.vows.records.iter().any(|it| it.epoch == epoch)
			&& self.engine.tree().root() == self.term.origin
			&& self.markers.latest_epoch() < Some(epoch);
		wait.was_running && wait.cause == Standdown::OtherNode
			|| (wait.is_newly_seated || begins_recovery) && !self.engine.has_taken_part()
	}

	/// The wait goes on until the engine has resumed.
	fn end_wait(&mut self) {
		if self.role() == Role::Recovering {
			return;
		}
		let watch = &mut self.key_watch;
		if let Some(Wait { silence, .. }) = watch.wait.take() {
			watch.latest_sign = watch.latest_sign.max(silence.slot.min(self.now.slot));
			(watch.owns_past, self.is_stirred) = (true, true);
			self.sign_readiness();
			self.set_alarm_by(Alarm::Discovery, 0);
		}
	}

	/// Peers relay no votes to their own voter, so a waiting node asks a voter and any peer in turn.
	pub(super) fn ask_about_key(&mut self) {
		let Some(Wait { silence, .. }) = &mut self.key_watch.wait else { return };
		// Another waiting node may have resumed since the question before.
		if silence.is_long_enough() && !std::mem::replace(&mut silence.is_asked, true) {
			self.set_alarm(Alarm::LastAnswers, self.view_timeout_ms() / 8);
		}
		if self.role() == Role::Observer {
			return;
		}
		self.key_watch.turn = self.key_watch.turn.wrapping_add(1);
		let next = |peers: Vec<_>| self.key_watch.turn.checked_rem(peers.len()).map(|at| peers[at]);
		let voter = next(self.peers.those(|link| link.voter.is_some()));
		let other = next(self.peers.those(|link| link.voter.is_none()));
		voter.into_iter().chain(other).for_each(|peer| self.feed(Input::Connected(peer)));
	}

	pub(super) fn note_last_answers(&mut self) {
		if let Some(Wait { silence, .. }) = &mut self.key_watch.wait {
			silence.is_confirmed = silence.is_asked;
		}
	}

	fn round(&mut self) -> u64 {
		let (root, voters) = (self.engine.tree().root_header(), self.term.voters.size());
		*self.key_watch.round.get_or_insert_with(|| self.platform.round(root, voters))
	}

	fn view_timeout_ms(&self) -> Millis {
		self.term.parameters.view_timeout_ms.into()
	}
}
