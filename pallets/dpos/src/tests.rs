use crate::{
	mock::*, ActiveSchedule, Error, GenesisConfig, PendingSchedule, Producer, ProducerOf,
	ProposedSchedule,
};
use frame_support::{assert_noop, assert_ok};
use sp_io::TestExternalities;
use sp_runtime::{BuildStorage, DispatchError, DispatchResult};

/// From pairs of account and key.
fn producers(pairs: &[(u64, u64)]) -> Vec<ProducerOf<Test>> {
	pairs.iter().map(|&(account, key)| Producer { account, session_keys: key.into() }).collect()
}

fn genesis(pairs: &[(u64, u64)]) -> TestExternalities {
	GenesisConfig::<Test> { producers: producers(pairs) }.build_storage().unwrap().into()
}

fn propose(origin: RuntimeOrigin, pairs: &[(u64, u64)]) -> DispatchResult {
	Dpos::force_propose(origin, producers(pairs).try_into().unwrap())
}

/// Active, pending and proposed.
fn versions() -> [Option<u32>; 3] {
	let schedules = [
		Some(ActiveSchedule::<Test>::get()),
		PendingSchedule::<Test>::get(),
		ProposedSchedule::<Test>::get(),
	];
	schedules.map(|schedule| schedule.map(|it| it.version))
}

#[test]
fn a_schedule_lapses_or_becomes_active_as_finality_says() {
	genesis(&[(1, 10)]).execute_with(|| {
		for (end, after) in [(Dpos::lapse as fn(), 0), (Dpos::activate, 1)] {
			assert_ok!(propose(RuntimeOrigin::root(), &[(3, 30), (2, 20)]));
			assert_eq!(versions(), [Some(0), None, Some(1)]);
			Dpos::note_pending();
			assert_eq!((versions(), Announced::get()), ([Some(0), Some(1), None], vec![10]));
			end();
			assert_eq!(versions(), [Some(after), None, None]);
		}
		assert_eq!(Announced::get(), [20, 30]);
	});
}

#[test]
fn a_proposal_needs_root_and_a_usable_list() {
	genesis(&[(1, 10)]).execute_with(|| {
		assert_noop!(propose(RuntimeOrigin::signed(1), &[(2, 20)]), DispatchError::BadOrigin);
		assert_noop!(
			propose(RuntimeOrigin::root(), &[(2, 20), (2, 30)]),
			Error::<Test>::RepeatedAccount
		);
		assert_noop!(propose(RuntimeOrigin::root(), &[(2, 20), (3, 20)]), Error::<Test>::SharedKey);
		assert_noop!(propose(RuntimeOrigin::root(), &[]), "no voters");
	});
}

#[test]
fn the_genesis_schedule_is_ordered_by_account_and_passed_on() {
	let schedule = genesis(&[(3, 10), (1, 30), (2, 20)]).execute_with(ActiveSchedule::<Test>::get);
	let accounts: Vec<_> = schedule.producers.iter().map(|producer| producer.account).collect();
	assert_eq!((schedule.version, accounts), (0, vec![1, 2, 3]));
	assert_eq!(Announced::get(), [30, 20, 10]);
}

#[test]
#[should_panic(expected = "an account is listed twice")]
fn an_account_has_one_place() {
	genesis(&[(1, 10), (2, 20), (1, 30)]);
}

#[test]
#[should_panic(expected = "share a key")]
fn a_key_has_one_owner() {
	genesis(&[(1, 10), (2, 10)]);
}

#[test]
#[should_panic(expected = "more than 3")]
fn the_schedule_is_bounded() {
	genesis(&[(1, 1), (2, 2), (3, 3), (4, 4)]);
}
