//! Flow control for the SDK's gossip of transactions.
//!
//! The SDK sends each transaction as a notification of its own, and never waits for the peer. Both network backends close
//! a link that has 2,048 notifications queued, and litep2p closes the whole connection with it. The SDK also ignores the
//! transactions that come during a major sync, and no peer sends them again.

mod backend;
mod inbox;
mod outbox;

pub use backend::build_network;

use codec::{Compact, Decode, Encode};
use futures::future::poll_fn;
use inbox::Inbox;
use outbox::Outbox;
use sc_network::{
	error::Error, service::traits::NotificationEvent, MessageSink, NotificationService, PeerId,
	ProtocolName,
};
use sc_transaction_pool_api::{InPoolTransaction, TransactionFor, TransactionPool};
use sp_consensus::SyncOracle;
use std::{fmt, sync::Arc, task::Poll, time::Instant};

/// Nodes send one transaction in each notification. A list of empty ones would decode to 32 times its length.
const MOST_IN_A_NOTIFICATION: u32 = 1_024;

fn is_too_long(mut notification: &[u8]) -> bool {
	Compact::<u32>::decode(&mut notification).is_ok_and(|count| count.0 > MOST_IN_A_NOTIFICATION)
}

/// The transactions protocol, as the SDK's handler gets it.
struct FlowControlled<P: TransactionPool> {
	inner: Box<dyn NotificationService>,
	pool: Arc<P>,
	sync: Arc<dyn SyncOracle + Send + Sync>,
	outbox: Outbox<P::Hash>,
	inbox: Inbox,
}

impl<P: TransactionPool> FlowControlled<P> {
	fn new(
		inner: Box<dyn NotificationService>,
		pool: Arc<P>,
		sync: Arc<dyn SyncOracle + Send + Sync>,
	) -> Self {
		Self { inner, pool, sync, outbox: Outbox::new(), inbox: Inbox::new() }
	}

	/// Sends what the peers take until the network has an event.
	async fn send_until_event(&mut self) -> Option<NotificationEvent> {
		let Self { inner, pool, outbox, .. } = self;
		let notification = |hash: &P::Hash| {
			pool.ready_transaction(hash).map(|transaction| vec![transaction.data()].encode())
		};
		let mut event = inner.next_event();
		poll_fn(|context| -> Poll<_> {
			// This comes first, since it is where libp2p replaces a link's connection.
			let event = event.as_mut().poll(context);
			outbox.send(notification, context);
			event
		})
		.await
	}
}

impl<P: TransactionPool> fmt::Debug for FlowControlled<P> {
	fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
		formatter.debug_tuple("FlowControlled").field(&self.inner).finish()
	}
}

#[async_trait::async_trait]
impl<P: TransactionPool> NotificationService for FlowControlled<P> {
	/// The handler calls it anew after all else that it does, and so at least every 2.9 s.
	async fn next_event(&mut self) -> Option<NotificationEvent> {
		loop {
			let due = self.inbox.release(self.sync.is_major_syncing(), Instant::now());
			if let Some((peer, notification)) = due {
				return Some(NotificationEvent::NotificationReceived { peer, notification });
			}
			let event = self.send_until_event().await?;
			match event {
				NotificationEvent::NotificationReceived { peer, notification }
					if is_too_long(&notification) =>
				{
					// The handler cannot decode an empty notification, and penalizes the peer.
					let notification = Vec::new();
					return Some(NotificationEvent::NotificationReceived { peer, notification });
				}
				NotificationEvent::NotificationReceived { peer, notification }
					if self.sync.is_major_syncing() || !self.inbox.is_empty() =>
				{
					self.inbox.hold(peer, notification);
					continue;
				}
				NotificationEvent::NotificationStreamOpened { peer, .. } => {
					if let Some(sink) = self.inner.message_sink(&peer) {
						self.outbox.open(peer, sink);
					}
				}
				NotificationEvent::NotificationStreamClosed { peer } => {
					self.outbox.close(&peer);
					self.inbox.close(&peer);
				}
				_ => {}
			}
			return Some(event);
		}
	}

	fn send_sync_notification(&mut self, peer: &PeerId, notification: Vec<u8>) {
		let transactions = Vec::<TransactionFor<P>>::decode(&mut &notification[..]);
		for transaction in transactions.unwrap_or_default() {
			self.outbox.push(peer, self.pool.hash_of(&transaction));
		}
	}

	/// A second handle would take events that the outbox needs.
	fn clone(&mut self) -> Result<Box<dyn NotificationService>, ()> {
		Err(())
	}

	async fn send_async_notification(
		&mut self,
		peer: &PeerId,
		notification: Vec<u8>,
	) -> Result<(), Error> {
		self.inner.send_async_notification(peer, notification).await
	}

	async fn open_substream(&mut self, peer: PeerId) -> Result<(), ()> {
		self.inner.open_substream(peer).await
	}

	async fn close_substream(&mut self, peer: PeerId) -> Result<(), ()> {
		self.inner.close_substream(peer).await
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
	fn a_notification_is_too_long_by_its_number_of_transactions_and_not_by_their_size() {
		let of = |count: usize, bytes: usize| vec![vec![0u8; bytes]; count].encode();
		assert!(!is_too_long(&of(1, 4 << 20)) && !is_too_long(&of(1_024, 0)));
		assert!(is_too_long(&of(1_025, 0)));
	}
}
