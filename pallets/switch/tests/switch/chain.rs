//! Drives the mock. A test always runs inside a block, after its `on_initialize`.

pub use crate::mock::*;
pub use codec::Encode;
pub use frame_support::{assert_noop, assert_ok};
pub use pallet_pbft_switch::{Missing, Obstacle, Sign, Stage};
pub use pbft_primitives::{Parameters, Signal, VoterId};
pub use sp_consensus_grandpa::ConsensusLog;

use frame_support::{
	inherent::{InherentData, ProvideInherent},
	storage::unhashed,
	traits::{OnFinalize, OnInitialize, OnRuntimeUpgrade, UnfilteredDispatchable},
};
use pallet_session::{KeyOwner, NextKeys, QueuedKeys};
use sp_consensus_grandpa::GRANDPA_ENGINE_ID;
use sp_core::{ed25519, proof_of_possession::ProofOfPossessionGenerator, Pair};
use sp_runtime::DispatchResult;

pub type Error = pallet_pbft_switch::Error<Test>;
pub type Event = pallet_pbft_switch::Event<Test>;
pub type Call = pallet_pbft_switch::Call<Test>;
pub type Header = frame_system::pallet_prelude::HeaderFor<Test>;

/// The validators. Accounts up to 7 have keys too.
pub const ALL: [u64; 4] = [1, 2, 3, 4];

/// The order of the pallets that have an `on_initialize`.
pub type Order = [fn(u64) -> frame_support::weights::Weight; 3];
pub const SESSION_FIRST: Order =
	[Session::on_initialize, Pbft::on_initialize, Switch::on_initialize];
pub const SWITCH_FIRST: Order =
	[Switch::on_initialize, Session::on_initialize, Pbft::on_initialize];

frame_support::parameter_types! {
	pub static Pallets: Order = SESSION_FIRST;
}

pub fn pair(seed: u64) -> ed25519::Pair {
	ed25519::Pair::from_seed(&seed.using_encoded(sp_io::hashing::blake2_256))
}

pub fn key(seed: u64) -> VoterId {
	pair(seed).public().into()
}

pub fn keys(seeds: &[u64]) -> Vec<VoterId> {
	seeds.iter().copied().map(key).collect()
}

fn grandpa_pair(validator: u64) -> ed25519::Pair {
	pair(1_000 + validator)
}

pub fn old_keys(validator: u64) -> OldKeys {
	OldKeys { grandpa: grandpa_pair(validator).public().into() }
}

/// The state that a runtime with only GRANDPA has left.
pub fn before_upgrade(test: impl FnOnce()) {
	Elected::set(None);
	SessionEnds::set(false);
	sp_io::TestExternalities::default().execute_with(|| {
		for account in 1..=7 {
			System::inc_providers(&account);
			let keys = old_keys(account);
			unhashed::put(&NextKeys::<Test>::hashed_key_for(account), &keys);
			KeyOwner::<Test>::insert((sp_consensus_grandpa::KEY_TYPE, keys.encode()), account);
		}
		unhashed::put(
			&QueuedKeys::<Test>::hashed_key(),
			&ALL.map(|it| (it, old_keys(it))).to_vec(),
		);
		pallet_session::Validators::<Test>::put(ALL.to_vec());
		let authorities = ALL.map(|it| (old_keys(it).grandpa, 1)).to_vec();
		pallet_grandpa::Authorities::<Test>::put(frame_support::WeakBoundedVec::force_from(
			authorities,
			None,
		));
		test();
	});
}

/// Runs the test after the upgrade, once these validators' keys are in force. Each has its own number
/// as the seed.
pub fn with_keys(validators: &[u64], test: impl FnOnce()) {
	before_upgrade(|| {
		AllPalletsWithSystem::on_runtime_upgrade();
		begin_block(1, Default::default());
		validators.iter().for_each(|&it| set_key(it, it));
		next_session();
		next_session();
		next_block();
		test();
		next_block();
	});
}

fn begin_block(number: u64, parent: sp_core::H256) {
	System::reset_events();
	System::initialize(&number, &parent, &Default::default());
	for on_initialize in Pallets::get() {
		on_initialize(number);
	}
}

