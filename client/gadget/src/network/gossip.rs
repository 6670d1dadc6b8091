//! The SDK's gossip engine, used as a transport.
//!
//! It relays only on a 1.1 s tick, so it is given nothing to keep. Every packet is sent to named
//! peers, and the core decides what is relayed and resent.

use super::MAX_PACKET_BYTES;
use futures::{channel::mpsc, FutureExt, StreamExt};
use parking_lot::Mutex;
use sc_network::{
	config::{NonReservedPeerMode, SetConfig},
	peer_store::PeerStoreProvider,
	service::traits::NetworkService,
	NetworkBackend, NotificationMetrics, NotificationService, ObservedRole, PeerId, ProtocolName,
	ReputationChange,
};
use sc_network_gossip::{
	GossipEngine, MessageIntent, TopicNotification, ValidationResult, Validator, ValidatorContext,
};
use sc_network_sync::SyncingService;
use sp_runtime::traits::Block as BlockT;
use std::{
	collections::VecDeque,
	sync::Arc,
	task::{Context, Poll},
};

/// The version of the wire format.
const VERSION: u32 = 1;

/// The gossip protocol's name on the chain with this genesis hash and fork id.
pub fn protocol_name(genesis: &[u8], fork_id: Option<&str>) -> ProtocolName {
	let genesis = sp_core::hexdisplay::HexDisplay::from(&genesis);
	let fork = fork_id.map(|id| format!("/{id}")).unwrap_or_default();
	format!("/{genesis}{fork}/pbft/{VERSION}").into()
}

/// The gadget's end of its gossip protocol, for [`crate::Params`].
pub struct Protocol {
	name: ProtocolName,
	notifications: Box<dyn NotificationService>,
}

/// The configuration to add to the node's network, and the gadget's end of it.
pub fn protocol_config<B: BlockT, N: NetworkBackend<B, B::Hash>>(
	name: ProtocolName,
	metrics: NotificationMetrics,
	peer_store: Arc<dyn PeerStoreProvider>,
) -> (N::NotificationProtocolConfig, Protocol) {
	// The gossip engine makes each sync peer a reserved peer of this protocol.
	let peers = SetConfig {
		in_peers: 0,
		out_peers: 0,
		reserved_nodes: Vec::new(),
		non_reserved_mode: NonReservedPeerMode::Deny,
	};
	let size = MAX_PACKET_BYTES as u64;
	let (config, notifications) =
		N::notification_config(name.clone(), Vec::new(), size, None, peers, metrics, peer_store);
	(config, Protocol { name, notifications })
}

pub(super) enum Event {
	Connected(PeerId),
	Disconnected(PeerId),
	Received(PeerId, Vec<u8>),
}

/// Notes who comes and goes. The queue is emptied after each poll of the engine that fills it.
#[derive(Default)]
struct Door(Mutex<VecDeque<Event>>);

impl<B: BlockT> Validator<B> for Door {
	fn new_peer(&self, _: &mut dyn ValidatorContext<B>, peer: &PeerId, _: ObservedRole) {
		self.0.lock().push_back(Event::Connected(*peer));
	}

	fn peer_disconnected(&self, _: &mut dyn ValidatorContext<B>, peer: &PeerId) {
		self.0.lock().push_back(Event::Disconnected(*peer));
	}

	fn validate(
		&self,
		_: &mut dyn ValidatorContext<B>,
		_: &PeerId,
		_: &[u8],
	) -> ValidationResult<B::Hash> {
		ValidationResult::ProcessAndDiscard(B::Hash::default())
	}

	fn message_expired<'a>(&'a self) -> Box<dyn FnMut(B::Hash, &[u8]) -> bool + 'a> {
		Box::new(|_, _| true)
	}

	fn message_allowed<'a>(
		&'a self,
	) -> Box<dyn FnMut(&PeerId, MessageIntent, &B::Hash, &[u8]) -> bool + 'a> {
		Box::new(|_, _, _, _| false)
	}
}

pub(super) struct Gossip<B: BlockT> {
	engine: GossipEngine<B>,
	door: Arc<Door>,
	packets: mpsc::Receiver<TopicNotification>,
}

impl<B: BlockT> Gossip<B> {
	pub fn new(
		Protocol { name, notifications }: Protocol,
		network: Arc<dyn NetworkService>,
		sync: Arc<SyncingService<B>>,
	) -> Self {
		let door = Arc::new(Door::default());
		let mut engine = GossipEngine::new(network, sync, notifications, name, door.clone(), None);
		let packets = engine.messages_for(B::Hash::default());
		Self { engine, door, packets }
	}

	/// `None` once the network has shut down.
	pub fn poll_next(&mut self, context: &mut Context) -> Poll<Option<Event>> {
		if self.door.0.lock().is_empty() && self.engine.poll_unpin(context).is_ready() {
			return Poll::Ready(None);
		}
		if let Some(event) = self.door.0.lock().pop_front() {
			return Poll::Ready(Some(event));
		}
		let packet = std::task::ready!(self.packets.poll_next_unpin(context));
		Poll::Ready(packet.and_then(|packet| Some(Event::Received(packet.sender?, packet.message))))
	}

	pub fn send(&mut self, peers: Vec<PeerId>, bytes: Vec<u8>) {
		self.engine.send_message(peers, bytes);
	}

	pub fn report(&self, peer: PeerId, change: ReputationChange) {
		self.engine.report(peer, change);
	}
}
