//! G2: when a request leads to the switch.

use crate::chain::*;
use sp_runtime::DispatchError;

#[test]
fn bad_requests_are_named() {
	with_keys(&ALL, || {
		let (root, stranger) = (RuntimeOrigin::root, || RuntimeOrigin::signed(1));
		assert_noop!(
			Switch::ask(stranger(), None, Parameters::default()),
			DispatchError::BadOrigin
		);
		assert_noop!(Switch::cancel(stranger()), DispatchError::BadOrigin);
		assert_noop!(Switch::cancel(root()), Error::NotAsked);
		assert_noop!(ask(Some(&[])), Error::NoVoters);
		assert_noop!(ask(Some(&[1, 2, 1])), Error::RepeatedVoter);
		assert_noop!(ask(Some(&[1, 5])), Error::NotAValidator);
		let hasty = Parameters { view_timeout_ms: 1, ..Default::default() };
		assert_noop!(Switch::ask(root(), None, hasty), pallet_pbft::Error::<Test>::BadParameters);
		seat(&[1, 2, 3, 4, 5, 6]);
		assert_noop!(ask(None), Error::TooManyVoters);

		next_block();
		switch_with(&ALL);
		assert_noop!(ask(None), Error::AlreadySwitched);
		assert_noop!(Switch::cancel(root()), Error::AlreadySwitched);
	});
}

#[test]
fn it_waits_for_the_last_voter_and_never_comes_unasked() {
	with_keys(&ALL, || {
		show(&ALL);
		assert!(!switches());
		assert_ok!(ask(None));
		show(&[1, 2, 3]);
		assert_eq!(missing(), [None, None, None, Some(Missing::Finality)]);
		assert!(!switches());
		show(&[4]);
		assert!(switches());
		assert_eq!(Pbft::epoch().voters, keys(&ALL));
	});
}

#[test]
fn a_sign_must_finalize_the_requests_block() {
	with_keys(&ALL, || {
		assert_ok!(ask(Some(&[1])));
		let at = next_block().number;
		offer(vec![sign(1, at - 1)]);
		assert!(!switches());
		offer(vec![sign(1, at)]);
		assert!(switches());
	});
}

#[test]
fn a_sign_counts_for_its_life_and_no_longer() {
	for age in [SIGN_LIFE, SIGN_LIFE + 1] {
		with_keys(&ALL, || {
			assert_ok!(ask(Some(&[1, 2])));
			show(&[1]);
			(1..age).for_each(|_| show(&[]));
			offer(vec![sign(2, now() - 1)]);
			assert_eq!(switches(), age == SIGN_LIFE);
		});
	}
}

#[test]
fn with_too_few_ready_it_lapses_and_root_may_name_fewer() {
	with_keys(&[1, 2, 3], || {
		let grandpa = || (Grandpa::current_set_id(), Grandpa::grandpa_authorities());
		let before = grandpa();
		assert_ok!(ask(None));
		(0..PATIENCE).for_each(|_| show(&ALL));
		System::assert_has_event(Event::Lapsed.into());
		assert_eq!((Switch::readiness().stage, grandpa()), (Stage::Asleep, before));
		assert_eq!(missing(), [None, None, None, Some(Missing::Key)]);

		switch_with(&[3, 1, 2]);
		assert_eq!(Pbft::epoch().voters, keys(&[3, 1, 2]));
	});
}

#[test]
fn the_block_before_the_lapse_is_the_last_that_can_switch() {
	for wait in [PATIENCE - 3, PATIENCE - 2] {
		with_keys(&ALL, || {
			assert_ok!(ask(None));
			(0..wait).for_each(|_| show(&[]));
			show(&ALL);
			assert_eq!(switches(), wait == PATIENCE - 3);
		});
	}
}

#[test]
fn a_request_can_be_cancelled_or_replaced_at_the_last_moment() {
	with_keys(&ALL, || {
		assert_ok!(ask(None));
		show(&ALL);
		assert_ok!(ask(Some(&[1, 2])));
		assert!(!switches());
		show(&ALL);
		assert_ok!(Switch::cancel(RuntimeOrigin::root()));
		assert!(!switches());
	});
}

#[test]
fn a_first_voter_must_still_be_a_validator() {
	with_keys(&ALL, || {
		assert_ok!(ask(None));
		seat(&[1, 2, 3]);
		next_block();
		show(&ALL);
		assert_eq!(missing(), [None, None, None, Some(Missing::Seat)]);
		assert!(!switches());
	});
}

#[test]
fn a_validator_with_two_seats_votes_once() {
	with_keys(&ALL, || {
		seat(&[1, 2, 1]);
		next_block();
		assert_ok!(ask(None));
		show(&ALL);
		assert!(switches());
		assert_eq!(Pbft::epoch().voters, keys(&[1, 2]));
	});
}

#[test]
fn new_authorities_must_have_finalized_a_block() {
	with_keys(&ALL, || {
		assert_ok!(ask(Some(&[1, 2])));
		seat(&[1, 2, 5, 6, 7]);
		// The old ones finalize the block of the change.
		show(&[1, 2]);
		assert_eq!(missing()[0], Some(Missing::Finality));
		assert!(!switches());
		show(&[1, 2]);
		assert!(switches());
	});
}

#[test]
fn a_stall_holds_it_back_until_the_forced_set_has_finalized_a_block() {
	with_keys(&ALL, || {
		let obstacles = || Switch::readiness().obstacles;
		assert_ok!(ask(None));
		show(&ALL);
		assert_ok!(Grandpa::note_stalled(RuntimeOrigin::root(), 2, 1));
		assert_eq!(obstacles(), [Obstacle::Stalled]);
		assert!(!switches());
		next_session();
		for _ in 0..2 {
			assert_eq!(obstacles(), [Obstacle::ChangePending]);
			show(&ALL);
		}
		assert!(!switches());
		assert_eq!((obstacles(), missing()[0]), (vec![], Some(Missing::Finality)));
		show(&ALL);
		assert!(switches());
	});
}

#[test]
fn a_pending_change_holds_it_back() {
	with_keys(&ALL, || {
		assert_ok!(ask(None));
		show(&ALL);
		assert_ok!(Grandpa::schedule_change(Grandpa::grandpa_authorities(), 2, None));
		assert_eq!([switches(), switches(), switches()], [false, false, true]);
	});
}

#[test]
fn a_pause_holds_it_back() {
	with_keys(&ALL, || {
		assert_ok!(ask(None));
		show(&ALL);
		assert_ok!(Grandpa::schedule_pause(1));
		assert_eq!([switches(), switches()], [false, false]);
		assert_eq!(Switch::readiness().obstacles, [Obstacle::Paused]);
		assert_ok!(Grandpa::schedule_resume(1));
		assert_eq!([switches(), switches()], [false, true]);
	});
}
