//! G1 and G4.

use super::*;
use crate::{
	journal::{Journal, Pin},
	restore,
};
use tempfile::TempDir;

/// Block 1, the switch block and its child.
fn blocks() -> [Header; 3] {
	let first = child(&genesis());
	let switch = switch_block(&first);
	let after = child(&switch);
	[first, switch, after]
}

/// With those blocks, and none of them final.
async fn at_the_brink() -> (Ledger, Link<Block>) {
	let ledger = Ledger::new(None);
	let link = open(&ledger, true).unwrap();
	for header in blocks() {
		import(&link, &header, &[]).await;
	}
	(ledger, link)
}

async fn finalize_switch(link: &Link<Block>, switch: &Header) {
	justify(link, switch, justification_of(switch)).await.unwrap();
	link.import.chain.look_for_switch().await.unwrap();
}

#[tokio::test]
async fn the_first_voters_count_only_once_the_predecessor_has_finalized_the_switch_block() {
	let ((ledger, link), [_, switch, after]) = (at_the_brink().await, blocks());
	justify(&link, &after, commit(&after)).await.unwrap();
	assert!(justify(&link, &switch, (OLD, vec![1])).await.is_err());
	link.import.chain.look_for_switch().await.unwrap();
	assert_eq!(ledger.info().finalized_number, 0);
	assert!(link.switch().may_vote_before() && link.switch().proof().unwrap().is_none());

	finalize_switch(&link, &switch).await;
	link.switch().end_of_voting().await;
	justify(&link, &after, justification_of(&after)).await.unwrap();
	assert_eq!(ledger.info().finalized_number, 2, "the predecessor has no say any more");
	justify(&link, &after, commit(&after)).await.unwrap();
	assert_eq!(ledger.info().finalized_number, 3);

	// Pruning takes the justification, and a later release of the node may lack the predecessor.
	ledger.0.lock().justifications.clear();
	for has_predecessor in [true, false] {
		let link = open(&ledger, has_predecessor).unwrap();
		assert_eq!(link.import.chain.epoch().origin, BlockRef::of(&switch));
		assert_eq!(
			link.switch().proof().unwrap().unwrap().justification,
			justification_of(&switch)
		);
	}
}

#[tokio::test]
async fn a_full_sync_takes_the_proof_that_comes_with_the_next_block() {
	let (ledger, [first, switch, after]) = (Ledger::new(None), blocks());
	let link = open(&ledger, true).unwrap();
	import(&link, &first, &[commit(&first)]).await;
	assert_eq!(ledger.info().finalized_number, 0);
	import(&link, &switch, &[justification_of(&switch)]).await;
	import(&link, &after, &[commit(&after)]).await;
	assert_eq!(ledger.info().finalized_number, 3);
}

#[tokio::test]
async fn a_database_opens_only_where_the_switch_is_proved() {
	let ((ledger, _), [_, switch, after]) = (at_the_brink().await, blocks());
	assert!(matches!(open(&ledger, false), Err(Error::NoPredecessor)));
	for unproved in [&switch, &after] {
		ledger.0.lock().finalized = unproved.hash();
		assert!(matches!(open(&ledger, true), Err(Error::UnprovedSwitch(2))));
	}
	// A node that was never updated has got this far.
	ledger.finalize(switch.hash(), Some(justification_of(&switch)), Vec::new()).unwrap();
	assert!(!open(&ledger, true).unwrap().handle().is_asleep());
	// And the same node runs a chain that has voters from genesis.
	assert!(!open(&Ledger::new(Some(first_epoch(0))), true).unwrap().switch().may_vote_before());
}

#[tokio::test]
async fn a_database_that_has_lost_the_switch_gets_it_back_from_the_pin() {
	let ((ledger, link), [first, switch, _]) = (at_the_brink().await, blocks());
	let (folder, survivors) = (TempDir::new().unwrap(), [Ledger::new(None), ledger.copy()]);
	finalize_switch(&link, &switch).await;
	Pin::write(folder.path(), &link.import.chain).unwrap();

	for ledger in survivors {
		let link = open(&ledger, true).unwrap();
		assert!(link.switch().may_vote_before());
		let pin = Pin::read(folder.path(), &link.import.chain).unwrap().unwrap();
		assert!(!link.switch().may_vote_before());
		assert_eq!(import(&link, &child(&first), &[]).await, ImportResult::MissingState);
		restore::switch(&link.import, pin).await.unwrap();
		link.import.chain.look_for_switch().await.unwrap();
		assert_eq!(link.import.chain.epoch().origin, BlockRef::of(&switch));
	}
}

