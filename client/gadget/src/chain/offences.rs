//! The offences that this node has seen, kept for the blocks that it authors (E1).

use super::execution::is_seal;
use crate::{Authoring, LOG_TARGET};
use codec::Encode;
use pbft_primitives::{Evidence, Offence, MAX_OFFENCE_BYTES};
use sp_runtime::traits::{Block as BlockT, Header};
use std::{
	cmp::Reverse,
	collections::{BTreeMap, VecDeque},
	sync::Arc,
};

/// The runtime passes over those that are punished already.
const MAX_OFFENCES: usize = 32;
/// A busy offender cannot displace the others.
const MAX_PER_AUTHOR: usize = 4;
/// Reports above `MAX_OFFENCE_BYTES`.
const MAX_LONG: usize = 4;
/// Passing a long report to the runtime takes time out of a slot, so each is offered only this often.
const LONG_OFFERS: u32 = 24;
const REMEMBERED_SLOTS: usize = 256;
/// On different forks a slot can be its owner's, a filler's, or that of another schedule's producer.
const AUTHORS_PER_SLOT: usize = 3;
/// More than a hand-over to the largest schedule. No larger header is a valid block's.
const MAX_HEADER_BYTES: usize = 128 * 1024;

pub(crate) struct Offences<B: BlockT> {
	seen: VecDeque<Offence<B::Header>>,
	/// Single blocks with two seals. Not every runtime punishes those, so they displace nothing else.
	resealed: VecDeque<Offence<B::Header>>,
	/// With how often each has been offered.
	long: VecDeque<(Offence<B::Header>, u32)>,
	/// For each of the latest slots, each author's header that would make the best evidence.
	by_slot: BTreeMap<u64, Vec<Arc<B::Header>>>,
}

impl<B: BlockT> Offences<B> {
	pub fn new() -> Self {
		let (seen, resealed, long, by_slot) = Default::default();
		Self { seen, resealed, long, by_slot }
	}

	/// For the block that this node is about to author. The long reports take turns.
	pub fn offer(&mut self) -> Vec<Offence<B::Header>> {
		let due = self.long.iter_mut().filter(|(_, offers)| *offers < LONG_OFFERS);
		let long = due.min_by_key(|(_, offers)| *offers).map(|(offence, offers)| {
			*offers += 1;
			&*offence
		});
		self.seen.iter().chain(long).chain(&self.resealed).cloned().collect()
	}

	pub fn note_evidence(&mut self, evidence: Evidence<B::Header>) {
		self.add(Offence::Voting(evidence));
	}

	fn add(&mut self, offence: Offence<B::Header>) {
		if offence.encoded_size() > MAX_OFFENCE_BYTES {
			self.long.push_front((offence, 0));
			self.long.truncate(MAX_LONG);
		} else {
			self.seen.push_front(offence);
			self.seen.truncate(MAX_OFFENCES);
		}
	}

	/// Takes each header whose seal has been checked, whether or not it is then imported.
	///
	/// The runtime takes only rivals whose parents it knows, which `has_known_parent` tells. An
	/// offender that goes on along both forks must not displace those with others.
	pub fn note_block(
		&mut self,
		header: &Arc<B::Header>,
		authoring: &dyn Authoring<B>,
		has_known_parent: impl Fn(&B::Header) -> bool,
	) {
		let slot = authoring.slot(header);
		let Some((author, first)) = self.find_rival(header, authoring, &has_known_parent) else {
			return;
		};

		let is_resealed = unsealed_hash(&*first) == unsealed_hash(&**header);
		// Anyone may have made such a seal from the author's own.
		if is_resealed && ![&first, header].iter().all(|it| authoring.has_canonical_seal(it)) {
			return;
		}
		if !self.seen.iter().chain(&self.resealed).any(|it| is_against(it, &author)) {
			let key = sp_core::bytes::to_hex(&author, false);
			let what = if is_resealed { "one block twice" } else { "two blocks" };
			log::warn!(target: LOG_TARGET, "The author {key} has sealed {what} for slot {slot}");
		}
		let is_provable = has_known_parent(&first) && has_known_parent(header);
		let headers = [first, header.clone()].map(Arc::unwrap_or_clone);
		let offence = Offence::Authoring { author: author.clone(), headers };
		if offence.encoded_size() <= MAX_OFFENCE_BYTES {
			let pairs = if is_resealed { &mut self.resealed } else { &mut self.seen };
			make_room(pairs, &author, has_known_parent);
			pairs.push_front(offence);
		} else if is_provable && !is_resealed {
			self.add(offence);
		} else if is_provable {
			self.long.retain(|(_, offers)| *offers < LONG_OFFERS);
			self.long.push_back((offence, 0));
			self.long.truncate(MAX_LONG);
		}
	}

