//! The PBFT voter set and the protocol's parameters.
//!
//! Nodes read both through [`pbft_primitives::PbftApi`]. The voters come from this pallet's genesis
//! configuration, or from whichever pallet picks them, through [`Pallet::initialize_voters`].

#![cfg_attr(not(feature = "std"), no_std)]
#![warn(missing_docs)]

extern crate alloc;

#[cfg(test)]
mod mock;
#[cfg(test)]
mod tests;

pub use pallet::*;

#[frame_support::pallet]
pub mod pallet {
	use alloc::{collections::BTreeSet, vec::Vec};
	use frame_support::pallet_prelude::*;
	use frame_system::pallet_prelude::BlockNumberFor;
	use pbft_primitives::{Epoch, EpochInfo, Parameters, VoterId, MAX_VOTERS};

	const STORAGE_VERSION: StorageVersion = StorageVersion::new(1);

	#[pallet::pallet]
	#[pallet::storage_version(STORAGE_VERSION)]
	pub struct Pallet<T>(_);

	#[pallet::config]
	pub trait Config: frame_system::Config {
		/// The most voters that an epoch may have.
		#[pallet::constant]
		type MaxVoters: Get<u32>;
	}

	/// The number of the current epoch.
	#[pallet::storage]
	pub type CurrentEpoch<T> = StorageValue<_, Epoch, ValueQuery>;

	/// The current epoch's voters.
	#[pallet::storage]
	pub type Voters<T: Config> = StorageValue<_, BoundedVec<VoterId, T::MaxVoters>, ValueQuery>;

	/// The settings that the current epoch runs with.
	#[pallet::storage]
	pub type Settings<T> = StorageValue<_, Parameters, ValueQuery>;

	/// The first epoch.
	#[pallet::genesis_config]
	#[derive(frame_support::DefaultNoBound)]
	pub struct GenesisConfig<T: Config> {
		/// Empty if another pallet picks the voters.
		pub voters: Vec<VoterId>,
		/// The protocol's settings.
		pub parameters: Parameters,
		#[doc(hidden)]
		#[serde(skip)]
		pub _config: PhantomData<T>,
	}

	#[pallet::genesis_build]
	impl<T: Config> BuildGenesisConfig for GenesisConfig<T> {
		fn build(&self) {
			if let Err(reason) = self.parameters.check() {
				panic!("pbft.parameters: {reason}");
			}
			Settings::<T>::put(self.parameters);
			Pallet::<T>::initialize_voters(self.voters.clone());
		}
	}

	#[pallet::hooks]
	impl<T: Config> Hooks<BlockNumberFor<T>> for Pallet<T> {
		fn integrity_test() {
			assert!(T::MaxVoters::get() <= MAX_VOTERS, "nodes accept at most {MAX_VOTERS} voters");
		}
	}

	impl<T: Config> Pallet<T> {
		/// The answer to [`pbft_primitives::PbftApi::epoch`].
		pub fn epoch() -> EpochInfo {
			EpochInfo {
				epoch: CurrentEpoch::<T>::get(),
				voters: Voters::<T>::get().into_inner(),
				parameters: Settings::<T>::get(),
			}
		}

		/// Sets the first epoch's voters. An empty list changes nothing.
		///
		/// # Panics
		///
		/// If there are voters already, too many, or a key twice. Call it only at genesis.
		pub fn initialize_voters(voters: Vec<VoterId>) {
			if voters.is_empty() {
				return;
			}
			assert!(!Voters::<T>::exists(), "the genesis voters are given in two places");
			let distinct = voters.iter().collect::<BTreeSet<_>>().len();
			assert!(distinct == voters.len(), "two genesis voters have the same key");
			let Ok(voters) = BoundedVec::try_from(voters) else {
				panic!("there are more than {} genesis voters", T::MaxVoters::get())
			};
			Voters::<T>::put(voters);
		}
	}

	impl<T: Config> sp_runtime::BoundToRuntimeAppPublic for Pallet<T> {
		type Public = VoterId;
	}
}
