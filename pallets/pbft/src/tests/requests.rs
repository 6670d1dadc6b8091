//! Voters that root or `pallet-session` asks for.

use super::*;
use crate::Event;

/// Completes the change that is under way, in the next block.
fn hand_over(from: &[u8], to: &[u8]) {
	let (epoch, number) = (Pbft::epoch().epoch, System::block_number());
	run_to(number + 1);
	let block = BlockRef { number, hash: hash(number) };
	assert_ok!(attest(signed_by(from, epoch, block), signed_by(to, epoch, block)));
	assert_eq!(Pbft::epoch().voters, keys(to));
}

fn next_block() {
	run_to(System::block_number() + 1);
}

#[test]
fn only_root_sets_the_voters_and_only_to_a_usable_set() {
	genesis(&OLD, Parameters::default()).execute_with(|| {
		run_to(1);
		let set = |origin, seeds: &[u8]| Pbft::set_voters(origin, keys(seeds));
		assert_noop!(set(RuntimeOrigin::signed(1), &NEW), sp_runtime::DispatchError::BadOrigin);
		assert_noop!(set(RuntimeOrigin::root(), &[]), Error::<Test>::NoVoters);
		assert_noop!(set(RuntimeOrigin::root(), &[1, 1]), Error::<Test>::RepeatedKey);
		assert_ok!(set(RuntimeOrigin::root(), &NEW));
		next_block();
		assert_eq!(signals(), [Signal::Proposal.into()]);
		hand_over(&OLD, &NEW);
	});
}

/// Validators 1 and 2 are those of genesis, and each of 1 to 6 has the key of that seed.
fn with_sessions(test: impl FnOnce()) {
	let mut config = RuntimeGenesisConfig::default();
	let entry = |seed: u8| (seed.into(), seed.into(), Keys { pbft: keys(&[seed]).remove(0) });
	config.session.keys = OLD.map(entry).into();
	config.session.non_authority_keys = (3..=6).map(entry).collect();
	config.pbft.parameters.checkpoint_period = 2;
	TestExternalities::from(config.build_storage().unwrap()).execute_with(|| {
		run_to(1);
		assert_eq!(Pbft::epoch().voters, keys(&OLD));
		test();
		assert_ok!(Pbft::check_invariants());
	});
}

/// Validators are queued for one session before they take over.
fn start_session_of(seeds: &[u8]) {
	Elected::set(Some(seeds.iter().map(|&seed| seed.into()).collect()));
	Session::rotate_session();
	Session::rotate_session();
	next_block();
}

#[test]
fn a_session_with_the_same_validators_changes_nothing() {
	with_sessions(|| {
		start_session_of(&OLD);
		assert_eq!((Pbft::incoming_voters(), signals()), (None, vec![]));
	});
}

#[test]
fn sessions_that_come_during_a_change_wait_and_the_latest_wins() {
	with_sessions(|| {
		start_session_of(&NEW);
		assert_ok!(attest_current(&OLD));
		start_session_of(&[5]);
		start_session_of(&[5, 6]);
		assert_eq!(Pbft::incoming_voters(), Some(keys(&NEW)), "the pending change goes on");

		let number = System::block_number() - 1;
		assert_ok!(attest(None, checkpoint(&NEW, number)));
		next_block();
		assert_eq!(Pbft::incoming_voters(), Some(keys(&[5, 6])));
		hand_over(&NEW, &[5, 6]);
		assert_eq!(Pbft::epoch().epoch, 2);
	});
}

#[test]
fn a_session_that_goes_back_during_a_change_is_not_forgotten() {
	with_sessions(|| {
		start_session_of(&NEW);
		start_session_of(&OLD);
		hand_over(&OLD, &NEW);
		next_block();
		hand_over(&NEW, &OLD);
	});
}

#[test]
fn the_next_session_retries_a_change_that_has_lapsed() {
	with_sessions(|| {
		start_session_of(&NEW);
		assert_ok!(attest_current(&OLD));
		run_to(20);
		assert_eq!(Pbft::incoming_voters(), None);
		Session::rotate_session();
		next_block();
		hand_over(&OLD, &NEW);
	});
}

#[test]
fn too_many_validators_leave_the_voters_as_they_are() {
	with_sessions(|| {
		start_session_of(&[1, 2, 3, 4]);
		let error = Error::<Test>::TooManyVoters.into();
		System::assert_has_event(Event::SessionRefused { error }.into());
		assert_eq!((Pbft::epoch().voters, Pbft::incoming_voters()), (keys(&OLD), None));
	});
}

/// Makes the proposed change pending, in the next block.
fn attest_current(voters: &[u8]) -> sp_runtime::DispatchResult {
	next_block();
	attest(checkpoint(voters, System::block_number() - 1), None)
}
