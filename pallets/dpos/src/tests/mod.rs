mod model;

use crate::{mock::*, *};
use codec::Encode;
use frame_support::{assert_noop, assert_ok, traits::fungible::Inspect};
use sp_core::U256;
use sp_runtime::{key_types::DUMMY, DispatchError};

type Refusal = Error<Test>;

fn back(who: u64, stake: u128, candidates: &[u64]) {
	assert_ok!(Dpos::stake(by(who), stake));
	assert_ok!(vote(who, candidates));
}

/// In units of stake at genesis.
fn tally(who: u64) -> u128 {
	Tallies::<Test>::get(who).as_u128() >> 16
}

#[test]
fn the_genesis_schedule_is_ordered_by_account() {
	genesis(&[(3, 10), (1, 30), (2, 20)]).execute_with(|| {
		assert_eq!(
			(Dpos::schedules().active.producers, Authors::get()),
			(vec![1, 2, 3], vec![30, 20, 10])
		);
		assert_eq!(Balances::balance(&1), FUNDS - BOND - 100);
	});
}

#[test]
fn an_unusable_genesis_is_refused_with_the_cause() {
	let cases: [(&[_], _); 4] = [
		(&[(1, 1), (1, 2)], "listed twice"),
		(&[(1, 1), (2, 1)], "share a key"),
		(&[(99, 1)], "does not cover its bond"),
		(&[(1, 1), (2, 2), (3, 3), (4, 4), (5, 5)], "more than 4"),
	];
	for (producers, cause) in cases {
		let panic = std::panic::catch_unwind(|| drop(genesis(producers))).unwrap_err();
		let message = panic
			.downcast_ref::<String>()
			.map_or_else(|| *panic.downcast_ref().unwrap(), String::as_str);
		assert!(message.contains(cause), "{message}");
	}
}

#[test]
fn the_best_backed_are_elected_and_a_tie_goes_to_the_lower_account() {
	with_chain(|| {
		(4..=6).for_each(|who| register(who, who as u8).unwrap());
		assert_eq!(elect(), [1, 2, 3]);
		assert_eq!(Dpos::schedules().active.version, 0, "nothing changed");
		back(9, 101, &[6, 5]);
		assert_eq!((tally(5), tally(6)), (111, 111), "a tenth of a year has passed");
		assert_eq!(elect(), [1, 5, 6]);

		assert_noop!(Dpos::set_schedule_size(by(1), 4), DispatchError::BadOrigin);
		assert_noop!(Dpos::set_schedule_size(RuntimeOrigin::root(), 1), Refusal::BadScheduleSize);
		assert_ok!(Dpos::set_schedule_size(RuntimeOrigin::root(), 4));
		assert_eq!(elect(), [1, 2, 5, 6]);
	});
}

#[test]
fn no_change_is_proposed_while_one_is_under_way_and_a_lapse_frees_its_version() {
	with_chain(|| {
		register(4, 4).unwrap();
		back(9, 500, &[4]);
		(0..10).for_each(|_| next_block(0));
		Dpos::note_pending();
		assert_ok!(Dpos::retire(by(1)));
		(0..10).for_each(|_| next_block(0));
		let Schedule { version, producers } = Dpos::schedules().pending.unwrap();
		assert_eq!((version, producers, Dpos::schedules().proposed), (1, vec![1, 2, 4], None));
		Dpos::lapse();
		assert_eq!((elect(), Dpos::schedules().active.version), (vec![2, 3], 1));
	});
}

#[test]
fn the_schedule_shrinks_to_the_minimum_and_no_further() {
	with_chain(|| {
		assert_ok!(Dpos::retire(by(1)));
		assert_eq!(elect(), [2, 3]);
		assert_ok!(Dpos::retire(by(3)));
		Dpos::slash(DUMMY, &[2]);
		assert_eq!(elect(), [2, 3]);
		register(4, 4).unwrap();
		back(9, 30, &[4]);
		assert_eq!(elect(), [3, 4], "the slashed one goes first");
	});
}

