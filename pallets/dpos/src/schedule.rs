//! From the ranking to the schedule (S1).

use crate::*;
use alloc::vec::Vec;
use frame_support::pallet_prelude::*;

impl<T: Config> Pallet<T> {
	/// S1: proposes the best-backed candidates, if they or their keys are not the active ones.
	pub(crate) fn elect() {
		if ProposedSchedule::<T>::exists() || PendingSchedule::<T>::exists() {
			return;
		}
		let active = ActiveSchedule::<T>::get();
		let backed = Ranking::<T>::get().into_iter().filter(|(_, tally)| !tally.is_zero());
		let mut elected: Vec<_> =
			backed.map(|(who, _)| who).take(ScheduleSize::<T>::get() as usize).collect();

		// Below the minimum, the least unfit of the active producers stay.
		let lacking = (MinimumSize::<T>::get() as usize).saturating_sub(elected.len());
		if lacking > 0 {
			let others = active.producers.iter().map(|it| it.account.clone());
			let mut others: Vec<_> = others.filter(|who| !elected.contains(who)).collect();
			others.sort_by_cached_key(|who| Candidates::<T>::get(who).map(|it| it.standing));
			elected.extend(others.into_iter().take(lacking));
		}

		let next = Self::schedule_of(active.version.saturating_add(1), elected);
		let version = next.version;
		if next.producers != active.producers
			&& T::ScheduleHandler::on_proposed(&Self::keys(&next)).is_ok()
		{
			ProposedSchedule::<T>::put(next);
			Self::deposit_event(Event::ScheduleProposed { version });
		}
	}

	/// The proposed schedule has become final.
	pub fn note_pending() {
		PendingSchedule::<T>::set(ProposedSchedule::<T>::take());
	}

	/// The pending schedule takes over after this block.
	pub fn activate() {
		let Some(schedule) = PendingSchedule::<T>::take() else { return };
		Self::extend_bonds(&ActiveSchedule::<T>::get().producers);
		T::ScheduleHandler::on_active(&Self::keys(&schedule));
		Self::deposit_event(Event::ScheduleActive { version: schedule.version });
		ActiveSchedule::<T>::put(schedule);
	}

	/// The pending schedule's producers were not ready in time.
	pub fn lapse() {
		PendingSchedule::<T>::kill();
	}

	pub(crate) fn schedule_of(version: u32, mut accounts: Vec<T::AccountId>) -> ScheduleOf<T> {
		accounts.sort();
		let producers = accounts.into_iter().filter_map(|account| {
			Some(Producer { session_keys: Candidates::<T>::get(&account)?.session_keys, account })
		});
		Schedule { version, producers: BoundedVec::truncate_from(producers.collect()) }
	}

	pub(crate) fn keys(schedule: &ScheduleOf<T>) -> Vec<T::Keys> {
		schedule.producers.iter().map(|producer| producer.session_keys.clone()).collect()
	}
}