	/// Remembers the header. Returns its author and another header of theirs for that slot.
	fn find_rival(
		&mut self,
		header: &Arc<B::Header>,
		authoring: &dyn Authoring<B>,
		has_known_parent: impl Fn(&B::Header) -> bool,
	) -> Option<(Vec<u8>, Arc<B::Header>)> {
		if header.encoded_size() > MAX_HEADER_BYTES {
			return None;
		}
		// A decoy that the runtime would refuse must not stand in for the real blocks.
		let worth = |it: &B::Header| {
			(has_known_parent(it), Reverse(it.encoded_size()), authoring.has_canonical_seal(it))
		};
		let held = self.by_slot.entry(authoring.slot(header)).or_default();
		if held.contains(header) {
			return None;
		}
		// Finding an author takes a call of the runtime.
		let author = held.first().and_then(|_| authoring.author(header));
		let is_theirs = |it: &&mut Arc<_>| author.is_some() && authoring.author(it) == author;
		let rival = held.iter_mut().find(is_theirs).map(|first| {
			let best = if worth(header) > worth(first) { header } else { &*first }.clone();
			std::mem::replace(first, best)
		});
		if rival.is_none() {
			held.push(header.clone());
			held.sort_by_cached_key(|it| Reverse(worth(it)));
			held.truncate(AUTHORS_PER_SLOT);
		}
		if self.by_slot.len() > REMEMBERED_SLOTS {
			self.by_slot.pop_first();
		}
		author.zip(rival)
	}
}

/// The hash that the header's seal covers.
fn unsealed_hash<H: Header>(header: &H) -> H::Hash {
	let mut header = header.clone();
	header.digest_mut().logs.pop_if(|last| is_seal(last));
	header.hash()
}

fn is_against<H: Header>(offence: &Offence<H>, key: &[u8]) -> bool {
	matches!(offence, Offence::Authoring { author, .. } if author == key)
}

/// Frees a place for a pair of this author's, in a list that has the latest offence first.
fn make_room<H: Header>(
	offences: &mut VecDeque<Offence<H>>,
	author: &[u8],
	has_known_parent: impl Fn(&H) -> bool,
) {
	let is_useless = |&at: &usize| match &offences[at] {
		Offence::Authoring { headers, .. } => !headers.iter().all(&has_known_parent),
		Offence::Voting(_) => false,
	};
	let theirs: Vec<_> =
		(0..offences.len()).filter(|&at| is_against(&offences[at], author)).collect();
	let least = if theirs.len() >= MAX_PER_AUTHOR {
		// Failing that, the latest goes: it is the first that a change of forks would spoil.
		theirs.iter().copied().rfind(is_useless).unwrap_or(theirs[0])
	} else if offences.len() >= MAX_OFFENCES {
		(0..offences.len()).rfind(is_useless).unwrap_or(offences.len() - 1)
	} else {
		return;
	};
	offences.remove(least);
}

#[cfg(test)]
mod tests {
	use super::*;
	use pbft_primitives::{BlockRef, Epoch, Phase, Signed, Vote, VoterIndex};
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
	fn long_evidence_is_offered_for_a_while_and_other_evidence_until_it_is_displaced() {
		let mut offences = Offences::<Block>::new();
		[3, 2].into_iter().for_each(|voter| offences.note_evidence(against(0, voter, 1_000)));
		let offers: Vec<_> = (0..=2 * LONG_OFFERS).map(|_| offences.offer()).collect();
		let long = |voter| vec![Offence::Voting(against(0, voter, 1_000))];
		assert!(offers[..2] == [long(2), long(3)] && offers.last().unwrap().is_empty());

		offences.note_evidence(against(0, 3, 0));
		assert_eq!(offences.offer(), [Offence::Voting(against(0, 3, 0))]);
		(0..100).for_each(|voter| offences.note_evidence(against(1, voter, 0)));
		assert_eq!(offences.offer().len(), MAX_OFFENCES);
	}

	/// A block's slot is its height, and all have one author.
	struct OneAuthor;

	impl Authoring<Block> for OneAuthor {
		fn slot(&self, header: &Header) -> u64 {
			header.number
		}

		fn current_slot(&self) -> u64 {
			0
		}

		fn author(&self, _: &Header) -> Option<Vec<u8>> {
			Some(vec![1])
		}
	}

	#[test]
	fn an_author_that_goes_on_along_both_forks_does_not_displace_the_pair_that_proves_it() {
		let mut offences = Offences::<Block>::new();
		// The forks part at height 5.
		let has_known_parent = |header: &Header| header.number == 5;
		for (number, fork) in (1..=12).flat_map(|number| [(number, 1), (number, 2)]) {
			let header =
				Header { state_root: H256::repeat_byte(fork), ..Header::new_from_number(number) };
			offences.note_block(&Arc::new(header), &OneAuthor, has_known_parent);
		}
		let proves = |it: &Offence<Header>| matches!(it, Offence::Authoring { headers, .. } if headers[0].number == 5);
		let offered = offences.offer();
		assert!(offered.len() == MAX_PER_AUTHOR && offered.iter().any(proves));
	}

