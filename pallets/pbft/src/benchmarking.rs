//! The pallet's own work. What its handlers cost is added where the weights are used.

use crate::*;
use alloc::{vec, vec::Vec};
use codec::Encode;
use frame_benchmarking::v2::*;
use frame_support::traits::{Get, Hooks};
use frame_system::{
	pallet_prelude::{BlockNumberFor, HeaderFor},
	Pallet as System, RawOrigin,
};
use pbft_primitives::{
	Attestation, BlockRef, Checkpoint, Evidence, Offence, Phase, Signed, StableCheckpoint,
	Statement, Vote, VoterId, VoterSignature, MAX_OFFENCE_BYTES,
};
use sp_runtime::{
	traits::{Hash, Header},
	RuntimeAppPublic,
};

fn new_keys(count: u32) -> Vec<VoterId> {
	(0..count).map(|_| VoterId::generate_pair(None)).collect()
}

fn sign<T: Config>(key: &VoterId, statement: impl Into<Statement<T::Hash>>) -> VoterSignature {
	let genesis = System::<T>::block_hash(BlockNumberFor::<T>::from(0u32));
	key.sign(&statement.into().signed_bytes(&genesis, 0)).expect("the keystore has the key")
}

/// Makes these the voters, and proposes those in block 1.
fn start_change<T: Config>(current: &[VoterId], incoming: &[VoterId]) {
	Voters::<T>::put(VoterList::<T>::truncate_from(current.to_vec()));
	System::<T>::set_block_number(1u32.into());
	Pallet::<T>::propose(incoming.to_vec()).expect("no change is under way");
	System::<T>::set_block_number(2u32.into());
}

#[benchmarks]
mod benchmarks {
	use super::*;

	/// Both checkpoints have every one of `v` voters' signatures.
	#[benchmark]
	fn attest(v: Linear<1, { T::MaxVoters::get() }>) {
		let (current, incoming) = (new_keys(v), new_keys(v));
		start_change::<T>(&current, &incoming);
		let block = BlockRef { number: 1, hash: T::Hashing::hash(b"proposal") };
		frame_system::BlockHash::<T>::insert(BlockNumberFor::<T>::from(1u32), block.hash);
		let [current, incoming] = [current, incoming].map(|keys| {
			let signatures = keys.iter().map(|key| sign::<T>(key, Checkpoint(block)));
			Some(StableCheckpoint { epoch: 0, block, signatures: (0..).zip(signatures).collect() })
		});

		#[extrinsic_call]
		_(RawOrigin::None, Attestation { current, incoming });

		assert_eq!(CurrentEpoch::<T>::get(), 1);
	}

	/// A change lapses, the next is proposed, and an epoch is forgotten.
	#[benchmark]
	fn on_initialize() {
		let keys = new_keys(T::MaxVoters::get());
		start_change::<T>(&keys, &keys);
		NextVoters::<T>::mutate(|change| {
			change.iter_mut().for_each(|it| it.pending_since = Some(2))
		});
		PastVoters::<T>::insert(0, (BlockNumberFor::<T>::from(0u32), Voters::<T>::get()));
		Pallet::<T>::request(new_keys(T::MaxVoters::get())).expect("the keys are new");
		let now = T::EvidencePeriod::get() + 10_000u32.into();
		System::<T>::set_block_number(now);

		#[block]
		{
			Pallet::<T>::on_initialize(now);
		}

		assert!(!RequestedVoters::<T>::exists() && !PastVoters::<T>::contains_key(0));
	}

	#[benchmark]
	fn set_voters() {
		let keys = new_keys(T::MaxVoters::get());

		#[block]
		{
			Pallet::<T>::request(keys).expect("the keys are new");
		}
	}

	/// Evidence of `MAX_OFFENCE_BYTES`, which costs more than two seals do.
	#[benchmark]
	fn judge() {
		let keys = new_keys(T::MaxVoters::get());
		Voters::<T>::put(VoterList::<T>::truncate_from(keys.clone()));
		let rival = BlockRef { number: 1, hash: T::Hashing::hash(b"rival") };
		let (mut ancestry, mut top) =
			(vec![], BlockRef { hash: T::Hashing::hash(b"fork"), ..rival });
		while ancestry.encoded_size() < MAX_OFFENCE_BYTES - 1_024 {
			let number = (top.number as u32 + 1).into();
			ancestry.insert(
				0,
				HeaderFor::<T>::new(number, top.hash, top.hash, top.hash, Default::default()),
			);
			top = BlockRef::of(&ancestry[0]);
		}
		let [lower, higher] = [rival, top].map(|target| {
			let body = Vote { phase: Phase::Commit, view: 0, target, floor: 0 };
			Signed { epoch: 0, voter: 0, body, signature: sign::<T>(&keys[0], body) }
		});
		let offence = Offence::Voting(Evidence::Votes { lower, higher, ancestry });

		#[block]
		{
			assert!(Pallet::<T>::judge(&offence, |_, _| true).is_ok());
		}
	}
}
