//! New code takes effect only after its trial.

use crate::chain::*;
use clinch_runtime::{
	upgrade::{Cause, Event, Verdict},
	*,
};
use frame_support::traits::Hooks;
use pbft_primitives::VoterId;
use sp_core::{storage::well_known_keys::CODE, H256};
use sp_keyring::Ed25519Keyring::{self, *};
use sp_runtime::{
	traits::{BlakeTwo256, Hash},
	transaction_validity::InvalidTransaction,
	RuntimeAppPublic,
};

const DELAY: u32 = 8;
const QUORUM_AFTER: u32 = 120;
const LAPSE_AFTER: u32 = 1_200;
const FAILED: Verdict = Verdict::Failed(Cause::CannotCompile);

fn hash(code: u8) -> H256 {
	BlakeTwo256::hash(&[code])
}

fn set_code(code: u8) {
	System::set_code_without_checks(RuntimeOrigin::root(), vec![code]).unwrap();
}

fn report(node: Ed25519Keyring, code: u8, verdict: Verdict) -> Option<UncheckedExtrinsic> {
	let key = VoterId::generate_pair(Some(node.to_seed().into()));
	let mut calls = Upgrade::sign_verdict(hash(code), verdict).into_iter();
	let call = calls.find(|it| matches!(it, upgrade::Call::report { voter, .. } if *voter == key));
	call.map(|call| UncheckedExtrinsic::new_bare(call.into()))
}

fn give(nodes: &[Ed25519Keyring], code: u8, verdict: Verdict) {
	for node in nodes {
		let report = report(*node, code, verdict).unwrap();
		assert!(validate(report.clone()).is_ok());
		Executive::apply_extrinsic(report).unwrap().unwrap();
	}
}

/// Runs until the waiting code has taken effect or lapsed, for at most this many blocks. Returns how many that took.
fn decided_within(blocks: u32) -> Option<(u32, Result<u8, Cause>)> {
	sp_io::storage::clear(CODE);
	(1..=blocks).find_map(|taken| {
		System::reset_events();
		System::set_block_number(System::block_number() + 1);
		Upgrade::on_initialize(System::block_number());
		let lapse = System::events().into_iter().find_map(|record| match record.event {
			RuntimeEvent::Upgrade(Event::Lapsed { cause, .. }) => Some(Err(cause)),
			_ => None,
		});
		Some((taken, sp_io::storage::get(CODE).map(|code| Ok(code[0])).or(lapse)?))
	})
}

fn propose(voters: [Ed25519Keyring; 4]) {
	Pbft::propose(voters.map(|it| it.public().into()).into()).unwrap();
}

#[test]
fn the_latest_code_takes_effect_once_after_all_have_passed_it_and_the_delay() {
	with_chain(|| {
		set_code(1);
		give(&[Alice, Bob, Charlie, Dave], 1, Verdict::Passed);
		assert_eq!(decided_within(2), None);
		set_code(2);
		assert_eq!(report(Alice, 1, Verdict::Passed), None);
		give(&[Alice, Bob, Charlie, Dave], 2, Verdict::Passed);
		assert_eq!(decided_within(99), Some((DELAY, Ok(2))));
		assert_eq!(decided_within(2 * LAPSE_AFTER), None);
	});
}

#[test]
fn a_slow_producer_is_waited_for_and_a_silent_or_objecting_one_only_for_a_minute() {
	with_chain(|| {
		set_code(1);
		give(&[Alice, Bob, Charlie], 1, Verdict::Passed);
		assert_eq!(decided_within(100), None);
		give(&[Dave], 1, Verdict::Passed);
		assert_eq!(decided_within(99), Some((1, Ok(1))));
		for objectors in [&[][..], &[Dave]] {
			set_code(2);
			give(&[Alice, Bob, Charlie], 2, Verdict::Passed);
			give(objectors, 2, FAILED);
			assert_eq!(decided_within(999), Some((DELAY + QUORUM_AFTER, Ok(2))));
		}
	});
}

#[test]
fn an_upgrade_lapses_with_the_commonest_cause_or_for_want_of_verdicts() {
	with_chain(|| {
		set_code(1);
		give(&[Alice, Bob], 1, Verdict::Failed(Cause::NodeTooOld));
		give(&[Charlie], 1, FAILED);
		assert_eq!(decided_within(99), Some((DELAY, Err(Cause::NodeTooOld))));
		assert!(!upgrade::NextCode::<Runtime>::exists());
		set_code(1);
		give(&[Alice, Bob], 1, Verdict::Passed);
		assert_eq!(decided_within(9_999), Some((DELAY + LAPSE_AFTER, Err(Cause::TooFewVerdicts))));
	});
}

#[test]
fn incoming_producers_must_pass_the_code_too_but_cannot_end_its_trial() {
	with_chain(|| {
		propose([Alice, Bob, Eve, Ferdie]);
		set_code(1);
		give(&[Alice, Bob, Charlie, Dave], 1, Verdict::Passed);
		give(&[Eve, Ferdie], 1, FAILED);
		assert_eq!(decided_within(2 * QUORUM_AFTER), None);
		// Its node has been updated.
		give(&[Eve], 1, Verdict::Passed);
		assert_eq!(decided_within(99), Some((1, Ok(1))));
	});
}

#[test]
fn a_verdict_counts_once_and_only_for_its_own_trial_and_signer() {
	with_chain(|| {
		set_code(1);
		assert_eq!(report(Eve, 1, Verdict::Passed), None);
		let (failed, passed) =
			(report(Alice, 1, FAILED).unwrap(), report(Alice, 1, Verdict::Passed).unwrap());
		let mut forged = Upgrade::sign_verdict(hash(1), FAILED).remove(0);
		if let upgrade::Call::report { verdict, .. } = &mut forged {
			*verdict = Verdict::Passed;
		}
		let forged = UncheckedExtrinsic::new_bare(forged.into());
		assert_eq!(validate(forged), Err(InvalidTransaction::BadProof.into()));

		Executive::apply_extrinsic(passed.clone()).unwrap().unwrap();
		for again in [failed, passed.clone()] {
			assert_eq!(Executive::apply_extrinsic(again), Err(InvalidTransaction::Stale.into()));
		}
		assert_eq!(decided_within(1), None);
		set_code(1);
		assert_eq!(validate(passed), Err(InvalidTransaction::BadProof.into()));
	});
}

#[test]
fn root_can_skip_the_trial_of_one_code_before_or_after_it_is_set() {
	with_chain(|| {
		let skip = |origin, code| Upgrade::skip_trial(origin, hash(code));
		assert!(skip(RuntimeOrigin::signed(Alice.to_account_id()), 1).is_err());
		skip(RuntimeOrigin::root(), 1).unwrap();
		set_code(2);
		assert_eq!(decided_within(99), None);
		skip(RuntimeOrigin::root(), 2).unwrap();
		assert_eq!(decided_within(99), Some((1, Ok(2))));
		set_code(1);
		assert_eq!(decided_within(99), Some((DELAY, Ok(1))));
		set_code(1);
		assert_eq!(decided_within(99), None);
	});
}

#[test]
fn code_that_spec_version_6_has_scheduled_takes_effect_when_it_is_due() {
	with_chain(|| {
		upgrade::NextCode::<Runtime>::put(vec![1]);
		upgrade::DueAt::<Runtime>::put(System::block_number() + 3);
		assert_eq!(decided_within(99), Some((3, Ok(1))));
	});
}
