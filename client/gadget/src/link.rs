//! Making the block import, and the link by which the rest of the node reaches the gadget.

use crate::{
	chain::{
		Apart, Chain, ClientDatabase, CrossingProvider, Engine, Events, Neighbours, WarpProvider,
	},
	network::{BoundedDownloader, Retrying},
	switch::{Predecessor, Switch},
	Audience, Authoring, Error, Handle, InherentDataProvider, PbftBlockImport, PbftSelectChain,
	PbftSyncOracle, RecoveryProvider,
};
use pbft_primitives::{PbftApi, Recovery};
use sc_client_api::{AuxStore, Backend, BlockBackend, Finalizer, LockImportRun};
use sc_consensus::{BlockImport, JustificationImport};
use sc_network_sync::{
	block_relay_protocol::BlockDownloader,
	strategy::{warp::WarpSyncProvider, SyncingStrategy},
	SyncingService,
};
use sp_api::ProvideRuntimeApi;
use sp_blockchain::HeaderBackend;
use sp_keystore::KeystorePtr;
use sp_runtime::{traits::Block as BlockT, ConsensusEngineId};
use std::sync::Arc;

/// Connects the block import to the task that [`crate::run`] gives.
pub struct Link<B: BlockT> {
	pub(crate) import: PbftBlockImport<B>,
	pub(crate) events: Events<B>,
	pub(crate) neighbours: Arc<Neighbours<B>>,
}

impl<B: BlockT> Link<B> {
	pub(crate) fn new(import: PbftBlockImport<B>, events: Events<B>) -> Self {
		let neighbours = Arc::<Neighbours<B>>::default();
		import.chain.neighbours.get_or_init(|| Arc::downgrade(&neighbours));
		Self { import, events, neighbours }
	}

	/// Names the outermost of the imports that the node has stacked on the gadget's, such as BEEFY's or Frontier's.
	///
	/// Blocks from the journal then pass through it. So do lone justifications of these `engines`, each with its
	/// block's header, which the gadget's import answers as if it had imported the block.
	pub fn set_stack(
		&self,
		outermost: impl BlockImport<B, Error = sp_consensus::Error> + Send + Sync + 'static,
		engines: &[ConsensusEngineId],
	) {
		*self.neighbours.stack.lock() = Some(Arc::new(outermost));
		self.neighbours.engines.lock().extend(engines.iter().map(|&id| (id, Engine::Stacked)));
	}

	/// Hands this engine its justifications, whether they come alone or with a block. It must store what it
	/// has verified. Those of an engine that nobody has named are dropped.
	pub fn add_engine<I>(&self, id: ConsensusEngineId, import: I)
	where
		I: JustificationImport<B, Error = sp_consensus::Error> + Clone + Send + Sync + 'static,
	{
		self.neighbours.engines.lock().insert(id, Engine::Apart(Apart::new(import)));
	}

	/// D8: names the keystore that the node authors with. Without this call it is the one that the node votes with.
	pub fn set_authoring_keys(&self, keystore: KeystorePtr) {
		self.import.chain.seal_guard.keystore.get_or_init(|| keystore);
	}

	/// How far this node is in the chain's switch from another gadget.
	pub fn switch(&self) -> Switch<B> {
		Switch(self.import.chain.clone())
	}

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

	/// The inherent data that the import queue must include, on a node that follows recoveries.
	pub fn recoveries(&self) -> RecoveryProvider<B> {
		RecoveryProvider(self.import.chain.clone())
	}

	/// What the node must tell of its first RPC subscriber, who otherwise misses blocks older than an hour.
	pub fn audience(&self) -> Audience<B> {
		Audience(self.import.chain.clone())
	}

	/// Serves warp sync to peers, and verifies theirs under `--sync warp`.
	pub fn warp_provider(&self) -> Arc<dyn WarpSyncProvider<B>> {
		let chain = self.import.chain.clone();
		match chain.predecessor.as_ref().map(|it| it.warp.clone()) {
			Some(early) => Arc::new(CrossingProvider { chain, early }),
			None => Arc::new(WarpProvider(chain)),
		}
	}

	/// Wraps block sync's strategy. The bare one waits for ever once a request to a reserved peer has failed.
	pub fn sync_strategy(&self, bare: Box<dyn SyncingStrategy<B>>) -> Box<dyn SyncingStrategy<B>> {
		Box::new(Retrying::new(bare, self.genesis()))
	}

	/// Wraps the SDK's default block downloader, which decodes a peer's response with no memory limit.
	pub fn block_downloader(
		&self,
		bare: Arc<dyn BlockDownloader<B>>,
	) -> Arc<dyn BlockDownloader<B>> {
		Arc::new(BoundedDownloader(bare))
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
	block_import_with(client, backend, authoring, Vec::new())
}

/// [`block_import`], for a node that follows these [recovery](crate::recovery) records.
pub fn block_import_with<B, C, BE>(
	client: Arc<C>,
	backend: Arc<BE>,
	authoring: Arc<dyn Authoring<B>>,
	recoveries: Vec<Recovery<B::Hash>>,
) -> Result<(PbftBlockImport<B>, Link<B>), Error>
where
	B: BlockT,
	BE: Backend<B> + 'static,
	C: HeaderBackend<B> + BlockBackend<B> + Finalizer<B, BE> + LockImportRun<B, BE> + 'static,
	C: BlockImport<B, Error = sp_consensus::Error> + ProvideRuntimeApi<B> + AuxStore,
	C::Api: PbftApi<B>,
{
	block_import_after(None, client, backend, authoring, recoveries)
}

/// [`block_import_with`], for a chain that may have begun with another gadget and [switches](crate::switch).
pub fn block_import_after<B, C, BE>(
	predecessor: Option<Predecessor<B>>,
	client: Arc<C>,
	backend: Arc<BE>,
	authoring: Arc<dyn Authoring<B>>,
	recoveries: Vec<Recovery<B::Hash>>,
) -> Result<(PbftBlockImport<B>, Link<B>), Error>
where
	B: BlockT,
	BE: Backend<B> + 'static,
	C: HeaderBackend<B> + BlockBackend<B> + Finalizer<B, BE> + LockImportRun<B, BE> + 'static,
	C: BlockImport<B, Error = sp_consensus::Error> + ProvideRuntimeApi<B> + AuxStore,
	C::Api: PbftApi<B>,
{
	let database = Arc::new(ClientDatabase { client: client.clone(), backend });
	let (chain, events) = Chain::open(database, authoring, recoveries, predecessor)?;
	let import = PbftBlockImport { chain, client };
	Ok((import.clone(), Link::new(import, events)))
}
