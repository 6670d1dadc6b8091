//! G3: the switch block, and GRANDPA after it.

use crate::chain::*;
use frame_support::inherent::{InherentData, ProvideInherent};
use pallet_pbft_switch::{last_authority, placeholder};
use pbft_primitives::{BlockRef, EpochInfo, Recovery, RECOVERIES_IDENTIFIER};
use sp_consensus_grandpa::ScheduledChange;
use sp_runtime::RuntimeAppPublic;

fn last_change() -> ConsensusLog<u64> {
	let next_authorities = vec![(last_authority(), 1)];
	ConsensusLog::ScheduledChange(ScheduledChange { next_authorities, delay: 0 })
}

#[test]
fn one_block_ends_grandpa_and_names_the_first_epoch() {
	with_keys(&ALL, || {
		let parameters = Parameters { batch_max: 7, ..Default::default() };
		let set_id = Grandpa::current_set_id();
		assert_ok!(Switch::ask(RuntimeOrigin::root(), None, parameters));
		show(&ALL);
		assert!(switches());
		System::assert_has_event(Event::Switched.into());

		let header = next_block();
		let first =
			EpochInfo { epoch: 0, first_parent: header.number, voters: keys(&ALL), parameters };
		assert_eq!((Signal::switch(&header), Pbft::epoch()), (Some(first.clone()), first));
		assert!(Pbft::prepares_early());
		assert_eq!(changes(&header), [last_change()]);
		assert_eq!(Grandpa::grandpa_authorities(), [(last_authority(), 1)]);
		assert_eq!(Grandpa::current_set_id(), set_id + 1);
	});
}

#[test]
fn the_keys_for_nobody_are_not_of_small_order() {
	assert!(!last_authority().verify(b"vote", &forgery().into()));
	assert!(ALL.iter().all(|it| !placeholder(it).verify(b"vote", &forgery().into())));
}

#[test]
fn nothing_revives_grandpa() {
	with_keys(&ALL, || {
		switch_with(&ALL);
		let set_id = Grandpa::current_set_id();
		assert!(Grandpa::schedule_change(vec![], 0, Some(1)).is_err());
		next_block();
		for stalled in [false, true] {
			if stalled {
				assert_ok!(Grandpa::note_stalled(RuntimeOrigin::root(), 0, 1));
			}
			Elected::set(Some(vec![1, 2, 3]));
			(0..4).for_each(|_| assert_eq!(changes(&next_session()), []));
		}
		assert_eq!(Grandpa::current_set_id(), set_id);
	});
}

/// All are ready, and the next block begins a session without validator 4.
fn ready_before_a_change(order: Order, test: impl FnOnce()) {
	Pallets::set(order);
	with_keys(&ALL, || {
		Elected::set(Some(vec![1, 2, 3]));
		next_session();
		assert_ok!(ask(Some(&[3, 2, 1])));
		show(&ALL);
		next_session();
		test();
	});
}

#[test]
fn a_session_earlier_in_the_block_puts_the_switch_off() {
	ready_before_a_change(SESSION_FIRST, || {
		let header = next_block();
		assert_eq!((changes(&header).len(), signals(&header)), (1, 0));
		assert_ne!(changes(&header), [last_change()]);
		show(&[1, 2, 3]);
		assert!(switches());
	});
}

#[test]
fn a_session_later_in_the_block_goes_to_the_new_gadget() {
	ready_before_a_change(SWITCH_FIRST, || {
		let header = next_block();
		assert_eq!((changes(&header), signals(&header)), (vec![last_change()], 1));
		assert_eq!(Signal::switch(&header).unwrap().voters, keys(&[3, 2, 1]));
		assert_eq!(Grandpa::current_set_id(), 2, "the new keys, and the switch");
		assert_eq!(Pbft::incoming_voters(), Some(keys(&[1, 2, 3])));
	});
}

#[test]
fn a_recovery_comes_only_after_the_switch_block() {
	let is_included = || {
		let record = Recovery {
			genesis: System::block_hash(0),
			ends: 0,
			epoch: 9,
			base: BlockRef { number: now() - 1, hash: System::parent_hash() },
			ancestors: vec![],
			voters: keys(&[7]),
			producers: vec![],
		};
		let mut data = InherentData::new();
		data.put_data(RECOVERIES_IDENTIFIER, &vec![record.clone()]).unwrap();
		let is_offered = Pbft::create_inherent(&data).is_some();
		assert_eq!(Pbft::recover(RuntimeOrigin::none(), Box::new(record)).is_ok(), is_offered);
		is_offered
	};
	with_keys(&ALL, || {
		assert!(!is_included());
		switch_with(&ALL);
		assert!(!is_included());
		next_block();
		assert!(is_included());
	});
}
