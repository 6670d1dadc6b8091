//! The epoch that the finalized block leads into.

use super::Archive;
use crate::{BlockRef, Error};
use pbft_core::Setup;
use pbft_primitives::{Committee, EpochInfo, Parameters, Voters, MAX_VOTERS};
use sp_runtime::{traits::Block as BlockT, SaturatedConversion};
use std::collections::BTreeSet;

pub(crate) struct Epoch<B: BlockT> {
	pub voters: Voters<B::Hash>,
	pub parameters: Parameters,
	/// Its first parent.
	pub origin: BlockRef<B>,
}

impl<B: BlockT> Epoch<B> {
	/// From the state of a finalized block.
	pub fn read(archive: &Archive<B>, finalized: B::Hash) -> Result<Self, Error> {
		let info = archive.database.epoch(finalized).map_err(Error::Runtime)?;
		if info.epoch == 0 {
			archive.keep_genesis_voters(&info.voters)?;
		}
		// A node that has warped may lack the block itself.
		let origin = match archive.epoch(info.epoch)? {
			Some((origin, _)) => Some(origin.hash),
			None => archive.database.hash(info.first_parent.saturated_into())?,
		};
		let origin =
			origin.ok_or(Error::Settings("the epoch starts at a block that does not exist"))?;
		Self::new(info, archive.genesis, origin).map_err(Error::Settings)
	}

	/// Refuses what the protocol cannot run with. `origin` is the hash at `info.first_parent`.
	fn new(info: EpochInfo, genesis: B::Hash, origin: B::Hash) -> Result<Self, &'static str> {
		let EpochInfo { epoch, first_parent, voters: keys, parameters } = info;
		if keys.is_empty() {
			return Err("there are no voters");
		} else if keys.len() > MAX_VOTERS as usize {
			return Err("there are more than 1,024 voters");
		} else if keys.iter().collect::<BTreeSet<_>>().len() < keys.len() {
			return Err("two voters have the same key");
		}
		parameters.check()?;
		let origin = BlockRef::<B> { number: first_parent, hash: origin };
		Ok(Self { voters: Voters { genesis, epoch, keys }, parameters, origin })
	}

	/// S4: the next epoch, if this final block is the last of this one.
	pub fn successor(&self, finalized: &B::Header) -> Result<Option<Self>, &'static str> {
		let next = pbft_primitives::Signal::handover(finalized);
		let next = next.filter(|next| next.epoch > self.voters.epoch);
		next.map(|next| Self::new(next, self.voters.genesis, BlockRef::<B>::of(finalized).hash))
			.transpose()
	}

	pub fn setup(&self) -> Setup<B::Hash> {
		let (epoch, voters) = (self.voters.epoch, self.voters.size());
		Setup { epoch, voters, origin: self.origin, parameters: self.parameters }
	}
}
