use crate::*;
use codec::{Decode, DecodeWithMemTracking, Encode, MaxEncodedLen};
use frame_support::{
	derive_impl, parameter_types,
	traits::{ConstU128, ConstU32, ConstU64, Hooks},
};
use sp_runtime::{key_types::DUMMY, BuildStorage, KeyTypeId, Perbill};

pub const BOND: u128 = 1_000;
pub const FUNDS: u128 = 1_000_000;
pub const YEAR: u64 = 100;
/// Accounts 1 to this have funds.
pub const ACCOUNTS: u64 = 12;

frame_support::construct_runtime!(
	pub enum Test {
		System: frame_system,
		Balances: pallet_balances,
		Dpos: crate,
	}
);

#[derive_impl(frame_system::config_preludes::TestDefaultConfig)]
impl frame_system::Config for Test {
	type Block = frame_system::mocking::MockBlock<Test>;
	type AccountData = pallet_balances::AccountData<u128>;
}

#[derive_impl(pallet_balances::config_preludes::TestDefaultConfig)]
impl pallet_balances::Config for Test {
	type AccountStore = System;
	type Balance = u128;
}

/// Its proof of ownership is the owner's account.
#[derive(
	Clone,
	Debug,
	PartialEq,
	Eq,
	Encode,
	Decode,
	DecodeWithMemTracking,
	MaxEncodedLen,
	scale_info::TypeInfo,
	serde::Serialize,
	serde::Deserialize,
)]
pub struct Key(pub [u8; 1]);

impl sp_runtime::traits::OpaqueKeys for Key {
	type KeyTypeIdProviders = ();

	fn key_ids() -> &'static [KeyTypeId] {
		&[DUMMY]
	}

	fn get_raw(&self, _: KeyTypeId) -> &[u8] {
		&self.0
	}

	fn ownership_proof_is_valid(&self, owner: &[u8], proof: &[u8]) -> bool {
		owner == proof
	}
}

parameter_types! {
	pub static Slot: u64 = 0;
	/// The keys that author now.
	pub static Authors: Vec<u8> = Vec::new();
	pub const Half: Perbill = Perbill::from_percent(50);
	pub const Quarter: Perbill = Perbill::from_percent(25);
	pub const Inflation: Perbill = Perbill::from_percent(1);
}

impl ScheduleHandler<Key> for Authors {
	fn current_slot() -> u64 {
		Slot::get()
	}

	fn on_genesis(keys: &[Key]) {
		Self::on_active(keys);
	}

	fn on_proposed(_: &[Key]) -> sp_runtime::DispatchResult {
		Ok(())
	}

	fn on_active(keys: &[Key]) {
		Self::set(keys.iter().map(|key| key.0[0]).collect());
	}

	#[cfg(feature = "runtime-benchmarks")]
	fn generate_keys(owner: &[u8]) -> (Key, Vec<u8>) {
		(Key([owner[0]]), owner.into())
	}

	#[cfg(feature = "runtime-benchmarks")]
	fn set_slot(slot: u64) {
		Slot::set(slot);
	}
}

impl Config for Test {
	type Currency = Balances;
	type RuntimeHoldReason = RuntimeHoldReason;
	type Keys = Key;
	type ScheduleHandler = Authors;
	type WeightInfo = weights::Measured<Self>;
	type DefaultScheduleSize = ConstU32<3>;
	type MinProducers = ConstU32<2>;
	type MaxProducers = ConstU32<4>;
	type MaxRanked = ConstU32<6>;
	type MaxApprovals = ConstU32<3>;
	type MaxUrlBytes = ConstU32<8>;
	type DefaultRankingPeriod = ConstU32<10>;
	type SlotsPerTurn = ConstU32<2>;
	type MaxMissedTurns = ConstU32<2>;
	type Bond = ConstU128<BOND>;
	type BondLockPeriod = ConstU64<20>;
	type SlashedShare = Half;
	type MinStake = ConstU128<10>;
	type UnstakeDelay = ConstU64<5>;
	type VoteHalfLife = ConstU64<YEAR>;
	type BlocksPerYear = ConstU64<YEAR>;
	type YearlyInflation = Inflation;
	type BlockPayShare = Quarter;
	type PaidStandbys = ConstU32<1>;
}

/// From pairs of account and key. Each producer stakes 100.
pub fn genesis(producers: &[(u64, u8)]) -> sp_io::TestExternalities {
	Slot::set(0);
	let mut config = RuntimeGenesisConfig::default();
	config.balances.balances = (1..=ACCOUNTS).map(|who| (who, FUNDS)).collect();
	config.dpos.producers = producers
		.iter()
		.map(|&(account, key)| Producer { account, session_keys: Key([key]) })
		.collect();
	config.dpos.producer_stake = 100;
	config.build_storage().unwrap().into()
}

/// Producers 1 to 3, whose keys are their numbers. The invariants are checked at the end.
pub fn with_chain(test: impl FnOnce()) {
	genesis(&[(1, 1), (2, 2), (3, 3)]).execute_with(|| {
		test();
		Dpos::check_invariants().unwrap();
	});
}

/// The next block comes after this many empty slots.
pub fn next_block(skipped: u64) {
	Slot::mutate(|slot| *slot += 1 + skipped);
	System::set_block_number(System::block_number() + 1);
	Dpos::on_initialize(System::block_number());
}

/// Runs to the next ranking, lets what it proposes take over, and returns the authors' keys.
pub fn elect() -> Vec<u8> {
	next_block(0);
	while !System::block_number().is_multiple_of(10) {
		next_block(0);
	}
	Dpos::note_pending();
	Dpos::activate();
	Authors::get()
}

pub fn by(who: u64) -> RuntimeOrigin {
	RuntimeOrigin::signed(who)
}

pub fn register(who: u64, key: u8) -> sp_runtime::DispatchResult {
	Dpos::register(by(who), Key([key]), who.encode(), Default::default())
}

pub fn vote(who: u64, candidates: &[u64]) -> sp_runtime::DispatchResult {
	Dpos::vote(by(who), candidates.to_vec().try_into().unwrap())
}
