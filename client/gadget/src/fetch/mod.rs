//! The fetch protocol: asking one peer, and answering all.

mod ahead;
mod history;
mod server;

pub(crate) use ahead::prove_ahead;
pub(crate) use history::prove_history;
pub(crate) use server::serve;

use codec::Encode;
use sc_network::{service::traits::NetworkService, IfDisconnected, PeerId, ProtocolName};
use sc_network_sync::SyncingService;
use sp_runtime::traits::Block as BlockT;
use std::sync::Arc;

/// A way to ask sync's peers on one request protocol.
#[derive(Clone)]
pub(crate) struct Asker<B: BlockT> {
	pub network: Arc<dyn NetworkService>,
	pub sync: Arc<SyncingService<B>>,
	pub protocol: ProtocolName,
}

impl<B: BlockT> Asker<B> {
	/// The protocol's timeout ends it at the latest.
	pub async fn ask(&self, peer: PeerId, request: impl Encode) -> Option<Vec<u8>> {
		let (protocol, connect) = (self.protocol.clone(), IfDisconnected::ImmediateError);
		let response = self.network.request(peer, protocol, request.encode(), None, connect);
		Some(response.await.ok()?.0)
	}

	/// In random order.
	pub async fn peers(&self) -> Vec<PeerId> {
		let peers = self.sync.peers_info().await.unwrap_or_default();
		let mut peers: Vec<_> = peers.into_iter().map(|(peer, _)| peer).collect();
		rand::seq::SliceRandom::shuffle(&mut peers[..], &mut rand::thread_rng());
		peers
	}
}
