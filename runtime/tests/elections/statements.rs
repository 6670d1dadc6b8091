//! A seat takes a running voter.

// For `ValidateUnsigned`.
#![allow(deprecated)]

use crate::chain::{Mode::*, *};
use clinch_runtime::*;
use frame_support::traits::UnfilteredDispatchable;
use pallet_dpos::{NonVoters, Standing, Waits};
use pbft_primitives::VoterStatement;
use sp_runtime::{
	traits::ValidateUnsigned, transaction_validity::TransactionSource, DispatchError,
};

const TURN: u32 = SLOTS_PER_TURN;

fn all_are_active() -> bool {
	seated().into_iter().all(|id| standing(id) == Some(Standing::Active))
}

#[test]
fn a_producer_whose_blocks_lack_the_statement_loses_its_seat_until_its_node_makes_it() {
	for mode in [Voteless, Outdated] {
		with_chain(5, OPEN, |chain| {
			chain.switch([2], mode);
			chain.run(5 * 5 * TURN);
			assert!(all_are_active(), "five whole turns count only at the sixth");
			chain.run_until(2 * 5 * TURN, |_| seated() == [1, 3, 4, 5]);
			assert_eq!(
				call(2, DposCall::resume {}),
				error(pallet_dpos::Error::<Runtime>::NodeNotSeen)
			);
			chain.run(10 * RANKING);
			assert_eq!((seated().len(), reason(2)), (4, "absent".into()));

			chain.switch([2], On);
			chain.run_until(3 * RANKING, |_| seated().len() == 5);
			chain.run(2 * 5 * TURN);
			assert!(all_are_active() && !Dpos::owes_statement(&account(2)));
		});
	}
}

#[test]
fn at_the_minimum_size_it_stays_seated_with_no_pay_and_no_say_and_its_blocks_do_not_clear_that() {
	with_chain(4, OPEN, |chain| {
		chain.switch([2], Voteless);
		chain.run_until(6 * 4 * TURN, |_| !all_are_active());
		let earned = unclaimed(2);
		chain.run(3 * 4 * TURN);
		assert_eq!((unclaimed(2), council(), seated().len()), (earned, vec![1, 3, 4], 4));

		chain.switch([2], On);
		chain.run(2 * 4 * TURN);
		assert!(unclaimed(2) > earned && council().len() == 4);
	});
}

#[test]
fn one_that_returns_and_still_lacks_it_is_absent_after_one_turn_and_waits() {
	with_chain(5, OPEN, |chain| {
		chain.switch([2], Voteless);
		chain.run_until(7 * 5 * TURN, |_| seated().len() == 4);
		chain.switch([2], On);
		chain.run_until(RANKING, |_| standing(2) == Some(Standing::Active));
		chain.switch([2], Voteless);
		chain.run_until(3 * RANKING, |_| seated().len() == 5);
		chain.run_until(3 * 5 * TURN, |_| seated().len() == 4);
		assert!(Waits::<Runtime>::contains_key(account(2)));
	});
}

/// A state of spec version 6 has nothing about statements, as a new chain's has.
#[test]
fn while_more_than_f_lack_it_nobody_is_charged_and_the_last_to_update_get_five_turns() {
	with_chain(7, OPEN, |chain| {
		for outdated in [7, 5, 3] {
			chain.switch(1..=7, On);
			chain.switch(1..=outdated, Outdated);
			for _ in 0..7 * 7 * TURN {
				chain.block();
				assert!(NonVoters::<Runtime>::get().iter().all(|it| it.turns == 0));
			}
		}
		chain.switch([3], On);
		chain.run(4 * 7 * TURN);
		assert!(all_are_active());
		chain.run_until(4 * 7 * TURN, |_| seated() == [3, 4, 5, 6, 7]);
	});
}

#[test]
fn a_missing_producer_is_among_those_that_lack_it() {
	with_chain(4, OPEN, |chain| {
		chain.switch([2], Voteless);
		chain.switch([3], Off);
		chain.run(8 * 4 * TURN);
		assert_eq!([2, 3].map(standing), [Standing::Active, Standing::Absent].map(Some));
	});
}

#[test]
fn a_lapse_that_a_voteless_producer_explains_is_not_blamed_on_a_running_newcomer() {
	with_chain(4, OPEN, |chain| {
		chain.switch([2], Voteless);
		chain.enlist([5, 6], On);
		chain.run_until(4 * TURN, |_| now() > 2 * TURN && now() % RANKING == RANKING - 2);
		back(WHALE, 5_000, [5, 6]);
		chain.switch([6], Off);
		chain.run_until(50, |it| it.lapses == 1);
		assert_eq!([5, 6].map(|id| Waits::<Runtime>::contains_key(account(id))), [false, true]);
	});
}

#[test]
fn only_an_author_with_its_seats_voting_key_states_it_and_only_once_in_a_block() {
	with_chain(4, OPEN, |chain| {
		chain.begin_block();
		let with_key_of =
			|id| VoterStatement { rules: 4, keys: vec![keys_in_use(id).unwrap().pbft] };
		assert_eq!(inherent_of(with_key_of(chain.author + 1)), None);
		let statement = inherent_of(with_key_of(chain.author)).unwrap();
		assert!(Seats::validate_unsigned(TransactionSource::External, &statement).is_err());
		assert_eq!(call(chain.author, statement.clone()), error(DispatchError::BadOrigin));
		let apply = || statement.clone().dispatch_bypass_filter(RuntimeOrigin::none()).is_ok();
		assert_eq!([apply(), apply()], [true, false]);
	});
}
