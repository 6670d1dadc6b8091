//! Keeps the vote protocol to sync's peers, without refusing one that asks a moment too early.
//!
//! Each end opens the protocol when its own sync has taken the other on, so a request can arrive
//! before the peer is known here. After a refusal libp2p may wait 5 s, at both ends, to try again.
//! It also answers requests without asking the protocol. So the network opens a stranger's link,
//! and the gate hides it from the gadget until sync knows the peer.

use crate::timers::Timers;
use futures::{future::poll_fn, stream::BoxStream, FutureExt, StreamExt};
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

/// How many strangers' links the network opens. It refuses further ones itself.
pub(super) const MAX_STRANGERS: u32 = 32;
const MAX_WAIT: Duration = Duration::from_secs(5);
const MAX_HELD_BYTES: usize = 256 * 1024;
/// litep2p ignores an order to close until the gossip engine, too, has let go of the peer.
const CLOSE_EVERY: Duration = Duration::from_millis(100);

/// A stranger's link: its opening, and then its packets.
#[derive(Default)]
struct Held {
	events: Vec<NotificationEvent>,
	/// Those that were dropped count too.
	bytes: usize,
}

impl Held {
	/// Returns whether this is the first event that there is no room for.
	fn overflows_with(&mut self, event: NotificationEvent) -> bool {
		if self.bytes > MAX_HELD_BYTES {
			return false;
		}
		self.bytes += size_of_val(&event);
		if let NotificationEvent::NotificationReceived { notification, .. } = &event {
			self.bytes += notification.capacity();
		}
		let fits = self.bytes <= MAX_HELD_BYTES;
		self.events.extend(fits.then_some(event));
		!fits
	}
}

pub(super) struct Gate {
	inner: Box<dyn NotificationService>,
	network: Arc<dyn NetworkService>,
	sync_events: BoxStream<'static, SyncEvent>,
	syncing: HashSet<PeerId>,
	/// Each open link, with what is held back if the gadget does not know of it.
	links: HashMap<PeerId, Option<Held>>,
	released: VecDeque<NotificationEvent>,
	closings: Timers<PeerId>,
}

impl Gate {
	pub fn new(
		inner: Box<dyn NotificationService>,
		network: Arc<dyn NetworkService>,
		sync: &impl SyncEventStream,
	) -> Self {
		Self {
			inner,
			network,
			sync_events: sync.event_stream("pbft-gate"),
			syncing: HashSet::new(),
			links: HashMap::new(),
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
				if let Some(held) = self.links.get_mut(&peer_id).and_then(Option::take) {
					self.released.extend(held.events);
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
				let was_known = matches!(self.links.remove(&peer), Some(None));
				return self.released.extend(was_known.then_some(event));
			}
			NotificationEvent::NotificationStreamOpened { peer, .. } => {
				self.links.insert(peer, (!self.syncing.contains(&peer)).then(Held::default));
				self.closings.set(peer, MAX_WAIT);
				peer
			}
			NotificationEvent::NotificationReceived { peer, .. } => peer,
		};
		if let Some(Some(held)) = self.links.get_mut(&peer) {
			if held.overflows_with(event) {
				self.close_if_stranger(peer);
			}
		} else {
			self.released.push_back(event);
		}
	}

	/// A network that takes strangers' requests would keep their links for good.
	fn close_if_stranger(&mut self, peer: PeerId) {
		if self.links.contains_key(&peer) && !self.syncing.contains(&peer) {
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

#[cfg(test)]
mod tests {
	use super::*;

	#[test]
	fn a_stranger_fills_its_room_once_with_packets_of_any_size() {
		for size in [0, 1_000, MAX_HELD_BYTES] {
			let (peer, mut held) = (PeerId::random(), Held::default());
			let packet =
				|| NotificationEvent::NotificationReceived { peer, notification: vec![0; size] };
			let overflows = (0..10_000).filter(|_| held.overflows_with(packet())).count();
			assert_eq!(overflows, 1);
			assert_eq!(held.events.len(), MAX_HELD_BYTES / (size_of_val(&packet()) + size));
		}
	}
}
