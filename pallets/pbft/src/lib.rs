//! The PBFT voter set and the protocol's parameters.
//!
//! Nodes read both through [`pbft_primitives::PbftApi`]. The voters come from this pallet's genesis
//! configuration, or from whichever pallet picks them, through [`Pallet::initialize_voters`].
//!
//! That pallet changes them with [`Pallet::propose`]. The change takes effect only once an inherent
//! has shown that a quorum of the current voters, and one of the incoming voters, have finalized the
//! proposal.

#![cfg_attr(not(feature = "std"), no_std)]
#![warn(missing_docs)]

extern crate alloc;

mod change;
#[cfg(test)]
mod mock;
#[cfg(test)]
mod tests;

pub use change::{Change, OnChange};
pub use pallet::*;

#[frame_support::pallet]
pub mod pallet {
	use super::{Change, OnChange};
	use alloc::vec::Vec;
	use frame_support::pallet_prelude::*;
	use frame_system::pallet_prelude::*;
	use pbft_primitives::{
		Attestation, Epoch, EpochInfo, Height, Parameters, VoterId, INHERENT_IDENTIFIER, MAX_VOTERS,
	};

	const STORAGE_VERSION: StorageVersion = StorageVersion::new(1);

	/// An estimate that errs high, for one ed25519 check.
	const SIGNATURE_WEIGHT: Weight = Weight::from_parts(100_000_000, 0);

	/// One epoch's voters.
	pub type VoterList<T> = BoundedVec<VoterId, <T as Config>::MaxVoters>;

	#[pallet::pallet]
	#[pallet::storage_version(STORAGE_VERSION)]
	pub struct Pallet<T>(_);

	#[pallet::config]
	pub trait Config: frame_system::Config {
		/// The most voters that an epoch may have.
		#[pallet::constant]
		type MaxVoters: Get<u32>;

		/// Is told how a change of voters goes.
		type OnChange: OnChange;
	}

	/// The number of the current epoch.
	#[pallet::storage]
	pub type CurrentEpoch<T> = StorageValue<_, Epoch, ValueQuery>;

	/// The current epoch's voters.
	#[pallet::storage]
	pub type Voters<T: Config> = StorageValue<_, VoterList<T>, ValueQuery>;

	/// The last block of the epoch before, or 0.
	#[pallet::storage]
	pub type FirstParent<T> = StorageValue<_, Height, ValueQuery>;

	/// The change that is under way.
	#[pallet::storage]
	pub type NextVoters<T: Config> = StorageValue<_, Change<VoterList<T>>>;

	/// The settings that the current epoch runs with.
	#[pallet::storage]
	pub type Settings<T> = StorageValue<_, Parameters, ValueQuery>;

	/// `epoch` is the number that the new voters get. A lapsed change leaves it to the next one.
	#[pallet::event]
	#[pallet::generate_deposit(pub(crate) fn deposit_event)]
	#[allow(missing_docs)]
	pub enum Event<T: Config> {
		/// New voters are proposed.
		Proposed { epoch: Epoch },
		/// The proposal is final.
		Pending { epoch: Epoch },
		/// This block is the last of its epoch.
		HandedOver { epoch: Epoch },
		/// The new voters were not ready in time.
		Lapsed { epoch: Epoch },
	}

	#[pallet::error]
	pub enum Error<T> {
		/// Another change has not ended yet.
		ChangeUnderWay,
		/// The list of voters is empty.
		NoVoters,
		/// There are more voters than `MaxVoters`.
		TooManyVoters,
		/// Two voters have the same key.
		RepeatedKey,
		/// A part of the attestation is invalid, or does not move a change on.
		BadAttestation,
	}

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
		fn on_initialize(_: BlockNumberFor<T>) -> Weight {
			Self::lapse_if_overdue();
			T::DbWeight::get().reads_writes(3, 2)
		}

		fn integrity_test() {
			assert!(T::MaxVoters::get() <= MAX_VOTERS, "nodes accept at most {MAX_VOTERS} voters");
		}
	}

	#[pallet::call]
	impl<T: Config> Pallet<T> {
		/// Moves the change of voters on. It is an inherent.
		///
		/// Fails with `BadAttestation`, which makes the block invalid.
		#[pallet::call_index(0)]
		#[pallet::weight((
	SIGNATURE_WEIGHT.saturating_mul(2 * u64::from(T::MaxVoters::get()))
		.saturating_add(T::DbWeight::get().reads_writes(10, 10)),
	DispatchClass::Mandatory,
))]
		pub fn attest(origin: OriginFor<T>, attestation: Attestation<T::Hash>) -> DispatchResult {
			ensure_none(origin)?;
			let useful = Self::useful_part(attestation.clone());
			ensure!(useful.as_ref() == Some(&attestation), Error::<T>::BadAttestation);
			Self::advance(&attestation);
			Ok(())
		}
	}

	#[pallet::inherent]
	impl<T: Config> ProvideInherent for Pallet<T> {
		type Call = Call<T>;
		type Error = MakeFatalError<()>;
		const INHERENT_IDENTIFIER: InherentIdentifier = INHERENT_IDENTIFIER;

		fn create_inherent(data: &InherentData) -> Option<Call<T>> {
			let offered = data.get_data(&INHERENT_IDENTIFIER).ok()??;
			Self::useful_part(offered).map(|attestation| Call::attest { attestation })
		}

		fn is_inherent(call: &Call<T>) -> bool {
			matches!(call, Call::attest { .. })
		}
	}

	impl<T: Config> Pallet<T> {
		/// The answer to [`pbft_primitives::PbftApi::incoming_voters`].
		pub fn incoming_voters() -> Option<Vec<VoterId>> {
			NextVoters::<T>::get().map(|change| change.voters.into_inner())
		}

		/// The answer to [`pbft_primitives::PbftApi::epoch`].
		pub fn epoch() -> EpochInfo {
			EpochInfo {
				epoch: CurrentEpoch::<T>::get(),
				first_parent: FirstParent::<T>::get(),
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
			match Self::checked(voters) {
				Ok(voters) => Voters::<T>::put(voters),
				Err(Error::RepeatedKey) => panic!("two genesis voters have the same key"),
				Err(_) => panic!("there are more than {} genesis voters", T::MaxVoters::get()),
			}
		}
	}

	impl<T: Config> sp_runtime::BoundToRuntimeAppPublic for Pallet<T> {
		type Public = VoterId;
	}
}
