//! Whom a block's failure pauses, and which blocks a pause keeps out (B2).

use super::*;
use pbft_core::{host::Wish, Need};
use sc_consensus::BlockCheckParams;
use sp_core::H256;
use sp_runtime::{
	traits::{BlakeTwo256, Hash},
	StateVersion,
};
use std::sync::atomic::{AtomicUsize, Ordering};

/// A block's state root tells how its execution ends.
const VALID: H256 = H256::repeat_byte(0);
const INVALID: H256 = H256::repeat_byte(1);
const UNREADABLE: H256 = H256::repeat_byte(2);

struct OneAuthor {
	now: u64,
}

impl Authoring<Block> for OneAuthor {
	fn slot(&self, header: &Header) -> u64 {
		header.number
	}

	fn current_slot(&self) -> u64 {
		self.now
	}

	fn author(&self, _: &Header) -> Option<Vec<u8>> {
		Some(vec![0])
	}
}

struct Executor {
	ledger: Ledger,
	runs: AtomicUsize,
}

#[async_trait::async_trait]
impl BlockImport<Block> for Executor {
	type Error = ConsensusError;

	async fn check_block(&self, it: BlockCheckParams<Block>) -> Result<ImportResult, Self::Error> {
		self.ledger.check_block(it).await
	}

	async fn import_block(
		&self,
		it: BlockImportParams<Block>,
	) -> Result<ImportResult, Self::Error> {
		self.runs.fetch_add(1, Ordering::Relaxed);
		let error = match it.header.state_root {
			root if root == INVALID => "Execution aborted due to trap: wasm trap",
			root if root == UNREADABLE => "Database error: Input/output error",
			_ => return self.ledger.import_block(it).await,
		};
		Err(ConsensusError::ClientImport(error.into()))
	}
}

struct Node {
	import: PbftBlockImport<Block>,
	executor: Arc<Executor>,
}

impl Node {
	/// Among its 21 voters, a second failure begins a pause of 8.4 s or more.
	fn in_slot(now: u64) -> Self {
		let voters = (1..=21).map(|seed| VoterPair::from_seed(&[seed; 32]).public()).collect();
		let ledger = Ledger::new(Some(EpochInfo { voters, ..first_epoch(0) }));
		let (chain, _) =
			Chain::open(Arc::new(ledger.clone()), Arc::new(OneAuthor { now }), Vec::new(), None)
				.unwrap();
		let executor = Arc::new(Executor { ledger, runs: 0.into() });
		Self { import: PbftBlockImport { chain, client: executor.clone() }, executor }
	}

	/// Offers a child of genesis this many times, and returns how often the node has executed it.
	async fn offer(&self, times: usize, state_root: H256, way: Way) -> usize {
		let extrinsics_root = BlakeTwo256::ordered_trie_root(Vec::new(), StateVersion::V0);
		let header = Header { state_root, extrinsics_root, ..child(&genesis()) };
		for _ in 0..times {
			let mut params = synced(&header, &[]);
			match way {
				Way::Pushed => {}
				Way::Synced => params.origin = BlockOrigin::NetworkInitialSync,
				Way::VotedBy(voter) => {
					let wish = Wish { need: Need::Vote, backers: [voter].into() };
					self.import.chain.want([header.hash()].into_iter(), wish);
				}
			}
			let result = self.import.import_block(params).await;
			assert_eq!(result.is_err(), state_root == UNREADABLE);
		}
		self.executor.runs.swap(0, Ordering::Relaxed)
	}
}

#[derive(Clone, Copy)]
enum Way {
	Pushed,
	Synced,
	VotedBy(pbft_primitives::VoterIndex),
}

#[tokio::test]
async fn one_voter_cannot_have_an_invalid_block_executed_again_and_again() {
	let node = Node::in_slot(10);
	assert!((1..=2).contains(&node.offer(20, INVALID, Way::VotedBy(20)).await));
	assert_eq!(node.offer(1, VALID, Way::Pushed).await, 0);
	assert_eq!(node.offer(1, VALID, Way::VotedBy(0)).await, 1);
}

#[tokio::test]
async fn a_failure_of_the_node_pauses_nobody() {
	let node = Node::in_slot(10);
	assert_eq!(node.offer(5, UNREADABLE, Way::Pushed).await, 5);
	assert_eq!(node.offer(1, VALID, Way::Pushed).await, 1);
}

#[tokio::test]
async fn a_pause_keeps_out_syncs_new_blocks_but_not_the_chains_history() {
	for (now, executed) in [(1_000, 0), (2_000, 1)] {
		let node = Node::in_slot(now);
		assert!((1..=2).contains(&node.offer(5, INVALID, Way::Pushed).await));
		assert_eq!(node.offer(1, VALID, Way::Synced).await, executed);
	}
}
