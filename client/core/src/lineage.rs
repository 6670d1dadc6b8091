//! The latest finalized headers, which show that a vote is for a fork that has since lost (E1).

use crate::BlockTree;
use pbft_primitives::{BlockRef, Height};
use sp_runtime::traits::Header;
use std::{collections::VecDeque, sync::Arc};

/// As many as the largest batch.
const KEPT_HEADERS: usize = 1_024;

/// An unbroken chain, from the lowest block up to the tree's root.
#[derive(Clone, Debug)]
pub(crate) struct Lineage<H: Header>(VecDeque<(BlockRef<H::Hash>, Arc<H>)>);

impl<H: Header> Lineage<H> {
	pub fn new(tree: &BlockTree<H>) -> Self {
		Self([(tree.root(), tree.root_header().clone())].into())
	}

	/// Call it before `block` becomes the tree's root.
	pub fn extend(&mut self, tree: &BlockTree<H>, block: BlockRef<H::Hash>) {
		let newly: Vec<_> = tree.descent(block).take(KEPT_HEADERS).collect();
		self.0.extend(newly.into_iter().rev().map(|(at, header)| (at, header.clone())));
		self.0.drain(..self.0.len().saturating_sub(KEPT_HEADERS));
	}

	/// The finalized block of this height.
	pub fn at(&self, number: Height) -> Option<BlockRef<H::Hash>> {
		self.entry(number).map(|(block, _)| *block)
	}

	pub fn header(&self, block: BlockRef<H::Hash>) -> Option<&Arc<H>> {
		self.entry(block.number).filter(|(at, _)| *at == block).map(|(_, header)| header)
	}

	fn entry(&self, number: Height) -> Option<&(BlockRef<H::Hash>, Arc<H>)> {
		self.0.get(number.checked_sub(self.0.front()?.0.number)?.try_into().ok()?)
	}
}
