//! Applying proofs to the database (N6, C2, S4).

use super::{Archive, Chain, Forks};
use crate::{BlockRef, Error, Proof, LOG_TARGET};

use pbft_primitives::{Height, Signal, StableCheckpoint, ENGINE_ID};
use sp_runtime::{traits::Block as BlockT, SaturatedConversion};
use std::sync::Arc;

impl<B: BlockT> Chain<B> {
	/// N6, for a verified proof. Returns the best block, if it changed.
	pub async fn finalize(&self, proof: Arc<Proof<B>>) -> Result<Option<BlockRef<B>>, Error> {
		self.apply_proof(&mut *self.forks.lock().await, proof)
	}

	pub(super) fn apply_proof(
		&self,
		forks: &mut Forks<B>,
		proof: Arc<Proof<B>>,
	) -> Result<Option<BlockRef<B>>, Error> {
		let block = proof.block();
		let is_past = block.number <= forks.tree.root().number;
		// It lies in the gap below a warp, or below a recovery's base that is yet to be final.
		if is_past
			&& (self.database.hash(block.number.saturated_into())?.is_none()
				|| block.number > self.handle.finality().block.number)
		{
			return Ok(None);
		}
		if !self.fits(forks, &proof)? {
			log::error!(
				target: LOG_TARGET,
				"A valid proof finalizes #{} ({:?}), which conflicts with this node's finalized \
				 chain. A third of the voters or more have broken the protocol",
				block.number, block.hash,
			);
			return Ok(None);
		}
		let best_before = self.database.info().best_hash;
		if !is_past {
			self.advance(forks, &proof)?;
			self.follow_record(forks)?;
		} else if matches!(*proof, pbft_primitives::Proof::Checkpoint(_)) {
			self.archive.keep(&proof)?;
			self.database.add_justification(block.hash, (ENGINE_ID, proof.to_bytes()))?;
		}
		if let pbft_primitives::Proof::Checkpoint(stable) = &*proof {
			forks.justified = forks.justified.max(block.number);
			self.note_stable(stable);
		}
		let best = forks.tree.best(forks.anchor);
		Ok((best.hash != best_before && best.hash == self.database.info().best_hash)
			.then_some(best))
	}

	/// Whether the block is on the finalized chain, or extends it within the proof's own epoch.
	fn fits(&self, Forks { tree, .. }: &Forks<B>, proof: &Proof<B>) -> Result<bool, Error> {
		let block = proof.block();
		if block.number <= tree.root().number {
			return Ok(self.database.hash(block.number.saturated_into())? == Some(block.hash));
		}
		let mut passed =
			tree.signals_up_to(block).filter(|&it| it != block).filter_map(|it| tree.header(it));
		Ok(tree.contains(block)
			&& proof.epoch() == self.epoch().voters.epoch
			&& passed.all(|header| Signal::handover(&**header).is_none()))
	}

	fn advance(&self, forks: &mut Forks<B>, proof: &Arc<Proof<B>>) -> Result<(), Error> {
		let block = proof.block();
		let header = forks.tree.header(block).expect("the proof fits; qed");
		let next = self.epoch().successor(&**header).map_err(Error::Settings)?;
		let stored = next.is_some() || self.deserves_storing(forks, proof);
		let finality = self.archive.direct(proof, header);
		let justification = stored.then(|| (ENGINE_ID, proof.to_bytes()));
		self.orphans.lock().keep_rivals_of(block, &forks.tree, &*self.database);
		self.database.finalize(
			block.hash,
			justification,
			Archive::<B>::entries(&finality, stored),
		)?;
		for (at, _) in forks.tree.descent(block) {
			if let Some(since) = forks.imported_at.get(&at) {
				self.metrics.finality_latency.observe(since.elapsed().as_secs_f64());
			}
		}
		forks.imported_at.retain(|at, _| at.number > block.number);
		if stored {
			forks.justified = block.number;
		}
		forks.tree.finalize(block);
		if let Some(next) = next {
			*self.epoch.lock() = Arc::new(next);
		}
		// Off the best chain, the database has made the finalized block itself the best one.
		self.select_head(forks)?;
		self.handle.note_finalized(Arc::new(finality));
		Ok(())
	}

	/// C2, F3: sync uses stable checkpoints. Commit certificates stand in when those fail to form,
	/// except at a checkpoint's own height, since a block holds one justification.
	fn deserves_storing(&self, forks: &Forks<B>, proof: &Proof<B>) -> bool {
		let number = proof.block().number;
		let overdue = forks.justified + 2 * Height::from(self.epoch().parameters.checkpoint_period);
		matches!(proof, pbft_primitives::Proof::Checkpoint(_))
			|| number > overdue && !self.is_checkpoint_height(number)
	}

	pub(super) fn is_checkpoint_height(&self, number: Height) -> bool {
		self.epoch().parameters.checkpoint_at_or_below(number) == number
	}

	/// S2, S3
	fn note_stable(&self, stable: &StableCheckpoint<B::Hash>) {
		let known = self.stable.lock().as_ref().map(|(it, _)| it.block.number);
		if stable.epoch != self.epoch().voters.epoch || known >= Some(stable.block.number) {
			return;
		}
		// It fails only if the block's state is pruned, and a later checkpoint will do.
		let incoming = self.database.incoming_voters(stable.block.hash).ok().flatten();
		*self.stable.lock() = Some((stable.clone(), incoming));
		// A full queue means that the voter task is about to look anyway.
		let _ = self.nudges.try_send(());
	}
}
