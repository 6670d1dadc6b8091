use frame_support::{derive_impl, traits::ConstU32};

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
}
