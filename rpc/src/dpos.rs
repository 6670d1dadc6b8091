//! The `dpos` methods.

use codec::Codec;
use jsonrpsee::{
	core::RpcResult,
	proc_macros::rpc,
	types::{error::INVALID_PARAMS_CODE, ErrorObject, ErrorObjectOwned},
};
use pallet_dpos::api::{self, Schedules, MAX_PAGE};
use serde::Serialize;
use sp_api::ProvideRuntimeApi;
use sp_blockchain::HeaderBackend;
use sp_runtime::traits::Block as BlockT;
use std::{marker::PhantomData, sync::Arc};

/// The error code for a block that is unknown, or whose state is pruned.
pub const NO_STATE: i32 = 9001;

/// A place in the ranking.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct Candidate<AccountId> {
	rank: u32,
	account: AccountId,
	/// In decimal, since it does not fit a JSON number.
	votes: String,
	url: String,
	blocks: u64,
	missed: u64,
}

/// The `dpos` methods. `at` is a block's hash, and defaults to the best block.
#[rpc(server, namespace = "dpos")]
pub trait DposApi<Hash, AccountId> {
	/// The schedule, and any change that is under way.
	#[method(name = "schedule", blocking)]
	fn schedule(&self, at: Option<Hash>) -> RpcResult<Schedules<AccountId>>;

	/// A page of the ranking.
	#[method(name = "candidates", blocking)]
	fn candidates(
		&self,
		offset: Option<u32>,
		limit: Option<u32>,
		at: Option<Hash>,
	) -> RpcResult<Vec<Candidate<AccountId>>>;
}

/// Serves [`DposApiServer`] from a runtime with `pallet-dpos`.
pub struct Dpos<C, B>(Arc<C>, PhantomData<B>);

impl<C, B> Dpos<C, B> {
	/// Reads from this client.
	pub fn new(client: Arc<C>) -> Self {
		Self(client, PhantomData)
	}
}

fn no_state(error: sp_api::ApiError) -> ErrorObjectOwned {
	ErrorObject::owned(NO_STATE, "Cannot read that block's state", Some(error.to_string()))
}

impl<C, B, AccountId> DposApiServer<B::Hash, AccountId> for Dpos<C, B>
where
	B: BlockT,
	C: ProvideRuntimeApi<B> + HeaderBackend<B> + 'static,
	C::Api: api::DposApi<B, AccountId>,
	AccountId: Codec + Clone + Serialize + Send + Sync + 'static,
{
	fn schedule(&self, at: Option<B::Hash>) -> RpcResult<Schedules<AccountId>> {
		let at = at.unwrap_or_else(|| self.0.info().best_hash);
		api::DposApi::schedules(&*self.0.runtime_api(), at).map_err(no_state)
	}

	fn candidates(
		&self,
		offset: Option<u32>,
		limit: Option<u32>,
		at: Option<B::Hash>,
	) -> RpcResult<Vec<Candidate<AccountId>>> {
		let (offset, limit) = (offset.unwrap_or(0), limit.unwrap_or(MAX_PAGE));
		if limit > MAX_PAGE {
			return Err(ErrorObject::owned(
				INVALID_PARAMS_CODE,
				format!("A page has at most {MAX_PAGE} candidates"),
				None::<()>,
			));
		}
		let at = at.unwrap_or_else(|| self.0.info().best_hash);
		let page =
			api::DposApi::ranking(&*self.0.runtime_api(), at, offset, limit).map_err(no_state)?;
		let page = page.into_iter().zip(1..).map(|(it, place)| Candidate {
			rank: offset.saturating_add(place),
			account: it.account,
			votes: it.votes.to_string(),
			url: String::from_utf8_lossy(&it.url).into(),
			blocks: it.blocks,
			missed: it.missed,
		});
		Ok(page.collect())
	}
}
