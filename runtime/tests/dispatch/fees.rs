//! Whatever fills blocks raises the fees.

use crate::chain::*;
use clinch_runtime::*;
use frame_support::{traits::Hooks, weights::Weight};
use pallet_transaction_payment::{Multiplier, NextFeeMultiplier};
use sp_keyring::Sr25519Keyring::{Alice, Ferdie};

const MS: u64 = 1_000_000_000;

/// Whether the multiplier rises after a block with this content.
fn raises_fees(fill: impl FnOnce()) -> bool {
	empty_the_block();
	let before = TransactionPayment::next_fee_multiplier();
	fill();
	let weight = System::block_weight();
	TransactionPayment::on_finalize(1);
	assert_eq!(System::block_weight().total(), weight.total());
	TransactionPayment::next_fee_multiplier() > before
}

fn failing_close(milliseconds: u64) -> pallet_collective::Call<Runtime> {
	pallet_collective::Call::close {
		proposal_hash: Default::default(),
		index: 0,
		proposal_weight_bound: Weight::from_parts(milliseconds * MS, 0),
		length_bound: 0,
	}
}

#[test]
fn failing_calls_operational_calls_and_bytes_each_raise_the_multiplier() {
	with_chain(|| {
		assert!(!raises_fees(|| apply(Ferdie, remark(10)).unwrap().unwrap()));
		assert!(raises_fees(|| assert!(apply(Ferdie, failing_close(90)).unwrap().is_err())));
		assert!(raises_fees(|| assert!(apply(Alice, failing_close(200)).unwrap().is_err())));
		assert!(raises_fees(|| apply(Ferdie, remark(1 << 20)).unwrap().unwrap()));
	});
}

#[test]
fn the_price_of_bytes_rises_with_the_multiplier_from_its_lowest() {
	with_chain(|| {
		let price_at = |numerator, denominator| {
			NextFeeMultiplier::<Runtime>::put(Multiplier::from_rational(numerator, denominator));
			TransactionPayment::length_to_fee(1_000_000)
		};
		assert_eq!(
			[price_at(1, 10), price_at(2, 10), price_at(21, 10)],
			[UNIT, UNIT + UNIT / 10, 3 * UNIT]
		);
	});
}

#[test]
fn a_failing_call_of_a_large_weight_ranks_below_a_small_ordinary_call() {
	with_chain(|| {
		let priority = |call: RuntimeCall| validate(signed(Ferdie, call)).map(|it| it.priority);
		assert!(priority(failing_close(90).into()).unwrap() < priority(remark(10)).unwrap());
		assert_eq!(priority(failing_close(200).into()), Err(EXHAUSTS.into()));
	});
}
