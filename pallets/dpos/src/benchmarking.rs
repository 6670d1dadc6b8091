//! Each call at its dearest, with a full ranking.

use crate::{
	election::{spare, PAGE},
	*,
};
use alloc::{vec, vec::Vec};
use codec::Encode;
use frame_benchmarking::v2::*;
use frame_support::{
	traits::{fungible::Mutate, Get},
	BoundedVec,
};
use frame_system::{Pallet as System, RawOrigin};
use sp_runtime::traits::OpaqueKeys;

fn funded<T: Config>(name: &'static str, index: u32) -> T::AccountId {
	let who = account(name, index, 0);
	T::Currency::set_balance(&who, (T::Bond::get() + T::MinStake::get()) * 1_000u32.into());
	who
}

fn long_url<T: Config>() -> Url<T> {
	BoundedVec::truncate_from(vec![b'x'; T::MaxUrlBytes::get() as usize])
}

/// Fills the ranking. Its first `count` places are real candidates, which are returned.
fn candidates<T: Config>(count: u32) -> Vec<T::AccountId> {
	let real = (0..count).map(|index| {
		let who = funded::<T>("candidate", index);
		let (keys, _) = T::ScheduleHandler::generate_keys(&who.encode());
		Pallet::<T>::enrol(&who, keys, long_url::<T>()).expect("it is new and funded");
		who
	});
	let real: Vec<_> = real.collect();
	let others = (count..T::MaxRanked::get()).map(|index| account("filler", index, 0));
	rank_in_order::<T>(real.iter().cloned().chain(others));
	real
}

fn rank_in_order<T: Config>(accounts: impl Iterator<Item = T::AccountId>) {
	let ranking: Vec<_> = accounts.zip((1..=T::MaxRanked::get()).rev().map(Into::into)).collect();
	ranking.iter().for_each(|(who, tally)| Tallies::<T>::insert(who, tally));
	Ranking::<T>::put(BoundedVec::truncate_from(ranking));
}

fn voter<T: Config>(index: u32, approvals: &[T::AccountId]) -> T::AccountId {
	let who = funded::<T>("voter", index);
	Pallet::<T>::add_stake(&who, T::MinStake::get() * 2u32.into()).expect("it is funded");
	Pallet::<T>::approve(&who, BoundedVec::truncate_from(approvals.to_vec())).expect("they stand");
	who
}

/// A voter whose proxy approves all that it may; a second such proxy, and its other approvals.
fn delegator<T: Config>() -> (T::AccountId, T::AccountId, Approvals<T>) {
	let all = candidates::<T>(2 * T::MaxApprovals::get());
	let (first, second) = all.split_at(all.len() / 2);
	let proxies = [voter::<T>(0, first), voter::<T>(1, second)];
	for proxy in &proxies {
		Pallet::<T>::update_staker(proxy, |it| it.is_proxy = true).expect("it has stake");
	}
	let who = voter::<T>(2, &[]);
	Pallet::<T>::choose(&who, Choice::Delegate(proxies[0].clone())).expect("it is a proxy");
	(who, proxies[1].clone(), BoundedVec::truncate_from(second.to_vec()))
}

/// Makes the first `size` candidates the active schedule, and returns them with `more` others.
pub fn schedule<T: Config>(size: u32, more: u32) -> Vec<T::AccountId> {
	let all = candidates::<T>(size + more);
	ActiveSchedule::<T>::put(Pallet::<T>::schedule_of(0, all[..size as usize].to_vec()));
	all
}

/// Gives these candidates signs of life, as of now.
pub fn contend<T: Config>(candidates: &[T::AccountId]) {
	let sign = SignOfLife { block: System::<T>::block_number(), rules: u32::MAX };
	candidates.iter().for_each(|who| SignsOfLife::<T>::insert(who, &sign));
	let contenders = candidates.iter().map(|who| (who.clone(), sign.block));
	Contenders::<T>::put(BoundedVec::truncate_from(contenders.collect()));
}

/// Makes these candidates the proposed schedule.
pub fn propose<T: Config>(candidates: &[T::AccountId]) {
	candidates.iter().for_each(|who| Pallet::<T>::pause_tenure(who, false));
	ProposedSchedule::<T>::put(Pallet::<T>::schedule_of(1, candidates.to_vec()));
}

