//! Giving the database back what it lost in a crash (D2).

use crate::{journal::Pin, BlockRef, Error, PbftBlockImport, LOG_TARGET};
use log::{info, warn};
use pbft_primitives::Proof;
use sc_consensus::{ImportResult, JustificationImport};
use sp_runtime::traits::{Block as BlockT, Header as _};
use std::{sync::Arc, time::Duration};

const RETRY_INTERVAL: Duration = Duration::from_secs(1);

/// Imports the journal's blocks and applies its proofs. Returns the blocks that lack a parent.
pub(crate) async fn journal<B: BlockT>(
	import: &PbftBlockImport<B>,
	proofs: Vec<Arc<crate::Proof<B>>>,
	blocks: Vec<B>,
) -> Result<Vec<B>, Error> {
	let chain = &import.chain;
	if chain.is_warping() {
		return Ok(blocks);
	}
	let unconnected = import_connected(import, blocks).await;
	for proof in proofs {
		// An epoch whose start the database has lost is reached through peers.
		if proof.epoch() > chain.epoch().voters.epoch {
			break;
		}
		if let Proof::Commit(certificate) = &*proof {
			chain.handle.note_view(certificate.view);
		}
		if chain.database.header(proof.block().hash)?.is_some() {
			chain.finalize(proof).await?;
		}
	}
	Ok(unconnected)
}

/// G4: brings a database that has lost the switch back to it. If it has lost more, sync does.
pub(crate) async fn switch<B: BlockT>(
	import: &PbftBlockImport<B>,
	pin: Pin<B>,
) -> Result<(), Error> {
	let chain = &import.chain;
	let Some(engine) =
		chain.predecessor.as_ref().filter(|_| !chain.is_warping()).map(|it| it.engine)
	else {
		return Ok(());
	};
	let finalized = chain.database.info().finalized_number;
	let (mut blocks, mut justified) = (Vec::new(), Vec::new());
	for (block, bytes) in pin.blocks.into_iter().filter(|it| *it.0.header().number() > finalized) {
		justified.extend(bytes.map(|bytes| (block.hash(), *block.header().number(), bytes)));
		blocks.push(block);
	}
	import_connected(import, blocks).await;
	for (hash, number, bytes) in justified {
		if chain.database.header(hash)?.is_some() && chain.database.info().finalized_number < number
		{
			if let Err(error) =
				import.clone().import_justification(hash, number, (engine, bytes)).await
			{
				warn!(target: LOG_TARGET, "Cannot restore the finality of #{number}: {error}");
			}
		}
	}
	Ok(())
}

/// The journal has gaps where sync brought blocks that were final already. What lies above a gap
/// may exist nowhere else, so it is imported once peers have filled the gap. This blocks
/// its thread.
pub(crate) async fn when_connected<B: BlockT>(
	import: &PbftBlockImport<B>,
	mut blocks: Vec<B>,
	running: impl Fn() -> bool,
) {
	while !blocks.is_empty() && running() {
		std::thread::sleep(RETRY_INTERVAL);
		let finalized = import.chain.handle.finality().block.number;
		blocks.retain(|block| BlockRef::<B>::of(block.header()).number > finalized);
		if !import.chain.is_warping() {
			blocks = import_connected(import, blocks).await;
		}
	}
}

async fn import_connected<B: BlockT>(import: &PbftBlockImport<B>, blocks: Vec<B>) -> Vec<B> {
	let (mut restored, mut unconnected) = (0, Vec::new());
	for block in blocks {
		if !matches!(import.chain.database.header(*block.header().parent_hash()), Ok(Some(_))) {
			unconnected.push(block);
			continue;
		}
		let hash = block.hash();
		match import.restore(block).await {
			Ok(ImportResult::Imported(_)) => restored += 1,
			Ok(_) => {}
			Err(error) => warn!(target: LOG_TARGET, "Cannot restore block {hash:?}: {error}"),
		}
	}
	if restored > 0 {
		info!(target: LOG_TARGET, "Restored {restored} blocks from the vote journal");
	}
	unconnected
}
