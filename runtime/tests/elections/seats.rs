//! Who gets a seat, and who keeps one.

use crate::chain::{Mode::*, *};
use clinch_runtime::*;
use pallet_dpos::{Error, PendingSchedule, Records, Rules, Standing, Waits};
use sp_runtime::Perbill;

const ROUND: u32 = 4 * SLOTS_PER_TURN;

fn record(id: Id) -> pallet_dpos::Record<Balance> {
	Records::<Runtime>::get(account(id))
}

#[test]
fn an_empty_seat_takes_a_quarter_of_the_median_and_a_share_of_the_issuance() {
	with_chain(4, OPEN, |chain| {
		chain.enlist(5..=7, On);
		back(5, 249, [5]);
		back(6, 250, [6]);
		chain.run(3 * RANKING);
		assert_eq!(seated(), [1, 2, 3, 4, 6]);
		assert_eq!([5, 6, 7, 8].map(reason), ["tooFewVotes", "", "tooFewVotes", "notCandidate"]);

		// The issuance is ten million.
		let rules = Rules { share_of_issuance: Perbill::from_percent(1), ..OPEN };
		Seats::set_rules(RuntimeOrigin::root(), rules).unwrap();
		back(WHALE, 99_999, [7]);
		chain.run(3 * RANKING);
		assert_eq!(seated(), [1, 2, 3, 4, 6], "those who have seats keep them");
		back(WHALE, 1, [7]);
		chain.run(2 * RANKING);
		assert_eq!(seated(), [1, 2, 3, 4, 6, 7]);
	});
}

#[test]
fn a_seat_and_new_keys_take_a_running_node_of_the_rules_that_are_asked_for() {
	with_chain(4, Rules { node_rules: 9, ..OPEN }, |chain| {
		chain.enlist([5], Off);
		back(WHALE, 5_000, [5]);
		let (old, new) = (keys_in_use(1), chain.rotate(1).ok());
		chain.nodes.last_mut().unwrap().mode = Off;
		chain.run(3 * RANKING);
		assert_eq!([1, 5].map(reason), ["keysHeldBack", "noSignOfLife"]);

		chain.switch([1, 5], On);
		chain.run(3 * RANKING);
		assert_eq!([1, 5].map(reason), ["keysHeldBack", "oldNode"]);
		assert_eq!((seated().len(), keys_in_use(1)), (4, old));

		chain.nodes.iter_mut().for_each(|it| it.rules = 9);
		chain.run(3 * RANKING);
		assert_eq!((seated().len(), keys_in_use(1), chain.lapses), (5, new, 0));
		assert_eq!(Dpos::prospects(vec![account(2)])[0].node_rules, Some(9));
	});
}

#[test]
fn one_stake_for_thirty_candidates_gets_f_seats_at_a_time_and_no_say_until_they_have_standing() {
	with_chain(21, Rules { standing_blocks: 200, ..OPEN }, |chain| {
		chain.enlist(30..60, On);
		back(WHALE, 100_000, 30..60);
		let taken = |ids: Vec<Id>| ids.into_iter().filter(|id| *id >= 30).count();
		chain.run(200);
		assert_eq!((taken(seated()), taken(council()), council().len()), (6, 0, 15));
		assert_eq!([36, 21].map(reason), ["noStanding", "outvoted"]);
		chain.run(30);
		assert_eq!((taken(seated()), taken(council())), (12, 6));
	});
}

#[test]
fn standing_survives_a_short_absence_and_not_a_long_one_and_a_junior_must_keep_its_backing() {
	with_chain(6, Rules { standing_blocks: 100, ..OPEN }, |chain| {
		for (away, governs) in [(50, true), (150, false)] {
			vote(6, []).unwrap();
			chain.run_until(30, |_| seated().len() == 5);
			chain.run(away);
			vote(6, [6]).unwrap();
			chain.run_until(30, |_| seated().len() == 6);
			chain.block();
			assert_eq!(council().contains(&6), governs);
		}
		call(6, DposCall::unstake { amount: 900 * UNIT }).unwrap();
		chain.run_until(30, |_| seated().len() == 5);
	});
}

#[test]
fn ghosts_cost_a_rotation_a_retirement_and_a_slashing_one_lapse_however_many_they_are() {
	with_chain(7, OPEN, |chain| {
		// Every ranking finds thirty well-backed ones that are not waiting.
		chain.enlist(8..=ACCOUNTS, Ghost);
		back(WHALE, 100_000, 8..38);
		back(ACCOUNTS, 50_000, 38..=ACCOUNTS);
		chain.run_until(30, |_| PendingSchedule::<Runtime>::exists());
		let new = chain.rotate(1).ok();
		call(2, DposCall::retire {}).unwrap();
		report(double_vote(&keys_in_use(3).unwrap())).unwrap();
		chain.run_until(LAPSE + 3 * RANKING, |_| seated() == [1, 4, 5, 6, 7]);
		assert_eq!((keys_in_use(1), chain.lapses), (new, 1));
	});
}

