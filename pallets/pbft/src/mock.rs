use frame_support::{
	derive_impl,
	traits::{ConstU32, ConstU64},
	weights::Weight,
};
use sp_runtime::KeyTypeId;

frame_support::construct_runtime!(
	pub enum Test {
		System: frame_system,
		Balances: pallet_balances,
		Session: pallet_session,
		Pbft: crate,
	}
);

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

sp_runtime::impl_opaque_keys! {
	pub struct Keys {
		pub pbft: Pbft,
	}
}

/// Tests rotate sessions by hand.
type Never = pallet_session::PeriodicSessions<ConstU64<1_000_000>, ConstU64<1_000_000>>;

impl pallet_session::Config for Test {
	type RuntimeEvent = RuntimeEvent;
	type ValidatorId = u64;
	type ValidatorIdOf = sp_runtime::traits::ConvertInto;
	type ShouldEndSession = Never;
	type NextSessionRotation = Never;
	type SessionManager = Elected;
	type SessionHandler = (Pbft,);
	type Keys = Keys;
	type DisablingStrategy = ();
	type WeightInfo = ();
	type Currency = Balances;
	type KeyDeposit = ();
}

impl pallet_session::SessionManager<u64> for Elected {
	fn new_session(_: u32) -> Option<Vec<u64>> {
		Self::take()
	}

	fn start_session(_: u32) {}

	fn end_session(_: u32) {}
}

impl crate::Config for Test {
	type MaxVoters = ConstU32<3>;
	type SetVotersOrigin = frame_system::EnsureRoot<u64>;
	type OnChange = ();
	type EvidencePeriod = ConstU64<20>;
	type Punisher = Punished;
	type Seals = ();
	type WeightInfo = crate::weights::Measured<Self>;
}

frame_support::parameter_types! {
	pub static Elected: Option<Vec<u64>> = None;
	pub static Punished: Vec<Vec<u8>> = Vec::new();
}

impl crate::Punisher for Punished {
	fn is_punishable(_: KeyTypeId, key: &[u8]) -> bool {
		!Self::get().contains(&key.to_vec())
	}

	fn punish(_: KeyTypeId, key: &[u8]) {
		Self::mutate(|keys| keys.push(key.into()));
	}

	fn weight() -> Weight {
		Weight::zero()
	}
}
