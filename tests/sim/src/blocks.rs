//! Every block that anyone has authored. It shares no code with the core's tree, so that the
//! checker does not inherit that tree's mistakes.

use crate::{BlockRef, Body, Header};
use pbft_primitives::{Epoch, RecoveryId, Signal};
use sp_core::H256;
use sp_runtime::{
	traits::{BlakeTwo256, Hash as _, Header as _},
	StateVersion,
};
use std::{collections::BTreeMap, sync::Arc};

/// A block's place in [`Blocks`]. A parent's is lower than its children's.
pub type BlockId = usize;
pub const GENESIS: BlockId = 0;

pub struct Block {
	pub header: Arc<Header>,
	pub name: BlockRef,
	pub parent: BlockId,
	pub slot: u64,
	/// Whether it executes, once its parent has.
	pub is_valid: bool,
	/// The member that has sealed it.
	pub author: usize,
	/// Whether a change of voters is under way after it.
	pub is_changing: bool,
	/// The epoch that finalizes it.
	pub epoch: Epoch,
	/// The epoch of its children.
	pub next_epoch: Epoch,
	/// The first epoch's first parent on its chain: genesis, or a switch block. `None` before that.
	pub origin: Option<BlockId>,
}

pub struct Blocks {
	blocks: Vec<Block>,
	ids: BTreeMap<H256, BlockId>,
	empty_root: H256,
}

impl Block {
	pub fn body(&self) -> Body {
		Body { header: Header::clone(&self.header), extrinsics: Vec::new() }
	}
}

impl std::ops::Index<BlockId> for Blocks {
	type Output = Block;

	fn index(&self, id: BlockId) -> &Block {
		&self.blocks[id]
	}
}

impl Blocks {
	pub fn new(begins_asleep: bool) -> Self {
		let empty_root = BlakeTwo256::ordered_trie_root(Vec::new(), StateVersion::V0);
		let mut blocks = Self { blocks: Vec::new(), ids: BTreeMap::new(), empty_root };
		blocks.add(GENESIS, (0, 0), None, None);
		blocks.blocks[GENESIS].origin = (!begins_asleep).then_some(GENESIS);
		blocks
	}

	pub fn add(
		&mut self,
		parent: BlockId,
		(slot, author): (u64, usize),
		signal: Option<Signal>,
		recovery: Option<RecoveryId>,
	) -> BlockId {
		let (id, before) = (self.blocks.len(), self.blocks.get(parent));
		let (number, parent_hash, epoch) = before
			.map_or((0, H256::zero(), 0), |it| (it.name.number + 1, it.name.hash, it.next_epoch));
		let epoch = recovery.map_or(epoch, |it| it.epoch);
		let (hands_over, earlier) =
			(matches!(signal, Some(Signal::Handover(_))), before.and_then(|it| it.origin));
		let origin = earlier.or(hands_over.then_some(id));
		let next_epoch = epoch + u32::from(hands_over && earlier.is_some());
		let before = before.filter(|_| recovery.is_none());
		let is_changing = signal
			.as_ref()
			.map_or(before.is_some_and(|it| it.is_changing), |it| *it == Signal::Proposal);
		// Replicas read the slot from it, and the author is in it for their admission.
		let mut unique = H256::from_low_u64_be(slot);
		unique.0[..8].copy_from_slice(&(author as u64).to_le_bytes());
		unique.0[8..16].copy_from_slice(&(id as u64).to_le_bytes());
		let digest = sp_runtime::Digest {
			logs: signal.map(Into::into).into_iter().chain(recovery.map(Into::into)).collect(),
		};
		let header = Header::new(number, self.empty_root, unique, parent_hash, digest);
		let name = BlockRef::of(&header);
		self.ids.insert(name.hash, id);
		self.blocks.push(Block {
			header: Arc::new(header),
			name,
			parent,
			slot,
			is_valid: true,
			author,
			is_changing,
			epoch,
			next_epoch,
			origin,
		});
		id
	}

	pub fn spoil(&mut self, id: BlockId) {
		self.blocks[id].is_valid = false;
	}

	pub fn len(&self) -> usize {
		self.blocks.len()
	}

	pub fn id(&self, name: BlockRef) -> Option<BlockId> {
		self.find(name.hash).filter(|&id| self[id].name == name)
	}

	pub fn find(&self, hash: H256) -> Option<BlockId> {
		self.ids.get(&hash).copied()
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
