//! An ordinary Aura service. The lines that Clinch adds or changes are marked `CLINCH`.

use example_runtime::{OpaqueBlock as Block, RuntimeApi};
use pbft_rpc::{Pbft, PbftApiServer};
use sc_consensus::ImportQueue;
use sc_consensus_aura::{ImportQueueParams, SlotProportion, StartAuraParams};
use sc_network::{config::FullNetworkConfiguration, Litep2pNetworkBackend, NotificationMetrics};
use sc_service::{Configuration, Error, TaskManager, WarpSyncConfig};
use sp_consensus_aura::{inherents::InherentDataProvider as SlotProvider, sr25519::AuthorityPair};
use std::{future::ready, sync::Arc};

fn failed(error: pbft_gadget::Error) -> Error {
	Error::Application(error.into())
}

pub fn start(mut config: Configuration) -> Result<TaskManager, Error> {
	let executor = sc_service::new_wasm_executor::<sp_io::SubstrateHostFunctions>(&config.executor);
	let (client, backend, keystore, mut tasks) =
		sc_service::new_full_parts::<Block, RuntimeApi, _>(&config, None, executor, Vec::new())?;
	let (client, essential) = (Arc::new(client), tasks.spawn_essential_handle());
	let (registry, validates) = (config.prometheus_registry().cloned(), config.role.is_authority());
	let pool =
		sc_transaction_pool::Builder::new(essential.clone(), client.clone(), validates.into());
	let pool = pool.with_options(config.transaction_pool.clone()).build();
	// CLINCH: the bare pool loses transactions when finality is quick.
	let pool = Arc::new(pbft_gadget::PbftPool::new(pool));

	let slot_duration = sc_consensus_aura::slot_duration(&*client)?;
	let clock = move || {
		let time = sp_timestamp::InherentDataProvider::from_system_time();
		(SlotProvider::from_timestamp_and_slot_duration(*time, slot_duration), time)
	};

	// CLINCH: the import of blocks and justifications.
	let slots = pbft_gadget::aura::slots::<AuthorityPair, _, _>(client.clone()).map_err(failed)?;
	let (import, link) =
		pbft_gadget::block_import(client.clone(), backend.clone(), slots).map_err(failed)?;
	let import_queue =
		sc_consensus_aura::import_queue::<AuthorityPair, _, _, _, _, _>(ImportQueueParams {
			block_import: import.clone(),
			justification_import: Some(Box::new(import.clone())),
			client: client.clone(),
			create_inherent_data_providers: move |_, ()| ready(Ok(clock())),
			spawner: &essential,
			registry: registry.as_ref(),
			telemetry: None,
			check_for_equivocation: Default::default(),
			compatibility_mode: Default::default(),
		})?;

	let mut net_config = FullNetworkConfiguration::<_, _, Litep2pNetworkBackend>::new(
		&config.network,
		registry.clone(),
	);
	let metrics = NotificationMetrics::new(registry.as_ref());
	// CLINCH: the protocols, warp sync, and announcing blocks.
	let fork_id = config.chain_spec.fork_id();
	let protocols = pbft_gadget::add_protocols(&mut net_config, &link, fork_id, metrics.clone());
	let warp_sync_config = Some(WarpSyncConfig::WithProvider(link.warp_provider()));
	let import_service = import_queue.service();
	config.announce_block = false;
	let (network, system_rpc_tx, tx_handler_controller, sync, _) =
		sc_service::build_network(sc_service::BuildNetworkParams {
			warp_sync_config,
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

	if validates {
		let (spawner, inherents) = (tasks.spawn_handle(), link.inherents());
		let proposers = sc_basic_authorship::ProposerFactory::new(
			spawner,
			client.clone(),
			pool.clone(),
			None,
			None,
		);
		let aura = sc_consensus_aura::start_aura::<AuthorityPair, _, _, _, _, _, _, _, _, _, _>(
			StartAuraParams {
				// CLINCH: these five.
				block_import: import,
				select_chain: link.select_chain(),
				sync_oracle: link.sync_oracle(sync.clone()),
				backoff_authoring_blocks: Some(pbft_gadget::aura::Backoff),
				create_inherent_data_providers: move |_, ()| {
					let (slot, time) = clock();
					ready(Ok((slot, time, inherents.clone())))
				},
				slot_duration,
				client: client.clone(),
				proposer_factory: proposers,
				keystore: keystore.keystore(),
				justification_sync_link: sync.clone(),
				force_authoring: config.force_authoring,
				block_proposal_slot_portion: SlotProportion::new(0.5),
				max_block_proposal_slot_portion: None,
				compatibility_mode: Default::default(),
				telemetry: None,
			},
		)?;
		essential.spawn_blocking("aura", None, aura);
	}

	// CLINCH: the gadget, on every node, and its RPC methods.
	let handle = link.handle();
	let gadget = pbft_gadget::run(pbft_gadget::Params {
		config: pbft_gadget::Config::new(&config.data_path, config.database.path()),
		link,
		protocols,
		import_queue: import_service,
		network: network.clone(),
		sync: sync.clone(),
		keystore: validates.then(|| keystore.local_keystore()),
		registry,
	});
	essential.spawn_blocking("pbft", None, gadget.map_err(failed)?);
	let methods = move |executor| Ok(Pbft::new(handle.clone(), executor).into_rpc());

	sc_service::spawn_tasks(sc_service::SpawnTasksParams {
		rpc_builder: Box::new(methods),
		task_manager: &mut tasks,
		keystore: keystore.keystore(),
		transaction_pool: pool,
		sync_service: sync,
		config,
		client,
		backend,
		network,
		system_rpc_tx,
		tx_handler_controller,
		telemetry: None,
		tracing_execute_block: None,
	})?;
	Ok(tasks)
}
