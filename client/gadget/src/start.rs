//! Putting the gadget together.

use crate::{
	chain::{Chain, ClientDatabase, Events, WarpProvider},
	fetch::{self, Downloader, Historian, Wishes},
	journal::{Janitor, Journal, Seals},
	network::Network,
	restore,
	worker::{Chore, Worker},
	Authoring, Error, Handle, InherentDataProvider, PbftBlockImport, PbftSelectChain,
	PbftSyncOracle, Protocols, LOG_TARGET,
};
use codec::Encode;
use futures::executor::block_on;
use log::{error, warn};

use pbft_primitives::{NodeRules, PbftApi};
use sc_client_api::{AuxStore, Backend, BlockBackend, Finalizer, LockImportRun};
use sc_consensus::{import_queue::ImportQueueService, BlockImport};
use sc_keystore::LocalKeystore;
use sc_network::{service::traits::NetworkService, NetworkBlock};
use sc_network_sync::{strategy::warp::WarpSyncProvider, SyncingService};
use sp_api::ProvideRuntimeApi;
use sp_blockchain::HeaderBackend;
use sp_runtime::{traits::Block as BlockT, SaturatedConversion};
use std::{
	future::Future,
	path::{Path, PathBuf},
	sync::{
		atomic::{AtomicU64, Ordering},
		Arc,
	},
	time::{Duration, Instant, SystemTime},
};
use substrate_prometheus_endpoint::Registry;
use tokio::{
	sync::{mpsc, watch},
	task::spawn_blocking,
};

/// The voter waits for the database once that is this many chores behind.
const CHORE_BACKLOG: usize = 256;
const SWEEP_INTERVAL: Duration = Duration::from_secs(5);

/// Connects the block import to the task that [`run`] gives.
pub struct Link<B: BlockT> {
	import: PbftBlockImport<B>,
	events: Events<B>,
}

/// What an operator chooses. Everything that nodes must agree on comes from the chain.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Config {
	/// The folder of the vote journal. It must outlive any purge of the database.
	pub journal: PathBuf,
	/// The folder of the chain database, whose files are synced before the journal drops a block.
	pub database: Option<PathBuf>,
	/// D3: vote even though the journal is missing or behind, at the risk of signing twice.
	pub resume_without_journal: bool,
}

impl Config {
	/// The usual choices, given a node's `data_path` and its database's path.
	pub fn new(data_path: &Path, database: Option<&Path>) -> Self {
		Self {
			journal: data_path.join("pbft"),
			database: database.map(Into::into),
			resume_without_journal: false,
		}
	}
}

/// What [`run`] needs.
pub struct Params<B: BlockT> {
	/// The operator's choices.
	pub config: Config,
	/// From [`block_import`].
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

impl<B: BlockT> Link<B> {
	/// The chain that authors must build on.
	pub fn select_chain(&self) -> PbftSelectChain<B> {
		PbftSelectChain(self.import.chain.clone())
	}

	/// The sync oracle that authors must use in place of `sync` itself.
	pub fn sync_oracle(&self, sync: Arc<SyncingService<B>>) -> PbftSyncOracle<B> {
		PbftSyncOracle { chain: self.import.chain.clone(), sync }
	}

	/// The inherent data that authors must include.
	pub fn inherents(&self) -> InherentDataProvider<B> {
		InherentDataProvider(self.import.chain.clone())
	}

	/// Serves warp sync to peers, and verifies theirs under `--sync warp`.
	pub fn warp_provider(&self) -> Arc<dyn WarpSyncProvider<B>> {
		Arc::new(WarpProvider(self.import.chain.clone()))
	}

	pub(crate) fn genesis(&self) -> B::Hash {
		self.import.chain.archive.genesis
	}

