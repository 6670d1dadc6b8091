//! The chain while another gadget finalizes it, and waking at the switch block (G1, G4).

use super::{import::import_error, Archive, Chain, Event, Forks};
use crate::{
	switch::{Predecessor, SwitchProof},
	BlockRef, Error, LOG_TARGET,
};
use pbft_core::host::Term;
use pbft_primitives::{Signal, Voters};
use sc_consensus::{BlockImportParams, ImportResult};
use sp_consensus::{BlockOrigin, Error as ConsensusError};
use sp_core::ed25519;
use sp_runtime::{
	traits::{BlakeTwo256, Block as BlockT, Hash as _},
	SaturatedConversion,
};
use std::{
	sync::{atomic::Ordering, Arc},
	time::Instant,
};
use tokio::sync::MutexGuard;

/// For a database with no record of a switch at or below its finalized block.
pub(super) fn is_yet_to_begin<B: BlockT>(
	archive: &Archive<B>,
	finalized: BlockRef<B>,
) -> Result<bool, Error> {
	if archive.database.header(finalized.hash)?.is_some_and(|it| Signal::switch(&it).is_some()) {
		return Ok(true);
	}
	match archive.database.has_voters(finalized.hash) {
		Ok(has_voters) => Ok(!has_voters),
		// Without F3, the best block can be so far ahead that this state is pruned.
		Err(_) if finalized.number > 0 && archive.genesis_voters()?.is_none() => Ok(true),
		Err(error) => Err(Error::Runtime(error)),
	}
}

/// It stands in until the first epoch. Nobody can sign for its voter, so no proof holds.
pub(super) fn vacant_term<Hash: Copy>(genesis: Hash) -> Term<Hash> {
	let nobody = ed25519::Public::from_raw(BlakeTwo256::hash(b"no voter yet").0);
	Term {
		voters: Voters { genesis, epoch: 0, keys: vec![nobody.into()] },
		parameters: Default::default(),
		origin: pbft_primitives::BlockRef { number: 0, hash: genesis },
	}
}

impl<B: BlockT> Chain<B> {
	pub fn is_asleep(&self) -> bool {
		self.handle.is_asleep()
	}

	/// The predecessor's voter finalizes without a word, so this looks at the database first. `None` if the
	/// gadget is awake.
	pub(super) async fn lock_asleep(
		&self,
	) -> Result<Option<(&Predecessor<B>, MutexGuard<'_, Forks<B>>)>, Error> {
		let Some(predecessor) = self.predecessor.as_ref().filter(|_| self.is_asleep()) else {
			return Ok(None);
		};
		let mut forks = self.forks.lock().await;
		Ok(self.stays_asleep(&mut forks)?.then_some((predecessor, forks)))
	}

	/// Wakes the gadget if the switch block is final.
	pub async fn look_for_switch(&self) -> Result<(), Error> {
		self.lock_asleep().await.map(drop)
	}

	pub(super) fn stays_asleep(&self, forks: &mut Forks<B>) -> Result<bool, Error> {
		let Some(predecessor) = self.predecessor.as_ref().filter(|_| self.is_asleep()) else {
			return Ok(false);
		};
		let hash = self.database.info().finalized_hash;
		let missing = || sp_blockchain::Error::MissingHeader(format!("{hash:?}"));
		let header = self.database.header(hash)?.ok_or_else(missing)?;
		let block = BlockRef::<B>::of(&header);
		self.handle.note_finalized_asleep(block);
		let Some(term) = Term::first(self.archive.genesis, &header).map_err(Error::Settings)?
		else {
			return Ok(true);
		};
		let justification = self.database.justification(hash, predecessor.engine)?;
		let justification = justification.ok_or(Error::UnprovedSwitch(block.number))?;
		let justification = (predecessor.engine, justification);
		self.archive.keep_switch(&SwitchProof { header, justification })?;
		log::info!(
			target: LOG_TARGET,
			"The switch block #{} ({hash:?}) is final. {} PBFT voters finalize from here on",
			block.number, term.voters.keys.len(),
		);
		*self.epoch.lock() = Arc::new(term);
		*forks = Forks::load(&self.archive, &*self.authoring)?;
		self.check_records(forks)?;
		self.wake(Some(block));
		Ok(false)
	}

	/// Call it under the lock of `forks`, once the tree and the epoch are those of the database.
	pub(super) fn wake(&self, switch: Option<BlockRef<B>>) {
		self.succession.send_modify(|it| it.finalized = switch);
		self.handle.note_awake();
	}

	pub(super) async fn import_asleep(
		&self,
		predecessor: &Predecessor<B>,
		forks: &mut Forks<B>,
		params: BlockImportParams<B>,
	) -> Result<ImportResult, ConsensusError> {
		let number = (*sp_runtime::traits::Header::number(&params.header)).saturated_into();
		let block = BlockRef::<B> { number, hash: params.post_hash() };
		if !self.succession.borrow().admits(block) {
			// Its sender may know no better yet.
			return Ok(ImportResult::MissingState);
		}
		let (started, slot) = (Instant::now(), self.authoring.slot(&params.header));
		let is_recent = self.is_recent(slot);
		let is_news = is_recent
			|| !matches!(params.origin, BlockOrigin::NetworkInitialSync | BlockOrigin::File);
		let result = predecessor.blocks.import_block(params).await?;
		if matches!(result, ImportResult::Imported(_)) {
			self.warping.store(false, Ordering::Relaxed);
			if !is_recent {
				self.note_old_import(slot, started);
			}
			// Commands such as `import-blocks` take no events. If the queue is full, a later block will do.
			if is_news && self.queue.get().is_some() {
				let _ = self.events.try_send(Event::Spread(block.hash));
			}
		}
		self.stays_asleep(forks).map_err(import_error)?;
		Ok(result)
	}

	/// A warp that ends before the switch. `None` for any other state.
	pub(super) async fn import_early_state(
		&self,
		mut params: BlockImportParams<B>,
	) -> Option<Result<ImportResult, ConsensusError>> {
		let hash = self.early_warp_target.lock().take_if(|it| *it == params.post_hash())?;
		let predecessor = self.predecessor.as_ref()?;
		let import = async {
			let mut forks = self.forks.lock().await;
			let proof = self.archive.early_proof(hash).map_err(import_error)?;
			params.justifications = proof.map(Into::into);
			let result = predecessor.blocks.import_block(params).await?;
			self.stays_asleep(&mut forks).map_err(import_error)?;
			if matches!(result, ImportResult::Imported(_)) {
				self.warping.store(false, Ordering::Relaxed);
			}
			Ok(result)
		};
		Some(import.await)
	}
}
