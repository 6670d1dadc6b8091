//! Whether a peer's block is worth verifying and executing (B1 to B3). The core decides, and this
//! gathers what it needs to know.

use super::Chain;
use crate::{BlockRef, Proof, LOG_TARGET};
use log::debug;
use pbft_core::{
	host::{admit, admit_seal, decode_justification, is_history, Refusal, Seal, Wish},
	BlockTree,
};
use pbft_primitives::{Error, ENGINE_ID};
use sc_consensus::{BlockImportParams, ImportResult};
use sp_consensus::BlockOrigin;
use sp_runtime::{
	traits::{Block as BlockT, Header as _},
	SaturatedConversion, Saturating,
};
use std::{sync::Arc, time::Instant};

/// The import's answer for a block that is not admitted.
pub(super) fn refuse<B: BlockT>(block: BlockRef<B>, refusal: Refusal) -> ImportResult {
	debug!(target: LOG_TARGET, "Refused {block:?}: {refusal}");
	// Sync takes `MissingState` as "not now", and blames nobody for it.
	if refusal.blames_sender() {
		ImportResult::KnownBad
	} else {
		ImportResult::MissingState
	}
}

impl<B: BlockT> Chain<B> {
	pub(super) fn admit(
		&self,
		tree: &BlockTree<B::Header>,
		(header, origin): (&B::Header, BlockOrigin),
		wish: Option<&Wish>,
	) -> Result<(), Refusal> {
		let (authoring, need) = (&*self.authoring, wish.map(|it| it.need));
		// Copies with altered seals must not use up the places of the author's own blocks.
		let maker = |it: &B::Header| (authoring.author(it), authoring.has_canonical_seal(it));
		admit(tree, maker, header, need)?;
		let seal = Seal {
			slot: authoring.slot(header),
			is_canonical: authoring.has_canonical_seal(header),
		};
		admit_seal(tree, (header, seal), need, self.clock())?;
		// A node that is far behind cannot fetch what a pause would keep out.
		if origin == BlockOrigin::NetworkInitialSync && is_history(seal.slot, self.clock()) {
			return Ok(());
		}
		if self.failures.lock().holds_back(|| authoring.author(header), wish, self.timing.now()) {
			return Err(Refusal::Paused);
		}
		Ok(())
	}

	/// Why the import would refuse this block, which is not verified yet. While another task holds the
	/// import's lock it does not wait, and leaves the decision to the import.
	pub fn foresee_refusal(&self, params: &BlockImportParams<B>) -> Option<Refusal> {
		let (header, block) = (&params.header, BlockRef::<B>::of(&params.header));
		if self.is_asleep() {
			return None;
		}
		let wish = self.wanted.lock().peek(&block.hash).cloned();
		let refusal = self
			.admit(&self.forks.try_lock().ok()?.tree, (header, params.origin), wish.as_ref())
			.err()?;
		let justification = params.justifications.as_ref().and_then(|it| it.get(ENGINE_ID));
		let is_proved = justification
			.is_some_and(|bytes| matches!(self.verify_justification(block, bytes), Ok(Some(_))));
		(!is_proved).then_some(refusal)
	}

	/// The import's answer to such a refusal, for a block whose seal has been checked.
	pub fn refuse_sealed(&self, header: &B::Header, refusal: Refusal) -> ImportResult {
		self.note_sealed(&Arc::new(header.clone()));
		refuse::<B>(BlockRef::<B>::of(header), refusal)
	}

	/// E1: compares a header whose seal has been checked with its author's others of that slot.
	pub fn note_sealed(&self, header: &Arc<B::Header>) {
		let is_on_best_chain = |header: &B::Header| {
			let parent = (*header.number()).saturating_sub(1u32.into());
			self.database.hash(parent).is_ok_and(|hash| hash == Some(*header.parent_hash()))
		};
		self.offences.lock().note_block(header, &*self.authoring, is_on_best_chain);
	}

	/// B2: this sealed block has failed, after work that began at `since`. Nobody is paused unless the
	/// block `is_to_blame`: the node's disk may have failed, or a peer may have changed the body.
	pub fn note_failure(&self, header: &B::Header, since: Instant, is_to_blame: bool) {
		// Otherwise any peer could have it executed again and again, as a block that a voter wants.
		let wish = self.wanted.lock().remove(&header.hash());
		let took_ms = since.elapsed().as_millis().saturated_into();
		if let Some(author) = is_to_blame.then(|| self.authoring.author(header)).flatten() {
			let voters = self.epoch().voters.keys.len().saturated_into();
			self.failures.lock().note((author, wish.as_ref()), took_ms, voters, self.timing.now());
		}
	}

	/// C4: whether a proof that was fetched ahead covers this block.
	pub fn is_proved_ahead(&self, block: BlockRef<B>) -> bool {
		self.proved_ahead.lock().get(&block.number) == Some(&block.hash)
	}

	/// S4: a voter set is trusted only once the hand-over to it is proved. Until then, its proofs
	/// are neither good nor bad, and give `None`.
	pub(super) fn verify_justification(
		&self,
		block: BlockRef<B>,
		bytes: &[u8],
	) -> Result<Option<Arc<Proof<B>>>, String> {
		let voters = &self.epoch().voters;
		let proof: Proof<B> = match decode_justification(bytes, voters.epoch) {
			Err(Error::WrongEpoch { .. }) => return Ok(None),
			decoded => decoded.map_err(|error| error.to_string())?,
		};
		if proof.block() != block {
			return Err("it is for another block".into());
		}
		proof.verify(voters).map_err(|error| error.to_string())?;
		Ok(Some(Arc::new(proof)))
	}
}
