//! The serving side of the SDK's block sync protocol.

use crate::Branch;
use clinch_runtime::Block;
use codec::{Decode, Encode};
use prost::Message as _;
use sp_core::H256;
use sp_runtime::{traits::Header as _, Justifications};
use std::{collections::HashMap, sync::Arc};

const MAX_BLOCKS_PER_RESPONSE: usize = 128;
/// Bits of `Request::fields`.
const HEADER: u32 = 1 << 24;
const BODY: u32 = 2 << 24;

#[derive(prost::Message)]
struct Request {
	#[prost(uint32, tag = "1")]
	fields: u32,
	#[prost(bytes, tag = "2")]
	from_hash: Vec<u8>,
	#[prost(bytes, tag = "3")]
	from_number: Vec<u8>,
	#[prost(bool, tag = "5")]
	descending: bool,
	#[prost(uint32, tag = "6")]
	max_blocks: u32,
}

#[derive(prost::Message)]
struct Response {
	#[prost(message, repeated, tag = "1")]
	blocks: Vec<BlockData>,
}

#[derive(prost::Message)]
struct BlockData {
	#[prost(bytes, tag = "1")]
	hash: Vec<u8>,
	#[prost(bytes, tag = "2")]
	header: Vec<u8>,
	#[prost(bytes, repeated, tag = "3")]
	body: Vec<Vec<u8>>,
	#[prost(bytes, tag = "8")]
	justifications: Vec<u8>,
}

/// The blocks that one node may have from the puppet.
#[derive(Default)]
pub struct Shelf {
	by_hash: HashMap<H256, Arc<Block>>,
	/// The chain that was offered last.
	best: Vec<Arc<Block>>,
	pub justifications: HashMap<H256, Justifications>,
}

impl Shelf {
	pub fn add(&mut self, branch: &Branch) {
		self.by_hash.extend(branch.blocks.iter().map(|block| (block.header.hash(), block.clone())));
		self.best = branch.blocks.clone();
	}

	/// The block announcement for the best block.
	pub fn announcement(&self) -> Option<Vec<u8>> {
		let (is_best, no_data) = (1u8, Vec::<u8>::new());
		Some((&self.best.last()?.header, is_best, no_data).encode())
	}

	/// A block and its ancestors.
	fn descent(&self, hash: H256) -> impl Iterator<Item = &Arc<Block>> {
		std::iter::successors(self.by_hash.get(&hash), |it| {
			self.by_hash.get(it.header.parent_hash())
		})
	}

	fn first_of(&self, request: &Request) -> Option<H256> {
		match <u32 as Decode>::decode(&mut &request.from_number[..]) {
			Ok(number) => self.best.get(number as usize).map(|block| block.header.hash()),
			Err(_) => Some(H256::from_slice(&request.from_hash)),
		}
	}

	/// Of the highest block that this request is for.
	pub fn height_of(&self, request: &[u8]) -> u64 {
		let first = self.first_of(&Request::decode(request).unwrap());
		first.and_then(|hash| self.by_hash.get(&hash)).map_or(0, |it| it.header.number.into())
	}

	pub fn answer(&self, request: &[u8]) -> Vec<u8> {
		let request = Request::decode(request).unwrap();
		let first = self.first_of(&request);
		// Sync asks upward only for one block at a time, in its search for a common ancestor.
		let most = if request.descending { request.max_blocks as usize } else { 1 };
		let blocks =
			self.descent(first.unwrap_or_default()).take(most.min(MAX_BLOCKS_PER_RESPONSE));
		let wants = |field| request.fields & field != 0;
		let blocks = blocks.map(|block| BlockData {
			hash: block.header.hash().encode(),
			header: if wants(HEADER) { block.header.encode() } else { Vec::new() },
			body: block.extrinsics.iter().filter(|_| wants(BODY)).map(Encode::encode).collect(),
			justifications: self
				.justifications
				.get(&block.header.hash())
				.map_or(Vec::new(), Encode::encode),
		});
		Response { blocks: blocks.collect() }.encode_to_vec()
	}
}
