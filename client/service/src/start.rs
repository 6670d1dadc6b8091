//! Starting the node.

use crate::{
	author::{self, Author},
	checks, failed, sync,
	tasks::{await_network, spawn_awaited, Graceful},
	usher::Usher,
	AuraPair, Clinch, FullClient,
};
use jsonrpsee::RpcModule;
use pbft_gadget::{AuthorPool, GossipPool, PbftPool, Watchers};
use pbft_rpc::{Pbft, PbftApiServer};
use sc_consensus::ImportQueue;
use sc_network::{
	config::FullNetworkConfiguration, service::traits::NetworkService, NetworkBackend,
	NotificationMetrics,
};
use sc_network_sync::SyncingService;
use sc_rpc::SubscriptionTaskExecutor;
use sc_service::{Configuration, Error, KeystoreContainer, RpcHandlers, TaskManager};
use sc_telemetry::Telemetry;
use sc_transaction_pool::TransactionPoolHandle;
use sp_runtime::traits::Block as BlockT;
use std::sync::Arc;

/// The SDK's transaction pool, made safe for quick finality.
pub type Pool<B, C> = PbftPool<TransactionPoolHandle<B, C>, Watchers<B, <B as BlockT>::Hash>>;

/// What the node's other tasks need, such as off-chain workers or BEEFY.
#[non_exhaustive]
pub struct Running<B: BlockT, P> {
	/// The transaction pool.
	pub pool: Arc<P>,
	/// The network.
	pub network: Arc<dyn NetworkService>,
	/// Block sync.
	pub sync: Arc<SyncingService<B>>,
	/// The RPC methods, for calls from within the process.
	pub rpc: RpcHandlers,
}

impl<P, B, C> Clinch<P, B, C>
where
	P: AuraPair,
	B: BlockT<Hash: Unpin, Header: Unpin>,
	C: FullClient<P, B>,
{
	/// Builds the network, and spawns the SDK's usual tasks, the gadget and, on a validator, Aura.
	///
	/// `network` may have protocols of the node's own, and `rpc` makes its own methods.
	pub fn start<N: NetworkBackend<B, B::Hash>>(
		self,
		mut config: Configuration,
		tasks: &mut TaskManager,
		keystore: &KeystoreContainer,
		(mut net_config, metrics): (FullNetworkConfiguration<B, B::Hash, N>, NotificationMetrics),
		rpc: impl Fn(Arc<Pool<B, C>>, SubscriptionTaskExecutor) -> Result<RpcModule<()>, Error>
			+ 'static,
	) -> Result<Running<B, Pool<B, C>>, Error> {
		checks::check(&config)?;
		checks::runtime(&*self.client, self.client.info().finalized_hash);
		let import_queue = self.import_queue(&config, tasks)?;
		let Self { client, backend, link, stack, inherents, slot_duration, mut telemetry, .. } =
			self;
		let registry = config.prometheus_registry().cloned();
		let (is_authority, force_authoring) = (config.role.is_authority(), config.force_authoring);
		let essential = tasks.spawn_essential_handle();

		let pool = sc_transaction_pool::Builder::new(
			Graceful(essential.clone()),
			client.clone(),
			is_authority.into(),
		)
		.with_options(config.transaction_pool.clone())
		.with_prometheus(registry.as_ref());
		let pool = Arc::new(PbftPool::new(pool.build()).watching(client.clone()));
		let gossiped = GossipPool::new(pool.clone(), slot_duration.as_duration(), is_authority);

		let fork_id = config.chain_spec.fork_id();
		let protocols =
			pbft_gadget::add_protocols(&mut net_config, &link, fork_id, metrics.clone());
		let import_service = import_queue.service();
		let started = sync::start(
			&config,
			tasks,
			(&client, &link),
			(&mut net_config, &metrics),
			import_queue.service(),
		)?;
		let (network, system_rpc_tx, tx_handler_controller, sync, _) =
			crate::build_network(sc_service::BuildNetworkAdvancedParams {
				sync_service: started.service,
				block_announce_config: started.announcements,
				network_service_provider: started.requests,
				// The gadget announces each block, after it has pushed it.
				announce_block: false,
				role: config.role,
				blocks_pruning: config.blocks_pruning,
				protocol_id: config.protocol_id(),
				fork_id,
				metrics_registry: registry.as_ref(),
				net_config,
				metrics,
				client: client.clone(),
				transaction_pool: Arc::new(gossiped),
				import_queue,
				spawn_handle: tasks.spawn_handle(),
				spawn_essential_handle: essential,
			})?;
		await_network(tasks, network.clone());

		let (select_chain, sync_oracle) = (link.select_chain(), link.sync_oracle(sync.clone()));
		let (finality, audience) = (link.handle(), link.audience());
		let usual = || pbft_gadget::Config::new(&config.data_path, config.database.path());
		let mut choices = self.gadget.unwrap_or_else(usual);
		choices.keystore = choices.keystore.or(config.keystore.path().map(Into::into));
		if is_authority {
			link.set_authoring_keys(keystore.keystore());
		}
		let gadget = pbft_gadget::run(pbft_gadget::Params {
			config: choices,
			link,
			protocols,
			import_queue: import_service,
			network: network.clone(),
			sync: sync.clone(),
			keystore: crate::votes(&config).then(|| keystore.local_keystore()),
			registry: registry.clone(),
		});
		spawn_awaited(tasks, ("pbft", None), gadget.map_err(failed)?);

		let ids = config.rpc.id_provider.take();
		config.rpc.id_provider = Some(Box::new(Usher { audience, ids }));
		let (rpc_pool, rpc_finality) = (pool.clone(), finality.clone());
		let rpc = sc_service::spawn_tasks(sc_service::SpawnTasksParams {
			config,
			client: client.clone(),
			backend,
			task_manager: tasks,
			keystore: keystore.keystore(),
			transaction_pool: pool.clone(),
			rpc_builder: Box::new(move |executor: SubscriptionTaskExecutor| {
				let mut module = rpc(rpc_pool.clone(), executor.clone())?;
				module
					.merge(Pbft::new(rpc_finality.clone(), executor).into_rpc())
					.map_err(failed)?;
				Ok(module)
			}),
			network: network.clone(),
			system_rpc_tx,
			tx_handler_controller,
			sync_service: sync.clone(),
			telemetry: telemetry.as_mut(),
			tracing_execute_block: None,
		})?;

		if is_authority {
			let telemetry = telemetry.as_ref().map(Telemetry::handle);
			let authors_pool = Arc::new(AuthorPool::new(pool.clone(), slot_duration.as_duration()));
			let runtime = client.clone();
			let bans = (authors_pool.clone()).ban_overruns(move |at, transaction| {
				author::weigh::<B>(&*runtime, at, transaction)
			});
			tasks.spawn_handle().spawn("overruns", Some("block-authoring"), bans);
			let proposers = sc_basic_authorship::ProposerFactory::new(
				tasks.spawn_handle(),
				client.clone(),
				authors_pool.clone(),
				registry.as_ref(),
				telemetry.clone(),
			);
			let author = Author {
				keystore: keystore.keystore(),
				sync: sync.clone(),
				pool: authors_pool,
				client,
				proposers,
				slot_duration,
				stack,
				inherents,
				select_chain,
				sync_oracle,
				finality,
				force_authoring,
				telemetry,
			};
			spawn_awaited(tasks, ("aura", Some("block-authoring")), author::run::<P, B, C>(author));
		}
		Ok(Running { pool, network, sync, rpc })
	}
}
