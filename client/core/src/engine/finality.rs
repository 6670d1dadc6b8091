//! Acting on proofs (N6).

use super::{Engine, Signer};
use crate::{Action, BlockTree, Record};
use pbft_primitives::{BlockRef, Proof, Signal};
use sp_runtime::traits::Header;
use std::sync::Arc;

fn is_checkpoint<H: Header>(proof: &Proof<H>) -> bool {
	matches!(proof, Proof::Checkpoint(_))
}

impl<H: Header, S: Signer<H::Hash>> Engine<H, S> {
	/// S4: once the epoch's last block is final, the blocks that the next epoch's engine starts from.
	///
	/// This engine then casts no more votes. The host keeps the proof for peers that still need it.
	pub fn handover(&self) -> Option<&BlockTree<H>> {
		self.has_handed_over.then_some(&self.tree)
	}

	/// N6: finalizes the proof's block, now or once it is imported.
	pub(super) fn on_proof(&mut self, proof: &Arc<Proof<H>>) -> bool {
		let block = proof.block();
		if self.tree.lacks(block) {
			return self.await_block(proof);
		}
		let finalizes = block.number > self.finalized();
		let stabilizes = is_checkpoint(proof) && block.number > self.stable_height();
		if !finalizes && !stabilizes {
			return false;
		}
		self.keep_blocks(block);
		self.act(Action::Finalize(proof.clone()));
		self.accept(proof.clone());
		true
	}

	/// The blocks need no place in the journal: they came from a peer that had finalized them.
	pub(super) fn on_synced(&mut self, proof: Arc<Proof<H>>) {
		if proof.epoch() == self.setup.epoch && !self.tree.lacks(proof.block()) {
			self.examine_proof(&proof);
			self.accept(proof);
		}
	}

	/// The lowest proof is the first that the node will reach, and the highest says the most.
	pub(super) fn await_block(&mut self, proof: &Arc<Proof<H>>) -> bool {
		let number = proof.block().number;
		match self.unmet_proofs.binary_search_by_key(&number, |held| held.block().number) {
			// Both finalize the block, and a checkpoint does more.
			Ok(place) if is_checkpoint(proof) && !is_checkpoint(&self.unmet_proofs[place]) => {
				self.unmet_proofs[place] = proof.clone()
			}
			Ok(_) => return false,
			Err(place) => self.unmet_proofs.insert(place, proof.clone()),
		}
		if self.unmet_proofs.len() > 2 {
			self.unmet_proofs.remove(1);
		}
		true
	}

	pub(super) fn meet_proofs(&mut self) -> bool {
		let met = self.unmet_proofs.iter().position(|proof| !self.tree.lacks(proof.block()));
		let Some(place) = met else { return false };
		let proof = self.unmet_proofs.remove(place);
		self.on_proof(&proof);
		true
	}

	fn accept(&mut self, proof: Arc<Proof<H>>) {
		let block = proof.block();
		if let Proof::Commit(certificate) = &*proof {
			self.note_certified(certificate);
		}
		self.record(Record::Proof(proof.clone()));
		self.drop_old_checkpoints();
		if block.number <= self.finalized() {
			return;
		}
		let checkpoints = self.checkpoints_up_to(block);
		self.move_track_to(block);
		self.lineage.extend(&self.tree, block);
		self.tree.finalize(block);
		self.has_handed_over |= Signal::handover(&**self.tree.root_header()).is_some();
		self.kept_blocks.retain(|at| at.number > block.number);
		self.held_back.retain(|&at| at != block && self.tree.contains(at));
		self.settle_ballots();
		self.note_progress(&proof);
		(self.stalled_ticks, self.quiet_ticks) = (0, 0);
		for checkpoint in checkpoints {
			self.due_checkpoint = checkpoint.number;
			self.sign_checkpoint(checkpoint);
		}
	}

	/// Keeps the track within the tree as `finalized` becomes its root.
	///
	/// A track that has prepared on a fork that lost ends here. One that has not prepared yet may
	/// start from a final block at or above its base's height: whatever an earlier view committed
	/// lies no higher than the base, and so is an ancestor of that block.
	pub(super) fn move_track_to(&mut self, finalized: BlockRef<H::Hash>) {
		let pledge = &mut self.state.pledge;
		let Some(mut track) = pledge.track.filter(|track| track.from.number <= finalized.number)
		else {
			return;
		};
		let continues = pledge.prepared().is_none() || self.tree.extends(finalized, track.from);
		track.from = finalized;
		pledge.track = continues.then_some(track);
	}
}
