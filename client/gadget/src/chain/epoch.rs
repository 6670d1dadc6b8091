//! The epoch that the finalized block leads into.

use super::Archive;
use crate::Error;
use pbft_core::host::Term;
use sp_runtime::{traits::Block as BlockT, SaturatedConversion};

/// From the state of a finalized block.
pub(super) fn read_term<B: BlockT>(
	archive: &Archive<B>,
	finalized: B::Hash,
) -> Result<Term<B::Hash>, Error> {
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
	Term::new(info, archive.genesis, origin).map_err(Error::Settings)
}
