//! The node's part in a change of voters that no single epoch's engine can play (S2 to S4).

use super::{inbox::Taken, launch::key_among, readiness::Merged, Readiness, Replica};
use crate::{
	host::{Effect, Packet, Penalty, Platform},
	peers::Lane,
	Message, Peer, Signer,
};
use pbft_primitives::{Proof, StableCheckpoint, VoterId, Voters};
use sp_runtime::traits::Block;

impl<B: Block, P: Platform<B>> Replica<B, P> {
	/// While a change is under way, each stable checkpoint is a new chance to hand over.
	pub(super) fn on_stable(
		&mut self,
		stable: StableCheckpoint<B::Hash>,
		incoming: Option<Vec<VoterId>>,
	) {
		// It may be of an epoch that the engine is yet to hear of.
		self.feed_imports();
		self.follow_handover();
		let Voters { genesis, epoch, .. } = self.term.voters;
		let known = self.readiness.as_ref().map(|it| it.statement().0.number);
		if stable.epoch != epoch || known >= Some(stable.block.number) {
			return;
		}
		// Even an empty list is worth sending: peers answer it with what they have.
		self.readiness_is_news |= known.is_some() || incoming.is_some();
		self.readiness =
			incoming.map(|keys| Readiness::new(stable, Voters { genesis, epoch, keys }));
		self.sign_readiness();
		self.look_for_voters();
	}

	/// S3: an incoming voter signs the checkpoint too. D7: one that has stood down is not ready.
	pub(super) fn sign_readiness(&mut self) {
		let is_ready = !self.key_watch.is_waiting();
		let Some(readiness) = self.readiness.as_mut().filter(|_| is_ready) else { return };
		if let Some(key) =
			key_among::<_, P::Scheme>(readiness.incoming.voters(), &self.memory, &self.keyring)
		{
			let signatures = vec![(key.voter(), key.sign(&readiness.statement().into()))];
			let merged = readiness.merge(StableCheckpoint { signatures, ..readiness.gathered() });
			self.readiness_is_news |= merged == Ok(Merged::Gained);
		}
	}

	pub(super) fn on_readiness(&mut self, peer: Peer, theirs: StableCheckpoint<B::Hash>) -> Taken {
		match self.readiness.as_mut().map(|it| it.merge(theirs)) {
			Some(Ok(Merged::Gained)) => self.readiness_is_news = true,
			Some(Ok(Merged::PeerLacks)) => self.share_readiness(vec![peer]),
			Some(Err(_)) => return Err(Penalty::Invalid.into()),
			Some(Ok(Merged::Same)) | None => {}
		}
		Ok(())
	}

	pub(super) fn share_new_readiness(&mut self) {
		if std::mem::take(&mut self.readiness_is_news) {
			self.peers.emit(Effect::Attest(self.readiness.as_ref().map(Readiness::attestation)));
			self.share_readiness(self.peers.all());
		}
	}

	pub(super) fn share_readiness(&mut self, peers: Vec<Peer>) {
		if let Some(readiness) = &self.readiness {
			self.peers.send(
				peers,
				Lane::Passed,
				&Packet::<B::Header>::Readiness(readiness.gathered()),
			);
		}
	}

	/// S4: a peer that is still in a past epoch gets the proof of its end, and needs nothing else.
	pub(super) fn send_handover(&mut self, peer: Peer, proof: Proof<B::Header>) {
		self.peers.send(vec![peer], Lane::Passed, &Packet::Protocol(Message::Proof(proof.into())));
	}
}
