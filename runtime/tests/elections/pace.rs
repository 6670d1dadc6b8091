//! Slots of other lengths.

use clinch_runtime::*;
use frame_support::{dispatch::DispatchClass, genesis_builder_helper::build_state, traits::Get};
use pallet_dpos::{Config as DposConfig, ElectionRules, RankingPeriod};
use pallet_transaction_payment::MultiplierUpdate;

fn merge(into: &mut serde_json::Value, patch: serde_json::Value) {
	match patch {
		serde_json::Value::Object(fields) => {
			fields.into_iter().for_each(|(name, value)| merge(&mut into[name], value))
		}
		value => *into = value,
	}
}

fn at<T>(slot_ms: u64, read: impl FnOnce() -> T) -> T {
	let mut patch = serde_json::json!({});
	presets::set_slot(&mut patch, slot_ms);
	let mut genesis = serde_json::json!(RuntimeGenesisConfig::default());
	merge(&mut genesis, patch);
	sp_io::TestExternalities::default().execute_with(|| {
		build_state::<RuntimeGenesisConfig>(genesis.to_string().into()).unwrap();
		read()
	})
}

fn periods_ms() -> Vec<u64> {
	fn get<T: Get<u32>>() -> u32 {
		T::get()
	}
	let rules = ElectionRules::<Runtime>::get();
	let blocks = [
		get::<<Runtime as DposConfig>::UnstakeDelay>(),
		get::<<Runtime as DposConfig>::BondLockPeriod>(),
		get::<<Runtime as DposConfig>::VoteHalfLife>(),
		get::<<Runtime as DposConfig>::BlocksPerYear>(),
		get::<<Runtime as DposConfig>::MaxMissedTurns>(),
		get::<<Runtime as pallet_pbft::Config>::EvidencePeriod>(),
		get::<<Runtime as pallet_collective::Config>::MotionDuration>(),
		get::<<Runtime as governance::Config>::QuorumMemory>(),
		get::<<Runtime as upgrade::Config>::Delay>(),
		get::<<Runtime as upgrade::Config>::QuorumAfter>(),
		get::<<Runtime as upgrade::Config>::LapseAfter>(),
		RankingPeriod::<Runtime>::get(),
		Pbft::epoch().parameters.checkpoint_period,
		rules.standing_blocks,
		rules.sign_of_life_blocks,
		rules.first_wait_blocks,
	];
	blocks.map(|it| u64::from(it) * Aura::slot_duration()).into()
}

/// The weight and bytes of ordinary calls, and how far fees can move.
fn rates_per_second() -> [u128; 3] {
	type Fees = <Runtime as pallet_transaction_payment::Config>::FeeMultiplierUpdate;
	let weights = <Runtime as frame_system::Config>::BlockWeights::get();
	let length = <Runtime as frame_system::Config>::BlockLength::get();
	let per_block = [
		weights.get(DispatchClass::Normal).max_total.unwrap().ref_time().into(),
		u128::from(*length.max.get(DispatchClass::Normal)) / 100,
		Fees::variability().into_inner(),
	];
	per_block.map(|it| it * 1_000 / u128::from(Aura::slot_duration()))
}

#[test]
fn periods_and_rates_are_the_same_in_time_with_shorter_slots() {
	for slot_ms in [100, 250] {
		assert_eq!(at(slot_ms, Aura::slot_duration), slot_ms);
		assert_eq!(at(slot_ms, periods_ms), at(500, periods_ms));
		for (rate, usual) in
			at(slot_ms, rates_per_second).into_iter().zip(at(500, rates_per_second))
		{
			assert!(rate.abs_diff(usual) <= usual / 1_000, "{rate}, and not {usual}");
		}
	}
}

#[test]
fn no_period_is_shorter_with_the_longest_slots() {
	let (long, usual) = (at(1_000, periods_ms), at(500, periods_ms));
	assert!(long.iter().zip(&usual).all(|(long, usual)| (*usual..usual + 1_000).contains(long)));
}

#[test]
fn a_chain_that_began_without_the_setting_has_500_ms() {
	assert_eq!(sp_io::TestExternalities::default().execute_with(Aura::slot_duration), 500);
}

#[test]
#[should_panic(expected = "pace.slotMs: a slot lasts from 100 to 1000 ms")]
fn a_slot_below_100_ms_is_refused() {
	at(99, || ());
}
