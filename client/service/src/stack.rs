//! The outermost block import, of whatever type.

use sc_consensus::{BlockCheckParams, BlockImport, BlockImportParams, ImportResult};
use sp_consensus::Error;
use sp_runtime::traits::Block as BlockT;
use std::sync::Arc;

#[derive(Clone)]
pub(crate) struct Stack<B: BlockT> {
	outermost: Arc<dyn BlockImport<B, Error = Error> + Send + Sync>,
}

impl<B: BlockT> Stack<B> {
	pub fn new(outermost: impl BlockImport<B, Error = Error> + Send + Sync + 'static) -> Self {
		Self { outermost: Arc::new(outermost) }
	}
}

#[async_trait::async_trait]
impl<B: BlockT> BlockImport<B> for Stack<B> {
	type Error = Error;

	async fn check_block(&self, block: BlockCheckParams<B>) -> Result<ImportResult, Error> {
		(*self.outermost).check_block(block).await
	}

	async fn import_block(&self, block: BlockImportParams<B>) -> Result<ImportResult, Error> {
		(*self.outermost).import_block(block).await
	}
}
