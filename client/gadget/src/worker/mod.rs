//! The voter task: it feeds the engine, and is the one place that performs the engine's actions.

mod change;
mod courier;
mod launch;
mod votes;

use crate::{
	chain::{self, Chain, Epoch, Events},
	fetch::{ImportQueue, Wishes},
	journal::Journal,
	key::Key,
	narrator::Narrator,
	network::{self, Network},
	timers::Timers,
	BlockRef, Error, Packet, Proof, Snapshot, LOG_TARGET,
};
use futures::{future::poll_fn, FutureExt};
use launch::Launch;
use log::error;
use pbft_core::{Action, Engine, Input, Message, Output, Timer};
use pbft_primitives::VoterId;
use sc_keystore::LocalKeystore;
use sc_network_sync::SyncingService;
use sp_runtime::traits::{Block as BlockT, Header as _};
use std::{
	sync::{
		atomic::{AtomicU64, Ordering},
		Arc,
	},
	task::{Context, Poll},
	time::Duration,
};
use tokio::sync::{mpsc, watch};

/// How many waiting events may share one sync of the journal.
const MAX_BATCH: usize = 128;
/// Old blocks from sync are gathered for this long, to share one vote. A new block never waits.
const OLD_BLOCKS_INTERVAL: Duration = Duration::from_millis(200);

/// Peers are told of changed needs this often at most, whatever any of them does.
const NEEDS_INTERVAL: Duration = Duration::from_millis(100);

/// Work for the database.
pub(crate) enum Chore<B: BlockT> {
	Anchor(BlockRef<B>),
	Finalize(Arc<Proof<B>>),
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Alarm<Hash> {
	Engine(Timer<Hash>),
	OldBlocks,
	UncheckedVotes,
	Needs,
	Announce(Hash),
	KeySearch,
	KeyAdvice,
}

enum Event<B: BlockT> {
	Alarm(Alarm<B::Hash>),
	Chain(chain::Event<B>),
	NewReadiness,
	Network(network::Event<B>),
}

/// What outlives a restart of the engine.
pub(crate) struct Parts<B: BlockT> {
	pub chain: Arc<Chain<B>>,

	pub journal: Journal<B>,
	pub journal_bytes: Arc<AtomicU64>,
	pub network: Network<B>,
	pub sync: Arc<SyncingService<B>>,
	pub import_queue: ImportQueue<B>,
	pub wishes: watch::Sender<Wishes<B>>,
	/// `None` on a node that must not sign.
	pub keystore: Option<Arc<LocalKeystore>>,
	pub events: Events<B>,
	pub chores: mpsc::Sender<Chore<B>>,
	pub resume_without_journal: bool,
}

type KeyedEngine<B> = Engine<<B as BlockT>::Header, Key<<B as BlockT>::Hash>>;

pub(crate) struct Worker<B: BlockT> {
	parts: Parts<B>,
	epoch: Arc<Epoch<B>>,
	/// Its voters, in the form that snapshots share.
	keys: Arc<[VoterId]>,
	engine: KeyedEngine<B>,
	/// What the engine has asked for since the last sync.
	output: Output<B::Header>,
	/// Events of the chain that the engine is yet to see.
	imports: Vec<Input<B::Header>>,
	/// The anchor that the database was last told.
	anchor: Option<BlockRef<B>>,
	alarms: Timers<Alarm<B::Hash>>,

	/// Whether the peers are yet to be told of the incoming voters' latest signatures.
	readiness_is_news: bool,
	parcels: courier::Parcels<B>,
	/// Whether anything has happened since the last snapshot, but for votes that are yet unchecked.
	may_have_news: bool,
	narrator: Narrator,
	journal_failure: Option<String>,
}

impl<B: BlockT> Worker<B> {
	pub async fn run(mut parts: Parts<B>) -> Result<(), Error> {
		let Launch { epoch, engine, output } = parts.launch_from_disk().await?;
		let mut worker = Self {
			keys: epoch.voters.keys[..].into(),
			parcels: Default::default(),
			parts,
			epoch,
			engine,
			output,
			imports: Vec::new(),
			anchor: None,
			alarms: Timers::new(),
			readiness_is_news: false,
			may_have_news: true,
			narrator: Narrator::default(),
			journal_failure: None,
		};
		worker.set_key_alarms();
		loop {
			worker.finish_batch();
			worker.follow_handover().await?;
			worker.perform().await?;
			if std::mem::take(&mut worker.may_have_news) {
				worker.publish();
			}
			let mut next = Some(poll_fn(|context| worker.poll_event(context)).await);
			for batched in 1.. {
				match next {
					Some(Some(event)) => worker.on_event(event).await?,
					Some(None) => return Ok(()),
					None => break,
				}
				let more = poll_fn(|context| worker.poll_event(context));
				next = (batched < MAX_BATCH).then(|| more.now_or_never()).flatten();
			}
		}
	}

