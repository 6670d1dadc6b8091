use frame_support::{derive_impl, parameter_types, traits::ConstU32};
use sp_runtime::testing::UintAuthorityId;

frame_support::construct_runtime!(
	pub enum Test {
		System: frame_system,
		Dpos: crate,
	}
);

#[derive_impl(frame_system::config_preludes::TestDefaultConfig)]
impl frame_system::Config for Test {
	type Block = frame_system::mocking::MockBlock<Test>;
}

parameter_types! {
	pub static Announced: Vec<u64> = Vec::new();
}

impl crate::ScheduleHandler<UintAuthorityId> for Announced {
	fn on_genesis(keys: &[UintAuthorityId]) {
		Self::on_active(keys);
	}

	fn on_proposed(keys: &[UintAuthorityId]) -> sp_runtime::DispatchResult {
		if keys.is_empty() {
			Err("no voters".into())
		} else {
			Ok(())
		}
	}

	fn on_active(keys: &[UintAuthorityId]) {
		Self::set(keys.iter().map(|key| key.0).collect());
	}
}

impl crate::Config for Test {
	type Keys = UintAuthorityId;
	type MaxProducers = ConstU32<3>;
	type ScheduleHandler = Announced;
}
