//! An ordinary runtime with Aura, GRANDPA and BEEFY, whose validators root picks.
//!
//! The feature `clinch` makes it the upgrade that prepares a switch. What that adds is in `clinch.rs`,
//! or marked `CLINCH`.

#![cfg_attr(not(feature = "std"), no_std)]

#[cfg(feature = "std")]
include!(concat!(env!("OUT_DIR"), "/wasm_binary.rs"));

extern crate alloc;

mod apis;
mod beefy;
mod genesis;
mod validators;

pub use apis::RuntimeApi;

// CLINCH: the session keys get a `pbft` key.
#[cfg(feature = "clinch")]
mod clinch;
#[cfg(feature = "clinch")]
pub use clinch::SessionKeys;

use alloc::{borrow::Cow, vec::Vec};
use frame_support::{
	derive_impl, parameter_types,
	traits::{ConstBool, ConstU32, ConstU64},
};
use sp_runtime::{
	generic,
	traits::{BlakeTwo256, ConvertInto, OpaqueKeys},
	MultiAddress, MultiSignature,
};
use sp_version::RuntimeVersion;

pub type AccountId = sp_runtime::AccountId32;
type Header = generic::Header<u32, BlakeTwo256>;
type Extensions = (
	frame_system::CheckSpecVersion<Runtime>,
	frame_system::CheckGenesis<Runtime>,
	frame_system::CheckMortality<Runtime>,
	frame_system::CheckNonce<Runtime>,
	frame_system::CheckWeight<Runtime>,
);
type Extrinsic = generic::UncheckedExtrinsic<
	MultiAddress<AccountId, ()>,
	RuntimeCall,
	MultiSignature,
	Extensions,
>;
type Block = generic::Block<Header, Extrinsic>;
pub type OpaqueBlock = generic::Block<Header, sp_runtime::OpaqueExtrinsic>;

const SLOT_MS: u64 = 1_000;
type MaxValidators = ConstU32<32>;
type Sessions = pallet_session::PeriodicSessions<ConstU32<6>, ConstU32<0>>;

/// The SDK takes only a literal as the version, and needs a pallet's crate even under a `cfg`.
macro_rules! runtime {
	(spec_version: $version:tt, $($more_pallets:tt)*) => {
		#[sp_version::runtime_version]
		const VERSION: RuntimeVersion = RuntimeVersion {
			spec_name: Cow::Borrowed("switch"),
			impl_name: Cow::Borrowed("switch"),
			authoring_version: 1,
			spec_version: $version,
			impl_version: 1,
			apis: apis::RUNTIME_API_VERSIONS,
			transaction_version: 1,
			system_version: 1,
		};

		frame_support::construct_runtime!(
			pub enum Runtime {
				System: frame_system,
				Timestamp: pallet_timestamp,
				Balances: pallet_balances,
				Sudo: pallet_sudo,
				Validators: validators,
				Aura: pallet_aura,
				Session: pallet_session,
				Grandpa: pallet_grandpa,
				Beefy: pallet_beefy,
				Mmr: pallet_mmr,
				$($more_pallets)*
			}
		);
	};
}

#[cfg(not(feature = "clinch"))]
runtime!(spec_version: 1,);
// CLINCH
#[cfg(feature = "clinch")]
runtime!(spec_version: 2, Pbft: pallet_pbft, PbftSwitch: pallet_pbft_switch,);

parameter_types! {
	pub const Version: RuntimeVersion = VERSION;
}

#[cfg(not(feature = "clinch"))]
sp_runtime::impl_opaque_keys! {
	pub struct SessionKeys {
		pub aura: Aura,
		pub grandpa: Grandpa,
		pub beefy: Beefy,
	}
}

#[derive_impl(frame_system::config_preludes::SolochainDefaultConfig)]
impl frame_system::Config for Runtime {
	type Block = Block;
	type Version = Version;
	type AccountData = pallet_balances::AccountData<u64>;
	type DbWeight = frame_support::weights::constants::RocksDbWeight;
}

#[derive_impl(pallet_balances::config_preludes::TestDefaultConfig)]
impl pallet_balances::Config for Runtime {
	type AccountStore = System;
}

#[derive_impl(pallet_sudo::config_preludes::TestDefaultConfig)]
impl pallet_sudo::Config for Runtime {}

impl validators::Config for Runtime {
	type MaxValidators = MaxValidators;
}

impl pallet_timestamp::Config for Runtime {
	type Moment = u64;
	type OnTimestampSet = Aura;
	type MinimumPeriod = ConstU64<{ SLOT_MS / 2 }>;
	type WeightInfo = ();
}

impl pallet_aura::Config for Runtime {
	type AuthorityId = sp_consensus_aura::sr25519::AuthorityId;
	type MaxAuthorities = MaxValidators;
	type DisabledValidators = ();
	type AllowMultipleBlocksPerSlot = ConstBool<false>;
	type SlotDuration = ConstU64<SLOT_MS>;
}

impl pallet_session::Config for Runtime {
	type RuntimeEvent = RuntimeEvent;
	type ValidatorId = AccountId;
	type ValidatorIdOf = ConvertInto;
	type ShouldEndSession = Sessions;
	type NextSessionRotation = Sessions;
	type SessionManager = Validators;
	type SessionHandler = <SessionKeys as OpaqueKeys>::KeyTypeIdProviders;
	type Keys = SessionKeys;
	type DisablingStrategy = ();
	type WeightInfo = ();
	type Currency = Balances;
	type KeyDeposit = ();
}

impl pallet_grandpa::Config for Runtime {
	type RuntimeEvent = RuntimeEvent;
	type WeightInfo = ();
	type MaxAuthorities = MaxValidators;
	type MaxNominators = ConstU32<0>;
	type MaxSetIdSessionEntries = ConstU64<0>;
	type KeyOwnerProof = sp_core::Void;
	type EquivocationReportSystem = ();
}
