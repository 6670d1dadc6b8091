//! Filling the turns of producers that are missing.
//!
//! A missing producer keeps the first slot of each turn, and the next producer that is there has the
//! rest. Those slots still count as missed, and earn nothing.

use crate::{election::spare, *};
use alloc::vec::Vec;
use frame_support::pallet_prelude::*;
use frame_system::Pallet as System;

impl<T: Config> Pallet<T> {
	/// Who may author each slot of a round.
	pub fn slot_authors() -> Vec<ProducerOf<T>> {
		let (producers, fills) = (ActiveSchedule::<T>::get().producers, Fills::<T>::get());
		let turn = |owner: &ProducerOf<T>| {
			let filler = fills.iter().find(|it| it.owner == owner.account).map(|it| &it.filler);
			let filler = filler.and_then(|who| producers.iter().find(|it| it.account == *who));
			let rest = Self::turn_slots() as usize - 1;
			let rest = core::iter::repeat_n(filler.unwrap_or(owner).clone(), rest);
			core::iter::once(owner.clone()).chain(rest)
		};
		producers.iter().flat_map(turn).collect()
	}

	pub(crate) fn is_filled(who: &T::AccountId) -> bool {
		Self::filler_of(who).is_some()
	}

	pub(crate) fn filler_of(owner: &T::AccountId) -> Option<T::AccountId> {
		Fills::<T>::get().into_iter().find(|it| it.owner == *owner).map(|it| it.filler)
	}

	/// Whether a sign of life would give this producer its turns back.
	pub(crate) fn awaits_sign(who: &T::AccountId) -> bool {
		Self::is_filled(who)
			&& Silences::<T>::get().iter().any(|it| it.who == *who && !it.is_expected)
	}

	/// Its node runs. It has its turns back until it misses another slot.
	pub(crate) fn expect_back(who: &T::AccountId) {
		if Self::is_filled(who) {
			Silences::<T>::mutate(|all| {
				all.iter_mut().filter(|it| it.who == *who).for_each(|it| it.is_expected = true)
			});
		}
	}

	/// At the end of each block.
	pub(crate) fn review_fills() {
		if !T::ScheduleHandler::FILLS_TURNS {
			return;
		}
		let (silences, held) = (Silences::<T>::get(), Fills::<T>::get());
		if held.is_empty() && silences.iter().all(|it| it.slots < Self::turn_slots()) {
			return;
		}
		let producers = ActiveSchedule::<T>::get().producers;
		let accounts: Vec<_> = producers.iter().map(|it| &it.account).collect();
		let due = Self::due_fills(&accounts, &silences);
		let mut weight = T::WeightInfo::check_fills(accounts.len() as u32);
		if due != *held {
			Fills::<T>::put(BoundedVec::truncate_from(due));
			T::ScheduleHandler::on_authors_changed();
			weight = T::WeightInfo::fill_turns(accounts.len() as u32);
		}
		System::<T>::register_extra_weight_unchecked(weight, DispatchClass::Mandatory);
	}

	/// With more than f missing, finality has stopped, and more blocks would only lengthen a fork. And
	/// with no signs of life, a filler could keep a producer out by ignoring its one block.
	fn due_fills(
		producers: &[&T::AccountId],
		silences: &[Silence<T::AccountId>],
	) -> Vec<Fill<T::AccountId>> {
		let missing: Vec<_> = silences.iter().filter(|it| it.slots >= Self::turn_slots()).collect();
		if missing.len() > spare(producers.len()) || !ElectionRules::<T>::get().asks_for_signs() {
			return Vec::new();
		}
		let fill = |owner: &T::AccountId| {
			let place = producers.iter().position(|it| *it == owner)?;
			let mut next = producers[place..].iter().chain(&producers[..place]);
			let filler = next.find(|&&who| missing.iter().all(|it| it.who != *who))?;
			Some(Fill { owner: owner.clone(), filler: (*filler).clone() })
		};
		missing.iter().filter(|it| !it.is_expected).filter_map(|it| fill(&it.who)).collect()
	}
}
