//! A database in memory, and a predecessor on it.

use crate::chain::{archive::Entries, Database};
use codec::{DecodeAll, Encode};
use parking_lot::Mutex;
use pbft_primitives::{EpochInfo, RecoveryId, Signal, VoterId};
use sc_consensus::{
	BlockCheckParams, BlockImport, BlockImportParams, ImportResult, JustificationImport,
};
use sc_network_sync::strategy::warp::{self, EncodedProof, VerificationResult, WarpSyncProvider};
use sp_blockchain::{Info, Result};
use sp_consensus::Error as ConsensusError;
use sp_core::H256;
use sp_runtime::{generic, ConsensusEngineId, Justification, OpaqueExtrinsic};
use std::{
	collections::{BTreeMap, HashMap, HashSet},
	sync::Arc,
};

pub use sp_runtime::testing::Header;
pub type Block = generic::Block<Header, OpaqueExtrinsic>;
type Outcome<T> = std::result::Result<T, ConsensusError>;

pub const OLD: ConsensusEngineId = *b"OLD_";

#[derive(Clone, Default)]
pub struct Content {
	pub headers: HashMap<H256, Header>,
	pub justifications: BTreeMap<(H256, ConsensusEngineId), Vec<u8>>,
	values: HashMap<Vec<u8>, Vec<u8>>,
	best: H256,
	pub finalized: H256,
	/// The voters of a chain that has them from genesis.
	pub first: Option<EpochInfo>,
	/// Whether the finalized block's state is gone.
	pub is_pruned: bool,
}

#[derive(Clone)]
pub struct Ledger(pub Arc<Mutex<Content>>);

pub fn genesis() -> Header {
	Header::new_from_number(0)
}

impl Ledger {
	pub fn new(first: Option<EpochInfo>) -> Self {
		let (hash, headers) = (genesis().hash(), [(genesis().hash(), genesis())].into());
		let content = Content { headers, best: hash, finalized: hash, first, ..Default::default() };
		Self(Arc::new(content.into()))
	}

	/// What a crash could leave of it, later.
	pub fn copy(&self) -> Self {
		Self(Arc::new(self.0.lock().clone().into()))
	}

	fn read_state(&self) -> Result<()> {
		let gone = sp_blockchain::Error::UnknownBlock("State already discarded".into());
		(!self.0.lock().is_pruned).then_some(()).ok_or(gone)
	}

	fn ancestry(&self, hash: H256) -> Vec<Header> {
		let headers = &self.0.lock().headers;
		std::iter::successors(headers.get(&hash), |it| headers.get(&it.parent_hash))
			.cloned()
			.collect()
	}
}

impl Database<Block> for Ledger {
	fn info(&self) -> Info<Block> {
		let Content { headers, best, finalized, .. } = &*self.0.lock();
		Info {
			best_hash: *best,
			best_number: headers[best].number,
			genesis_hash: genesis().hash(),
			finalized_hash: *finalized,
			finalized_number: headers[finalized].number,
			finalized_state: Some((*finalized, headers[finalized].number)),
			number_leaves: 1,
			block_gap: None,
		}
	}

	fn leaves(&self) -> Result<Vec<H256>> {
		let headers = &self.0.lock().headers;
		let parents: HashSet<_> = headers.values().map(|it| it.parent_hash).collect();
		Ok(headers.keys().copied().filter(|it| !parents.contains(it)).collect())
	}

	fn hash(&self, number: u64) -> Result<Option<H256>> {
		let chain = self.ancestry(self.info().best_hash);
		Ok(chain.iter().find(|it| it.number == number).map(Header::hash))
	}

	fn header(&self, hash: H256) -> Result<Option<Header>> {
		Ok(self.0.lock().headers.get(&hash).cloned())
	}

	fn block(&self, hash: H256) -> Result<Option<Block>> {
		Ok(self.header(hash)?.map(|header| Block { header, extrinsics: Vec::new() }))
	}

	fn justification(&self, hash: H256, engine: ConsensusEngineId) -> Result<Option<Vec<u8>>> {
		Ok(self.0.lock().justifications.get(&(hash, engine)).cloned())
	}

	fn set_head(&self, hash: H256) -> Result<()> {
		let (head, mut content) = (self.info().best_number, self.0.lock());
		if content.headers[&hash].number + 4_096 < head {
			return Err(sp_blockchain::Error::SetHeadTooOld);
		}
		content.best = hash;
		Ok(())
	}

	fn finalize(&self, hash: H256, proof: Option<Justification>, entries: Entries) -> Result<()> {
		proof.into_iter().try_for_each(|it| self.add_justification(hash, it))?;
		let mut content = self.0.lock();
		content.finalized = hash;
		content.values.extend(entries);
		Ok(())
	}

	fn pin(&self, _: H256) -> Result<()> {
		Ok(())
	}

	fn unpin(&self, _: H256) {}

