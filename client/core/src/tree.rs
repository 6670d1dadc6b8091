//! The imported blocks that may still become final, and the choice among their forks (F1, F3).

use pbft_primitives::{BlockRef, Height, Signal};
use sp_runtime::traits::Header;
use std::{
	collections::{BTreeMap, BTreeSet},
	sync::Arc,
};

/// F3: the database canonicalizes on its own 4,096 blocks behind its best block.
pub const MAX_BEST_ABOVE_FINALIZED: Height = 4_000;

#[derive(Clone, Debug)]
struct Node<H: Header> {
	header: Arc<H>,
	slot: u64,
	/// An ancestor further back, which keeps ancestry queries fast when finality is far behind.
	shortcut: BlockRef<H::Hash>,
}

/// The last finalized block and its imported descendants.
#[derive(Clone, Debug)]
pub struct BlockTree<H: Header> {
	root: BlockRef<H::Hash>,
	/// Ordered by height, so parents come before their children.
	nodes: BTreeMap<BlockRef<H::Hash>, Node<H>>,
	leaves: BTreeSet<BlockRef<H::Hash>>,
	/// The blocks above the root that propose or hand over a voter set.
	signals: BTreeSet<BlockRef<H::Hash>>,
}

/// The parent of `block`, whose header this is. Genesis has none.
fn parent_of<H: Header>(block: BlockRef<H::Hash>, header: &H) -> Option<BlockRef<H::Hash>> {
	Some(BlockRef { number: block.number.checked_sub(1)?, hash: *header.parent_hash() })
}

impl<H: Header> BlockTree<H> {
	/// A tree of just the finalized block, which was authored in `slot`.
	pub fn new(finalized: Arc<H>, slot: u64) -> Self {
		let root = BlockRef::of(&*finalized);
		let node = Node { header: finalized, slot, shortcut: root };
		Self { root, nodes: [(root, node)].into(), leaves: [root].into(), signals: BTreeSet::new() }
	}

	/// The last finalized block.
	pub fn root(&self) -> BlockRef<H::Hash> {
		self.root
	}

	/// How many blocks it holds, the root included.
	pub fn size(&self) -> usize {
		self.nodes.len()
	}

	/// Whether this is the root or an imported descendant.
	pub fn contains(&self, block: BlockRef<H::Hash>) -> bool {
		self.nodes.contains_key(&block)
	}

	/// Whether the block is not imported, and finality has not passed its height.
	pub fn lacks(&self, block: BlockRef<H::Hash>) -> bool {
		block.number > self.root.number && !self.contains(block)
	}

	/// A held block's header.
	pub fn header(&self, block: BlockRef<H::Hash>) -> Option<&Arc<H>> {
		self.nodes.get(&block).map(|node| &node.header)
	}

	/// The last finalized block's header.
	pub fn root_header(&self) -> &Arc<H> {
		&self.nodes[&self.root].header
	}

	/// The slot in which a held block was authored.
	pub fn slot(&self, block: BlockRef<H::Hash>) -> Option<u64> {
		self.nodes.get(&block).map(|node| node.slot)
	}

	/// The latest slot of any held block.
	pub fn latest_slot(&self) -> u64 {
		self.nodes.values().map(|node| node.slot).max().unwrap_or(0)
	}

	/// The held headers of one height.
	pub fn at_height(&self, number: Height) -> impl Iterator<Item = &Arc<H>> {
		self.nodes
			.range(BlockRef { number, hash: Default::default() }..)
			.take_while(move |(block, _)| block.number == number)
			.map(|(_, node)| &node.header)
	}

	/// Adds a block, unless it is held already or does not descend from the root.
	pub fn insert(&mut self, header: Arc<H>, slot: u64) -> Option<BlockRef<H::Hash>> {
		let block = BlockRef::of(&*header);
		let parent = parent_of(block, &*header)?;
		if self.contains(block) {
			return None;
		}
		let shortcut =
			self.ancestor(parent, (block.number & parent.number).max(self.root.number))?;
		self.signals.extend(Signal::find(&*header).map(|_| block));
		self.nodes.insert(block, Node { header, slot, shortcut });
		self.leaves.remove(&parent);
		self.leaves.insert(block);
		Some(block)
	}

