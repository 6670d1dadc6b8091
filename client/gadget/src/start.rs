//! Putting the gadget together.

use crate::{
	chain::{Chain, Queue},
	errands,
	fetch::{self, Asker},
	journal::{Janitor, Journal, Pin, Seals},
	keys::Keys,
	markers::MarkerFiles,
	network::{dial_voters, Network},
	restore,
	worker::{doze, Chore, Parts, Scribe, Worker},
	Error, Link, Protocols, LOG_TARGET,
};
use futures::executor::block_on;
use log::error;
use pbft_core::host::{Resume, Sealing};
use sc_consensus::import_queue::ImportQueueService;
use sc_keystore::LocalKeystore;
use sc_network::{service::traits::NetworkService, NetworkBlock};
use sc_network_sync::{SyncEventStream, SyncingService};
use sp_runtime::{traits::Block as BlockT, SaturatedConversion};
use std::{
	future::Future,
	path::{Path, PathBuf},
	sync::{atomic::AtomicU64, Arc},
};
use substrate_prometheus_endpoint::Registry;
use tokio::{
	sync::{mpsc, watch},
	task::spawn_blocking,
};

/// The voter waits for the database once that is this many chores behind.
const CHORE_BACKLOG: usize = 256;
/// Tasks with news for the voter wait once it is this far behind.
const NEWS_BACKLOG: usize = 16;

/// What an operator chooses. Everything that nodes must agree on comes from the chain.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Config {
	/// The folder of the vote journal. It must outlive any purge of the database.
	pub journal: PathBuf,
	/// The folder of the chain database, whose files are synced before the journal drops a block.
	pub database: Option<PathBuf>,
	/// D7: the keystore's folder, where a marker beside each voting key says that the key has voted.
	pub keystore: Option<PathBuf>,
	/// D9: if finality stalls, vote even though the journal is missing or behind, at the risk of signing twice.
	/// Once the node has voted with this set, it has no effect until the node has been started without it.
	pub resume_without_journal: bool,
	/// The chain's folder, which takes the markers if the keystore does not.
	pub(crate) data: PathBuf,
}

impl Config {
	/// The usual choices, given a node's `data_path` and its database's path.
	pub fn new(data_path: &Path, database: Option<&Path>) -> Self {
		Self {
			journal: data_path.join("pbft"),
			database: database.map(Into::into),
			keystore: None,
			resume_without_journal: false,
			data: data_path.into(),
		}
	}

	/// Deletes the journal and its markers, unless it is in use or is not that of the chain with this genesis.
	///
	/// It is for a development chain that starts anew. On any other, the voter could then vote twice.
	pub fn purge_journal<B: BlockT>(&self, genesis: B::Hash) -> Result<(), Error> {
		Journal::<B>::purge(&self.journal, genesis)?;
		if self.journal.exists() {
			self.purge_markers()?;
			let _ = std::fs::remove_dir(&self.journal);
		}
		Ok(())
	}

	/// Deletes the markers that this journal's node has put beside its keys. Call it before removing the
	/// journal's folder in any other way, or the development chain that starts anew would wait for itself.
	pub fn purge_markers(&self) -> Result<(), Error> {
		MarkerFiles::purge(&self.journal)
			.map_err(|source| Error::JournalIo { path: self.journal.clone(), source })
	}
}

/// What [`run`] needs.
pub struct Params<B: BlockT> {
	/// The operator's choices.
	pub config: Config,
	/// From [`crate::block_import`].
	pub link: Link<B>,
	/// From [`crate::add_protocols`].
	pub protocols: Protocols,
	/// The node's import queue, which checks the seals of pushed and fetched blocks.
	pub import_queue: Box<dyn ImportQueueService<B>>,
	/// The node's network.
	pub network: Arc<dyn NetworkService>,
	/// The node's block sync.
	pub sync: Arc<SyncingService<B>>,
	/// Where the voting key is, or will be inserted. `None` on a node that must not vote.
	pub keystore: Option<Arc<LocalKeystore>>,
	/// Where the metrics go.
	pub registry: Option<Registry>,
}

