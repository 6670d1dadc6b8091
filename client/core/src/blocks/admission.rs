//! Which valid blocks the node takes.
//!
//! The state database holds 32 unfinalized blocks of one height. An author that signs many blocks
//! could fill a height, and so shut out the one that the voters settle on. The more voters stand
//! behind a block, the more of those places are open to it.

use super::parent_of;
use crate::{host::Moment, BlockTree, Need};
use codec::Encode;
use pbft_primitives::{BlockRef, Height};
use sp_runtime::{traits::Header, DigestItem};

const MAX_SIBLINGS_PER_AUTHOR: usize = 2;
const MAX_SIBLINGS_UNASKED: usize = 16;
const MAX_SIBLINGS_FOR_TIP: usize = 28;

/// No proof is ever this far from the one before, so only a peer that withholds them gets here.
pub(super) const MAX_ABOVE_FINALIZED: Height = 8_192;

/// Certificates carry headers, and authors choose these digests freely.
const MAX_PRE_RUNTIME_BYTES: usize = 1_024;

/// Ten minutes.
const HISTORY_SLOTS: u64 = 1_200;

/// Whether a block of this slot is so old that only a node that is far behind should lack it.
pub fn is_history(slot: u64, now: Moment) -> bool {
	slot.saturating_add(now.slots(HISTORY_SLOTS)) < now.slot
}

/// Why a block is not imported.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[allow(missing_docs)]
pub enum Refusal {
	#[error("it does not descend from the finalized block")]
	Obsolete,
	#[error("it is too far above the finalized block")]
	TooHigh,
	#[error("its pre-runtime digests are larger than {MAX_PRE_RUNTIME_BYTES} bytes")]
	Bloated,
	#[error("its author has made other blocks of this height")]
	Equivocation,
	#[error("there are too many blocks of this height")]
	Crowded,
	#[error("its slot is not after its parent's")]
	Backdated,
	#[error("its seal is not in the form that authors make")]
	AlteredSeal,
	#[error("its author's blocks have lately failed")]
	Paused,
}

impl Refusal {
	/// Whether no honest peer can have imported such a block.
	pub fn blames_sender(self) -> bool {
		matches!(self, Self::Bloated | Self::Backdated)
	}
}

/// What the host knows of a block's seal.
#[derive(Clone, Copy, Debug)]
pub struct Seal {
	/// The slot that it claims.
	pub slot: u64,
	/// Whether it has the one form that authors make. Anyone can turn an ECDSA seal into another.
	pub is_canonical: bool,
}

/// B1, B3: the checks of a block's seal, beside those of [`admit`].
pub fn admit_seal<H: Header>(
	tree: &BlockTree<H>,
	(header, seal): (&H, Seal),
	need: Option<Need>,
	now: Moment,
) -> Result<(), Refusal> {
	if need == Some(Need::Certificate) {
		Ok(())
	} else if tree.slot(parent_of(header)).is_some_and(|parent| seal.slot <= parent) {
		Err(Refusal::Backdated)
	} else if !seal.is_canonical && !is_history(seal.slot, now) {
		// An old block has children, so a copy with another seal splits no votes.
		Err(Refusal::AlteredSeal)
	} else {
		Ok(())
	}
}

/// `need` is why the block is being fetched, if it is. `author_of` tells a block's author from others.
pub fn admit<H: Header, Author: PartialEq>(
	tree: &BlockTree<H>,
	author_of: impl Fn(&H) -> Author,
	header: &H,
	need: Option<Need>,
) -> Result<(), Refusal> {
	let number = BlockRef::of(header).number;
	let parent = BlockRef { number: number.saturating_sub(1), hash: *header.parent_hash() };
	let pre_runtime =
		header.digest().logs().iter().filter(|item| matches!(item, DigestItem::PreRuntime(..)));
	if pre_runtime.map(Encode::encoded_size).sum::<usize>() > MAX_PRE_RUNTIME_BYTES {
		return Err(Refusal::Bloated);
	} else if !tree.contains(parent) {
		return Err(Refusal::Obsolete);
	} else if number - tree.root().number > MAX_ABOVE_FINALIZED {
		return Err(Refusal::TooHigh);
	}

	let siblings = tree.at_height(number).count();
	let room = match need {
		Some(Need::Certificate) => return Ok(()),
		Some(Need::Tip) => MAX_SIBLINGS_FOR_TIP,
		// One vote opens no place: a traitor could vote for each of its blocks in turn.
		Some(Need::Vote) | None => MAX_SIBLINGS_UNASKED,
	};
	if siblings >= room {
		return Err(Refusal::Crowded);
	}
	if need != Some(Need::Tip) && siblings >= MAX_SIBLINGS_PER_AUTHOR {
		let author = author_of(header);
		let own = tree.at_height(number).filter(|sibling| author_of(sibling) == author);
		if own.count() >= MAX_SIBLINGS_PER_AUTHOR {
			return Err(Refusal::Equivocation);
		}
	}
	Ok(())
}

