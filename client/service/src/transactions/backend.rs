//! Putting flow control between the SDK's transactions handler and the network.
//!
//! `build_network_advanced` makes that protocol itself, and the only hook is the backend's type. So it gets an
//! [`Adapter`] for a backend, which adds each protocol to the real configuration and builds the real backend from that.
//! A backend's constructors take no `self`, so the real configuration waits in a thread-local variable meanwhile.

use super::FlowControlled;
use sc_client_api::{BlockBackend, BlockchainEvents, ProofProvider};
use sc_consensus::ImportQueue;
use sc_network::{
	config::{FullNetworkConfiguration, NotificationHandshake, Params, SetConfig},
	error::Error,
	peer_store::PeerStoreProvider,
	request_responses::IncomingRequest,
	service::traits::{NetworkService, RequestResponseConfig},
	NetworkBackend, NotificationConfig, NotificationMetrics, NotificationService, PeerId,
	ProtocolName,
};
use sc_network_sync::SyncingService;
use sc_service::BuildNetworkAdvancedParams;
use sc_transaction_pool_api::TransactionPool;
use sp_api::ProvideRuntimeApi;
use sp_blockchain::{HeaderBackend, HeaderMetadata};
use sp_consensus::block_validation::Chain;
use sp_runtime::traits::{Block as BlockT, BlockIdTo};
use std::{any::Any, cell::RefCell, sync::Arc, time::Duration};
use substrate_prometheus_endpoint::Registry;

thread_local! {
	/// An [`Unbuilt`], during [`build_network`].
	static UNBUILT: RefCell<Option<Box<dyn Any>>> = const { RefCell::new(None) };
}

type Service = Box<dyn NotificationService>;

/// The real backend's configuration.
struct Unbuilt<B: BlockT, N: NetworkBackend<B, B::Hash>> {
	config: FullNetworkConfiguration<B, B::Hash, N>,
	announcements: N::NotificationProtocolConfig,
	add_flow_control: Box<dyn Fn(Service) -> Service>,
}

impl<B: BlockT, N: NetworkBackend<B, B::Hash>> Unbuilt<B, N> {
	fn take() -> Box<Self> {
		let unbuilt = UNBUILT.take().and_then(|it| it.downcast().ok());
		unbuilt.expect("only `build_network` uses an adapter, and it has set the variable; qed")
	}

	fn change<T>(change: impl FnOnce(&mut Self) -> T) -> T {
		let mut unbuilt = Self::take();
		let outcome = change(&mut unbuilt);
		UNBUILT.set(Some(unbuilt));
		outcome
	}
}

/// What `build_network_advanced` returns.
type Built<B> = (
	Arc<dyn NetworkService>,
	sc_utils::mpsc::TracingUnboundedSender<sc_rpc::system::Request<B>>,
	sc_network_transactions::TransactionsHandlerController<<B as BlockT>::Hash>,
	Arc<SyncingService<B>>,
	Option<sc_network_bitswap::BitswapHandle>,
);

/// `sc_service::build_network_advanced`, for a network that sends transactions only as fast as each peer takes them.
///
/// With the SDK's own, a peer that connects while thousands of transactions wait loses its link. [`crate::Clinch::start`]
/// calls this; it is public for services that are wired by hand.
pub fn build_network<B, N, P, Q, C>(
	params: BuildNetworkAdvancedParams<B, N, P, Q, C>,
) -> Result<Built<B>, sc_service::Error>
where
	B: BlockT,
	N: NetworkBackend<B, B::Hash>,
	P: TransactionPool<Block = B, Hash = B::Hash> + 'static,
	Q: ImportQueue<B> + 'static,
	C: ProvideRuntimeApi<B> + HeaderBackend<B> + HeaderMetadata<B, Error = sp_blockchain::Error>,
	C: BlockBackend<B> + BlockIdTo<B, Error = sp_blockchain::Error> + Chain<B>,
	C: ProofProvider<B> + BlockchainEvents<B> + 'static,
{
	let (config, announcements) = (params.net_config, params.block_announce_config);
	let (settings, registry) = (config.network_config.clone(), config.metrics_registry.clone());
	let block_announce_config = Added::of(&announcements);
	let (pool, sync) = (params.transaction_pool.clone(), Arc::new(params.sync_service.clone()));
	let add_flow_control = Box::new(move |inner| -> Service {
		Box::new(FlowControlled::new(inner, pool.clone(), sync.clone()))
	});
	UNBUILT.set(Some(Box::new(Unbuilt { config, announcements, add_flow_control })));
	let built = sc_service::build_network_advanced(BuildNetworkAdvancedParams {
		net_config: FullNetworkConfiguration::<B, B::Hash, Adapter<N>>::new(&settings, registry),
		block_announce_config,
		role: params.role,
		protocol_id: params.protocol_id,
		fork_id: params.fork_id,
		announce_block: params.announce_block,
		client: params.client,
		transaction_pool: params.transaction_pool,
		spawn_handle: params.spawn_handle,
		spawn_essential_handle: params.spawn_essential_handle,
		import_queue: params.import_queue,
		sync_service: params.sync_service,
		network_service_provider: params.network_service_provider,
		metrics_registry: params.metrics_registry,
		metrics: params.metrics,
		blocks_pruning: params.blocks_pruning,
	});
	// An error may have left it there.
	UNBUILT.set(None);
	built
}