	fn epoch(&self, at: H256) -> Result<EpochInfo> {
		self.read_state()?;
		let named = self.ancestry(at).iter().find_map(Signal::handover);
		named.or(self.0.lock().first.clone()).ok_or(sp_blockchain::Error::RuntimeCodeMissing)
	}

	fn has_voters(&self, at: H256) -> Result<bool> {
		self.read_state().map(|()| self.epoch(at).is_ok())
	}

	fn add_justification(&self, hash: H256, (engine, bytes): Justification) -> Result<()> {
		self.0.lock().justifications.entry((hash, engine)).or_insert(bytes);
		Ok(())
	}

	fn incoming_voters(&self, _: H256) -> Result<Option<Vec<VoterId>>> {
		Ok(None)
	}

	fn last_recovery(&self, _: H256) -> Result<Option<Option<RecoveryId>>> {
		self.read_state().map(|()| None)
	}

	fn prepares_early(&self, _: H256) -> Result<bool> {
		Ok(false)
	}

	fn producer_of(&self, _: H256, _: Vec<u8>) -> Result<Option<Vec<u8>>> {
		Ok(None)
	}

	fn execute(&self, _: Block) -> Result<()> {
		Ok(())
	}

	fn get(&self, key: &[u8]) -> Result<Option<Vec<u8>>> {
		Ok(self.0.lock().values.get(key).cloned())
	}

	fn put(&self, key: &[u8], value: &[u8]) -> Result<()> {
		self.0.lock().values.insert(key.into(), value.into());
		Ok(())
	}

	fn put_off_chain(&self, _: &[u8], _: &[u8]) {}
}

/// Like the client, it stores whatever is attached.
#[async_trait::async_trait]
impl BlockImport<Block> for Ledger {
	type Error = ConsensusError;

	async fn check_block(&self, _: BlockCheckParams<Block>) -> Outcome<ImportResult> {
		Ok(ImportResult::imported(false))
	}

	async fn import_block(&self, params: BlockImportParams<Block>) -> Outcome<ImportResult> {
		let (header, best) = (params.post_header(), self.info().best_number);
		let (hash, is_best, mut content) = (header.hash(), header.number > best, self.0.lock());
		if content.headers.insert(hash, header).is_some() {
			return Ok(ImportResult::AlreadyInChain);
		}
		content.best = if is_best { hash } else { content.best };
		let attached = params.justifications.into_iter().flatten();
		content.justifications.extend(attached.map(|(engine, bytes)| ((hash, engine), bytes)));
		Ok(ImportResult::imported(is_best))
	}
}

/// A gadget whose justification of a block is that block's hash.
#[derive(Clone)]
pub struct Old(pub Ledger);

pub fn justification_of(header: &Header) -> Justification {
	(OLD, header.hash().encode())
}

#[async_trait::async_trait]
impl BlockImport<Block> for Old {
	type Error = ConsensusError;

	async fn check_block(&self, block: BlockCheckParams<Block>) -> Outcome<ImportResult> {
		self.0.check_block(block).await
	}

	async fn import_block(&self, mut params: BlockImportParams<Block>) -> Outcome<ImportResult> {
		let (hash, attached) = (params.post_hash(), params.justifications.take());
		let result = self.0.import_block(params).await?;
		if let Some(bytes) = attached.and_then(|it| it.into_justification(OLD)) {
			self.clone().import_justification(hash, 0, (OLD, bytes)).await?;
		}
		Ok(result)
	}
}

#[async_trait::async_trait]
impl JustificationImport<Block> for Old {
	type Error = ConsensusError;

	async fn on_start(&mut self) -> Vec<(H256, u64)> {
		Vec::new()
	}

	async fn import_justification(&mut self, hash: H256, _: u64, it: Justification) -> Outcome<()> {
		if it != (OLD, hash.encode()) {
			return Err(ConsensusError::InvalidJustification);
		}
		self.0.finalize(hash, Some(it), Vec::new()).unwrap();
		Ok(())
	}
}

type Failure = Box<dyn std::error::Error + Send + Sync>;

/// Its warp proof is a list of headers, which it takes on trust.
impl WarpSyncProvider<Block> for Old {
	fn generate(&self, _: H256) -> std::result::Result<EncodedProof, Failure> {
		Ok(EncodedProof(vec![self.0.header(self.0.info().finalized_hash)?.unwrap()].encode()))
	}

	fn create_verifier(&self) -> Box<dyn warp::Verifier<Block>> {
		Box::new(self.clone())
	}
}

impl warp::Verifier<Block> for Old {
	fn verify(
		&mut self,
		page: &EncodedProof,
	) -> std::result::Result<VerificationResult<Block>, Failure> {
		let headers = Vec::<Header>::decode_all(&mut &page.0[..])?;
		let target = headers.last().cloned().ok_or("it is empty")?;
		let proved = headers.into_iter().map(|it| (it.clone(), justification_of(&it).into()));
		Ok(VerificationResult::Complete(target, proved.collect()))
	}

	fn next_proof_context(&self) -> H256 {
		genesis().hash()
	}

	fn status(&self) -> Option<String> {
		None
	}
}
