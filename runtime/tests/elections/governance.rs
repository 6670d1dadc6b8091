//! The producers' root calls.

use crate::chain::{Mode::*, *};
use clinch_runtime::{governance::Quorum, *};
use codec::Encode;
use frame_support::{dispatch::GetDispatchInfo, traits::OnRuntimeUpgrade};
use pallet_collective::{Call as CouncilCall, ProposalCount};
use pallet_dpos::{Rules, ScheduleSize};
use sp_runtime::{
	traits::{BlakeTwo256, Hash},
	DispatchError, DispatchResult,
};

#[derive(Debug)]
pub struct Motion(RuntimeCall, u32);

fn enact(call: impl Into<RuntimeCall>) -> RuntimeCall {
	clinch_runtime::governance::Call::enact { call: Box::new(call.into()) }.into()
}

fn resize(size: u32) -> RuntimeCall {
	enact(DposCall::set_schedule_size { size })
}

fn proposal(threshold: u32, motion: &RuntimeCall) -> CouncilCall<Runtime> {
	let length_bound = motion.encoded_size() as u32;
	CouncilCall::propose { threshold, proposal: Box::new(motion.clone()), length_bound }
}

fn propose(id: Id, motion: RuntimeCall) -> Result<Motion, DispatchError> {
	let index = ProposalCount::<Runtime>::get();
	call(id, proposal(Quorum::<Runtime>::get(), &motion)).map(|()| Motion(motion, index))
}

impl Motion {
	fn vote(&self, id: Id, approve: bool) -> DispatchResult {
		call(
			id,
			CouncilCall::vote { proposal: BlakeTwo256::hash_of(&self.0), index: self.1, approve },
		)
	}

	fn approve(&self, ids: impl IntoIterator<Item = Id>) {
		ids.into_iter().for_each(|id| self.vote(id, true).unwrap());
	}

	fn closing(&self) -> CouncilCall<Runtime> {
		CouncilCall::close {
			proposal_hash: BlakeTwo256::hash_of(&self.0),
			index: self.1,
			proposal_weight_bound: self.0.get_dispatch_info().call_weight,
			length_bound: self.0.encoded_size() as u32,
		}
	}

	fn close(&self) -> DispatchResult {
		call(WHALE, self.closing())
	}
}

type Refusal = pallet_collective::Error<Runtime>;

#[test]
fn fifteen_of_twenty_one_make_a_root_call_and_nobody_else_does() {
	with_chain(21, OPEN, |_| {
		assert_eq!(call(1, resize(9)), error(DispatchError::BadOrigin));
		call(1, CouncilCall::execute { proposal: Box::new(resize(9)), length_bound: 100 }).unwrap();
		for threshold in [1, 14, 16] {
			let filtered = error(frame_system::Error::<Runtime>::CallFiltered);
			assert_eq!(call(1, proposal(threshold, &resize(9))), filtered);
		}
		assert_eq!(propose(WHALE, resize(9)).map(drop), error(Refusal::NotMember));

		let motion = propose(1, resize(9)).unwrap();
		motion.approve(1..=14);
		assert_eq!(
			(motion.close(), ScheduleSize::<Runtime>::get()),
			(error(Refusal::TooEarly), 21)
		);
		motion.approve([15]);
		assert_eq!((motion.close(), ScheduleSize::<Runtime>::get()), (Ok(()), 9));
	});
}

#[test]
fn knocking_others_offline_wins_nothing_for_a_week() {
	with_chain(7, OPEN, |chain| {
		for (id, left) in [(7, 6), (6, 5), (5, 4)] {
			chain.switch([id], Off);
			chain.run_until(600, |_| seated().len() == left);
		}
		chain.block();
		chain.skip(7 * DAY - 1_000);
		assert_eq!(Quorum::<Runtime>::get(), 5);
		let motion = propose(1, resize(9)).unwrap();
		motion.approve(1..=4);
		motion.close().unwrap();
		assert_eq!(ScheduleSize::<Runtime>::get(), 21);
		chain.skip(1_000);
		assert_eq!(Quorum::<Runtime>::get(), 3);
	});
}

const WITH_STANDING: Rules = Rules { standing_blocks: 3 * DAY, ..OPEN };

fn seat_an_outsider(chain: &mut Chain) {
	chain.enlist([5], On);
	back(WHALE, 5_000, [5]);
	chain.run_until(30, |_| seated().len() == 5);
}

#[test]
fn three_of_four_founders_govern_beside_a_producer_without_standing() {
	with_chain(4, WITH_STANDING, |chain| {
		seat_an_outsider(chain);
		chain.switch([4], Off);
		chain.run_until(500, |_| seated() == [1, 2, 3, 5]);
		assert_eq!((council(), Quorum::<Runtime>::get()), (vec![1, 2, 3], 3));
		let motion = propose(1, resize(9)).unwrap();
		motion.approve(1..=3);
		assert_eq!((motion.close(), ScheduleSize::<Runtime>::get()), (Ok(()), 9));
	});
}

#[test]
fn the_quorum_of_spec_version_6_lasts_for_a_week_after_the_upgrade() {
	with_chain(21, WITH_STANDING, |chain| {
		let upgrade = <(Migrations, AllPalletsWithSystem)>::on_runtime_upgrade;
		(17..=21).for_each(|id| call(id, DposCall::retire {}).unwrap());
		chain.run_until(50, |_| seated().len() == 16);
		// That version kept no councils, and took the quorum from the schedules.
		clinch_runtime::governance::RecentCouncils::<Runtime>::kill();
		upgrade();
		chain.block();
		assert_eq!((council().len(), Quorum::<Runtime>::get()), (16, 15));
		chain.skip(7 * DAY - 1_000);
		assert_eq!(Quorum::<Runtime>::get(), 15);
		chain.skip(1_000);
		assert_eq!(Quorum::<Runtime>::get(), 11);
	});
}

