//! Starting an engine: at first, when a key turns up, when the journal fails, and for each epoch.

use super::{Alarm, Awaited, Discovery, Dossier, KeyWatch, Markers, Replica, Resume, Vouchers};
use crate::{
	blocks::{Courier, Downloads, Inquest},
	checker::{Checker, Key, Scheme},
	engine::{FRESH_AFTER_SLOTS, NO_SLOT_IS_NEWER},
	host::{Disk, Effect, Keyring, Memory, Millis, Moment, Platform, Term},
	peers::{binding, Peers},
	BlockTree, Engine, Input, Output, Role, Signer, Start,
};
use pbft_primitives::{BlockRef, Committee, Signed, Voters};
use sp_runtime::traits::{Block, Header};

/// Until then peers send everything, while word of who hears whom goes round.
const SETTLE_AFTER_MS: Millis = 1_500;

type Started<H, S> = (Engine<H, Key<<H as Header>::Hash, S>>, Output<H>);

/// R1: a voter that has claimed, or has taken a record, has no key in the epochs before the recovery.
pub(super) fn key_among<H: Header, S: Scheme>(
	voters: &Voters<H::Hash>,
	memory: &Memory<H>,
	keyring: &Keyring<S>,
) -> Option<Key<H::Hash, S>> {
	Key::find(keyring, voters).filter(|_| voters.epoch >= memory.vows.votes_from)
}

/// The engine adds its own margin, which is in slots.
pub(super) fn start_slot(now: Moment) -> u64 {
	now.slot.saturating_add(now.slots(FRESH_AFTER_SLOTS) - FRESH_AFTER_SLOTS)
}

fn start_engine<H: Header, S: Scheme>(
	term: &Term<H::Hash>,
	(tree, last_checkpoint): (BlockTree<H>, Option<BlockRef<H::Hash>>),
	(memory, keyring): (&mut Memory<H>, &Keyring<S>),
	(markers, key_watch): (&Markers, &KeyWatch<H::Hash>),
	now: Moment,
) -> Started<H, S> {
	let (setup, signer) = (term.setup(), key_among(&term.voters, memory, keyring));
	let mut durable = memory.enter_epoch(term.voters.epoch, term.origin).clone();
	let takes_the_risk = key_watch.resume == Resume::Always;
	// D7: a lone voter would vote as its engine starts.
	let is_in_doubt = key_watch.is_in_doubt() || markers.has_new_loss::<S>(keyring);
	durable.pledge.forgetful |= is_in_doubt && signer.is_some();
	let slot = if durable.pledge.forgetful { NO_SLOT_IS_NEWER } else { start_slot(now) };
	memory.states.retain(|&epoch, _| epoch > term.voters.epoch);
	// Sync may finalize blocks at any moment, and a database that is ahead of an empty journal
	// reads as a lost journal. So the first write does not wait for a vote.
	let mut output = Output { records: durable.records(), ..Default::default() };
	let (engine, first) = Engine::start(Start {
		setup,
		signer,
		durable,
		tree,
		last_checkpoint,
		slot,
		resume_without_journal: takes_the_risk,
	});
	output.append(first);
	(engine, output)
}

impl<B: Block, P: Platform<B>> Replica<B, P> {
	/// Starts from the journal and the database, and from nothing else.
	pub fn new(
		platform: P,
		Disk { term, tree, unproved, last_checkpoint, mut memory, markers: on_disk }: Disk<
			B::Header,
		>,
		keyring: Keyring<P::Scheme>,
		resume: Resume,
		now: Moment,
	) -> Self {
		let (mut markers, mut key_watch) = (Markers::new(resume), KeyWatch::new(resume));
		markers.load(on_disk, &memory);
		key_watch.load(&memory);
		let (engine, output) = start_engine(
			&term,
			(tree, last_checkpoint),
			(&mut memory, &keyring),
			(&markers, &key_watch),
			now,
		);
		let mut replica = Self {
			platform,
			now,
			keyring,
			markers,
			key_watch,
			is_journal_broken: false,
			memory,
			awaited: Awaited::Nothing,
			wants_reload: false,
			failure: None,
			checker: Checker::new(term.voters.clone()),
			term,
			engine,
			output,
			unexecuted: Vec::new(),
			executing: None,
			pledged: None,
			imports: Vec::new(),
			unseen: Default::default(),
			top: 0,
			anchor: None,
			unchecked: Vec::new(),
			vouchers: Vouchers::new(now.slot),
			readiness: None,
			readiness_is_news: false,
			dossier: Dossier::new(),
			peers: Peers::new(now.ms),
			needs_told_at: None,
			shuns_collectors: false,
			discovery: Discovery::default(),
			courier: Courier::new(),
			downloads: Downloads::new(),
			inquest: Inquest::new(),
			alarms: Default::default(),
			has_events: true,
			is_stirred: true,
			has_news: true,
		};
		replica.keep_base(unproved);
		replica.begin();
		replica
	}

