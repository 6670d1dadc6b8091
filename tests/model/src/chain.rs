//! The model's few blocks.

use pbft_core::BlockTree;
use pbft_sim::{BlockRef, Header};
use sp_core::H256;
use sp_runtime::traits::Header as _;
use std::sync::Arc;

/// A block's place in its [`Chain`].
pub type Block = u8;
/// One bit for each block.
pub type BlockSet = u8;

pub const GENESIS: Block = 0;

/// A tree of at most eight blocks.
pub struct Chain {
	headers: Vec<Arc<Header>>,
	names: Vec<BlockRef>,
	/// Each block with its ancestors.
	lineages: Vec<BlockSet>,
}

impl Chain {
	/// The smallest tree on which height and view can disagree: a fork of two blocks, and one of one.
	pub fn two_against_one() -> Self {
		Self::new(&[0, 1, 0])
	}

	/// Block 0 is genesis, and block i + 1 is a child of `parents[i]`.
	fn new(parents: &[u8]) -> Self {
		let header = |number, unique, parent| {
			Arc::new(Header::new(
				number,
				H256::repeat_byte(unique),
				H256::zero(),
				parent,
				Default::default(),
			))
		};
		let (mut headers, mut lineages) = (vec![header(0, 0, H256::zero())], vec![1]);
		for (block, &parent) in (1..).zip(parents) {
			let parent = usize::from(parent);
			headers.push(header(headers[parent].number + 1, block, headers[parent].hash()));
			lineages.push(lineages[parent] | 1 << block);
		}
		Self { names: headers.iter().map(|it| BlockRef::of(&**it)).collect(), headers, lineages }
	}

	pub(crate) fn name(&self, block: Block) -> BlockRef {
		self.names[usize::from(block)]
	}

	pub(crate) fn header(&self, block: Block) -> &Header {
		&self.headers[usize::from(block)]
	}

	pub(crate) fn block(&self, name: BlockRef) -> Block {
		self.names.iter().position(|&it| it == name).expect("a block of the model") as Block
	}

	pub(crate) fn members(&self, set: BlockSet) -> impl Iterator<Item = Block> + '_ {
		(0..self.names.len() as Block).filter(move |block| set & 1 << block != 0)
	}

	pub(crate) fn lineage(&self, block: Block) -> BlockSet {
		self.lineages[usize::from(block)]
	}

	pub(crate) fn is_one_chain(&self, set: BlockSet) -> bool {
		self.lineages.iter().any(|lineage| set & !lineage == 0)
	}

	/// Every tree that a node can have which has finalized `root`.
	pub(crate) fn trees(&self, root: Block) -> impl Iterator<Item = BlockTree<Header>> + '_ {
		let fits = move |set: &BlockSet| {
			let complete = self.members(*set).all(|block| self.lineage(block) & !set == 0);
			let live =
				|block| (self.lineage(block) & 1 << root) | (self.lineage(root) & 1 << block) != 0;
			complete && set & 1 << root != 0 && self.members(*set).all(live)
		};
		(0..=BlockSet::MAX >> (8 - self.names.len())).filter(fits).map(move |set| {
			let header = |block| self.headers[usize::from(block)].clone();
			let mut tree = BlockTree::new(header(root), root.into());
			for block in self.members(set) {
				tree.insert(header(block), block.into());
			}
			tree
		})
	}
}
