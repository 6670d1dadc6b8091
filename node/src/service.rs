//! Wiring the node: Aura authors, and the PBFT gadget finalizes.

use crate::{
	cli::NodeOptions,
	turns::{Backoff, Turns},
};
use clinch_runtime::{OpaqueBlock as Block, RuntimeApi};
use futures::FutureExt;
use pbft_gadget::{Link, PbftBlockImport};
use sc_client_api::{Backend as _, HeaderBackend};
use sc_consensus::{DefaultImportQueue, ImportQueue};
use sc_consensus_aura::{ImportQueueParams, SlotProportion, StartAuraParams};
use sc_executor::{HeapAllocStrategy, WasmExecutor, DEFAULT_HEAP_ALLOC_STRATEGY};
use sc_network::{
	config::{FullNetworkConfiguration, SyncMode},
	NetworkBackend,
};
use sc_service::{Configuration, Error, KeystoreContainer, TaskManager};
use sc_telemetry::{Telemetry, TelemetryWorker};
use sc_transaction_pool_api::OffchainTransactionPoolFactory;
use sp_consensus_aura::{sr25519::AuthorityPair, SlotDuration};
use sp_core::H256;

use std::{future::ready, sync::Arc};

type Executor = WasmExecutor<sp_io::SubstrateHostFunctions>;
type Backend = sc_service::TFullBackend<Block>;
pub type Client = sc_service::TFullClient<Block, RuntimeApi, Executor>;
pub type Pool = sc_transaction_pool::TransactionPoolHandle<Block, Client>;

/// How much of its slot an author may spend. The rest is for the block to reach the next producer.
const PROPOSAL_SHARE: f32 = 0.5;
/// The same after empty slots, when Aura would otherwise allow many slots' time.
const MAX_PROPOSAL_SHARE: f32 = 0.75;

/// All that works without a network.
pub struct Parts {
	pub client: Arc<Client>,
	pub backend: Arc<Backend>,
	pub task_manager: TaskManager,
	pub import_queue: DefaultImportQueue<Block>,
	keystore: KeystoreContainer,
	telemetry: Option<Telemetry>,
	slot_duration: SlotDuration,
	import: PbftBlockImport<Block>,
	link: Link<Block>,
}

fn other(error: impl std::error::Error + Send + Sync + 'static) -> Error {
	Error::Application(Box::new(error))
}

fn executor(config: &Configuration, options: &NodeOptions) -> Executor {
	let config = &config.executor;
	let heap = config.default_heap_pages.map_or(DEFAULT_HEAP_ALLOC_STRATEGY, |pages| {
		HeapAllocStrategy::Static { extra_pages: u32::try_from(pages).unwrap_or(u32::MAX) }
	});
	let builder = Executor::builder()
		.with_execution_method(config.wasm_method)
		.with_runtime_cache_size(config.runtime_cache_size)
		.with_max_runtime_instances(config.max_runtime_instances)
		.with_onchain_heap_alloc_strategy(heap)
		.with_offchain_heap_alloc_strategy(heap);
	match &options.wasm_cache {
		Some(folder) => builder.with_cache_path(folder).build(),
		None => builder.build(),
	}
}

type Clock =
	(sp_consensus_aura::inherents::InherentDataProvider, sp_timestamp::InherentDataProvider);

fn clock(slot_duration: SlotDuration) -> Clock {
	let time = sp_timestamp::InherentDataProvider::from_system_time();
	let slot = sp_consensus_aura::Slot::from_timestamp(*time, slot_duration);
	(sp_consensus_aura::inherents::InherentDataProvider::new(slot), time)
}

pub fn assemble(config: &Configuration, options: &NodeOptions) -> Result<Parts, Error> {
	let endpoints = config.telemetry_endpoints.clone().filter(|endpoints| !endpoints.is_empty());
	let worker = endpoints.is_some().then(|| TelemetryWorker::new(16)).transpose()?;
	let telemetry = worker.as_ref().zip(endpoints).map(|(it, to)| it.handle().new_telemetry(to));
	let telemetry_handle = telemetry.as_ref().map(Telemetry::handle);

	let executor = executor(config, options);
	let (client, backend, keystore, task_manager) =
		sc_service::new_full_parts(config, telemetry_handle.clone(), executor, Vec::new())?;
	let client: Arc<Client> = Arc::new(client);
	if let Some(worker) = worker {
		task_manager.spawn_handle().spawn("telemetry", None, worker.run());
	}

	let slot_duration = sc_consensus_aura::slot_duration(&*client)?;
	let turns = Arc::new(Turns { client: client.clone(), slot_duration });
	let (import, link) =
		pbft_gadget::block_import(client.clone(), backend.clone(), turns).map_err(other)?;
	let import_queue =
		sc_consensus_aura::import_queue::<AuthorityPair, _, _, _, _, _>(ImportQueueParams {
			client: client.clone(),
			block_import: import.clone(),
			justification_import: Some(Box::new(import.clone())),
			create_inherent_data_providers: move |_, ()| ready(Ok(clock(slot_duration))),
			check_for_equivocation: Default::default(),
			compatibility_mode: Default::default(),
			spawner: &task_manager.spawn_essential_handle(),
			registry: config.prometheus_registry(),
			telemetry: telemetry_handle,
		})?;
	Ok(Parts {
		client,
		backend,
		task_manager,
		import_queue,
		keystore,
		telemetry,
		slot_duration,
		import,
		link,
	})
}

