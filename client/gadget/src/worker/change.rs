//! The node's part in a change of voters that no single epoch's engine can play (S3, S4).

use super::Worker;
use crate::{key::Key, network::INVALID, readiness::Merged, Error, Packet};
use pbft_core::{Message, Peer, Signer};
use pbft_primitives::{Epoch, StableCheckpoint};
use sp_runtime::traits::Block as BlockT;

impl<B: BlockT> Worker<B> {
	/// S3: a checkpoint of a change has become stable. An incoming voter signs it too.
	pub(super) fn on_new_readiness(&mut self) {
		let mut readiness = self.parts.chain.readiness.lock();
		let Some(readiness) = readiness.as_mut() else { return };
		// Even an empty list is worth sending: peers answer it with what they have.
		self.readiness_is_news = true;
		if let Some(key) =
			self.parts.keystore.as_ref().and_then(|it| Key::find(it, &readiness.incoming))
		{
			let signatures = vec![(key.voter(), key.sign(&readiness.statement().into()))];
			let merged = readiness.merge(StableCheckpoint { signatures, ..readiness.gathered() });
			assert!(merged.is_ok(), "a key from the incoming list signs validly");
		}
	}

	pub(super) fn on_readiness(&mut self, peer: Peer, theirs: StableCheckpoint<B::Hash>) {
		let merged = self.parts.chain.readiness.lock().as_mut().map(|it| it.merge(theirs));
		match merged {
			Some(Ok(Merged::Gained)) => self.readiness_is_news = true,
			Some(Ok(Merged::PeerLacks)) => self.share_readiness(&[peer]),
			Some(Err(_)) => self.parts.network.punish(peer, INVALID),
			Some(Ok(Merged::Same)) | None => {}
		}
	}

	pub(super) fn share_readiness(&mut self, peers: &[Peer]) {
		let gathered = self.parts.chain.readiness.lock().as_ref().map(|it| it.gathered());
		if let Some(gathered) = gathered {
			self.parts.network.send_to(peers, &Packet::Readiness(gathered));
		}
	}

	/// S4: a peer that is still in a past epoch gets the proof of its end.
	pub(super) fn on_straggler(&mut self, peer: Peer, epoch: Epoch) -> Result<(), Error> {
		if let Some(handover) = self.parts.chain.archive.handover(epoch)? {
			self.parts.network.send(peer, Packet::Protocol(Message::Proof(handover.proof.into())));
		}
		Ok(())
	}
}
