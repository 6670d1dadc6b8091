//! Aura authors, and GRANDPA finalizes.

use crate::{api::RuntimeApi, Cli};
use clinch_runtime::OpaqueBlock as Block;
use codec::Decode;
use pbft_gadget::aura::{slot_portion, Headroom};
use sc_client_api::{Backend as _, HeaderBackend, StorageKey, StorageProvider};
use sc_consensus_aura::{ImportQueueParams, StartAuraParams};
use sc_consensus_grandpa::{self as grandpa, VotingRulesBuilder};
use sc_executor::WasmExecutor;
use sc_network::{config::FullNetworkConfiguration, Litep2pNetworkBackend, NetworkBackend};
use sc_service::{Configuration, Error, TaskManager};
use sc_transaction_pool_api::OffchainTransactionPoolFactory;
use sp_consensus_aura::{inherents::InherentDataProvider as SlotProvider, sr25519::AuthorityPair};
use sp_consensus_grandpa::{AuthorityId, AuthorityList};
use sp_core::H256;
use sp_io::hashing::twox_128;
use std::{future::ready, sync::Arc, time::Duration};

/// The values of the SDK's solo-chain template.
const STOCK_GOSSIP_MS: u64 = 333;
const JUSTIFICATION_PERIOD: u32 = 512;

type Executor = WasmExecutor<sp_io::SubstrateHostFunctions>;
type Client = sc_service::TFullClient<Block, RuntimeApi, Executor>;

struct GenesisVoters(Arc<Client>);

impl grandpa::GenesisAuthoritySetProvider<Block> for GenesisVoters {
	fn get(&self) -> sp_blockchain::Result<AuthorityList> {
		let key = StorageKey([twox_128(b"Pbft"), twox_128(b"Voters")].concat());
		let stored = self.0.storage(self.0.info().genesis_hash, &key)?.unwrap_or_default();
		let keys = Vec::<AuthorityId>::decode(&mut &stored.0[..]);
		let keys = keys.map_err(|error| sp_blockchain::Error::CallResultDecode("voters", error))?;
		Ok(keys.into_iter().map(|key| (key, 1)).collect())
	}
}

