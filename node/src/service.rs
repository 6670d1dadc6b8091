//! Wiring the node: Aura authors, and the PBFT gadget finalizes.

use crate::{
	cli::NodeOptions,
	executor::{Executor, Executors},
	tasks::{await_network, spawn_awaited, Graceful},
};
use clinch_runtime::{pace, OpaqueBlock as Block, RuntimeApi};
use futures::FutureExt;
use pbft_gadget::{
	aura::{self, Headroom},
	Link, PbftBlockImport, PbftPool, Watchers,
};
use sc_client_api::Backend as _;
use sc_consensus::{BasicQueue, DefaultImportQueue, ImportQueue};
use sc_consensus_aura::{BuildVerifierParams, StartAuraParams};
use sc_network::{
	config::{FullNetworkConfiguration, SyncMode},
	NetworkBackend,
};
use sc_service::{
	Configuration, Error, KeystoreContainer, PruningMode, TaskManager, WarpSyncConfig,
};
use sc_telemetry::{Telemetry, TelemetryWorker};
use sc_transaction_pool_api::OffchainTransactionPoolFactory;
use sp_consensus_aura::{
	sr25519::{AuthorityPair, AuthoritySignature},
	SlotDuration,
};
use sp_core::H256;
use std::{
	future::ready,
	sync::Arc,
	time::{Duration, Instant},
};

type Backend = sc_service::TFullBackend<Block>;
pub type Client = sc_service::TFullClient<Block, RuntimeApi, Executor>;
pub type Pool =
	PbftPool<sc_transaction_pool::TransactionPoolHandle<Block, Client>, Watchers<Block, H256>>;

const NEW_FOR_MS: u64 = 60_000;
/// The SDK's default, which is 128 s of 500 ms slots.
const KEPT_STATES: u32 = 256;

/// All that works without a network.
pub struct Parts {
	pub client: Arc<Client>,
	pub backend: Arc<Backend>,
	pub import_queue: DefaultImportQueue<Block>,
	executors: Executors,
	pub keystore: KeystoreContainer,
	telemetry: Option<Telemetry>,
	slot_duration: SlotDuration,
	import: PbftBlockImport<Block>,
	pub link: Link<Block>,
}

fn other(error: impl std::error::Error + Send + Sync + 'static) -> Error {
	Error::Application(Box::new(error))
}

type Clock =
	(sp_consensus_aura::inherents::InherentDataProvider, sp_timestamp::InherentDataProvider);

fn clock(slot_duration: SlotDuration) -> Clock {
	let time = sp_timestamp::InherentDataProvider::from_system_time();
	let slot = sp_consensus_aura::Slot::from_timestamp(*time, slot_duration);
	(sp_consensus_aura::inherents::InherentDataProvider::new(slot), time)
}

/// Off-chain workers skip the blocks that a node catches up on.
fn is_new(header: &clinch_runtime::Header, slot_duration: SlotDuration) -> bool {
	let slot = sc_consensus_aura::find_pre_digest::<Block, AuthoritySignature>(header);
	let now = *clock(slot_duration).0;
	slot.is_ok_and(|slot| now < slot.saturating_add(NEW_FOR_MS / slot_duration.as_millis()))
}