	/// The blocks that the engine is yet to see are among those on the disk.
	pub(super) fn on_loaded(&mut self, disk: Disk<B::Header>) {
		(self.awaited, self.wants_reload, self.memory) = (Awaited::Nothing, false, disk.memory);
		self.markers.load(disk.markers, &self.memory);
		self.key_watch.load(&self.memory);
		self.imports.clear();
		self.unseen.clear();
		self.launch(disk.term, disk.tree, disk.last_checkpoint);
		self.keep_base(disk.unproved);
	}

	/// D2: few may have had a recovery's base, and every vote now builds on it.
	fn keep_base(&mut self, unproved: Vec<BlockRef<B::Hash>>) {
		self.output.blocks.splice(..0, unproved);
	}

	pub(super) fn on_keys(&mut self, keyring: Keyring<P::Scheme>) {
		if self.is_journal_broken {
			return;
		}
		let is_news = keyring.iter().any(|new| self.keyring.iter().all(|old| old.0 != new.0));
		self.keyring = keyring;
		self.heed_markers();
		if is_news {
			self.call_soon();
		}
		if self.engine.role() == Role::Observer && self.key().is_some() {
			// D5: the key may have voted elsewhere until now, so this is its start.
			self.vouchers = Vouchers::new(self.now.slot);
			self.perform();
			self.peers.emit(Effect::Reload);
			self.wants_reload = true;
		}
		self.sign_readiness();
		self.set_alarm_by(Alarm::Discovery, 0);
	}

	/// D1: the engine has counted votes that are not on disk, and would put them in certificates.
	pub(super) fn on_write_failed(&mut self) {
		(self.is_journal_broken, self.awaited) = (true, Awaited::Nothing);
		self.keyring.clear();
		self.output = Output::default();
		self.peers.outbox.retain(|effect| {
			use Effect::{Anchor, Finalize, Reload, Send, Write};
			!matches!(effect, Write(_) | Reload | Send(..) | Anchor(_) | Finalize(_))
		});
		self.peers.outbox.push_front(Effect::Reload);
		self.wants_reload = true;
	}

	/// S4: once the epoch's last block is final, the next epoch starts from it.
	pub(super) fn follow_handover(&mut self) {
		while self.engine.handover().is_some() && !self.wants_reload {
			let tree = self.engine.tree().clone();
			let next = self.term.successor(&**tree.root_header());
			self.heed_engine();
			self.perform();
			match next.and_then(|it| it.ok_or("a hand-over does not raise the epoch")) {
				Ok(term) => self.launch(term, tree, None),
				Err(reason) => return self.failure = Some(reason),
			}
		}
	}

	pub(super) fn key(&self) -> Option<Key<B::Hash, P::Scheme>> {
		key_among(&self.term.voters, &self.memory, &self.keyring)
	}

	fn launch(
		&mut self,
		term: Term<B::Hash>,
		tree: BlockTree<B::Header>,
		last_checkpoint: Option<BlockRef<B::Hash>>,
	) {
		if term.voters.epoch != self.term.voters.epoch {
			(self.readiness, self.readiness_is_news) = (None, true);
			self.dossier = Dossier::new();
		}
		let (mut engine, output) = start_engine(
			&term,
			(tree, last_checkpoint),
			(&mut self.memory, &self.keyring),
			(&self.markers, &self.key_watch),
			self.now,
		);
		engine.keep_pace_of(&self.engine);
		(self.engine, self.output) = (engine, output);
		(self.checker, self.term) = (Checker::new(term.voters.clone()), term);
		self.begin();
	}

	/// Fits everything else to a new engine.
	fn begin(&mut self) {
		(self.anchor, self.pledged, self.is_stirred) = (None, None, true);
		self.unchecked.clear();
		self.alarms.retain(|alarm, _| !matches!(alarm, Alarm::Engine(_)));
		self.doubt_epoch();

		let (epoch, body) = (self.term.voters.epoch, binding(&self.platform.node()));
		let identity = self.key().map(|key| Signed {
			epoch,
			voter: key.voter(),
			body,
			signature: key.sign(&body.into()),
		});
		self.peers.enter_epoch(epoch, self.term.voters.size(), identity);
		self.set_alarm(Alarm::Settle, SETTLE_AFTER_MS);
		self.look_for_voters();
		self.output
			.append(self.engine.handle_all(self.peers.all().into_iter().map(Input::Connected)));
	}
}
