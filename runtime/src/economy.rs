//! The token and transaction fees.

use crate::*;
use frame_support::{
	dispatch::DispatchClass::{Normal, Operational},
	parameter_types,
	traits::{ConstU128, ConstU32, ConstU8, VariantCountOf},
	weights::{ConstantMultiplier, IdentityFee, Weight},
};
use frame_system::BlockWeight;
use pallet_transaction_payment::{
	FungibleAdapter, Multiplier, MultiplierUpdate, TargetedFeeAdjustment,
};
use sp_runtime::{
	traits::{Bounded, Convert},
	FixedPointNumber, Perquintill, Saturating,
};

/// With `DECIMALS`, it is part of the metadata hash, which `build/main.rs` works out.
pub const SYMBOL: &str = "CLN";
pub const DECIMALS: u32 = 12;
/// One token.
pub const UNIT: Balance = 10u128.pow(DECIMALS);
pub const EXISTENTIAL_DEPOSIT: Balance = UNIT / 1_000;

impl pallet_balances::Config for Runtime {
	type RuntimeEvent = RuntimeEvent;
	type RuntimeHoldReason = RuntimeHoldReason;
	type RuntimeFreezeReason = RuntimeFreezeReason;
	type WeightInfo = pallet_balances::weights::SubstrateWeight<Self>;
	type Balance = Balance;
	type DustRemoval = ();
	type ExistentialDeposit = ConstU128<EXISTENTIAL_DEPOSIT>;
	type AccountStore = System;
	type ReserveIdentifier = [u8; 8];
	type FreezeIdentifier = RuntimeFreezeReason;
	type MaxLocks = ConstU32<16>;
	type MaxReserves = ConstU32<16>;
	type MaxFreezes = VariantCountOf<RuntimeFreezeReason>;
	type DoneSlashHandler = ();
}

parameter_types! {
	pub const TargetFullness: Perquintill = Perquintill::from_percent(25);
	/// A day of full blocks roughly doubles the fees.
	pub FeeSensitivity: Multiplier = Multiplier::saturating_from_rational(6 * pace::slot_ms(), 1_000_000 * SLOT_MS);
	pub LowestMultiplier: Multiplier = Multiplier::saturating_from_rational(1, 10);
	pub HighestMultiplier: Multiplier = Bounded::max_value();
	/// FRAME leaves the price of bytes out of the multiplier, so blocks could be filled with them at a fixed price.
	/// It is a millionth of a token at the lowest multiplier, and rises with every step from there.
	pub BytePrice: Balance = {
		let excess = TransactionPayment::next_fee_multiplier().saturating_sub(LowestMultiplier::get());
		excess.saturating_mul_acc_int(UNIT / 1_000_000)
	};
}

type ByOrdinaryWeight = TargetedFeeAdjustment<
	Runtime,
	TargetFullness,
	FeeSensitivity,
	LowestMultiplier,
	HighestMultiplier,
>;

/// Adjusts the fees to whatever fills blocks: ordinary calls, operational calls or bytes.
pub struct ByFullness;

impl Convert<Multiplier, Multiplier> for ByFullness {
	fn convert(previous: Multiplier) -> Multiplier {
		let used = BlockWeight::<Runtime>::get();
		let room = system::BlockWeights::get().get(Normal).max_total.unwrap_or_default();
		let byte_room = *system::BlockLength::get().max.get(Normal);
		let of_bytes =
			Perquintill::from_rational(u64::from(System::block_size()), byte_room.into())
				* room.ref_time();
		let of_calls = used.get(Normal).saturating_add(*used.get(Operational));
		// FRAME's formula reads the ordinary calls' weight from storage, so the fullness stands in for that weight.
		let fullness = of_calls.max(Weight::from_parts(of_bytes, 0));
		BlockWeight::<Runtime>::mutate(|it| it.set(fullness, Normal));
		let next = ByOrdinaryWeight::convert(previous);
		BlockWeight::<Runtime>::put(used);
		next
	}
}

impl MultiplierUpdate for ByFullness {
	fn min() -> Multiplier {
		ByOrdinaryWeight::min()
	}

	fn max() -> Multiplier {
		ByOrdinaryWeight::max()
	}

	fn target() -> Perquintill {
		ByOrdinaryWeight::target()
	}

	fn variability() -> Multiplier {
		ByOrdinaryWeight::variability()
	}
}

impl pallet_transaction_payment::Config for Runtime {
	type RuntimeEvent = RuntimeEvent;
	/// Fees are burned.
	type OnChargeTransaction = pallet_dpos::PayFromHeldFunds<FungibleAdapter<Balances, ()>>;
	type WeightToFee = IdentityFee<Balance>;
	type LengthToFee = ConstantMultiplier<Balance, BytePrice>;
	type FeeMultiplierUpdate = ByFullness;
	type OperationalFeeMultiplier = ConstU8<5>;
	type WeightInfo = pallet_transaction_payment::weights::SubstrateWeight<Self>;
}
