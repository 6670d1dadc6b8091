//! Keeps the vote protocol to sync's peers, without refusing one that asks a moment too early.
//!
//! Each end opens the protocol when its own sync has taken the other on, so a request can arrive
//! before the peer is known here. After a refusal libp2p may wait 5 s, at both ends, to try again.
//! It also answers requests without asking the protocol. So the network opens a stranger's link,
//! and the gate hides it from the gadget until sync knows the peer.

use crate::timers::Timers;
use futures::{future::poll_fn, stream::BoxStream, FutureExt, StreamExt};
use pbft_core::host::{Lobby, Wire};
use sc_network::{
	error::Error,
	service::traits::{NetworkService, NotificationEvent},
	MessageSink, NotificationService, PeerId, ProtocolName,
};
use sc_network_sync::{SyncEvent, SyncEventStream};
use std::{
	collections::{HashMap, HashSet, VecDeque},
	fmt,
	sync::Arc,
	task::{ready, Context, Poll},
	time::Duration,
};

/// litep2p ignores an order to close until the gossip engine, too, has let go of the peer.
const CLOSE_EVERY: Duration = Duration::from_millis(100);

/// The version that each open link has agreed on. The gossip engine does not pass that on.
pub(super) type Wires = Arc<parking_lot::Mutex<HashMap<PeerId, Wire>>>;

enum Link {
	/// The gadget knows of it.
	Open,
	/// A stranger's: its opening, and then its packets.
	Held(Vec<NotificationEvent>),
	/// A stranger's that has lost its place, and with it some packets. It is closed whatever sync does.
	Spoiled,
}

pub(super) struct Gate {
	inner: Box<dyn NotificationService>,
	network: Arc<dyn NetworkService>,
	sync_events: BoxStream<'static, SyncEvent>,
	syncing: HashSet<PeerId>,
	links: HashMap<PeerId, Link>,
	wires: Wires,
	lobby: Lobby<PeerId>,
	released: VecDeque<NotificationEvent>,
	closings: Timers<PeerId>,
}

impl Gate {
	pub fn new(
		inner: Box<dyn NotificationService>,
		network: Arc<dyn NetworkService>,
		sync: &impl SyncEventStream,
		wires: Wires,
	) -> Self {
		Self {
			inner,
			network,
			sync_events: sync.event_stream("pbft-gate"),
			syncing: HashSet::new(),
			links: HashMap::new(),
			wires,
			lobby: Lobby::default(),
			released: VecDeque::new(),
			closings: Timers::new(),
		}
	}

	fn poll_event(&mut self, context: &mut Context) -> Poll<Option<NotificationEvent>> {
		loop {
			if let Some(event) = self.released.pop_front() {
				return Poll::Ready(Some(event));
			} else if let Poll::Ready(event) = self.sync_events.poll_next_unpin(context) {
				let Some(event) = event else { return Poll::Ready(None) };
				self.on_sync(event);
			} else if let Poll::Ready(peer) = self.closings.poll_expired(context) {
				self.close_if_stranger(peer);
			} else {
				let event = ready!(self.inner.next_event().poll_unpin(context));
				let Some(event) = event else { return Poll::Ready(None) };
				self.on_link(event);
			}
		}
	}

	fn on_sync(&mut self, event: SyncEvent) {
		match event {
			SyncEvent::PeerConnected { peer_id, .. } => {
				self.syncing.insert(peer_id);
				if let Some(Link::Held(events)) = self.links.get_mut(&peer_id) {
					self.released.extend(std::mem::take(events));
					self.links.insert(peer_id, Link::Open);
					self.lobby.leave(&peer_id);
				}
			}
			SyncEvent::PeerDisconnected(peer) => {
				self.syncing.remove(&peer);
				self.close_if_stranger(peer);
			}
		}
	}

