//! Which valid blocks the node takes.
//!
//! The state database holds 32 unfinalized blocks of one height. An author that signs many blocks
//! could fill a height, and so shut out the one that the voters settle on. The more voters stand
//! behind a block, the more of those places are open to it.

use crate::{BlockTree, Need};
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