pub fn assemble(
	config: &Configuration,
	options: &NodeOptions,
) -> Result<(Parts, TaskManager), Error> {
	let endpoints = config.telemetry_endpoints.clone().filter(|endpoints| !endpoints.is_empty());
	let worker = endpoints.is_some().then(|| TelemetryWorker::new(16)).transpose()?;
	let telemetry = worker.as_ref().zip(endpoints).map(|(it, to)| it.handle().new_telemetry(to));
	let telemetry_handle = telemetry.as_ref().map(Telemetry::handle);

	let executors = Executors::new(&config.executor, options.wasm_cache(config))?;
	let (client, backend, keystore, task_manager) = sc_service::new_full_parts(
		config,
		telemetry_handle.clone(),
		executors.main.clone(),
		Vec::new(),
	)?;
	let client: Arc<Client> = Arc::new(client);
	if let Some(worker) = worker {
		task_manager.spawn_handle().spawn("telemetry", None, worker.run());
	}

	let slot_duration = sc_consensus_aura::slot_duration(&*client)?;
	let slots = aura::slots::<AuthorityPair, _, _>(client.clone()).map_err(other)?;
	let records = crate::spec::recoveries(&*config.chain_spec);
	let (import, link) =
		pbft_gadget::block_import_with(client.clone(), backend.clone(), slots, records)
			.map_err(other)?;
	let recoveries = link.recoveries();
	let verifier =
		sc_consensus_aura::build_verifier::<AuthorityPair, _, _, _>(BuildVerifierParams {
			client: client.clone(),
			create_inherent_data_providers: move |_, ()| {
				let (slot, time) = clock(slot_duration);
				ready(Ok((slot, time, recoveries.clone())))
			},
			// The gadget does that, and has the offender slashed.
			check_for_equivocation: sc_consensus_aura::CheckForEquivocation::No,
			compatibility_mode: Default::default(),
			telemetry: telemetry_handle,
		});
	let import_queue = BasicQueue::new(
		aura::patient::<AuthorityPair, _, _>(verifier, client.clone(), &link).map_err(other)?,
		Box::new(import.clone()),
		Some(Box::new(import.clone())),
		&Graceful(task_manager.spawn_essential_handle()),
		config.prometheus_registry(),
	);

	let parts = Parts {
		client,
		backend,
		import_queue,
		executors,
		keystore,
		telemetry,
		slot_duration,
		import,
		link,
	};
	Ok((parts, task_manager))
}

/// Shorter slots must not shorten the time for which state is kept by default.
fn assemble_keeping_states(
	config: &mut Configuration,
	options: &NodeOptions,
) -> Result<(Parts, TaskManager), Error> {
	let states = pace::scale(KEPT_STATES, crate::spec::slot_ms(&mut *config.chain_spec)?);
	if config.state_pruning.is_some() || states <= KEPT_STATES {
		return assemble(config, options);
	}
	config.state_pruning = Some(PruningMode::blocks_pruning(states));
	match assemble(config, options) {
		// The database remembers that it is an archive.
		Err(Error::Client(sp_blockchain::Error::StateDatabase(_))) => {
			config.state_pruning = None;
			assemble(config, options)
		}
		assembled => assembled,
	}
}

pub async fn start<N: NetworkBackend<Block, H256>>(
	mut config: Configuration,
	options: &NodeOptions,
) -> Result<TaskManager, Error> {
	if matches!(config.network.sync_mode, SyncMode::LightState { .. }) {
		return Err("this node takes no state on trust, so --sync must be full or warp".into());
	}
	// The gadget announces each block, after it has pushed it.
	config.announce_block = false;
	let (parts, mut task_manager) = assemble_keeping_states(&mut config, options)?;
	config.rpc.id_provider = Some(Box::new(crate::rpc::Usher(parts.link.audience())));
	let Err(error) = spawn_services::<N>(config, options, parts, &mut task_manager) else {
		return Ok(task_manager);
	};
	// libp2p panics if Tokio shuts down under it, and that would hide the error.
	let tasks = task_manager.into_task_registry();
	let deadline = Instant::now() + Duration::from_secs(10);
	while !tasks.running_tasks().is_empty() && Instant::now() < deadline {
		tokio::time::sleep(Duration::from_millis(10)).await;
	}
	Err(error)
}

