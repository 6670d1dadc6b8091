//! The `dpos` methods.

use codec::Codec;
use jsonrpsee::{
	core::RpcResult,
	proc_macros::rpc,
	types::{error::INVALID_PARAMS_CODE, ErrorObject, ErrorObjectOwned},
};
use pallet_dpos::api::{self, Prospect, Schedules, MAX_PAGE};
use serde::{de::DeserializeOwned, Serialize};
use sp_api::{ApiExt, ProvideRuntimeApi};
use sp_blockchain::HeaderBackend;
use sp_runtime::traits::Block as BlockT;
use std::{marker::PhantomData, sync::Arc};

/// The error code for a block that is unknown, or whose state is pruned.
pub const NO_STATE: i32 = 9001;
/// The error code for a block whose runtime is too old to answer.
pub const OLD_RUNTIME: i32 = 9004;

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
	/// `None` under a runtime that does not tell.
	prospect: Option<Prospect>,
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

/// The `dpos` method that takes an account.
#[rpc(server, namespace = "dpos")]
pub trait ProspectApi<Hash, AccountId> {
	/// Whether this account has a seat, and why not. It need not be ranked.
	#[method(name = "prospect", blocking)]
	fn prospect(&self, account: AccountId, at: Option<Hash>) -> RpcResult<Prospect>;
}

/// Serves [`DposApiServer`] and [`ProspectApiServer`] from a runtime with `pallet-dpos`.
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

/// `None` if the block's runtime has no such method.
fn prospects<B: BlockT, AccountId: Codec>(
	runtime: &(impl api::DposApi<B, AccountId> + ApiExt<B>),
	at: B::Hash,
	accounts: Vec<AccountId>,
) -> RpcResult<Option<Vec<Prospect>>> {
	let version = runtime.api_version::<dyn api::DposApi<B, AccountId>>(at).map_err(no_state)?;
	(version >= Some(2)).then(|| runtime.prospects(at, accounts)).transpose().map_err(no_state)
}

impl<C, B, AccountId> ProspectApiServer<B::Hash, AccountId> for Dpos<C, B>
where
	B: BlockT,
	C: ProvideRuntimeApi<B> + HeaderBackend<B> + 'static,
	C::Api: api::DposApi<B, AccountId>,
	AccountId: Codec + DeserializeOwned + Send + Sync + 'static,
{
	fn prospect(&self, account: AccountId, at: Option<B::Hash>) -> RpcResult<Prospect> {
		let at = at.unwrap_or_else(|| self.0.info().best_hash);
		let answer = prospects(&*self.0.runtime_api(), at, vec![account])?;
		answer.into_iter().flatten().next().ok_or_else(|| {
			ErrorObject::owned(OLD_RUNTIME, "That block's runtime is too old to tell", None::<()>)
		})
	}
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
		let accounts = page.iter().map(|it| it.account.clone()).collect();
		let mut prospects = prospects(&*self.0.runtime_api(), at, accounts)?.into_iter().flatten();
		let page = page.into_iter().zip(1..).map(|(it, place)| Candidate {
			rank: offset.saturating_add(place),
			account: it.account,
			votes: it.votes.to_string(),
			url: String::from_utf8_lossy(&it.url).into(),
			blocks: it.blocks,
			missed: it.missed,
			prospect: prospects.next(),
		});
		Ok(page.collect())
	}
}
