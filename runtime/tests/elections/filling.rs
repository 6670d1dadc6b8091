//! A dead producer costs one slot.

use crate::chain::{Mode::*, *};
use clinch_runtime::*;
use pallet_dpos::{Records, Rules, Standing};

const TURN: u32 = SLOTS_PER_TURN;

/// The authors of this producer's turn, as Aura has them. polkadot-js must name the same.
fn turn_of(id: Id) -> Vec<Id> {
	let producers = producers();
	let owner = |key| producers.iter().find(|it| it.session_keys.aura == key).unwrap();
	let keys = pallet_aura::Authorities::<Runtime>::get().into_iter();
	let authors: Vec<_> = keys.map(|key| owner(key).account.clone()).collect();
	assert_eq!(authors, authors::Validators::<Runtime>::get().into_inner());
	let place = seated().iter().position(|it| *it == id).unwrap();
	authors.chunks(TURN as usize).nth(place).unwrap().iter().map(id_of).collect()
}

fn filled_by(owner: Id, filler: Id) -> Vec<Id> {
	[vec![owner], vec![filler; TURN as usize - 1]].concat()
}

fn run_to_slot(chain: &mut Chain, slot: u32) {
	chain.run_until(slot, |chain| chain.slot >= slot.into());
}

#[test]
fn from_its_second_turn_on_a_dead_producer_costs_one_slot_and_its_filler_earns_nothing() {
	with_chain(4, OPEN, |chain| {
		chain.switch([2], Off);
		run_to_slot(chain, 4 * TURN);
		assert_eq!(turn_of(2), filled_by(2, 3));
		let (first, record) = (now(), |id| Records::<Runtime>::get(account(id)));
		let before = [1, 3].map(record);
		run_to_slot(chain, 44 * TURN);
		assert_eq!(now() - first, 10 * (4 * TURN - 1));

		let [other, filler] = [(1, &before[0]), (3, &before[1])].map(|(id, before)| {
			(record(id).blocks - before.blocks, record(id).unclaimed - before.unclaimed)
		});
		assert_eq!(filler, other);
		assert_eq!((record(2).blocks, record(3).missed), (0, 0));
	});
}

#[test]
fn absence_comes_in_the_same_turn_as_if_the_slots_stayed_empty() {
	let absent_in_turn = |rules| {
		let mut found = (0, 0, false);
		with_chain(4, rules, |chain| {
			chain.switch([2], Off);
			chain.run_until(400, |_| standing(2) == Some(Standing::Absent));
			let round = chain.slot / u64::from(4 * TURN);
			found = (round, Records::<Runtime>::get(account(2)).missed, turn_of(2)[1] != 2);
		});
		found
	};
	assert_eq!(absent_in_turn(OPEN), (5, 60, true));
	assert_eq!(absent_in_turn(Rules { sign_of_life_blocks: 0, ..OPEN }), (5, 60, false));
}

#[test]
fn a_block_in_its_one_slot_gives_a_producer_the_rest_of_that_turn() {
	with_chain(4, OPEN, |chain| {
		chain.switch([2], Off);
		run_to_slot(chain, 5 * TURN - 1);
		chain.switch([2], On);
		for _ in 0..TURN {
			chain.block();
			assert_eq!((chain.author, chain.skipped.len()), (2, 0));
		}
	});
}

#[test]
fn a_sign_of_life_gives_one_turn_back_and_clears_nothing() {
	with_chain(4, OPEN, |chain| {
		chain.switch([2], Off);
		run_to_slot(chain, 6 * TURN);
		chain.switch([2], Ghost);
		run_to_slot(chain, 9 * TURN - 1);
		assert_eq!(turn_of(2), [2; TURN as usize]);
		chain.switch([2], Off);
		chain.block();
		assert_eq!((chain.skipped.len() as u32, turn_of(2)), (TURN, filled_by(2, 3)));
		assert_eq!(Records::<Runtime>::get(account(2)).missed_in_a_row, u64::from(2 * TURN));
	});
}

#[test]
fn the_next_producer_that_is_there_fills_and_nobody_does_while_more_than_f_are_missing() {
	with_chain(7, OPEN, |chain| {
		chain.switch([6, 7], Off);
		run_to_slot(chain, 7 * TURN);
		assert_eq!([6, 7].map(turn_of), [filled_by(6, 1), filled_by(7, 1)]);
		chain.switch([3], Off);
		run_to_slot(chain, 14 * TURN);
		assert_eq!([3, 6, 7].map(turn_of), [3, 6, 7].map(|id| [id; TURN as usize]));
	});
}

#[test]
fn a_turn_stays_filled_across_a_hand_over() {
	with_chain(4, OPEN, |chain| {
		chain.switch([2], Off);
		run_to_slot(chain, 2 * TURN);
		let keys = chain.rotate(3).unwrap();
		chain.run_until(50, |_| keys_in_use(3) == Some(keys.clone()));
		assert_eq!(turn_of(2), filled_by(2, 3));
	});
}
