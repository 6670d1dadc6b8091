//! G2: which signs a block takes.

use crate::chain::*;
use frame_support::inherent::{InherentData, ProvideInherent};
use pallet_pbft_switch::{LastSigns, Signs, INHERENT_IDENTIFIER, MAX_SIGNS};
use sp_runtime::{DispatchError, DispatchResult};

fn include(signs: Vec<Sign>) -> DispatchResult {
	Switch::show(RuntimeOrigin::none(), Signs::truncate_from(signs))
}

#[test]
fn a_bad_sign_spoils_a_block_and_no_author_includes_one() {
	with_keys(&[1, 2, 3, 5], || {
		let small = set_small_key(4, [0; 32]);
		next_session();
		set_key(3, 33);
		next_session();
		let of_another_parent = sign(2, 1);
		next_block();
		let bad = [
			of_another_parent,
			Sign { finalized: 2, ..sign(2, 1) },
			Sign { key: key(2), ..sign(3, 1) },
			// Of a block that is not yet there, of no validator, and of a key that is only queued.
			sign(2, now()),
			sign(5, 1),
			sign(33, 1),
			Sign { key: small, finalized: 1, signature: forgery().into() },
		];
		let only_good = Call::show { signs: Signs::truncate_from(vec![sign(1, 1), sign(2, 1)]) };
		for bad in bad {
			assert_noop!(include(vec![sign(1, 1), bad.clone()]), Error::BadSigns);
			assert_eq!(inherent(vec![bad.clone()]), None);
			assert_eq!(inherent(vec![bad, sign(1, 1), sign(2, 1)]).as_ref(), Some(&only_good));
		}
	});
}

#[test]
fn a_block_has_one_sign_of_a_key_and_no_empty_inherent() {
	with_keys(&ALL, || {
		assert_noop!(include(vec![]), Error::BadSigns);
		assert_noop!(include(vec![sign(1, 1), sign(1, 2)]), Error::BadSigns);
		offer(vec![sign(1, 1), sign(1, 2)]);
		assert_noop!(include(vec![sign(1, 2)]), Error::BadSigns);
		next_block();
		assert_ok!(include(vec![sign(1, 2)]));
	});
}

#[test]
fn many_old_keys_do_not_crowd_out_the_one_in_force() {
	with_keys(&ALL, || {
		offer((100..100 + u64::from(MAX_SIGNS)).chain([1]).map(|seed| sign(seed, 1)).collect());
		assert_eq!(missing()[0], None);
	});
}

#[test]
fn no_account_sends_signs_and_a_node_need_have_none() {
	with_keys(&ALL, || {
		let signs = Signs::truncate_from(vec![sign(1, 1)]);
		assert_noop!(Switch::show(RuntimeOrigin::signed(1), signs), DispatchError::BadOrigin);
		let mut data = InherentData::new();
		assert_eq!(Switch::create_inherent(&data), None);
		data.put_data(INHERENT_IDENTIFIER, &[9u8; 3]).unwrap();
		assert_eq!(Switch::create_inherent(&data), None);
	});
}

#[test]
fn no_key_of_small_order_counts() {
	let with = |first: u8, rest: u8, last: u8| {
		let mut bytes = [rest; 32];
		(bytes[0], bytes[31]) = (first, last);
		bytes
	};
	let order_8 = "26e8958fc2b227b045c3f489f2ef98f0d5dfac05d3c63339b13802886d53fc05";
	let order_8 = sp_core::bytes::from_hex(order_8).unwrap().try_into().unwrap();
	// The identity, orders 2, 4 and 8, and encodings that are not canonical.
	let canonical = [with(1, 0, 0), with(0xec, 0xff, 0x7f), [0; 32], order_8];
	for bytes in canonical.into_iter().chain([with(1, 0, 0x80), with(0xee, 0xff, 0x7f)]) {
		with_keys(&[], || {
			set_small_key(1, bytes);
			assert_eq!(missing()[0], Some(Missing::Key));
			next_session();
			next_session();
			assert_eq!(missing()[0], Some(Missing::Key));
		});
	}
}

#[test]
fn a_sign_goes_with_its_key_and_none_is_taken_after_the_switch() {
	with_keys(&ALL, || {
		show(&ALL);
		set_key(1, 11);
		seat(&[1, 2, 3]);
		assert_eq!(missing(), [Some(Missing::Sign), None, None]);
		assert_eq!(LastSigns::<Test>::iter().count(), 2);

		next_block();
		switch_with(&[2, 3]);
		assert_eq!((inherent(vec![sign(2, 1)]), LastSigns::<Test>::iter().count()), (None, 0));
		assert_noop!(include(vec![sign(2, 1)]), Error::BadSigns);
	});
}
