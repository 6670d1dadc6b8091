//! What authors offer the runtime: the progress of a change of voters, and offences.

use crate::chain::Chain;
use pbft_primitives::{INHERENT_IDENTIFIER, OFFENCES_IDENTIFIER};
use sp_inherents::{Error, InherentData, InherentIdentifier};
use sp_runtime::traits::Block as BlockT;
use std::sync::Arc;

/// Authors must include it, or voters never change and offences go unreported. It is not needed to
/// check a block: the runtime verifies both as it executes them.
#[derive(Clone)]
pub struct InherentDataProvider<B: BlockT>(pub(crate) Arc<Chain<B>>);

#[async_trait::async_trait]
impl<B: BlockT> sp_inherents::InherentDataProvider for InherentDataProvider<B> {
	async fn provide_inherent_data(&self, data: &mut InherentData) -> Result<(), Error> {
		if let Some(readiness) = &*self.0.readiness.lock() {
			data.put_data(INHERENT_IDENTIFIER, &readiness.attestation())?;
		}
		data.put_data(OFFENCES_IDENTIFIER, &self.0.offences.lock().offer())
	}

	async fn try_handle_error(
		&self,
		_: &InherentIdentifier,
		_: &[u8],
	) -> Option<Result<(), Error>> {
		None
	}
}
