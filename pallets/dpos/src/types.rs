//! What the pallet stores, and what it asks of the runtime.

use crate::Config;
use codec::{Decode, DecodeWithMemTracking, Encode, MaxEncodedLen};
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
/// A sign of life on this runtime.
pub type SignOfLifeOf<T> = SignOfLife<BlockNumberFor<T>>;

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
	/// It missed too many turns, or its voter did not run in them, and it is not back.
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
	/// Its latest keys, which enter the schedule once a node has shown that it has them.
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

/// What a candidate's node has shown.
#[derive(
	Clone, Debug, PartialEq, Eq, Encode, Decode, DecodeWithMemTracking, MaxEncodedLen, TypeInfo,
)]
pub struct SignOfLife<BlockNumber> {
	/// It had imported this block.
	pub block: BlockNumber,
	/// The latest version of the protocol's rules that it supports.
	pub rules: u32,
}

/// How long a candidate has held a seat.
#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode, MaxEncodedLen, TypeInfo)]
pub struct Tenure<BlockNumber> {
	/// What it had to its credit at `as_of`.
	pub earned: BlockNumber,
	/// When it last got, lost or was proposed for a seat.
	pub as_of: BlockNumber,
	/// Whether its credit has been rising since, or falling.
	pub is_seated: bool,
}

/// What a change of the schedule is for.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Encode, Decode, MaxEncodedLen, TypeInfo)]
pub enum Aim {
	/// Whatever the votes say.
	#[default]
	Votes,
	/// The producers' new keys, and nothing else.
	Keys,
	/// The removal of the producers that may not have a seat.
	Removals,
}

/// The price of not showing up.
#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode, MaxEncodedLen, TypeInfo)]
pub struct Wait<BlockNumber> {
	/// How often the candidate has failed to.
	pub failures: u32,
	/// It gets no seat and no new keys before this block.
	pub until: BlockNumber,
}

/// The slots that a producer has missed since its last block.
#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode, MaxEncodedLen, TypeInfo)]
pub struct Silence<AccountId> {
	/// The producer.
	pub who: AccountId,
	/// All of them, whether or not they count against it.
	pub slots: u64,
	/// Those of its last turn, which an outage may yet excuse.
	pub unjudged: u64,
	/// Whether it has given a sign of life since it last missed one.
	pub is_expected: bool,
}

/// A producer whose latest block does not state that its voter runs.
#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode, MaxEncodedLen, TypeInfo)]
pub struct NonVoter<AccountId> {
	/// The producer.
	pub who: AccountId,
	/// How many such turns count against it.
	pub turns: u32,
	/// The number of its latest turn, which may yet be excused.
	pub unjudged: Option<u64>,
}

/// A missing producer, and who has all but the first slot of its turns.
#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode, MaxEncodedLen, TypeInfo)]
#[allow(missing_docs)]
pub struct Fill<AccountId> {
	pub owner: AccountId,
	pub filler: AccountId,
}

/// What has become of a key that is not in a schedule.
#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode, MaxEncodedLen, TypeInfo)]
pub enum KeyUse<BlockNumber> {
	/// It has never been proposed.
	Unused,
	/// It left the schedule with this block.
	Retired(BlockNumber),
}

/// Connects the schedule to block authoring and finality.
pub trait ScheduleHandler<Keys> {
	/// Whether it follows [`Self::on_authors_changed`]. If not, a missing producer's turns stay empty.
	const FILLS_TURNS: bool = false;

	/// The slot of the block that is being executed.
	fn current_slot() -> u64;

	/// The producers' keys at genesis, in the order of their turns.
	fn on_genesis(keys: &[Keys]);

	/// Starts a change to these producers, or refuses it.
	fn on_proposed(keys: &[Keys]) -> DispatchResult;

	/// These producers author from the next block on.
	fn on_active(keys: &[Keys]);

	/// [`crate::Pallet::slot_authors`] author from the next block on.
	fn on_authors_changed() {}

	/// [`crate::Pallet::governors`] may give another answer after this block.
	fn on_governors_changed() {}

	/// The lowest version of the protocol's rules that any producer's node may have, whatever
	/// [`crate::Rules`] say.
	fn rules_in_force() -> u32 {
		0
	}

	/// Whether to propose a schedule even if it is the active one.
	fn wants_change() -> bool {
		false
	}

	/// New keys, with the proof that this account owns them.
	#[cfg(feature = "runtime-benchmarks")]
	fn generate_keys(owner: &[u8]) -> (Keys, alloc::vec::Vec<u8>);

	/// Pretends that the block is of this slot.
	#[cfg(feature = "runtime-benchmarks")]
	fn set_slot(slot: u64);
}