/// Makes the first producer this block's author, in a turn of its own. It and f − 1 others have lacked
/// the statement, and it owes one.
pub fn with_non_voters<T: Config>() -> T::AccountId {
	let producers = ActiveSchedule::<T>::get().producers;
	let lacking = producers.iter().take(spare(producers.len()));
	let lacking =
		lacking.map(|it| NonVoter { who: it.account.clone(), turns: 1, unjudged: Some(0) });
	NonVoters::<T>::put(BoundedVec::truncate_from(lacking.collect()));
	let author = producers[0].clone();
	StatementsOwed::<T>::insert(&author.account, ());
	UnstatedAuthor::<T>::put((author.clone(), Some(1u64)));
	author.account
}

/// Gives a candidate new keys, which no schedule has.
pub fn rotate<T: Config>(who: &T::AccountId) {
	let (keys, proof) = T::ScheduleHandler::generate_keys(&who.encode());
	let origin = RawOrigin::Signed(who.clone()).into();
	Pallet::<T>::set_keys(origin, keys, proof).expect("the keys are new");
}

/// `seats` producers, of which f in a row are missing.
fn with_missing<T: Config>(seats: u32) {
	schedule::<T>(seats, 0);
	ElectionRules::<T>::mutate(|rules| rules.sign_of_life_blocks = 240);
	let producers = ActiveSchedule::<T>::get().producers.into_iter().take(spare(seats as usize));
	let slots = u64::from(T::SlotsPerTurn::get());
	let silences =
		producers.map(|it| Silence { who: it.account, slots, unjudged: 0, is_expected: false });
	Silences::<T>::put(BoundedVec::truncate_from(silences.collect()));
}

/// `seats` producers, who are the worst-backed of `count` candidates. Returns all of those.
///
/// Just above them are all the contenders. Enough others for every paid place end the first page of the
/// ranking, and the rest have no node.
fn before_ranking<T: Config>(seats: u32, count: u32) -> Vec<T::AccountId> {
	let all = candidates::<T>(count);
	let active = all[all.len() - seats as usize..].to_vec();
	ActiveSchedule::<T>::put(Pallet::<T>::schedule_of(0, active));
	ScheduleSize::<T>::put(seats);
	VotePot::<T>::put(T::Bond::get());
	let rules = ElectionRules::<T>::get();
	let (share_of_median, share_of_issuance, standing_blocks) = Default::default();
	ElectionRules::<T>::put(Rules { share_of_median, share_of_issuance, standing_blocks, ..rules });
	Turnout::<T>::kill();
	let (seats, contenders) = (seats as usize, Pallet::<T>::most_contenders());
	let paid = Pallet::<T>::paid_places() as usize;
	let (ranked, others) = all[all.len() - paid - contenders - seats..].split_at(paid);
	let fillers = Ranking::<T>::get().into_iter().skip(all.len()).map(|(who, _)| who);
	let mut order: Vec<_> = fillers.chain(all.clone()).filter(|it| !ranked.contains(it)).collect();
	let place = PAGE.saturating_sub(paid).min(order.len() - others.len());
	order.splice(place..place, ranked.iter().cloned());
	rank_in_order::<T>(order.into_iter());
	contend::<T>(ranked);
	contend::<T>(&others[..contenders]);
	all
}

#[benchmarks]
mod benchmarks {
	use super::*;

	#[benchmark]
	fn stake() {
		let (who, ..) = delegator::<T>();
		#[extrinsic_call]
		_(RawOrigin::Signed(who), T::MinStake::get());
	}

	#[benchmark]
	fn unstake() {
		let (who, ..) = delegator::<T>();
		#[extrinsic_call]
		_(RawOrigin::Signed(who), T::MinStake::get());
	}

	#[benchmark]
	fn withdraw_unstaked() {
		let who = voter::<T>(0, &[]);
		System::<T>::set_block_number(Pallet::<T>::remove_stake(&who, T::MinStake::get()).unwrap());
		#[extrinsic_call]
		_(RawOrigin::Signed(who));
	}

	#[benchmark]
	fn vote() {
		let (who, _, others) = delegator::<T>();
		#[extrinsic_call]
		_(RawOrigin::Signed(who), others);
	}

	#[benchmark]
	fn delegate() {
		let (who, other, _) = delegator::<T>();
		#[extrinsic_call]
		_(RawOrigin::Signed(who), other);
	}

	#[benchmark]
	fn set_proxy() {
		delegator::<T>();
		#[extrinsic_call]
		_(RawOrigin::Signed(account("voter", 0, 0)), false);
	}

