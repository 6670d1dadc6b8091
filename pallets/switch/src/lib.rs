//! Switches a running chain from GRANDPA to PBFT finality (G1 to G3, and G6).
//!
//! An upgrade adds this pallet and `pallet-pbft`, and names this one in the session keys as `pbft`.
//! The pallet [migrates](migration) the stored keys by itself. The pallets may come in any order.
//!
//! Authors then show with an inherent that their nodes are ready. Root calls `ask`, and the first
//! block that finds all first voters ready wakes `pallet-pbft` and ends GRANDPA. From then on this
//! pallet only passes sessions on to `pallet-pbft`.

#![cfg_attr(not(feature = "std"), no_std)]
#![warn(missing_docs)]

extern crate alloc;

mod api;
#[cfg(feature = "runtime-benchmarks")]
mod benchmarking;
mod grandpa;
mod keys;
pub mod migration;
mod readiness;
mod request;
mod signs;
mod weights;

pub use api::*;
pub use grandpa::last_authority;
pub use keys::placeholder;
pub use pallet::*;
pub use request::Request;
pub use signs::{Shown, Signs, MAX_SIGNS};

#[frame_support::pallet]
pub mod pallet {
	#[cfg(feature = "try-runtime")]
	use super::migration::{AddKeys, WithoutPbft};
	use super::{
		weights::{Measured, WeightInfo},
		Request, Shown, Sign, Signs, INHERENT_IDENTIFIER,
	};
	use alloc::vec::Vec;
	use frame_support::pallet_prelude::*;
	use frame_system::pallet_prelude::*;
	use pbft_primitives::{Height, Parameters, VoterId};

	const STORAGE_VERSION: StorageVersion = StorageVersion::new(1);

	/// What `pallet-session` calls a validator.
	pub type ValidatorOf<T> = <T as pallet_session::Config>::ValidatorId;

	#[pallet::pallet]
	#[pallet::storage_version(STORAGE_VERSION)]
	pub struct Pallet<T>(_);

	#[pallet::config]
	pub trait Config:
		frame_system::Config + pallet_grandpa::Config + pallet_pbft::Config + pallet_session::Config
	{
		/// Who may ask for the switch, and cancel it.
		type SwitchOrigin: EnsureOrigin<Self::RuntimeOrigin>;

		/// After how many blocks a request lapses. GRANDPA must finalize the request in that time, and
		/// then every first voter must author a block.
		#[pallet::constant]
		type Patience: Get<BlockNumberFor<Self>>;

		/// For how many blocks a sign counts. Every first voter must author a block in that time.
		#[pallet::constant]
		type SignLife: Get<BlockNumberFor<Self>>;
	}

	/// Whether the session keys in storage have a `pbft` key.
	#[pallet::storage]
	pub type KeysAdded<T> = StorageValue<_, bool, ValueQuery>;

	/// The session's validators, each with its key if that is usable. It is kept from the first
	/// session after the migration until the switch.
	#[pallet::storage]
	#[pallet::unbounded]
	pub type KeysInForce<T: Config> = StorageValue<_, Vec<(ValidatorOf<T>, Option<VoterId>)>>;

	/// The last sign of each of those keys.
	#[pallet::storage]
	pub type LastSigns<T> = StorageMap<_, Blake2_128Concat, VoterId, Shown>;

	/// The switch that is asked for.
	#[pallet::storage]
	#[pallet::unbounded]
	pub type Requested<T: Config> = StorageValue<_, Request<ValidatorOf<T>>>;

	/// The switch block.
	#[pallet::storage]
	pub type SwitchedAt<T> = StorageValue<_, Height>;

	#[pallet::event]
	#[pallet::generate_deposit(pub(crate) fn deposit_event)]
	#[allow(missing_docs)]
	pub enum Event<T: Config> {
		/// The switch is asked for. It comes before that block, or not at all.
		Asked { lapses_at: Height },
		/// The request is withdrawn.
		Cancelled,
		/// The request has lapsed, and GRANDPA goes on.
		Lapsed,
		/// This is the last block that GRANDPA finalizes.
		Switched,
		/// This many of the session's validators have no usable key, so their seats cast no vote.
		KeysMissing { count: u32 },
		/// Too few of the session's validators have a usable key, so the current voters go on.
		TooFewKeys { usable: u32, needed: u32 },
	}

	#[pallet::error]
	pub enum Error<T> {
		/// The chain has switched already.
		AlreadySwitched,
		/// The list of first voters is empty.
		NoVoters,
		/// There are more first voters than `pallet-pbft`'s `MaxVoters`.
		TooManyVoters,
		/// A first voter is named twice.
		RepeatedVoter,
		/// A first voter is not a validator of this session.
		NotAValidator,
		/// There is no request to cancel.
		NotAsked,
		/// There is no sign, or one is invalid, repeated, or not of a key in force.
		BadSigns,
	}

	#[pallet::hooks]
	impl<T: Config> Hooks<BlockNumberFor<T>> for Pallet<T> {
		fn on_runtime_upgrade() -> Weight {
			Self::ensure_keys()
		}

		/// A migration of the runtime's own may have added the keys, and then has its own checks.
		#[cfg(feature = "try-runtime")]
		fn pre_upgrade() -> Result<Vec<u8>, sp_runtime::TryRuntimeError> {
			Ok(AddKeys::<T, WithoutPbft<T::Keys>>::check_before().unwrap_or_default())
		}

