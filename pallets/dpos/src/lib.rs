//! The schedule of block producers.
//!
//! The pallet holds who produces, with which keys and in what order. It knows nothing of how blocks
//! are authored or finalized: the runtime passes the schedule on through [`ScheduleHandler`].
//!
//! Root can propose a new schedule. The finality side then reports back through
//! [`Pallet::note_pending`], [`Pallet::activate`] and [`Pallet::lapse`].

#![cfg_attr(not(feature = "std"), no_std)]
#![warn(missing_docs)]

extern crate alloc;

#[cfg(test)]
mod mock;
#[cfg(test)]
mod tests;

pub use pallet::*;

use codec::{Decode, DecodeWithMemTracking, Encode, MaxEncodedLen};
use scale_info::TypeInfo;
use serde::{Deserialize, Serialize};

/// A place in the schedule.
#[derive(
	Clone,
	Debug,
	PartialEq,
	Eq,
	Encode,
	Decode,
	DecodeWithMemTracking,
	MaxEncodedLen,
	TypeInfo,
	Serialize,
	Deserialize,
)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct Producer<AccountId, Keys> {
	/// Its owner.
	pub account: AccountId,
	/// The keys that its node signs with.
	pub session_keys: Keys,
}

/// One version of the list of producers.
#[derive(Clone, Debug, Default, PartialEq, Eq, Encode, Decode, MaxEncodedLen, TypeInfo)]
pub struct Schedule<Producers> {
	/// 0 at genesis.
	pub version: u32,
	/// Ordered by account, which is the order of their turns.
	pub producers: Producers,
}

/// Passes a schedule on to block authoring and finality.
pub trait ScheduleHandler<Keys> {
	/// The producers' keys at genesis, in the order of their turns.
	fn on_genesis(keys: &[Keys]);

	/// Starts a change to these producers, or refuses it.
	fn on_proposed(keys: &[Keys]) -> sp_runtime::DispatchResult;

	/// These producers author from the next block on.
	fn on_active(keys: &[Keys]);
}

#[frame_support::pallet]
pub mod pallet {
	use super::*;
	use alloc::{collections::BTreeSet, vec::Vec};
	use frame_support::pallet_prelude::*;
	use frame_system::pallet_prelude::*;
	use sp_runtime::traits::OpaqueKeys;

	const STORAGE_VERSION: StorageVersion = StorageVersion::new(1);

	/// A producer of this runtime.
	pub type ProducerOf<T> = Producer<<T as frame_system::Config>::AccountId, <T as Config>::Keys>;

	/// A schedule of this runtime.
	pub type ScheduleOf<T> = Schedule<BoundedVec<ProducerOf<T>, <T as Config>::MaxProducers>>;

	#[pallet::pallet]
	#[pallet::storage_version(STORAGE_VERSION)]
	pub struct Pallet<T>(_);

	#[pallet::config]
	pub trait Config: frame_system::Config {
		/// The keys that a producer's node signs with.
		type Keys: OpaqueKeys + Member + Parameter + MaxEncodedLen + MaybeSerializeDeserialize;

		/// The most producers that a schedule may have.
		#[pallet::constant]
		type MaxProducers: Get<u32>;

		/// Is told of the schedule.
		type ScheduleHandler: ScheduleHandler<Self::Keys>;
	}

	/// The producers that author and finalize now.
	#[pallet::storage]
	pub type ActiveSchedule<T: Config> = StorageValue<_, ScheduleOf<T>, ValueQuery>;

	/// The next schedule, until its proposal is final.
	#[pallet::storage]
	pub type ProposedSchedule<T: Config> = StorageValue<_, ScheduleOf<T>>;

	/// The next schedule, once its proposal is final and until its producers are ready.
	#[pallet::storage]
	pub type PendingSchedule<T: Config> = StorageValue<_, ScheduleOf<T>>;

	#[pallet::error]
	pub enum Error<T> {
		/// An account is listed twice.
		RepeatedAccount,
		/// Two producers share a key.
		SharedKey,
		/// There are more producers than `MaxProducers`.
		TooManyProducers,
	}

	/// The first schedule.
	#[pallet::genesis_config]
	#[derive(frame_support::DefaultNoBound)]
	pub struct GenesisConfig<T: Config> {
		/// In any order.
		pub producers: Vec<ProducerOf<T>>,
	}

	#[pallet::genesis_build]
	impl<T: Config> BuildGenesisConfig for GenesisConfig<T> {
		fn build(&self) {
			let schedule = Pallet::<T>::schedule(0, self.producers.clone()).unwrap_or_else(
				|error| match error {
					Error::RepeatedAccount => panic!("dpos.producers: an account is listed twice"),
					Error::SharedKey => panic!("dpos.producers: two producers share a key"),
					_ => panic!("dpos.producers: there are more than {}", T::MaxProducers::get()),
				},
			);
			T::ScheduleHandler::on_genesis(&Pallet::<T>::keys(&schedule));
			ActiveSchedule::<T>::put(schedule);
		}
	}

	#[pallet::call]
	impl<T: Config> Pallet<T> {
		/// Proposes these producers, in any order, as the next schedule. It needs root.
		///
		/// Fails with `RepeatedAccount` or `SharedKey`, or with the finality pallet's reason, such as
		/// that another change is under way.
		#[pallet::call_index(0)]
		// An estimate that errs high: a millisecond, besides the storage.
		#[pallet::weight((
	Weight::from_parts(1_000_000_000, 0).saturating_add(T::DbWeight::get().reads_writes(5, 3)),
	DispatchClass::Operational,
))]
		pub fn force_propose(
			origin: OriginFor<T>,
			producers: BoundedVec<ProducerOf<T>, T::MaxProducers>,
		) -> DispatchResult {
			ensure_root(origin)?;
			let version = ActiveSchedule::<T>::get().version.saturating_add(1);
			let schedule = Self::schedule(version, producers.into_inner())?;
			T::ScheduleHandler::on_proposed(&Self::keys(&schedule))?;
			ProposedSchedule::<T>::put(schedule);
			Ok(())
		}
	}

	impl<T: Config> Pallet<T> {
		/// The proposed schedule has become final.
		pub fn note_pending() {
			PendingSchedule::<T>::set(ProposedSchedule::<T>::take());
		}

		/// The pending schedule takes over after this block.
		pub fn activate() {
			if let Some(schedule) = PendingSchedule::<T>::take() {
				T::ScheduleHandler::on_active(&Self::keys(&schedule));
				ActiveSchedule::<T>::put(schedule);
			}
		}

		/// The pending schedule's producers were not ready in time.
		pub fn lapse() {
			PendingSchedule::<T>::kill();
		}

		fn schedule(
			version: u32,
			mut producers: Vec<ProducerOf<T>>,
		) -> Result<ScheduleOf<T>, Error<T>> {
			producers.sort_by(|a, b| a.account.cmp(&b.account));
			let distinct_accounts =
				producers.windows(2).all(|pair| pair[0].account != pair[1].account);
			ensure!(distinct_accounts, Error::<T>::RepeatedAccount);
			for &key_type in T::Keys::key_ids() {
				let keys: BTreeSet<_> =
					producers.iter().map(|it| it.session_keys.get_raw(key_type)).collect();
				ensure!(keys.len() == producers.len(), Error::<T>::SharedKey);
			}
			let producers = producers.try_into().map_err(|_| Error::<T>::TooManyProducers)?;
			Ok(Schedule { version, producers })
		}

		fn keys(schedule: &ScheduleOf<T>) -> Vec<T::Keys> {
			schedule.producers.iter().map(|producer| producer.session_keys.clone()).collect()
		}
	}
}