	#[benchmark]
	fn register() {
		candidates::<T>(1);
		let who = funded::<T>("newcomer", 0);
		let (keys, proof) = T::ScheduleHandler::generate_keys(&who.encode());
		#[extrinsic_call]
		_(RawOrigin::Signed(who), keys, proof, long_url::<T>());
	}

	/// The old keys have a seat, so their rules are kept.
	#[benchmark]
	fn set_keys() {
		let who = schedule::<T>(T::MaxProducers::get(), 0).remove(0);
		PendingSchedule::<T>::put(ActiveSchedule::<T>::get());
		contend::<T>(core::slice::from_ref(&who));
		Pallet::<T>::note_proposed(&Candidates::<T>::get(&who).unwrap().session_keys);
		let (keys, proof) = T::ScheduleHandler::generate_keys(&who.encode());
		#[extrinsic_call]
		_(RawOrigin::Signed(who), keys, proof);
	}

	/// `set_url` and `retire` do a part of this.
	#[benchmark]
	fn resume() {
		let who = candidates::<T>(1).remove(0);
		#[extrinsic_call]
		_(RawOrigin::Signed(who));
	}

	#[benchmark]
	fn withdraw_bond() {
		let who = schedule::<T>(T::MaxProducers::get(), 1).pop().unwrap();
		PendingSchedule::<T>::put(ActiveSchedule::<T>::get());
		Pallet::<T>::retire(RawOrigin::Signed(who.clone()).into()).unwrap();
		System::<T>::set_block_number(1u32.into());
		#[extrinsic_call]
		_(RawOrigin::Signed(who));
	}

	#[benchmark]
	fn claim_pay() {
		let who = funded::<T>("producer", 0);
		Records::<T>::mutate(&who, |record| record.unclaimed = T::Bond::get());
		#[extrinsic_call]
		_(RawOrigin::Signed(who));
	}

	#[benchmark]
	fn set_schedule_size() {
		#[extrinsic_call]
		_(RawOrigin::Root, T::MaxProducers::get());
	}

	/// `m` producers miss a turn that is not their first, and each becomes absent and has to wait.
	///
	/// Few are silent for long enough to be missing, or it would be an outage and nobody be charged.
	#[benchmark]
	fn note_block(m: Linear<0, { (T::MaxProducers::get() - 1) / 3 }>) {
		schedule::<T>(T::MaxProducers::get(), 0);
		let producers = ActiveSchedule::<T>::get().producers.into_iter().map(|it| it.account);
		let silences = producers.map(|who| {
			Records::<T>::mutate(&who, |record| record.missed_in_a_row = u32::MAX.into());
			Silence { who, slots: 1, unjudged: 1, is_expected: false }
		});
		Silences::<T>::put(BoundedVec::truncate_from(silences.collect()));
		let turn = u64::from(T::SlotsPerTurn::get());
		LastSlot::<T>::put(turn - 1);
		T::ScheduleHandler::set_slot(turn * u64::from(m + 1));
		#[block]
		{
			assert_eq!(Pallet::<T>::note_block(), m);
		}
	}

	/// The author is absent again, and has to wait.
	#[benchmark]
	fn judge_statement() {
		schedule::<T>(T::MaxProducers::get(), 0);
		let who = with_non_voters::<T>();
		#[block]
		{
			Pallet::<T>::judge_statement();
		}
		assert!(Waits::<T>::contains_key(who));
	}

	/// A block in which the filled turns stay as they are.
	#[benchmark]
	fn check_fills(p: Linear<4, { T::MaxProducers::get() }>) {
		with_missing::<T>(p);
		Pallet::<T>::review_fills();
		#[block]
		{
			Pallet::<T>::review_fills();
		}
	}

	/// A block that changes them.
	#[benchmark]
	fn fill_turns(p: Linear<4, { T::MaxProducers::get() }>) {
		with_missing::<T>(p);
		#[block]
		{
			Pallet::<T>::review_fills();
		}
		assert_eq!(Fills::<T>::get().is_empty(), !T::ScheduleHandler::FILLS_TURNS);
	}

	/// The fee of `withdraw_bond`, whose check reads both schedules.
	#[benchmark]
	fn advance_fee() {
		let who = schedule::<T>(T::MaxProducers::get(), 1).pop().unwrap();
		PendingSchedule::<T>::put(ActiveSchedule::<T>::get());
		Pallet::<T>::retire(RawOrigin::Signed(who.clone()).into()).unwrap();
		System::<T>::set_block_number(1u32.into());
		let (call, fee) = (Call::<T>::withdraw_bond {}, BalanceOf::<T>::from(1u32));
		#[block]
		{
			// Once to validate the transaction, and once to charge it.
			assert!(Pallet::<T>::fee_source(&who, &call, fee).is_some());
			let source = Pallet::<T>::fee_source(&who, &call, fee).unwrap();
			Pallet::<T>::advance_fee(&who, source, fee).unwrap();
		}
	}

