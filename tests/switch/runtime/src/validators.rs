//! Stands in for an election: root names the validators.

pub use pallet::*;

#[frame_support::pallet]
pub mod pallet {
	use alloc::vec::Vec;
	use frame_support::pallet_prelude::*;
	use frame_system::pallet_prelude::*;

	type List<T> = BoundedVec<<T as frame_system::Config>::AccountId, <T as Config>::MaxValidators>;

	#[pallet::pallet]
	pub struct Pallet<T>(_);

	#[pallet::config]
	pub trait Config: frame_system::Config {
		type MaxValidators: Get<u32>;
	}

	#[pallet::storage]
	type Next<T: Config> = StorageValue<_, List<T>>;

	#[pallet::call]
	impl<T: Config> Pallet<T> {
		/// These validate from the session after the next. They must have set their keys.
		#[pallet::call_index(0)]
		#[pallet::weight(T::DbWeight::get().writes(1))]
		pub fn set(origin: OriginFor<T>, validators: List<T>) -> DispatchResult {
			ensure_root(origin)?;
			ensure!(!validators.is_empty(), "there must be a validator");
			Next::<T>::put(validators);
			Ok(())
		}
	}

	impl<T: Config> pallet_session::SessionManager<T::AccountId> for Pallet<T> {
		fn new_session(_: u32) -> Option<Vec<T::AccountId>> {
			Next::<T>::take().map(BoundedVec::into_inner)
		}

		fn start_session(_: u32) {}

		fn end_session(_: u32) {}
	}
}
