//! When peers' votes are checked and counted, and what happens to those that conflict.

use super::{Alarm, Worker};
use crate::{Packet, LOG_TARGET};
use pbft_core::{Input, Peer, Verified};
use pbft_primitives::{Evidence, Phase};
use sp_runtime::traits::Block as BlockT;
use std::time::Duration;

/// A vote that cannot complete a certificate is checked within this time. It still shows a split, a
/// missing block, a later view or a double vote.
const CHECK_WITHIN: Duration = Duration::from_millis(200);

impl<B: BlockT> Worker<B> {
	/// Checks a phase's votes once they may make a quorum, so that one batch check does for them all.
	pub(super) fn feed_useful_votes(&mut self) {
		let (network, engine) = (&mut self.parts.network, &self.engine);
		if network.unchecked_votes().next().is_none() {
			return;
		}
		let suffice = [Phase::Prepare, Phase::Commit].map(|phase| {
			let waiting =
				network.unchecked_votes().filter(|it| it.phase == phase && !engine.is_moot(it));
			waiting.count() >= engine.votes_short(phase)
		});
		let votes =
			network.take_votes(|vote| !suffice[vote.phase as usize] || engine.is_moot(vote));
		if network.unchecked_votes().next().is_some() {
			self.alarms.set_unless_running(Alarm::UncheckedVotes, CHECK_WITHIN);
		}
		self.feed_votes(votes);
	}

	pub(super) fn feed_all_votes(&mut self) {
		let votes = self.parts.network.take_votes(|_| false);
		self.feed_votes(votes);
	}

	fn feed_votes(&mut self, votes: Vec<(Peer, Verified<B::Header>)>) {
		self.may_have_news |= !votes.is_empty();
		let inputs = votes.into_iter().map(|(peer, vote)| Input::Message(peer, vote));
		self.output.append(self.engine.handle_all(inputs));
	}

	/// E1: any producer may put it into a block, so every node passes it on.
	pub(super) fn accuse(&mut self, evidence: Box<Evidence<B::Header>>) {
		if self.parts.chain.offences.lock().note_evidence(&evidence) {
			let key = &self.keys[evidence.accused().1 as usize];
			log::warn!(target: LOG_TARGET, "The voter {key} has signed conflicting messages");
			let network = &mut self.parts.network;
			network.send_to(&network.peers(), &Packet::Evidence(evidence));
		}
	}

	/// E1: the only witness may have had no way to a producer at the time.
	pub(super) fn share_evidence(&mut self, peer: Peer) {
		for evidence in self.parts.chain.offences.lock().evidence(self.epoch.voters.epoch) {
			self.parts.network.send(peer, Packet::Evidence(Box::new(evidence.clone())));
		}
	}
}
