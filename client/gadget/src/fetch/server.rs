//! Answering peers' requests from the database.

use crate::{chain::Archive, network::reputation, FinalityProof};
use futures::{Stream, StreamExt};
use parking_lot::Mutex;
use pbft_core::host::{Library, Penalty, Server, Turns};
use pbft_primitives::Height;
use sc_network::request_responses::{IncomingRequest, OutgoingResponse};
use sc_network_sync::SyncEvent;
use sp_runtime::traits::Block as BlockT;
use std::{
	collections::HashSet,
	hash::{BuildHasher, RandomState},
	sync::Arc,
	time::Instant,
};
use tokio::task::JoinSet;

impl<B: BlockT> Library<B> for Archive<B> {
	fn header(&self, hash: B::Hash) -> Option<B::Header> {
		self.database.header(hash).ok().flatten()
	}

	fn block(&self, hash: B::Hash) -> Option<B> {
		self.database.block(hash).ok().flatten()
	}

	fn proof(&self, number: Height) -> Option<FinalityProof<B>> {
		self.prove(number).ok().flatten()
	}
}

/// It goes on taking requests while one is answered, since the network drops anyone's once a few are left to wait.
pub(crate) async fn serve<B: BlockT>(
	library: impl Library<B> + Send + Sync + 'static,
	requests: async_channel::Receiver<IncomingRequest>,
	mut peers: impl Stream<Item = SyncEvent> + Unpin,
) {
	let (names, started) = (RandomState::new(), Instant::now());
	let desk = Arc::new((library, Mutex::new(Server::default())));
	let (mut turns, mut answering) = (Turns::default(), JoinSet::new());
	// Sync has places for hundreds of light peers.
	let mut full_peers = HashSet::new();
	loop {
		tokio::select! {
			biased;
			Some(_) = answering.join_next() => {}
			event = peers.next() => match event {
				Some(SyncEvent::PeerConnected { peer_id, roles }) => {
					full_peers.extend(roles.is_full().then_some(peer_id))
				}
				Some(SyncEvent::PeerDisconnected(peer)) => { full_peers.remove(&peer); },
				None => return,
			},
			request = requests.recv() => match request {
				Ok(request) => turns.push(request.peer, request, |it| full_peers.contains(it)),
				Err(_) => return,
			},
		}
		if let Some(request) = answering.is_empty().then(|| turns.pop()).flatten() {
			let asker = (names.hash_one(request.peer), started.elapsed().as_millis() as u64);
			let desk = desk.clone();
			answering.spawn_blocking(move || {
				let (library, server) = &*desk;
				let answer = server.lock().answer(library, asker, &request.payload);
				let _ = request.pending_response.send(response(answer));
			});
		}
	}
}

fn response(answer: Result<Vec<u8>, Option<Penalty>>) -> OutgoingResponse {
	let penalty = answer.as_ref().err().copied().flatten();
	let reputation_changes = penalty.into_iter().map(reputation).collect();
	OutgoingResponse { result: answer.map_err(drop), reputation_changes, sent_feedback: None }
}

#[cfg(test)]
mod tests {
	use super::*;
	use codec::Encode;
	use futures::{channel::oneshot, stream};
	use pbft_core::host::Request;
	use sc_network::{PeerId, Roles};
	use sp_core::H256;
	use sp_runtime::{generic, testing::Header, OpaqueExtrinsic};
	use std::{sync::mpsc, time::Duration};

	type Block = generic::Block<Header, OpaqueExtrinsic>;

	/// Each read waits for leave.
	struct Slow(Mutex<mpsc::Receiver<()>>);

	impl Library<Block> for Slow {
		fn header(&self, _: H256) -> Option<Header> {
			None
		}

		fn block(&self, _: H256) -> Option<Block> {
			None
		}

		fn proof(&self, _: Height) -> Option<FinalityProof<Block>> {
			let _ = self.0.lock().recv();
			None
		}
	}

	#[tokio::test]
	async fn a_flood_of_strangers_requests_does_not_crowd_out_a_peers() {
		let ((network, requests), (leave, reads)) = (async_channel::bounded(1), mpsc::channel());
		let (linked, crowd) =
			(PeerId::random(), Vec::from_iter((0..1_000).map(|_| PeerId::random())));
		// Half of the crowd are light peers.
		let peers =
			crowd[..500].iter().map(|&it| (it, Roles::LIGHT)).chain([(linked, Roles::FULL)]);
		let peers = Vec::from_iter(
			peers.map(|(peer_id, roles)| SyncEvent::PeerConnected { peer_id, roles }),
		);
		tokio::spawn(serve(
			Slow(reads.into()),
			requests,
			stream::iter(peers).chain(stream::pending()),
		));
		let request = |peer| {
			let (pending_response, response) = oneshot::channel();
			let payload = Request::<H256>::Proof(1).encode();
			(IncomingRequest { peer, payload, pending_response }, response)
		};
		let exchange = async {
			for &stranger in &crowd {
				network.send(request(stranger).0).await.unwrap();
			}
			let (own, response) = request(linked);
			network.send(own).await.unwrap();
			// Once there is room for this one, the one before is taken.
			network.send(request(PeerId::random()).0).await.unwrap();
			// The read that is under way, the strangers' turn, and its own.
			(0..3).for_each(|_| leave.send(()).unwrap());
			response.await.unwrap().result
		};
		assert_eq!(tokio::time::timeout(Duration::from_secs(180), exchange).await, Ok(Ok(vec![0])));
	}
}
