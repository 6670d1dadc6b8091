//! The SDK's gossip engine, used as a transport.
//!
//! It relays only on a 1.1 s tick, so it is given nothing to keep. Every packet is sent to named
//! peers, and the core decides what is relayed and resent.

use super::gate::{Gate, Wires};
use futures::{channel::mpsc, FutureExt, StreamExt};
use parking_lot::Mutex;
use pbft_core::host::Wire;
use sc_network::{
	peer_store::BANNED_THRESHOLD, service::traits::NetworkService, NotificationService,
	ObservedRole, PeerId, ProtocolName, ReputationChange,
};
use sc_network_gossip::{
	GossipEngine, MessageIntent, TopicNotification, ValidationResult, Validator, ValidatorContext,
};
use sc_network_sync::SyncingService;
use sp_runtime::traits::Block as BlockT;
use std::{
	collections::{HashMap, VecDeque},
	sync::Arc,
	task::{Context, Poll},
	time::{Duration, Instant},
};

pub(super) enum Event {
	Connected(PeerId, Wire),
	Disconnected(PeerId),
	Received(PeerId, Vec<u8>),
}

/// A banned peer stays connected for a moment, and for good if it is reserved. The network queues
/// work for each further report on it, without a bound, so its packets are dropped unread.
const IGNORE_BANNED_FOR: Duration = Duration::from_secs(10);

#[derive(Default)]
struct Door {
	wires: Wires,
	/// Who came and went. It is emptied after each poll of the engine that fills it.
	events: Mutex<VecDeque<Event>>,
	/// For each peer, until when it is ignored.
	ignored: Mutex<HashMap<PeerId, Option<Instant>>>,
}

impl<B: BlockT> Validator<B> for Door {
	fn new_peer(&self, _: &mut dyn ValidatorContext<B>, peer: &PeerId, _: ObservedRole) {
		self.ignored.lock().insert(*peer, None);
		let wire = self.wires.lock().get(peer).copied().unwrap_or(Wire::V1);
		self.events.lock().push_back(Event::Connected(*peer, wire));
	}

	fn peer_disconnected(&self, _: &mut dyn ValidatorContext<B>, peer: &PeerId) {
		self.ignored.lock().remove(peer);
		self.events.lock().push_back(Event::Disconnected(*peer));
	}

	fn validate(
		&self,
		_: &mut dyn ValidatorContext<B>,
		peer: &PeerId,
		_: &[u8],
	) -> ValidationResult<B::Hash> {
		match self.ignored.lock().get(peer) {
			Some(until) if until.is_none_or(|until| until < Instant::now()) => {
				ValidationResult::ProcessAndDiscard(B::Hash::default())
			}
			_ => ValidationResult::Discard,
		}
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
	pub network: Arc<dyn NetworkService>,
	door: Arc<Door>,
	packets: mpsc::Receiver<TopicNotification>,
}

impl<B: BlockT> Gossip<B> {
	pub fn new(
		(name, notifications): (ProtocolName, Box<dyn NotificationService>),
		network: Arc<dyn NetworkService>,
		sync: Arc<SyncingService<B>>,
	) -> Self {
		let door = Arc::new(Door::default());
		let gate = Box::new(Gate::new(notifications, network.clone(), &sync, door.wires.clone()));
		let mut engine = GossipEngine::new(network.clone(), sync, gate, name, door.clone(), None);
		let packets = engine.messages_for(B::Hash::default());
		Self { engine, network, door, packets }
	}

	/// `None` once the network has shut down.
	pub fn poll_next(&mut self, context: &mut Context) -> Poll<Option<Event>> {
		if self.door.events.lock().is_empty() && self.engine.poll_unpin(context).is_ready() {
			return Poll::Ready(None);
		}
		if let Some(event) = self.door.events.lock().pop_front() {
			return Poll::Ready(Some(event));
		}
		let packet = std::task::ready!(self.packets.poll_next_unpin(context));
		Poll::Ready(packet.and_then(|packet| Some(Event::Received(packet.sender?, packet.message))))
	}

	pub fn send(&mut self, peers: Vec<PeerId>, bytes: Vec<u8>) {
		self.engine.send_message(peers, bytes);
	}

	pub fn report(&self, peer: PeerId, change: ReputationChange) {
		self.network.report_peer(peer, change);
		if self.network.peer_reputation(&peer) < BANNED_THRESHOLD {
			let until = Instant::now() + IGNORE_BANNED_FOR;
			self.door.ignored.lock().entry(peer).and_modify(|it| *it = Some(until));
		}
	}
}