	/// The block at height `number` on the chain of `block`, if both are held.
	pub fn ancestor(&self, block: BlockRef<H::Hash>, number: Height) -> Option<BlockRef<H::Hash>> {
		if !(self.root.number..=block.number).contains(&number) {
			return None;
		}
		let mut at = block;
		loop {
			let node = self.nodes.get(&at)?;
			if at.number == number {
				return Some(at);
			}
			at = if node.shortcut.number >= number {
				node.shortcut
			} else {
				parent_of(at, &*node.header)?
			};
		}
	}

	/// Whether both are held, and `block` is `ancestor` or descends from it.
	pub fn extends(&self, block: BlockRef<H::Hash>, ancestor: BlockRef<H::Hash>) -> bool {
		self.ancestor(block, ancestor.number) == Some(ancestor)
	}

	/// `block` and its ancestors above the root, from the highest down.
	pub fn descent(
		&self,
		block: BlockRef<H::Hash>,
	) -> impl Iterator<Item = (BlockRef<H::Hash>, &Arc<H>)> {
		let held = |block| Some((block, self.header(block)?));
		std::iter::successors(held(block), move |&(at, header)| held(parent_of(at, &**header)?))
			.take_while(|(at, _)| *at != self.root)
	}

	/// The unfinalized blocks on the chain of `block` that propose or hand over, lowest first.
	pub fn signals_up_to(
		&self,
		block: BlockRef<H::Hash>,
	) -> impl Iterator<Item = BlockRef<H::Hash>> + '_ {
		self.signals.iter().copied().filter(move |&signal| self.extends(block, signal))
	}

	/// F1: the end of the longest chain through `anchor`, or through the root if that is not held.
	pub fn best(&self, anchor: BlockRef<H::Hash>) -> BlockRef<H::Hash> {
		let anchor = self.held_or_root(anchor);
		self.leaves
			.iter()
			.filter(|&&leaf| self.extends(leaf, anchor))
			.filter_map(|&leaf| self.ancestor(leaf, leaf.number.min(self.best_limit())))
			.max_by_key(|&block| self.merit(block))
			.unwrap_or(self.root)
	}

	/// Whether [`Self::best`] would name this block once it is inserted.
	pub fn would_be_best(&self, anchor: BlockRef<H::Hash>, header: &H, slot: u64) -> bool {
		let block = BlockRef::of(header);
		let Some(parent) = parent_of(block, header) else { return false };
		if block.number > self.best_limit() || !self.contains(parent) {
			return false;
		}
		block == anchor
			|| self.extends(parent, self.held_or_root(anchor))
				&& (block.number, Some(slot), block.hash) > self.merit(self.best(anchor))
	}

	/// Makes a held block the root, and drops every block that does not descend from it.
	pub fn finalize(&mut self, block: BlockRef<H::Hash>) {
		let Some(root) = self.nodes.remove(&block) else { return };
		let mut kept = BTreeMap::from([(block, root)]);
		for (at, node) in self.nodes.split_off(&block) {
			if parent_of(at, &*node.header).is_some_and(|parent| kept.contains_key(&parent)) {
				kept.insert(at, node);
			}
		}
		self.leaves.retain(|leaf| kept.contains_key(leaf));
		self.signals.retain(|signal| *signal != block && kept.contains_key(signal));
		(self.root, self.nodes) = (block, kept);
	}

	fn held_or_root(&self, block: BlockRef<H::Hash>) -> BlockRef<H::Hash> {
		if self.contains(block) {
			block
		} else {
			self.root
		}
	}

	fn best_limit(&self) -> Height {
		self.root.number.saturating_add(MAX_BEST_ABOVE_FINALIZED)
	}

	/// Longest, then latest slot. The hash settles an equivocation the same way on every node.
	fn merit(&self, block: BlockRef<H::Hash>) -> (Height, Option<u64>, H::Hash) {
		(block.number, self.slot(block), block.hash)
	}
}