#[test]
fn a_full_ranking_does_not_lock_out_a_newcomer() {
	with_chain(|| {
		(4..=7).for_each(|who| register(who, who as u8).unwrap());
		let ranked = || Dpos::ranking(0, 100).into_iter().map(|it| it.account).collect::<Vec<_>>();
		assert_eq!(ranked(), [1, 2, 3, 4, 5, 6]);
		back(9, 500, &[7]);
		assert_eq!(ranked(), [7, 1, 2, 3, 4, 5]);
		assert_eq!((elect(), Dpos::ranking(1, 2).len()), (vec![1, 2, 7], 2));
	});
}

#[test]
fn keys_need_their_proof_and_have_one_owner() {
	with_chain(|| {
		assert_noop!(
			Dpos::register(by(4), Key([4]), 5u64.encode(), Default::default()),
			Refusal::BadProof
		);
		assert_noop!(register(4, 1), Refusal::KeyInUse);
		assert_noop!(register(1, 9), Refusal::AlreadyCandidate);
		assert_noop!(Dpos::set_keys(by(1), Key([9]), Vec::new()), Refusal::BadProof);
		assert_noop!(Dpos::set_keys(by(1), Key([2]), 1u64.encode()), Refusal::KeyInUse);
		assert_ok!(Dpos::set_keys(by(1), Key([9]), 1u64.encode()));
		assert_eq!((Authors::get(), elect()), (vec![1, 2, 3], vec![9, 2, 3]));
		assert_noop!(register(4, 1), Refusal::KeyInUse);
		assert!(Dpos::is_slashable(DUMMY, &[1]), "an old key still answers for what it signed");
	});
}

#[test]
fn unstaking_drops_the_weight_at_once_and_frees_the_funds_later() {
	with_chain(|| {
		assert_noop!(vote(9, &[1]), Refusal::NotEnoughStake);
		assert_noop!(Dpos::stake(by(9), 9), Refusal::StakeTooSmall);
		back(9, 50, &[1]);
		assert_noop!(vote(9, &[2, 1, 2]), Refusal::RepeatedApproval);
		assert_noop!(vote(9, &[8]), Refusal::NotCandidate);
		assert_noop!(Dpos::unstake(by(9), 45), Refusal::StakeTooSmall);
		assert_noop!(Dpos::unstake(by(9), 51), Refusal::NotEnoughStake);

		assert_ok!(Dpos::unstake(by(9), 50));
		assert_eq!((tally(1), Voters::<Test>::contains_key(9)), (100, false));
		System::set_block_number(4);
		assert_noop!(Dpos::withdraw_unstaked(by(9)), Refusal::StillLocked);
		System::set_block_number(5);
		assert_ok!(Dpos::withdraw_unstaked(by(9)));
		assert_eq!(Balances::balance(&9), FUNDS);
	});
}

#[test]
fn a_proxy_votes_for_its_delegators_and_proxies_do_not_chain() {
	with_chain(|| {
		back(8, 10, &[1]);
		back(9, 50, &[]);
		assert_noop!(Dpos::delegate(by(9), 8), Refusal::NotProxy);
		assert_ok!(Dpos::set_proxy(by(8), true));
		assert_ok!(Dpos::delegate(by(9), 8));
		assert_ok!(vote(8, &[2]));
		assert_eq!((tally(1), tally(2)), (100, 160));

		assert_noop!(Dpos::set_proxy(by(9), true), Refusal::ProxiesDoNotChain);
		assert_noop!(Dpos::delegate(by(8), 8), Refusal::ProxiesDoNotChain);
		assert_ok!(Dpos::set_proxy(by(8), false));
		assert_eq!(tally(2), 110);
	});
}

#[test]
fn a_vote_weighs_twice_one_of_a_year_before_and_never_overflows() {
	with_chain(|| {
		let freshness_at = |block| {
			System::set_block_number(block);
			Dpos::freshness()
		};
		for block in [0, 37, 99, 50 * YEAR + 3] {
			assert_eq!(freshness_at(block + YEAR), 2 * freshness_at(block));
			assert!(freshness_at(block + 1) > freshness_at(block));
		}
		let heaviest = U256::from(u128::MAX).checked_mul(freshness_at(u64::MAX).into());
		assert!(heaviest.is_some_and(|it| it.bits() <= 245));
	});
}