	fn on_link(&mut self, event: NotificationEvent) {
		let peer = match event {
			NotificationEvent::ValidateInboundSubstream { .. } => {
				return self.released.push_back(event)
			}
			NotificationEvent::NotificationStreamClosed { peer } => {
				self.closings.cancel(peer);
				self.lobby.leave(&peer);
				self.wires.lock().remove(&peer);
				let was_known = matches!(self.links.remove(&peer), Some(Link::Open));
				return self.released.extend(was_known.then_some(event));
			}
			NotificationEvent::NotificationStreamOpened {
				peer, ref negotiated_fallback, ..
			} => {
				self.on_opened(
					peer,
					if negotiated_fallback.is_some() { Wire::V1 } else { Wire::V2 },
				);
				peer
			}
			NotificationEvent::NotificationReceived { peer, .. } => peer,
		};
		let mut bytes = size_of_val(&event);
		if let NotificationEvent::NotificationReceived { notification, .. } = &event {
			bytes += notification.capacity();
		}
		match self.links.get_mut(&peer) {
			Some(Link::Held(events)) if self.lobby.holds(&peer, bytes) => events.push(event),
			Some(Link::Held(_)) => self.spoil(peer),
			Some(Link::Spoiled) => {}
			Some(Link::Open) | None => self.released.push_back(event),
		}
	}

	fn on_opened(&mut self, peer: PeerId, wire: Wire) {
		self.wires.lock().insert(peer, wire);
		if self.syncing.contains(&peer) {
			self.links.insert(peer, Link::Open);
			return;
		}
		self.links.insert(peer, Link::Held(Vec::new()));
		self.closings.set(peer, Duration::from_millis(Lobby::<PeerId>::MAX_WAIT_MS));
		if let Some(longest) = self.lobby.enter(peer) {
			self.spoil(longest);
		}
	}

	fn spoil(&mut self, peer: PeerId) {
		self.lobby.leave(&peer);
		self.links.insert(peer, Link::Spoiled);
		self.close_if_stranger(peer);
	}

	/// A network that takes strangers' requests would keep their links for good.
	fn close_if_stranger(&mut self, peer: PeerId) {
		let is_stranger =
			|link: &Link| matches!(link, Link::Spoiled) || !self.syncing.contains(&peer);
		if self.links.get(&peer).is_some_and(is_stranger) {
			self.network.disconnect_peer(peer, self.inner.protocol().clone());
			self.closings.set(peer, CLOSE_EVERY);
		}
	}
}

impl fmt::Debug for Gate {
	fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
		formatter.debug_tuple("Gate").field(&self.inner).finish()
	}
}

#[async_trait::async_trait]
impl NotificationService for Gate {
	/// Nothing is lost if the future is dropped, as the gossip engine does after each poll.
	async fn next_event(&mut self) -> Option<NotificationEvent> {
		poll_fn(|context| self.poll_event(context)).await
	}

	/// A second handle would get its events past the gate.
	fn clone(&mut self) -> Result<Box<dyn NotificationService>, ()> {
		Err(())
	}

	async fn open_substream(&mut self, peer: PeerId) -> Result<(), ()> {
		self.inner.open_substream(peer).await
	}

	async fn close_substream(&mut self, peer: PeerId) -> Result<(), ()> {
		self.inner.close_substream(peer).await
	}

	fn send_sync_notification(&mut self, peer: &PeerId, bytes: Vec<u8>) {
		self.inner.send_sync_notification(peer, bytes)
	}

	async fn send_async_notification(
		&mut self,
		peer: &PeerId,
		bytes: Vec<u8>,
	) -> Result<(), Error> {
		self.inner.send_async_notification(peer, bytes).await
	}

	async fn set_handshake(&mut self, handshake: Vec<u8>) -> Result<(), ()> {
		self.inner.set_handshake(handshake).await
	}

	fn try_set_handshake(&mut self, handshake: Vec<u8>) -> Result<(), ()> {
		self.inner.try_set_handshake(handshake)
	}

	fn protocol(&self) -> &ProtocolName {
		self.inner.protocol()
	}

	fn message_sink(&self, peer: &PeerId) -> Option<Box<dyn MessageSink>> {
		self.inner.message_sink(peer)
	}
}
