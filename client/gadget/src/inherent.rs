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
		// The database may have entered the next epoch before the voter has.
		let (attestation, epoch) = (self.0.attestation.lock().clone(), self.0.epoch().voters.epoch);
		if let Some(attestation) =
			attestation.filter(|it| it.current.iter().all(|it| it.epoch == epoch))
		{
			data.put_data(INHERENT_IDENTIFIER, &attestation)?;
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
