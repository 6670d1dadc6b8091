//! Wiring the node: Aura authors, and the PBFT gadget finalizes.

use crate::{
	cli::NodeOptions,
	executor::{Executor, MissingImports},
	upgrade::{self, Trials},
};
use clinch_runtime::{pace, OpaqueBlock as Block, RuntimeApi};
use pbft_service::{Clinch, Running};
use sc_client_api::Backend as _;
use sc_network::NetworkBackend;
use sc_service::{Configuration, Error, KeystoreContainer, PruningMode, TaskManager};
use sc_telemetry::{Telemetry, TelemetryWorker};
use sc_transaction_pool_api::OffchainTransactionPoolFactory;
use sp_api::{Core, ProvideRuntimeApi};
use sp_consensus_aura::{
	sr25519::{AuthorityPair, AuthoritySignature},
	Slot, SlotDuration,
};
use sp_core::H256;
use std::{
	sync::Arc,
	time::{Duration, Instant},
};

pub type Backend = sc_service::TFullBackend<Block>;
pub type Client = sc_service::TFullClient<Block, RuntimeApi, Executor>;
pub type Pool = pbft_service::Pool<Block, Client>;

const NEW_FOR_MS: u64 = 60_000;
/// The SDK's default, which is 128 s of 500 ms slots.
const KEPT_STATES: u32 = 256;

/// All that works without a network.
pub struct Parts {
	pub client: Arc<Client>,
	pub backend: Arc<Backend>,
	executor: Executor,
	pub keystore: KeystoreContainer,
	pub clinch: Clinch<AuthorityPair, Block, Client>,
}

/// Off-chain workers skip the blocks that a node catches up on.
fn is_new(header: &clinch_runtime::Header, slot_duration: SlotDuration) -> bool {
	let slot = sc_consensus_aura::find_pre_digest::<Block, AuthoritySignature>(header);
	let now = Slot::from_timestamp(sp_timestamp::Timestamp::current(), slot_duration);
	slot.is_ok_and(|slot| now < slot.saturating_add(NEW_FOR_MS / slot_duration.as_millis()))
}

/// The client alone, for commands that never call the runtime. They work whatever state the runtime is in.
pub fn open_database(
	config: &Configuration,
	options: &NodeOptions,
) -> Result<(Arc<Client>, Arc<Backend>, TaskManager), Error> {
	let executor = options.executor(config, MissingImports::FailWhenCalled)?;
	let (client, backend, _, tasks) =
		sc_service::new_full_parts(config, None, executor, Vec::new())?;
	Ok((Arc::new(client), backend, tasks))
}

/// For commands that call the runtime.
pub fn assemble(
	config: &Configuration,
	options: &NodeOptions,
) -> Result<(Parts, TaskManager), Error> {
	assemble_with(config, options, MissingImports::FailWhenCalled)
}

fn assemble_with(
	config: &Configuration,
	options: &NodeOptions,
	missing_imports: MissingImports,
) -> Result<(Parts, TaskManager), Error> {
	let endpoints = config.telemetry_endpoints.clone().filter(|endpoints| !endpoints.is_empty());
	let worker = endpoints.is_some().then(|| TelemetryWorker::new(16)).transpose()?;
	let telemetry = worker.as_ref().zip(endpoints).map(|(it, to)| it.handle().new_telemetry(to));

	let executor = options.executor(config, missing_imports)?;
	let (client, backend, keystore, task_manager) = sc_service::new_full_parts(
		config,
		telemetry.as_ref().map(Telemetry::handle),
		executor.clone(),
		Vec::new(),
	)?;
	let client: Arc<Client> = Arc::new(client);
	let best = client.chain_info();
	client.runtime_api().version(best.best_hash).map_err(|error| {
		format!(
			"this node cannot run the runtime of block #{}. Update the node, or name a working runtime of \
			 the same spec version in the chain specification's codeSubstitutes. {error}",
			best.best_number,
		)
	})?;
	if let Some(worker) = worker {
		task_manager.spawn_handle().spawn("telemetry", None, worker.run());
	}

	let mut choices = pbft_service::Options::default();
	(choices.gadget, choices.telemetry) = (Some(options.gadget(config)), telemetry);
	choices.recoveries = crate::spec::recoveries(&*config.chain_spec);
	let clinch = Clinch::new(client.clone(), backend.clone(), choices)?;
	Ok((Parts { client, backend, executor, keystore, clinch }, task_manager))
}

/// Shorter slots must not shorten the time for which state is kept by default.
fn assemble_keeping_states(
	config: &mut Configuration,
	options: &NodeOptions,
) -> Result<(Parts, TaskManager), Error> {
	let assemble = |config: &_| assemble_with(config, options, MissingImports::Refuse);
	let states = pace::scale(KEPT_STATES, crate::spec::slot_ms(&mut *config.chain_spec)?);
	if config.state_pruning.is_some() || states <= KEPT_STATES {
		return assemble(config);
	}
	config.state_pruning = Some(PruningMode::blocks_pruning(states));
	match assemble(config) {
		// The database remembers that it is an archive.
		Err(Error::Client(sp_blockchain::Error::StateDatabase(_))) => {
			config.state_pruning = None;
			assemble(config)
		}
		assembled => assembled,
	}
}

pub async fn start<N: NetworkBackend<Block, H256>>(
	mut config: Configuration,
	options: &NodeOptions,
) -> Result<TaskManager, Error> {
	pbft_service::check(&config)?;
	let (parts, mut task_manager) = assemble_keeping_states(&mut config, options)?;
	let contributed = crate::spec::recovery_blocks(&*config.chain_spec)?;
	let imported = pbft_gadget::recovery::import_blocks(parts.clinch.link(), contributed).await;
	let rest = imported.map_err(|error| error.to_string())?;
	task_manager.spawn_handle().spawn_blocking("contributed-blocks", None, rest);
	let Err(error) = spawn_services::<N>(config, parts, &mut task_manager) else {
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
	parts: Parts,
	task_manager: &mut TaskManager,
) -> Result<(), Error> {
	let Parts { client, backend, executor, keystore, clinch } = parts;
	let (votes, has_workers) = (pbft_service::votes(&config), config.offchain_worker.enabled);
	let (slot_duration, rpc_client) = (clinch.slot_duration(), client.clone());
	let network = pbft_service::network::<_, N>(&config);
	let inherents = clinch.link().inherents();
	let trials = Trials {
		client: client.clone(),
		backend: backend.clone(),
		executor,
		inherents,
		slot: slot_duration.as_duration(),
	};
	let signer = config.role.is_authority().then(|| keystore.keystore());
	let Running { pool, network, .. } =
		clinch.start(config, task_manager, &keystore, network, move |pool, _| {
			crate::rpc::module(rpc_client.clone(), pool).map_err(|it| Error::Application(it.into()))
		})?;
	let upgrades = upgrade::follow(trials, pool.clone(), signer);
	task_manager.spawn_handle().spawn("runtime-upgrades", None, upgrades);

	if has_workers {
		let workers = sc_offchain::OffchainWorkers::new(sc_offchain::OffchainWorkerOptions {
			runtime_api_provider: client.clone(),
			network_provider: Arc::new(network),
			transaction_pool: Some(OffchainTransactionPoolFactory::new(pool)),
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
	Ok(())
}
