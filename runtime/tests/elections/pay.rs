//! Who shares the pay for votes.

use crate::chain::{Mode::*, *};
use clinch_runtime::*;
use pallet_dpos::{Contenders, Rules, Tenure, Tenures};
use sp_runtime::Perbill;

#[test]
fn only_a_candidate_that_could_have_a_seat_is_paid_and_dead_ones_take_no_place() {
	with_chain(4, OPEN, |chain| {
		Dpos::set_schedule_size(RuntimeOrigin::root(), 4).unwrap();
		chain.enlist([5, 6], On);
		chain.enlist([7], Voteless);
		chain.enlist(10..39, Off);
		back(5, 500, [5]);
		back(6, 100, [6]);
		back(WHALE, 100_000, (10..39).chain([7]));
		chain.run(3 * RANKING);
		assert_eq!([5, 6, 7].map(reason), ["outvoted", "tooFewVotes", "noSignOfLife"]);
		assert_eq!(Vec::from_iter((5..39).filter(|id| unclaimed(*id) > 0)), [5]);

		chain.switch([5], Off);
		chain.run(OPEN.sign_of_life_blocks);
		let earned = unclaimed(5);
		chain.run(3 * RANKING);
		assert_eq!(unclaimed(5), earned);
	});
}

#[test]
fn a_young_chain_pays_only_its_founders() {
	with_chain(4, Rules { turnout: Perbill::from_percent(15), ..OPEN }, |chain| {
		chain.enlist([5], On);
		back(WHALE, 1_000_000, [5]);
		chain.run(RANKING);
		assert!(unclaimed(5) == 0 && unclaimed(4) > 0);
		assert!(pallet_dpos::VotePot::<Runtime>::get() < unclaimed(4), "they share the whole pot");
	});
}

#[test]
fn a_newcomer_is_paid_only_where_a_seat_can_go_to_a_producer_without_standing() {
	for (founders, seats, standing_blocks, is_paid) in [
		(1, 1, DAY, false),
		(2, 21, DAY, false),
		(3, 3, DAY, false),
		(3, 3, 0, true),
		(3, 4, DAY, true),
		(4, 4, DAY, true),
	] {
		with_chain(founders, Rules { standing_blocks, ..OPEN }, |chain| {
			Dpos::set_schedule_size(RuntimeOrigin::root(), seats).unwrap();
			chain.enlist([5, 6], On);
			back(WHALE, 900, [5]);
			back(6, 800, [6]);
			chain.run(3 * RANKING);
			assert!(!seated().contains(&6));
			assert_eq!(unclaimed(6) > 0, is_paid, "{founders} founders, {seats} seats");
		});
	}
}

#[test]
fn former_producers_that_fill_the_list_of_contenders_take_no_standbys_pay() {
	with_chain(4, OPEN, |chain| {
		Dpos::set_schedule_size(RuntimeOrigin::root(), 4).unwrap();
		chain.enlist(10..39, On);
		let tenure = Tenure { earned: 0, as_of: now(), is_seated: false };
		(10..39).for_each(|id| Tenures::<Runtime>::insert(account(id), &tenure));
		back(WHALE, 1, 10..39);
		chain.run(RANKING);
		chain.enlist([5], On);
		back(5, 500, [5]);
		chain.run(2 * RANKING);
		assert!(Contenders::<Runtime>::get().iter().all(|(who, _)| *who != account(5)));
		assert_eq!(reason(5), "outvoted");
		assert!(unclaimed(5) > unclaimed(10));
	});
}
