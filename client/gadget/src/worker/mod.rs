//! The voter task: it gives the replica its events, and carries out its effects.

mod doze;
mod effects;
mod platform;
mod scribe;

pub(crate) use doze::doze;
pub(crate) use scribe::Scribe;

use crate::{
	chain::{self, Chain, Events, Queue},
	fetch::Asker,
	keys::Ed25519,
	narrator::{self, Narrator},
	network::{self, Network},
	timers::Timers,
	BlockRef, Error, Proof, Role, Snapshot,
};
use futures::{future::poll_fn, FutureExt};
use pbft_core::host::{Disk, Event, Keyring, Moment, Replica, Resume, Whereabouts};
use pbft_primitives::{Epoch, VoterId};
use platform::Node;
use sc_keystore::LocalKeystore;
use sc_network_sync::SyncingService;
use sp_consensus::SyncOracle;
use sp_runtime::{traits::Block as BlockT, SaturatedConversion};
use std::{
	sync::{
		atomic::{AtomicU64, Ordering},
		Arc,
	},
	task::{Context, Poll},
	time::Duration,
};
use tokio::{
	sync::{mpsc, watch},
	time::Instant,
};

/// How many waiting events may share one sync of the journal.
const MAX_BATCH: usize = 128;
/// A starting node may still be putting the keys of `--alice` and the like into its keystore.
const KEY_ADVICE_AFTER: Duration = Duration::from_secs(3);

/// What other tasks have found out for the replica.
pub(crate) type News<B> = Event<'static, B, Ed25519>;

/// Work for the database.
pub(crate) enum Chore<B: BlockT> {
	Anchor(BlockRef<B>),
	Finalize(Arc<Proof<B>>),
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Alarm {
	Replica,
	KeyAdvice,
}

enum Arrival<B: BlockT> {
	Written(std::io::Result<()>),
	Alarm(Alarm),
	Chain(chain::Event<B>),
	Nudge,
	News(News<B>),
	Network(network::Event),
}

/// The rest of the node.
pub(crate) struct Parts<B: BlockT> {
	pub chain: Arc<Chain<B>>,
	pub events: Events<B>,
	pub chores: mpsc::Sender<Chore<B>>,
	pub queue: Arc<Queue<B>>,
	pub scribe: Scribe<B>,
	pub journal_bytes: Arc<AtomicU64>,
	pub network: Network<B>,
	pub sync: Arc<SyncingService<B>>,
	pub asker: Asker<B>,
	pub voters: watch::Sender<Vec<Whereabouts>>,
	pub news: mpsc::Sender<News<B>>,
	pub news_queue: mpsc::Receiver<News<B>>,
	/// `None` on a node that must not sign.
	pub keystore: Option<Arc<LocalKeystore>>,
}

impl<B: BlockT> Parts<B> {
	async fn read_disk(&mut self) -> Result<Disk<B::Header>, Error> {
		let memory = self.scribe.memory();
		let (term, tree) = self.chain.follow(|epoch| memory.lock_of(epoch)).await;
		let number = term.parameters.checkpoint_at_or_below(tree.root().number);
		let hash = self.chain.database.hash(number.saturated_into())?;
		let last_checkpoint = hash.map(|hash| BlockRef::<B> { number, hash });
		let mut unproved = Vec::new();
		for number in self.chain.handle.finality().block.number + 1..=tree.root().number {
			let hash = self.chain.database.hash(number.saturated_into())?;
			unproved.extend(hash.map(|hash| BlockRef::<B> { number, hash }));
		}
		let (term, markers) = (Arc::unwrap_or_clone(term), self.scribe.markers.read());
		Ok(Disk { term, tree, unproved, last_checkpoint, memory, markers })
	}

	fn now(&mut self, started: Instant) -> Moment {
		Moment {
			ms: started.elapsed().as_millis().saturated_into(),
			is_syncing: self.sync.is_major_syncing() && self.chain.is_catching_up(),
			is_warping: self.chain.is_warping(),
			..self.chain.clock()
		}
	}
}

pub(crate) struct Worker<B: BlockT> {
	parts: Parts<B>,
	replica: Replica<B, Node<B>>,
	started: Instant,
	alarms: Timers<Alarm>,
	/// The latest snapshot's epoch and voters, and whether this node had a part in it.
	published: Option<(Epoch, bool, Arc<[VoterId]>)>,
	narrator: Narrator,
	journal_failure: Option<String>,
}

impl<B: BlockT> Worker<B> {
	pub async fn run(
		mut parts: Parts<B>,
		keyring: Keyring<Ed25519>,
		resume: Resume,
	) -> Result<(), Error> {
		let (disk, started) = (parts.read_disk().await?, Instant::now());
		let node =
			Node { authoring: parts.chain.authoring.clone(), network: parts.asker.network.clone() };
		let mut worker = Self {
			replica: Replica::new(node, disk, keyring, resume, parts.now(started)),
			parts,
			started,
			alarms: Timers::new(),
			published: None,
			narrator: Narrator::default(),
			journal_failure: None,
		};
		if resume == Resume::Once {
			narrator::tell_flag(worker.replica.is_flag_in_force());
		}
		for link in worker.parts.network.peers() {
			worker.on_arrival(Arrival::Network(link)).await?;
		}
		loop {
			worker.perform().await?;
			worker.parts.chain.seal_guard.set(worker.replica.sealing());
			if worker.replica.take_news() {
				worker.publish();
			}
			if let Some(deadline) = worker.replica.deadline() {
				worker.alarms.set_at(Alarm::Replica, started + Duration::from_millis(deadline));
			}
			let mut next = Some(poll_fn(|context| worker.poll_arrival(context)).await);
			for batched in 1.. {
				match next {
					Some(Some(arrival)) => worker.on_arrival(arrival).await?,
					Some(None) => return Ok(()),
					None => break,
				}
				let more = poll_fn(|context| worker.poll_arrival(context));
				next = (batched < MAX_BATCH).then(|| more.now_or_never()).flatten();
			}
		}
	}