pub fn now() -> u64 {
	System::block_number()
}

/// Returns the header of the block that it ends.
pub fn next_block() -> Header {
	AllPalletsWithSystem::on_finalize(now());
	assert_ok!(Switch::check_invariants());
	let header = System::finalize();
	begin_block(header.number + 1, header.hash());
	header
}

pub fn next_session() -> Header {
	SessionEnds::set(true);
	next_block()
}

/// Goes on to the first block of a session with these validators.
pub fn seat(validators: &[u64]) {
	Elected::set(Some(validators.to_vec()));
	next_session();
	next_session();
}

fn register(validator: u64, pbft: VoterId, proof: ed25519::Signature) {
	let keys = Keys::from((old_keys(validator), pbft));
	let proof = (grandpa_pair(validator).generate_proof_of_possession(&validator.encode()), proof);
	assert_ok!(Session::set_keys(RuntimeOrigin::signed(validator), keys, proof.encode()));
}

pub fn set_key(validator: u64, seed: u64) {
	register(validator, key(seed), pair(seed).generate_proof_of_possession(&validator.encode()));
}

/// What every key of small order has signed.
pub fn forgery() -> ed25519::Signature {
	ed25519::Signature::from_raw(core::array::from_fn(|at| u8::from(at == 0)))
}

/// The SDK's proof of ownership does not keep such a key out.
pub fn set_small_key(validator: u64, bytes: [u8; 32]) -> VoterId {
	let key = VoterId::from(ed25519::Public::from_raw(bytes));
	register(validator, key.clone(), forgery());
	key
}

pub fn sign(seed: u64, finalized: u64) -> Sign {
	let signature = pair(seed).sign(&Sign::signed_bytes(&System::parent_hash(), finalized));
	Sign { key: key(seed), finalized, signature: signature.into() }
}

pub fn inherent(signs: Vec<Sign>) -> Option<Call> {
	let mut data = InherentData::new();
	data.put_data(pallet_pbft_switch::INHERENT_IDENTIFIER, &signs).unwrap();
	Switch::create_inherent(&data)
}

/// Does what an author does with these signs.
pub fn offer(signs: Vec<Sign>) {
	if let Some(call) = inherent(signs) {
		assert_ok!(call.dispatch_bypass_filter(RuntimeOrigin::none()));
	}
}

/// These keys show, in the next block, that this one is final.
pub fn show(seeds: &[u64]) {
	let finalized = next_block().number;
	offer(seeds.iter().map(|&seed| sign(seed, finalized)).collect());
}

pub fn ask(voters: Option<&[u64]>) -> DispatchResult {
	Switch::ask(RuntimeOrigin::root(), voters.map(Vec::from), Parameters::default())
}

/// Goes on to the switch block.
pub fn switch_with(voters: &[u64]) {
	assert_ok!(ask(Some(voters)));
	show(voters);
	next_block();
	assert_eq!(Switch::readiness().stage, Stage::Switched { at: now() });
}

/// Whether the next block is the switch block. It goes on to that block.
pub fn switches() -> bool {
	assert!(!Switch::has_switched());
	next_block();
	Switch::has_switched()
}

pub fn missing() -> Vec<Option<Missing>> {
	Switch::readiness().validators.iter().map(|it| it.missing).collect()
}

/// The header's standard and forced changes.
pub fn changes(header: &Header) -> Vec<ConsensusLog<u64>> {
	let logs = header.digest.logs.iter().filter_map(|it| it.consensus_try_to(&GRANDPA_ENGINE_ID));
	logs.filter(|it| {
		matches!(it, ConsensusLog::ScheduledChange(_) | ConsensusLog::ForcedChange(..))
	})
	.collect()
}

/// How many signals for PBFT the header has.
pub fn signals(header: &Header) -> usize {
	let logs = header.digest.logs.iter().filter_map(|it| it.as_consensus());
	logs.filter(|(engine, _)| *engine == pbft_primitives::ENGINE_ID).count()
}