#[test]
fn pay_is_a_quarter_by_blocks_and_three_quarters_by_votes() {
	with_chain(|| {
		(4..=5).for_each(|who| register(who, who as u8).unwrap());
		back(8, 60, &[4]);
		back(9, 40, &[5]);
		assert_noop!(Dpos::claim_pay(by(1)), Refusal::NothingDue);
		elect();
		// A block is worth 1,200. Slots 1 to 10 give producer 1 three and producer 2 four.
		let unclaimed = |who| Records::<Test>::get(who).unclaimed;
		let expected = [3 * 300 + 2_500, 4 * 300 + 2_500, 3 * 300 + 2_500, 1_500, 0];
		assert_eq!([1, 2, 3, 4, 5].map(unclaimed), expected);

		let issued = Balances::total_issuance();
		assert_ok!(Dpos::claim_pay(by(4)));
		assert_eq!((Balances::total_issuance() - issued, unclaimed(4)), (1_500, 0));
	});
}

#[test]
fn with_no_signs_of_life_an_absent_producer_says_itself_that_it_is_back() {
	genesis(&[(1, 1), (2, 2), (3, 3), (4, 4)]).execute_with(|| {
		assert_ok!(Dpos::set_schedule_size(RuntimeOrigin::root(), 4));
		let missed = || [1, 2, 3, 4].map(|who| Records::<Test>::get(who).missed);
		let standing = || Candidates::<Test>::get(2).unwrap().standing;
		// Producer 2 has slots 2 and 3 of each eight, and each turn is judged at the next.
		let round = || [2, 0, 0, 0, 0, 0].into_iter().for_each(next_block);
		next_block(0);
		(0..2).for_each(|_| round());
		assert_eq!((missed(), standing()), ([0, 2, 0, 0], Standing::Active));
		round();
		assert_eq!((missed(), standing()), ([0, 4, 0, 0], Standing::Absent));
		assert_noop!(Dpos::resume(by(2)), Refusal::NodeNotSeen);
		next_block(1_000_002);
		assert_eq!(missed(), [0, 4, 0, 0], "an outage is nobody's fault");

		Dpos::note_pending();
		Dpos::activate();
		assert_eq!(Authors::get(), [1, 3, 4]);
		assert_ok!(Dpos::resume(by(2)));
		assert_eq!(elect(), [1, 2, 3, 4]);
		assert_ok!(Dpos::check_invariants());
	});
}

#[test]
fn a_bond_is_slashed_once_and_stays_locked_while_evidence_may_come() {
	with_chain(|| {
		assert_noop!(Dpos::withdraw_bond(by(1)), Refusal::NotRetired);
		assert_ok!(Dpos::retire(by(1)));
		assert_noop!(Dpos::withdraw_bond(by(1)), Refusal::StillLocked);
		assert_eq!(elect(), [2, 3]);
		System::set_block_number(30);
		assert_noop!(Dpos::withdraw_bond(by(1)), Refusal::StillLocked);

		let issued = Balances::total_issuance();
		(0..2).for_each(|_| Dpos::slash(DUMMY, &[1]));
		assert_eq!(
			(issued - Balances::total_issuance(), Dpos::is_slashable(DUMMY, &[1])),
			(BOND / 2, false)
		);
		assert_noop!(Dpos::resume(by(1)), Refusal::NotCandidate);
		System::set_block_number(31);
		assert_ok!(Dpos::withdraw_bond(by(1)));
		assert_eq!(Balances::balance(&1), FUNDS - BOND / 2 - 100);
	});
}

#[test]
fn elections_take_turns_through_a_long_ranking() {
	use crate::election::{page, PAGE};
	for length in [0, 1, PAGE, PAGE + 1, 4 * PAGE] {
		let ranking: Vec<_> = (0..length).collect();
		let pages: Vec<_> =
			(7..).take(length.div_ceil(PAGE)).map(|it| page(&ranking, it)).collect();
		assert!(pages.iter().all(|it| it.len() <= PAGE));
		let mut seen = pages.concat();
		seen.sort();
		assert_eq!(seen, ranking);
	}
	assert!(page::<u8>(&[], 7).is_empty());
}
