//! Who is to blame when a change lapses, and how long they wait for their next turn.

use crate::{election::spare, *};
use alloc::vec::Vec;
use frame_support::pallet_prelude::*;
use frame_system::{pallet_prelude::BlockNumberFor, Pallet as System};
use sp_runtime::Saturating;

impl<T: Config> Pallet<T> {
	/// The runtime never sees who has failed to sign for a change, so it goes by signs of life.
	///
	/// Entrants that have given none since the proposal are to blame. If that leaves a quorum, some
	/// node has held back on purpose: then all newcomers are, and those with new keys only if the
	/// change had nothing else.
	pub(crate) fn blame(lapsed: &ScheduleOf<T>, proposed_at: BlockNumberFor<T>, aim: Aim) {
		let (active, missing) = (ActiveSchedule::<T>::get(), Self::not_voting());
		let (stayers, entrants): (Vec<_>, Vec<_>) =
			lapsed.producers.iter().partition(|it| active.has(it));
		let asks_for_signs = ElectionRules::<T>::get().asks_for_signs();
		let (mut blamed, others): (Vec<_>, Vec<_>) =
			entrants.into_iter().map(|it| &it.account).partition(|who| {
				asks_for_signs && Self::recent_sign(who).is_none_or(|it| it.block < proposed_at)
			});
		let down = blamed.len() + stayers.iter().filter(|it| missing.contains(&it.account)).count();
		if down <= spare(lapsed.producers.len()) {
			let is_suspect =
				|who: &&T::AccountId| aim == Aim::Keys || active.keys_of(who).is_none();
			blamed.extend(others.into_iter().filter(is_suspect));
		}
		Contenders::<T>::mutate(|contenders| contenders.retain(|(who, _)| !blamed.contains(&who)));
		blamed.into_iter().for_each(Self::make_wait);
	}

	/// Each wait is twice the last. The bond stays for as long as that is remembered, or it could go
	/// on under a new account.
	pub(crate) fn make_wait(who: &T::AccountId) {
		let earlier = Self::failures(who);
		let blocks = ElectionRules::<T>::get().first_wait_blocks;
		let blocks = blocks.saturating_mul(2u32.saturating_pow(earlier));
		let until = System::<T>::block_number().saturating_add(blocks.into());
		Waits::<T>::insert(who, Wait { failures: earlier.saturating_add(1), until });
		Candidates::<T>::mutate(who, |candidate| {
			let bonded_until = until.saturating_add(T::BondLockPeriod::get());
			candidate.iter_mut().for_each(|it| it.bonded_until = bonded_until);
		});
		Self::deposit_event(Event::Waiting { who: who.clone(), until });
	}

	/// They are forgotten `BondLockPeriod` after the last wait has ended.
	pub(crate) fn failures(who: &T::AccountId) -> u32 {
		let now = System::<T>::block_number();
		Waits::<T>::get(who)
			.filter(|wait| now <= wait.until.saturating_add(T::BondLockPeriod::get()))
			.map_or(0, |wait| wait.failures)
	}

	pub(crate) fn waits_until(who: &T::AccountId) -> Option<BlockNumberFor<T>> {
		Waits::<T>::get(who).map(|it| it.until).filter(|until| System::<T>::block_number() < *until)
	}
}
