//! Passing on what shows that a voter has contradicted itself (E1).
//!
//! Any producer may put it into a block, so every node sends it to every peer.

use super::{inbox::Taken, Replica};
use crate::{
	host::{Effect, Packet, Platform},
	peers::{CarriesHeaders, Lane},
	Peer,
};
use codec::Encode;
use pbft_primitives::{Evidence, VoterIndex, MAX_LONG_OFFENCE_BYTES, MAX_OFFENCE_BYTES};
use sp_runtime::traits::{Block, Header};
use std::collections::{BTreeMap, VecDeque};

/// How many pieces are kept for peers that connect later. Of those above `MAX_OFFENCE_BYTES`, one is:
/// more would use up what a peer may be sent.
const MAX_KEPT: usize = 32;
/// Evidence of headers that a traitor has made up must not hold back anything else.
const MAX_PLAIN_BYTES: usize = 8 * 1024;

/// This epoch's offenders.
pub(super) struct Dossier<H: Header> {
	/// With whether only a long report is known of each. It outlasts their evidence, or peers would
	/// pass that around for ever.
	accused: BTreeMap<VoterIndex, bool>,
	brief: VecDeque<Evidence<H>>,
	long: Option<Evidence<H>>,
}

impl<H: Header> Dossier<H> {
	pub fn new() -> Self {
		Self { accused: BTreeMap::new(), brief: VecDeque::new(), long: None }
	}

	/// Returns whether it is the first against its voter, or the first that every runtime can take.
	fn note(&mut self, evidence: &Evidence<H>) -> bool {
		// A report adds one byte.
		let (voter, size) = (evidence.accused().1, evidence.encoded_size() + 1);
		let is_long = size > MAX_OFFENCE_BYTES;
		let is_news = self.accused.get(&voter).is_none_or(|&was_long| was_long && !is_long);
		if !is_news || size > MAX_LONG_OFFENCE_BYTES {
			return false;
		}
		self.accused.insert(voter, is_long);
		if is_long {
			self.long = Some(evidence.clone());
		} else {
			self.brief.push_front(evidence.clone());
			self.brief.truncate(MAX_KEPT);
		}
		true
	}
}

impl<B: Block, P: Platform<B>> Replica<B, P> {
	pub(super) fn on_evidence(&mut self, evidence: Box<Evidence<B::Header>>) -> Taken {
		if evidence.encoded_size() <= MAX_LONG_OFFENCE_BYTES {
			evidence.verify(&self.checker)?;
			self.accuse(evidence);
		}
		Ok(())
	}

	pub(super) fn accuse(&mut self, evidence: Box<Evidence<B::Header>>) {
		if self.dossier.note(&evidence) {
			let key = self.term.voters.keys[evidence.accused().1 as usize].clone();
			self.peers.emit(Effect::Report(key, evidence.clone()));
			self.send_evidence(self.peers.all(), evidence);
		}
	}

	/// The only witness may have had no way to a producer at the time.
	pub(super) fn share_evidence(&mut self, peer: Peer) {
		let kept: Vec<_> = self.dossier.brief.iter().chain(&self.dossier.long).cloned().collect();
		kept.into_iter().for_each(|evidence| self.send_evidence(vec![peer], evidence.into()));
	}

	fn send_evidence(&mut self, peers: Vec<Peer>, evidence: Box<Evidence<B::Header>>) {
		// The node may have made it from imported headers, which are not checked. Peers would punish it.
		if !evidence.is_safe_to_pass_on() {
			return;
		}
		let is_long = evidence.encoded_size() > MAX_PLAIN_BYTES;
		let lane = if is_long { Lane::LongEvidence } else { Lane::Passed };
		self.peers.send(peers, lane, &Packet::Evidence(evidence));
	}
}

#[cfg(test)]
mod tests {
	use super::*;
	use pbft_primitives::{BlockRef, Phase, Signed, Vote};
	use sp_core::{ed25519, H256};
	use sp_runtime::testing::Header;

	/// It is not valid: the dossier takes only what has been verified.
	fn against(voter: VoterIndex, headers: usize) -> Evidence<Header> {
		let [lower, higher] = [1, 2].map(|fork| {
			let target = BlockRef { number: 1, hash: H256::repeat_byte(fork) };
			let body = Vote { phase: Phase::Commit, view: 0, target, floor: 0 };
			Signed { epoch: 0, voter, body, signature: ed25519::Signature::default().into() }
		});
		Evidence::Votes { lower, higher, ancestry: vec![Header::new_from_number(1); headers] }
	}

	#[test]
	fn a_voter_is_accused_once_even_after_its_evidence_is_displaced() {
		let (mut dossier, mut voters) = (Dossier::new(), 0..=MAX_KEPT as VoterIndex);
		assert!(voters.clone().all(|voter| dossier.note(&against(voter, 0))));
		assert_eq!(dossier.brief.len(), MAX_KEPT);
		assert!(!voters.any(|voter| dossier.note(&against(voter, 1))));
	}

	#[test]
	fn long_evidence_does_not_shield_its_voter() {
		let mut dossier = Dossier::new();
		let taken = [20_000, 1_000, 999, 0].map(|headers| dossier.note(&against(3, headers)));
		assert_eq!(taken, [false, true, false, true]);
	}
}
