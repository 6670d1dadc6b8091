//! What the pallet stores, and what it asks of the runtime.

use crate::Config;
use codec::{Decode, Encode, MaxEncodedLen};
use frame_support::{traits::fungible::Inspect, BoundedVec};
use frame_system::pallet_prelude::BlockNumberFor;
use scale_info::TypeInfo;
use serde::{Deserialize, Serialize};
use sp_core::U256;
use sp_runtime::DispatchResult;

type AccountOf<T> = <T as frame_system::Config>::AccountId;

/// An amount of the staked token.
pub type BalanceOf<T> = <<T as Config>::Currency as Inspect<AccountOf<T>>>::Balance;
/// A producer of this runtime.
pub type ProducerOf<T> = Producer<AccountOf<T>, <T as Config>::Keys>;
/// A schedule of this runtime.
pub type ScheduleOf<T> = Schedule<BoundedVec<ProducerOf<T>, <T as Config>::MaxProducers>>;
/// The candidates that one vote approves.
pub type Approvals<T> = BoundedVec<AccountOf<T>, <T as Config>::MaxApprovals>;
/// A candidate's address. It is the candidate's own text, and need not be a URL at all.
pub type Url<T> = BoundedVec<u8, <T as Config>::MaxUrlBytes>;
/// A candidate of this runtime.
pub type CandidateOf<T> = Candidate<BalanceOf<T>, <T as Config>::Keys, Url<T>, BlockNumberFor<T>>;
/// A voter of this runtime.
pub type VoterOf<T> = Voter<BalanceOf<T>, Choice<Approvals<T>, AccountOf<T>>>;

/// A place in the schedule.
#[derive(
	Clone, Debug, PartialEq, Eq, Encode, Decode, MaxEncodedLen, TypeInfo, Serialize, Deserialize,
)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct Producer<AccountId, Keys> {
	/// Its owner.
	pub account: AccountId,
	/// The keys that its node signs with.
	pub session_keys: Keys,
}

/// One version of the list of producers.
#[derive(
	Clone, Debug, Default, PartialEq, Eq, Encode, Decode, MaxEncodedLen, TypeInfo, Serialize,
)]
pub struct Schedule<Producers> {
	/// 0 at genesis.
	pub version: u32,
	/// Ordered by account, which is the order of their turns.
	pub producers: Producers,
}

/// Whether a candidate stands for election. The order is that of preference, when a schedule has to
/// keep someone who does not.
#[derive(
	Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Encode, Decode, MaxEncodedLen, TypeInfo,
)]
pub enum Standing {
	/// It does.
	Active,
	/// It missed too many turns, and has not said that it is back.
	Absent,
	/// It has withdrawn.
	Retired,
	/// It was caught signing twice.
	Slashed,
}

/// An account that has put up a bond to produce blocks.
#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode, MaxEncodedLen, TypeInfo)]
pub struct Candidate<Balance, Keys, Url, BlockNumber> {
	/// What is on hold for it.
	pub bond: Balance,
	/// The keys that it will have in the next schedule.
	pub session_keys: Keys,
	/// Where voters can learn about it.
	pub url: Url,
	/// Whether it stands.
	pub standing: Standing,
	/// Until this block, evidence against it may still come.
	pub bonded_until: BlockNumber,
}

/// Whom an account's stake supports.
#[derive(Clone, Debug, Default, PartialEq, Eq, Encode, Decode, MaxEncodedLen, TypeInfo)]
pub enum Choice<Approvals, AccountId> {
	/// Nobody.
	#[default]
	Abstain,
	/// Each of these, with the full weight.
	Approve(Approvals),
	/// Whomever this proxy approves.
	Delegate(AccountId),
}

/// An account's part in elections.
#[derive(Clone, Debug, Default, PartialEq, Eq, Encode, Decode, MaxEncodedLen, TypeInfo)]
pub struct Voter<Balance, Choice> {
	/// What it has staked.
	pub stake: Balance,
	/// Whom that supports.
	pub choice: Choice,
	/// What one unit of stake weighed when it last chose.
	pub freshness: u128,
	/// Whether others may delegate to it.
	pub is_proxy: bool,
	/// The weight of those who do. It counts only while `is_proxy` holds.
	pub delegated: U256,
}

/// A producer's work and pay.
#[derive(Clone, Debug, Default, PartialEq, Eq, Encode, Decode, MaxEncodedLen, TypeInfo)]
pub struct Record<Balance> {
	/// The blocks that it has made.
	pub blocks: u64,
	/// The slots that it has missed.
	pub missed: u64,
	/// Those since its last block.
	pub missed_in_a_row: u64,
	/// What it may claim.
	pub unclaimed: Balance,
}

/// Connects the schedule to block authoring and finality.
pub trait ScheduleHandler<Keys> {
	/// The slot of the block that is being executed.
	fn current_slot() -> u64;

	/// The producers' keys at genesis, in the order of their turns.
	fn on_genesis(keys: &[Keys]);

	/// Starts a change to these producers, or refuses it.
	fn on_proposed(keys: &[Keys]) -> DispatchResult;

	/// These producers author from the next block on.
	fn on_active(keys: &[Keys]);

	/// New keys, with the proof that this account owns them.
	#[cfg(feature = "runtime-benchmarks")]
	fn generate_keys(owner: &[u8]) -> (Keys, alloc::vec::Vec<u8>);

	/// Pretends that the block is of this slot.
	#[cfg(feature = "runtime-benchmarks")]
	fn set_slot(slot: u64);
}