	/// A ranking that pays everyone it may, and proposes `p` producers.
	#[benchmark]
	fn rank(p: Linear<{ T::MinProducers::get() }, { T::MaxProducers::get() }>) {
		before_ranking::<T>(p, 4 * p + 2 * T::PaidStandbys::get());
		#[block]
		{
			Pallet::<T>::pay_for_votes();
			Pallet::<T>::elect();
		}
		assert!(ProposedSchedule::<T>::exists());
	}

	/// Shows that `rank` holds with every place a real candidate's, and with 100,000 voters.
	#[benchmark(extra)]
	fn rank_among_100_000_voters() {
		let all = before_ranking::<T>(T::DefaultScheduleSize::get(), T::MaxRanked::get());
		// Voting one by one would take minutes, so a hundred real voters are copied.
		let real = (0..100).map(|index| voter::<T>(index, &all[index as usize..][..1]));
		let real: Vec<_> = real.map(Voters::<T>::get).collect();
		for (index, voter) in (100..100_000).zip(real.iter().cycle()) {
			Voters::<T>::insert(account::<T::AccountId>("voter", index, 0), voter);
		}
		#[block]
		{
			Pallet::<T>::pay_for_votes();
			Pallet::<T>::elect();
		}
		assert!(ProposedSchedule::<T>::exists());
	}

	/// Shows that `withdraw_bond` covers it.
	#[benchmark(extra)]
	fn forget_old_key() {
		let who = schedule::<T>(T::MaxProducers::get(), 0).remove(0);
		PendingSchedule::<T>::put(ActiveSchedule::<T>::get());
		let (session_keys, _) = T::ScheduleHandler::generate_keys(&who.encode());
		Pallet::<T>::replace_keys(&who, None, Some(&session_keys)).expect("they are new");
		Pallet::<T>::forget_later(Producer { account: who, session_keys });
		System::<T>::set_block_number(T::BondLockPeriod::get() + 2u32.into());
		#[block]
		{
			assert_eq!(Pallet::<T>::forget_old_keys(), 1);
		}
	}

	#[benchmark]
	fn activate(p: Linear<1, { T::MaxProducers::get() }>) {
		propose::<T>(&schedule::<T>(p, p)[p as usize..]);
		with_non_voters::<T>();
		#[block]
		{
			Pallet::<T>::note_pending();
			Pallet::<T>::activate();
		}
		assert_eq!(ActiveSchedule::<T>::get().version, 1);
	}

	/// Each of `p` seats goes to a new key, during a change.
	#[benchmark]
	fn recover(p: Linear<1, { T::MaxProducers::get() }>) {
		let seats = p;
		ScheduleSize::<T>::put(seats);
		let others =
			schedule::<T>(seats, Pallet::<T>::most_contenders() as u32).split_off(seats as usize);
		propose::<T>(&others[..seats as usize]);
		contend::<T>(&others);
		let named = (0..seats).map(|index| {
			let account = funded::<T>("named", index);
			let (session_keys, _) = T::ScheduleHandler::generate_keys(&account.encode());
			Producer { account, session_keys }
		});
		let (named, key_type): (Vec<_>, _) = (named.collect(), T::Keys::key_ids()[0]);
		let voters: Vec<_> = named.iter().map(|it| it.session_keys.get_raw(key_type)).collect();
		#[block]
		{
			Pallet::<T>::recover(key_type, &voters, &named);
		}
		assert!(named.iter().all(|it| ActiveSchedule::<T>::get().keys_of(&it.account).is_some()));
	}

	#[benchmark]
	fn slash() {
		let keys = Candidates::<T>::get(candidates::<T>(1).remove(0)).unwrap().session_keys;
		let key_type = T::Keys::key_ids()[0];
		#[block]
		{
			assert!(Pallet::<T>::is_slashable(key_type, keys.get_raw(key_type)));
			Pallet::<T>::slash(key_type, keys.get_raw(key_type));
		}
		assert!(!Pallet::<T>::is_slashable(key_type, keys.get_raw(key_type)));
	}
}