	/// `None` once the node shuts down.
	fn poll_arrival(&mut self, context: &mut Context) -> Poll<Option<Arrival<B>>> {
		if let Poll::Ready(outcome) = self.parts.scribe.poll_outcome(context) {
			return Poll::Ready(Some(Arrival::Written(outcome)));
		}
		if let Poll::Ready(alarm) = self.alarms.poll_expired(context) {
			return Poll::Ready(Some(Arrival::Alarm(alarm)));
		}
		if let Poll::Ready(event) = self.parts.events.in_order.poll_recv(context) {
			return Poll::Ready(event.map(Arrival::Chain));
		}
		if let Poll::Ready(nudge) = self.parts.events.nudges.poll_recv(context) {
			return Poll::Ready(nudge.map(|()| Arrival::Nudge));
		}
		if let Poll::Ready(news) = self.parts.news_queue.poll_recv(context) {
			return Poll::Ready(news.map(Arrival::News));
		}
		self.parts.network.poll_next(context).map(|event| event.map(Arrival::Network))
	}

	async fn on_arrival(&mut self, arrival: Arrival<B>) -> Result<(), Error> {
		use network::Event::{Called, Connected, Disconnected, Received};
		match arrival {
			// What has waited for the disk waits for no batch.
			Arrival::Written(outcome) => {
				self.on_written(outcome);
				self.perform().await?;
			}
			Arrival::Alarm(Alarm::Replica) => self.handle(Event::Time),
			Arrival::Alarm(Alarm::KeyAdvice) => self.advise_on_keys(),
			Arrival::Chain(chain::Event::Input(input)) => self.handle(Event::Chain(input)),
			Arrival::Chain(chain::Event::Authored(block)) => self.handle(Event::Authored(block)),
			Arrival::Chain(chain::Event::SealedWithOwnKey { header, is_slot_recorded }) => {
				self.handle(Event::SealedWithOwnKey { header, is_slot_recorded })
			}
			Arrival::Chain(chain::Event::Dequeued(hash)) => self.handle(Event::Dequeued(hash)),
			Arrival::Chain(chain::Event::Executing(block)) => self.handle(Event::Executing(block)),
			Arrival::Chain(chain::Event::Invalid { block, is_first }) => {
				self.handle(Event::Invalid { block, is_first })
			}
			Arrival::Chain(chain::Event::Spread(hash)) => self.handle(Event::Spread(hash)),
			Arrival::Chain(chain::Event::Warped) => {
				self.perform_all().await?;
				self.reload().await?;
			}
			Arrival::Nudge => {
				if self.parts.chain.has_recovered() {
					self.perform_all().await?;
					self.reload().await?;
				}
				let latest = self.parts.chain.stable.lock().clone();
				latest
					.into_iter()
					.for_each(|(it, incoming)| self.handle(Event::Stable(it, incoming)));
			}
			Arrival::News(news) => self.handle(news),
			Arrival::Network(Connected(peer, id, wire)) => {
				self.handle(Event::Connected(peer, &id.to_bytes(), wire))
			}
			Arrival::Network(Disconnected(peer)) => self.handle(Event::Disconnected(peer)),
			Arrival::Network(Received(peer, bytes)) => self.handle(Event::Received(peer, &bytes)),
			Arrival::Network(Called(bytes)) => self.handle(Event::Called(&bytes)),
		}
		// Later events are for the engine that starts from the disk.
		if self.replica.wants_reload() {
			self.perform().await?;
		}
		Ok(())
	}

	fn handle(&mut self, event: Event<B, Ed25519>) {
		self.replica.handle(self.parts.now(self.started), event);
	}

	async fn reload(&mut self) -> Result<(), Error> {
		let disk = self.parts.read_disk().await?;
		self.handle(Event::Loaded(disk.into()));
		Ok(())
	}

	fn advise_on_keys(&mut self) {
		let (chain, votes) = (&self.parts.chain, self.replica.role() != Role::Observer);
		// The past epochs that a syncing node goes through say nothing about its keys today.
		if chain.is_warping() || self.parts.sync.is_major_syncing() {
			self.alarms.set(Alarm::KeyAdvice, KEY_ADVICE_AFTER);
		} else if self.replica.term().voters.epoch < self.parts.scribe.votes_from {
			narrator::tell_abstention();
		} else if let Some(keystore) = &self.parts.keystore {
			let authors =
				chain.authoring.may_author(&**keystore, chain.handle.finality().block.hash);
			narrator::tell_missing_keys(&**keystore, votes, authors);
		}
	}

	fn publish(&mut self) {
		let report = self.replica.report();
		let part = (report.epoch, report.role == Role::Observer);
		let (.., voters) = match &self.published {
			Some(published) if (published.0, published.1) == part => published,
			_ => {
				self.alarms.set(Alarm::KeyAdvice, KEY_ADVICE_AFTER);
				&*self.published.insert((
					part.0,
					part.1,
					self.replica.term().voters.keys[..].into(),
				))
			}
		};
		let snapshot = Snapshot {
			report,
			voters: voters.clone(),
			linked: self.replica.linked(),
			running_keys: self.replica.running_keys(),
			clock_offset_ms: self.parts.chain.clock_offset_ms(),
			standdown: self.replica.standdown(),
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
	}
}
