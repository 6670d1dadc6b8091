//! A young chain: seats stay with the genesis producers until enough of the issuance has voted.

use crate::*;
use frame_support::{pallet_prelude::*, traits::fungible::Inspect};
use sp_runtime::Saturating;

impl<T: Config> Pallet<T> {
	/// Reserves the seats for the active producers. It reads every voter, so call it only at genesis.
	pub fn begin_youth() {
		let founders = ActiveSchedule::<T>::get().producers.into_iter().map(|it| it.account);
		Founders::<T>::put(BoundedVec::truncate_from(founders.collect()));
		Turnout::<T>::put(Self::count_turnout());
	}

	pub(crate) fn count_turnout() -> BalanceOf<T> {
		Voters::<T>::iter_values().fold(Zero::zero(), |sum, it| Self::cast(&it).saturating_add(sum))
	}

	/// A token counts once, however many candidates it backs and however often it is cast anew.
	fn cast(voter: &VoterOf<T>) -> BalanceOf<T> {
		match voter.choice {
			Choice::Abstain => Zero::zero(),
			Choice::Approve(_) | Choice::Delegate(_) => voter.stake,
		}
	}

	pub(crate) fn move_turnout(before: &VoterOf<T>, after: &VoterOf<T>) {
		if let Some(turnout) = Turnout::<T>::get() {
			let others = turnout.saturating_sub(Self::cast(before));
			Turnout::<T>::put(others.saturating_add(Self::cast(after)));
		}
	}

	pub(crate) fn turnout_needed() -> BalanceOf<T> {
		ElectionRules::<T>::get().turnout.mul_ceil(T::Currency::total_issuance())
	}

	/// It ends for good, or a large holder could freeze the seats by abstaining.
	pub(crate) fn end_youth_if_due() {
		if Turnout::<T>::get().is_some_and(|turnout| turnout >= Self::turnout_needed()) {
			Turnout::<T>::kill();
			Founders::<T>::kill();
			Self::deposit_event(Event::ElectionsOpened);
		}
	}
}
