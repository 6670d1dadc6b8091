//! Block limits, and the pallets that administer the chain.

use crate::*;
use frame_support::{
	derive_impl,
	dispatch::DispatchClass,
	parameter_types,
	traits::{ConstU16, ConstU32},
	weights::{
		constants::{ParityDbWeight, WEIGHT_REF_TIME_PER_MILLIS},
		Weight,
	},
};
use frame_system::limits;
use sp_runtime::Perbill;

/// Half a slot. Less would leave no room for `set_code`.
const BLOCK_WEIGHT: Weight = Weight::from_parts(SLOT_MS / 2 * WEIGHT_REF_TIME_PER_MILLIS, u64::MAX);
pub(crate) const BLOCK_BYTES: u32 = 4 * 1024 * 1024;
/// An ordinary block is built, sent and executed again within one slot, so it gets a quarter of one.
/// The rest is kept for operational calls, such as a runtime upgrade.
const NORMAL_SHARE: Perbill = Perbill::from_percent(50);

parameter_types! {
	pub const Version: RuntimeVersion = VERSION;
	pub BlockWeights: limits::BlockWeights =
		limits::BlockWeights::with_sensible_defaults(BLOCK_WEIGHT, NORMAL_SHARE);
	pub BlockLength: limits::BlockLength = limits::BlockLength::builder()
		.max_length(BLOCK_BYTES)
		.modify_max_length_for_class(DispatchClass::Normal, |bytes| *bytes = NORMAL_SHARE * *bytes)
		.build();
}

#[derive_impl(frame_system::config_preludes::SolochainDefaultConfig)]
impl frame_system::Config for Runtime {
	type Block = Block;
	type Version = Version;
	type BlockWeights = BlockWeights;
	type BlockLength = BlockLength;
	type DbWeight = ParityDbWeight;
	/// Rival seals can be reported for this long, which is 68 minutes. A transaction's era should be at
	/// most half of it: longer ones begin only at every second block, which signers get wrong.
	type BlockHashCount = ConstU32<8_192>;
	type AccountData = pallet_balances::AccountData<Balance>;
	type SS58Prefix = ConstU16<42>;
	type OnSetCode = Upgrade;
	type BaseCallFilter = crate::council::OnlyTheQuorum;
	type SingleBlockMigrations = Migrations;
}

impl upgrade::Config for Runtime {
	/// Four seconds. Two cores compile this runtime in about one.
	type Delay = ConstU32<8>;
}

impl pallet_sudo::Config for Runtime {
	type RuntimeEvent = RuntimeEvent;
	type RuntimeCall = RuntimeCall;
	type WeightInfo = pallet_sudo::weights::SubstrateWeight<Self>;
}

impl pallet_utility::Config for Runtime {
	type RuntimeEvent = RuntimeEvent;
	type RuntimeCall = RuntimeCall;
	type PalletsOrigin = OriginCaller;
	type WeightInfo = pallet_utility::weights::SubstrateWeight<Self>;
}

#[cfg(test)]
mod tests {
	use super::*;
	use frame_support::dispatch::GetDispatchInfo;

	#[test]
	fn a_runtime_upgrade_fits_into_a_block() {
		let code = Vec::new();
		let set_code = Box::new(frame_system::Call::set_code { code: code.clone() }.into());
		let calls: [RuntimeCall; 2] = [
			pallet_sudo::Call::sudo { call: set_code }.into(),
			frame_system::Call::apply_authorized_upgrade { code }.into(),
		];
		for info in calls.map(|call| call.get_dispatch_info()) {
			let room = BlockWeights::get().get(info.class).max_extrinsic.unwrap();
			assert!(info.total_weight().all_lt(room), "{info:?}");
		}
	}
}
