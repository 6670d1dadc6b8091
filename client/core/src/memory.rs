//! What a journal holds of the latest few epochs, and what it means if one is missing (D3).

use crate::{Durable, Record};
use codec::{Decode, Encode};
use pbft_primitives::{recovery_epoch, BlockRef, Epoch, Proof, RecoveryId};
use sp_runtime::traits::Header;
use std::{collections::BTreeMap, sync::Arc};

/// An epoch's state, with the proof of its end, stays for this many more epochs. A database that
/// has gone back further than that gets those proofs from peers.
const KEPT_EPOCHS: usize = 8;

/// What recoveries bind a voter to, in all epochs (R1, R3).
#[derive(Clone, Debug, Default, PartialEq, Eq, Encode, Decode)]
pub struct Vows {
	/// It signs nothing in any earlier epoch.
	pub votes_from: Epoch,
	/// The records that it has run with.
	pub records: Vec<RecoveryId>,
}

impl Vows {
	/// R1: it votes no more in this epoch, nor in any that hand-overs lead to.
	pub fn abstain(&mut self, epoch: Epoch) {
		self.votes_from = self.votes_from.max(recovery_epoch(epoch));
	}
}

/// A journal's records, applied.
#[derive(Clone, Debug)]
pub struct Memory<H: Header> {
	/// By epoch.
	pub states: BTreeMap<Epoch, Durable<H>>,
	/// Whether records are missing, of an epoch that is not known yet.
	pub is_lost: bool,
	/// What holds whatever the epoch.
	pub vows: Vows,
}

impl<H: Header> Default for Memory<H> {
	fn default() -> Self {
		Self { states: BTreeMap::new(), is_lost: false, vows: Vows::default() }
	}
}

impl<H: Header> Memory<H> {
	/// An epoch's first records are a whole state, so the origin here never shows.
	pub fn apply(&mut self, epoch: Epoch, records: Vec<Record<H>>) {
		let blank = || Durable::new(BlockRef { number: 0, hash: Default::default() });
		let state = self.states.entry(epoch).or_insert_with(blank);
		records.into_iter().for_each(|record| state.apply(record));
		// The epoch in use stays, even if the journal has known later ones.
		while self.states.len() > KEPT_EPOCHS && self.states.keys().next() != Some(&epoch) {
			self.states.pop_first();
		}
	}

	/// The state to start this epoch's engine from. Entering it again changes nothing.
	pub fn enter_epoch(&mut self, epoch: Epoch, origin: BlockRef<H::Hash>) -> &Durable<H> {
		let was_dropped =
			!self.states.contains_key(&epoch) && self.states.keys().last() > Some(&epoch);
		let state = self.states.entry(epoch).or_insert_with(|| Durable::new(origin));
		state.pledge.forgetful |= std::mem::take(&mut self.is_lost) || was_dropped;
		state
	}

	/// The block that this epoch is locked on.
	pub fn lock_of(&self, epoch: Epoch) -> Option<BlockRef<H::Hash>> {
		Some(self.states.get(&epoch)?.lock.as_ref()?.block)
	}

	/// The latest proofs of each epoch, from the oldest on.
	pub fn proofs(&self) -> Vec<Arc<Proof<H>>> {
		self.states.values().flat_map(Durable::proofs).cloned().collect()
	}
}
