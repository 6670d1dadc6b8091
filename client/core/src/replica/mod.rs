//! One node for its whole life. This file holds its state and its loop.

mod acting;
mod calls;
mod change;
mod discovery;
mod evidence;
mod inbox;
mod launch;
mod markers;
mod presence;
mod readiness;
mod running_keys;
mod silence;
mod standdown;
mod votes;
mod writing;

use crate::{
	blocks::{is_recent, Courier, Downloads, Held, Inquest},
	checker::{Checker, Key},
	host::{Effect, Event, Keyring, Memory, Millis, Moment, Platform, Term},
	peers::Peers,
	Engine, Input, Output, Pledge, Report, Role, Timer,
};
use discovery::Discovery;
use evidence::Dossier;
use markers::Markers;
pub use markers::{Marker, Resume};
use pbft_primitives::{BlockRef, Height};
use presence::Vouchers;
use readiness::Readiness;
use sp_runtime::traits::Block;
use standdown::KeyWatch;
pub use standdown::{Sealing, Standdown};
use std::collections::{BTreeMap, BTreeSet};
use votes::Unchecked;

/// Old blocks from sync are gathered for this long, to share one vote. A new block never waits.
const OLD_BLOCKS_INTERVAL_MS: Millis = 200;
const MAX_OLD_BLOCKS: usize = 128;
/// Peers are told of changed needs this often at most, whatever any of them does.
const NEEDS_INTERVAL_MS: Millis = 100;
/// A block that is being executed is not fetched, unless that has taken this long.
const EXECUTION_MS: Millis = 2_000;
/// By then the votes are through, and every peer that gets pushes has the block.
const ANNOUNCE_AFTER_MS: Millis = 200;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Alarm<Hash> {
	Engine(Timer<Hash>),
	OldBlocks,
	UncheckedVotes,
	Needs,
	Settle,
	Presence,
	LastAnswers,
	Discovery,
	Call,
	Ping,
	Announce(Hash),
}

/// What the host owes an answer to.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Awaited {
	Nothing,
	/// Since then.
	Write(Millis),
	Disk,
}

/// Every decision that a node makes about finality, as a function from events to effects.
pub struct Replica<B: Block, P: Platform<B>> {
	platform: P,
	now: Moment,
	keyring: Keyring<P::Scheme>,
	markers: Markers,
	key_watch: KeyWatch<B::Hash>,
	/// D1: whether a write has failed. The node then signs nothing more.
	is_journal_broken: bool,
	/// The journal as it was last read. Only epochs that are yet to be entered matter.
	memory: Memory<B::Header>,
	awaited: Awaited,
	wants_reload: bool,
	/// Why the node cannot go on.
	failure: Option<&'static str>,

	term: Term<B::Hash>,
	checker: Checker<B::Hash, P::Scheme>,
	engine: Engine<B::Header, Key<B::Hash, P::Scheme>>,
	/// What the engine has asked for since the last write.
	output: Output<B::Header>,
	/// P1: the blocks that it was offered since then, and the latest with when that was.
	unexecuted: Vec<B>,
	executing: Option<(BlockRef<B::Hash>, Millis)>,
	/// This engine's pledge as of that write.
	pledged: Option<Pledge<B::Hash>>,
	/// Events of the chain that the engine is yet to see, and their blocks.
	imports: Vec<Input<B::Header>>,
	unseen: BTreeSet<BlockRef<B::Hash>>,
	/// The height of the latest import.
	top: Height,
	/// The anchor that the host was last told.
	anchor: Option<BlockRef<B::Hash>>,
	unchecked: Vec<Unchecked<B::Hash>>,
	vouchers: Vouchers,
	readiness: Option<Readiness<B::Hash, P::Scheme>>,
	/// Whether the host and the peers are yet to be told of the incoming voters' latest signatures.
	readiness_is_news: bool,
	dossier: Dossier<B::Header>,

	peers: Peers<B>,
	needs_told_at: Option<Millis>,
	/// L4: the engine's word, when the voters were last told.
	shuns_collectors: bool,
	discovery: Discovery,
	courier: Courier<B>,
	downloads: Downloads<B>,
	inquest: Inquest<B>,
	alarms: BTreeMap<Alarm<B::Hash>, Millis>,
	/// Whether any event has come since the last effects were worked out.
	has_events: bool,
	/// Whether any of those may have changed the engine. A vote that is yet unchecked has not.
	is_stirred: bool,
	/// The same, since the last [`Self::take_news`].
	has_news: bool,
}

