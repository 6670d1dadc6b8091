//! A runtime just after the upgrade that adds both pallets.

use frame_support::parameter_types;
use pbft_primitives::VoterId;

pub const PATIENCE: u64 = 20;
pub const SIGN_LIFE: u64 = 6;

frame_support::construct_runtime!(
	pub enum Test {
		System: frame_system,
		Balances: pallet_balances,
		Session: pallet_session,
		Grandpa: pallet_grandpa,
		Pbft: pallet_pbft,
		Switch: pallet_pbft_switch,
	}
);

sp_runtime::impl_opaque_keys! {
	pub struct OldKeys {
		pub grandpa: Grandpa,
	}
}

sp_runtime::impl_opaque_keys! {
	pub struct Keys {
		pub grandpa: Grandpa,
		pub pbft: Switch,
	}
}

impl From<(OldKeys, VoterId)> for Keys {
	fn from((old, pbft): (OldKeys, VoterId)) -> Self {
		Self { grandpa: old.grandpa, pbft }
	}
}

pub type AddKeys = pallet_pbft_switch::migration::AddKeys<Test, OldKeys>;

parameter_types! {
	/// The validators of the session after the next.
	pub static Elected: Option<Vec<u64>> = None;
	/// Whether the next block ends the session.
	pub static SessionEnds: bool = false;
}

impl pallet_session::ShouldEndSession<u64> for SessionEnds {
	fn should_end_session(_: u64) -> bool {
		Self::take()
	}
}

impl pallet_session::SessionManager<u64> for Elected {
	fn new_session(_: u32) -> Option<Vec<u64>> {
		Self::take()
	}

	fn start_session(_: u32) {}

	fn end_session(_: u32) {}
}

/// Configures the runtime `Test` with these session keys.
macro_rules! configure {
	($keys:ty) => {
		use frame_support::{
			derive_impl,
			traits::{ConstU32, ConstU64},
		};
		use sp_runtime::traits::OpaqueKeys;

		#[derive_impl(frame_system::config_preludes::TestDefaultConfig)]
		impl frame_system::Config for Test {
			type Block = frame_system::mocking::MockBlock<Test>;
			type AccountData = pallet_balances::AccountData<u64>;
			type BlockHashCount = frame_support::traits::ConstU64<256>;
		}

		#[derive_impl(pallet_balances::config_preludes::TestDefaultConfig)]
		impl pallet_balances::Config for Test {
			type AccountStore = System;
		}

		impl pallet_session::Config for Test {
			type RuntimeEvent = RuntimeEvent;
			type ValidatorId = u64;
			type ValidatorIdOf = sp_runtime::traits::ConvertInto;
			type ShouldEndSession = SessionEnds;
			type NextSessionRotation = ();
			type SessionManager = Elected;
			type SessionHandler = <$keys as OpaqueKeys>::KeyTypeIdProviders;
			type Keys = $keys;
			type DisablingStrategy = ();
			type WeightInfo = ();
			type Currency = Balances;
			type KeyDeposit = ();
		}

		impl pallet_grandpa::Config for Test {
			type RuntimeEvent = RuntimeEvent;
			type WeightInfo = ();
			type MaxAuthorities = ConstU32<8>;
			type MaxNominators = ConstU32<0>;
			type MaxSetIdSessionEntries = ConstU64<4>;
			type KeyOwnerProof = sp_core::Void;
			type EquivocationReportSystem = ();
		}

		impl pallet_pbft::Config for Test {
			type MaxVoters = ConstU32<5>;
			type SetVotersOrigin = frame_system::EnsureNever<()>;
			type OnChange = ();
			type EvidencePeriod = ConstU64<0>;
			type Punisher = ();
			type Seals = ();
			type WeightInfo = pallet_pbft::weights::Measured<Self>;
		}

		impl pallet_pbft_switch::Config for Test {
			type SwitchOrigin = frame_system::EnsureRoot<u64>;
			type Patience = ConstU64<PATIENCE>;
			type SignLife = ConstU64<SIGN_LIFE>;
		}
	};
}
pub(crate) use configure;

configure!(Keys);