#[test]
fn a_full_ranking_of_dead_candidates_displaces_neither_producers_nor_a_live_newcomer() {
	with_chain(4, OPEN, |chain| {
		chain.enlist([5], On);
		back(5, 500, [5]);
		let dead = (0..1_000u32)
			.map(|it| (sp_io::hashing::blake2_256(&it.to_le_bytes()).into(), u128::MAX.into()));
		let ranking = pallet_dpos::Ranking::<Runtime>::get();
		pallet_dpos::Ranking::<Runtime>::set(dead.collect::<Vec<_>>().try_into().unwrap());
		chain.run_until(3 * RANKING, |_| seated() == [1, 2, 3, 4, 5]);
		pallet_dpos::Ranking::<Runtime>::set(ranking);
	});
}

#[test]
fn those_who_make_a_change_lapse_wait_ever_longer_and_the_next_best_gets_its_turn() {
	with_chain(4, OPEN, |chain| {
		chain.enlist(5..=8, On);
		back(WHALE, 5_000, [5, 6, 8]);
		back(7, 500, [7]);
		let mut waits = Vec::new();
		// Each time, they are gone by the time that they are proposed.
		chain.run(5);
		chain.switch([5, 6, 8], Off);
		chain.run_until(50, |it| it.lapses == 1);
		waits.push(Waits::<Runtime>::get(account(5)).unwrap().until - now());
		chain.run_until(30, |_| seated() == [1, 2, 3, 4, 7]);
		assert_eq!([5, 6].map(reason), ["waiting"; 2]);
		assert!(!Waits::<Runtime>::contains_key(account(7)), "its node ran all along");

		// With a producer down, even one of them is one too many.
		chain.switch([1], Off);
		chain.switch([5], Ghost);
		for lapses in [2, 3] {
			chain.run_until(200, |_| PendingSchedule::<Runtime>::exists());
			chain.switch([5], Off);
			// It has not answered this proposal.
			pallet_dpos::SignsOfLife::<Runtime>::remove(account(5));
			chain.run_until(50, |it| it.lapses == lapses);
			waits.push(Waits::<Runtime>::get(account(5)).unwrap().until - now());
			chain.switch([5], Ghost);
		}
		assert_eq!(waits, [40, 80, 160]);
	});
}

#[test]
fn candidates_that_step_aside_just_before_each_ranking_keep_nobody_out() {
	with_chain(4, OPEN, |chain| {
		Dpos::set_schedule_size(RuntimeOrigin::root(), 4).unwrap();
		call(1, DposCall::retire {}).unwrap();
		chain.enlist(10..40, On);
		call(WHALE, DposCall::stake { amount: 5_000 * UNIT }).unwrap();
		for round in 0..5 {
			vote(WHALE, 10..40).unwrap();
			chain.run_until(RANKING, |_| now() % RANKING == RANKING - 1);
			if round == 0 {
				chain.enlist([5], On);
				back(5, 500, [5]);
			}
			vote(WHALE, []).unwrap();
			chain.block();
		}
		assert_eq!(seated(), [2, 3, 4, 5]);
	});
}

#[test]
fn traitors_that_let_a_smaller_schedule_lapse_hold_up_neither_new_keys_nor_the_next_best() {
	with_chain(7, OPEN, |chain| {
		chain.switch([6, 7], Sullen);
		chain.enlist([8], Ghost);
		chain.enlist([9], On);
		Dpos::set_schedule_size(RuntimeOrigin::root(), 7).unwrap();
		back(8, 900, [8]);
		back(9, 500, [9]);
		call(1, DposCall::retire {}).unwrap();
		let new = chain.rotate(2).ok();
		chain.run_until(60, |_| keys_in_use(2) == new);
		assert_eq!(chain.lapses, 1);
		chain.run_until(100, |_| seated() == [2, 3, 4, 5, 6, 7, 9]);

		call(8, DposCall::retire {}).unwrap();
		let locked = error(Error::<Runtime>::StillLocked);
		assert_eq!(call(8, DposCall::withdraw_bond {}), locked, "it cannot start afresh elsewhere");
	});
}

#[test]
fn a_producer_that_only_fills_the_minimum_has_no_say() {
	with_chain(4, OPEN, |chain| {
		call(1, DposCall::retire {}).unwrap();
		vote(2, []).unwrap();
		chain.run(3 * RANKING);
		assert_eq!((seated(), council()), (vec![1, 2, 3, 4], vec![3, 4]));
	});
}

#[test]
fn an_outage_counts_against_nobody_wherever_in_a_round_it_begins() {
	for offset in (0..ROUND).step_by(5) {
		with_chain(4, OPEN, |chain| {
			chain.enlist([5, 6], On);
			back(WHALE, 500, [5, 6]);
			Dpos::set_schedule_size(RuntimeOrigin::root(), 4).unwrap();
			chain.run(offset);
			chain.switch([1, 3], Off);
			chain.run(10 * ROUND);
			chain.switch([1, 3], On);
			chain.run(2 * ROUND);
			assert_eq!((seated(), council()), (vec![1, 2, 3, 4], vec![1, 2, 3, 4]));
			// One may come back late in its turn, when the other is back already.
			assert!(
				record(1).missed + record(3).missed < SLOTS_PER_TURN.into(),
				"from {offset} on"
			);
		});
	}
}

