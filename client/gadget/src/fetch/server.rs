//! Answering peers' requests from the database.

use crate::{chain::Archive, network::reputation, FinalityProof};
use pbft_core::host::{Library, Server};
use pbft_primitives::Height;
use sc_network::request_responses::{IncomingRequest, OutgoingResponse};
use sp_runtime::traits::Block as BlockT;
use std::{
	hash::{BuildHasher, RandomState},
	time::Instant,
};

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

pub(crate) async fn serve<B: BlockT>(
	archive: Archive<B>,
	requests: async_channel::Receiver<IncomingRequest>,
) {
	let (mut server, names, started) = (Server::default(), RandomState::new(), Instant::now());
	while let Ok(IncomingRequest { peer, payload, pending_response }) = requests.recv().await {
		let asker = (names.hash_one(peer), started.elapsed().as_millis() as u64);
		let (result, reputation_changes) = match server.answer(&archive, asker, &payload) {
			Ok(response) => (Ok(response), Vec::new()),
			Err(penalty) => (Err(()), penalty.into_iter().map(reputation).collect()),
		};
		let _ = pending_response.send(OutgoingResponse {
			result,
			reputation_changes,
			sent_feedback: None,
		});
	}
}
