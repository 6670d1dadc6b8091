//! The import, on a database in memory.

mod failures;
mod ledger;
mod neighbours;
mod switch;

use super::{Chain, Database};
use crate::{switch::Predecessor, Authoring, Error, Link, PbftBlockImport};
use ledger::*;
use pbft_primitives::{
	BlockRef, Certificate, EpochInfo, Phase, Proof, Signal, Statement, Support, Vote, VoterPair,
	ENGINE_ID,
};
use sc_consensus::{BlockImport, BlockImportParams, ImportResult, JustificationImport};
use sp_consensus::{BlockOrigin, Error as ConsensusError};
use sp_core::Pair;
use sp_runtime::{Justification, Justifications};
use std::sync::Arc;

struct SlotPerBlock;

impl Authoring<Block> for SlotPerBlock {
	fn slot(&self, header: &Header) -> u64 {
		header.number
	}

	fn current_slot(&self) -> u64 {
		10
	}

	fn author(&self, header: &Header) -> Option<Vec<u8>> {
		Some(header.number.to_le_bytes().into())
	}
}

fn voter() -> VoterPair {
	VoterPair::from_seed(&[1; 32])
}

fn first_epoch(first_parent: u64) -> EpochInfo {
	let voters = vec![voter().public()];
	EpochInfo { epoch: 0, first_parent, voters, parameters: Default::default() }
}

fn child(parent: &Header) -> Header {
	Header { parent_hash: parent.hash(), ..Header::new_from_number(parent.number + 1) }
}

fn switch_block(parent: &Header) -> Header {
	let mut header = child(parent);
	header.digest.push(Signal::Handover(first_epoch(header.number)).into());
	header
}

/// The one voter's.
fn commit(header: &Header) -> Justification {
	let (block, phase) = (BlockRef::of(header), Phase::Commit);
	let vote = Statement::Vote(Vote { phase, view: 0, target: block, floor: 0 });
	let signature = voter().sign(&vote.signed_bytes(&genesis().hash(), 0));
	let votes = vec![Support { voter: 0, target: block, floor: 0, signature }];
	let certificate =
		Certificate::<Header> { epoch: 0, view: 0, phase, block, votes, ancestry: vec![] };
	(ENGINE_ID, Proof::Commit(certificate).to_bytes())
}

fn open(ledger: &Ledger, has_predecessor: bool) -> Result<Link<Block>, Error> {
	let old = Old(ledger.clone());
	let predecessor = has_predecessor.then(|| Predecessor::new(OLD, old.clone(), Arc::new(old)));
	let (chain, events) =
		Chain::open(Arc::new(ledger.clone()), Arc::new(SlotPerBlock), Vec::new(), predecessor)?;
	Ok(Link::new(PbftBlockImport { chain, client: Arc::new(ledger.clone()) }, events))
}

fn synced(header: &Header, attached: &[Justification]) -> BlockImportParams<Block> {
	let mut params = BlockImportParams::new(BlockOrigin::NetworkBroadcast, header.clone());
	params.body = Some(Vec::new());
	params.justifications = (!attached.is_empty()).then(|| Justifications::new(attached.into()));
	params
}

async fn import(link: &Link<Block>, header: &Header, attached: &[Justification]) -> ImportResult {
	link.import.import_block(synced(header, attached)).await.unwrap()
}

async fn justify(
	link: &Link<Block>,
	header: &Header,
	justification: Justification,
) -> Result<(), ConsensusError> {
	link.import.clone().import_justification(header.hash(), header.number, justification).await
}

#[tokio::test]
async fn a_lone_proof_does_not_wait_behind_a_block_that_the_queue_has_stopped_polling() {
	let ledger = Ledger::new(Some(first_epoch(0)));
	let (link, first) = (open(&ledger, false).unwrap(), child(&genesis()));
	import(&link, &first, &[]).await;

	let (author, second) = (link.import.chain.forks.lock().await, child(&first));
	let mut waiting = std::pin::pin!(import(&link, &second, &[]));
	assert!(futures::poll!(&mut waiting).is_pending());
	drop(author);
	let lone = futures::poll!(std::pin::pin!(justify(&link, &first, commit(&first))));
	assert!(matches!(lone, std::task::Poll::Ready(Ok(()))), "the import queue is stuck");

	let mut proofs = link.handle().subscribe();
	assert!(matches!(waiting.await, ImportResult::Imported(_)));
	assert_eq!(proofs.recv().await.unwrap().0.block, BlockRef::of(&first));
}
