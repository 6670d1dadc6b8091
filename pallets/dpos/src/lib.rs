//! The schedule of block producers.
//!
//! The pallet holds who produces, with which keys and in what order. It knows nothing of how blocks
//! are authored or finalized: the runtime passes the schedule on through [`ScheduleHandler`].

#![cfg_attr(not(feature = "std"), no_std)]
#![warn(missing_docs)]

extern crate alloc;

#[cfg(test)]
mod mock;
#[cfg(test)]
mod tests;

pub use pallet::*;

use codec::{Decode, Encode, MaxEncodedLen};
use scale_info::TypeInfo;
use serde::{Deserialize, Serialize};

/// A place in the schedule.
#[derive(
	Clone, Debug, PartialEq, Eq, Encode, Decode, MaxEncodedLen, TypeInfo, Serialize, Deserialize,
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
}

#[frame_support::pallet]
pub mod pallet {
	use super::*;
	use alloc::{collections::BTreeSet, vec::Vec};
	use frame_support::pallet_prelude::*;
	use sp_runtime::traits::OpaqueKeys;

	const STORAGE_VERSION: StorageVersion = StorageVersion::new(1);

	/// A producer of this runtime.
	pub type ProducerOf<T> = Producer<<T as frame_system::Config>::AccountId, <T as Config>::Keys>;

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
	pub type ActiveSchedule<T: Config> =
		StorageValue<_, Schedule<BoundedVec<ProducerOf<T>, T::MaxProducers>>, ValueQuery>;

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
			let mut producers = self.producers.clone();
			producers.sort_by(|a, b| a.account.cmp(&b.account));
			assert!(
				producers.windows(2).all(|pair| pair[0].account != pair[1].account),
				"dpos.producers: an account is listed twice"
			);
			let keys: Vec<_> =
				producers.iter().map(|producer| producer.session_keys.clone()).collect();
			for &key_type in T::Keys::key_ids() {
				let distinct: BTreeSet<_> =
					keys.iter().map(|keys| keys.get_raw(key_type)).collect();
				assert!(distinct.len() == keys.len(), "dpos.producers: two producers share a key");
			}
			let Ok(producers) = BoundedVec::try_from(producers) else {
				panic!("dpos.producers: there are more than {}", T::MaxProducers::get())
			};
			ActiveSchedule::<T>::put(Schedule { version: 0, producers });
			T::ScheduleHandler::on_genesis(&keys);
		}
	}
}
