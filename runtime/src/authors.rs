//! Each slot's producer, where polkadot-js looks for a block's author.
//!
//! It reads `session.validators` at the block's parent, and takes the entry at the slot modulo the
//! length. So the pallet is named `Session`, and repeats each account as Aura repeats each key.

pub use pallet::*;

#[frame_support::pallet]
pub mod pallet {
	use alloc::vec::Vec;
	use frame_support::{pallet_prelude::*, traits::OnRuntimeUpgrade};
	use pallet_dpos::ActiveSchedule;

	#[pallet::pallet]
	#[pallet::storage_version(STORAGE_VERSION)]
	pub struct Pallet<T>(_);

	const STORAGE_VERSION: StorageVersion = StorageVersion::new(1);

	#[pallet::config]
	pub trait Config: frame_system::Config + pallet_dpos::Config {
		/// The most slots that a round may have.
		type MaxSlots: Get<u32>;
	}

	/// The producer of each slot of a round.
	#[pallet::storage]
	pub type Validators<T: Config> =
		StorageValue<_, BoundedVec<T::AccountId, T::MaxSlots>, ValueQuery>;

	/// The active schedule's version. polkadot-js expects it beside `Validators`.
	#[pallet::storage]
	pub type CurrentIndex<T> = StorageValue<_, u32, ValueQuery>;

	#[pallet::genesis_config]
	#[derive(frame_support::DefaultNoBound)]
	pub struct GenesisConfig<T: Config> {
		#[serde(skip)]
		pub _config: PhantomData<T>,
	}

	#[pallet::genesis_build]
	impl<T: Config> BuildGenesisConfig for GenesisConfig<T> {
		fn build(&self) {
			Pallet::<T>::refresh();
		}
	}

	#[pallet::hooks]
	impl<T: Config> Hooks<frame_system::pallet_prelude::BlockNumberFor<T>> for Pallet<T> {
		#[cfg(feature = "try-runtime")]
		fn try_state(
			_: frame_system::pallet_prelude::BlockNumberFor<T>,
		) -> Result<(), sp_runtime::TryRuntimeError> {
			let stored = (CurrentIndex::<T>::get(), Validators::<T>::get().into_inner());
			ensure!(stored == Self::of_the_schedule(), "the authors are not the schedule's");
			Ok(())
		}
	}

	impl<T: Config> Pallet<T> {
		/// Follows the active schedule.
		pub(crate) fn refresh() {
			let (version, authors) = Self::of_the_schedule();
			CurrentIndex::<T>::put(version);
			Validators::<T>::put(BoundedVec::truncate_from(authors));
		}

		fn of_the_schedule() -> (u32, Vec<T::AccountId>) {
			let authors = pallet_dpos::Pallet::<T>::slot_authors().into_iter();
			(ActiveSchedule::<T>::get().version, authors.map(|it| it.account).collect())
		}
	}

	/// The migration for a chain that had no such list.
	pub struct ListAuthors<T>(PhantomData<T>);

	impl<T: Config> OnRuntimeUpgrade for ListAuthors<T> {
		fn on_runtime_upgrade() -> Weight {
			Pallet::<T>::refresh();
			T::DbWeight::get().reads_writes(1, 2)
		}
	}
}