	/// The same, but the state root says who has made it.
	struct ManyAuthors;

	impl Authoring<Block> for ManyAuthors {
		fn slot(&self, header: &Header) -> u64 {
			header.number
		}

		fn current_slot(&self) -> u64 {
			0
		}

		fn author(&self, header: &Header) -> Option<Vec<u8>> {
			Some(vec![header.state_root[0]])
		}

		fn has_canonical_seal(&self, header: &Header) -> bool {
			header.digest.logs.last() != Some(&seal(ALTERED))
		}
	}

	const ALTERED: u8 = 255;

	fn seal(nonce: u8) -> sp_runtime::DigestItem {
		sp_runtime::DigestItem::Seal(*b"test", vec![nonce])
	}

	fn sealed(author: u8, number: u64, content: u8, nonce: u8) -> Header {
		Header {
			state_root: H256::repeat_byte(author),
			extrinsics_root: H256::repeat_byte(content),
			digest: sp_runtime::Digest { logs: vec![seal(nonce)] },
			..Header::new_from_number(number)
		}
	}

	fn note(offences: &mut Offences<Block>, headers: impl IntoIterator<Item = Header>) {
		for header in headers {
			offences.note_block(&Arc::new(header), &ManyAuthors, |_| true);
		}
	}

	#[test]
	fn blocks_that_are_sealed_twice_are_offered_and_displace_no_other_evidence() {
		let mut offences = Offences::<Block>::new();
		offences.note_evidence(against(0, 3, 0));
		note(&mut offences, (1..=4).flat_map(|at| [1, 2].map(|content| sealed(1, at, content, 0))));
		let real = offences.offer();
		for (author, slot) in (1..=40).flat_map(|it| (0..6).map(move |slot| (it, slot))) {
			let number = 10 * u64::from(author) + slot;
			note(&mut offences, [0, 1].map(|nonce| sealed(author, number, 0, nonce)));
		}
		let offered = offences.offer();
		assert!(real.len() == 5 && offered.starts_with(&real));
		assert_eq!(offered.len(), real.len() + MAX_OFFENCES);
	}

	#[test]
	fn a_seal_that_anyone_could_make_neither_accuses_nor_shields_an_author() {
		let mut offences = Offences::<Block>::new();
		let [altered, first, second] = [ALTERED, 1, 2].map(|nonce| sealed(1, 7, 0, nonce));
		note(&mut offences, [altered.clone(), first.clone(), altered]);
		assert_eq!(offences.offer(), []);
		note(&mut offences, [second.clone()]);
		let proof = Offence::Authoring { author: vec![1], headers: [first, second] };
		assert_eq!(offences.offer(), [proof]);
	}

	#[test]
	fn a_fillers_block_does_not_hide_the_owners_rivals_for_that_slot() {
		let [filled, a, b] = [(2, 0), (1, 1), (1, 2)].map(|(author, fork)| Header {
			state_root: H256::repeat_byte(author),
			extrinsics_root: H256::repeat_byte(fork),
			..Header::new_from_number(7)
		});
		let mut offences = Offences::<Block>::new();
		for header in [filled, a.clone(), b.clone()] {
			offences.note_block(&Arc::new(header), &ManyAuthors, |_| true);
		}
		assert_eq!(offences.offer(), [Offence::Authoring { author: vec![1], headers: [a, b] }]);
	}

	#[test]
	fn no_decoy_keeps_two_real_blocks_from_being_compared() {
		let block = |number, fork| Header {
			state_root: H256::repeat_byte(fork),
			..Header::new_from_number(number)
		};
		let padded = |bytes| {
			let digest =
				sp_runtime::Digest { logs: vec![sp_runtime::DigestItem::Other(vec![0; bytes])] };
			Header { digest, ..block(1_000, 9) }
		};
		let on_lost_fork = Header { parent_hash: H256::repeat_byte(9), ..block(1_000, 9) };
		let [a, b] = [1, 2].map(|fork| block(1_000, fork));
		let scripts: [Vec<_>; 4] = [
			vec![padded(70_000), a.clone(), b.clone()],
			vec![padded(2_000_000), a.clone(), b.clone()],
			vec![on_lost_fork, a.clone(), b.clone()],
			[a.clone()]
				.into_iter()
				.chain((1..1_000).map(|old| block(old, 1)))
				.chain([b.clone()])
				.collect(),
		];
		let proof = Offence::Authoring { author: vec![1], headers: [a, b] };
		for (case, script) in scripts.into_iter().enumerate() {
			let mut offences = Offences::<Block>::new();
			for header in script {
				offences.note_block(&Arc::new(header), &OneAuthor, |it| it.parent_hash.is_zero());
			}
			assert!(offences.offer().contains(&proof), "case {case}");
		}
	}
}
