//! Starting block sync. `sc_service::build_network` has no way to give it the gadget's strategy.

use pbft_gadget::Link;
use sc_client_api::{BlockBackend, ProofProvider};
use sc_consensus::import_queue::ImportQueueService;
use sc_network::{config::FullNetworkConfiguration, NetworkBackend, NotificationMetrics};
use sc_network_sync::{
	engine::SyncingEngine, service::network::NetworkServiceProvider, SyncingService,
};
use sc_service::{Configuration, Error, TaskManager, WarpSyncConfig};
use sp_blockchain::{HeaderBackend, HeaderMetadata};
use sp_consensus::block_validation::DefaultBlockAnnounceValidator;
use sp_runtime::traits::Block as BlockT;
use std::sync::Arc;

/// What the network needs of a block sync that has started.
pub(crate) struct Started<B: BlockT, N: NetworkBackend<B, B::Hash>> {
	pub service: SyncingService<B>,
	pub announcements: N::NotificationProtocolConfig,
	pub requests: NetworkServiceProvider,
}

/// Also adds sync's protocols to `network`.
pub(crate) fn start<B, C, N>(
	config: &Configuration,
	tasks: &TaskManager,
	(client, link): (&Arc<C>, &Link<B>),
	(network, metrics): (&mut FullNetworkConfiguration<B, B::Hash, N>, &NotificationMetrics),
	queue: Box<dyn ImportQueueService<B>>,
) -> Result<Started<B, N>, Error>
where
	B: BlockT,
	C: HeaderBackend<B> + HeaderMetadata<B, Error = sp_blockchain::Error>,
	C: BlockBackend<B> + ProofProvider<B> + 'static,
	N: NetworkBackend<B, B::Hash>,
{
	let (id, fork) = (config.protocol_id(), config.chain_spec.fork_id());
	let (spawner, registry) = (tasks.spawn_handle(), config.prometheus_registry());
	let (requests, slots) = (NetworkServiceProvider::new(), &config.network.default_peers_set);

	let downloader = sc_service::build_default_block_downloader(
		&id,
		fork,
		network,
		requests.handle(),
		client.clone(),
		slots.in_peers.saturating_add(slots.out_peers) as usize,
		&spawner,
	);
	let usual = sc_service::build_polkadot_syncing_strategy(
		id.clone(),
		fork,
		network,
		Some(WarpSyncConfig::WithProvider(link.warp_provider())),
		link.block_downloader(downloader),
		client.clone(),
		&spawner,
		registry,
		sc_service::default_gap_sync_body_policy(config.blocks_pruning),
	)?;
	let (engine, service, announcements) = SyncingEngine::new(
		(&config.role).into(),
		client.clone(),
		registry,
		metrics.clone(),
		network,
		id,
		fork,
		Box::new(DefaultBlockAnnounceValidator),
		link.sync_strategy(usual),
		requests.handle(),
		queue,
		network.peer_store_handle(),
	)?;
	tasks.spawn_essential_handle().spawn_blocking("syncing", None, engine.run());
	Ok(Started { service, announcements, requests })
}
