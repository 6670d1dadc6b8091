use frame_support::{
	derive_impl,
	traits::{ConstU32, ConstU64},
	weights::Weight,
};
use sp_runtime::KeyTypeId;

frame_support::construct_runtime!(
	pub enum Test {
		System: frame_system,
		Pbft: crate,
	}
);

#[derive_impl(frame_system::config_preludes::TestDefaultConfig)]
impl frame_system::Config for Test {
	type Block = frame_system::mocking::MockBlock<Test>;
}

impl crate::Config for Test {
	type MaxVoters = ConstU32<3>;
	type OnChange = ();
	type EvidencePeriod = ConstU64<20>;
	type Punisher = Punished;
	type Seals = ();
	type WeightInfo = crate::weights::Measured<Self>;
}

frame_support::parameter_types! {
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
