//! The pallet with no voters, and its waking.

use super::*;

/// The state of a chain that has got the pallet by an upgrade, in block 5.
fn asleep(test: impl FnOnce()) {
	TestExternalities::default().execute_with(|| {
		run_to(5);
		test();
		assert_ok!(Pbft::check_invariants());
	});
}

#[test]
fn a_genesis_with_no_voters_is_asleep() {
	genesis(&[], Parameters::default()).execute_with(|| {
		assert!(Pbft::is_asleep() && Pbft::epoch().voters.is_empty());
		assert_ok!(Pbft::check_invariants());
	});
}

#[test]
fn asleep_it_changes_and_signals_nothing() {
	asleep(|| {
		let root = RuntimeOrigin::root;
		assert_noop!(Pbft::propose(keys(&NEW)), Error::<Test>::Asleep);
		assert_noop!(Pbft::set_voters(root(), keys(&NEW)), Error::<Test>::Asleep);
		assert_noop!(Pbft::set_parameters(root(), Parameters::default()), Error::<Test>::Asleep);
		assert_noop!(
			Pbft::report(RuntimeOrigin::signed(9), double_checkpoint(1, 0)),
			Error::<Test>::Asleep
		);
		assert_noop!(
			attest(checkpoint(&[], 4), checkpoint(&NEW, 4)),
			Error::<Test>::BadAttestation
		);
		assert_ok!(Pbft::request(keys(&NEW)));
		run_to(6);
		assert_eq!((signals(), Pbft::incoming_voters()), (vec![], None));
	});
}

#[test]
fn waking_begins_epoch_0_and_uses_up_the_blocks_signal() {
	asleep(|| {
		let parameters = Parameters { batch_max: 7, ..Default::default() };
		assert_noop!(Pbft::wake(vec![], parameters), Error::<Test>::NoVoters);
		for checkpoint_period in [9, 256] {
			let bad = Parameters { checkpoint_period, ..parameters };
			assert_noop!(Pbft::wake(keys(&OLD), bad), Error::<Test>::BadParameters);
		}
		assert_ok!(Pbft::request(keys(&[9])));
		assert_ok!(Pbft::wake(keys(&OLD), parameters));

		let first = EpochInfo { epoch: 0, first_parent: 5, voters: keys(&OLD), parameters };
		assert_eq!((Pbft::epoch(), Pbft::prepares_early()), (first.clone(), true));
		assert_eq!(signals(), [Signal::Handover(first).into()]);
		assert_noop!(Pbft::propose(keys(&NEW)), Error::<Test>::ChangeUnderWay);
		assert_noop!(Pbft::wake(keys(&NEW), parameters), Error::<Test>::Awake);
		run_to(6);
		assert_eq!(Pbft::incoming_voters(), None, "a request from before is dropped");
	});
}
