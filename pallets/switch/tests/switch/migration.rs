//! G1: the upgrade.

use crate::chain::*;
use frame_support::{
	storage::unhashed,
	traits::{GetStorageVersion, OnRuntimeUpgrade},
};
use pallet_pbft_switch::{migration::WithoutPbft, placeholder};
use pallet_session::NextKeys;
use sp_runtime::{BuildStorage, StateVersion};
use std::collections::BTreeSet;

fn migrate() {
	let before = AddKeys::check_before().unwrap();
	AddKeys::on_runtime_upgrade();
	assert_ok!(AddKeys::check_after(&before));
}

fn assert_migration_changes_nothing() {
	let root = sp_io::storage::root(StateVersion::V1);
	migrate();
	assert_eq!(sp_io::storage::root(StateVersion::V1), root);
}

#[test]
fn each_owner_keeps_its_keys_and_gets_a_placeholder_of_its_own() {
	before_upgrade(|| {
		assert!(Switch::check_invariants().is_err());
		migrate();
		let expected = |it: u64| Keys::from((old_keys(it), placeholder(&it)));
		assert!((1..=7).all(|it| Session::load_keys(&it) == Some(expected(it))));
		assert_eq!(Session::queued_keys(), ALL.map(|it| (it, expected(it))));
		assert_eq!((1..=7u64).map(|it| placeholder(&it)).collect::<BTreeSet<_>>().len(), 7);
		assert_eq!(Pbft::on_chain_storage_version(), Pbft::in_code_storage_version());
		assert_eq!(Switch::on_chain_storage_version(), Switch::in_code_storage_version());
	});
}

#[test]
fn a_runtime_that_lists_no_migration_gets_the_same_state_as_one_that_does() {
	type Checks = pallet_pbft_switch::migration::AddKeys<Test, WithoutPbft<Keys>>;
	let root_after = |listed: fn()| {
		let mut root = Vec::new();
		before_upgrade(|| {
			let before = Checks::check_before().unwrap();
			listed();
			AllPalletsWithSystem::on_runtime_upgrade();
			assert_ok!(Checks::check_after(&before));
			assert_ok!(Switch::check_invariants());
			root = sp_io::storage::root(StateVersion::V1);
			AllPalletsWithSystem::on_runtime_upgrade();
			assert_eq!(sp_io::storage::root(StateVersion::V1), root, "it runs once");
		});
		root
	};
	let by_hand = || Session::upgrade_keys(|id, old: OldKeys| (old, placeholder(&id)).into());
	assert_eq!(root_after(|| {}), root_after(migrate));
	assert_eq!(root_after(|| {}), root_after(by_hand));
}

#[test]
fn the_pbft_key_may_come_in_a_later_upgrade_than_the_pallets() {
	// This runtime fails the integrity test that FRAME generates. Inside a function, that test does not run.
	#[allow(unnameable_test_items)]
	mod keyless {
		use crate::mock::{configure, Elected, OldKeys, SessionEnds, PATIENCE, SIGN_LIFE};

		frame_support::construct_runtime!(
			pub enum Test {
				System: frame_system,
				Balances: pallet_balances,
				Session: pallet_session,
				Grandpa: pallet_grandpa,
				Pbft: pallet_pbft,
				Switch: pallet_pbft_switch,
			}
		);
		configure!(OldKeys);
	}

	for listed in [|| {}, migrate] {
		before_upgrade(|| {
			keyless::AllPalletsWithSystem::on_runtime_upgrade();
			assert_eq!(keyless::Session::queued_keys(), ALL.map(|it| (it, old_keys(it))));
			let first_check = keyless::Switch::check_invariants();

			listed();
			AllPalletsWithSystem::on_runtime_upgrade();
			let expected = |it: u64| (it, Keys::from((old_keys(it), placeholder(&it))));
			assert_eq!(Session::queued_keys(), ALL.map(expected));
			assert_ok!(Switch::check_invariants());
			assert_eq!(first_check, Err("the session keys must have a `pbft` key".into()));
		});
	}
}

