//! The state machine. This file holds its state and its loop; each other file holds a few rules.

mod accusation;
mod catch_up;
mod checkpoint;
mod collecting;
mod execution;
mod finality;
mod heard;
mod holding;
mod inspect;
mod padding;
mod restart;
mod stranded;
mod suspicion;
mod view_change;
mod voting;

use crate::{
	lineage::Lineage, Action, BlockTree, Durable, Input, Message, NewView, Output, Peer, Record,
	Timer,
};
use collecting::Collecting;
use execution::Unexecuted;
use heard::Heard;
use pbft_primitives::{
	quorum, BlockRef, Epoch, Height, Lock, Parameters, Phase, Proof, Signed, Statement, View,
	VoterIndex, VoterSignature,
};
use restart::{Foreign, Restart};
pub(crate) use restart::{ANYBODY, FRESH_AFTER_SLOTS, NO_SLOT_IS_NEWER};
use sp_runtime::traits::Header;
use std::{collections::BTreeSet, sync::Arc};
use suspicion::Watch;

/// A voter's key.
pub trait Signer<Hash> {
	/// The key's place in the epoch's voter list.
	fn voter(&self) -> VoterIndex;

	/// Signs for this chain and epoch.
	fn sign(&self, statement: &Statement<Hash>) -> VoterSignature;
}

/// What the chain says about an epoch.
#[derive(Clone, Copy, Debug)]
pub struct Setup<Hash> {
	/// Its number.
	pub epoch: Epoch,
	/// How many voters it has; at least one.
	pub voters: u32,
	/// Its first parent: the last block of the epoch before, or genesis.
	pub origin: BlockRef<Hash>,
	/// Its settings, which have passed [`Parameters::check`].
	pub parameters: Parameters,
}

/// What a node knows when it starts.
pub struct Start<H: Header, S> {
	/// The epoch to follow.
	pub setup: Setup<H::Hash>,
	/// `None` on a node that only follows.
	pub signer: Option<S>,
	/// The journal's state.
	pub durable: Durable<H>,
	/// The database's blocks, with the journal's restored.
	pub tree: BlockTree<H>,
	/// The latest finalized block at a checkpoint height, to be signed again (C1).
	pub last_checkpoint: Option<BlockRef<H::Hash>>,
	/// The current slot (D3).
	pub slot: u64,
	/// D3: the operator accepts the risk of voting with a journal that is missing or behind.
	pub resume_without_journal: bool,
}

/// One node's part in one epoch.
#[derive(Clone, Debug)]
pub struct Engine<H: Header, S> {
	setup: Setup<H::Hash>,
	signer: Option<S>,
	tree: BlockTree<H>,
	lineage: Lineage<H>,
	state: Durable<H>,
	/// `state` as of the last records handed out.
	journaled: Durable<H>,
	/// Whether this input did something that may not be forgotten.
	must_journal: bool,
	/// The unfinalized blocks that were handed out for the journal.
	kept_blocks: BTreeSet<BlockRef<H::Hash>>,
	/// By voter index. This voter's own messages count like any other's.
	heard: Vec<Heard<H>>,
	/// The tallies that a vote or an import may have changed.
	recount: BTreeSet<(Phase, View)>,
	/// Blocks that N8 holds back.
	held_back: BTreeSet<BlockRef<H::Hash>>,
	/// The lowest and the highest proof whose blocks are not imported yet.
	unmet_proofs: Vec<Arc<Proof<H>>>,
	unexecuted: Unexecuted<H>,
	/// S4: whether the epoch's last block is final.
	has_handed_over: bool,
	round: Round<H>,
	/// V5: views entered since the last finalized block.
	failed_views: u32,
	/// V5: for how many more ticks the network counts as slow.
	slow_ticks: u64,
	/// Whether the current view has finalized anything.
	view_succeeded: bool,
	/// Ticks since the last finalized block, while there was something to finalize.
	stalled_ticks: u64,
	/// Ticks since the last finalized block, in any case.
	quiet_ticks: u64,
	/// C1: the latest final height that gets a checkpoint, and for how many ticks none has been stable.
	due_checkpoint: Height,
	unstable_ticks: u64,
	/// C3: for how many ticks finality has gone on above this voter's lock.
	passed_ticks: u64,
	/// Whether a peer was asked to catch this node up since the last tick.
	asked: bool,
	restart: Restart,
	/// D8: kept until the replica has looked at it.
	foreign: Option<Foreign<H::Hash>>,
	/// L4: whether all voters have agreed to collect.
	is_near: bool,
	/// V7: for how many ticks a voter must have been alone in the next view.
	patience: u64,
	/// The view that has just ended, if it lasted so long that this may be why.
	long_view: Option<View>,
	output: Output<H>,
}

