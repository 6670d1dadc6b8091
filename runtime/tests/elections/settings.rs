//! Root's changes to the protocol, which come with a hand-over (P4).

use crate::chain::{Mode::*, *};
use clinch_runtime::*;
use pallet_pbft::{Call, EarlyPrepares, Error};
use pbft_primitives::{NodeRules, Parameters, Signal};
use sp_runtime::DispatchError;

#[test]
fn parameters_change_with_a_hand_over_to_the_same_producers() {
	with_chain(4, OPEN, |chain| {
		let (before, set) = (Pbft::epoch(), |it| Pbft::set_parameters(RuntimeOrigin::root(), it));
		let parameters = Parameters { batch_max: 7, checkpoint_period: 10, ..before.parameters };
		assert_eq!(call(1, Call::set_parameters { parameters }), error(DispatchError::BadOrigin));
		for bad in [
			Parameters { batch_max: 0, ..parameters },
			Parameters { checkpoint_period: 9, ..parameters },
		] {
			assert_eq!(set(bad), error(Error::<Runtime>::BadParameters));
		}
		set(parameters).unwrap();
		for _ in 0..3 * RANKING {
			if Pbft::epoch() == before {
				chain.block();
			}
		}
		let after = Pbft::epoch();
		assert_eq!((after.epoch, after.parameters, &after.voters), (1, parameters, &before.voters));
		assert!(System::digest().logs.contains(&Signal::Handover(after.clone()).into()));

		set(parameters).unwrap();
		chain.run(5 * RANKING);
		assert_eq!(Pbft::epoch(), after);
	});
}

#[test]
fn early_prepares_begin_only_once_every_incoming_node_has_shown_that_it_supports_them() {
	with_chain(4, OPEN, |chain| {
		assert!(Pbft::prepares_early(), "a new chain has them");
		EarlyPrepares::<Runtime>::kill();
		chain.run(5 * RANKING);
		assert_eq!((Pbft::prepares_early(), Pbft::epoch().epoch), (false, 0), "root has not asked");

		chain.enlist([5], On);
		chain.nodes[4].rules = NodeRules::FIRST;
		back(WHALE, 5_000, [5]);
		chain.run(3);
		assert_eq!(call(1, Call::prepare_early {}), error(DispatchError::BadOrigin));
		Pbft::prepare_early(RuntimeOrigin::root()).unwrap();
		chain.run(5 * RANKING);
		assert_eq!((Pbft::prepares_early(), Pbft::epoch().epoch, seated().len()), (false, 1, 5));

		chain.nodes[4].rules = NodeRules::EARLY_PREPARES;
		chain.run(8 * RANKING);
		assert_eq!((Pbft::prepares_early(), Pbft::epoch().epoch), (true, 2));
	});
}

#[test]
fn from_then_on_an_older_node_gets_no_seat_and_keeps_none() {
	with_chain(5, OPEN, |chain| {
		chain.enlist([6], On);
		back(WHALE, 5_000, [6]);
		chain.nodes[4..].iter_mut().for_each(|node| node.rules = NodeRules::EARLY_PREPARES - 1);
		chain.run(5 * RANKING);
		assert_eq!(
			(seated(), [5, 6].map(reason)),
			(vec![1, 2, 3, 4], ["oldNode"; 2].map(String::from))
		);
	});
}

#[test]
fn keys_that_never_run_do_not_hide_the_rules_of_the_node_with_the_seat() {
	for mode in [Outdated, On] {
		with_chain(5, OPEN, |chain| {
			let old = NodeRules::EARLY_PREPARES - 1;
			chain.switch([5], mode);
			// An outdated node tells in a sign of life before the new keys, and another in its blocks after.
			if mode == Outdated {
				chain.nodes[4].rules = old;
			}
			chain.run(12);
			for _ in 0..2 {
				chain.rotate(5).unwrap();
				chain.nodes.last_mut().unwrap().mode = Off;
			}
			chain.nodes[4].rules = old;
			chain.run_until(5 * SLOTS_PER_TURN, |_| reason(5) == "oldNode");
			assert_eq!(Dpos::prospects(vec![account(5)])[0].node_rules, Some(old));
			chain.run_until(2 * RANKING, |_| seated() == [1, 2, 3, 4]);
		});
	}
}

#[test]
fn new_keys_on_an_updated_node_keep_the_seat_of_an_older_one() {
	with_chain(5, OPEN, |chain| {
		chain.nodes[4].rules = NodeRules::EARLY_PREPARES - 1;
		chain.run_until(2 * RANKING, |_| reason(5) == "oldNode");
		let new = chain.rotate(5).ok();
		chain.run_until(2 * RANKING, |_| Pbft::epoch().epoch == 1);
		assert_eq!(keys_in_use(5), new);
	});
}

#[test]
fn keys_that_never_run_do_not_hold_up_early_prepares() {
	with_chain(4, OPEN, |chain| {
		EarlyPrepares::<Runtime>::kill();
		chain.run(RANKING);
		chain.rotate(1).unwrap();
		chain.nodes[4].mode = Off;
		Pbft::prepare_early(RuntimeOrigin::root()).unwrap();
		chain.run_until(3 * RANKING, |_| Pbft::prepares_early());
	});
}
