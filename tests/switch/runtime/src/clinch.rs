//! The two pallets of the switch, and the session keys that they need.

use super::*;

sp_runtime::impl_opaque_keys! {
	pub struct SessionKeys {
		pub aura: Aura,
		pub grandpa: Grandpa,
		pub beefy: Beefy,
		// Not `Pbft`: the switch gets the sessions, and passes them on when the time has come.
		pub pbft: PbftSwitch,
	}
}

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

impl pallet_pbft_switch::Config for Runtime {
	type SwitchOrigin = frame_system::EnsureRoot<AccountId>;
	// These suit four validators: a sign lasts for three rounds of authors, and a request for six.
	type Patience = ConstU32<24>;
	type SignLife = ConstU32<12>;
}