/// What is known about the current view and need not survive a crash.
#[derive(Clone, Debug)]
struct Round<H: Header> {
	watch: Option<Watch>,
	new_view: Option<Arc<NewView<H>>>,
	/// V3: the block to prepare toward.
	tip: Option<BlockRef<H::Hash>>,
	/// V4: the base to take if the primary stays silent.
	backup: Option<BlockRef<H::Hash>>,
	collecting: Collecting<H::Hash>,
	/// How many ticks the view has lasted, and for how many of them a voter has been in the next.
	ticks: u64,
	deserted_ticks: u64,
}

impl<H: Header> Round<H> {
	fn new() -> Self {
		Self {
			watch: None,
			new_view: None,
			tip: None,
			backup: None,
			collecting: Collecting::new(),
			ticks: 0,
			deserted_ticks: 0,
		}
	}
}

impl<H: Header, S: Signer<H::Hash>> Engine<H, S> {
	/// Starts or restarts a node. The host then reports each peer as [`Input::Connected`].
	pub fn start(start: Start<H, S>) -> (Self, Output<H>) {
		let Start { setup, signer, durable, tree, last_checkpoint, slot, resume_without_journal } =
			start;
		assert!(setup.voters > 0, "an epoch has voters");
		assert!(
			signer.as_ref().is_none_or(|key| key.voter() < setup.voters),
			"the key is a voter's"
		);
		let mut engine = Self {
			setup,
			signer,
			lineage: Lineage::new(&tree),
			tree,
			journaled: durable.clone(),
			state: durable,
			must_journal: false,
			kept_blocks: BTreeSet::new(),
			heard: vec![Heard::new(); setup.voters as usize],
			recount: BTreeSet::new(),
			held_back: BTreeSet::new(),
			unmet_proofs: Vec::new(),
			unexecuted: Unexecuted::new(),
			has_handed_over: false,
			round: Round::new(),
			failed_views: 0,
			slow_ticks: 0,
			view_succeeded: true,
			stalled_ticks: 0,
			quiet_ticks: 0,
			due_checkpoint: 0,
			unstable_ticks: 0,
			passed_ticks: 0,
			asked: false,
			restart: Restart::new(slot, resume_without_journal),
			foreign: None,
			is_near: false,
			patience: stranded::FIRST_PATIENCE,
			long_view: None,
			output: Output::default(),
		};
		engine.restore();
		if let Some(block) = last_checkpoint {
			engine.sign_checkpoint(block);
		}
		engine.set_timer(Timer::Tick, engine.tick_ms());
		engine.advance();
		let output = engine.take_output();
		(engine, output)
	}

	/// Takes the next input.
	pub fn handle(&mut self, input: Input<H>) -> Output<H> {
		self.handle_all([input])
	}

	/// Takes several inputs before it acts on any, so that one vote covers a run of imports.
	pub fn handle_all(&mut self, inputs: impl IntoIterator<Item = Input<H>>) -> Output<H> {
		let mut changed = false;
		for input in inputs {
			changed |= self.on_input(input);
		}
		if changed {
			self.advance();
		}
		self.take_output()
	}

	/// Returns whether anything may follow from the input.
	fn on_input(&mut self, input: Input<H>) -> bool {
		match input {
			Input::Imported { header, slot, hold_ms } => self.on_imported(header, slot, hold_ms),
			Input::Synced(proof) => self.on_synced(proof),
			Input::Connected(peer) => self.on_connected(peer),
			Input::Message(from, message) => return self.on_message(from, &message),
			Input::Timeout(Timer::Tick) => self.on_tick(),
			Input::Timeout(Timer::Suspect) => self.on_view_timeout(),
			Input::Timeout(Timer::Backup) => self.on_primary_timeout(),
			Input::Timeout(Timer::Tip) => self.on_tip_timeout(),
			Input::Timeout(Timer::Collector) => self.on_collector_timeout(),
			Input::Timeout(Timer::Release(block)) => return self.held_back.remove(&block),
		}
		true
	}

