//! What must hold between any two calls. It reads everything, so it is for tests and `try-runtime`.

use crate::{election::spare, keys::key_ids, voting::Effect, *};
use alloc::collections::BTreeMap;
use core::cmp::Reverse;
use frame_support::{pallet_prelude::*, traits::fungible::InspectHold};
use sp_core::U256;

impl<T: Config> Pallet<T> {
	/// Names the first thing in storage that is not as it must be.
	pub fn check_invariants() -> DispatchResult {
		let (mut tallies, mut delegated) = (BTreeMap::<_, U256>::new(), BTreeMap::<_, U256>::new());
		for (who, voter) in Voters::<T>::iter() {
			match Self::effect(&voter) {
				Effect::Approve(them, weight) => {
					them.into_iter().for_each(|it| *tallies.entry(it).or_default() += weight)
				}
				Effect::Delegate(proxy, weight) => *delegated.entry(proxy).or_default() += weight,
			}
			let unstaking = Unstaking::<T>::get(&who).unwrap_or_default().0;
			let held = T::Currency::balance_on_hold(&HoldReason::Stake.into(), &who);
			ensure!(held == voter.stake + unstaking, "stake is not on hold");
		}
		ensure!(tallies == Tallies::<T>::iter().collect(), "a tally is not the sum of its votes");
		let recorded = Voters::<T>::iter().map(|(who, voter)| (who, voter.delegated));
		ensure!(
			delegated == recorded.filter(|it| !it.1.is_zero()).collect(),
			"a proxy's weight is wrong"
		);

		for (who, candidate) in Candidates::<T>::iter() {
			let held = T::Currency::balance_on_hold(&HoldReason::Bond.into(), &who);
			ensure!(held == candidate.bond, "a bond is not on hold");
		}
		let ranking = Ranking::<T>::get();
		ensure!(
			ranking.is_sorted_by_key(|(who, tally)| (Reverse(*tally), who.clone())),
			"the ranking is out of order"
		);
		for (who, tally) in ranking {
			let stands =
				Candidates::<T>::get(&who).is_some_and(|it| it.standing == Standing::Active);
			ensure!(stands && tally == Tallies::<T>::get(who), "the ranking is stale");
		}
		let producers = ActiveSchedule::<T>::get().producers;
		ensure!(producers.len() as u32 >= MinimumSize::<T>::get(), "the schedule is too small");
		ensure!(
			producers.iter().all(|it| Candidates::<T>::contains_key(&it.account)),
			"a producer has no bond"
		);
		ensure!(
			!(ProposedSchedule::<T>::exists() && PendingSchedule::<T>::exists()),
			"two changes are under way"
		);
		ensure!(
			producers.is_sorted_by_key(|it| it.account.clone()),
			"the schedule is out of order"
		);
		let juniors = producers.iter().filter(|it| Self::is_junior(&it.account, true)).count();
		ensure!(juniors <= spare(producers.len()), "too many producers have no standing");
		let is_seated = |who| producers.iter().any(|it| it.account == who);
		ensure!(
			NonVoters::<T>::get().into_iter().all(|it| is_seated(it.who)),
			"a non-voter has no seat"
		);
		let mut noted = StatementsOwed::<T>::iter_keys().chain(RulesOfOldKeys::<T>::iter_keys());
		ensure!(noted.all(Candidates::<T>::contains_key), "a note has outlived its candidate");
		ElectionRules::<T>::get().check()?;
		if let Some(turnout) = Turnout::<T>::get() {
			ensure!(turnout == Self::count_turnout(), "the turnout is not the stake that votes");
			let founders = Founders::<T>::get();
			let is_kept = producers.iter().all(|it| founders.contains(&it.account));
			ensure!(is_kept, "a young chain has a producer that genesis did not name");
		}
		let registered = Candidates::<T>::iter()
			.map(|(account, it)| Producer { account, session_keys: it.session_keys });
		for Producer { account, session_keys } in registered.chain(Self::all_scheduled()) {
			let is_owned = |id: &_| KeyOwners::<T>::get(id).as_ref() == Some(&account);
			ensure!(key_ids(&session_keys).iter().all(is_owned), "a key has lost its owner");
		}
		ensure!(
			KeyUses::<T>::iter_keys().all(KeyOwners::<T>::contains_key),
			"a key is half forgotten"
		);
		Ok(())
	}
}
