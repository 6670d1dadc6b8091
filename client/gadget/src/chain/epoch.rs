//! The epoch that the finalized block leads into.

use super::Archive;
use crate::Error;
use pbft_core::host::Term;
use pbft_primitives::Height;
use sp_runtime::{traits::Block as BlockT, SaturatedConversion};

/// From the state of a finalized block.
pub(super) fn read_term<B: BlockT>(
	archive: &Archive<B>,
	finalized: B::Hash,
) -> Result<Term<B::Hash>, Error> {
	let info = match archive.database.epoch(finalized) {
		Ok(info) => info,
		Err(error) => return term_since_switch(archive)?.ok_or(Error::Runtime(error)),
	};
	if info.epoch == 0 && info.first_parent == 0 {
		archive.keep_genesis_voters(&info.voters)?;
	} else if info.epoch == 0 && archive.switch_block()?.is_none() {
		return Err(Error::UnprovedSwitch(info.first_parent));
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

/// From headers alone. A node that was updated late has imported so much that its finalized state is pruned.
fn term_since_switch<B: BlockT>(archive: &Archive<B>) -> Result<Option<Term<B::Hash>>, Error> {
	let Some(switch) = archive.switch()? else { return Ok(None) };
	let finalized: Height = archive.database.info().finalized_number.saturated_into();
	let mut term = Term::first(archive.genesis, &switch.header).map_err(Error::Settings)?;
	while let Some(current) = &term {
		let end = archive.handover(current.voters.epoch)?;
		let Some(end) = end.filter(|it| it.proof.block().number <= finalized) else { break };
		let next = end.headers.first().map(|header| current.successor(header));
		term = next.transpose().map_err(Error::Settings)?.flatten();
	}
	let last = archive.latest()?.map_or(0, |proof| proof.epoch());
	// Hand-overs do not lead across a recovery.
	Ok(term.filter(|it| it.voters.epoch >= last))
}
