//! Paying the fee of a call that frees funds out of those funds.
//!
//! An account that has staked or bonded all it has could otherwise never get it back.

use crate::*;
use frame_support::{
	pallet_prelude::*,
	traits::{
		fungible::{Inspect, Mutate, MutateHold},
		tokens::{Fortitude, Precision, Preservation},
		IsSubType,
	},
};
use pallet_transaction_payment::{Config as PaymentConfig, OnChargeTransaction, TxCreditHold};
use sp_runtime::{
	traits::{DispatchInfoOf, PostDispatchInfoOf},
	Saturating,
};

type CallOf<T> = <T as frame_system::Config>::RuntimeCall;

/// The funds that a call frees.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Source {
	Stake,
	Unstaked,
	Bond,
	Pay,
}

impl<T: Config> Pallet<T> {
	/// The funds that can make up for `lacking`. The call must be sure to succeed, or failing calls could
	/// use up funds that are locked.
	pub(crate) fn fee_source(
		who: &T::AccountId,
		call: &Call<T>,
		lacking: BalanceOf<T>,
	) -> Option<Source> {
		let (source, funds) = match call {
			Call::unstake { amount } => {
				Self::stake_left(Voters::<T>::get(who).stake, *amount).ok()?;
				(Source::Stake, *amount)
			}
			Call::withdraw_unstaked {} => (Source::Unstaked, Self::withdrawable(who).ok()?),
			Call::retire {} => {
				let stands = |it: &CandidateOf<T>| it.standing <= Standing::Absent;
				(Source::Bond, Candidates::<T>::get(who).filter(stands)?.bond)
			}
			Call::withdraw_bond {} => (Source::Bond, Self::releasable(who).ok()?.bond),
			Call::claim_pay {} => (Source::Pay, Records::<T>::get(who).unclaimed),
			_ => return None,
		};
		(lacking < funds).then_some(source)
	}

	/// Moves this amount to the free balance. For [`Source::Stake`], [`Self::reduce_unstaked`] must
	/// follow the call, so that the caller can unstake the whole stake that it has seen.
	pub(crate) fn advance_fee(
		who: &T::AccountId,
		source: Source,
		amount: BalanceOf<T>,
	) -> DispatchResult {
		let reason = match source {
			Source::Stake => HoldReason::Stake,
			Source::Unstaked => {
				Self::reduce_unstaked(who, amount);
				HoldReason::Stake
			}
			Source::Bond => {
				Candidates::<T>::mutate(who, |candidate| {
					candidate.iter_mut().for_each(|it| it.bond.saturating_reduce(amount))
				});
				HoldReason::Bond
			}
			Source::Pay => {
				Records::<T>::mutate(who, |record| record.unclaimed.saturating_reduce(amount));
				return T::Currency::mint_into(who, amount).map(drop);
			}
		};
		T::Currency::release(&reason.into(), who, amount, Precision::Exact).map(drop)
	}

	fn reduce_unstaked(who: &T::AccountId, amount: BalanceOf<T>) {
		Unstaking::<T>::mutate(who, |unstaking| {
			unstaking.iter_mut().for_each(|(funds, _)| funds.saturating_reduce(amount))
		});
	}
}

/// Wraps a runtime's `OnChargeTransaction`. What the free balance lacks for the fee of `unstake`,
/// `withdraw_unstaked`, `retire`, `withdraw_bond` or `claim_pay` comes out of the funds that the call
/// is about.
pub struct PayFromHeldFunds<Inner>(PhantomData<Inner>);

/// Where the lacking part of this fee comes from, and how much it is. A tip goes to somebody, so it
/// would be a way around the lock, and is never covered.
fn shortfall<T: Config>(
	who: &T::AccountId,
	call: &CallOf<T>,
	fee_with_tip: BalanceOf<T>,
	tip: BalanceOf<T>,
) -> Option<(Source, BalanceOf<T>)>
where
	CallOf<T>: IsSubType<Call<T>>,
{
	let call = call.is_sub_type()?;
	let free = T::Currency::reducible_balance(who, Preservation::Preserve, Fortitude::Polite);
	let lacking = (tip..fee_with_tip).contains(&free).then(|| fee_with_tip.saturating_sub(free))?;
	Some((Pallet::<T>::fee_source(who, call, lacking)?, lacking))
}

impl<T: PaymentConfig, Inner: TxCreditHold<T>> TxCreditHold<T> for PayFromHeldFunds<Inner> {
	type Credit = Inner::Credit;
}

impl<T, Inner> OnChargeTransaction<T> for PayFromHeldFunds<Inner>
where
	T: Config + PaymentConfig,
	CallOf<T>: IsSubType<Call<T>>,
	Inner: OnChargeTransaction<T, Balance = BalanceOf<T>>,
{
	type Balance = BalanceOf<T>;
	/// With what was taken from a stake that the call is yet to unstake.
	type LiquidityInfo = (Inner::LiquidityInfo, Option<BalanceOf<T>>);

	fn can_withdraw_fee(
		who: &T::AccountId,
		call: &CallOf<T>,
		info: &DispatchInfoOf<CallOf<T>>,
		fee_with_tip: Self::Balance,
		tip: Self::Balance,
	) -> Result<(), TransactionValidityError> {
		match shortfall::<T>(who, call, fee_with_tip, tip) {
			Some(_) => Ok(()),
			None => Inner::can_withdraw_fee(who, call, info, fee_with_tip, tip),
		}
	}

	fn withdraw_fee(
		who: &T::AccountId,
		call: &CallOf<T>,
		info: &DispatchInfoOf<CallOf<T>>,
		fee_with_tip: Self::Balance,
		tip: Self::Balance,
	) -> Result<Self::LiquidityInfo, TransactionValidityError> {
		let mut from_stake = None;
		if let Some((source, lacking)) = shortfall::<T>(who, call, fee_with_tip, tip) {
			Pallet::<T>::advance_fee(who, source, lacking)
				.map_err(|_| InvalidTransaction::Payment)?;
			from_stake = (source == Source::Stake).then_some(lacking);
		}
		Ok((Inner::withdraw_fee(who, call, info, fee_with_tip, tip)?, from_stake))
	}

	fn correct_and_deposit_fee(
		who: &T::AccountId,
		info: &DispatchInfoOf<CallOf<T>>,
		post_info: &PostDispatchInfoOf<CallOf<T>>,
		corrected_fee_with_tip: Self::Balance,
		tip: Self::Balance,
		(paid, from_stake): Self::LiquidityInfo,
	) -> Result<(), TransactionValidityError> {
		if let Some(amount) = from_stake {
			Pallet::<T>::reduce_unstaked(who, amount);
		}
		Inner::correct_and_deposit_fee(who, info, post_info, corrected_fee_with_tip, tip, paid)
	}

	#[cfg(feature = "runtime-benchmarks")]
	fn endow_account(who: &T::AccountId, amount: Self::Balance) {
		Inner::endow_account(who, amount)
	}

	#[cfg(feature = "runtime-benchmarks")]
	fn minimum_balance() -> Self::Balance {
		Inner::minimum_balance()
	}
}