	fn on_message(&mut self, from: Peer, message: &Message<H>) -> bool {
		self.examine(message);
		let forgotten = self.recall(message);
		let reached = self.note_view(message);
		let news = match message {
			Message::Vote(vote) => self.on_vote(from, vote),
			Message::Suspect(suspect) => self.on_suspect(suspect),
			Message::ViewChange(change) => self.on_view_change(change),
			Message::NewView(new_view) => self.on_new_view(new_view),
			Message::Checkpoint(checkpoint) => self.on_checkpoint(checkpoint),
			Message::Lock(certificate) => self.on_peers_lock(certificate),
			Message::Proof(proof) => self.on_peers_proof(proof),
			Message::Status(status) => self.on_status(from, status),
		};
		if let Some(author) = message.author().or(self.collector_of(message)).filter(|_| news) {
			self.act(Action::Relay { from, author, message: message.clone() });
		}
		forgotten || reached || news
	}

	/// Applies every rule until none has more to do. A lone voter finalizes within one call.
	fn advance(&mut self) {
		while self.count_votes()
			|| self.meet_proofs()
			|| self.meet_certificates()
			|| self.resume()
			|| self.follow_view_change()
			|| self.claim_lock()
			|| self.open_view()
			|| self.commit()
			|| self.prepare()
			|| self.watch_view()
		{}
		self.watch_collector();
	}

	fn take_output(&mut self) -> Output<H> {
		if std::mem::take(&mut self.must_journal) {
			let before = self.journaled.records();
			let mut records = self.state.records();
			records.retain(|record| !before.contains(record));
			self.output.records = records;
			self.journaled = self.state.clone();
		}
		std::mem::take(&mut self.output)
	}

	/// D2: has the journal keep `block` and its unfinalized ancestors.
	fn keep_blocks(&mut self, block: BlockRef<H::Hash>) {
		let blocks = self.tree.descent(block).map(|(at, _)| at);
		let new: Vec<_> = blocks.take_while(|&at| self.kept_blocks.insert(at)).collect();
		self.output.blocks.extend(new.into_iter().rev());
	}

	fn record(&mut self, record: Record<H>) {
		self.state.apply(record);
		self.must_journal = true;
	}

	fn sign<T: Copy + Into<Statement<H::Hash>>>(&self, body: T) -> Option<Signed<T>> {
		let signer = self.signer.as_ref()?;
		let signature = signer.sign(&body.into());
		Some(Signed { epoch: self.setup.epoch, voter: signer.voter(), body, signature })
	}

	/// Sends a message that this voter has just signed and counted.
	fn publish(&mut self, message: Message<H>) {
		self.note_view(&message);
		self.act(Action::Broadcast(message));
	}

	fn act(&mut self, action: Action<H>) {
		self.output.actions.push(action);
	}

	fn set_timer(&mut self, timer: Timer<H::Hash>, after_ms: u64) {
		self.act(Action::SetTimer(timer, after_ms));
	}

	pub(crate) fn tree(&self) -> &BlockTree<H> {
		&self.tree
	}

	/// An imported block's header, or a recently finalized one's.
	pub(crate) fn header(&self, block: BlockRef<H::Hash>) -> Option<&Arc<H>> {
		self.tree.header(block).or_else(|| self.lineage.header(block))
	}

	fn me(&self) -> Option<VoterIndex> {
		self.signer.as_ref().map(Signer::voter)
	}

	/// The tip that this view's primary has named, and that voter.
	pub(crate) fn named_tip(&self) -> Option<(BlockRef<H::Hash>, VoterIndex)> {
		self.round.new_view.as_ref().map(|it| (it.opening.body.tip, it.opening.voter))
	}

	fn view(&self) -> View {
		self.state.pledge.view
	}

	fn finalized(&self) -> Height {
		self.tree.root().number
	}

	fn lock(&self) -> Option<Lock<H::Hash>> {
		self.state.lock.as_ref().map(|certificate| certificate.as_lock())
	}

	/// The highest block with a prepare certificate in the current view.
	fn certified(&self) -> Option<BlockRef<H::Hash>> {
		self.lock().filter(|lock| lock.view == self.view()).map(|lock| lock.block)
	}

	fn quorum(&self) -> usize {
		quorum(self.setup.voters) as usize
	}

	/// f: how many voters a quorum can do without.
	fn spare(&self) -> usize {
		self.heard.len() - self.quorum()
	}
}
