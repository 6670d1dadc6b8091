//! Passing on an invalid block, so that its author cannot catch the voters one at a time (P3).
//!
//! No node takes another's word for it. Each executes the block, beside its import queue, and passes on
//! the first that it has found of each producer.

use super::{
	courier::{decode_pushed, is_pushable},
	is_whole,
	places::{Places, Sender},
};
use crate::{
	host::{Effect, Extension},
	peers::{Lane, Peers, Penalty},
	Peer,
};
use pbft_primitives::{BlockRef, Height};
use sp_runtime::traits::Block;
use std::collections::VecDeque;

/// Voters' blocks go first.
const PLACES: Places = Places { per_sender: 4, of_strangers: 16, of_voters: 16 };
const MAX_KEPT: usize = 4;
/// Few nodes have the state to execute an older block on.
const MAX_AGE_BLOCKS: Height = 256;

struct Exhibit<B: Block> {
	sender: Sender,
	hash: B::Hash,
	block: B,
}

pub(crate) struct Inquest<B: Block> {
	waiting: Vec<Exhibit<B>>,
	/// Who has sent the block that the host is executing.
	examined: Option<Peer>,
	/// For voters that connect later.
	kept: VecDeque<(Height, Vec<u8>)>,
}

impl<B: Block> Inquest<B> {
	pub fn new() -> Self {
		Self { waiting: Vec::new(), examined: None, kept: VecDeque::new() }
	}

	/// `is_settled` tells the blocks that this node has executed, with either outcome.
	pub fn on_denounced(
		&mut self,
		(peer, bytes): (Peer, &[u8]),
		(finalized, is_settled): (Height, impl Fn(BlockRef<B::Hash>) -> bool),
		peers: &mut Peers<B>,
	) -> Result<(), Penalty> {
		let block: B = decode_pushed(bytes).ok_or(Penalty::Malformed)?;
		let name = BlockRef::of(block.header());
		let sender = Sender::of(peer, peers);
		let has_room = PLACES.has_room(sender, self.waiting.iter().map(|it| it.sender));
		let mut alike = self.waiting.iter().filter(|it| it.sender.votes() == sender.votes());
		let is_new = !is_settled(name) && alike.all(|it| it.hash != name.hash);
		if !has_room || !is_new || is_old(name.number, finalized) {
			return Ok(());
		}
		// Any block is invalid with another body.
		if !is_whole(&block) {
			return Err(Penalty::Invalid);
		}
		self.waiting.push(Exhibit { sender, hash: name.hash, block });
		self.examine_next(peers);
		Ok(())
	}

	pub fn on_examined(&mut self, is_valid: bool, peers: &mut Peers<B>) {
		if let Some(peer) = self.examined.take().filter(|_| is_valid) {
			peers.punish(peer, Penalty::Invalid);
		}
		self.examine_next(peers);
	}

	fn examine_next(&mut self, peers: &mut Peers<B>) {
		if self.examined.is_some() || self.waiting.is_empty() {
			return;
		}
		let place = self.waiting.iter().position(|it| it.sender.votes()).unwrap_or(0);
		let Exhibit { sender, block, .. } = self.waiting.remove(place);
		self.examined = Some(sender.peer);
		peers.emit(Effect::Examine(block));
	}

	pub fn denounce(&mut self, block: &B, peers: &mut Peers<B>) {
		if is_pushable(block) {
			let bytes = block.encode();
			self.kept.push_front((BlockRef::of(block.header()).number, bytes.clone()));
			self.kept.truncate(MAX_KEPT);
			peers.send_at_once(peers.all(), Lane::Blocks, &Extension::Invalid(bytes));
		}
	}

	pub fn share(&mut self, voter: Peer, finalized: Height, peers: &mut Peers<B>) {
		self.kept.retain(|(number, _)| !is_old(*number, finalized));
		for (_, bytes) in &self.kept {
			peers.send_at_once(vec![voter], Lane::Blocks, &Extension::Invalid(bytes.clone()));
		}
	}
}

fn is_old(number: Height, finalized: Height) -> bool {
	number.saturating_add(MAX_AGE_BLOCKS) <= finalized
}
