//! Which signs of life the chain takes.

// For `ValidateUnsigned`.
#![allow(deprecated)]

use crate::chain::{Mode::*, *};
use clinch_runtime::*;
use frame_support::traits::UnfilteredDispatchable;
use pallet_dpos::{Contenders, Rules, SignOfLife};
use pallet_seats::Call;
use pbft_primitives::NodeRules;
use sp_runtime::{
	traits::ValidateUnsigned,
	transaction_validity::InvalidTransaction::{BadProof, Future, Stale},
	DispatchError,
};

#[test]
fn a_sign_needs_both_latest_keys_a_recent_block_of_this_chain_and_a_pause_since_the_last() {
	with_chain(4, OPEN, |chain| {
		chain.enlist([5, 6], Off);
		chain.run(20);
		let [own, other] = [4, 5].map(|at| chain.nodes[at].keys.clone());
		let signed = |keys: &SessionKeys, block| {
			Seats::signed_call(account(5), SignOfLife { block, rules: 1 }, keys).unwrap()
		};
		let refuses = |call, why| assert_eq!(Seats::pre_dispatch(&call), Err(From::from(why)));
		refuses(signed(&SessionKeys { aura: other.aura, ..own.clone() }, 20), BadProof);
		refuses(signed(&SessionKeys { pbft: other.pbft, ..own.clone() }, 20), BadProof);
		refuses(signed(&own, 10), Stale);
		let Call::show_life { who, signatures, .. } = signed(&own, 20) else { unreachable!() };
		for (block, rules, why) in [(19, 1, BadProof), (20, 2, BadProof), (21, 1, Future)] {
			let (who, signatures) = (who.clone(), signatures.clone());
			refuses(Call::show_life { who, sign: SignOfLife { block, rules }, signatures }, why);
		}

		let good = signed(&own, 19);
		assert_eq!(call(5, good.clone()), error(DispatchError::BadOrigin));
		assert_eq!(Seats::pre_dispatch(&good), Ok(()));
		good.clone().dispatch_bypass_filter(RuntimeOrigin::none()).unwrap();
		refuses(good, Stale);
		refuses(signed(&own, 20), Stale);
	});
}

#[test]
fn only_the_best_contenders_may_send_signs() {
	with_chain(4, OPEN, |chain| {
		Dpos::set_schedule_size(RuntimeOrigin::root(), 4).unwrap();
		chain.enlist(5..=50, On);
		back(WHALE, 100, 22..=50);
		chain.run(40);
		let mut contenders: Vec<_> =
			Contenders::<Runtime>::get().iter().map(|it| id_of(&it.0)).collect();
		contenders.sort();
		assert_eq!(contenders, Vec::from_iter(22..=50));
		assert!(!Dpos::has_room_for(&account(5)));
	});
}

#[test]
fn a_node_that_has_stopped_telling_its_rules_counts_as_the_first_version() {
	let told = Some(NodeRules { version: 7, told_at: 100_000 });
	let at = |now_ms| NodeRules::in_force(told, now_ms);
	assert_eq!([at(110_000), at(140_000), NodeRules::in_force(None, 0)], [7, 1, 1]);
}

#[test]
fn only_root_sets_rules_and_only_usable_ones_and_producers_keep_their_standing() {
	with_chain(4, OPEN, |chain| {
		chain.enlist(5..=7, On);
		back(WHALE, 5_000, 5..=7);
		chain.run_until(30, |_| seated().len() == 7);
		let set = |rules| Seats::set_rules(RuntimeOrigin::root(), rules);
		assert_eq!(call(1, Call::set_rules { rules: OPEN }), error(DispatchError::BadOrigin));
		let bad = error(pallet_seats::Error::<Runtime>::BadRules);
		assert_eq!(set(Rules { sign_of_life_blocks: 29, ..OPEN }), bad);
		assert_eq!(set(Rules { first_wait_blocks: 0, ..OPEN }), bad);
		assert_eq!(set(DEFAULT_RULES), Ok(()));
		chain.run(3 * RANKING);
		assert_eq!((seated().len(), council().len()), (7, 7));
	});
}