impl<B: Block, P: Platform<B>> Replica<B, P> {
	/// Takes the next event. Several may come before the host polls, and then share one write.
	pub fn handle(&mut self, now: Moment, event: Event<B, P::Scheme>) {
		let before = self.now;
		(self.now, self.peers.now, self.has_events) = (now, now.ms, true);
		self.follow_clock(before);
		self.is_stirred |=
			!matches!(event, Event::Received(..) | Event::Called(_) | Event::Written);
		match event {
			Event::Time => self.on_time(),
			Event::Connected(peer, node, wire) => self.on_connected(peer, node, wire),
			Event::Disconnected(peer) => {
				self.peers.disconnect(peer);
				self.review_collectors();
			}
			Event::Received(peer, bytes) => self.on_bytes(peer, bytes),
			Event::Called(bytes) => self.on_called(bytes),
			Event::Answered(block, answer) => {
				let held = Held { tree: self.engine.tree(), unseen: &self.unseen };
				self.downloads.on_answer(block, answer, &held, &mut self.peers);
			}
			Event::Authored(block) => {
				self.note_sealed(block.header());
				self.courier.on_authored(block, &mut self.peers)
			}
			Event::SealedWithOwnKey { header, is_slot_recorded } => {
				self.on_own_key_block(&header, is_slot_recorded)
			}
			Event::Dequeued(hash) if self.courier.on_dequeued(hash, now.ms) => {}
			Event::Dequeued(hash) => self.downloads.on_dequeued(hash, now.ms),
			Event::Executing(block) => self.on_executing(block),
			Event::Invalid { block, is_first } => {
				self.output.append(self.engine.reject(BlockRef::of(block.header())));
				if is_first {
					self.inquest.denounce(&block, &mut self.peers);
				}
			}
			Event::Examined(is_valid) => self.inquest.on_examined(is_valid, &mut self.peers),
			Event::Spread(hash) if self.courier.spread(hash, &mut self.peers) => {
				self.set_alarm(Alarm::Announce(hash), ANNOUNCE_AFTER_MS)
			}
			Event::Spread(hash) => self.peers.emit(Effect::Announce(hash)),
			Event::Chain(input) => self.on_chain(input),
			Event::Stable(stable, incoming) => self.on_stable(stable, incoming),
			Event::Handover(peer, proof) => self.send_handover(peer, proof),
			Event::Keys(keyring) => self.on_keys(keyring),
			Event::Places(places) => self.on_places(places),
			Event::Written => self.awaited = Awaited::Nothing,
			Event::WriteFailed => self.on_write_failed(),
			Event::Loaded(disk) => self.on_loaded(*disk),
		}
		// The next event is verified against, and given to, whichever epoch holds now.
		self.follow_handover();
	}

	/// The next thing to do. The host calls it until there is none, and answers [`Effect::Reload`] before
	/// it brings any other event. A write may go on beside them, unless [`Self::is_blocked`].
	pub fn poll(&mut self) -> Option<Effect<B>> {
		if self.awaited == Awaited::Disk {
			return None;
		}
		let is_idle = self.peers.outbox.is_empty() || self.is_writing() && !self.wants_reload;
		if is_idle && std::mem::take(&mut self.has_events) {
			self.finish_batch();
			self.shed_held_packets();
		}
		if !self.peers.express.is_empty() || self.is_writing() {
			return self.peers.express.pop_front();
		}
		let mut effect = self.peers.outbox.pop_front()?;
		if let Effect::Write(write) = &mut effect {
			self.add_queued_writes(write);
		}
		self.awaited = match effect {
			Effect::Write(_) => Awaited::Write(self.now.ms),
			Effect::Reload => Awaited::Disk,
			_ => Awaited::Nothing,
		};
		Some(effect)
	}

	/// Whether the host must poll before it brings another event, since the engine is to be replaced.
	pub fn wants_reload(&self) -> bool {
		self.wants_reload
	}

	/// When the host must bring [`Event::Time`].
	pub fn deadline(&self) -> Option<Millis> {
		self.alarms.values().copied().chain(self.downloads.deadline()).min()
	}

	/// Whether [`Self::report`] or [`Self::linked`] may have changed since the last call.
	pub fn take_news(&mut self) -> bool {
		std::mem::take(&mut self.has_news)
	}

	/// A snapshot for operators.
	pub fn report(&self) -> Report<B::Hash> {
		self.engine.report()
	}

	/// The node's part in voting.
	pub fn role(&self) -> Role {
		self.engine.role()
	}

	/// For each voter, whether it is this node's own or has a direct link to it.
	pub fn linked(&self) -> Vec<bool> {
		self.peers.linked()
	}

	/// The epoch that it follows.
	pub fn term(&self) -> &Term<B::Hash> {
		&self.term
	}

