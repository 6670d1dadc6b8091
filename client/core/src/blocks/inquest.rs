//! Passing on an invalid block, so that its author cannot catch the voters one at a time (P3).
//!
//! No node takes another's word for it. Each executes the block, beside its import queue, and passes on
//! the first that it has found of each producer.

use super::{
	courier::{decode_pushed, is_pushable},
	is_whole,
};
use crate::{
	host::{Effect, Extension},
	peers::{Lane, Peers, Penalty},
	Peer,
};
use pbft_primitives::{BlockRef, Height, VoterIndex};
use sp_runtime::traits::Block;
use std::collections::VecDeque;

const PLACES_PER_SENDER: usize = 4;
/// As many again for voters, whose blocks go first.
const PLACES: usize = 16;
const MAX_KEPT: usize = 4;
/// Few nodes have the state to execute an older block on.
const MAX_AGE_BLOCKS: Height = 256;

struct Exhibit<B: Block> {
	peer: Peer,
	/// The voter that the peer has proved to be.
	sender: Option<VoterIndex>,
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
		let block: B = decode_pushed(bytes)?;
		let name = BlockRef::of(block.header());
		let sender = peers.links.get(&peer).and_then(|link| link.voter);
		let alike = self.waiting.iter().filter(|it| it.sender.is_some() == sender.is_some());
		let own =
			alike.clone().filter(|it| it.sender == sender && (sender.is_some() || it.peer == peer));
		let has_room = own.count() < PLACES_PER_SENDER && alike.clone().count() < PLACES;
		let is_new = !is_settled(name) && alike.clone().all(|it| it.hash != name.hash);
		if !has_room || !is_new || is_old(name.number, finalized) {
			return Ok(());
		}
		// Any block is invalid with another body.
		if !is_whole(&block) {
			return Err(Penalty::Invalid);
		}
		self.waiting.push(Exhibit { peer, sender, hash: name.hash, block });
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
		let place = self.waiting.iter().position(|it| it.sender.is_some()).unwrap_or(0);
		let Exhibit { peer, block, .. } = self.waiting.remove(place);
		self.examined = Some(peer);
		peers.emit(Effect::Examine(block));
	}

	pub fn denounce(&mut self, block: &B, peers: &mut Peers<B>) {
		if is_pushable(block) {
			self.kept.push_front((BlockRef::of(block.header()).number, block.encode()));
			self.kept.truncate(MAX_KEPT);
			peers.send_at_once(peers.all(), Lane::Blocks, &Extension::Invalid(block.encode()));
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
