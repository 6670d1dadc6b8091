//! The transactions that wait until a peer has taken the earlier ones.

use futures::{future::BoxFuture, FutureExt};
use sc_network::{MessageSink, PeerId};
use schnellru::{ByLength, LruMap};
use std::{
	collections::HashMap,
	hash::Hash,
	sync::Arc,
	task::{Context, Poll},
};

/// For one peer. It is four times what the SDK's pool holds by default.
const MAX_QUEUED: u32 = 32_768;

struct Link<H> {
	sink: Arc<dyn MessageSink>,
	/// Hashes, so that a peer that reads nothing holds little memory. The oldest goes first.
	queue: LruMap<H, ()>,
	/// The oldest in the queue, which stays there until this has succeeded.
	sending: Option<BoxFuture<'static, bool>>,
}

pub(super) struct Outbox<H>(HashMap<PeerId, Link<H>>);

impl<H: Eq + Hash> Outbox<H> {
	pub fn new() -> Self {
		Self(HashMap::new())
	}

	pub fn open(&mut self, peer: PeerId, sink: Box<dyn MessageSink>) {
		let queue = LruMap::new(ByLength::new(MAX_QUEUED));
		self.0.insert(peer, Link { sink: sink.into(), queue, sending: None });
	}

	pub fn close(&mut self, peer: &PeerId) {
		self.0.remove(peer);
	}

	/// A transaction that is queued already keeps its place. A full queue takes no more, since later transactions may
	/// depend on earlier ones.
	pub fn push(&mut self, peer: &PeerId, hash: H) {
		let Some(Link { queue, .. }) = self.0.get_mut(peer) else { return };
		if queue.len() < MAX_QUEUED as usize && queue.peek(&hash).is_none() {
			queue.insert(hash, ());
		}
	}

	/// Sends each peer as much as its link takes now, and has the task woken when a link takes more.
	/// `notification` gives none for a transaction that has left the pool.
	pub fn send(&mut self, notification: impl Fn(&H) -> Option<Vec<u8>>, context: &mut Context) {
		for Link { sink, queue, sending } in self.0.values_mut() {
			while let Some((hash, ())) = queue.peek_oldest() {
				if sending.is_none() {
					// The pool also misses a transaction if it takes in a block during the look-up.
					*sending = notification(hash).or_else(|| notification(hash)).map(|bytes| {
						let sink = sink.clone();
						async move { sink.send_async_notification(bytes).await.is_ok() }.boxed()
					});
				}
				if let Some(send) = sending {
					let Poll::Ready(is_sent) = send.poll_unpin(context) else { break };
					*sending = None;
					// The link is about to close, or libp2p is about to move it to another connection.
					if !is_sent {
						break;
					}
				}
				queue.pop_oldest();
			}
		}
	}
}

#[cfg(test)]
mod tests {
	use super::*;
	use async_channel::{bounded, Receiver, Sender};
	use codec::{Decode, Encode};
	use sc_network::error::Error;
	use std::{
		cell::Cell,
		sync::atomic::{AtomicBool, Ordering},
	};

	struct Sink(Sender<Vec<u8>>);

	#[async_trait::async_trait]
	impl MessageSink for Sink {
		fn send_sync_notification(&self, _: Vec<u8>) {
			panic!("this call closes a link that is full");
		}

		async fn send_async_notification(&self, notification: Vec<u8>) -> Result<(), Error> {
			self.0.send(notification).await.map_err(|_| Error::ChannelClosed)
		}
	}

	/// Connects a peer, and queues these transactions for it.
	fn peer(outbox: &mut Outbox<u32>, hashes: impl IntoIterator<Item = u32>) -> Receiver<Vec<u8>> {
		let (peer, (sender, receiver)) = (PeerId::random(), bounded(8));
		outbox.open(peer, Box::new(Sink(sender)));
		hashes.into_iter().for_each(|hash| outbox.push(&peer, hash));
		receiver
	}

	/// All that the peer gets while it reads. Transaction 1 has left the pool.
	fn read(outbox: &mut Outbox<u32>, peer: &Receiver<Vec<u8>>) -> Vec<u32> {
		let context = &mut Context::from_waker(std::task::Waker::noop());
		let next = || {
			outbox.send(|&hash| (hash != 1).then(|| hash.encode()), context);
			peer.try_recv().ok().map(|bytes| u32::decode(&mut &bytes[..]).unwrap())
		};
		std::iter::from_fn(next).collect()
	}

	#[test]
	fn a_peer_that_pauses_holds_up_no_other_and_later_gets_all_in_order() {
		let mut outbox = Outbox::new();
		let [paused, reading] = [(); 2].map(|()| peer(&mut outbox, 2..6_000));
		assert_eq!(read(&mut outbox, &reading), Vec::from_iter(2..6_000));
		assert_eq!(read(&mut outbox, &paused), Vec::from_iter(2..6_000));
	}

	#[test]
	fn repeats_and_transactions_that_have_left_the_pool_are_not_sent() {
		let mut outbox = Outbox::new();
		let peer = peer(&mut outbox, [0, 1, 2, 0, 3]);
		assert_eq!(read(&mut outbox, &peer), [0, 2, 3]);
	}

	#[test]
	fn a_failed_send_and_a_missed_look_up_lose_nothing() {
		/// Its first send fails.
		struct Replaced(AtomicBool, Sink);

		#[async_trait::async_trait]
		impl MessageSink for Replaced {
			fn send_sync_notification(&self, notification: Vec<u8>) {
				self.1.send_sync_notification(notification)
			}

			async fn send_async_notification(&self, notification: Vec<u8>) -> Result<(), Error> {
				if !self.0.swap(true, Ordering::Relaxed) {
					return Err(Error::ConnectionClosed);
				}
				self.1.send_async_notification(notification).await
			}
		}

		let (mut outbox, peer, (sender, receiver)) = (Outbox::new(), PeerId::random(), bounded(8));
		outbox.open(peer, Box::new(Replaced(false.into(), Sink(sender))));
		(2..5).for_each(|hash| outbox.push(&peer, hash));
		let (has_missed, context) =
			(Cell::new(false), &mut Context::from_waker(std::task::Waker::noop()));
		outbox.send(|hash: &u32| has_missed.replace(true).then(|| hash.encode()), context);
		assert_eq!(read(&mut outbox, &receiver), [2, 3, 4]);
	}

	#[test]
	fn a_full_queue_keeps_the_earliest() {
		let mut outbox = Outbox::new();
		let peer = peer(&mut outbox, 2..2 * MAX_QUEUED);
		assert_eq!(read(&mut outbox, &peer), Vec::from_iter(2..2 + MAX_QUEUED));
	}
}
