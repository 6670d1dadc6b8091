//! Seating producers that operators have named and no election has: after a lasting loss of the
//! quorum (R4), and on a new chain that starts from this one's state.

use crate::*;
use alloc::vec::Vec;
use frame_support::{pallet_prelude::*, storage::with_storage_layer};
use frame_system::Pallet as System;
use sp_runtime::{traits::OpaqueKeys, KeyTypeId};

impl<T: Config> Pallet<T> {
	/// R4: the owners of these voting keys author from the next block on.
	///
	/// `named` says whose the keys are that the chain does not know. No account has signed for that, so
	/// such keys never come to answer for anyone's funds: their account must be no candidate, and gets no
	/// bond. It cannot fail, since the record could not be mended then. A voter that cannot be given a seat
	/// votes until the next change, and has no turn.
	pub fn recover(key_type: KeyTypeId, voters: &[&[u8]], named: &[ProducerOf<T>]) {
		let scheduled = Self::all_scheduled();
		let find = |key: &[u8]| {
			let has_key = |it: &ProducerOf<T>| it.session_keys.get_raw(key_type) == key;
			let Some(account) = Self::key_owner(key_type, key) else {
				let admit = |it: &ProducerOf<T>| {
					let (keys, no_bond) = (it.session_keys.clone(), Zero::zero());
					with_storage_layer(|| {
						Self::enrol_with(&it.account, keys, Default::default(), no_bond)
					})
					.is_ok()
				};
				return named.iter().find(|it| has_key(it)).cloned().filter(admit);
			};
			let session_keys = Candidates::<T>::get(&account)?.session_keys;
			scheduled.iter().cloned().chain([Producer { account, session_keys }]).find(has_key)
		};
		let producers: Vec<_> = voters.iter().copied().filter_map(find).collect();
		let count = producers.len() as u32;
		Self::install(ActiveSchedule::<T>::get().version.saturating_add(1), producers);

		let weight = T::WeightInfo::recover(count.max(scheduled.len() as u32));
		System::<T>::register_extra_weight_unchecked(weight, DispatchClass::Mandatory);
	}

	/// They have standing, as genesis producers do. The others are absent until their nodes show up.
	pub(crate) fn install(version: u32, mut producers: Vec<ProducerOf<T>>) {
		let before = Self::all_scheduled();
		let dropped = Self::next_schedule().into_iter().flat_map(|it| it.producers);
		dropped.for_each(Self::forget_later);
		ProposedSchedule::<T>::kill();
		PendingSchedule::<T>::kill();
		Proposal::<T>::kill();
		Agenda::<T>::kill();
		producers.sort_by(|a, b| a.account.cmp(&b.account));
		producers.dedup_by(|a, b| a.account == b.account);
		if producers.is_empty() {
			return;
		}

		let schedule = Self::ordered(version, producers);
		let count = schedule.producers.len() as u32;
		ScheduleSize::<T>::mutate(|size| *size = count.max(*size));
		let minimum = MinimumSize::<T>::get();
		if count < minimum {
			FormerMinimum::<T>::mutate(|former| *former = Some(minimum).max(*former));
			MinimumSize::<T>::put(count);
		}
		PendingSchedule::<T>::put(&schedule);
		Self::activate();

		// They may have died since their last signs of life, which are recent by the count of blocks.
		let contenders = Contenders::<T>::take().into_iter().map(|(who, _)| who);
		contenders.for_each(SignsOfLife::<T>::remove);
		Silences::<T>::kill();
		NonVoters::<T>::kill();
		for Producer { account, .. } in before {
			if schedule.keys_of(&account).is_none() {
				SignsOfLife::<T>::remove(&account);
				Self::note_absent(&account);
			}
		}
		let is_young = Turnout::<T>::exists();
		for Producer { account, .. } in schedule.producers {
			Tenures::<T>::remove(&account);
			Waits::<T>::remove(&account);
			StatementsOwed::<T>::remove(&account);
			Records::<T>::mutate(&account, |record| record.missed_in_a_row = 0);
			Self::note_back(&account);
			if is_young {
				Founders::<T>::mutate(|founders| {
					founders.retain(|it| *it != account);
					founders.force_push(account.clone());
				});
			}
		}
	}

	/// The minimum size grows back with the schedule.
	pub(crate) fn restore_minimum(seats: u32) {
		if let Some(former) = FormerMinimum::<T>::get() {
			MinimumSize::<T>::mutate(|minimum| *minimum = seats.min(former).max(*minimum));
			FormerMinimum::<T>::set(Some(former).filter(|&former| seats < former));
		}
	}
}
