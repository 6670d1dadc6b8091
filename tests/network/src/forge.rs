//! Authoring valid blocks outside any node, for slots in the past. That gives a test any fork that
//! it likes, and an hour's blocks in seconds.

use crate::{BlockRef, Genesis, Node};
use clinch_runtime::{Block, Executive, Header, RuntimeCall, UncheckedExtrinsic, SLOTS_PER_TURN};
use sp_consensus_aura::{
	digests::CompatibleDigestItem,
	sr25519::{AuthorityPair, AuthoritySignature},
};
use sp_core::Pair;
use sp_runtime::{
	generic::SignedBlock,
	traits::{BlakeTwo256, Hash as _, Header as _},
	Digest, DigestItem, StateVersion, Storage,
};
use sp_state_machine::BasicExternalities;
use std::{
	sync::Arc,
	time::{SystemTime, UNIX_EPOCH},
};

/// How long before now the first forged block lies.
const HISTORY_TURNS: u64 = 1_000;

/// A chain from genesis, which can be cloned to fork it.
#[derive(Clone)]
pub struct Branch {
	/// By height.
	pub(crate) blocks: Vec<Arc<Block>>,
	state: Storage,
	next_slot: u64,
	slot_ms: u64,
	seeds: Vec<[u8; 32]>,
}

fn current_slot(slot_ms: u64) -> u64 {
	SystemTime::now().duration_since(UNIX_EPOCH).unwrap().as_millis() as u64 / slot_ms
}

impl Branch {
	pub(crate) fn new(genesis: Header, state: Storage, seeds: Vec<[u8; 32]>, slot_ms: u64) -> Self {
		let turn = current_slot(slot_ms) / u64::from(SLOTS_PER_TURN) - HISTORY_TURNS;
		let blocks = vec![Arc::new(Block { header: genesis, extrinsics: Vec::new() })];
		Self { blocks, state, next_slot: turn * u64::from(SLOTS_PER_TURN), slot_ms, seeds }
	}

	/// A node's chain up to this height, for the puppet to serve. It cannot be grown.
	pub async fn download(node: &Node, genesis: &Genesis, height: u64) -> Self {
		let mut branch = Self { state: Storage::default(), ..genesis.root.clone() };
		for number in 1..=height {
			let at = jsonrpsee::rpc_params![node.hash_at(number).await];
			let signed: SignedBlock<Block> = node.call("chain_getBlock", at).await.unwrap();
			branch.blocks.push(signed.block.into());
		}
		branch
	}

	pub fn tip(&self) -> BlockRef {
		self.at(self.blocks.len() - 1)
	}

	pub fn at(&self, number: usize) -> BlockRef {
		BlockRef::of(&self.blocks[number].header)
	}

	/// This chain and one block for each of the next slots. The first block opens a turn.
	pub fn grown(&self, blocks: usize) -> Self {
		let mut branch = self.clone();
		(0..blocks).for_each(|_| branch.author(0));
		branch
	}

	/// This chain with its next slot left empty.
	pub fn skipping_a_slot(&self) -> Self {
		Self { next_slot: self.next_slot + 1, ..self.clone() }
	}

	/// This chain with every slot before the current one left empty.
	pub fn at_the_present(&self) -> Self {
		Self { next_slot: current_slot(self.slot_ms), ..self.clone() }
	}

	/// This chain with the other's blocks in place of its first ones, for the puppet to lie with.
	pub fn with_past_of(&self, other: &Self) -> Self {
		let mut branch = self.clone();
		branch.blocks[..other.blocks.len()].clone_from_slice(&other.blocks);
		branch
	}

	/// This chain with the body of the other's last block under its own last header.
	pub fn with_body_of(&self, other: &Self) -> Self {
		let mut branch = self.clone();
		let last = Arc::make_mut(branch.blocks.last_mut().expect("there is genesis"));
		last.extrinsics = other.last_block().extrinsics.clone();
		branch
	}

