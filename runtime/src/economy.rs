//! The token and transaction fees.

use crate::*;
use frame_support::{
	parameter_types,
	traits::{ConstU128, ConstU32, ConstU8, VariantCountOf},
	weights::{ConstantMultiplier, IdentityFee},
};
use pallet_transaction_payment::{FungibleAdapter, Multiplier, TargetedFeeAdjustment};
use sp_runtime::{traits::Bounded, FixedPointNumber, Perquintill};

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
}

impl pallet_transaction_payment::Config for Runtime {
	type RuntimeEvent = RuntimeEvent;
	/// Fees are burned.
	type OnChargeTransaction = pallet_dpos::PayFromHeldFunds<FungibleAdapter<Balances, ()>>;
	type WeightToFee = IdentityFee<Balance>;
	type LengthToFee = ConstantMultiplier<Balance, ConstU128<{ UNIT / 1_000_000 }>>;
	type FeeMultiplierUpdate = TargetedFeeAdjustment<
		Self,
		TargetFullness,
		FeeSensitivity,
		LowestMultiplier,
		HighestMultiplier,
	>;
	type OperationalFeeMultiplier = ConstU8<5>;
	type WeightInfo = pallet_transaction_payment::weights::SubstrateWeight<Self>;
}
