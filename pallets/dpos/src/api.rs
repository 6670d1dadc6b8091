//! What the `dpos_*` RPC methods ask of the runtime.

use crate::*;
use alloc::{string::String, vec::Vec};
use codec::{Codec, Decode, Encode};
use scale_info::TypeInfo;
use serde::Serialize;
use sp_core::U256;

/// The most candidates that one call returns.
pub const MAX_PAGE: u32 = 100;

/// The schedule, and any change that is under way.
#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode, TypeInfo, Serialize)]
pub struct Schedules<AccountId> {
	/// Who produces now.
	pub active: Schedule<Vec<AccountId>>,
	/// The next schedule, once its proposal is final.
	pub pending: Option<Schedule<Vec<AccountId>>>,
	/// The next schedule, until then.
	pub proposed: Option<Schedule<Vec<AccountId>>>,
}

/// A place in the ranking.
#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode, TypeInfo)]
pub struct Ranked<AccountId> {
	/// The candidate.
	pub account: AccountId,
	/// The weight of the votes for it.
	pub votes: U256,
	/// Its own text.
	pub url: Vec<u8>,
	/// The blocks that it has made.
	pub blocks: u64,
	/// The slots that it has missed.
	pub missed: u64,
}

/// Why a candidate has no seat, is about to lose it, or keeps its old keys.
#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode, TypeInfo, Serialize)]
pub struct Reason {
	/// For programs. A later runtime may bring more codes.
	pub code: String,
	/// For people.
	pub message: String,
}

/// Where an account stands in the election.
#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode, TypeInfo, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Prospect {
	/// Whether it is in the active schedule.
	pub seated: bool,
	/// Whether it has a say in governance.
	pub governs: bool,
	/// For how many more blocks it must hold a seat to have standing.
	pub blocks_to_standing: u64,
	/// The version of the protocol's rules that its node last said it supports. For a producer,
	/// that is the node with the keys of its seat.
	pub node_rules: Option<u32>,
	/// `None` for a producer with nothing in its way.
	pub reason: Option<Reason>,
}

sp_api::decl_runtime_apis! {
	/// Reads elections.
	pub trait DposApi<AccountId: Codec> {
		/// The schedule, and any change that is under way.
		fn schedules() -> Schedules<AccountId>;

		/// Up to `limit` places of the ranking, and at most [`MAX_PAGE`], from this one on.
		fn ranking(offset: u32, limit: u32) -> Vec<Ranked<AccountId>>;

		/// Where each of these accounts stands, for the first [`MAX_PAGE`] of them.
		#[api_version(2)]
		fn prospects(accounts: Vec<AccountId>) -> Vec<Prospect>;
	}
}

impl<T: Config> Pallet<T> {
	/// The answer to [`DposApi::schedules`].
	pub fn schedules() -> Schedules<T::AccountId> {
		let accounts = |Schedule { version, producers }: ScheduleOf<T>| Schedule {
			version,
			producers: producers.into_iter().map(|it| it.account).collect(),
		};
		Schedules {
			active: accounts(ActiveSchedule::<T>::get()),
			pending: PendingSchedule::<T>::get().map(accounts),
			proposed: ProposedSchedule::<T>::get().map(accounts),
		}
	}

	/// The answer to [`DposApi::ranking`].
	pub fn ranking(offset: u32, limit: u32) -> Vec<Ranked<T::AccountId>> {
		let page = Ranking::<T>::get()
			.into_iter()
			.skip(offset as usize)
			.take(limit.min(MAX_PAGE) as usize);
		let page = page.filter_map(|(account, votes)| {
			let (url, record) =
				(Candidates::<T>::get(&account)?.url.into(), Records::<T>::get(&account));
			Some(Ranked { account, votes, url, blocks: record.blocks, missed: record.missed })
		});
		page.collect()
	}
}
