use crate::{mock::*, GenesisConfig};
use pbft_primitives::{EpochInfo, Parameters, VoterId};
use sp_io::TestExternalities;
use sp_runtime::BuildStorage;

fn keys(bytes: &[u8]) -> Vec<VoterId> {
	bytes.iter().map(|&byte| sp_core::ed25519::Public::from_raw([byte; 32]).into()).collect()
}

fn genesis(voters: &[u8], parameters: Parameters) -> TestExternalities {
	let config = GenesisConfig::<Test> { voters: keys(voters), parameters, ..Default::default() };
	config.build_storage().unwrap().into()
}

#[test]
fn the_first_epoch_is_what_genesis_says() {
	let parameters = Parameters { batch_max: 1, ..Default::default() };
	let epoch = genesis(&[2, 1], parameters).execute_with(Pbft::epoch);
	assert_eq!(epoch, EpochInfo { epoch: 0, voters: keys(&[2, 1]), parameters });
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
