//! The gadget's network protocols.

use super::{Calls, Discovery};
use pbft_core::host::MAX_PACKET_BYTES;
use sc_network::{
	config::{FullNetworkConfiguration, NonReservedPeerMode, SetConfig},
	request_responses::IncomingRequest,
	NetworkBackend, NotificationMetrics, NotificationService, ProtocolName,
};
use sp_runtime::traits::Block as BlockT;
use std::time::Duration;

/// The network refuses strangers past this many. It is far more than the gate lets wait, so that no
/// number of them keeps a peer from its turn there.
const MAX_STRANGERS: u32 = 4_096;

const MAX_REQUEST_BYTES: u64 = 8 * 1024;
/// The same as block sync's.
const MAX_RESPONSE_BYTES: u64 = 16 * 1024 * 1024;
const REQUEST_TIMEOUT: Duration = Duration::from_secs(5);
const REQUEST_BACKLOG: usize = 64;

/// The name of the gossip protocol's first version, on the chain with this genesis hash and fork id.
/// Every node speaks it.
pub fn protocol_name(genesis: &[u8], fork_id: Option<&str>) -> ProtocolName {
	name(genesis, fork_id, "pbft/1")
}

fn name(genesis: &[u8], fork_id: Option<&str>, kind: &str) -> ProtocolName {
	let genesis = sp_core::hexdisplay::HexDisplay::from(&genesis);
	let fork = fork_id.map(|id| format!("/{id}")).unwrap_or_default();
	format!("/{genesis}{fork}/{kind}").into()
}

/// The gadget's end of its protocols, for [`crate::Params`].
pub struct Protocols {
	pub(crate) gossip: (ProtocolName, Box<dyn NotificationService>),
	pub(crate) fetch: (ProtocolName, async_channel::Receiver<IncomingRequest>),
	pub(crate) calls: Calls,
	/// The SDK's own protocol for warp proofs.
	pub(crate) warp: ProtocolName,
	pub(crate) discovery: Option<Discovery>,
}

/// Adds the protocols for votes, for fetching forks and for calls to a network that is yet to be built.
///
/// Unless the configuration names a number, it also lets warp sync start with one peer.
pub fn add_protocols<B: BlockT, N: NetworkBackend<B, B::Hash>>(
	network: &mut FullNetworkConfiguration<B, B::Hash, N>,
	link: &crate::Link<B>,
	fork_id: Option<&str>,
	metrics: NotificationMetrics,
) -> Protocols {
	let genesis = link.genesis();
	// A warp proof stands on its own, however few peers there are to compare.
	network.network_config.min_peers_to_start_warp_sync.get_or_insert(1);
	let gossip = name(genesis.as_ref(), fork_id, "pbft/2");
	let fallback = vec![protocol_name(genesis.as_ref(), fork_id)];
	// The gossip engine makes each sync peer a reserved peer of this protocol. The gate keeps
	// all others out.
	let peers = SetConfig {
		in_peers: MAX_STRANGERS,
		out_peers: 0,
		reserved_nodes: Vec::new(),
		non_reserved_mode: NonReservedPeerMode::Accept,
	};
	let (size, store) = (MAX_PACKET_BYTES as u64, network.peer_store_handle());
	let (config, notifications) =
		N::notification_config(gossip.clone(), fallback, size, None, peers, metrics, store);
	network.add_notification_protocol(config);

	let mut add_requests = |kind, max_response_bytes| {
		let protocol = name(genesis.as_ref(), fork_id, kind);
		let (inbound, requests) = async_channel::bounded(REQUEST_BACKLOG);
		network.add_request_response_protocol(N::request_response_config(
			protocol.clone(),
			Vec::new(),
			MAX_REQUEST_BYTES,
			max_response_bytes,
			REQUEST_TIMEOUT,
			Some(inbound),
		));
		(protocol, requests)
	};
	let fetch = add_requests("pbft-fetch/1", MAX_RESPONSE_BYTES);
	let calls = add_requests("pbft-call/1", MAX_REQUEST_BYTES);
	Protocols {
		gossip: (gossip, notifications),
		fetch,
		calls: Calls::new(calls, &network.network_config, network.peer_store_handle()),
		warp: name(genesis.as_ref(), fork_id, "sync/warp"),
		discovery: Discovery::of(&network.network_config),
	}
}
