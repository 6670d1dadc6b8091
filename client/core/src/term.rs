//! What holds for one epoch.

use crate::Setup;
use pbft_primitives::{BlockRef, Committee, EpochInfo, Parameters, Signal, Voters, MAX_VOTERS};
use sp_runtime::traits::Header;
use std::collections::BTreeSet;

/// An epoch that the protocol can run.
#[derive(Clone, Debug)]
pub struct Term<Hash> {
	/// Its voters, and its number.
	pub voters: Voters<Hash>,
	/// Its settings.
	pub parameters: Parameters,
	/// Its first parent.
	pub origin: BlockRef<Hash>,
}

impl<Hash: Copy + codec::Encode> Term<Hash> {
	/// `origin` is the hash at `info.first_parent`.
	pub fn new(info: EpochInfo, genesis: Hash, origin: Hash) -> Result<Self, &'static str> {
		let EpochInfo { epoch, first_parent, voters: keys, parameters } = info;
		if keys.is_empty() {
			return Err("there are no voters");
		} else if keys.len() > MAX_VOTERS as usize {
			return Err("there are more than 1,024 voters");
		} else if keys.iter().collect::<BTreeSet<_>>().len() < keys.len() {
			return Err("two voters have the same key");
		}
		parameters.check()?;
		let origin = BlockRef { number: first_parent, hash: origin };
		Ok(Self { voters: Voters { genesis, epoch, keys }, parameters, origin })
	}

	/// G4: the first epoch, if this is a switch block. Another gadget must have finalized it.
	pub fn first<H: Header<Hash = Hash>>(
		genesis: Hash,
		finalized: &H,
	) -> Result<Option<Self>, &'static str> {
		let Some(first) = Signal::switch(finalized) else { return Ok(None) };
		if first.first_parent != BlockRef::of(finalized).number {
			return Err("the switch block names another as the first parent");
		}
		Self::new(first, genesis, finalized.hash()).map(Some)
	}

	/// S4: the next epoch, if this final block is the last of this one.
	pub fn successor<H: Header<Hash = Hash>>(
		&self,
		finalized: &H,
	) -> Result<Option<Self>, &'static str> {
		let next = Signal::handover(finalized).filter(|next| next.epoch > self.voters.epoch);
		next.map(|next| Self::new(next, self.voters.genesis, finalized.hash())).transpose()
	}

	pub(crate) fn setup(&self) -> Setup<Hash> {
		let (epoch, voters) = (self.voters.epoch, self.voters.size());
		Setup { epoch, voters, origin: self.origin, parameters: self.parameters }
	}
}
