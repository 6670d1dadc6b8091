//! The fetch protocol: asking one peer, and answering all.

mod ahead;
mod descent;
mod history;
mod server;

pub(crate) use ahead::prove_ahead;
pub(crate) use history::prove_history;
pub(crate) use server::serve;

use crate::FinalityProof;
use codec::Encode;
use pbft_core::host::{decode_bounded, CarriesHeaders, Request};
use pbft_primitives::Height;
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

	/// Nothing in it is verified yet. `Err` is an answer that is not a proof, or is larger than this.
	async fn ask_for_proof(
		&self,
		peer: PeerId,
		number: Height,
		max_bytes: usize,
	) -> Result<Option<FinalityProof<B>>, codec::Error> {
		match self.ask(peer, Request::<B::Hash>::Proof(number)).await {
			None => Ok(None),
			Some(bytes) if bytes.len() > max_bytes => Err("it is too large".into()),
			Some(bytes) => decode_bounded::<Vec<FinalityProof<B>>>(&bytes)
				.map(|mut proofs| proofs.pop())
				.filter(|proof| proof.iter().all(|it| it.proof.is_safe_to_pass_on()))
				.ok_or_else(|| "it does not decode within the memory limit".into()),
		}
	}

	/// In random order.
	pub async fn peers(&self) -> Vec<PeerId> {
		let peers = self.sync.peers_info().await.unwrap_or_default();
		let mut peers: Vec<_> = peers.into_iter().map(|(peer, _)| peer).collect();
		rand::seq::SliceRandom::shuffle(&mut peers[..], &mut rand::thread_rng());
		peers
	}
}
