//! G6: sessions after the switch.

use crate::chain::*;
use pallet_pbft_switch::placeholder;

/// The voters that the session of this block leads to.
fn proposed() -> Option<Vec<VoterId>> {
	next_block();
	Pbft::incoming_voters()
}

#[test]
fn a_validator_with_a_placeholder_has_a_seat_that_nobody_can_sign_for() {
	with_keys(&[1, 2, 3], || {
		switch_with(&[1, 2, 3]);
		next_session();
		System::assert_has_event(Event::KeysMissing { count: 1 }.into());
		assert_eq!(proposed(), Some([keys(&[1, 2, 3]), vec![placeholder(&4u64)]].concat()));
	});
}

#[test]
fn one_that_was_not_named_joins_with_the_next_session() {
	with_keys(&ALL, || {
		switch_with(&[1, 2, 3]);
		assert_eq!(proposed(), None);
		next_session();
		assert_eq!(proposed(), Some(keys(&ALL)));
	});
}

#[test]
fn a_key_of_small_order_gives_way_to_the_placeholder() {
	with_keys(&ALL, || {
		switch_with(&ALL);
		set_small_key(2, [0; 32]);
		seat(&ALL);
		assert_eq!(
			proposed(),
			Some([keys(&[1]), vec![placeholder(&2u64)], keys(&[3, 4])].concat())
		);
	});
}

#[test]
fn with_only_two_thirds_left_the_voters_stay() {
	with_keys(&ALL, || {
		switch_with(&ALL);
		seat(&[1, 2, 5]);
		System::assert_has_event(Event::TooFewKeys { usable: 2, needed: 3 }.into());
		assert_eq!((proposed(), Pbft::epoch().voters), (None, keys(&ALL)));
	});
}
