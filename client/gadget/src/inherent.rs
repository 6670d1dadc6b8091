//! What authors offer the runtime: the progress of a change of voters, offences, recoveries, and
//! the statement that their voter runs.

use crate::{chain::Chain, Handle};
use pbft_primitives::{
	NodeRules, VoterStatement, INHERENT_IDENTIFIER, OFFENCES_IDENTIFIER, RECOVERIES_IDENTIFIER,
};
use sp_inherents::{Error, InherentData, InherentIdentifier};
use sp_runtime::traits::Block as BlockT;
use std::sync::Arc;

/// `None` until the gadget has restored its journal.
pub(crate) fn voter_statement<B: BlockT>(handle: &Handle<B>) -> Option<VoterStatement> {
	Some(VoterStatement { rules: NodeRules::LATEST, keys: handle.snapshot()?.running_keys.clone() })
}

/// Authors must include it, or voters never change, offences go unreported, and an elected producer
/// counts as absent. It is not needed to check a block.
#[derive(Clone)]
pub struct InherentDataProvider<B: BlockT>(pub(crate) Arc<Chain<B>>);

#[async_trait::async_trait]
impl<B: BlockT> sp_inherents::InherentDataProvider for InherentDataProvider<B> {
	async fn provide_inherent_data(&self, data: &mut InherentData) -> Result<(), Error> {
		RecoveryProvider(self.0.clone()).provide_inherent_data(data).await?;
		if let Some(statement) = voter_statement(&self.0.handle) {
			data.put_data(VoterStatement::IDENTIFIER, &statement)?;
		}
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

/// R3: the node's recovery records. The import queue must include it, or the node takes every block that
/// announces a recovery for invalid.
#[derive(Clone)]
pub struct RecoveryProvider<B: BlockT>(pub(crate) Arc<Chain<B>>);

#[async_trait::async_trait]
impl<B: BlockT> sp_inherents::InherentDataProvider for RecoveryProvider<B> {
	async fn provide_inherent_data(&self, data: &mut InherentData) -> Result<(), Error> {
		data.put_data(RECOVERIES_IDENTIFIER, &Vec::from_iter(self.0.archive.recoveries.announced()))
	}

	async fn try_handle_error(
		&self,
		name: &InherentIdentifier,
		_: &[u8],
	) -> Option<Result<(), Error>> {
		let cause = "it announces a recovery that is not in this node's chain specification";
		(*name == INHERENT_IDENTIFIER).then(|| Err(Error::Application(cause.into())))
	}
}
