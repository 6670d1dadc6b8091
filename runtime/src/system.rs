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

pub(crate) const BLOCK_BYTES: u32 = 4 * 1024 * 1024;

parameter_types! {
	pub const Version: RuntimeVersion = VERSION;
	pub BlockWeights: limits::BlockWeights = block_weights(pace::slot_ms());
	pub BlockLength: limits::BlockLength = limits::BlockLength::builder()
		.max_length(BLOCK_BYTES)
		.modify_max_length_for_class(DispatchClass::Normal, |bytes| {
			*bytes = Perbill::from_rational(pace::slot_ms().min(SLOT_MS), 2 * SLOT_MS) * *bytes
		})
		.build();
}

/// An ordinary block is built, sent and executed again within one slot, so it gets a quarter of one.
/// Operational calls may fill half of one, and never less than the 250 ms that `set_code` needs.
fn block_weights(slot_ms: u64) -> limits::BlockWeights {
	let share = |slot_ms: u64, parts: u64| {
		Weight::from_parts(slot_ms * WEIGHT_REF_TIME_PER_MILLIS / parts, u64::MAX)
	};
	let whole = share(slot_ms.max(SLOT_MS), 2);
	let normal = share(slot_ms, 4).set_proof_size(Perbill::from_percent(50) * u64::MAX);
	let for_hooks = Perbill::from_rational(share(slot_ms, 20).ref_time(), whole.ref_time());
	limits::BlockWeights::builder()
		.for_class(DispatchClass::Normal, |class| class.max_total = Some(normal))
		.for_class(DispatchClass::Operational, |class| {
			(class.max_total, class.reserved) = (Some(whole), Some(whole - normal))
		})
		.avg_block_initialization(for_hooks)
		.build_or_panic()
}

#[derive_impl(frame_system::config_preludes::SolochainDefaultConfig)]
impl frame_system::Config for Runtime {
	type Block = Block;
	type Version = Version;
	type BlockWeights = BlockWeights;
	type BlockLength = BlockLength;
	type DbWeight = ParityDbWeight;
	/// Rival seals can be reported for this long, which is 68 minutes at 500 ms. A transaction's era should be at
	/// most half of it: longer ones begin only at every second block, which signers get wrong.
	type BlockHashCount = ConstU32<8_192>;
	type AccountData = pallet_balances::AccountData<Balance>;
	type SS58Prefix = ConstU16<42>;
	type OnSetCode = Upgrade;
	type BaseCallFilter = crate::council::OnlyTheQuorum;
	type SingleBlockMigrations = Migrations;
}

impl upgrade::Config for Runtime {
	/// Four seconds, in which nodes that give no verdict can compile the code too.
	type Delay = pace::Scaled<8>;
	/// A minute, which is several times what the slowest cores take.
	type QuorumAfter = pace::Scaled<120>;
	/// Ten minutes, so that a pending change to dead producers lapses first.
	type LapseAfter = pace::Scaled<1_200>;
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
	use codec::Encode;
	use frame_support::dispatch::GetDispatchInfo;
	use pallet_seats::WeightInfo as _;

	#[test]
	fn slots_of_500_ms_give_half_to_a_block_and_half_of_that_to_ordinary_calls() {
		let whole = Weight::from_parts(250 * WEIGHT_REF_TIME_PER_MILLIS, u64::MAX);
		let expected =
			limits::BlockWeights::with_sensible_defaults(whole, Perbill::from_percent(50));
		assert_eq!(block_weights(500).encode(), expected.encode());
	}

	#[test]
	fn an_upgrade_and_the_heaviest_calls_fit_into_a_block_of_any_slot() {
		let sudo = |call: RuntimeCall| pallet_sudo::Call::sudo { call: call.into() }.into();
		let calls: [RuntimeCall; 5] = [
			sudo(frame_system::Call::set_code { code: Vec::new() }.into()),
			frame_system::Call::apply_authorized_upgrade { code: Vec::new() }.into(),
			sudo(pallet_seats::Call::set_rules { rules: DEFAULT_RULES }.into()),
			pallet_dpos::Call::vote { candidates: Default::default() }.into(),
			pallet_dpos::Call::delegate { proxy: [0; 32].into() }.into(),
		];
		for slot_ms in [100, 333, 500, 1_000] {
			let limits = block_weights(slot_ms);
			for call in &calls {
				let info =
					sp_io::TestExternalities::default().execute_with(|| call.get_dispatch_info());
				let room = limits.get(info.class).max_extrinsic.unwrap();
				assert!(info.total_weight().all_lt(room), "{call:?} at {slot_ms} ms");
			}
			let sign = pallet_seats::weights::Measured::<Runtime>::show_life(MAX_PRODUCERS);
			assert!(sign.all_lt(limits.get(DispatchClass::Normal).max_extrinsic.unwrap()));
		}
	}
}