	/// This chain and a well sealed block whose timestamp is an hour ahead. It cannot be grown.
	pub fn with_future_timestamp(&self) -> Self {
		let future = Self {
			next_slot: current_slot(self.slot_ms) + 3_600_000 / self.slot_ms,
			..self.clone()
		}
		.grown(1);
		let mut branch = self.grown(1).with_body_of(&future);
		let header = &mut Arc::make_mut(branch.blocks.last_mut().expect("it has grown")).header;
		header.digest.pop();
		header.extrinsics_root = future.last_block().header.extrinsics_root;
		self.seal(header, self.next_slot);
		branch
	}

	/// This chain and an empty block that nobody has authored. It cannot be grown.
	pub fn with_unsealed_block(&self) -> Self {
		let (mut branch, parent, root) = (self.clone(), self.tip(), Default::default());
		let mut header =
			Header::new(parent.number as u32 + 1, root, root, parent.hash, Digest::default());
		header.extrinsics_root = BlakeTwo256::ordered_trie_root(Vec::new(), StateVersion::V0);
		branch.blocks.push(Arc::new(Block { header, extrinsics: Vec::new() }));
		branch
	}

	pub fn last_block(&self) -> &Block {
		self.blocks.last().expect("there is genesis")
	}

	/// This chain and one of many blocks that the next slot's author could sign.
	pub fn with_variant(&self, variant: u8) -> Self {
		let mut branch = self.clone();
		branch.author(variant.into());
		branch
	}

	/// Whether the next slot is among the first of this producer's turn.
	pub fn opens_turn_of(&self, producer: usize) -> bool {
		self.producer(self.next_slot) == producer && self.next_slot % u64::from(SLOTS_PER_TURN) < 6
	}

	/// This chain and a block whose header is spoiled before it is sealed. It cannot be grown.
	pub fn with_invalid_block(&self, spoil: fn(&mut Header)) -> Self {
		self.with_resealed_block(spoil, self.next_slot)
	}

	/// This chain and a valid block that the next turn's producer has sealed. It cannot be grown.
	pub fn with_wrong_seal(&self) -> Self {
		self.with_resealed_block(|_| {}, self.next_slot + u64::from(SLOTS_PER_TURN))
	}

	fn with_resealed_block(&self, edit: fn(&mut Header), sealers_slot: u64) -> Self {
		let mut branch = self.grown(1);
		let header = &mut Arc::make_mut(branch.blocks.last_mut().expect("it has grown")).header;
		header.digest.pop();
		edit(header);
		self.seal(header, sealers_slot);
		branch
	}

	/// From the tip.
	pub fn headers_down_to(&self, number: u64) -> Vec<Header> {
		self.blocks[number as usize..].iter().rev().map(|it| it.header.clone()).collect()
	}

	fn producer(&self, slot: u64) -> usize {
		(slot / u64::from(SLOTS_PER_TURN)) as usize % self.seeds.len()
	}

	fn seal(&self, header: &mut Header, slot: u64) {
		let author = AuthorityPair::from_seed(&self.seeds[self.producer(slot)]);
		let seal = author.sign(header.hash().as_ref());
		header.digest.push(DigestItem::aura_seal(seal));
	}

	fn author(&mut self, late_ms: u64) {
		let (slot, parent) = (self.next_slot, self.tip());
		self.next_slot += 1;
		let claim =
			<DigestItem as CompatibleDigestItem<AuthoritySignature>>::aura_pre_digest(slot.into());
		let (number, unknown) = (parent.number as u32 + 1, Default::default());
		let draft =
			Header::new(number, unknown, unknown, parent.hash, Digest { logs: vec![claim] });
		let now = slot * self.slot_ms + late_ms;
		let time =
			UncheckedExtrinsic::new_bare(RuntimeCall::Timestamp(pallet_timestamp::Call::set {
				now,
			}));
		let mut header = BasicExternalities::execute_with_storage(&mut self.state, || {
			Executive::initialize_block(&draft);
			Executive::apply_extrinsic(time.clone()).unwrap().unwrap();
			Executive::finalize_block()
		});
		self.seal(&mut header, slot);
		self.blocks.push(Arc::new(Block { header, extrinsics: vec![time] }));
	}
}
