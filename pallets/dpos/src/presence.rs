//! Which candidates have shown that their nodes run. `pallet-seats` checks the signatures.
//!
//! An election looks for newcomers in two places, so that neither can be crowded alone. Candidates
//! with no node can fill the ranking, but not the short list of contenders. Candidates that stop being
//! electable just before an election can fill that list, but not the ranking.

use crate::{fitness::Field, *};
use alloc::vec::Vec;
use frame_support::pallet_prelude::*;
use frame_system::{pallet_prelude::BlockNumberFor, Pallet as System};
use sp_runtime::Saturating;

/// A sign is renewed this often within its life, so one that gets lost does no harm.
const RENEWALS: u32 = 3;

impl<T: Config> Pallet<T> {
	/// How many blocks lie between two signs of one node. A sign must reach a block within as many.
	pub fn sign_of_life_interval() -> BlockNumberFor<T> {
		(ElectionRules::<T>::get().sign_of_life_blocks / RENEWALS).into()
	}

	/// The keys that must sign it, if this sign would tell the chain something.
	///
	/// Signs are free, so this is also what limits them. A producer's blocks speak for its node: it
	/// signs only for new keys, to tell of other rules, or to have its turns back.
	pub fn signers_of(who: &T::AccountId, sign: &SignOfLifeOf<T>) -> Option<T::Keys> {
		let candidate = Candidates::<T>::get(who).filter(|it| it.standing <= Standing::Absent)?;
		let (interval, last) = (Self::sign_of_life_interval(), SignsOfLife::<T>::get(who));
		let is_recent = System::<T>::block_number() <= sign.block.saturating_add(interval);
		let answers_proposal = |last: &SignOfLifeOf<T>| {
			Proposal::<T>::get().is_some_and(|(at, _)| last.block < at && at <= sign.block)
				&& Self::next_schedule().is_some_and(|next| next.keys_of(who).is_some())
		};
		let is_due = last.as_ref().is_none_or(|last| {
			sign.block >= last.block.saturating_add(interval) || answers_proposal(last)
		});
		if interval.is_zero() || !is_recent || !is_due || Self::waits_until(who).is_some() {
			return None;
		}
		let is_news = match ActiveSchedule::<T>::get().keys_of(who) {
			Some(keys) => {
				*keys != candidate.session_keys
					|| last.is_none_or(|last| last.rules != sign.rules)
					|| Self::awaits_sign(who)
			}
			None => true,
		};
		is_news.then_some(candidate.session_keys)
	}

	/// Whether a sign of this candidate has any bearing: it has a seat, a place among the contenders,
	/// or one in the ranking with a newcomer's backing.
	pub fn has_room_for(who: &T::AccountId) -> bool {
		let field = Field::<T>::read();
		let is_backed = field.backed().any(|it| it == *who);
		field.active.keys_of(who).is_some() || Self::contenders_with(who).is_some() || is_backed
	}

	/// Takes a sign that [`Self::signers_of`] have signed.
	pub fn note_sign_of_life(who: &T::AccountId, sign: SignOfLifeOf<T>) {
		let ends_at =
			sign.block.saturating_add(ElectionRules::<T>::get().sign_of_life_blocks.into());
		SignsOfLife::<T>::insert(who, sign);
		if let Some(keys) = ActiveSchedule::<T>::get().keys_of(who) {
			// New keys may be on another node.
			if Candidates::<T>::get(who).is_some_and(|it| it.session_keys == *keys) {
				Self::expect_back(who);
			}
			return;
		}
		Self::note_back(who);
		Self::contend(who, ends_at);
	}

	/// Where no signs of life are asked for, an election finds only the candidates with a newcomer's
	/// backing. A former producer that needs none becomes a contender by `resume`.
	pub(crate) fn contend_without_sign(who: &T::AccountId) {
		let is_seated = ActiveSchedule::<T>::get().keys_of(who).is_some();
		if !ElectionRules::<T>::get().asks_for_signs() && !is_seated && Self::may_return(who) {
			Self::contend(
				who,
				System::<T>::block_number().saturating_add(T::BondLockPeriod::get()),
			);
		}
	}