	/// The gadget's state and proofs, for RPC.
	pub fn handle(&self) -> Handle<B> {
		self.import.chain.handle.clone()
	}
}

/// Wraps the client's import. The result also imports justifications.
pub fn block_import<B, C, BE>(
	client: Arc<C>,
	backend: Arc<BE>,
	authoring: Arc<dyn Authoring<B>>,
) -> Result<(PbftBlockImport<B>, Link<B>), Error>
where
	B: BlockT,
	BE: Backend<B> + 'static,
	C: HeaderBackend<B> + BlockBackend<B> + Finalizer<B, BE> + LockImportRun<B, BE> + 'static,
	C: BlockImport<B, Error = sp_consensus::Error> + ProvideRuntimeApi<B> + AuxStore,
	C::Api: PbftApi<B>,
{
	let database = Arc::new(ClientDatabase { client: client.clone(), backend });
	let (chain, events) = Chain::open(database, authoring)?;
	let import = PbftBlockImport { chain, client };
	Ok((import.clone(), Link { import, events }))
}

/// Opens the journal, and gives the task that votes and follows finality.
///
/// Spawn it as an essential *blocking* task, since it waits for the disk. It ends only if the
/// network or the database fails.
pub fn run<B: BlockT>(params: Params<B>) -> Result<impl Future<Output = ()> + Send, Error> {
	let Params {
		config,
		link: Link { import, events },
		protocols,
		import_queue,
		network,
		sync,
		keystore,
		registry,
	} = params;
	let chain = import.chain.clone();
	let voters = chain.epoch().voters.clone();
	let finalized = chain.handle.finality().block.number;
	let (journal, blocks) = Journal::<B>::open(&config.journal, voters.genesis, finalized)?;
	let mut seals = Seals::open(&config.journal, chain.authoring.current_slot())?;
	if keystore.is_some() {
		// If it fails, each block tries again and says why.
		let _ = seals.prepare();
	}
	chain.seals.get_or_init(|| seals.into());
	let janitor = Arc::new(Janitor::new(&journal, config.database.clone()));
	let Protocols { gossip, fetch: (protocol, requests) } = protocols;
	if let Some(registry) = registry {
		chain.metrics.register(&registry, chain.handle.clone())?;
	}
	let import_queue = Arc::new(parking_lot::Mutex::new(import_queue));
	chain.historian.get_or_init(|| Historian {
		import_queue: import_queue.clone(),
		archive: chain.archive.clone(),
		network: network.clone(),
		sync: sync.clone(),
		protocol: protocol.clone(),
		last: None.into(),
	});

	let downloader = Downloader {
		chain: chain.clone(),
		network: network.clone(),
		sync: sync.clone(),
		protocol,
		import_queue: import_queue.clone(),
	};
	let network = Network::new(gossip, network, sync.clone(), voters, chain.metrics.clone());
	if config.resume_without_journal {
		warn!(
			target: LOG_TARGET,
			"This node will vote even if its journal is missing or behind, and so may sign \
			 conflicting votes. Start it without that option once finality has resumed"
		);
	}

	let task = async move {
		let unconnected = restore::journal(&import, journal.proofs(), blocks).await?;
		let (chores, chore_queue) = mpsc::channel(CHORE_BACKLOG);
		let keeper = keep_database(chain.clone(), sync.clone(), chore_queue);
		let keeper = spawn_blocking(|| block_on(keeper));
		// It executes blocks, so it gets a thread of its own too.
		spawn_blocking({
			let chores = chores.downgrade();
			let running = move || chores.strong_count() > 0;
			move || block_on(restore::when_connected(&import, unconnected, running))
		});
		let (wishes, wish_list) = watch::channel(Wishes { blocks: [].into(), peers: Vec::new() });
		tokio::spawn(fetch::run(downloader, wish_list));
		tokio::spawn(fetch::serve(chain.clone(), requests));
		let journal_bytes = Arc::new(AtomicU64::new(0));
		let sweeper = sweep(janitor, chain.handle.clone(), journal_bytes.clone());
		let herald = tell_rules(chain.clone(), keystore.is_some());
		let parts = crate::worker::Parts {
			chain,
			journal,
			journal_bytes,
			network,
			sync,
			import_queue,
			wishes,
			keystore,
			events,
			chores,
			resume_without_journal: config.resume_without_journal,
		};
		tokio::select! {
			result = Worker::run(parts) => result,
			// A panic there has been reported, and ends this task like any other failure.
			result = keeper => result.unwrap_or(Ok(())),
			() = sweeper => Ok(()),
			() = herald => Ok(()),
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

/// A candidate's signs of life pass this on to the chain.
async fn tell_rules<B: BlockT>(chain: Arc<Chain<B>>, may_vote: bool) {
	if !may_vote {
		return std::future::pending().await;
	}
	loop {
		let told_at =
			SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_millis().saturated_into();
		let (rules, chain) = (NodeRules { version: NodeRules::LATEST, told_at }, chain.clone());
		spawn_blocking(move || chain.database.put_off_chain(NodeRules::KEY, &rules.encode()));
		tokio::time::sleep(Duration::from_millis(NodeRules::LIFE_MS / 3)).await;
	}
}

async fn sweep<B: BlockT>(janitor: Arc<Janitor>, handle: Handle<B>, bytes: Arc<AtomicU64>) {
	let mut failing = false;
	loop {
		tokio::time::sleep(SWEEP_INTERVAL).await;
		let (janitor, finalized) = (janitor.clone(), handle.finality().block.number);
		let Ok(swept) = spawn_blocking(move || janitor.sweep(finalized, Instant::now())).await
		else {
			return;
		};
		let failed_before = std::mem::replace(&mut failing, swept.is_err());
		match swept {
			Ok(size) => bytes.store(size, Ordering::Relaxed),
			Err(_) if failed_before => {}
			Err(error) => warn!(target: LOG_TARGET, "Cannot trim the vote journal: {error}"),
		}
	}
}