	/// `None` once the node shuts down.
	fn poll_event(&mut self, context: &mut Context) -> Poll<Option<Event<B>>> {
		if let Poll::Ready(alarm) = self.alarms.poll_expired(context) {
			return Poll::Ready(Some(Event::Alarm(alarm)));
		}
		if let Poll::Ready(input) = self.parts.events.in_order.poll_recv(context) {
			return Poll::Ready(input.map(Event::Chain));
		}
		if let Poll::Ready(nudge) = self.parts.events.new_readiness.poll_recv(context) {
			return Poll::Ready(nudge.map(|()| Event::NewReadiness));
		}
		self.parts.network.poll_next(context).map(|event| event.map(Event::Network))
	}

	async fn on_event(&mut self, event: Event<B>) -> Result<(), Error> {
		self.may_have_news |= !matches!(event, Event::Network(network::Event::Handled));
		match event {
			Event::Chain(chain::Event::Input(input)) => self.on_chain(input),
			Event::Chain(chain::Event::Authored(block)) => self.on_authored(block),
			Event::Chain(chain::Event::Spread(hash)) => self.spread(hash),
			Event::Chain(chain::Event::Warped) => self.relaunch().await?,
			Event::Alarm(Alarm::OldBlocks) => self.feed_imports(),
			Event::Alarm(Alarm::Engine(timer)) => self.feed(Input::Timeout(timer)),
			Event::Alarm(Alarm::UncheckedVotes) => self.feed_all_votes(),
			Event::Alarm(Alarm::Needs) => self.parts.network.announce_needs(),
			Event::Alarm(Alarm::Announce(hash)) => self.announce(hash),
			Event::Alarm(Alarm::KeyAdvice) => self.advise_on_keys(),
			Event::Alarm(Alarm::KeySearch) => self.search_key().await?,
			Event::NewReadiness => self.on_new_readiness(),
			Event::Network(event) => self.on_network(event)?,
		}
		// The next event is verified against, and given to, whichever epoch holds now.
		self.follow_handover().await
	}

	fn on_network(&mut self, event: network::Event<B>) -> Result<(), Error> {
		match event {
			network::Event::Connected(peer) => {
				self.feed(Input::Connected(peer));
				self.share_readiness(&[peer]);
				self.share_evidence(peer);
			}
			network::Event::Message(peer, message) => {
				// A status, in particular, speaks of the votes that came before it.
				self.feed_all_votes();
				self.feed(Input::Message(peer, message));
			}
			network::Event::Evidence(evidence) => self.accuse(evidence),
			network::Event::Block { from, author, block } => self.on_pushed(from, author, block),
			network::Event::Readiness(peer, signatures) => self.on_readiness(peer, signatures),
			network::Event::Straggler(peer, epoch) => self.on_straggler(peer, epoch)?,
			network::Event::Handled => {}
		}
		Ok(())
	}

	fn on_chain(&mut self, input: Input<B::Header>) {
		if let (Input::Imported { header, .. }, false) = (&input, self.parcels.is_empty()) {
			self.import_children_of(header.hash());
		}
		let chain = &self.parts.chain;
		let is_old = matches!(input, Input::Imported { slot, .. } if !chain.is_recent(slot));
		self.imports.push(input);
		if !is_old || self.imports.len() >= MAX_BATCH {
			self.feed_imports();
		} else if self.imports.len() == 1 {
			self.alarms.set(Alarm::OldBlocks, OLD_BLOCKS_INTERVAL);
		}
	}

