//! The size and the shape of an extrinsic have a weight, and a limit.

use crate::chain::*;
use clinch_runtime::{extrinsic::MAX_DEPTH, *};
use codec::{Decode, Encode};
use frame_support::dispatch::GetDispatchInfo;
use sp_keyring::Sr25519Keyring::Ferdie;
use sp_runtime::traits::LazyExtrinsic;

type Wrapper = fn(RuntimeCall) -> RuntimeCall;

const MULTISIG: Wrapper = |call| {
	pallet_multisig::Call::as_multi_threshold_1 { other_signatories: vec![], call: call.into() }
		.into()
};
const WRAPPERS: [Wrapper; 4] = [
	MULTISIG,
	understated,
	|call| pallet_utility::Call::as_derivative { index: 0, call: call.into() }.into(),
	|call| pallet_utility::Call::batch { calls: vec![call] }.into(),
];

fn nested(wrapper: Wrapper, depth: u32, call: RuntimeCall) -> RuntimeCall {
	(0..depth).fold(call, |call, _| wrapper(call))
}

fn empty_keys(count: usize) -> RuntimeCall {
	frame_system::Call::kill_storage { keys: vec![vec![]; count] }.into()
}

#[test]
fn nesting_beyond_the_limit_is_refused_by_the_pool_and_in_a_block() {
	with_chain(|| {
		for wrapper in WRAPPERS {
			assert!(validate(signed(Ferdie, nested(wrapper, MAX_DEPTH, remark(0)))).is_ok());
			let deep = nested(wrapper, MAX_DEPTH + 1, remark(0));
			for extrinsic in [signed(Ferdie, deep.clone()), UncheckedExtrinsic::new_bare(deep)] {
				assert_eq!(validate(extrinsic.clone()), Err(EXHAUSTS.into()));
				let in_a_block = sp_runtime::OpaqueExtrinsic::from(extrinsic);
				let imported = UncheckedExtrinsic::decode_unprefixed(in_a_block.inner()).unwrap();
				assert_eq!(Executive::apply_extrinsic(imported), Err(EXHAUSTS.into()));
			}
		}
	});
}

#[test]
fn a_wrapper_cannot_hide_the_weight_of_fields_bytes_or_depth() {
	with_chain(|| {
		let weight = |call| signed(Ferdie, understated(call)).get_dispatch_info().total_weight();
		let ladder = [
			remark(0),
			remark(100_000),
			empty_keys(100_000),
			nested(MULTISIG, 2, empty_keys(100_000)),
		];
		let ladder = ladder.map(|call| weight(call).ref_time());
		assert!(ladder.is_sorted_by(|lighter, heavier| lighter < heavier), "{ladder:?}");
		assert_eq!(
			validate(signed(Ferdie, understated(empty_keys(1_000_000)))),
			Err(EXHAUSTS.into())
		);
	});
}

#[test]
fn a_call_that_would_fill_the_memory_is_refused_as_any_other_beyond_a_limit() {
	with_chain(|| {
		let batch = pallet_utility::Call::batch { calls: vec![remark(0); 150_000] };
		assert_eq!(validate(signed(Ferdie, understated(batch.into()))), Err(EXHAUSTS.into()));
	});
}

#[test]
fn the_longest_transaction_that_the_pool_takes_fits_beside_a_blocks_inherents() {
	with_chain(|| {
		let is_valid = |bytes: &usize| validate(signed(Ferdie, remark(*bytes))).is_ok();
		let lengths = Vec::from_iter((2 << 20) - 10_000..2 << 20);
		let longest = lengths[lengths.partition_point(is_valid) - 1];
		frame_system::BlockSize::<Runtime>::put(1_000);
		apply(Ferdie, remark(longest)).unwrap().unwrap();
	});
}

#[test]
fn the_block_and_the_fee_count_that_weight() {
	with_chain(|| {
		let extrinsic = signed(Ferdie, understated(empty_keys(100_000)));
		let weight = extrinsic.get_dispatch_info().total_weight().ref_time();
		let before = Balances::free_balance(Ferdie.to_account_id());
		let of_bytes = TransactionPayment::length_to_fee(extrinsic.encode().len() as u32);
		assert!(Executive::apply_extrinsic(extrinsic).unwrap().is_err());
		assert!(System::block_weight().total().ref_time() >= weight);
		let paid = before - Balances::free_balance(Ferdie.to_account_id());
		assert!(paid >= of_bytes + u128::from(weight));
	});
}

#[test]
fn bytes_that_are_no_extrinsic_do_not_decode_and_all_others_encode_as_they_came() {
	with_chain(|| {
		for call in [remark(9), nested(MULTISIG, 100, remark(9))] {
			let bytes = signed(Ferdie, call).encode();
			assert_eq!(UncheckedExtrinsic::decode(&mut &bytes[..]).unwrap().encode(), bytes);
		}
		let mut body =
			sp_runtime::OpaqueExtrinsic::from(signed(Ferdie, remark(9))).inner().to_vec();
		assert!(UncheckedExtrinsic::decode_unprefixed(&body[..body.len() - 1]).is_err());
		body.push(0);
		assert!(UncheckedExtrinsic::decode_unprefixed(&body).is_err());
	});
}