#[test]
fn the_pbft_key_may_have_any_place_among_the_session_keys() {
	sp_runtime::impl_opaque_keys! {
		pub struct PbftFirst {
			pub pbft: Switch,
			pub grandpa: Grandpa,
		}
	}
	use sp_runtime::traits::OpaqueKeys;
	let old = old_keys(1).encode();
	let read = <WithoutPbft<PbftFirst> as codec::DecodeAll>::decode_all(&mut &old[..]).unwrap();
	let expected = PbftFirst { pbft: key(1), grandpa: old_keys(1).grandpa };
	assert_eq!(read.get_raw(sp_consensus_grandpa::KEY_TYPE), old);
	assert_eq!(read.join(&key(1)), Some(expected));
}

#[test]
fn keys_of_an_unknown_shape_are_left_alone_and_reported() {
	before_upgrade(|| {
		let (at, queued) =
			(pallet_session::QueuedKeys::<Test>::hashed_key(), vec![(1u64, [7u8; 33])]);
		unhashed::put(&at, &queued);
		AllPalletsWithSystem::on_runtime_upgrade();
		assert_eq!(unhashed::get_raw(&at), Some(queued.encode()));
		assert!(Switch::check_invariants().is_err());
	});
}

#[test]
fn it_runs_once() {
	with_keys(&[1, 2], || {
		assert_migration_changes_nothing();
		switch_with(&[1, 2]);
		assert_migration_changes_nothing();
	});
}

#[test]
fn a_chain_that_has_the_keys_from_genesis_is_asleep_and_keeps_them() {
	let mut config = RuntimeGenesisConfig::default();
	config.session.keys = ALL.map(|it| (it, it, Keys::from((old_keys(it), key(it))))).into();
	sp_io::TestExternalities::from(config.build_storage().unwrap()).execute_with(|| {
		assert_migration_changes_nothing();
		assert_eq!(Switch::readiness().stage, Stage::Asleep);
		assert_eq!(missing(), [Some(Missing::Sign); 4]);
	});
}

#[test]
fn the_checks_notice_a_wrong_old_type() {
	before_upgrade(|| {
		unhashed::put(&NextKeys::<Test>::hashed_key_for(7), &(old_keys(7), [1u8; 32]));
		let error = "the chain's session keys are not of the old type".into();
		assert_eq!(AddKeys::check_before(), Err(error));
	});
}

#[test]
fn the_checks_notice_keys_that_are_joined_wrongly() {
	for (keys, error) in [
		(Some(Keys::from((old_keys(6), placeholder(&7u64)))), "a session key has changed"),
		(Some(Keys::from((old_keys(7), key(7)))), "a placeholder is missing"),
		(None, "a validator has lost its keys"),
	] {
		before_upgrade(|| {
			let before = AddKeys::check_before().unwrap();
			AddKeys::on_runtime_upgrade();
			NextKeys::<Test>::set(7, keys);
			assert_eq!(AddKeys::check_after(&before), Err(error.into()));
		});
	}
}

#[test]
fn the_apis_answer_in_the_upgrades_own_block() {
	before_upgrade(|| {
		assert_eq!(missing(), [Some(Missing::Key); 4]);
		assert_eq!(Pbft::epoch().voters, []);
	});
}

#[test]
fn grandpa_goes_on_as_before() {
	with_keys(&[], || {
		assert_eq!(Grandpa::current_set_id(), 0, "placeholders change no set");
		seat(&[1, 2, 5]);
		let header = next_block();
		assert_eq!(
			(changes(&header).len(), signals(&header), Grandpa::current_set_id()),
			(1, 0, 1)
		);
		assert!(Pbft::is_asleep());
	});
}

#[test]
fn an_operator_is_told_each_step() {
	with_keys(&[], || {
		let first = || missing()[0];
		assert_eq!(first(), Some(Missing::Key));
		set_key(1, 1);
		assert_eq!(first(), Some(Missing::KeyNotInForce));
		next_session();
		assert_eq!(first(), Some(Missing::KeyNotInForce));
		next_session();
		assert_eq!(first(), Some(Missing::Sign));
		show(&[1]);
		assert_eq!(first(), None);
		assert_ok!(ask(Some(&[1])));
		let expected = pallet_pbft_switch::Validator {
			id: 1u64.encode(),
			key: Some(key(1)),
			is_named: true,
			last_sign: Some(now()),
			missing: Some(Missing::Finality),
		};
		let readiness = Switch::readiness();
		assert_eq!(readiness.stage, Stage::Asked { at: now(), lapses_at: now() + PATIENCE });
		assert_eq!(
			(&readiness.validators[0], readiness.validators[1].is_named),
			(&expected, false)
		);
	});
}