fn spawn_services<N: NetworkBackend<Block, H256>>(
	config: Configuration,
	options: &NodeOptions,
	parts: Parts,
	task_manager: &mut TaskManager,
) -> Result<(), Error> {
	let Parts {
		client,
		backend,
		import_queue,
		executors,
		keystore,
		mut telemetry,
		slot_duration,
		import,
		link,
	} = parts;
	let registry = config.prometheus_registry().cloned();
	let is_authority = config.role.is_authority();
	let votes = is_authority && !config.disable_grandpa;
	let essential = task_manager.spawn_essential_handle();

	let pool = sc_transaction_pool::Builder::new(
		Graceful(essential.clone()),
		client.clone(),
		is_authority.into(),
	)
	.with_options(config.transaction_pool.clone())
	.with_prometheus(registry.as_ref());
	let pool: Arc<Pool> = Arc::new(PbftPool::new(pool.build()).watching(client.clone()));

	let mut net_config =
		FullNetworkConfiguration::<_, _, N>::new(&config.network, registry.clone());
	let metrics = N::register_notification_metrics(registry.as_ref());

	let protocols = pbft_gadget::add_protocols(
		&mut net_config,
		&link,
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
			warp_sync_config: Some(WarpSyncConfig::WithProvider(link.warp_provider())),
			block_relay: None,
			gap_sync_body_policy: None,
		})?;
	await_network(task_manager, network.clone());

	let (select_chain, sync_oracle) = (link.select_chain(), link.sync_oracle(sync.clone()));
	let (finality, inherents) = (link.handle(), link.inherents());
	let gadget = pbft_gadget::run(pbft_gadget::Params {
		config: options.gadget(&config),
		link,
		protocols,
		import_queue: import_service,
		network: network.clone(),
		sync: sync.clone(),
		keystore: votes.then(|| keystore.local_keystore()),
		registry: registry.clone(),
	})
	.map_err(other)?;
	spawn_awaited(task_manager, ("pbft", None), gadget);
	task_manager.spawn_handle().spawn_blocking(
		"runtime-upgrades",
		None,
		executors.prepare_upgrades(client.clone()),
	);

	if config.offchain_worker.enabled {
		let workers = sc_offchain::OffchainWorkers::new(sc_offchain::OffchainWorkerOptions {
			runtime_api_provider: client.clone(),
			network_provider: Arc::new(network.clone()),
			transaction_pool: Some(OffchainTransactionPoolFactory::new(pool.clone())),
			offchain_db: backend.offchain_storage(),
			keystore: Some(keystore.keystore()),
			// Its signs of life would win it a seat as a voter.
			is_validator: votes,
			enable_http_requests: true,
			custom_extensions: |_| Vec::new(),
		})?;
		let spawner = task_manager.spawn_handle();
		let workers = crate::offchain::put_off(
			client.clone(),
			slot_duration.as_duration(),
			move |header| is_new(header, slot_duration),
			|late| workers.run(late, spawner),
		);
		task_manager.spawn_handle().spawn("offchain-workers", None, workers);
	} else if votes {
		log::warn!(
			"Off-chain workers are off, so this node gives no signs of life. It cannot win a seat or \
			 bring in new keys"
		);
	}

	let force_authoring = config.force_authoring;
	let (rpc_client, rpc_pool) = (client.clone(), pool.clone());
	sc_service::spawn_tasks(sc_service::SpawnTasksParams {
		config,
		client: client.clone(),
		backend,
		task_manager,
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

	if is_authority {
		let telemetry = telemetry.as_ref().map(Telemetry::handle);
		let proposer_factory = sc_basic_authorship::ProposerFactory::new(
			task_manager.spawn_handle(),
			client.clone(),
			pool,
			registry.as_ref(),
			telemetry.clone(),
		);
		let start = move || {
			let inherents = inherents.clone();
			sc_consensus_aura::start_aura::<AuthorityPair, _, _, _, _, _, _, _, _, _, _>(
				StartAuraParams {
					client: client.clone(),
					keystore: keystore.keystore(),
					slot_duration,
					select_chain: select_chain.clone(),
					sync_oracle: sync_oracle.clone(),
					backoff_authoring_blocks: Some(aura::Backoff),
					force_authoring,
					proposer_factory: Headroom::new(proposer_factory.clone(), slot_duration),
					create_inherent_data_providers: move |_, ()| {
						let (slot, time) = clock(slot_duration);
						ready(Ok((slot, time, inherents.clone())))
					},
					block_proposal_slot_portion: aura::slot_portion(),
					max_block_proposal_slot_portion: None,
					block_import: import.clone(),
					justification_sync_link: sync.clone(),
					compatibility_mode: Default::default(),
					telemetry: telemetry.clone(),
				},
			)
			.map(FutureExt::boxed)
		};
		let aura = async move {
			while let Ok(authoring) =
				start().inspect_err(|error| log::error!("Cannot author: {error}"))
			{
				tokio::select! {
					() = authoring => return,
					() = aura::clock_set_back() => log::info!("This node's clock was set back"),
				}
			}
		};
		spawn_awaited(task_manager, ("aura", Some("block-authoring")), aura);
	}
	Ok(())
}
