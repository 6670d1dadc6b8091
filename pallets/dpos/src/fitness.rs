//! Who may have a seat, and with which keys.

use crate::{
	election::{page, spare, Election, Entry},
	*,
};
use alloc::{collections::BTreeSet, vec::Vec};
use core::cmp::Reverse;
use frame_support::traits::fungible::Inspect;
use frame_system::pallet_prelude::BlockNumberFor;
use sp_core::U256;
use sp_runtime::{Perbill, SaturatedConversion};

/// What keeps a candidate from a seat, or a producer from its new keys.
pub(crate) enum Obstacle<BlockNumber> {
	Absent,
	Retired,
	Slashed,
	YoungChain,
	TooFewVotes { needed: U256 },
	Waiting { until: BlockNumber },
	NoSignOfLife,
	OldRules { has: u32 },
}

/// What every candidate is measured against at one ranking.
pub(crate) struct Field<T: Config> {
	pub active: ScheduleOf<T>,
	pub rules: Rules,
	/// What even a producer's node must have.
	rules_in_force: u32,
	/// `None` once the chain is no longer young.
	founders: Option<Vec<T::AccountId>>,
	/// The votes that a newcomer needs.
	floor: U256,
}

fn share_of(share: Perbill, votes: U256) -> U256 {
	let (parts, whole) =
		(U256::from(share.deconstruct()), U256::from(Perbill::one().deconstruct()));
	// In two steps, since the product may not fit.
	(votes / whole)
		.saturating_mul(parts)
		.saturating_add((votes % whole * parts + whole - 1) / whole)
}

impl<T: Config> Field<T> {
	pub fn read() -> Self {
		let (active, mut rules) = (ActiveSchedule::<T>::get(), ElectionRules::<T>::get());
		let rules_in_force = T::ScheduleHandler::rules_in_force();
		rules.node_rules = rules.node_rules.max(rules_in_force);
		let mut tallies: Vec<_> =
			active.producers.iter().map(|it| Tallies::<T>::get(&it.account)).collect();
		tallies.sort();
		let middle = |at: usize| tallies.get(at / 2).copied().unwrap_or_default();
		let median =
			middle(tallies.len()).saturating_add(middle(tallies.len().saturating_sub(1))) / 2;
		let issuance = U256::from(T::Currency::total_issuance().saturated_into::<u128>())
			* U256::from(Pallet::<T>::freshness());
		let floor = share_of(rules.share_of_median, median)
			.max(share_of(rules.share_of_issuance, issuance))
			.max(U256::one());
		let founders = Turnout::<T>::exists().then(|| Founders::<T>::get().into_inner());
		Self { active, rules, rules_in_force, founders, floor }
	}

	/// `None` if it may have a seat.
	pub fn obstacle(
		&self,
		who: &T::AccountId,
		standing: Standing,
	) -> Option<Obstacle<BlockNumberFor<T>>> {
		let is_seated = self.active.keys_of(who).is_some();
		// A junior's backing must last, or it could be withdrawn right after the election.
		let is_established = if is_seated {
			!Pallet::<T>::is_junior(who, true)
		} else {
			Pallet::<T>::may_return(who)
		};
		let needed = if is_established { U256::one() } else { self.floor };
		match (standing, &self.founders) {
			(Standing::Retired, _) => Some(Obstacle::Retired),
			(Standing::Slashed, _) => Some(Obstacle::Slashed),
			(Standing::Absent, _) if is_seated => Some(Obstacle::Absent),
			(Standing::Absent, _) => {
				Some(self.doubt(who).map_or(Obstacle::Absent, |it| match it {
					Obstacle::Waiting { .. } => it,
					_ => Obstacle::Absent,
				}))
			}
			(_, Some(founders)) if !founders.contains(who) => Some(Obstacle::YoungChain),
			(_, None) if Tallies::<T>::get(who) < needed => Some(Obstacle::TooFewVotes { needed }),
			_ if is_seated => {
				let in_use = self.active.keys_of(who)?;
				let has =
					Pallet::<T>::shown_rules(who, in_use).filter(|it| *it < self.rules_in_force)?;
				// The next change mends that, if it has new keys on a node that may enter.
				let has_new_keys = Candidates::<T>::get(who)?.session_keys != *in_use;
				(!has_new_keys || self.doubt(who).is_some()).then_some(Obstacle::OldRules { has })
			}
			_ => self.doubt(who),
		}
	}

	/// `None` if its latest keys may enter the schedule.
	pub fn doubt(&self, who: &T::AccountId) -> Option<Obstacle<BlockNumberFor<T>>> {
		if let Some(until) = Pallet::<T>::waits_until(who) {
			return Some(Obstacle::Waiting { until });
		}
		match Pallet::<T>::recent_sign(who) {
			_ if !self.rules.asks_for_signs() => None,
			None => Some(Obstacle::NoSignOfLife),
			Some(sign) if sign.rules < self.rules.node_rules => {
				Some(Obstacle::OldRules { has: sign.rules })
			}
			Some(_) => None,
		}
	}

