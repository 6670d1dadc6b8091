use crate::{mock::*, Call, Error, GenesisConfig, NextVoters};
use frame_support::{
	assert_noop, assert_ok,
	inherent::{InherentData, ProvideInherent},
	traits::Hooks,
};
use pbft_primitives::*;
use sp_core::{Pair, H256};
use sp_io::TestExternalities;
use sp_runtime::BuildStorage;

mod requests;
mod sleep;

fn keys(seeds: &[u8]) -> Vec<VoterId> {
	seeds.iter().map(|&seed| VoterPair::from_seed(&[seed; 32]).public()).collect()
}

fn genesis(voters: &[u8], parameters: Parameters) -> TestExternalities {
	let config = GenesisConfig::<Test> { voters: keys(voters), parameters, ..Default::default() };
	config.build_storage().unwrap().into()
}

#[test]
fn the_first_epoch_is_what_genesis_says() {
	let parameters = Parameters { batch_max: 1, ..Default::default() };
	let epoch = genesis(&[2, 1], parameters).execute_with(Pbft::epoch);
	assert_eq!(epoch, EpochInfo { epoch: 0, first_parent: 0, voters: keys(&[2, 1]), parameters });
}

#[test]
fn another_pallet_may_give_the_voters() {
	genesis(&[], Parameters::default()).execute_with(|| {
		Pbft::initialize_voters(keys(&[7]));
		assert_eq!(Pbft::epoch().voters, keys(&[7]));
	});
}

#[test]
#[should_panic(expected = "given in two places")]
fn voters_are_given_once() {
	genesis(&[1], Parameters::default()).execute_with(|| Pbft::initialize_voters(keys(&[2])));
}

#[test]
#[should_panic(expected = "the same key")]
fn a_key_votes_once() {
	genesis(&[1, 2, 1], Parameters::default());
}

#[test]
#[should_panic(expected = "more than 3 genesis voters")]
fn the_set_is_bounded() {
	genesis(&[1, 2, 3, 4], Parameters::default());
}

#[test]
#[should_panic(expected = "checkpointPeriod must be")]
fn unusable_parameters_are_named() {
	genesis(&[1], Parameters { checkpoint_period: 0, ..Default::default() });
}

const OLD: [u8; 2] = [1, 2];
const NEW: [u8; 3] = [2, 3, 4];

fn hash(number: u64) -> H256 {
	H256::from_low_u64_be(1_000 + number)
}

fn run_to(number: u64) {
	for next in System::block_number() + 1..=number {
		System::initialize(&next, &hash(next - 1), &Default::default());
		Pbft::on_initialize(next);
	}
}

fn signals() -> Vec<sp_runtime::DigestItem> {
	System::digest().logs
}

fn signed_by(seeds: &[u8], epoch: Epoch, block: BlockRef<H256>) -> Option<StableCheckpoint<H256>> {
	let bytes = Statement::from(Checkpoint(block)).signed_bytes(&hash(0), epoch);
	let signatures = seeds.iter().map(|&seed| VoterPair::from_seed(&[seed; 32]).sign(&bytes));
	Some(StableCheckpoint { epoch, block, signatures: (0..).zip(signatures).collect() })
}

fn checkpoint(seeds: &[u8], number: u64) -> Option<StableCheckpoint<H256>> {
	signed_by(seeds, 0, BlockRef { number, hash: hash(number) })
}

fn attest(
	current: Option<StableCheckpoint<H256>>,
	incoming: Option<StableCheckpoint<H256>>,
) -> sp_runtime::DispatchResult {
	Pbft::attest(RuntimeOrigin::none(), Attestation { current, incoming })
}

/// Block 5 proposes, and the test goes on in block 7. A checkpoint period is 2.
fn with_proposal(test: impl FnOnce()) {
	genesis(&OLD, Parameters { checkpoint_period: 2, ..Default::default() }).execute_with(|| {
		run_to(5);
		assert_ok!(Pbft::propose(keys(&NEW)));
		assert_eq!(signals(), [Signal::Proposal.into()]);
		run_to(7);
		test();
		assert_ok!(Pbft::check_invariants());
	});
}

#[test]
fn a_change_goes_proposed_pending_active() {
	with_proposal(|| {
		assert_noop!(Pbft::propose(keys(&[9])), Error::<Test>::ChangeUnderWay);
		assert_ok!(attest(checkpoint(&OLD, 5), None));
		assert_eq!((Pbft::epoch().voters, Pbft::incoming_voters()), (keys(&OLD), Some(keys(&NEW))));
		run_to(8);
		assert_ok!(attest(None, checkpoint(&NEW, 6)));

		let epoch = Pbft::epoch();
		assert_eq!((epoch.epoch, epoch.first_parent, &epoch.voters), (1, 8, &keys(&NEW)));
		assert_eq!(
			(signals(), Pbft::incoming_voters()),
			(vec![Signal::Handover(epoch).into()], None)
		);
		assert_noop!(Pbft::propose(keys(&[9])), Error::<Test>::ChangeUnderWay);
		run_to(9);
		assert_ok!(Pbft::propose(keys(&[9])));
	});
}

