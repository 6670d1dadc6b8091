//! The ranking: the best-backed standing candidates, kept sorted in one storage value.
//!
//! An election therefore reads one value, however many candidates and voters there are. Anyone may
//! register; a full board drops its weakest entry, who comes back with the next change in its votes.

use crate::*;
use alloc::vec::Vec;
use core::cmp::Reverse;
use frame_support::BoundedVec;
use sp_core::U256;

pub(crate) struct Board<T: Config>(Vec<(T::AccountId, U256)>);

impl<T: Config> Board<T> {
	pub fn edit<R>(edit: impl FnOnce(&mut Self) -> R) -> R {
		let mut board = Self(Ranking::<T>::get().into_inner());
		let result = edit(&mut board);
		Ranking::<T>::put(BoundedVec::truncate_from(board.0));
		result
	}

	/// Puts an account where its standing and its tally say. A tie goes to the lower account.
	pub fn refresh(&mut self, who: &T::AccountId) {
		self.0.retain(|(account, _)| account != who);
		if Candidates::<T>::get(who).is_some_and(|it| it.standing == Standing::Active) {
			let tally = Tallies::<T>::get(who);
			let place =
				self.0.partition_point(|(other, it)| (Reverse(it), other) < (Reverse(&tally), who));
			self.0.insert(place, (who.clone(), tally));
		}
	}
}
