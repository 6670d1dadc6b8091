//! Each call and hook at its dearest, for `v` validators. The runtime must not have switched.

use crate::{migration::WithoutPbft, *};
use alloc::vec::Vec;
use frame_benchmarking::v2::*;
use frame_support::{pallet_prelude::*, storage::unhashed};
use frame_system::{Pallet as System, RawOrigin};
use pallet_session::{NextKeys, QueuedKeys};
use pbft_primitives::{Parameters, VoterId};
use sp_runtime::RuntimeAppPublic;

fn parameters() -> Parameters {
	Parameters { checkpoint_period: 10, ..Default::default() }
}

/// Seats this many validators with usable keys, in block 1.
fn seat<T: Config>(count: u32) -> (Vec<ValidatorOf<T>>, Vec<VoterId>) {
	let validators: Vec<ValidatorOf<T>> =
		(0..count).map(|at| account("validator", at, 0)).collect();
	let keys: Vec<VoterId> = (0..count).map(|_| VoterId::generate_pair(None)).collect();
	let seats = validators.iter().cloned().zip(keys.iter().cloned().map(Some));
	Pallet::<T>::set_seats(Some(seats.collect()));
	System::<T>::set_block_number(1u32.into());
	(validators, keys)
}

/// Asks for the switch, which the first `ready` of these validators are ready for.
fn request<T: Config>(count: u32, ready: u32) {
	let (_, keys) = seat::<T>(count);
	Pallet::<T>::note_request(None, parameters()).expect("the chain has not switched");
	for key in keys.iter().take(ready as usize) {
		LastSigns::<T>::insert(key, Shown { at: 2, finalized: 1 });
	}
	System::<T>::set_block_number(3u32.into());
}

#[benchmarks]
mod benchmarks {
	use super::*;

	#[benchmark]
	fn ask(v: Linear<1, { T::MaxVoters::get() }>) -> Result<(), BenchmarkError> {
		let origin =
			T::SwitchOrigin::try_successful_origin().map_err(|()| BenchmarkError::Weightless)?;
		let (validators, _) = seat::<T>(v);

		#[extrinsic_call]
		_(origin as T::RuntimeOrigin, Some(validators), parameters());

		assert!(Requested::<T>::exists());
		Ok(())
	}

	#[benchmark]
	fn cancel() -> Result<(), BenchmarkError> {
		let origin =
			T::SwitchOrigin::try_successful_origin().map_err(|()| BenchmarkError::Weightless)?;
		request::<T>(T::MaxVoters::get(), 0);

		#[extrinsic_call]
		_(origin as T::RuntimeOrigin);

		assert!(!Requested::<T>::exists());
		Ok(())
	}

	/// An inherent with `s` signs.
	#[benchmark]
	fn show(v: Linear<1, { T::MaxVoters::get() }>, s: Linear<1, { MAX_SIGNS }>) {
		let (_, keys) = seat::<T>(v + MAX_SIGNS);
		let bytes = Sign::signed_bytes(&System::<T>::parent_hash(), 0);
		let signs = keys.into_iter().take(s as usize).map(|key| {
			let signature = key.sign(&bytes).expect("the keystore has the key");
			Sign { key, finalized: 0, signature }
		});
		let signs = Signs::truncate_from(signs.collect());

		#[extrinsic_call]
		_(RawOrigin::None, signs);

		assert_eq!(LastSigns::<T>::iter_keys().count(), s as usize);
	}

	/// A block in which only the last first voter is not ready.
	#[benchmark]
	fn pursue(v: Linear<1, { T::MaxVoters::get() }>) {
		request::<T>(v, v - 1);

		#[block]
		{
			Pallet::<T>::on_initialize(3u32.into());
		}

		assert!(Requested::<T>::exists());
	}

	/// The switch block.
	#[benchmark]
	fn switch(v: Linear<1, { T::MaxVoters::get() }>) {
		request::<T>(v, v);

		#[block]
		{
			Pallet::<T>::on_initialize(3u32.into());
		}

		assert!(Pallet::<T>::has_switched());
	}

	/// The migration of `v` sets of keys that validators have set. A queued set costs less.
	#[benchmark]
	fn add_keys(v: Linear<1, { T::MaxVoters::get() }>) {
		let _ = NextKeys::<T>::clear(u32::MAX, None);
		for at in 0..v {
			let bytes = at.using_encoded(sp_io::hashing::blake2_256).repeat(64);
			let keys = WithoutPbft::<T::Keys>::decode(&mut &bytes[..]).expect("any bytes are keys");
			let validator: ValidatorOf<T> = account("validator", at, 0);
			unhashed::put(&NextKeys::<T>::hashed_key_for(&validator), &keys);
		}
		QueuedKeys::<T>::put(Vec::<(ValidatorOf<T>, T::Keys)>::new());
		KeysAdded::<T>::kill();

		#[block]
		{
			Pallet::<T>::ensure_keys();
		}

		assert!(KeysAdded::<T>::get());
	}
}
