//! Candidates and their bonds.

use crate::{board::Board, *};
use frame_support::{
	pallet_prelude::*,
	traits::{
		fungible::MutateHold,
		tokens::{Fortitude, Precision},
	},
};
use frame_system::Pallet as System;
use sp_runtime::{KeyTypeId, Saturating};

impl<T: Config> Pallet<T> {
	pub(crate) fn enrol(who: &T::AccountId, session_keys: T::Keys, url: Url<T>) -> DispatchResult {
		Self::enrol_with(who, session_keys, url, T::Bond::get())
	}

	pub(crate) fn enrol_with(
		who: &T::AccountId,
		session_keys: T::Keys,
		url: Url<T>,
		bond: BalanceOf<T>,
	) -> DispatchResult {
		ensure!(!Candidates::<T>::contains_key(who), Error::<T>::AlreadyCandidate);
		let was_slashed = Disgraced::<T>::take(who).is_some();
		ensure!(!(was_slashed && Tallies::<T>::contains_key(who)), Error::<T>::OldVotesRemain);
		Self::replace_keys(who, None, Some(&session_keys))?;
		let (standing, bonded_until) = (Standing::Active, Zero::zero());
		if !bond.is_zero() {
			T::Currency::hold(&HoldReason::Bond.into(), who, bond)?;
		}
		Candidates::<T>::insert(who, Candidate { bond, session_keys, url, standing, bonded_until });
		Board::<T>::edit(|board| board.refresh(who));
		Ok(())
	}

	/// Changes a candidate that has neither retired nor been slashed.
	pub(crate) fn amend(
		who: &T::AccountId,
		change: impl FnOnce(&mut CandidateOf<T>) -> DispatchResult,
	) -> DispatchResult {
		let mut candidate = Candidates::<T>::get(who).ok_or(Error::<T>::NotCandidate)?;
		ensure!(candidate.standing <= Standing::Absent, Error::<T>::NotCandidate);
		change(&mut candidate)?;
		Candidates::<T>::insert(who, candidate);
		Board::<T>::edit(|board| board.refresh(who));
		Ok(())
	}

	/// The candidate, if it may withdraw its bond.
	pub(crate) fn releasable(who: &T::AccountId) -> Result<CandidateOf<T>, DispatchError> {
		let candidate = Candidates::<T>::get(who).ok_or(Error::<T>::NotCandidate)?;
		ensure!(candidate.standing >= Standing::Retired, Error::<T>::NotRetired);
		let scheduled = Self::all_scheduled().iter().any(|it| it.account == *who);
		ensure!(
			!scheduled && System::<T>::block_number() > candidate.bonded_until,
			Error::<T>::StillLocked
		);
		Ok(candidate)
	}

	pub(crate) fn release_bond(who: &T::AccountId) -> Result<BalanceOf<T>, DispatchError> {
		let candidate = Self::releasable(who)?;
		Candidates::<T>::remove(who);
		Self::replace_keys(who, Some(&candidate.session_keys), None)?;
		Tenures::<T>::remove(who);
		Waits::<T>::remove(who);
		StatementsOwed::<T>::remove(who);
		RulesOfOldKeys::<T>::remove(who);
		if Turnout::<T>::exists() {
			Founders::<T>::mutate(|founders| founders.retain(|it| it != who));
		}
		if candidate.standing == Standing::Slashed && Tallies::<T>::contains_key(who) {
			Disgraced::<T>::insert(who, ());
		}
		T::Currency::release(&HoldReason::Bond.into(), who, candidate.bond, Precision::BestEffort)
	}

	/// These have signed for the last time in this block, but may yet be reported.
	pub(crate) fn extend_bonds(producers: &[ProducerOf<T>]) {
		let until = System::<T>::block_number().saturating_add(T::BondLockPeriod::get());
		for Producer { account, .. } in producers {
			Candidates::<T>::mutate(account, |it| {
				it.iter_mut().for_each(|it| it.bonded_until = until.max(it.bonded_until))
			});
		}
	}

	/// Whether this key's owner has a bond that is yet to be slashed.
	pub fn is_slashable(key_type: KeyTypeId, key: &[u8]) -> bool {
		Self::slashable(key_type, key).is_some()
	}

	/// Burns a share of the bond of this key's owner, once. The next ranking leaves it out.
	pub fn slash(key_type: KeyTypeId, key: &[u8]) {
		let Some((who, mut candidate)) = Self::slashable(key_type, key) else { return };
		let (reason, due) = (HoldReason::Bond.into(), T::SlashedShare::get() * candidate.bond);
		let burned =
			T::Currency::burn_held(&reason, &who, due, Precision::BestEffort, Fortitude::Force);
		let amount = burned.unwrap_or_default();
		(candidate.standing, candidate.bond) =
			(Standing::Slashed, candidate.bond.saturating_sub(amount));
		Candidates::<T>::insert(&who, candidate);
		Board::<T>::edit(|board| board.refresh(&who));
		T::ScheduleHandler::on_governors_changed();
		Self::deposit_event(Event::Slashed { who, amount });
	}

	fn slashable(key_type: KeyTypeId, key: &[u8]) -> Option<(T::AccountId, CandidateOf<T>)> {
		let who = Self::key_owner(key_type, key)?;
		let candidate = Candidates::<T>::get(&who).filter(|it| it.standing != Standing::Slashed)?;
		Some((who, candidate))
	}
}
