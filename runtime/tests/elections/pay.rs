//! Who shares the pay for votes.

use crate::chain::{Mode::*, *};
use clinch_runtime::*;
use pallet_dpos::Rules;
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
