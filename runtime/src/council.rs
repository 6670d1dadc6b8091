//! The producers as the chain's council.

use crate::{consensus::DAY, governance::MOTIONS_EACH, *};
use frame_support::{
	dispatch::DispatchClass,
	parameter_types,
	traits::{ConstU32, Contains},
	weights::Weight,
};
use frame_system::{EnsureNever, EnsureRoot};
use pallet_collective::WeightInfo as _;
use pallet_sudo::WeightInfo as _;

const MAX_MOTIONS: u32 = MAX_PRODUCERS * MOTIONS_EACH;

type CouncilWeights = pallet_collective::weights::SubstrateWeight<Runtime>;

parameter_types! {
	/// Whatever the call that closes the motion leaves of a block.
	pub MaxMotionWeight: Weight = {
		let limits = system::BlockWeights::get();
		let most = limits.get(DispatchClass::Operational).max_extrinsic.unwrap_or(limits.max_block);
		most.saturating_sub(CouncilWeights::close_approved(system::BLOCK_BYTES, MAX_PRODUCERS, MAX_MOTIONS))
	};
	/// It does what `sudo` does, with the quorum in place of the key.
	pub EnactWeight: Weight = <Runtime as pallet_sudo::Config>::WeightInfo::sudo();
}

impl pallet_collective::Config for Runtime {
	type RuntimeOrigin = RuntimeOrigin;
	type Proposal = RuntimeCall;
	type RuntimeEvent = RuntimeEvent;
	type MotionDuration = pace::Scaled<{ 7 * DAY }>;
	type MaxProposals = ConstU32<MAX_MOTIONS>;
	type MaxMembers = ConstU32<MAX_PRODUCERS>;
	/// There is never a prime member, so silence is refusal.
	type DefaultVote = pallet_collective::PrimeDefaultVote;
	type WeightInfo = CouncilWeights;
	type SetMembersOrigin = EnsureNever<()>;
	type MaxProposalWeight = MaxMotionWeight;
	type DisapproveOrigin = EnsureRoot<AccountId>;
	type KillOrigin = EnsureRoot<AccountId>;
	type Consideration = governance::Allowance<Self>;
}

impl governance::Config for Runtime {
	type RootCall = RuntimeCall;
	type QuorumMemory = pace::Scaled<{ 7 * DAY }>;
	type EnactWeight = EnactWeight;
}

/// Refuses a motion whose threshold is not the quorum.
///
/// A call can be open as one motion only. So one producer could otherwise get in first with any
/// motion, and end it with too few votes or with its own nay.
pub struct OnlyTheQuorum;

impl Contains<RuntimeCall> for OnlyTheQuorum {
	fn contains(call: &RuntimeCall) -> bool {
		match call {
			RuntimeCall::Council(pallet_collective::Call::propose { threshold, .. }) => {
				*threshold == governance::Quorum::<Runtime>::get()
			}
			_ => true,
		}
	}
}
