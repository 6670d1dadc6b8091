use crate::{mock::*, ActiveSchedule, GenesisConfig, Producer};
use sp_io::TestExternalities;
use sp_runtime::BuildStorage;

/// From pairs of account and key.
fn genesis(producers: &[(u64, u64)]) -> TestExternalities {
	let producers =
		producers.iter().map(|&(account, key)| Producer { account, session_keys: key.into() });
	GenesisConfig::<Test> { producers: producers.collect() }.build_storage().unwrap().into()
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
