//! What the replica asks of this node's clock, authoring and network identity.

use crate::{keys::Ed25519, Authoring};
use pbft_core::host::Platform;
use sc_network::service::traits::NetworkService;
use sp_core::{ed25519, Pair};
use sp_runtime::traits::{Block as BlockT, Header as _};
use std::sync::Arc;

/// A peer id is these bytes, and then the node's public key.
const ED25519_PEER_ID: [u8; 6] = [0, 36, 8, 1, 18, 32];
/// In slots.
const USUAL_TURN: u64 = 12;

pub(super) struct Node<B: BlockT> {
	pub authoring: Arc<dyn Authoring<B>>,
	pub network: Arc<dyn NetworkService>,
}

impl<B: BlockT> Platform<B> for Node<B> {
	type Scheme = Ed25519;

	fn slot(&self, header: &B::Header) -> u64 {
		self.authoring.slot(header)
	}

	fn round(&self, header: &B::Header, voters: u32) -> u64 {
		self.authoring.round(header.hash()).unwrap_or(USUAL_TURN * u64::from(voters))
	}

	fn node(&self) -> Vec<u8> {
		self.network.local_peer_id().to_bytes()
	}

	fn endorse(&self, bytes: &[u8]) -> Vec<u8> {
		// An ed25519 key, which is all that a node can have, signs anything.
		self.network.sign_with_local_identity(bytes.into()).map(|it| it.bytes).unwrap_or_default()
	}

	fn is_endorsed(&self, node: &[u8], bytes: &[u8], endorsement: &[u8]) -> bool {
		is_signed_by(node, bytes, endorsement)
	}
}

/// The two network backends differ in which encodings of a key they take, and a record that only some
/// nodes accept would make them ban each other. So neither is asked.
fn is_signed_by(node: &[u8], bytes: &[u8], signature: &[u8]) -> bool {
	let key = node.strip_prefix(&ED25519_PEER_ID).and_then(|it| it.try_into().ok());
	key.zip(signature.try_into().ok())
		.is_some_and(|(key, signature)| ed25519::Pair::verify(&signature, bytes, &key))
}

#[cfg(test)]
mod tests {
	use super::*;
	use sc_network::Keypair;

	#[test]
	fn a_node_endorses_under_its_one_peer_id_alone() {
		let pair = Keypair::ed25519_from_bytes([7; 32]).unwrap();
		let (node, signature) =
			(pair.public().to_peer_id().to_bytes(), pair.sign(b"here").unwrap());
		assert!(is_signed_by(&node, b"here", &signature));
		assert!(!is_signed_by(&node, b"there", &signature));
		// The same key, with a field that protobuf skips.
		let other = [&[0, 38], &node[2..], &[0x18, 0]].concat();
		assert!(!is_signed_by(&other, b"here", &signature));
	}
}
