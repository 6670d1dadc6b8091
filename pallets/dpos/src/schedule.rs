//! From the ranking to the schedule (S1).

use crate::{election::Entry, fitness::Field, *};
use alloc::{vec, vec::Vec};
use frame_support::pallet_prelude::*;
use frame_system::Pallet as System;

impl<T: Config> Pallet<T> {
	/// S1: proposes the elected candidates, if they or their keys are not the active ones.
	pub(crate) fn elect() {
		Self::end_youth_if_due();
		T::ScheduleHandler::on_governors_changed();
		if Self::next_schedule().is_some() {
			return;
		}
		let field = Field::<T>::read();
		let (election, active) = (field.election(), &field.active);
		let differs = |seats: &Vec<&Entry<_>>| {
			seats.len() != active.producers.len()
				|| seats.iter().any(|it| !active.has(&it.producer))
		};
		let mut agenda = Agenda::<T>::get();
		let (aim, seats) = loop {
			let aim = agenda.pop().unwrap_or_default();
			let seats = match aim {
				Aim::Votes => election.by_votes(),
				Aim::Keys => election.with_new_keys(),
				Aim::Removals => election.without_the_unfit(),
			};
			if aim == Aim::Votes || differs(&seats) {
				break (aim, seats);
			}
		};
		let has_more_to_replace =
			seats.iter().any(|it| election.is_filler(it)) && seats.iter().any(|it| !it.is_seated);
		if aim == Aim::Removals && has_more_to_replace {
			agenda.force_push(aim);
		}
		let is_change = differs(&seats) || T::ScheduleHandler::wants_change();
		let producers = seats.into_iter().map(|it| it.producer.clone()).collect();
		if !is_change || Self::propose(active, producers, aim).is_ok() {
			Agenda::<T>::put(agenda);
		}
	}

	fn propose(active: &ScheduleOf<T>, producers: Vec<ProducerOf<T>>, aim: Aim) -> DispatchResult {
		let next = Self::ordered(active.version.saturating_add(1), producers);
		T::ScheduleHandler::on_proposed(&Self::keys(&next))?;
		for entrant in next.producers.iter().filter(|it| !active.has(it)) {
			Self::note_proposed(&entrant.session_keys);
			if active.keys_of(&entrant.account).is_none() && Self::asks_for_standing() {
				Self::pause_tenure(&entrant.account, false);
			}
		}
		Self::deposit_event(Event::ScheduleProposed { version: next.version });
		Proposal::<T>::put((System::<T>::block_number(), aim));
		ProposedSchedule::<T>::put(next);
		Ok(())
	}

	/// The proposed schedule has become final.
	pub fn note_pending() {
		PendingSchedule::<T>::set(ProposedSchedule::<T>::take());
	}

	/// The pending schedule takes over after this block.
	pub fn activate() {
		let Some(schedule) = PendingSchedule::<T>::take() else { return };
		let old = ActiveSchedule::<T>::get();
		Self::extend_bonds(&old.producers);
		for producer in old.producers.iter().filter(|it| !schedule.has(it)) {
			Self::note_retired(producer);
			if schedule.keys_of(&producer.account).is_none() {
				Self::pause_tenure(&producer.account, true);
			}
		}
		for producer in schedule.producers.iter().filter(|it| !old.has(it)) {
			Self::note_in_use(&producer.session_keys);
			if old.keys_of(&producer.account).is_none() {
				Self::resume_tenure(&producer.account);
			}
		}
		Silences::<T>::mutate(|them| them.retain(|it| schedule.keys_of(&it.who).is_some()));
		Self::edit_non_voters(|them| them.retain(|it| schedule.keys_of(&it.who).is_some()));
		Contenders::<T>::mutate(|them| them.retain(|(who, _)| schedule.keys_of(who).is_none()));
		Proposal::<T>::kill();
		Self::restore_minimum(schedule.producers.len() as u32);
		Fills::<T>::kill();
		T::ScheduleHandler::on_active(&Self::keys(&schedule));
		T::ScheduleHandler::on_governors_changed();
		Self::deposit_event(Event::ScheduleActive { version: schedule.version });
		ActiveSchedule::<T>::put(schedule);
	}

	/// The pending schedule's producers were not ready in time.
	pub fn lapse() {
		let Some(lapsed) = PendingSchedule::<T>::take() else { return };
		let (proposed_at, aim) = Proposal::<T>::take().unwrap_or_default();
		Self::blame(&lapsed, proposed_at, aim);
		let active = ActiveSchedule::<T>::get();
		let entrants = lapsed.producers.iter().filter(|it| !active.has(it));
		entrants.for_each(|it| Self::forget_later(it.clone()));
		// What needs no newcomers goes first, so that they cannot hold it up again. Each aim gives way
		// to the next when it fails, so none can be made to lapse for ever.
		match aim {
			Aim::Votes => {
				Agenda::<T>::put(BoundedVec::truncate_from(vec![Aim::Removals, Aim::Keys]))
			}
			Aim::Removals => Agenda::<T>::put(BoundedVec::truncate_from(vec![Aim::Keys])),
			Aim::Keys => {}
		}
		// It reads and writes less for each seat than a ranking does.
		let weight = T::WeightInfo::rank(lapsed.producers.len() as u32);
		System::<T>::register_extra_weight_unchecked(weight, DispatchClass::Mandatory);
	}

	/// The change that is under way.
	pub(crate) fn next_schedule() -> Option<ScheduleOf<T>> {
		PendingSchedule::<T>::get().or_else(ProposedSchedule::<T>::get)
	}

	/// The active producers, and those of the change that is under way.
	pub(crate) fn all_scheduled() -> Vec<ProducerOf<T>> {
		let schedules = Self::next_schedule().into_iter().chain([ActiveSchedule::<T>::get()]);
		schedules.flat_map(|it| it.producers).collect()
	}

	/// These candidates, with their latest keys.
	pub(crate) fn schedule_of(version: u32, accounts: Vec<T::AccountId>) -> ScheduleOf<T> {
		let producers = accounts.into_iter().filter_map(|account| {
			Some(Producer { session_keys: Candidates::<T>::get(&account)?.session_keys, account })
		});
		Self::ordered(version, producers.collect())
	}

	pub(crate) fn ordered(version: u32, mut producers: Vec<ProducerOf<T>>) -> ScheduleOf<T> {
		producers.sort_by(|a, b| a.account.cmp(&b.account));
		Schedule { version, producers: BoundedVec::truncate_from(producers) }
	}

	pub(crate) fn keys(schedule: &ScheduleOf<T>) -> Vec<T::Keys> {
		schedule.producers.iter().map(|producer| producer.session_keys.clone()).collect()
	}
}

impl<AccountId: Ord, Keys, Most> Schedule<BoundedVec<Producer<AccountId, Keys>, Most>> {
	/// The keys that this account has its seat with.
	pub(crate) fn keys_of(&self, who: &AccountId) -> Option<&Keys> {
		let place = self.producers.binary_search_by(|it| it.account.cmp(who)).ok()?;
		Some(&self.producers[place].session_keys)
	}

	/// Whether this account has a seat with these very keys.
	pub(crate) fn has(&self, producer: &Producer<AccountId, Keys>) -> bool
	where
		Keys: PartialEq,
	{
		self.keys_of(&producer.account) == Some(&producer.session_keys)
	}
}
