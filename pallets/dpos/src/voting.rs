//! Stake, votes and proxies. Each change moves the tallies by its own difference.

use crate::{board::Board, *};
use alloc::vec::Vec;
use frame_support::{
	pallet_prelude::*,
	traits::{fungible::MutateHold, tokens::Precision},
};
use frame_system::Pallet as System;
use sp_core::U256;
use sp_runtime::{traits::CheckedSub, SaturatedConversion, Saturating};

/// The freshness of a vote at genesis.
const ONE: u128 = 1 << 16;
/// Freshness stays below 2^117, so that all stake together weighs less than 2^245.
const MAX_DOUBLINGS: u128 = 100;

/// What a voter's stake does.
#[derive(PartialEq)]
pub(crate) enum Effect<AccountId> {
	Approve(Vec<AccountId>, U256),
	Delegate(AccountId, U256),
}

impl<T: Config> Pallet<T> {
	/// The block number, counted on from any chain whose state this one started from.
	pub fn age() -> frame_system::pallet_prelude::BlockNumberFor<T> {
		System::<T>::block_number().saturating_add(BlocksBefore::<T>::get())
	}

	/// What one unit of stake weighs in a vote cast now. It doubles with each half-life, and rises
	/// in a straight line in between.
	pub fn freshness() -> u128 {
		let now: u128 = Self::age().saturated_into();
		let half_life = T::VoteHalfLife::get().saturated_into::<u128>().max(1);
		let now = now.min(half_life.saturating_mul(MAX_DOUBLINGS));
		(ONE + (now % half_life).saturating_mul(ONE) / half_life) << (now / half_life)
	}

	pub(crate) fn add_stake(who: &T::AccountId, amount: BalanceOf<T>) -> DispatchResult {
		Self::update(who, |voter| {
			voter.stake.saturating_accrue(amount);
			ensure!(voter.stake >= T::MinStake::get(), Error::<T>::StakeTooSmall);
			T::Currency::hold(&HoldReason::Stake.into(), who, amount)
		})
	}

	/// What is left of a stake, if this amount may be unstaked.
	pub(crate) fn stake_left(
		stake: BalanceOf<T>,
		amount: BalanceOf<T>,
	) -> Result<BalanceOf<T>, Error<T>> {
		ensure!(!amount.is_zero(), Error::<T>::StakeTooSmall);
		let left = stake.checked_sub(&amount).ok_or(Error::<T>::NotEnoughStake)?;
		ensure!(left.is_zero() || left >= T::MinStake::get(), Error::<T>::StakeTooSmall);
		Ok(left)
	}

	/// Returns the block from which the funds are free.
	pub(crate) fn remove_stake(
		who: &T::AccountId,
		amount: BalanceOf<T>,
	) -> Result<frame_system::pallet_prelude::BlockNumberFor<T>, DispatchError> {
		Self::update(who, |voter| {
			voter.stake = Self::stake_left(voter.stake, amount)?;
			if voter.stake.is_zero() {
				(voter.choice, voter.freshness, voter.is_proxy) = Default::default();
			}
			Ok(())
		})?;
		let earlier = Unstaking::<T>::get(who).map_or(Zero::zero(), |(earlier, _)| earlier);
		let free_at = System::<T>::block_number().saturating_add(T::UnstakeDelay::get());
		Unstaking::<T>::insert(who, (amount.saturating_add(earlier), free_at));
		Ok(free_at)
	}

	/// The unstaked funds, if they may be withdrawn.
	pub(crate) fn withdrawable(who: &T::AccountId) -> Result<BalanceOf<T>, Error<T>> {
		let (amount, free_at) = Unstaking::<T>::get(who).ok_or(Error::<T>::NothingDue)?;
		ensure!(System::<T>::block_number() >= free_at, Error::<T>::StillLocked);
		Ok(amount)
	}

