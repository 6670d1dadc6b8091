//! Standing, which a producer earns by holding its seat, and the say that comes with it.
//!
//! Time with a seat adds to it, up to twice what is asked for. Time without one takes as much off.
//! So a short absence costs nothing, and nobody can keep a reserve of idle candidates in standing.

use crate::*;
use alloc::vec::Vec;
use frame_support::pallet_prelude::*;
use frame_system::{pallet_prelude::BlockNumberFor, Pallet as System};
use sp_runtime::Saturating;

impl<T: Config> Pallet<T> {
	/// A producer with no entry got its seat at genesis, or before standing was asked for.
	pub(crate) fn tenure(who: &T::AccountId, is_seated: bool) -> BlockNumberFor<T> {
		let most = BlockNumberFor::<T>::from(ElectionRules::<T>::get().standing_blocks)
			.saturating_mul(2u32.into());
		let Some(Tenure { earned, as_of, is_seated }) = Tenures::<T>::get(who) else {
			return if is_seated { most } else { Zero::zero() };
		};
		let since = System::<T>::block_number().saturating_sub(as_of);
		most.min(if is_seated {
			earned.saturating_add(since)
		} else {
			earned.saturating_sub(since)
		})
	}

	pub(crate) fn is_junior(who: &T::AccountId, is_seated: bool) -> bool {
		Self::tenure(who, is_seated) < ElectionRules::<T>::get().standing_blocks.into()
	}

	pub(crate) fn asks_for_standing() -> bool {
		ElectionRules::<T>::get().standing_blocks > 0
	}

	/// Whether a candidate with no seat is a former producer that still has standing. Where standing
	/// takes no time, it lasts for `BondLockPeriod` after a seat.
	pub(crate) fn may_return(who: &T::AccountId) -> bool {
		if Self::asks_for_standing() {
			return !Self::is_junior(who, false);
		}
		let now = System::<T>::block_number();
		Tenures::<T>::get(who)
			.is_some_and(|it| now <= it.as_of.saturating_add(T::BondLockPeriod::get()))
	}

	/// Notes what it has earned so far. From now on, it counts as having no seat.
	pub(crate) fn pause_tenure(who: &T::AccountId, is_seated: bool) {
		let (earned, as_of) = (Self::tenure(who, is_seated), System::<T>::block_number());
		Tenures::<T>::insert(who, Tenure { earned, as_of, is_seated: false });
	}

	/// It goes on from what it had when it was proposed, since that is what the ranking counted on.
	pub(crate) fn resume_tenure(who: &T::AccountId) {
		if let Some(tenure) = Tenures::<T>::get(who) {
			let as_of = System::<T>::block_number();
			Tenures::<T>::insert(who, Tenure { as_of, is_seated: true, ..tenure });
		}
	}

	/// The producers that have a say in governance, ordered by account: those with standing that
	/// hold their seats in their own right, and not just to fill the minimum size.
	pub fn governors() -> Vec<T::AccountId> {
		let is_young = Turnout::<T>::exists();
		let producers = ActiveSchedule::<T>::get().producers.into_iter().map(|it| it.account);
		let governs = |who: &T::AccountId| {
			Candidates::<T>::get(who).is_some_and(|it| it.standing == Standing::Active)
				&& (is_young || Tallies::<T>::contains_key(who))
				&& !Self::is_junior(who, true)
		};
		producers.filter(governs).collect()
	}
}
