//! Every block that anyone has authored. It shares no code with the core's tree, so that the
//! checker does not inherit that tree's mistakes.

use crate::{BlockRef, Header};
use sp_core::H256;
use sp_runtime::traits::Header as _;
use std::{collections::BTreeMap, sync::Arc};

/// A block's place in [`Blocks`]. A parent's is lower than its children's.
pub type BlockId = usize;
pub const GENESIS: BlockId = 0;

pub struct Block {
	pub header: Arc<Header>,
	pub name: BlockRef,
	pub parent: BlockId,
	pub slot: u64,
}

pub struct Blocks {
	blocks: Vec<Block>,
	ids: BTreeMap<BlockRef, BlockId>,
}

impl std::ops::Index<BlockId> for Blocks {
	type Output = Block;

	fn index(&self, id: BlockId) -> &Block {
		&self.blocks[id]
	}
}

impl Blocks {
	pub fn new() -> Self {
		let mut blocks = Self { blocks: Vec::new(), ids: BTreeMap::new() };
		blocks.add(0, H256::zero(), GENESIS, 0);
		blocks
	}

	pub fn author(&mut self, parent: BlockId, slot: u64) -> BlockId {
		let BlockRef { number, hash } = self[parent].name;
		self.add(number + 1, hash, parent, slot)
	}

	fn add(&mut self, number: u64, parent_hash: H256, parent: BlockId, slot: u64) -> BlockId {
		let id = self.blocks.len();
		let unique = H256::from_low_u64_be(id as u64);
		let header = Header::new(number, unique, unique, parent_hash, Default::default());
		let name = BlockRef::of(&header);
		self.ids.insert(name, id);
		self.blocks.push(Block { header: Arc::new(header), name, parent, slot });
		id
	}

	pub fn len(&self) -> usize {
		self.blocks.len()
	}

	pub fn id(&self, name: BlockRef) -> Option<BlockId> {
		self.ids.get(&name).copied()
	}

	/// `id` and its ancestors, down to genesis.
	pub fn descent(&self, id: BlockId) -> impl Iterator<Item = BlockId> + '_ {
		std::iter::successors(Some(id), |&at| (at != GENESIS).then(|| self[at].parent))
	}

	pub fn extends(&self, id: BlockId, ancestor: BlockId) -> bool {
		self.descent(id).find(|&at| at <= ancestor) == Some(ancestor)
	}

	pub fn on_one_chain(&self, a: BlockId, b: BlockId) -> bool {
		self.extends(a.max(b), a.min(b))
	}
}
