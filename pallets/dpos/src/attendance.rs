//! Who has missed which slots, and whose fault that is.
//!
//! Slots that are missed while more than f producers are missing count against nobody. A producer
//! is missing once it has made no block for a whole turn, and that takes a round to show for all of
//! them. So missed slots are judged only at their owner's next turn.

use crate::{board::Board, election::spare, *};
use alloc::vec::Vec;
use core::ops::Range;
use frame_support::pallet_prelude::*;
use sp_runtime::Saturating;

impl<T: Config> Pallet<T> {
	pub(crate) fn turn_slots() -> u64 {
		u64::from(T::SlotsPerTurn::get()).max(1)
	}

	/// The producers that have made no block in their last turn.
	pub(crate) fn missing() -> Vec<T::AccountId> {
		let silences = Silences::<T>::get().into_iter();
		silences.filter(|it| it.slots >= Self::turn_slots()).map(|it| it.who).collect()
	}

	/// Credits this block's author, and charges the slots before it. Returns how many turns had
	/// missed slots.
	pub(crate) fn note_block() -> u32 {
		let producers = ActiveSchedule::<T>::get().producers;
		let (slot, turn_slots) = (T::ScheduleHandler::current_slot(), Self::turn_slots());
		let owner = |turn: u64| {
			Some(&producers[turn.checked_rem(producers.len() as u64)? as usize].account)
		};
		let before = Silences::<T>::get().into_inner();
		let (mut silences, mut turns) = (before.clone(), 0);

		let first = LastSlot::<T>::mutate(|last| last.replace(slot));
		let first = first.map_or(slot, |last| last.saturating_add(1));
		// A filled slot is one that its owner has missed.
		let author = owner(slot / turn_slots);
		let author = author.filter(|who| slot.is_multiple_of(turn_slots) || !Self::is_filled(who));
		let own_turn = author.map(|_| slot / turn_slots);
		let sealer = author.cloned().or_else(|| Self::filler_of(owner(slot / turn_slots)?));
		let sealer = producers.iter().find(|it| Some(&it.account) == sealer.as_ref());
		UnstatedAuthor::<T>::set(sealer.map(|it| (it.clone(), own_turn)));
		let end = slot.saturating_add(author.is_none().into());
		if slot.saturating_sub(first) >= turn_slots * producers.len() as u64 {
			let silent = |who| Silence { who, slots: turn_slots, unjudged: 0, is_expected: false };
			silences = producers.iter().map(|it| silent(it.account.clone())).collect();
		} else if first < end {
			for turn in first / turn_slots..=(end - 1) / turn_slots {
				let missed = first.max(turn * turn_slots)..end.min((turn + 1) * turn_slots);
				let Some(who) = owner(turn) else { break };
				Self::note_missed(&mut silences, who, missed, spare(producers.len()));
				turns += 1;
			}
		}

		if let Some(author) = author {
			let (pay, owes_statement) = (Self::pay_for_block(), Self::owes_statement(author));
			let pay = if owes_statement { Zero::zero() } else { pay };
			let ended = silences.iter().position(|it| it.who == *author);
			let missed = ended.map_or(0, |at| silences.remove(at).unjudged);
			Records::<T>::mutate(author, |record| {
				(record.blocks, record.missed_in_a_row) = (record.blocks.saturating_add(1), 0);
				record.missed.saturating_accrue(missed);
				record.unclaimed.saturating_accrue(pay);
			});
			if !owes_statement {
				Self::note_back(author);
			}
		}
		if silences != before {
			Silences::<T>::put(BoundedVec::truncate_from(silences));
		}
		turns
	}

	fn note_missed(
		silences: &mut Vec<Silence<T::AccountId>>,
		who: &T::AccountId,
		missed: Range<u64>,
		spare: usize,
	) {
		let earlier = silences.iter().position(|it| it.who == *who).map(|at| silences.remove(at));
		let (silent_for, unjudged) = earlier.map_or((0, 0), |it| (it.slots, it.unjudged));
		let due = if missed.start.is_multiple_of(Self::turn_slots()) { unjudged } else { 0 };
		let slots = missed.end - missed.start;
		silences.push(Silence {
			who: who.clone(),
			slots: silent_for.saturating_add(slots),
			unjudged: (unjudged - due).saturating_add(slots),
			is_expected: false,
		});
		if silences.iter().filter(|it| it.slots >= Self::turn_slots()).count() > spare {
			silences.iter_mut().for_each(|it| it.unjudged = 0);
		} else if due > 0 {
			Self::charge(who, due);
		}
	}

	fn charge(who: &T::AccountId, slots: u64) {
		let before = Records::<T>::mutate(who, |record| {
			record.missed.saturating_accrue(slots);
			let in_a_row = record.missed_in_a_row.saturating_add(slots);
			core::mem::replace(&mut record.missed_in_a_row, in_a_row)
		});
		let most = Self::turn_slots() * u64::from(T::MaxMissedTurns::get());
		if before.saturating_add(slots) >= most && Self::note_absent(who) {
			// It had said that it was back, and has not made a block since.
			if before >= most {
				Self::make_wait(who);
			}
		}
	}

	/// Returns whether it stood until now.
	pub(crate) fn note_absent(who: &T::AccountId) -> bool {
		let is_news = Self::move_standing(who, Standing::Active, Standing::Absent);
		if is_news {
			Self::deposit_event(Event::Absent { who: who.clone() });
		}
		is_news
	}

	/// An absent candidate stands again. Its missed slots stay until it makes a block.
	pub(crate) fn note_back(who: &T::AccountId) {
		if Self::move_standing(who, Standing::Absent, Standing::Active) {
			Self::deposit_event(Event::Resumed { who: who.clone() });
		}
	}

	fn move_standing(who: &T::AccountId, from: Standing, to: Standing) -> bool {
		let Some(candidate) = Candidates::<T>::get(who).filter(|it| it.standing == from) else {
			return false;
		};
		Candidates::<T>::insert(who, Candidate { standing: to, ..candidate });
		Board::<T>::edit(|board| board.refresh(who));
		T::ScheduleHandler::on_governors_changed();
		true
	}
}
