//! Who made which blocks, who missed which, and what they are paid.

use crate::{board::Board, *};
use frame_support::{
	pallet_prelude::*,
	traits::fungible::{Inspect, Mutate},
};
use sp_core::{U256, U512};
use sp_runtime::{SaturatedConversion, Saturating};

impl<T: Config> Pallet<T> {
	/// Credits this block's author, and charges the slots before it. Returns how many turns had
	/// missed slots.
	pub(crate) fn note_block() -> u32 {
		let producers = ActiveSchedule::<T>::get().producers;
		let (slot, turn_slots) =
			(T::ScheduleHandler::current_slot(), u64::from(T::SlotsPerTurn::get()).max(1));
		let owner = |turn: u64| {
			Some(&producers[turn.checked_rem(producers.len() as u64)? as usize].account)
		};

		// After a whole round with no block, it is the network that was down, and nobody's fault.
		let first_missed =
			LastSlot::<T>::mutate(|last| last.replace(slot)).map(|last| last.saturating_add(1));
		let first_missed =
			first_missed.filter(|&it| it < slot && slot - it < turn_slots * producers.len() as u64);
		let mut charged = 0;
		if let Some(first) = first_missed {
			for turn in first / turn_slots..=(slot - 1) / turn_slots {
				let missed = slot.min((turn + 1) * turn_slots) - first.max(turn * turn_slots);
				owner(turn).into_iter().for_each(|who| Self::note_missed(who, missed, turn_slots));
				charged += 1;
			}
		}

		let year = T::BlocksPerYear::get().saturated_into::<u128>().max(1);
		let pay = T::YearlyInflation::get() * T::Currency::total_issuance()
			/ BalanceOf::<T>::saturated_from(year);
		let for_the_block = T::BlockPayShare::get() * pay;
		VotePot::<T>::mutate(|pot| pot.saturating_accrue(pay.saturating_sub(for_the_block)));
		if let Some(author) = owner(slot / turn_slots) {
			Records::<T>::mutate(author, |record| {
				(record.blocks, record.missed_in_a_row) = (record.blocks.saturating_add(1), 0);
				record.unclaimed.saturating_accrue(for_the_block);
			});
		}
		charged
	}

	fn note_missed(who: &T::AccountId, slots: u64, turn_slots: u64) {
		let in_a_row = Records::<T>::mutate(who, |record| {
			record.missed.saturating_accrue(slots);
			record.missed_in_a_row.saturating_accrue(slots);
			record.missed_in_a_row
		});
		if in_a_row < turn_slots * u64::from(T::MaxMissedTurns::get()) {
			return;
		}
		if let Some(candidate) =
			Candidates::<T>::get(who).filter(|it| it.standing == Standing::Active)
		{
			Candidates::<T>::insert(who, Candidate { standing: Standing::Absent, ..candidate });
			Board::<T>::edit(|board| board.refresh(who));
			Self::deposit_event(Event::Absent { who: who.clone() });
		}
	}

	/// How many candidates a ranking looks at.
	pub(crate) fn paid_places() -> u32 {
		ScheduleSize::<T>::get().saturating_add(T::PaidStandbys::get())
	}

	/// Shares the pot out by votes. What rounding leaves stays in it.
	pub(crate) fn pay_for_votes() {
		let mut paid = Ranking::<T>::get();
		paid.truncate(Self::paid_places() as usize);
		paid.retain(|(_, tally)| !tally.is_zero());
		let total = paid.iter().fold(U512::zero(), |total, (_, tally)| total + U512::from(*tally));
		VotePot::<T>::mutate(|pot| {
			let whole = U256::from((*pot).saturated_into::<u128>());
			for (who, tally) in paid {
				let share = U256::try_from(whole.full_mul(tally) / total).unwrap_or_default();
				let share = BalanceOf::<T>::saturated_from(share.low_u128());
				Records::<T>::mutate(who, |record| record.unclaimed.saturating_accrue(share));
				pot.saturating_reduce(share);
			}
		});
	}

	/// Pay is minted only now, so unclaimed pay is not part of the issuance.
	pub(crate) fn mint_pay(who: &T::AccountId) -> Result<BalanceOf<T>, DispatchError> {
		let amount = Records::<T>::get(who).unclaimed;
		ensure!(!amount.is_zero(), Error::<T>::NothingDue);
		Records::<T>::mutate(who, |record| record.unclaimed = Zero::zero());
		T::Currency::mint_into(who, amount)
	}
}
