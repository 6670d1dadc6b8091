//! The SDK's BEEFY, on whichever gadget finalizes.

use crate::{Backend, Block, Client, Network};
use sc_consensus_beefy::{
	self as beefy, communication::request_response::BeefyJustifsRequestHandler,
};
use sc_consensus_beefy_rpc::{Beefy, BeefyApiServer};
use sc_network::{
	config::FullNetworkConfiguration, service::traits::NetworkService, NotificationMetrics,
};
use sc_network_sync::SyncingService;
use sc_service::{Configuration, Error, KeystoreContainer, TaskManager};
use sp_blockchain::HeaderBackend;
use sp_consensus_beefy::{ecdsa_crypto::AuthorityId, mmr::MmrRootProvider};
use std::sync::Arc;

pub type VoterLinks = beefy::BeefyVoterLinks<Block, AuthorityId>;
pub type RpcLinks = beefy::BeefyRPCLinks<Block, AuthorityId>;
type NetworkConfig =
	FullNetworkConfiguration<Block, <Block as sp_runtime::traits::Block>::Hash, Network>;

/// Adds the protocols, and gives what spawns the voter once the network is built.
pub fn prepare(
	config: &Configuration,
	(client, backend, keystore): (Arc<Client>, Arc<Backend>, &KeystoreContainer),
	(network, metrics): &mut (NetworkConfig, NotificationMetrics),
	links: VoterLinks,
) -> impl FnOnce(&TaskManager, Arc<dyn NetworkService>, Arc<SyncingService<Block>>) {
	let (genesis, fork) = (client.info().genesis_hash, config.chain_spec.fork_id());
	let gossip = beefy::gossip_protocol_name(genesis, fork);
	let (set, notification_service) = beefy::communication::beefy_peers_set_config::<Block, Network>(
		gossip.clone(),
		metrics.clone(),
		network.peer_store_handle(),
	);
	network.add_notification_protocol(set);
	let (server, requests) =
		BeefyJustifsRequestHandler::new::<_, Network>(genesis, fork, client.clone(), None);
	network.add_request_response_protocol(requests);

	let is_authority = config.role.is_authority();
	let key_store = is_authority.then(|| keystore.keystore());
	move |tasks, network, sync| {
		let network_params = beefy::BeefyNetworkParams {
			network: Arc::new(network),
			sync,
			notification_service,
			gossip_protocol_name: gossip,
			justifications_protocol_name: server.protocol_name(),
			_phantom: Default::default(),
		};
		let voter = beefy::start_beefy_gadget(beefy::BeefyParams {
			payload_provider: MmrRootProvider::new(client.clone()),
			runtime: client.clone(),
			min_block_delta: 1,
			prometheus_registry: None,
			on_demand_justifications_handler: server,
			client,
			backend,
			key_store,
			network_params,
			links,
			is_authority,
		});
		tasks.spawn_essential_handle().spawn_blocking("beefy", None, voter);
	}
}

pub(crate) fn methods(
	links: &RpcLinks,
	executor: sc_rpc::SubscriptionTaskExecutor,
) -> Result<jsonrpsee::Methods, Error> {
	let (proofs, best) = (&links.from_voter_justif_stream, &links.from_voter_best_beefy_stream);
	let server = Beefy::<Block, AuthorityId>::new(proofs.clone(), best.clone(), executor);
	Ok(server.map_err(|it| Error::Application(it.into()))?.into_rpc().into())
}