	/// The ranked candidates that have a newcomer's backing, from the first place down.
	pub fn backed(&self) -> impl Iterator<Item = T::AccountId> + '_ {
		Ranking::<T>::get().into_iter().take_while(|it| it.1 >= self.floor).map(|(who, _)| who)
	}

	/// The candidates that count besides the producers: the contenders, and the best `most` that have a
	/// fit node in this election's page of the ranking.
	fn challengers(&self, most: u32) -> impl Iterator<Item = T::AccountId> {
		// One read rules out each that has no fit node, and there may be a whole page of them.
		let has_node = |who: &T::AccountId| {
			!self.rules.asks_for_signs()
				|| Pallet::<T>::recent_sign(who).is_some_and(|it| it.rules >= self.rules.node_rules)
		};
		let may_enter = |who: &T::AccountId| {
			self.active.keys_of(who).is_none() && has_node(who) && self.doubt(who).is_none()
		};
		let now: u32 = frame_system::Pallet::<T>::block_number().saturated_into();
		let backed: Vec<_> = self.backed().collect();
		let page = page(&backed, now / RankingPeriod::<T>::get().max(1)).iter().cloned();
		let best: Vec<_> = page.filter(may_enter).take(most as usize).collect();
		best.into_iter().chain(Contenders::<T>::get().into_iter().map(|(who, _)| who))
	}

	/// The candidates that nothing but others' votes keeps from a seat, with their tallies, from the most
	/// votes down. They are sought where an election seeks them, so dead candidates crowd nobody out.
	pub fn electable(&self) -> Vec<(T::AccountId, U256)> {
		let seated = self.active.producers.iter().map(|it| it.account.clone());
		let mut accounts: BTreeSet<_> =
			seated.chain(self.challengers(Pallet::<T>::paid_places())).collect();
		if !self.rules.asks_for_signs() {
			accounts.extend(self.backed().take(Pallet::<T>::most_contenders()));
		}
		let is_fit = |who: &T::AccountId| {
			Candidates::<T>::get(who).is_some_and(|it| self.obstacle(who, it.standing).is_none())
		};
		accounts.retain(is_fit);
		let is_seated = |who: &T::AccountId| self.active.keys_of(who).is_some();
		let has_standing = |who: &&T::AccountId| !Pallet::<T>::is_junior(who, is_seated(who));
		// Unfit producers make up the minimum size, so a schedule is never smaller.
		let seats_with_a_junior = (accounts.iter().filter(has_standing).count() + 1)
			.min(ScheduleSize::<T>::get() as usize)
			.max(MinimumSize::<T>::get() as usize);
		if spare(seats_with_a_junior) == 0 {
			accounts.retain(|who| is_seated(who) || has_standing(&who));
		}
		let with_tally = |who: T::AccountId| (who.clone(), Tallies::<T>::get(who));
		let mut electable: Vec<_> = accounts.into_iter().map(with_tally).collect();
		electable.sort_by_key(|(_, tally)| Reverse(*tally));
		electable
	}

	/// The producers are read one by one: a full ranking may have dropped them.
	pub fn election(&self) -> Election<ProducerOf<T>> {
		let seated = self.active.producers.iter().map(|it| it.account.clone());
		let accounts: BTreeSet<_> =
			seated.chain(self.challengers(ScheduleSize::<T>::get())).collect();
		let (missing, mut fit, mut unfit) = (Pallet::<T>::not_voting(), Vec::new(), Vec::new());
		for account in accounts {
			let Some(candidate) = Candidates::<T>::get(&account) else { continue };
			let (is_fit, in_use) = (
				self.obstacle(&account, candidate.standing).is_none(),
				self.active.keys_of(&account),
			);
			let is_seated = in_use.is_some();
			if !is_fit && !is_seated {
				continue;
			}
			let keeps_keys = |in_use: &&T::Keys| {
				**in_use == candidate.session_keys
					|| candidate.standing == Standing::Slashed
					|| self.doubt(&account).is_some()
			};
			let session_keys = in_use.filter(keeps_keys).unwrap_or(&candidate.session_keys).clone();
			let order = (candidate.standing, Reverse(Tallies::<T>::get(&account)));
			let entry = Entry {
				is_seated,
				is_junior: Pallet::<T>::is_junior(&account, is_seated),
				is_missing: missing.contains(&account),
				has_failed: !is_seated && Pallet::<T>::failures(&account) > 0,
				producer: Producer { account, session_keys },
			};
			if is_fit { &mut fit } else { &mut unfit }.push((order, entry));
		}
		// The sort is stable, so a tie goes to the lower account.
		let [fit, unfit] = [fit, unfit].map(|mut entries| {
			entries.sort_by_key(|(order, _)| *order);
			entries.into_iter().map(|(_, entry)| entry).collect()
		});
		let (size, minimum) = (ScheduleSize::<T>::get() as usize, MinimumSize::<T>::get() as usize);
		Election { fit, unfit, size, minimum }
	}
}