	fn finish_batch(&mut self) {
		self.feed_useful_votes();
		if self.parts.network.needs_may_have_changed {
			self.alarms.set_unless_running(Alarm::Needs, NEEDS_INTERVAL);
		}
	}

	fn feed_imports(&mut self) {
		self.output.append(self.engine.handle_all(self.imports.drain(..)));
	}

	fn feed(&mut self, input: Input<B::Header>) {
		self.output.append(self.engine.handle(input));
	}

	/// D1, D2: on disk first, and only then on the wire or in the database.
	async fn perform(&mut self) -> Result<(), Error> {
		while let Err(failure) = self.write_journal() {
			error!(
				target: LOG_TARGET,
				"Cannot write the vote journal at {}: {failure}. This node has stopped voting and \
				 only follows finality. Repair the disk and restart it",
				self.parts.journal.folder().display(),
			);
			self.journal_failure = Some(failure.to_string());
			// The engine has counted votes that are not on disk, and would put them in certificates.
			self.parts.keystore = None;
			let launch = self.parts.launch_from_disk().await?;
			self.adopt(launch);
		}
		if std::mem::take(&mut self.readiness_is_news) {
			self.share_readiness(&self.parts.network.peers());
		}

		let mut chores = Vec::new();
		for action in std::mem::take(&mut self.output).actions {
			let network = &mut self.parts.network;
			match action {
				Action::Broadcast(message) => network.broadcast(message),
				Action::Submit(collector, vote) => network.submit(collector, vote),
				Action::Send(peer, message) => network.send(peer, Packet::Protocol(message)),
				Action::Relay { from, author, message } => network.relay(from, author, message),
				Action::RelayTo(peer, message) => network.relay_to(peer, message),
				Action::Finalize(proof) => {
					network.feed_followers(Message::Proof(proof.clone()));
					chores.push(Chore::Finalize(proof));
				}
				Action::Accuse(evidence) => self.accuse(evidence),
				Action::SetTimer(timer, ms) => {
					self.alarms.set(Alarm::Engine(timer), Duration::from_millis(ms))
				}
			}
		}
		let anchor = self.engine.anchor();
		if self.anchor.replace(anchor) != Some(anchor) {
			chores.push(Chore::Anchor(anchor));
		}
		for chore in chores {
			// It fails only if the database has, which ends this task as well.
			let _ = self.parts.chores.send(chore).await;
		}
		Ok(())
	}

	fn write_journal(&mut self) -> std::io::Result<()> {
		let Output { blocks, records, .. } = &mut self.output;
		if self.journal_failure.is_some() || blocks.is_empty() && records.is_empty() {
			return Ok(());
		}
		let _timer = self.parts.chain.metrics.journal_sync.start_timer();
		let database = &self.parts.chain.database;
		let mut unreadable = None;
		// A block that is gone has been pruned: it is final for good, or on a fork that lost.
		let blocks = blocks.iter().filter_map(|block| {
			database.block(block.hash).map_err(|error| unreadable = Some(error)).ok()?
		});
		self.parts.journal.write(self.epoch.voters.epoch, blocks, std::mem::take(records))?;
		unreadable.map_or(Ok(()), |error| Err(std::io::Error::other(error)))
	}

	fn publish(&mut self) {
		let snapshot = Snapshot {
			report: self.engine.report(),
			voters: self.keys.clone(),
			journal_failure: self.journal_failure.clone(),
			journal_bytes: self.parts.journal_bytes.load(Ordering::Relaxed),
		};
		let position = |it: &Snapshot<B>| (it.report.epoch, it.report.view);
		let (before, now) =
			(self.parts.chain.handle.snapshot().map(|it| position(&it)), position(&snapshot));
		if before.is_some_and(|before| before.0 == now.0 && before.1 < now.1) {
			self.parts.chain.metrics.view_changes.inc();
		}
		self.narrator.tell(&snapshot);
		self.parts.chain.handle.publish(Arc::new(snapshot));

		let blocks = self.engine.missing_blocks();
		self.parts.wishes.send_if_modified(|wishes| {
			let concerns_fetcher = !(blocks.is_empty() && wishes.blocks.is_empty());
			if concerns_fetcher {
				*wishes = Wishes { blocks, peers: self.parts.network.peer_ids() };
			}
			concerns_fetcher
		});
	}
}
