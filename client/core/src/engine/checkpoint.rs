//! Checkpoints (C1, C2).

use super::{Engine, Signer};
use crate::Message;
use pbft_primitives::{BlockRef, Checkpoint, Height, Proof, Signed, StableCheckpoint};
use sp_runtime::traits::Header;
use std::{collections::BTreeSet, sync::Arc};

/// How many of one voter's checkpoints are kept while they are not stable.
const MAX_CHECKPOINTS: usize = 8;

impl<H: Header, S: Signer<H::Hash>> Engine<H, S> {
	/// The height of the latest stable checkpoint, or of the epoch's first parent.
	pub(super) fn stable_height(&self) -> Height {
		self.state.checkpoint.as_ref().map_or(self.setup.origin, |proof| proof.block()).number
	}

	/// C1: the blocks that get a checkpoint, of those that finalizing `block` would finalize.
	pub(super) fn checkpoints_up_to(
		&self,
		block: BlockRef<H::Hash>,
	) -> BTreeSet<BlockRef<H::Hash>> {
		let parameters = &self.setup.parameters;
		(parameters.checkpoint_at_or_below(self.finalized())..=block.number)
			.step_by(parameters.checkpoint_period as usize)
			.skip(1)
			.filter_map(|number| self.tree.ancestor(block, number))
			.chain(self.tree.signals_up_to(block))
			.collect()
	}

	/// C1. The block is final, so signing needs no memory, and a recovering voter may do it too.
	pub(super) fn sign_checkpoint(&mut self, block: BlockRef<H::Hash>) {
		// A node that is syncing has nothing to add to what the others settled long ago.
		let moot = self.unmet_proofs.iter().any(
			|proof| matches!(&**proof, Proof::Checkpoint(stable) if stable.block.number >= block.number),
		);
		if moot || block.number <= self.stable_height() {
			return;
		}
		let Some(checkpoint) = self.sign(Checkpoint(block)) else { return };
		self.publish(Message::Checkpoint(checkpoint.clone()));
		self.on_checkpoint(&checkpoint);
	}

	pub(super) fn on_checkpoint(&mut self, checkpoint: &Signed<Checkpoint<H::Hash>>) -> bool {
		let Checkpoint(block) = checkpoint.body;
		if block.number <= self.stable_height() {
			return false;
		}
		let held = &mut self.heard[checkpoint.voter as usize].checkpoints;
		match held.binary_search_by_key(&block.number, |held| held.body.0.number) {
			Ok(_) => return false,
			Err(0) if held.len() == MAX_CHECKPOINTS => return false,
			Err(place) => held.insert(place, checkpoint.clone()),
		}
		if held.len() > MAX_CHECKPOINTS {
			held.remove(0);
		}

		let signatures: Vec<_> = (self.heard.iter())
			.filter_map(|heard| heard.checkpoints.iter().find(|held| held.body == checkpoint.body))
			.map(|held| (held.voter, held.signature.clone()))
			.take(self.quorum())
			.collect();
		if signatures.len() == self.quorum() {
			let stable = StableCheckpoint { epoch: self.setup.epoch, block, signatures };
			self.on_proof(&Arc::new(Proof::Checkpoint(stable)));
		}
		true
	}

	/// C2
	pub(super) fn drop_old_checkpoints(&mut self) {
		let stable = self.stable_height();
		for heard in &mut self.heard {
			heard.checkpoints.retain(|checkpoint| checkpoint.body.0.number > stable);
		}
	}
}
