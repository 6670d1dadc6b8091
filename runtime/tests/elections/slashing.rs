//! Who answers for which key, and for how long.

use crate::chain::{Mode::*, *};
use clinch_runtime::*;
use pallet_dpos::{Error, KeyOwners, KeyUses, OldKeys, Standing};

type Refusal = pallet_pbft::Error<Runtime>;

/// Returns the keys that the producer had.
fn replace_keys(chain: &mut Chain, id: Id) -> SessionKeys {
	let (old, new) = (keys_in_use(id).unwrap(), chain.rotate(id).ok());
	chain.run_until(30, |_| keys_in_use(id) == new);
	old
}

#[test]
fn a_double_sealer_does_not_escape_by_new_keys_or_by_retiring() {
	with_chain(6, OPEN, |chain| {
		let offences = [1, 2].map(|id| double_seal(&keys_in_use(id).unwrap(), now()));
		call(2, DposCall::retire {}).unwrap();
		replace_keys(chain, 1);
		replace_keys(chain, 1);
		assert_eq!(keys_in_use(2), None);
		assert_eq!(offences.map(report), [Ok(()); 2]);
		assert_eq!([1, 2].map(standing), [Some(Standing::Slashed); 2]);
	});
}

#[test]
fn a_producer_answers_for_the_keys_in_use_although_it_has_named_others() {
	with_chain(4, OPEN, |chain| {
		chain.rotate(1).unwrap();
		chain.nodes.last_mut().unwrap().mode = Off;
		chain.skip(8 * DAY);
		assert_eq!(report(double_vote(&keys_in_use(1).unwrap())), Ok(()));
	});
}

#[test]
fn a_key_that_leaks_long_after_it_was_retired_costs_nothing() {
	with_chain(4, OPEN, |chain| {
		let vote = double_vote(&keys_in_use(1).unwrap());
		let leaked = replace_keys(chain, 1);
		chain.block();
		assert_eq!(report(double_seal(&leaked, now())), error(Refusal::BadEvidence));
		chain.skip(8_192);
		// The chain never forgets the hash of genesis.
		assert_eq!(report(double_seal(&leaked, 1)), error(Refusal::BadEvidence));
		chain.skip(7 * DAY);
		assert_eq!(report(vote), error(Refusal::StaleEvidence));
		assert_eq!(report(double_seal(&leaked, 1)), error(Refusal::NobodyToPunish));
		assert_eq!(standing(1), Some(Standing::Active));
	});
}

#[test]
fn a_slashed_account_cannot_register_anew_while_old_votes_name_it() {
	with_chain(5, OPEN, |chain| {
		back(WHALE, 5_000, [1]);
		report(double_vote(&keys_in_use(1).unwrap())).unwrap();
		chain.run_until(30, |_| seated().len() == 4);
		chain.skip(7 * DAY);
		call(1, DposCall::withdraw_bond {}).unwrap();
		for voter in [WHALE, 1] {
			assert_eq!(chain.register(1), error(Error::<Runtime>::OldVotesRemain));
			vote(voter, []).unwrap();
		}
		assert_eq!(chain.register(1), Ok(()));
	});
}

#[test]
fn keys_take_no_storage_that_lasts() {
	with_chain(4, OPEN, |chain| {
		let stored = || {
			let uses = KeyUses::<Runtime>::iter().count();
			(KeyOwners::<Runtime>::iter().count(), uses, OldKeys::<Runtime>::iter().count())
		};
		chain.enlist([5], Off);
		(0..20).for_each(|_| _ = chain.rotate(5).unwrap());
		assert_eq!(stored(), (10, 2, 0));
		call(5, DposCall::retire {}).unwrap();
		call(5, DposCall::withdraw_bond {}).unwrap();
		assert_eq!(stored(), (8, 0, 0));

		(0..3).for_each(|_| _ = replace_keys(chain, 1));
		chain.skip(7 * DAY - 100);
		assert_eq!(stored().0, 14, "they can still be reported");
		chain.skip(100);
		assert_eq!(stored(), (8, 0, 0));
	});
}
