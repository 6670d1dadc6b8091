//! What the replica asks of this node's clock, authoring and network identity.

use crate::{keys::Ed25519, Authoring};
use codec::{DecodeAll, Encode};
use pbft_core::host::Platform;
use sc_network::{service::traits::NetworkService, PeerId};
use sp_runtime::traits::Block as BlockT;
use std::sync::Arc;

pub(super) struct Node<B: BlockT> {
	pub authoring: Arc<dyn Authoring<B>>,
	pub network: Arc<dyn NetworkService>,
}

impl<B: BlockT> Platform<B> for Node<B> {
	type Scheme = Ed25519;

	fn slot(&self, header: &B::Header) -> u64 {
		self.authoring.slot(header)
	}

	fn node(&self) -> Vec<u8> {
		self.network.local_peer_id().to_bytes()
	}

	/// The public key in libp2p's encoding, and the signature.
	fn endorse(&self, bytes: &[u8]) -> Vec<u8> {
		// An ed25519 key, which is all that a node can have, signs anything.
		let signed = self.network.sign_with_local_identity(bytes.into());
		signed.map(|it| (it.public_key.encode_protobuf(), it.bytes).encode()).unwrap_or_default()
	}

	fn is_endorsed(&self, node: &[u8], bytes: &[u8], mut endorsement: &[u8]) -> bool {
		let parts = <(Vec<u8>, Vec<u8>)>::decode_all(&mut endorsement).ok();
		parts.zip(PeerId::from_bytes(node).ok()).is_some_and(|((key, signature), peer)| {
			self.network.verify(peer, &key, &signature, &bytes.into()) == Ok(true)
		})
	}
}