		#[cfg(feature = "try-runtime")]
		fn post_upgrade(before: Vec<u8>) -> Result<(), sp_runtime::TryRuntimeError> {
			if !before.is_empty() {
				AddKeys::<T, WithoutPbft<T::Keys>>::check_after(&before)?;
			}
			Self::check_invariants()
		}

		fn on_initialize(_: BlockNumberFor<T>) -> Weight {
			let Some(request) = Requested::<T>::get() else { return T::DbWeight::get().reads(1) };
			Self::pursue(request);
			let cost =
				if Self::has_switched() { Measured::<T>::switch } else { Measured::<T>::pursue };
			cost(T::MaxVoters::get())
		}

		#[cfg(feature = "try-runtime")]
		fn try_state(_: BlockNumberFor<T>) -> Result<(), sp_runtime::TryRuntimeError> {
			Self::check_invariants()
		}

		fn integrity_test() {
			assert!(Self::has_pbft_key(), "the session keys must have a `pbft` key");
			assert!(T::Patience::get() > 2u32.into(), "a switch takes a `Patience` of 3 or more");
			assert!(!T::SignLife::get().is_zero(), "with a `SignLife` of 0 no sign counts");
		}
	}

	#[pallet::call]
	impl<T: Config> Pallet<T> {
		/// Asks for the switch, with these of the session's validators as the first voters, or with all.
		/// It needs `SwitchOrigin`, and replaces an earlier request.
		///
		/// Fails with `AlreadySwitched`, `NoVoters`, `TooManyVoters`, `RepeatedVoter`, `NotAValidator`, or
		/// `pallet-pbft`'s `BadParameters`.
		#[pallet::call_index(0)]
		#[pallet::weight((Measured::<T>::ask(T::MaxVoters::get()), DispatchClass::Operational))]
		pub fn ask(
			origin: OriginFor<T>,
			voters: Option<Vec<ValidatorOf<T>>>,
			parameters: Parameters,
		) -> DispatchResult {
			T::SwitchOrigin::ensure_origin(origin)?;
			Self::note_request(voters, parameters)
		}

		/// Withdraws the request. It needs `SwitchOrigin`.
		///
		/// Fails with `AlreadySwitched` or `NotAsked`.
		#[pallet::call_index(1)]
		#[pallet::weight((Measured::<T>::cancel(), DispatchClass::Operational))]
		pub fn cancel(origin: OriginFor<T>) -> DispatchResult {
			T::SwitchOrigin::ensure_origin(origin)?;
			ensure!(!Self::has_switched(), Error::<T>::AlreadySwitched);
			ensure!(Requested::<T>::exists(), Error::<T>::NotAsked);
			Requested::<T>::kill();
			Self::deposit_event(Event::Cancelled);
			Ok(())
		}

		/// Shows that validators' nodes are ready. It is an inherent.
		///
		/// Fails with `BadSigns`, which makes the block invalid.
		#[pallet::call_index(2)]
		#[pallet::weight((Measured::<T>::show(T::MaxVoters::get(), signs.len() as u32), DispatchClass::Mandatory))]
		pub fn show(origin: OriginFor<T>, signs: Signs) -> DispatchResult {
			ensure_none(origin)?;
			Self::note_signs(signs)
		}
	}

	#[pallet::inherent]
	impl<T: Config> ProvideInherent for Pallet<T> {
		type Call = Call<T>;
		type Error = MakeFatalError<()>;
		const INHERENT_IDENTIFIER: InherentIdentifier = INHERENT_IDENTIFIER;

		fn create_inherent(data: &InherentData) -> Option<Call<T>> {
			let offered: Vec<Sign> = data.get_data(&INHERENT_IDENTIFIER).ok()??;
			Self::useful_signs(offered).map(|signs| Call::show { signs })
		}

		fn is_inherent(call: &Call<T>) -> bool {
			matches!(call, Call::show { .. })
		}
	}

	impl<T: Config> Pallet<T> {
		/// Whether PBFT finalizes this block's children.
		pub fn has_switched() -> bool {
			!pallet_pbft::Pallet::<T>::is_asleep()
		}

		/// What `try-runtime` checks.
		///
		/// # Errors
		///
		/// The first rule that the state breaks.
		#[cfg(any(feature = "std", feature = "try-runtime"))]
		pub fn check_invariants() -> DispatchResult {
			ensure!(Self::has_pbft_key(), "the session keys must have a `pbft` key");
			ensure!(KeysAdded::<T>::get(), "the stored session keys differ from the runtime's by more than a `pbft` key; add `AddKeys`");
			let keys = Self::usable_keys();
			ensure!(
				LastSigns::<T>::iter_keys().all(|it| keys.contains(&it)),
				"a sign outlives its key"
			);
			if SwitchedAt::<T>::exists() {
				ensure!(Self::has_switched(), "`pallet-pbft` is asleep after the switch");
				ensure!(Self::grandpa_has_ended(), "GRANDPA can change after the switch");
				ensure!(
					keys.is_empty() && !Requested::<T>::exists(),
					"the switch is still asked for"
				);
			}
			Ok(())
		}

		pub(crate) fn now() -> Height {
			sp_runtime::SaturatedConversion::saturated_into(
				frame_system::Pallet::<T>::block_number(),
			)
		}
	}
}