#[test]
fn only_a_block_clears_missed_slots_and_a_producer_that_makes_one_is_active_again() {
	with_chain(4, OPEN, |chain| {
		chain.switch([2], Ghost);
		while standing(2) == Some(Standing::Active) {
			assert!(now() < 6 * ROUND);
			call(2, DposCall::resume {}).unwrap();
			chain.block();
		}
		assert_eq!(call(2, DposCall::resume {}), error(Error::<Runtime>::NodeNotSeen));
		chain.run(ROUND);
		assert_eq!((reason(2), council()), ("absent".into(), vec![1, 3, 4]));

		chain.switch([2], On);
		chain.run(ROUND);
		assert_eq!((standing(2), record(2).missed_in_a_row), (Some(Standing::Active), 0));
		assert_eq!(council(), [1, 2, 3, 4]);
	});
}

#[test]
fn an_absent_producer_regains_its_seat_by_itself_but_waits_if_it_only_pretends() {
	with_chain(5, OPEN, |chain| {
		chain.switch([2], Off);
		chain.run_until(7 * ROUND, |_| seated() == [1, 3, 4, 5]);
		chain.switch([2], Ghost);
		chain.run_until(30, |_| seated().len() == 5);
		chain.run_until(3 * ROUND, |_| seated().len() == 4);
		assert_eq!(reason(2), "waiting");
		chain.switch([2], On);
		chain.run_until(100, |_| seated().len() == 5);
	});
}

#[test]
fn a_young_chain_keeps_its_producers_until_enough_tokens_have_voted() {
	with_chain(6, Rules { turnout: Perbill::from_percent(15), ..OPEN }, |chain| {
		chain.enlist(10..40, On);
		// With the producers' own stake, and after the slashing, that is one token short. It is cast
		// thirty times, and twice.
		back(WHALE, 1_492_499, 10..40);
		vote(WHALE, 10..40).unwrap();
		let new = chain.rotate(1).ok();
		report(double_vote(&keys_in_use(2).unwrap())).unwrap();
		chain.switch([3], Off);
		chain.run_until(500, |_| seated() == [1, 4, 5, 6]);
		chain.switch([3], On);
		chain.run_until(50, |_| seated() == [1, 3, 4, 5, 6]);
		assert_eq!((keys_in_use(1), reason(10)), (new, "youngChain".into()));

		back(WHALE, 1, 10..40);
		chain.run_until(30, |_| seated().len() == 21);
		vote(WHALE, [10]).unwrap();
		call(WHALE, DposCall::unstake { amount: 1_000_000 * UNIT }).unwrap();
		chain.run(3 * RANKING);
		assert!(seated().contains(&10), "it does not grow young again");
	});
}

#[test]
fn a_producer_with_standing_returns_without_a_newcomers_backing_for_as_long_as_it_has_standing() {
	let strict = Rules { share_of_issuance: Perbill::from_percent(1), ..OPEN };
	for (standing_blocks, sign_of_life_blocks, lasts) in
		[(DAY, 30, DAY), (0, 30, 7 * DAY), (DAY, 0, DAY)]
	{
		with_chain(5, Rules { standing_blocks, sign_of_life_blocks, ..strict }, |chain| {
			for (away, returns) in [(lasts - 1_000, true), (lasts, false)] {
				chain.switch([2], Off);
				chain.run_until(8 * ROUND + 100, |_| seated().len() == 4);
				chain.skip(away);
				chain.switch([2], On);
				if sign_of_life_blocks == 0 {
					call(2, DposCall::resume {}).unwrap();
				}
				chain.run(2 * ROUND);
				assert_eq!(council().contains(&2), returns);
				assert_eq!(reason(2), if returns { "" } else { "tooFewVotes" });
			}
		});
	}
}

#[test]
fn a_change_of_the_rules_keeps_the_standing_of_a_producer_that_is_on_its_way_back() {
	let rules = Rules { standing_blocks: DAY, ..OPEN };
	with_chain(5, rules, |chain| {
		vote(5, []).unwrap();
		chain.run_until(30, |_| seated().len() == 4);
		vote(5, [5]).unwrap();
		chain.run_until(30, |_| Pbft::incoming_voters().is_some());
		chain.switch([5], Off);
		Seats::set_rules(RuntimeOrigin::root(), Rules { standing_blocks: 3 * DAY, ..rules })
			.unwrap();
		pallet_dpos::ProposedSchedule::<Runtime>::get().expect("it has no seat yet");
		Dpos::note_pending();
		Dpos::lapse();
		assert_eq!(Dpos::prospects(vec![account(5)])[0].blocks_to_standing, 0);
	});
}
