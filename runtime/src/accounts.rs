//! Proxies and multisig, with which the account that holds a bond can stay offline.

use crate::*;
use codec::{Decode, DecodeWithMemTracking, Encode, MaxEncodedLen};
use frame_support::traits::{ConstU128, ConstU32, InstanceFilter};
use scale_info::TypeInfo;

/// What a proxy may do. Each kind may also batch its calls.
#[derive(
	Clone,
	Copy,
	Debug,
	Default,
	PartialEq,
	Eq,
	PartialOrd,
	Ord,
	Encode,
	Decode,
	DecodeWithMemTracking,
	MaxEncodedLen,
	TypeInfo,
)]
#[non_exhaustive]
pub enum ProxyType {
	/// Everything.
	#[default]
	#[codec(index = 0)]
	Any,
	/// Stake and vote.
	#[codec(index = 1)]
	Voting,
	/// Run a candidacy. It cannot register, which would put more funds at the risk of slashing.
	#[codec(index = 2)]
	Producing,
	/// Propose, vote on and close the council's motions.
	#[codec(index = 3)]
	Governance,
}

impl InstanceFilter<RuntimeCall> for ProxyType {
	fn filter(&self, call: &RuntimeCall) -> bool {
		use pallet_dpos::Call::*;
		use pallet_utility::Call::{batch, batch_all, force_batch};
		let needed = match call {
			// The filter stays on for the calls inside.
			RuntimeCall::Utility(batch { .. } | batch_all { .. } | force_batch { .. }) => {
				return true
			}
			RuntimeCall::Dpos(
				stake { .. }
				| unstake { .. }
				| withdraw_unstaked { .. }
				| vote { .. }
				| delegate { .. }
				| set_proxy { .. },
			) => Self::Voting,
			RuntimeCall::Dpos(
				set_keys { .. }
				| set_url { .. }
				| resume { .. }
				| retire { .. }
				| withdraw_bond { .. }
				| claim_pay { .. },
			) => Self::Producing,
			RuntimeCall::Council(_) => Self::Governance,
			_ => Self::Any,
		};
		self.is_superset(&needed)
	}

	fn is_superset(&self, other: &Self) -> bool {
		*self == Self::Any || self == other
	}
}

/// Announcements and multisig operations name past blocks. On a chain that started from another's
/// state, those lie before genesis.
pub struct Age;

impl sp_runtime::traits::BlockNumberProvider for Age {
	type BlockNumber = BlockNumber;

	fn current_block_number() -> BlockNumber {
		Dpos::age()
	}
}

/// Held for an entry in storage, and for each account in it.
type EntryDeposit = ConstU128<UNIT>;
type ItemDeposit = ConstU128<{ UNIT / 10 }>;

impl pallet_proxy::Config for Runtime {
	type RuntimeEvent = RuntimeEvent;
	type RuntimeCall = RuntimeCall;
	type Currency = Balances;
	type ProxyType = ProxyType;
	type ProxyDepositBase = EntryDeposit;
	type ProxyDepositFactor = ItemDeposit;
	type MaxProxies = ConstU32<32>;
	type MaxPending = ConstU32<32>;
	type CallHasher = BlakeTwo256;
	type AnnouncementDepositBase = EntryDeposit;
	type AnnouncementDepositFactor = ItemDeposit;
	type BlockNumberProvider = Age;
	type WeightInfo = pallet_proxy::weights::SubstrateWeight<Self>;
}

impl pallet_multisig::Config for Runtime {
	type RuntimeEvent = RuntimeEvent;
	type RuntimeCall = RuntimeCall;
	type Currency = Balances;
	type DepositBase = EntryDeposit;
	type DepositFactor = ItemDeposit;
	type MaxSignatories = ConstU32<100>;
	type BlockNumberProvider = Age;
	type WeightInfo = pallet_multisig::weights::SubstrateWeight<Self>;
}