/// Opens the journal, and gives the task that votes and follows finality.
///
/// Spawn it as an essential *blocking* task, since it waits for the disk. It ends only if the
/// network or the database fails.
pub fn run<B: BlockT>(params: Params<B>) -> Result<impl Future<Output = ()> + Send, Error> {
	let Params {
		config,
		link: Link { import, mut events, neighbours },
		protocols,
		import_queue,
		network,
		sync,
		keystore,
		registry,
	} = params;
	let chain = import.chain.clone();
	let (mut journal, blocks) = Journal::open_beside(&config.journal, &chain)?;
	let has_predecessor = chain.is_asleep() || chain.succession.borrow().finalized.is_some();
	if has_predecessor && !journal.memory.is_lost {
		journal.found()?;
	}
	let pin = Pin::read(&config.journal, &chain)?;
	let mut seals = Seals::open(&config.journal, chain.authoring.current_slot())?;
	if keystore.is_some() {
		// If it fails, each block tries again and says why.
		let _ = seals.prepare();
	}
	chain.seals.get_or_init(|| seals.into());
	let markers = MarkerFiles::new(&config, chain.archive.genesis.as_ref());
	let marked = markers.read();
	// D7: a key that has voted shows that the chain has switched, and that a sleeping node is far behind.
	if !chain.is_asleep() || !marked.is_empty() {
		chain.seal_guard.set(Sealing::Withheld);
	}
	if let Some(keystore) = &keystore {
		chain.seal_guard.keystore.get_or_init(|| keystore.clone());
	}
	let janitor = Arc::new(Janitor::new(&journal, config.database.clone()));
	let Protocols { gossip, fetch: (protocol, requests), calls, warp, discovery } = protocols;
	if let Some(registry) = registry {
		chain.metrics.register(&registry, chain.handle.clone())?;
	}
	let queue = chain.queue.get_or_init(|| Queue::new(import_queue).into()).clone();
	let asker = Asker { network: network.clone(), sync: sync.clone(), protocol };
	chain.warp_asker.get_or_init(|| Asker { protocol: warp, ..asker.clone() });
	let mut gossip =
		Network::new(gossip, calls, network.clone(), sync.clone(), chain.metrics.clone());
	let resume = if config.resume_without_journal { Resume::Once } else { Resume::Never };

	let task = async move {
		let _neighbours = neighbours;
		tokio::spawn(fetch::serve(
			chain.archive.clone(),
			requests,
			sync.event_stream("pbft-fetch"),
		));
		tokio::spawn(fetch::prove_history(chain.clone(), asker.clone()));
		if !doze(&import, pin, &mut events, &mut gossip, &sync).await? {
			return Ok(());
		}
		Pin::write(&config.journal, &chain)?;

		let unconnected = restore::journal(&import, journal.memory.proofs(), blocks).await?;
		let (chores, chore_queue) = mpsc::channel(CHORE_BACKLOG);
		let keeper = keep_database(chain.clone(), sync.clone(), chore_queue);
		let keeper = spawn_blocking(|| block_on(keeper));
		// It executes blocks, so it gets a thread of its own too.
		spawn_blocking({
			let chores = chores.downgrade();
			let running = move || chores.strong_count() > 0;
			move || block_on(restore::when_connected(&import, unconnected, running))
		});

		let ((news, news_queue), (voters, records)) =
			(mpsc::channel(NEWS_BACKLOG), watch::channel(Vec::new()));
		let mut keyring = Vec::new();
		if let Some(mut keys) = keystore.clone().map(Keys::new) {
			keyring = keys.refresh().unwrap_or_default();
			tokio::spawn(errands::watch_keys(keys, news.clone()));
			if let Some(discovery) = discovery {
				tokio::spawn(errands::watch_places(
					discovery.clone(),
					network.clone(),
					news.clone(),
				));
				tokio::spawn(dial_voters(discovery, network, sync.clone(), records));
			}
		}
		let journal_bytes = Arc::new(AtomicU64::new(0));
		let sweeper = errands::sweep(janitor, chain.handle.clone(), journal_bytes.clone());
		let herald = errands::tell_rules(chain.clone(), keystore.is_some());
		let scout = fetch::prove_ahead(chain.clone(), asker.clone());
		let usher = chain.clone().release_early_blocks();
		let parts = Parts {
			chain,
			events,
			chores,
			queue,
			scribe: Scribe::new(journal, markers),
			journal_bytes,
			network: gossip,
			sync,
			asker,
			voters,
			news,
			news_queue,
			keystore,
		};
		tokio::select! {
			result = Worker::run(parts, keyring, resume) => result,
			// A panic there has been reported, and ends this task like any other failure.
			result = keeper => result.unwrap_or(Ok(())),
			() = sweeper => Ok(()),
			() = herald => Ok(()),
			() = usher => Ok(()),
			() = scout => Ok(()),
		}
	};
	Ok(async move {
		if let Err::<(), Error>(error) = task.await {
			error!(target: LOG_TARGET, "Finality has stopped: {error}");
		}
	})
}

/// Does the database's work, which can wait for an import, away from the votes.
async fn keep_database<B: BlockT>(
	chain: Arc<Chain<B>>,
	sync: Arc<SyncingService<B>>,
	mut chores: mpsc::Receiver<Chore<B>>,
) -> Result<(), Error> {
	while let Some(chore) = chores.recv().await {
		let new_best = match chore {
			Chore::Anchor(anchor) => chain.set_anchor(anchor).await?,
			Chore::Finalize(proof) => chain.finalize(proof).await?,
		};
		// No import brought this change about, so nothing else tells sync.
		if let Some(best) = new_best {
			sync.new_best_block_imported(best.hash, best.number.saturated_into());
			sync.announce_block(best.hash, None);
		}
	}
	Ok(())
}