#[test]
fn nothing_moves_without_a_fitting_checkpoint_of_each_quorum() {
	with_proposal(|| {
		let on_another_fork = signed_by(&OLD, 0, BlockRef { number: 5, hash: hash(99) });
		let of_another_epoch = signed_by(&OLD, 1, BlockRef { number: 5, hash: hash(5) });
		let cases = [
			(None, None),
			(None, checkpoint(&NEW, 5)),
			(checkpoint(&OLD, 4), None),
			(checkpoint(&OLD, 7), None),
			(checkpoint(&OLD[..1], 5), None),
			(checkpoint(&NEW[..2], 5), None),
			(on_another_fork, None),
			(of_another_epoch, None),
			(checkpoint(&OLD, 5), checkpoint(&NEW[..2], 5)),
			(checkpoint(&OLD, 5), checkpoint(&NEW, 4)),
		];
		for (current, incoming) in cases {
			assert_noop!(attest(current, incoming), Error::<Test>::BadAttestation);
		}
		run_to(100);
		assert!(NextVoters::<Test>::exists(), "a proposal never lapses");
	});
}

#[test]
fn a_pending_change_lapses_after_three_periods_and_its_number_is_reused() {
	with_proposal(|| {
		assert_ok!(attest(checkpoint(&OLD, 5), None));
		run_to(13);
		assert!(NextVoters::<Test>::exists());
		run_to(14);
		assert_eq!((Pbft::incoming_voters(), Pbft::epoch().voters), (None, keys(&OLD)));

		assert_ok!(Pbft::propose(keys(&NEW)));
		run_to(15);
		assert_noop!(attest(checkpoint(&OLD, 12), None), Error::<Test>::BadAttestation);
		assert_ok!(attest(checkpoint(&OLD, 14), checkpoint(&NEW, 14)));
		assert_eq!(Pbft::epoch().epoch, 1);
	});
}

#[test]
fn an_author_includes_only_what_the_block_will_accept() {
	with_proposal(|| {
		let inherent = |current, incoming| {
			let mut data = InherentData::new();
			data.put_data(INHERENT_IDENTIFIER, &Attestation { current, incoming }).unwrap();
			Pbft::create_inherent(&data)
		};
		assert_eq!(inherent(checkpoint(&OLD, 4), checkpoint(&NEW, 4)), None);
		let attestation = Attestation { current: checkpoint(&OLD, 5), incoming: None };
		assert_eq!(
			inherent(checkpoint(&OLD, 5), checkpoint(&[7, 8, 9], 5)),
			Some(Call::attest { attestation })
		);
	});
}

#[test]
fn an_unusable_set_is_not_proposed() {
	genesis(&OLD, Parameters::default()).execute_with(|| {
		run_to(1);
		assert_noop!(Pbft::propose(Vec::new()), Error::<Test>::NoVoters);
		assert_noop!(Pbft::propose(keys(&[1, 1])), Error::<Test>::RepeatedKey);
		assert_noop!(Pbft::propose(keys(&[1, 2, 3, 4])), Error::<Test>::TooManyVoters);
	});
}

/// Two checkpoints of one height that name voter 0 and are signed with this key.
fn double_checkpoint(
	seed: u8,
	epoch: Epoch,
) -> Box<Offence<frame_system::pallet_prelude::HeaderFor<Test>>> {
	let [a, b] = [1, 2].map(|fork| {
		let block = BlockRef { number: 1, hash: hash(fork) };
		let (voter, signature) = signed_by(&[seed], epoch, block).unwrap().signatures.remove(0);
		Signed { epoch, voter, body: Checkpoint(block), signature }
	});
	Box::new(Offence::Voting(Evidence::Checkpoints(a, b)))
}

#[test]
fn a_report_punishes_the_key_of_its_own_epoch_once_and_only_in_time() {
	with_proposal(|| {
		let report =
			|seed, epoch| Pbft::report(RuntimeOrigin::signed(9), double_checkpoint(seed, epoch));
		assert_noop!(report(NEW[0], 1), Error::<Test>::StaleEvidence);
		assert_ok!(attest(checkpoint(&OLD, 5), checkpoint(&NEW, 5)));
		run_to(27);
		assert_noop!(report(NEW[0], 0), Error::<Test>::BadEvidence);
		assert_eq!(report(OLD[0], 0).unwrap().pays_fee, frame_support::dispatch::Pays::No);
		assert_noop!(report(OLD[0], 0), Error::<Test>::NobodyToPunish);
		assert_eq!(Punished::get(), [codec::Encode::encode(&keys(&OLD)[0])]);
		run_to(28);
		assert_noop!(report(OLD[0], 0), Error::<Test>::StaleEvidence);
	});
}

#[test]
fn an_author_includes_the_first_report_that_holds() {
	with_proposal(|| {
		let (framed, offence) = (double_checkpoint(9, 0), double_checkpoint(OLD[0], 0));
		let mut data = InherentData::new();
		data.put_data(OFFENCES_IDENTIFIER, &vec![framed, offence.clone()]).unwrap();
		assert_eq!(Pbft::create_inherent(&data), Some(Call::witness { offence: offence.clone() }));
		assert_ok!(Pbft::witness(RuntimeOrigin::none(), offence));
		assert_eq!(Pbft::create_inherent(&data), None);
	});
}
