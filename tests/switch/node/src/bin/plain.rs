//! The release that the chain starts with: Aura, GRANDPA and BEEFY.

// The SDK's error types are large, and its traits dictate them.
#![allow(clippy::result_large_err)]

use sc_consensus_aura::{ImportQueueParams, SlotProportion, StartAuraParams};
use sc_consensus_grandpa as grandpa;
use sc_network::{config::FullNetworkConfiguration, NotificationMetrics};
use sc_service::{Configuration, Error, TaskManager, WarpSyncConfig};
use sp_blockchain::HeaderBackend;
use sp_consensus_aura::{inherents::InherentDataProvider as SlotProvider, sr25519::AuthorityPair};
use std::{future::ready, sync::Arc, time::Duration};
use switch_node::{beefy, Block, Network};

const JUSTIFICATION_PERIOD: u32 = 512;

fn start(config: Configuration) -> Result<TaskManager, Error> {
	let (client, backend, keystore, mut tasks) = switch_node::open(&config)?;
	let (essential, validates) = (tasks.spawn_essential_handle(), config.role.is_authority());
	let pool =
		sc_transaction_pool::Builder::new(essential.clone(), client.clone(), validates.into());
	let pool = Arc::new(pool.with_options(config.transaction_pool.clone()).build());

	let longest = sc_consensus::LongestChain::new(backend.clone());
	let (finality, link) = grandpa::block_import(
		client.clone(),
		JUSTIFICATION_PERIOD,
		&client,
		longest.clone(),
		None,
	)?;
	let (import, voter_links, rpc_links) = sc_consensus_beefy::beefy_block_import_and_links(
		finality.clone(),
		backend.clone(),
		client.clone(),
		None,
	);
	let slot_duration = sc_consensus_aura::slot_duration(&*client)?;
	let clock = move |_, ()| {
		let time = sp_timestamp::InherentDataProvider::from_system_time();
		ready(Ok((SlotProvider::from_timestamp_and_slot_duration(*time, slot_duration), time)))
	};
	let import_queue =
		sc_consensus_aura::import_queue::<AuthorityPair, _, _, _, _, _>(ImportQueueParams {
			justification_import: Some(Box::new(finality)),
			create_inherent_data_providers: clock,
			block_import: import.clone(),
			client: client.clone(),
			spawner: &essential,
			telemetry: None,
			registry: None,
			check_for_equivocation: Default::default(),
			compatibility_mode: Default::default(),
		})?;

	let mut network =
		(FullNetworkConfiguration::new(&config.network, None), NotificationMetrics::new(None));
	let parts = (client.clone(), backend.clone(), &keystore);
	let spawn_beefy = beefy::prepare(&config, parts, &mut network, voter_links);
	let (mut net_config, metrics) = network;
	let protocol = grandpa::protocol_standard_name(&client.info().genesis_hash, &config.chain_spec);
	let peers = net_config.peer_store_handle();
	let (set, notification_service) = grandpa::grandpa_peers_set_config::<Block, Network>(
		protocol.clone(),
		metrics.clone(),
		peers,
	);
	net_config.add_notification_protocol(set);
	let sets = link.shared_authority_set().clone();
	let warp = grandpa::warp_proof::NetworkProvider::new(backend.clone(), sets, Vec::new());
	let (network, system_rpc_tx, tx_handler_controller, sync, _) =
		sc_service::build_network(sc_service::BuildNetworkParams {
			warp_sync_config: Some(WarpSyncConfig::WithProvider(Arc::new(warp))),
			net_config,
			import_queue,
			metrics,
			config: &config,
			client: client.clone(),
			transaction_pool: pool.clone(),
			spawn_handle: tasks.spawn_handle(),
			spawn_essential_handle: essential.clone(),
			block_announce_validator_builder: None,
			block_relay: None,
			gap_sync_body_policy: None,
		})?;

	let (role, force_authoring) = (config.role, config.force_authoring);
	let (rpc_client, rpc_pool) = (client.clone(), pool.clone());
	sc_service::spawn_tasks(sc_service::SpawnTasksParams {
		rpc_builder: Box::new(move |executor| {
			switch_node::rpc(rpc_client.clone(), rpc_pool.clone(), &rpc_links, executor)
		}),
		task_manager: &mut tasks,
		keystore: keystore.keystore(),
		transaction_pool: pool.clone(),
		sync_service: sync.clone(),
		client: client.clone(),
		network: network.clone(),
		config,
		backend,
		system_rpc_tx,
		tx_handler_controller,
		telemetry: None,
		tracing_execute_block: None,
	})?;

	if validates {
		let (spawner, pool) = (tasks.spawn_handle(), pool.clone());
		let proposer_factory =
			sc_basic_authorship::ProposerFactory::new(spawner, client.clone(), pool, None, None);
		let aura = sc_consensus_aura::start_aura::<AuthorityPair, _, _, _, _, _, _, _, _, _, _>(
			StartAuraParams {
				block_import: import,
				select_chain: longest,
				sync_oracle: sync.clone(),
				backoff_authoring_blocks: None::<()>,
				create_inherent_data_providers: clock,
				keystore: keystore.keystore(),
				justification_sync_link: sync.clone(),
				block_proposal_slot_portion: SlotProportion::new(0.5),
				max_block_proposal_slot_portion: None,
				compatibility_mode: Default::default(),
				telemetry: None,
				slot_duration,
				client,
				proposer_factory,
				force_authoring,
			},
		)?;
		essential.spawn_blocking("aura", None, aura);
	}

	let voter = grandpa::run_grandpa_voter(grandpa::GrandpaParams {
		config: grandpa::Config {
			protocol_name: protocol,
			keystore: validates.then(|| keystore.keystore()),
			local_role: role,
			justification_generation_period: JUSTIFICATION_PERIOD,
			gossip_duration: Duration::from_millis(333),
			observer_enabled: false,
			telemetry: None,
			name: None,
		},
		offchain_tx_pool_factory: sc_transaction_pool_api::OffchainTransactionPoolFactory::new(
			pool,
		),
		voting_rule: grandpa::VotingRulesBuilder::default().build(),
		shared_voter_state: grandpa::SharedVoterState::empty(),
		network: network.clone(),
		sync: sync.clone(),
		prometheus_registry: None,
		telemetry: None,
		notification_service,
		link,
	})?;
	essential.spawn_blocking("grandpa-voter", None, voter);
	spawn_beefy(&tasks, network, sync);
	Ok(tasks)
}

fn main() -> sc_cli::Result<()> {
	switch_node::main(start)
}