	/// Set if the chain has handed over to an epoch that cannot be run.
	pub fn failure(&self) -> Option<&'static str> {
		self.failure
	}

	fn finish_batch(&mut self) {
		self.feed_useful_votes();
		self.heed_engine();
		self.heed_vouchers();
		self.watch_key();
		self.follow_handover();
		if self.peers.needs_may_have_changed && !self.alarms.contains_key(&Alarm::Needs) {
			let due = self.needs_told_at.map_or(0, |at| at + NEEDS_INTERVAL_MS);
			self.alarms.insert(Alarm::Needs, due.max(self.now.ms));
		}
		self.share_new_readiness();
		if self.shuns_collectors != self.engine.shuns_collectors() {
			self.review_collectors();
		}
		if std::mem::take(&mut self.is_stirred) {
			self.has_news = true;
			let held = Held { tree: self.engine.tree(), unseen: &self.unseen };
			let mut wishes = self.engine.missing_blocks();
			let executing = self.executing.filter(|it| self.now.ms < it.1 + EXECUTION_MS);
			executing.inspect(|(block, _)| _ = wishes.remove(block));
			self.downloads.advance(
				wishes,
				self.engine.named_tip(),
				&held,
				self.now,
				&mut self.peers,
			);
			self.downloads.note_backers(|block| self.engine.voters_for(block));
		}
		self.perform();
	}

	fn on_time(&mut self) {
		let due: Vec<_> = self.alarms.extract_if(.., |_, at| *at <= self.now.ms).collect();
		for (alarm, _) in due {
			match alarm {
				Alarm::Engine(timer) if self.is_set_again(timer) => {}
				Alarm::Engine(timer) => self.feed(Input::Timeout(timer)),
				Alarm::OldBlocks => self.feed_imports(),
				Alarm::UncheckedVotes => self.feed_all_votes(),
				Alarm::Needs => {
					self.needs_told_at = Some(self.now.ms);
					self.peers.announce_needs();
				}
				Alarm::Settle => self.peers.settle(),
				Alarm::Presence => {
					self.show_presence();
					self.ask_about_key();
				}
				Alarm::LastAnswers => self.note_last_answers(),
				Alarm::Discovery => self.review_whereabouts(),
				Alarm::Call => self.call(),
				Alarm::Ping => {
					let due = self.peers.ping_next();
					due.into_iter().for_each(|after_ms| self.set_alarm(Alarm::Ping, after_ms));
					self.review_collectors();
				}
				Alarm::Announce(hash) => self.peers.emit(Effect::Announce(hash)),
			}
		}
	}

	fn on_chain(&mut self, input: Input<B::Header>) {
		let mut is_old = false;
		if let Input::Imported { header, slot, .. } = &input {
			let block = BlockRef::of(&**header);
			self.courier.import_children_of(block.hash, &mut self.peers);
			self.unseen.insert(block);
			(self.top, is_old) = (block.number, !is_recent(*slot, self.now));
		}
		self.imports.push(input);
		if !is_old || self.imports.len() >= MAX_OLD_BLOCKS {
			self.feed_imports();
		} else if self.imports.len() == 1 {
			self.set_alarm(Alarm::OldBlocks, OLD_BLOCKS_INTERVAL_MS);
		}
	}

	fn review_collectors(&mut self) {
		self.shuns_collectors = self.engine.shuns_collectors();
		let is_agreed = self.peers.review_collectors(!self.shuns_collectors);
		self.output.append(self.engine.set_near(is_agreed));
	}

	fn on_executing(&mut self, block: B) {
		self.feed_imports();
		self.follow_handover();
		self.executing = Some((BlockRef::of(block.header()), self.now.ms));
		self.output.append(self.engine.prepare_unexecuted(block.header()));
		self.unexecuted.push(block);
	}

	fn feed_imports(&mut self) {
		self.unseen.clear();
		self.output.append(self.engine.handle_all(self.imports.drain(..)));
	}

	fn feed(&mut self, input: Input<B::Header>) {
		self.is_stirred = true;
		self.output.append(self.engine.handle(input));
	}

	/// Replaces an equal one that is running.
	fn set_alarm(&mut self, alarm: Alarm<B::Hash>, after_ms: Millis) {
		self.alarms.insert(alarm, self.now.ms.saturating_add(after_ms));
	}

	/// Leaves an equal one that is due sooner.
	fn set_alarm_by(&mut self, alarm: Alarm<B::Hash>, within_ms: Millis) {
		let due = self.now.ms.saturating_add(within_ms);
		self.alarms.entry(alarm).and_modify(|at| *at = due.min(*at)).or_insert(due);
	}
}
