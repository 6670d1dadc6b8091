//! Going on from a recovery's base (R3).

use super::{Chain, Forks};
use crate::{authoring::UNFINALIZED_SLACK, Error, LOG_TARGET};
use pbft_primitives::{recovery_epoch, BlockRef};
use sp_runtime::traits::Block as BlockT;
use std::sync::atomic::Ordering;

impl<B: BlockT> Chain<B> {
	/// For a database that has just been opened, or has just got a state.
	pub(super) fn check_records(&self, forks: &mut Forks<B>) -> Result<(), Error> {
		let (finalized, records) = (forks.tree.root(), &self.archive.recoveries);
		let epoch = self.epoch().voters.epoch;
		let state = match self.database.last_recovery(finalized.hash) {
			// No recovery has come before such an epoch, though its state may be pruned.
			Err(_) if epoch < recovery_epoch(0) && self.archive.switch_block()?.is_some() => {
				(epoch, None)
			}
			last => (epoch, last?.flatten()),
		};
		let is_cut_off = |block: BlockRef<_>| {
			!forks.tree.contains(block) && matches!(self.database.header(block.hash), Ok(Some(_)))
		};
		records.check_database(finalized, state, is_cut_off)?;
		if records.all().any(|record| record.epoch > state.0) {
			self.follow_record(forks)?;
			self.select_head(forks)?;
		}
		Ok(())
	}

	/// The base is reported final only with the new voters' first proof. Until then, operators can
	/// still replace the record.
	pub(super) fn follow_record(&self, forks: &mut Forks<B>) -> Result<(), Error> {
		let Some(term) = self.archive.recoveries.follow(&self.epoch(), &mut forks.tree) else {
			return Ok(());
		};
		let base = term.origin;
		if let Some(record) = self.archive.recoveries.beginning(term.voters.epoch) {
			log::info!(target: LOG_TARGET, "Going on from #{} by a recovery ({})", base.number, record.id());
		}
		// Those who lack the record can then still verify all that the old voters finalized.
		self.archive.latest()?.iter().try_for_each(|proof| self.archive.keep(proof))?;
		// Authors count from the database's finalized block, and would hold back (F3).
		if base.number > self.handle.finality().block.number + UNFINALIZED_SLACK {
			self.database.finalize(base.hash, None, Vec::new())?;
		}
		(*self.epoch.lock(), forks.anchor) = (term.into(), base);
		self.select_head(forks)?;
		self.has_recovered.store(true, Ordering::Relaxed);
		// A full queue means that the voter task is about to look anyway.
		let _ = self.nudges.try_send(());
		Ok(())
	}

	/// Whether a record has begun an epoch since the voter task last read the chain.
	pub fn has_recovered(&self) -> bool {
		self.has_recovered.load(Ordering::Relaxed)
	}
}