	pub(crate) fn release_stake(who: &T::AccountId) -> Result<BalanceOf<T>, DispatchError> {
		let amount = Self::withdrawable(who)?;
		Unstaking::<T>::remove(who);
		T::Currency::release(&HoldReason::Stake.into(), who, amount, Precision::BestEffort)
	}

	pub(crate) fn approve(who: &T::AccountId, mut approvals: Approvals<T>) -> DispatchResult {
		approvals.sort();
		ensure!(approvals.windows(2).all(|pair| pair[0] != pair[1]), Error::<T>::RepeatedApproval);
		let stands =
			|it| Candidates::<T>::get(it).is_some_and(|it| it.standing <= Standing::Absent);
		ensure!(approvals.iter().all(stands), Error::<T>::NotCandidate);
		Self::choose(
			who,
			if approvals.is_empty() { Choice::Abstain } else { Choice::Approve(approvals) },
		)
	}

	pub(crate) fn choose(
		who: &T::AccountId,
		choice: Choice<Approvals<T>, T::AccountId>,
	) -> DispatchResult {
		if let Choice::Delegate(proxy) = &choice {
			ensure!(Voters::<T>::get(proxy).is_proxy, Error::<T>::NotProxy);
		}
		Self::update_staker(who, |voter| {
			(voter.choice, voter.freshness) = (choice, Self::freshness())
		})
	}

	pub(crate) fn update_staker(
		who: &T::AccountId,
		change: impl FnOnce(&mut VoterOf<T>),
	) -> DispatchResult {
		Self::update(who, |voter| {
			ensure!(!voter.stake.is_zero(), Error::<T>::NotEnoughStake);
			change(voter);
			ensure!(
				!(voter.is_proxy && matches!(voter.choice, Choice::Delegate(_))),
				Error::<T>::ProxiesDoNotChain
			);
			Ok(())
		})
	}

	fn update(
		who: &T::AccountId,
		change: impl FnOnce(&mut VoterOf<T>) -> DispatchResult,
	) -> DispatchResult {
		let before = Voters::<T>::get(who);
		let mut after = before.clone();
		change(&mut after)?;
		Self::move_turnout(&before, &after);
		Board::<T>::edit(|board| Self::replace(board, who, &before, after));
		Ok(())
	}

	/// It recurses once at most: a change in what is delegated alters only a proxy's effect, and a
	/// proxy does not delegate.
	fn replace(board: &mut Board<T>, who: &T::AccountId, before: &VoterOf<T>, after: VoterOf<T>) {
		let (old, new) = (Self::effect(before), Self::effect(&after));
		Voters::<T>::mutate_exists(who, |it| {
			*it = Some(after).filter(|it| *it != Default::default())
		});
		if old == new {
			return;
		}
		for (effect, adds) in [(old, false), (new, true)] {
			let apply = if adds { U256::saturating_add } else { U256::saturating_sub };
			match effect {
				Effect::Approve(candidates, weight) => {
					for candidate in candidates {
						let tally = apply(Tallies::<T>::get(&candidate), weight);
						Tallies::<T>::mutate_exists(&candidate, |it| {
							*it = (!tally.is_zero()).then_some(tally)
						});
						board.refresh(&candidate);
					}
				}
				Effect::Delegate(proxy, weight) => {
					let before = Voters::<T>::get(&proxy);
					let after =
						Voter { delegated: apply(before.delegated, weight), ..before.clone() };
					Self::replace(board, &proxy, &before, after);
				}
			}
		}
	}

	pub(crate) fn effect(voter: &VoterOf<T>) -> Effect<T::AccountId> {
		let own = U256::from(voter.stake.saturated_into::<u128>()) * U256::from(voter.freshness);
		let delegated = if voter.is_proxy { voter.delegated } else { U256::zero() };
		match &voter.choice {
			Choice::Abstain => Effect::Approve(Vec::new(), U256::zero()),
			Choice::Approve(them) => Effect::Approve(them.to_vec(), own.saturating_add(delegated)),
			Choice::Delegate(proxy) => Effect::Delegate(proxy.clone(), own),
		}
	}
}
