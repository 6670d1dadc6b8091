//! The offences that this node has seen, kept for its peers and for the blocks that it authors (E1).

use crate::{Authoring, LOG_TARGET};
use codec::Encode;
use pbft_primitives::{Epoch, Evidence, Offence, VoterIndex, MAX_OFFENCE_BYTES};
use schnellru::{ByLength, LruMap};
use sp_runtime::traits::Block as BlockT;
use std::{
	collections::{BTreeSet, VecDeque},
	sync::Arc,
};

/// The runtime passes over those that are punished already.
const MAX_OFFENCES: usize = 32;
/// A busy offender cannot displace the others.
const MAX_PER_AUTHOR: usize = 4;
const REMEMBERED_SLOTS: u32 = 256;

pub(crate) struct Offences<B: BlockT> {
	seen: VecDeque<Offence<B::Header>>,
	/// The latest epoch's offenders. It outlasts their evidence, or peers would pass that around for ever.
	accused: BTreeSet<(Epoch, VoterIndex)>,
	first_of_slot: LruMap<u64, Arc<B::Header>>,
}

impl<B: BlockT> Offences<B> {
	pub fn new() -> Self {
		Self {
			seen: VecDeque::new(),
			accused: BTreeSet::new(),
			first_of_slot: LruMap::new(ByLength::new(REMEMBERED_SLOTS)),
		}
	}

	pub fn all(&self) -> Vec<Offence<B::Header>> {
		self.seen.iter().cloned().collect()
	}

	/// What is held against the voters of this epoch.
	pub fn evidence(&self, epoch: Epoch) -> impl Iterator<Item = &Evidence<B::Header>> {
		self.seen.iter().filter_map(move |offence| match offence {
			Offence::Voting(evidence) if evidence.accused().0 == epoch => Some(evidence),
			_ => None,
		})
	}

	/// Returns whether it is the first against its voter that the runtime can take.
	pub fn note_evidence(&mut self, evidence: &Evidence<B::Header>) -> bool {
		let accused = evidence.accused();
		self.accused.retain(|&(epoch, _)| epoch >= accused.0);
		!self.accused.contains(&accused)
			&& self.add(Offence::Voting(evidence.clone()))
			&& self.accused.insert(accused)
	}

	fn add(&mut self, offence: Offence<B::Header>) -> bool {
		let fits = offence.encoded_size() <= MAX_OFFENCE_BYTES;
		if fits {
			self.seen.push_front(offence);
			self.seen.truncate(MAX_OFFENCES);
		}
		fits
	}

	/// Takes each header whose seal has been checked, whether or not it is then imported.
	pub fn note_block(&mut self, header: &Arc<B::Header>, authoring: &dyn Authoring<B>) {
		let slot = authoring.slot(header);
		let first = self.first_of_slot.get_or_insert(slot, || header.clone());
		let Some(first) = first.filter(|first| *first != header).cloned() else { return };
		// Around a hand-over, two forks can give one slot to different producers.
		let author =
			authoring.author(header).filter(|it| Some(it) == authoring.author(&first).as_ref());
		let Some(author) = author else { return };

		let is_theirs =
			|it: &Offence<_>| matches!(it, Offence::Authoring { author: by, .. } if *by == author);
		let theirs: Vec<_> = (0..self.seen.len()).filter(|&at| is_theirs(&self.seen[at])).collect();
		if theirs.is_empty() {
			let key = sp_core::bytes::to_hex(&author, false);
			log::warn!(target: LOG_TARGET, "The author {key} has sealed two blocks for slot {slot}");
		} else if let Some(&oldest) = theirs.get(MAX_PER_AUTHOR - 1) {
			self.seen.remove(oldest);
		}
		self.add(Offence::Authoring {
			author,
			headers: [first, header.clone()].map(Arc::unwrap_or_clone),
		});
	}
}

#[cfg(test)]
mod tests {
	use super::*;
	use pbft_primitives::{BlockRef, Phase, Signed, Vote};
	use sp_core::{ed25519, H256};
	use sp_runtime::{generic, testing::Header, OpaqueExtrinsic};

	type Block = generic::Block<Header, OpaqueExtrinsic>;

	/// It is not valid: the store takes only what has been verified.
	fn against(epoch: Epoch, voter: VoterIndex, headers: usize) -> Evidence<Header> {
		let [lower, higher] = [1, 2].map(|fork| {
			let target = BlockRef { number: 1, hash: H256::repeat_byte(fork) };
			let body = Vote { phase: Phase::Commit, view: 0, target, floor: 0 };
			Signed { epoch, voter, body, signature: ed25519::Signature::default().into() }
		});
		Evidence::Votes { lower, higher, ancestry: vec![Header::new_from_number(1); headers] }
	}

	#[test]
	fn a_voter_is_accused_once_an_epoch_even_after_its_evidence_is_displaced() {
		let mut offences = Offences::<Block>::new();
		let voters = 0..=MAX_OFFENCES as VoterIndex;
		assert!(voters.clone().all(|voter| offences.note_evidence(&against(0, voter, 0))));
		assert_eq!(offences.evidence(0).count(), MAX_OFFENCES);
		assert!(!voters.clone().any(|voter| offences.note_evidence(&against(0, voter, 1))));

		assert!(offences.note_evidence(&against(1, 0, 0)));
		assert_eq!(offences.evidence(1).collect::<Vec<_>>(), [&against(1, 0, 0)]);
		assert_eq!(offences.all().len(), MAX_OFFENCES, "the last epoch's can still be reported");
		assert_eq!(offences.accused.len(), 1);
	}

	#[test]
	fn evidence_too_large_to_report_does_not_shield_its_voter() {
		let mut offences = Offences::<Block>::new();
		assert!(!offences.note_evidence(&against(0, 3, 1_000)));
		assert!(offences.note_evidence(&against(0, 3, 0)));
		assert_eq!(offences.all(), [Offence::Voting(against(0, 3, 0))]);
	}
}
