//! An ordinary Aura runtime with 2 s slots, whose validators come from `pallet-session`.
//!
//! The lines that Clinch adds are marked `CLINCH`.

#![cfg_attr(not(feature = "std"), no_std)]

#[cfg(feature = "std")]
include!(concat!(env!("OUT_DIR"), "/wasm_binary.rs"));

extern crate alloc;

mod apis;

pub use apis::RuntimeApi;

use alloc::{borrow::Cow, vec::Vec};
use frame_support::{
	derive_impl, parameter_types,
	traits::{ConstBool, ConstU32, ConstU64},
};
use sp_runtime::{
	generic,
	traits::{BlakeTwo256, ConvertInto, OpaqueKeys},
	AccountId32, MultiAddress, MultiSignature,
};
use sp_version::RuntimeVersion;

type Header = generic::Header<u32, BlakeTwo256>;
type Extensions = (
	frame_system::CheckSpecVersion<Runtime>,
	frame_system::CheckGenesis<Runtime>,
	frame_system::CheckMortality<Runtime>,
	frame_system::CheckNonce<Runtime>,
	frame_system::CheckWeight<Runtime>,
);
type Extrinsic = generic::UncheckedExtrinsic<
	MultiAddress<AccountId32, ()>,
	RuntimeCall,
	MultiSignature,
	Extensions,
>;
type Block = generic::Block<Header, Extrinsic>;
pub type OpaqueBlock = generic::Block<Header, sp_runtime::OpaqueExtrinsic>;

const SLOT_MS: u64 = 2_000;
type MaxValidators = ConstU32<32>;
type Sessions = pallet_session::PeriodicSessions<ConstU32<4>, ConstU32<0>>;

#[sp_version::runtime_version]
const VERSION: RuntimeVersion = RuntimeVersion {
	spec_name: Cow::Borrowed("example"),
	impl_name: Cow::Borrowed("example"),
	authoring_version: 1,
	spec_version: 1,
	impl_version: 1,
	apis: apis::RUNTIME_API_VERSIONS,
	transaction_version: 1,
	system_version: 1,
};

parameter_types! {
	pub const Version: RuntimeVersion = VERSION;
}

frame_support::construct_runtime!(
	pub enum Runtime {
		System: frame_system,
		Timestamp: pallet_timestamp,
		Balances: pallet_balances,
		Aura: pallet_aura,
		Session: pallet_session,
		// CLINCH
		Pbft: pallet_pbft,
	}
);

sp_runtime::impl_opaque_keys! {
	pub struct SessionKeys {
		pub aura: Aura,
		// CLINCH: this also makes the pallet a session handler.
		pub pbft: Pbft,
	}
}

// CLINCH
impl pallet_pbft::Config for Runtime {
	type MaxVoters = MaxValidators;
	type SetVotersOrigin = frame_system::EnsureNever<()>;
	type OnChange = ();
	// Nobody has a bond here, so there is nothing to slash.
	type EvidencePeriod = ConstU32<0>;
	type Punisher = ();
	type Seals = ();
	type WeightInfo = pallet_pbft::weights::Measured<Self>;
}

#[derive_impl(frame_system::config_preludes::SolochainDefaultConfig)]
impl frame_system::Config for Runtime {
	type Block = Block;
	type Version = Version;
	type AccountData = pallet_balances::AccountData<u64>;
}

#[derive_impl(pallet_balances::config_preludes::TestDefaultConfig)]
impl pallet_balances::Config for Runtime {
	type AccountStore = System;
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
	type ValidatorId = AccountId32;
	type ValidatorIdOf = ConvertInto;
	type ShouldEndSession = Sessions;
	type NextSessionRotation = Sessions;
	type SessionManager = AllWithKeys;
	type SessionHandler = <SessionKeys as OpaqueKeys>::KeyTypeIdProviders;
	type Keys = SessionKeys;
	type DisablingStrategy = ();
	type WeightInfo = ();
	type Currency = Balances;
	type KeyDeposit = ();
}

/// Stands in for an election: after the sessions of genesis, everyone with keys validates. A real
/// chain must not let anyone in like this.
pub struct AllWithKeys;

impl pallet_session::SessionManager<AccountId32> for AllWithKeys {
	fn new_session(_: u32) -> Option<Vec<AccountId32>> {
		let most = <MaxValidators as frame_support::traits::Get<u32>>::get();
		Some(pallet_session::NextKeys::<Runtime>::iter_keys().take(most as usize).collect())
	}

	fn new_session_genesis(_: u32) -> Option<Vec<AccountId32>> {
		None
	}

	fn start_session(_: u32) {}

	fn end_session(_: u32) {}
}