/// Stands for a protocol that the real configuration has.
#[derive(Debug)]
struct Added {
	name: ProtocolName,
	peers: SetConfig,
}

impl Added {
	fn of(protocol: &impl NotificationConfig) -> Self {
		Self { name: protocol.protocol_name().clone(), peers: protocol.set_config().clone() }
	}
}

impl NotificationConfig for Added {
	fn set_config(&self) -> &SetConfig {
		&self.peers
	}

	fn protocol_name(&self) -> &ProtocolName {
		&self.name
	}
}

impl RequestResponseConfig for Added {
	fn protocol_name(&self) -> &ProtocolName {
		&self.name
	}
}

struct Adapter<N>(N);

#[async_trait::async_trait]
impl<B: BlockT, N: NetworkBackend<B, B::Hash>> NetworkBackend<B, B::Hash> for Adapter<N> {
	const SUPPORTS_IPFS: bool = N::SUPPORTS_IPFS;

	type NotificationProtocolConfig = Added;
	type RequestResponseProtocolConfig = Added;
	type NetworkService<Block, Hash> = N::NetworkService<Block, Hash>;
	type PeerStore = N::PeerStore;

	fn new(params: Params<B, B::Hash, Self>) -> Result<Self, Error> {
		let Unbuilt { config, announcements, .. } = *Unbuilt::<B, N>::take();
		let backend = N::new(Params {
			network_config: config,
			block_announce_config: announcements,
			role: params.role,
			executor: params.executor,
			protocol_id: params.protocol_id,
			genesis_hash: params.genesis_hash,
			fork_id: params.fork_id,
			metrics_registry: params.metrics_registry,
			ipfs_config: params.ipfs_config,
			notification_metrics: params.notification_metrics,
		});
		backend.map(Self)
	}

	fn peer_store(_: Vec<PeerId>, _: Option<Registry>) -> N::PeerStore {
		Unbuilt::<B, N>::change(|it| it.config.take_peer_store())
	}

	fn notification_config(
		name: ProtocolName,
		fallbacks: Vec<ProtocolName>,
		size: u64,
		handshake: Option<NotificationHandshake>,
		peers: SetConfig,
		metrics: NotificationMetrics,
		store: Arc<dyn PeerStoreProvider>,
	) -> (Added, Service) {
		let (config, service) =
			N::notification_config(name, fallbacks, size, handshake, peers, metrics, store);
		let added = Added::of(&config);
		Unbuilt::<B, N>::change(|unbuilt| {
			unbuilt.config.add_notification_protocol(config);
			if added.name.ends_with("/transactions/1") {
				(added, (unbuilt.add_flow_control)(service))
			} else {
				(added, service)
			}
		})
	}

	fn request_response_config(
		name: ProtocolName,
		fallbacks: Vec<ProtocolName>,
		request_size: u64,
		response_size: u64,
		timeout: Duration,
		queue: Option<async_channel::Sender<IncomingRequest>>,
	) -> Added {
		let added = Added { name: name.clone(), peers: SetConfig::default() };
		let config = N::request_response_config(
			name,
			fallbacks,
			request_size,
			response_size,
			timeout,
			queue,
		);
		Unbuilt::<B, N>::change(|it| it.config.add_request_response_protocol(config));
		added
	}

	fn network_service(&self) -> Arc<dyn NetworkService> {
		self.0.network_service()
	}

	fn register_notification_metrics(registry: Option<&Registry>) -> NotificationMetrics {
		N::register_notification_metrics(registry)
	}

	async fn run(self) {
		self.0.run().await
	}
}