#[cfg(test)]
mod tests {
	use super::*;
	use sp_core::H256;
	use sp_runtime::{testing::Header, traits::Header as _};
	use std::sync::Arc;

	fn author(header: &Header) -> H256 {
		header.state_root
	}

	fn child(parent: &Header, author: u8, variant: u8) -> Header {
		let (body, state) = (H256::repeat_byte(variant), H256::repeat_byte(author));
		Header::new(parent.number + 1, body, state, parent.hash(), Default::default())
	}

	fn offer(tree: &mut BlockTree<Header>, header: Header, need: Option<Need>) -> bool {
		admit(tree, author, &header, need).is_ok() && tree.insert(Arc::new(header), 0).is_some()
	}

	#[test]
	fn places_at_a_height_go_to_the_best_backed_blocks() {
		let genesis = Header::new_from_number(0);
		let mut tree = BlockTree::new(Arc::new(genesis.clone()), 0);
		let mut admitted = |authors: std::ops::Range<u8>, need| {
			let blocks = authors.flat_map(|author| (0..100).map(move |variant| (author, variant)));
			blocks.filter(|&(a, v)| offer(&mut tree, child(&genesis, a, v), need)).count()
		};
		assert_eq!(admitted(0..1, None), 2);
		assert_eq!(admitted(0..1, Some(Need::Vote)), 0);
		assert_eq!(admitted(1..21, None), 14);
		assert_eq!(admitted(0..1, Some(Need::Tip)), 12);
		assert!(offer(&mut tree, child(&genesis, 0, 200), Some(Need::Certificate)));
	}

	#[test]
	fn a_backdated_block_or_a_new_one_with_an_altered_seal_takes_a_certificate() {
		let parent = Header::new_from_number(1);
		let (tree, header) = (BlockTree::new(Arc::new(parent.clone()), 10), child(&parent, 0, 0));
		let now = Moment { slot: 5_000, ..Default::default() };
		let judge = |slot, is_canonical, need| {
			admit_seal(&tree, (&header, Seal { slot, is_canonical }), need, now)
		};
		assert_eq!(judge(5_000, true, None), Ok(()));
		assert_eq!(judge(10, true, Some(Need::Tip)), Err(Refusal::Backdated));
		assert_eq!(judge(4_000, false, Some(Need::Tip)), Err(Refusal::AlteredSeal));
		assert_eq!(judge(5_000, false, Some(Need::Certificate)), Ok(()));
		assert_eq!(judge(11, false, None), Ok(()), "the chain's history may hold one");
	}

	#[test]
	fn bloated_distant_and_obsolete_blocks_are_refused() {
		let genesis = Header::new_from_number(0);
		let mut tree = BlockTree::new(Arc::new(genesis.clone()), 0);
		let mut bloated = child(&genesis, 0, 0);
		bloated.digest.push(DigestItem::PreRuntime(*b"junk", vec![0; 1_024]));
		assert_eq!(admit(&tree, author, &bloated, None), Err(Refusal::Bloated));

		let orphan = child(&child(&genesis, 9, 9), 0, 0);
		assert_eq!(admit(&tree, author, &orphan, None), Err(Refusal::Obsolete));

		let mut next = child(&genesis, 0, 0);
		for _ in 0..8_192 {
			assert!(offer(&mut tree, next.clone(), None));
			next = child(&next, 0, 0);
		}
		assert_eq!(admit(&tree, author, &next, None), Err(Refusal::TooHigh));
	}
}
