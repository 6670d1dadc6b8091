//! The few things that the gadget asks of the client, without its type parameters.

use super::archive::Entries;
use pbft_primitives::{EpochInfo, PbftApi, RecoveryId, VoterId};
use sc_client_api::{
	AuxStore, Backend, BlockBackend, BlockImportOperation, Finalizer, LockImportRun,
};
use sp_api::{ApiExt, CallContext, Core, ProvideRuntimeApi};
use sp_blockchain::{Backend as _, HeaderBackend, Info, Result};
use sp_core::offchain::{OffchainStorage, STORAGE_PREFIX};
use sp_runtime::{
	traits::{Block as BlockT, Header as _, NumberFor},
	ConsensusEngineId, Justification,
};
use std::sync::Arc;

pub(crate) trait Database<B: BlockT>: Send + Sync {
	fn info(&self) -> Info<B>;
	fn leaves(&self) -> Result<Vec<B::Hash>>;
	/// On the best chain.
	fn hash(&self, number: NumberFor<B>) -> Result<Option<B::Hash>>;
	fn header(&self, hash: B::Hash) -> Result<Option<B::Header>>;
	fn block(&self, hash: B::Hash) -> Result<Option<B>>;
	fn justification(&self, hash: B::Hash, engine: ConsensusEngineId) -> Result<Option<Vec<u8>>>;
	fn set_head(&self, hash: B::Hash) -> Result<()>;
	/// Writes the entries in the same commit.
	fn finalize(
		&self,
		hash: B::Hash,
		justification: Option<Justification>,
		entries: Entries,
	) -> Result<()>;
	/// Keeps a block's body and state from being pruned.
	fn pin(&self, hash: B::Hash) -> Result<()>;
	fn unpin(&self, hash: B::Hash);
	fn epoch(&self, at: B::Hash) -> Result<EpochInfo>;
	/// No, if the runtime lacks the pallet or has it asleep.
	fn has_voters(&self, at: B::Hash) -> Result<bool>;
	/// Does nothing if the block has a justification of that engine already.
	fn add_justification(&self, hash: B::Hash, justification: Justification) -> Result<()>;
	fn incoming_voters(&self, at: B::Hash) -> Result<Option<Vec<VoterId>>>;
	/// `None` if the runtime knows no recoveries.
	fn last_recovery(&self, at: B::Hash) -> Result<Option<Option<RecoveryId>>>;
	/// Both say no if the runtime lacks them.
	fn prepares_early(&self, at: B::Hash) -> Result<bool>;
	fn producer_of(&self, at: B::Hash, author: Vec<u8>) -> Result<Option<Vec<u8>>>;
	/// Executes a block with no seal on its parent, and stores nothing.
	fn execute(&self, block: B) -> Result<()>;
	/// Values that no pruning touches.
	fn get(&self, key: &[u8]) -> Result<Option<Vec<u8>>>;
	fn put(&self, key: &[u8], value: &[u8]) -> Result<()>;
	/// A value for the runtime's off-chain workers.
	fn put_off_chain(&self, key: &[u8], value: &[u8]);
}

pub(crate) struct ClientDatabase<C, BE> {
	pub client: Arc<C>,
	pub backend: Arc<BE>,
}

impl<B, C, BE> Database<B> for ClientDatabase<C, BE>
where
	B: BlockT,
	BE: Backend<B>,
	C: HeaderBackend<B> + BlockBackend<B> + Finalizer<B, BE> + LockImportRun<B, BE>,
	C: AuxStore + ProvideRuntimeApi<B>,
	C::Api: PbftApi<B>,
{
	fn info(&self) -> Info<B> {
		self.client.info()
	}

	fn leaves(&self) -> Result<Vec<B::Hash>> {
		self.backend.blockchain().leaves()
	}

	fn hash(&self, number: NumberFor<B>) -> Result<Option<B::Hash>> {
		self.client.hash(number)
	}

	fn header(&self, hash: B::Hash) -> Result<Option<B::Header>> {
		self.client.header(hash)
	}

	fn block(&self, hash: B::Hash) -> Result<Option<B>> {
		Ok(self.client.block(hash)?.map(|signed| signed.block))
	}

	fn justification(&self, hash: B::Hash, engine: ConsensusEngineId) -> Result<Option<Vec<u8>>> {
		Ok(self.client.justifications(hash)?.and_then(|all| all.into_justification(engine)))
	}

	fn set_head(&self, hash: B::Hash) -> Result<()> {
		self.client.lock_import_and_run(|operation| operation.op.mark_head(hash))
	}

	fn finalize(
		&self,
		hash: B::Hash,
		justification: Option<Justification>,
		entries: Entries,
	) -> Result<()> {
		self.client.lock_import_and_run(|operation| {
			operation.op.insert_aux(entries.into_iter().map(|(key, value)| (key, Some(value))))?;
			self.client.apply_finality(operation, hash, justification, true)
		})
	}

	fn pin(&self, hash: B::Hash) -> Result<()> {
		self.backend.pin_block(hash)
	}

	fn unpin(&self, hash: B::Hash) {
		self.backend.unpin_block(hash)
	}

	fn epoch(&self, at: B::Hash) -> Result<EpochInfo> {
		Ok(self.client.runtime_api().epoch(at)?)
	}

	fn has_voters(&self, at: B::Hash) -> Result<bool> {
		let api = self.client.runtime_api();
		Ok(api.has_api_with::<dyn PbftApi<B>, _>(at, |_| true)?
			&& !api.epoch(at)?.voters.is_empty())
	}

	fn add_justification(&self, hash: B::Hash, justification: Justification) -> Result<()> {
		if self.justification(hash, justification.0)?.is_some() {
			return Ok(());
		}
		self.backend.append_justification(hash, justification)
	}

	fn incoming_voters(&self, at: B::Hash) -> Result<Option<Vec<VoterId>>> {
		Ok(self.client.runtime_api().incoming_voters(at)?)
	}

	fn last_recovery(&self, at: B::Hash) -> Result<Option<Option<RecoveryId>>> {
		let api = self.client.runtime_api();
		let knows = api.has_api_with::<dyn PbftApi<B>, _>(at, |version| version >= 2)?;
		Ok(knows.then(|| api.last_recovery(at)).transpose()?)
	}

	fn prepares_early(&self, at: B::Hash) -> Result<bool> {
		let api = self.client.runtime_api();
		Ok(api.has_api_with::<dyn PbftApi<B>, _>(at, |it| it >= 3)? && api.prepares_early(at)?)
	}

	fn producer_of(&self, at: B::Hash, author: Vec<u8>) -> Result<Option<Vec<u8>>> {
		let api = self.client.runtime_api();
		let knows = api.has_api_with::<dyn PbftApi<B>, _>(at, |version| version >= 3)?;
		Ok(knows.then(|| api.producer_of(at, author)).transpose()?.flatten())
	}

	fn execute(&self, block: B) -> Result<()> {
		let mut api = self.client.runtime_api();
		api.set_call_context(CallContext::Onchain { import: true });
		Ok(api.execute_block(*block.header().parent_hash(), block.into())?)
	}

	fn get(&self, key: &[u8]) -> Result<Option<Vec<u8>>> {
		self.client.get_aux(key)
	}

	fn put(&self, key: &[u8], value: &[u8]) -> Result<()> {
		self.client.insert_aux(&[(key, value)], &[])
	}

	fn put_off_chain(&self, key: &[u8], value: &[u8]) {
		if let Some(mut storage) = self.backend.offchain_storage() {
			storage.set(STORAGE_PREFIX, key, value);
		}
	}
}