#[test]
fn a_later_upgrade_keeps_the_quorum_of_the_council() {
	with_chain(4, WITH_STANDING, |chain| {
		seat_an_outsider(chain);
		chain.block();
		<(Migrations, AllPalletsWithSystem)>::on_runtime_upgrade();
		chain.block();
		assert_eq!((council().len(), Quorum::<Runtime>::get()), (4, 3));
	});
}

#[test]
fn a_small_council_still_needs_a_majority_of_the_schedule() {
	with_chain(7, OPEN, |chain| {
		Dpos::set_schedule_size(RuntimeOrigin::root(), 7).unwrap();
		pallet_dpos::MinimumSize::<Runtime>::put(7);
		(3..=7).for_each(|id| call(id, DposCall::retire {}).unwrap());
		chain.block();
		chain.skip(7 * DAY);
		assert_eq!((council(), Quorum::<Runtime>::get()), (vec![1, 2], 4));
	});
}

/// The quickest way in the table of attacks: the attacker keeps the council small until the large one is
/// forgotten.
fn assert_root_takes(days: u32, chain: &mut Chain) {
	let has_root =
		|| council().iter().filter(|id| **id >= 30).count() as u32 >= Quorum::<Runtime>::get();
	chain.enlist(30..48, On);
	call(WHALE, DposCall::stake { amount: 100_000 * UNIT }).unwrap();
	let began = now();
	let is_too_soon = || now() < began + days * DAY && has_root();
	// Each takes a seat just as the one six places before it comes to have standing.
	for (id, place) in (30..48).zip(0..) {
		let due = began + place / 6 * (3 * DAY + 50) + place % 6 * 200;
		System::set_block_number(now().max(due));
		vote(WHALE, 30..=id).unwrap();
		chain.run_until(100, |_| seated().contains(&id));
		assert!(!is_too_soon());
	}
	System::set_block_number(now().max(began + days * DAY - 3 * RANKING));
	chain.run(2 * RANKING);
	assert!(!is_too_soon());
	chain.skip(2_000);
	assert!(has_root(), "{:?} of {}", council(), Quorum::<Runtime>::get());
}

#[test]
fn an_attacker_with_any_stake_needs_seven_days_against_a_full_council() {
	with_chain(21, WITH_STANDING, |chain| assert_root_takes(7, chain));
}

#[test]
fn an_attacker_with_any_stake_needs_six_days_against_a_council_that_is_already_small() {
	with_chain(21, WITH_STANDING, |chain| {
		chain.enlist(22..27, On);
		back(ACCOUNTS, 5_000, 22..27);
		chain.run_until(50, |_| council().len() == 16);
		chain.skip(DAY);
		assert_root_takes(6, chain);
	});
}

#[test]
fn approvals_of_those_who_have_left_do_not_count_and_neither_does_an_outgrown_quorum() {
	with_chain(7, OPEN, |chain| {
		let motion = propose(1, resize(9)).unwrap();
		motion.approve(1..=5);
		report(double_vote(&keys_in_use(5).unwrap())).unwrap();
		chain.block();
		assert_eq!(motion.close(), error(Refusal::TooEarly));
		assert_eq!(motion.vote(5, true), error(Refusal::NotMember));

		motion.approve([6]);
		chain.enlist(8..=11, On);
		back(WHALE, 5_000, 8..=11);
		chain.run_until(50, |_| council().len() == 10);
		motion.close().unwrap();
		let result = error(clinch_runtime::governance::Error::<Runtime>::NoQuorum);
		let proposal_hash = BlakeTwo256::hash_of(&motion.0);
		System::assert_has_event(
			pallet_collective::Event::Executed { proposal_hash, result }.into(),
		);
		assert_eq!(ScheduleSize::<Runtime>::get(), 21);
	});
}

#[test]
fn one_producer_cannot_fill_the_room_for_motions() {
	with_chain(4, OPEN, |_| {
		let [first, _] = [5, 6].map(|size| propose(1, resize(size)).unwrap());
		let too_many = error(clinch_runtime::governance::Error::<Runtime>::TooManyMotions);
		assert_eq!(propose(1, resize(7)).map(drop), too_many);
		propose(2, resize(7)).unwrap();
		[2, 3].into_iter().for_each(|id| first.vote(id, false).unwrap());
		first.close().unwrap();
		propose(1, resize(8)).unwrap();
	});
}

#[test]
fn a_lone_producer_governs_by_itself() {
	with_chain(1, OPEN, |_| {
		propose(1, resize(9)).unwrap();
		assert_eq!(ScheduleSize::<Runtime>::get(), 9);
	});
}

#[test]
fn a_motion_that_sets_the_code_outright_fits_into_a_block() {
	with_chain(4, OPEN, |_| {
		let motion =
			propose(1, enact(frame_system::Call::set_code { code: vec![0; 1 << 20] })).unwrap();
		let limits = <Runtime as frame_system::Config>::BlockWeights::get();
		for info in [proposal(3, &motion.0), motion.closing()].map(|it| it.get_dispatch_info()) {
			assert!(
				info.total_weight().all_lt(limits.get(info.class).max_extrinsic.unwrap()),
				"{info:?}"
			);
		}
	});
}