#[tokio::test]
async fn a_pin_of_another_switch_block_or_a_damaged_one_stops_the_node() {
	let ((ledger, link), [first, switch, _]) = (at_the_brink().await, blocks());
	let (folder, elsewhere) = (TempDir::new().unwrap(), open(&ledger.copy(), true).unwrap());
	finalize_switch(&link, &switch).await;
	Pin::write(folder.path(), &link.import.chain).unwrap();

	let rival = Header { state_root: [1; 32].into(), ..switch_block(&first) };
	import(&elsewhere, &rival, &[justification_of(&rival)]).await;
	Pin::read(folder.path(), &elsewhere.import.chain).unwrap();
	let refusal = Pin::write(folder.path(), &elsewhere.import.chain);
	assert!(matches!(refusal, Err(Error::RivalSwitch { .. })));

	let path = folder.path().join("switch");
	let bytes = std::fs::read(&path).unwrap();
	std::fs::write(&path, &bytes[..bytes.len() - 1]).unwrap();
	let asleep = open(&Ledger::new(None), true).unwrap();
	assert!(matches!(Pin::read(folder.path(), &asleep.import.chain), Err(Error::JournalIo { .. })));
	let awake = open(&ledger, true).unwrap();
	assert!(Pin::read(folder.path(), &awake.import.chain).unwrap().is_none());
	Pin::write(folder.path(), &awake.import.chain).unwrap();
	assert_eq!(std::fs::read(&path).unwrap(), bytes);
}

#[tokio::test]
async fn a_journal_is_missing_only_beside_blocks_that_the_voters_have_finalized() {
	let ((_, link), [first, switch, after]) = (at_the_brink().await, blocks());
	let is_lost = || {
		let folder = TempDir::new().unwrap();
		Journal::open_beside(folder.path(), &link.import.chain).unwrap().0.memory.is_lost
	};
	finalize_switch(&link, &first).await;
	assert_eq!((link.handle().finality().block.number, is_lost()), (1, false));
	let early = TempDir::new().unwrap();
	let open_early = || Journal::open_beside(early.path(), &link.import.chain).unwrap().0;
	open_early().found().unwrap();
	finalize_switch(&link, &switch).await;
	assert!(!is_lost());
	justify(&link, &after, commit(&after)).await.unwrap();
	assert!(is_lost() && !open_early().memory.is_lost);
}

#[tokio::test]
async fn a_warp_proof_of_the_predecessor_is_served_beside_the_gadgets_own() {
	let ((_, link), [_, switch, after]) = (at_the_brink().await, blocks());
	finalize_switch(&link, &switch).await;
	justify(&link, &after, commit(&after)).await.unwrap();
	let page = |request| link.warp_provider().generate(request).unwrap().0;
	assert_eq!(page(genesis().hash()), codec::Encode::encode(&vec![after.clone()]));
	let own = crate::wire::WarpPage::<Header>::from_bytes(&page(Default::default())).unwrap();
	let verifier = pbft_primitives::Verifier::from_switch(genesis().hash(), &switch).unwrap();
	assert_eq!(verifier.verify(&own.target.unwrap()), Ok(&after));
}

#[tokio::test]
async fn a_node_that_is_updated_late_catches_up_though_its_finalized_state_is_pruned() {
	let (ledger, [first, switch, _]) = (Ledger::new(None), blocks());
	let mut handover = child(&switch);
	handover.digest.push(Signal::Handover(EpochInfo { epoch: 1, ..first_epoch(3) }).into());
	let later = std::iter::successors(Some(handover.clone()), |it| Some(child(it))).take(9_000);
	for header in [first.clone(), switch.clone()].into_iter().chain(later) {
		ledger.import_block(synced(&header, &[])).await.unwrap();
	}
	ledger.finalize(first.hash(), None, Vec::new()).unwrap();
	ledger.0.lock().is_pruned = true;

	let link = open(&ledger, true).unwrap();
	finalize_switch(&link, &switch).await;
	assert_eq!(open(&ledger, true).unwrap().import.chain.epoch().origin, BlockRef::of(&switch));
	justify(&link, &handover, commit(&handover)).await.unwrap();
	assert_eq!((ledger.info().finalized_number, ledger.info().best_number), (3, 9_002));
	assert_eq!(open(&ledger, true).unwrap().import.chain.epoch().voters.epoch, 1);
}
