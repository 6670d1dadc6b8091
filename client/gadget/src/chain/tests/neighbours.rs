//! Other engines, and imports that are stacked on the gadget's.

use super::*;
use parking_lot::Mutex;
use sc_consensus::BlockCheckParams;
use sp_core::H256;
use sp_runtime::ConsensusEngineId;

const STACKED: ConsensusEngineId = *b"STAK";
const APART: ConsensusEngineId = *b"APRT";
const UNKNOWN: ConsensusEngineId = *b"????";

/// It notes the blocks and justifications that reach it, and takes those as BEEFY's import does.
#[derive(Clone)]
struct Neighbour {
	inner: PbftBlockImport<Block>,
	blocks: Arc<Mutex<Vec<u64>>>,
	justifications: Arc<Mutex<Vec<(u64, Justification)>>>,
}

#[async_trait::async_trait]
impl BlockImport<Block> for Neighbour {
	type Error = ConsensusError;

	async fn check_block(&self, it: BlockCheckParams<Block>) -> Result<ImportResult, Self::Error> {
		self.inner.check_block(it).await
	}

	async fn import_block(
		&self,
		it: BlockImportParams<Block>,
	) -> Result<ImportResult, Self::Error> {
		let own = it.justifications.as_ref().and_then(|all| all.get(STACKED).cloned());
		let (number, result) = (it.header.number, self.inner.import_block(it).await?);
		if matches!(result, ImportResult::Imported(_)) {
			self.blocks.lock().push(number);
			self.justifications.lock().extend(own.map(|bytes| (number, (STACKED, bytes))));
		}
		Ok(result)
	}
}

#[async_trait::async_trait]
impl JustificationImport<Block> for Neighbour {
	type Error = ConsensusError;

	async fn on_start(&mut self) -> Vec<(H256, u64)> {
		vec![(H256::zero(), 7)]
	}

	async fn import_justification(
		&mut self,
		_: H256,
		number: u64,
		justification: Justification,
	) -> Result<(), Self::Error> {
		let verdict = justification.1.first().map(drop).ok_or(ConsensusError::InvalidJustification);
		self.justifications.lock().push((number, justification));
		verdict
	}
}

fn node(is_asleep: bool) -> (Ledger, Link<Block>, Neighbour) {
	let ledger = Ledger::new((!is_asleep).then(|| first_epoch(0)));
	let link = open(&ledger, is_asleep).unwrap();
	let (blocks, justifications) = Default::default();
	let neighbour = Neighbour { inner: link.import.clone(), blocks, justifications };
	link.set_stack(neighbour.clone(), &[STACKED]);
	link.add_engine(APART, neighbour.clone());
	(ledger, link, neighbour)
}

#[tokio::test]
async fn blocks_from_the_journal_pass_through_the_stack() {
	let (ledger, link, neighbour) = node(false);
	let block = Block { header: child(&genesis()), extrinsics: Vec::new() };
	crate::restore::journal(&link.import, Vec::new(), vec![block]).await.unwrap();
	assert_eq!((ledger.info().best_number, &neighbour.blocks.lock()[..]), (1, &[1][..]));
}

#[tokio::test]
async fn each_justification_reaches_its_engine_and_none_is_stored() {
	for is_asleep in [false, true] {
		let ((ledger, link, neighbour), header) = (node(is_asleep), child(&genesis()));
		let all = |byte| [STACKED, APART, UNKNOWN].map(|engine| (engine, vec![byte]));
		neighbour.import_block(synced(&header, &all(1))).await.unwrap();
		for lone in all(2) {
			justify(&link, &header, lone).await.expect("it costs the sender nothing");
		}
		let heard = [(APART, 1), (STACKED, 1), (STACKED, 2), (APART, 2)];
		assert_eq!(*neighbour.justifications.lock(), heard.map(|(id, byte)| (1, (id, vec![byte]))));
		assert!(ledger.0.lock().justifications.is_empty());
		assert_eq!(link.import.clone().on_start().await, [(H256::zero(), 7)]);
	}
}

#[tokio::test]
async fn an_engine_judges_the_sender_of_its_justifications() {
	let ((_, link, _), header) = (node(false), child(&genesis()));
	let result = import(&link, &header, &[(APART, Vec::new())]).await;
	assert!(matches!(result, ImportResult::Imported(it) if it.bad_justification));
	assert!(justify(&link, &header, (APART, Vec::new())).await.is_err());
}

#[test]
fn a_stack_does_not_keep_the_database_open() {
	let (ledger, link, neighbour) = node(false);
	drop((link, neighbour));
	assert_eq!(Arc::strong_count(&ledger.0), 1);
}
