//! What producers and standby candidates are paid.

use crate::{fitness::Field, *};
use frame_support::{
	pallet_prelude::*,
	traits::fungible::{Inspect, Mutate},
};
use sp_core::{U256, U512};
use sp_runtime::{SaturatedConversion, Saturating};

impl<T: Config> Pallet<T> {
	/// Puts this block's pay for votes into the pot, and returns its author's.
	pub(crate) fn pay_for_block() -> BalanceOf<T> {
		let year = T::BlocksPerYear::get().saturated_into::<u128>().max(1);
		let pay = T::YearlyInflation::get() * T::Currency::total_issuance()
			/ BalanceOf::<T>::saturated_from(year);
		let for_the_block = T::BlockPayShare::get() * pay;
		VotePot::<T>::mutate(|pot| pot.saturating_accrue(pay.saturating_sub(for_the_block)));
		for_the_block
	}

	/// How many candidates share the pay for votes.
	pub(crate) fn paid_places() -> u32 {
		ScheduleSize::<T>::get().saturating_add(T::PaidStandbys::get())
	}

	/// Shares the pot out by votes, among the best candidates that could have a seat now. What rounding
	/// leaves stays in it.
	pub(crate) fn pay_for_votes() {
		let mut paid = Field::<T>::read().electable();
		paid.truncate(Self::paid_places() as usize);
		paid.retain(|(_, tally)| !tally.is_zero());
		let total = paid.iter().fold(U512::zero(), |total, (_, tally)| total + U512::from(*tally));
		VotePot::<T>::mutate(|pot| {
			let whole = U256::from((*pot).saturated_into::<u128>());
			for (who, tally) in paid {
				let share = U256::try_from(whole.full_mul(tally) / total).unwrap_or_default();
				let share = BalanceOf::<T>::saturated_from(share.low_u128());
				Records::<T>::mutate(who, |record| record.unclaimed.saturating_accrue(share));
				pot.saturating_reduce(share);
			}
		});
	}

	/// Pay is minted only now, so unclaimed pay is not part of the issuance.
	pub(crate) fn mint_pay(who: &T::AccountId) -> Result<BalanceOf<T>, DispatchError> {
		let amount = Records::<T>::get(who).unclaimed;
		ensure!(!amount.is_zero(), Error::<T>::NothingDue);
		Records::<T>::mutate(who, |record| record.unclaimed = Zero::zero());
		T::Currency::mint_into(who, amount)
	}
}
