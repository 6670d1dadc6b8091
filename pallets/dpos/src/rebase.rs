//! Turning this chain's state into another's genesis. It reads everything, so no block can do it.

use crate::*;
use frame_support::{pallet_prelude::*, BoundedVec};
use frame_system::{pallet_prelude::BlockNumberFor, Pallet as System};
use sp_runtime::Saturating;

impl<T: Config> Pallet<T> {
	/// Seats these producers, and counts from the current block as if it were block 0.
	///
	/// One that is no candidate has its bond held. One that has no stake puts up `stake` and votes for
	/// itself, as at any genesis. The caller then sets the block number to 0.
	///
	/// # Errors
	///
	/// The first producer that cannot be seated, and why. The state is of no use then.
	pub fn start_anew(
		producers: &[ProducerOf<T>],
		stake: BalanceOf<T>,
	) -> Result<(), (T::AccountId, DispatchError)> {
		for producer in producers {
			let who = &producer.account;
			let seat = || {
				let keys = producer.session_keys.clone();
				if !Candidates::<T>::contains_key(who) {
					Self::enrol(who, keys.clone(), Default::default())?;
				}
				Self::amend(who, |candidate| {
					Self::replace_keys(who, Some(&candidate.session_keys), Some(&keys))?;
					candidate.session_keys = keys;
					Ok(())
				})?;
				if Voters::<T>::get(who).stake.is_zero() {
					Self::add_stake(who, stake.max(T::MinStake::get()))?;
					Self::approve(who, BoundedVec::truncate_from(vec![who.clone()]))?;
				}
				Ok(())
			};
			seat().map_err(|error| (who.clone(), error))?;
		}
		Self::install(0, producers.into());
		Self::rebase(System::<T>::block_number());
		Ok(())
	}

	fn rebase(now: BlockNumberFor<T>) {
		let shift = |at: BlockNumberFor<T>| at.saturating_sub(now);
		BlocksBefore::<T>::put(Self::age());
		LastSlot::<T>::kill();
		let _ = SignsOfLife::<T>::clear(u32::MAX, None);
		let _ = RulesOfOldKeys::<T>::clear(u32::MAX, None);
		Unstaking::<T>::translate_values(|(amount, free_at)| Some((amount, shift(free_at))));
		Candidates::<T>::translate_values(|it: CandidateOf<T>| {
			Some(Candidate { bonded_until: shift(it.bonded_until), ..it })
		});
		Waits::<T>::translate(|who, it: Wait<_>| {
			(Self::failures(&who) > 0).then(|| Wait { until: shift(it.until), ..it })
		});
		// The old producers are newcomers here, or their votes would take every seat in one hand-over.
		// The new producers have standing with no entry.
		let _ = Tenures::<T>::clear(u32::MAX, None);
		if Turnout::<T>::exists() {
			let active = ActiveSchedule::<T>::get();
			Founders::<T>::mutate(|founders| founders.retain(|who| active.keys_of(who).is_some()));
		}
		// What these keys have signed is evidence on the old chain only.
		KeyUses::<T>::translate_values(|it: KeyUse<BlockNumberFor<T>>| match it {
			KeyUse::Retired(_) => Some(KeyUse::Retired(Zero::zero())),
			KeyUse::Unused => Some(it),
		});
		OldKeys::<T>::translate_values(|(_, keys): (BlockNumberFor<T>, _)| {
			Some((Zero::zero(), keys))
		});
	}
}