pub fn start(config: Configuration, cli: &Cli) -> Result<TaskManager, Error> {
	let executor = Executor::builder().with_execution_method(config.executor.wasm_method);
	let executor = executor.with_max_runtime_instances(config.executor.max_runtime_instances);
	let executor = executor.with_cache_path(&cli.wasm_cache).build();
	let (client, backend, keystore, mut task_manager) =
		sc_service::new_full_parts(&config, None, executor, Vec::new())?;
	let client: Arc<Client> = Arc::new(client);
	let (spawner, essential) = (task_manager.spawn_handle(), task_manager.spawn_essential_handle());
	let (registry, role) = (config.prometheus_registry().cloned(), config.role);

	let select_chain = sc_consensus::LongestChain::new(backend.clone());
	let voters = GenesisVoters(client.clone());
	let (import, link) = grandpa::block_import(
		client.clone(),
		JUSTIFICATION_PERIOD,
		&voters,
		select_chain.clone(),
		None,
	)?;
	let slot_duration = sc_consensus_aura::slot_duration(&*client)?;
	let clock = move |_, ()| {
		let time = sp_timestamp::InherentDataProvider::from_system_time();
		ready(Ok((SlotProvider::from_timestamp_and_slot_duration(*time, slot_duration), time)))
	};
	let import_queue =
		sc_consensus_aura::import_queue::<AuthorityPair, _, _, _, _, _>(ImportQueueParams {
			client: client.clone(),
			block_import: import.clone(),
			justification_import: Some(Box::new(import.clone())),
			create_inherent_data_providers: clock,
			check_for_equivocation: Default::default(),
			compatibility_mode: Default::default(),
			spawner: &essential,
			registry: registry.as_ref(),
			telemetry: None,
		})?;
	let pool = sc_transaction_pool::Builder::new(
		essential.clone(),
		client.clone(),
		role.is_authority().into(),
	);
	let pool =
		pool.with_options(config.transaction_pool.clone()).with_prometheus(registry.as_ref());
	// A tuned GRANDPA is quick enough to need it too.
	let pool = Arc::new(pbft_gadget::PbftPool::new(pool.build()));
	let gossiped = pbft_gadget::GossipPool::new(
		pool.clone(),
		slot_duration.as_duration(),
		role.is_authority(),
	);

	type Network = Litep2pNetworkBackend;
	let mut net_config =
		FullNetworkConfiguration::<Block, H256, Network>::new(&config.network, registry.clone());
	let metrics =
		<Network as NetworkBackend<Block, H256>>::register_notification_metrics(registry.as_ref());
	let protocol_name =
		grandpa::protocol_standard_name(&client.info().genesis_hash, &config.chain_spec);
	let (peers, notification_service) = grandpa::grandpa_peers_set_config::<Block, Network>(
		protocol_name.clone(),
		metrics.clone(),
		net_config.peer_store_handle(),
	);
	net_config.add_notification_protocol(peers);
	let (network, system_rpc_tx, tx_handler_controller, sync, _) =
		sc_service::build_network(sc_service::BuildNetworkParams {
			config: &config,
			net_config,
			metrics,
			client: client.clone(),
			transaction_pool: Arc::new(gossiped),
			import_queue,
			spawn_handle: spawner.clone(),
			spawn_essential_handle: essential.clone(),
			block_announce_validator_builder: None,
			warp_sync_config: None,
			block_relay: None,
			gap_sync_body_policy: None,
		})?;

	if config.offchain_worker.enabled {
		let workers = sc_offchain::OffchainWorkers::new(sc_offchain::OffchainWorkerOptions {
			runtime_api_provider: client.clone(),
			network_provider: Arc::new(network.clone()),
			transaction_pool: Some(OffchainTransactionPoolFactory::new(pool.clone())),
			offchain_db: backend.offchain_storage(),
			keystore: Some(keystore.keystore()),
			is_validator: role.is_authority(),
			enable_http_requests: true,
			custom_extensions: |_| Vec::new(),
		})?;
		let own = spawner.clone();
		let workers = crate::offchain::put_off(
			client.clone(),
			slot_duration.as_duration(),
			|_| true,
			|late| workers.run(late, own),
		);
		spawner.spawn("offchain-workers", None, workers);
	}
	sc_service::spawn_tasks(sc_service::SpawnTasksParams {
		config,
		client: client.clone(),
		backend,
		task_manager: &mut task_manager,
		keystore: keystore.keystore(),
		transaction_pool: pool.clone(),
		rpc_builder: Box::new(|_| Ok(jsonrpsee::RpcModule::new(()))),
		network: network.clone(),
		system_rpc_tx,
		tx_handler_controller,
		sync_service: sync.clone(),
		telemetry: None,
		tracing_execute_block: None,
	})?;

	let rules = if cli.tuned.is_some() { VotingRulesBuilder::new() } else { Default::default() };
	let voter = grandpa::run_grandpa_voter(grandpa::GrandpaParams {
		config: grandpa::Config {
			gossip_duration: Duration::from_millis(cli.tuned.unwrap_or(STOCK_GOSSIP_MS)),
			justification_generation_period: JUSTIFICATION_PERIOD,
			observer_enabled: false,
			local_role: role,
			name: None,
			keystore: role.is_authority().then(|| keystore.keystore()),
			telemetry: None,
			protocol_name,
		},
		link,
		network,
		sync: sync.clone(),
		notification_service,
		voting_rule: rules.build(),
		prometheus_registry: registry.clone(),
		shared_voter_state: grandpa::SharedVoterState::empty(),
		telemetry: None,
		offchain_tx_pool_factory: OffchainTransactionPoolFactory::new(pool.clone()),
	})?;
	essential.spawn_blocking("grandpa", None, voter);

	if role.is_authority() {
		let proposer_factory = sc_basic_authorship::ProposerFactory::new(
			spawner,
			client.clone(),
			pool,
			registry.as_ref(),
			None,
		);
		let aura = sc_consensus_aura::start_aura::<AuthorityPair, _, _, _, _, _, _, _, _, _, _>(
			StartAuraParams {
				client,
				keystore: keystore.keystore(),
				slot_duration,
				select_chain,
				sync_oracle: sync.clone(),
				backoff_authoring_blocks: None::<()>,
				force_authoring: false,
				proposer_factory: Headroom::new(proposer_factory, slot_duration),
				create_inherent_data_providers: clock,
				// The reference node's.
				block_proposal_slot_portion: slot_portion(),
				max_block_proposal_slot_portion: None,
				block_import: import,
				justification_sync_link: sync,
				compatibility_mode: Default::default(),
				telemetry: None,
			},
		)?;
		essential.spawn_blocking("aura", Some("block-authoring"), aura);
	}
	Ok(task_manager)
}