	/// What [`Self::contend_without_sign`] reads and writes at most.
	pub(crate) fn contending_weight() -> Weight {
		if ElectionRules::<T>::get().asks_for_signs() {
			return T::DbWeight::get().reads(2);
		}
		T::DbWeight::get().reads_writes(6 + 2 * Self::most_contenders() as u64, 1)
	}

	fn contend(who: &T::AccountId, ends_at: BlockNumberFor<T>) {
		if let Some(mut contenders) = Self::contenders_with(who) {
			contenders.push((who.clone(), ends_at));
			Contenders::<T>::put(BoundedVec::truncate_from(contenders));
		}
	}

	/// The lowest version of the rules that the nodes of the next schedule have shown, or else those of
	/// the active one. It is 0 if any has shown none.
	pub fn lowest_rules() -> u32 {
		let producers = Self::next_schedule().unwrap_or_else(ActiveSchedule::<T>::get).producers;
		let shown = producers.iter().map(|it| Self::shown_rules(&it.account, &it.session_keys));
		shown.min().flatten().unwrap_or(0)
	}

	/// The rules that the node with these keys has last shown. Later keys may be on another node.
	pub(crate) fn shown_rules(who: &T::AccountId, keys: &T::Keys) -> Option<u32> {
		if Candidates::<T>::get(who)?.session_keys == *keys {
			return Some(SignsOfLife::<T>::get(who)?.rules);
		}
		RulesOfOldKeys::<T>::get(who).iter().find(|it| it.0 == *keys).map(|it| it.1)
	}

	/// Replaced keys give no signs of life, but they author and vote for as long as a schedule has them.
	pub(crate) fn note_rules_of_old_keys(who: &T::AccountId, keys: &T::Keys, rules: u32) {
		let (mut known, entry) =
			(RulesOfOldKeys::<T>::get(who).into_inner(), (keys.clone(), rules));
		if known.contains(&entry) {
			return;
		}
		known.retain(|it| it.0 != *keys);
		known.push(entry);
		let scheduled = Self::all_scheduled();
		known.retain(|(keys, _)| scheduled.iter().any(|it| it.session_keys == *keys));
		RulesOfOldKeys::<T>::mutate_exists(who, |stored| {
			*stored = (!known.is_empty()).then(|| BoundedVec::truncate_from(known))
		});
	}

	/// The sign of life of its latest keys, while that holds.
	pub(crate) fn recent_sign(who: &T::AccountId) -> Option<SignOfLifeOf<T>> {
		let life = ElectionRules::<T>::get().sign_of_life_blocks.into();
		SignsOfLife::<T>::get(who)
			.filter(|sign| System::<T>::block_number() <= sign.block.saturating_add(life))
	}

	/// Enough for every seat, for as many who have lost theirs but not their standing, and some more.
	pub(crate) fn most_contenders() -> usize {
		let most = Self::paid_places().saturating_add(ScheduleSize::<T>::get());
		most.min(T::MaxRanked::get()) as usize
	}

	/// The other contenders, with room made for this one. `None` if they all have a better claim.
	fn contenders_with(who: &T::AccountId) -> Option<Vec<(T::AccountId, BlockNumberFor<T>)>> {
		let (now, most) = (System::<T>::block_number(), Self::most_contenders());
		let mut others = Contenders::<T>::get().into_inner();
		others.retain(|(other, ends_at)| other != who && now <= *ends_at);
		if others.len() < most {
			return Some(others);
		}
		// Votes cannot give a seat to more than a few newcomers, so they must not crowd out those
		// who may return at any time.
		let founders = Founders::<T>::get();
		let claim = |who: &T::AccountId| {
			let may_return = founders.contains(who) || Self::may_return(who);
			(may_return, Tallies::<T>::get(who))
		};
		others.sort_by_cached_key(|(other, _)| core::cmp::Reverse(claim(other)));
		others.truncate(most);
		let (weakest, _) = others.pop()?;
		(claim(&weakest) < claim(who)).then_some(others)
	}
}