pub fn start<N: NetworkBackend<Block, H256>>(
	config: Configuration,
	options: &NodeOptions,
) -> Result<TaskManager, Error> {
	if config.network.sync_mode != SyncMode::Full {
		return Err("this node executes every block, so it supports only --sync full".into());
	}
	let Parts {
		client,
		backend,
		mut task_manager,
		import_queue,
		keystore,
		mut telemetry,
		slot_duration,
		import,
		link,
	} = assemble(&config, options)?;
	let registry = config.prometheus_registry().cloned();
	let is_authority = config.role.is_authority();
	let essential = task_manager.spawn_essential_handle();

	let pool =
		sc_transaction_pool::Builder::new(essential.clone(), client.clone(), is_authority.into())
			.with_options(config.transaction_pool.clone())
			.with_prometheus(registry.as_ref());
	let pool: Arc<Pool> = Arc::new(pool.build());

	let mut net_config =
		FullNetworkConfiguration::<_, _, N>::new(&config.network, registry.clone());
	let metrics = N::register_notification_metrics(registry.as_ref());
	let genesis = client.info().genesis_hash;
	let protocols = pbft_gadget::add_protocols(
		&mut net_config,
		genesis,
		config.chain_spec.fork_id(),
		metrics.clone(),
	);
	let import_service = import_queue.service();
	let (network, system_rpc_tx, tx_handler_controller, sync, _) =
		sc_service::build_network(sc_service::BuildNetworkParams {
			config: &config,
			net_config,
			metrics,
			client: client.clone(),
			transaction_pool: pool.clone(),
			import_queue,
			spawn_handle: task_manager.spawn_handle(),
			spawn_essential_handle: essential.clone(),
			block_announce_validator_builder: None,
			warp_sync_config: None,
			block_relay: None,
			gap_sync_body_policy: None,
		})?;

	let (select_chain, sync_oracle) = (link.select_chain(), link.sync_oracle(sync.clone()));
	let (finality, inherents) = (link.handle(), link.inherents());
	let gadget = pbft_gadget::run(pbft_gadget::Params {
		config: pbft_gadget::Config {
			journal: options.journal(&config),
			database: config.database.path().map(Into::into),
			resume_without_journal: options.pbft_resume_without_journal,
		},
		link,
		protocols,
		import_queue: import_service,
		network: network.clone(),
		sync: sync.clone(),
		keystore: is_authority.then(|| keystore.local_keystore()),
	})
	.map_err(other)?;

	if config.offchain_worker.enabled {
		let workers = sc_offchain::OffchainWorkers::new(sc_offchain::OffchainWorkerOptions {
			runtime_api_provider: client.clone(),
			network_provider: Arc::new(network.clone()),
			transaction_pool: Some(OffchainTransactionPoolFactory::new(pool.clone())),
			offchain_db: backend.offchain_storage(),
			keystore: Some(keystore.keystore()),
			is_validator: is_authority,
			enable_http_requests: true,
			custom_extensions: |_| Vec::new(),
		})?;
		let spawner = task_manager.spawn_handle();
		spawner.spawn(
			"offchain-workers",
			None,
			workers.run(client.clone(), spawner.clone()).boxed(),
		);
	}

	let force_authoring = config.force_authoring;
	let (rpc_client, rpc_pool) = (client.clone(), pool.clone());
	sc_service::spawn_tasks(sc_service::SpawnTasksParams {
		config,
		client: client.clone(),
		backend,
		task_manager: &mut task_manager,
		keystore: keystore.keystore(),
		transaction_pool: pool.clone(),
		rpc_builder: Box::new(move |executor| {
			let pbft = pbft_rpc::Pbft::new(finality.clone(), executor);
			crate::rpc::module(rpc_client.clone(), rpc_pool.clone(), pbft).map_err(other)
		}),
		network,
		system_rpc_tx,
		tx_handler_controller,
		sync_service: sync.clone(),
		telemetry: telemetry.as_mut(),
		tracing_execute_block: None,
	})?;
	// Only now are the keys of `--alice` and the like in the keystore.
	essential.spawn_blocking("pbft", None, gadget);

	if is_authority {
		let telemetry = telemetry.as_ref().map(Telemetry::handle);
		let proposer_factory = sc_basic_authorship::ProposerFactory::new(
			task_manager.spawn_handle(),
			client.clone(),
			pool,
			registry.as_ref(),
			telemetry.clone(),
		);
		let aura = sc_consensus_aura::start_aura::<AuthorityPair, _, _, _, _, _, _, _, _, _, _>(
			StartAuraParams {
				client,
				keystore: keystore.keystore(),
				slot_duration,
				select_chain,
				sync_oracle,
				backoff_authoring_blocks: Some(Backoff),
				force_authoring,
				proposer_factory,
				create_inherent_data_providers: move |_, ()| {
					let (slot, time) = clock(slot_duration);
					ready(Ok((slot, time, inherents.clone())))
				},
				block_proposal_slot_portion: SlotProportion::new(PROPOSAL_SHARE),
				max_block_proposal_slot_portion: Some(SlotProportion::new(MAX_PROPOSAL_SHARE)),
				block_import: import,
				justification_sync_link: sync,
				compatibility_mode: Default::default(),
				telemetry,
			},
		)?;
		essential.spawn_blocking("aura", Some("block-authoring"), aura);
	}
	Ok(task_manager)
}
