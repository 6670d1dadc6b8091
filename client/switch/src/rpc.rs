//! What operators and verifiers ask about the switch. `docs/rpc.md` describes it for callers.

use codec::Encode;
use jsonrpsee::{
	core::RpcResult,
	proc_macros::rpc,
	types::{error::INTERNAL_ERROR_CODE, ErrorObject, ErrorObjectOwned},
};
use pallet_pbft_switch::{Readiness, Stage, SwitchApi as RuntimeApi};
use pbft_gadget::switch::Switch;
use pbft_primitives::{Height, Verifier, VoterId, Voters};
use serde::{Deserialize, Serialize};
use sp_api::{ApiExt, ProvideRuntimeApi};
use sp_blockchain::HeaderBackend;
use sp_core::Bytes;
use sp_runtime::traits::Block as BlockT;
use std::sync::Arc;

/// Who is ready for the switch, and what is missing.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct Status {
	/// `absent` while the runtime lacks the pallet, then `asleep`, `asked` and `switched`.
	pub stage: String,
	/// The request's block.
	pub asked_at: Option<Height>,
	/// The first block that can no longer be the switch block.
	pub lapses_at: Option<Height>,
	/// The switch block.
	pub switched_at: Option<Height>,
	/// What keeps the switch from coming, whoever is ready.
	pub obstacles: Vec<String>,
	/// Empty after the switch.
	pub validators: Vec<Validator>,
}

/// One validator's readiness.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct Validator {
	/// Its encoded `ValidatorId`.
	pub id: Bytes,
	/// Its `pbft` key in force.
	pub key: Option<VoterId>,
	/// Whether the request names it as a first voter.
	pub named: bool,
	/// The last block that has a sign of that key.
	pub last_sign: Option<Height>,
	/// Why it is not ready, and what to do.
	pub missing: Option<String>,
}

/// The switch block, as this node has verified it.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct SwitchProof<Hash> {
	/// Its encoded header.
	pub header: Bytes,
	/// GRANDPA's, encoded.
	pub justification: Bytes,
	/// Those of epoch 0, which the header names.
	pub voters: Voters<Hash>,
}

/// The methods that a node with both gadgets adds.
#[rpc(server, namespace = "pbft")]
pub trait SwitchApi<Hash> {
	/// As of the best block.
	#[method(name = "switchStatus", blocking)]
	fn switch_status(&self) -> RpcResult<Status>;

	/// Null until GRANDPA has finalized the switch block.
	#[method(name = "proveSwitch", blocking)]
	fn prove_switch(&self) -> RpcResult<Option<SwitchProof<Hash>>>;
}

impl From<Readiness> for Status {
	fn from(Readiness { stage, validators, obstacles }: Readiness) -> Self {
		let validators = validators.into_iter().map(|it| Validator {
			id: it.id.into(),
			key: it.key,
			named: it.is_named,
			last_sign: it.last_sign,
			missing: it.missing.map(|it| it.to_string()),
		});
		let (stage, asked_at, lapses_at, switched_at) = match stage {
			Stage::Asked { at, lapses_at } => ("asked", Some(at), Some(lapses_at), None),
			Stage::Switched { at } => ("switched", None, None, Some(at)),
			_ => ("asleep", None, None, None),
		};
		Self {
			stage: stage.into(),
			asked_at,
			lapses_at,
			switched_at,
			obstacles: obstacles.iter().map(ToString::to_string).collect(),
			validators: validators.collect(),
		}
	}
}

pub(crate) struct Methods<B: BlockT, C> {
	pub client: Arc<C>,
	pub switch: Switch<B>,
}

impl<B: BlockT, C> Clone for Methods<B, C> {
	fn clone(&self) -> Self {
		Self { client: self.client.clone(), switch: self.switch.clone() }
	}
}

fn unreadable(error: impl ToString) -> ErrorObjectOwned {
	ErrorObject::owned(INTERNAL_ERROR_CODE, "Cannot read the chain", Some(error.to_string()))
}

impl<B: BlockT, C> SwitchApiServer<B::Hash> for Methods<B, C>
where
	C: ProvideRuntimeApi<B, Api: RuntimeApi<B>> + HeaderBackend<B> + 'static,
{
	fn switch_status(&self) -> RpcResult<Status> {
		let (api, best) = (self.client.runtime_api(), self.client.info().best_hash);
		if !api.has_api_with::<dyn RuntimeApi<B>, _>(best, |_| true).map_err(unreadable)? {
			return Ok(Status { stage: "absent".into(), ..Default::default() });
		}
		api.readiness(best).map(Into::into).map_err(unreadable)
	}

	fn prove_switch(&self) -> RpcResult<Option<SwitchProof<B::Hash>>> {
		let Some(proof) = self.switch.proof().map_err(unreadable)? else { return Ok(None) };
		let first = Verifier::from_switch(self.client.info().genesis_hash, &proof.header);
		Ok(Some(SwitchProof {
			voters: first.map_err(unreadable)?.voters().clone(),
			header: proof.header.encode().into(),
			justification: proof.justification.1.into(),
		}))
	}
}
