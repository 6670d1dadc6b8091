//! Producers that make blocks and do not vote.
//!
//! An author's block states that its voter runs. A producer whose turns lack that statement becomes
//! absent, as one that misses its turns does. Nothing proves a statement, so this catches slips only.

use crate::{election::spare, *};
use alloc::vec::Vec;
use frame_support::pallet_prelude::*;
use frame_system::Pallet as System;
use sp_runtime::Saturating;

impl<T: Config> Pallet<T> {
	/// This block's author, until it has stated that its voter runs.
	pub fn unstated_author() -> Option<ProducerOf<T>> {
		UnstatedAuthor::<T>::get().map(|(author, _)| author)
	}

	/// Whether this candidate has become absent for lack of the statement, and has made no block with
	/// it since.
	pub fn owes_statement(who: &T::AccountId) -> bool {
		StatementsOwed::<T>::contains_key(who)
	}

	/// This block's author states that its voter runs, with this version of the protocol's rules.
	///
	/// Returns `false` if the block has a statement already.
	pub fn note_statement(rules: u32) -> bool {
		let Some((author, _)) = UnstatedAuthor::<T>::take() else { return false };
		let who = &author.account;
		Self::edit_non_voters(|non_voters| non_voters.retain(|it| it.who != *who));
		if StatementsOwed::<T>::take(who).is_some() {
			Self::note_back(who);
		}
		if Candidates::<T>::get(who).is_some_and(|it| it.session_keys != author.session_keys) {
			Self::note_rules_of_old_keys(who, &author.session_keys, rules);
		}
		true
	}

	/// At the end of each block. A turn is judged at its owner's next one, because it takes a round to
	/// show how many producers lack the statement.
	pub(crate) fn judge_statement() {
		let Some((Producer { account: who, .. }, Some(turn))) = UnstatedAuthor::<T>::take() else {
			return;
		};
		let active = ActiveSchedule::<T>::get();
		if active.keys_of(&who).is_none() {
			return;
		}
		let judged = Self::edit_non_voters(|non_voters| {
			let at = non_voters.iter().position(|it| it.who == who).unwrap_or_else(|| {
				non_voters.push(NonVoter { who: who.clone(), turns: 0, unjudged: None });
				non_voters.len() - 1
			});
			if Self::with_missing(non_voters).len() > spare(active.producers.len()) {
				non_voters.iter_mut().for_each(|it| (it.turns, it.unjudged) = (0, None));
				return None;
			}
			let own = &mut non_voters[at];
			own.unjudged.replace(turn).filter(|last| *last != turn)?;
			own.turns.saturating_inc();
			Some(own.turns)
		});
		if let Some(turns) = judged {
			Self::charge_non_voter(&who, turns);
		}
		let weight = T::WeightInfo::judge_statement();
		System::<T>::register_extra_weight_unchecked(weight, DispatchClass::Mandatory);
	}

	fn charge_non_voter(who: &T::AccountId, turns: u32) {
		if Self::owes_statement(who) {
			// A sign of life has brought it back, and its blocks still lack the statement.
			if Self::note_absent(who) {
				Self::make_wait(who);
			}
		} else if turns >= T::MaxMissedTurns::get() {
			StatementsOwed::<T>::insert(who, ());
			Self::note_absent(who);
		}
	}

	/// The producers that a change cannot count on: the missing ones, and those whose blocks lack the
	/// statement. If more than f lack it, their nodes may only be too old to make it.
	pub(crate) fn not_voting() -> Vec<T::AccountId> {
		let mut non_voters = NonVoters::<T>::get();
		if non_voters.len() > spare(ActiveSchedule::<T>::get().producers.len()) {
			non_voters.clear();
		}
		Self::with_missing(&non_voters)
	}

	fn with_missing(non_voters: &[NonVoter<T::AccountId>]) -> Vec<T::AccountId> {
		let mut accounts = Self::missing();
		accounts.extend(non_voters.iter().map(|it| it.who.clone()));
		accounts.sort();
		accounts.dedup();
		accounts
	}

	/// Most blocks change nothing, and then nothing is written.
	pub(crate) fn edit_non_voters<R>(
		edit: impl FnOnce(&mut Vec<NonVoter<T::AccountId>>) -> R,
	) -> R {
		let before = NonVoters::<T>::get().into_inner();
		let mut after = before.clone();
		let result = edit(&mut after);
		if after != before {
			NonVoters::<T>::put(BoundedVec::truncate_from(after));
		}
		result
	}
}
