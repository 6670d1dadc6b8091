//! New code takes effect a few blocks after it is set, so that nodes can compile it beforehand.
//!
//! Otherwise every node would start compiling with the block that sets it, and the chain would stand
//! still until they are done.

pub use pallet::*;

#[frame_support::pallet]
pub mod pallet {
	use alloc::vec::Vec;
	use frame_support::pallet_prelude::*;
	use frame_system::{pallet_prelude::*, Pallet as System, WeightInfo};
	use sp_runtime::Saturating;

	#[pallet::pallet]
	#[pallet::storage_version(STORAGE_VERSION)]
	pub struct Pallet<T>(_);

	const STORAGE_VERSION: StorageVersion = StorageVersion::new(1);

	#[pallet::config]
	pub trait Config: frame_system::Config {
		/// How many blocks lie between setting code and its taking effect.
		#[pallet::constant]
		type Delay: Get<BlockNumberFor<Self>>;
	}

	/// The code that is about to take effect. Nodes watch this key.
	#[pallet::storage]
	#[pallet::unbounded]
	pub type NextCode<T> = StorageValue<_, Vec<u8>>;

	/// The block whose children run it.
	#[pallet::storage]
	pub type DueAt<T> = StorageValue<_, BlockNumberFor<T>>;

	#[pallet::event]
	#[pallet::generate_deposit(fn deposit_event)]
	pub enum Event<T: Config> {
		/// New code is set. `system.CodeUpdated` follows in block `at`.
		Scheduled { at: BlockNumberFor<T> },
	}

	#[pallet::hooks]
	impl<T: Config> Hooks<BlockNumberFor<T>> for Pallet<T> {
		fn on_initialize(now: BlockNumberFor<T>) -> Weight {
			let looking = T::DbWeight::get().reads(1);
			if DueAt::<T>::get().is_none_or(|at| now < at) {
				return looking;
			}
			DueAt::<T>::kill();
			if let Some(code) = NextCode::<T>::take() {
				System::<T>::update_code_in_storage(&code);
			}
			looking.saturating_add(T::SystemWeightInfo::set_code())
		}
	}

	impl<T: Config> frame_system::SetCode<T> for Pallet<T> {
		fn set_code(code: Vec<u8>) -> DispatchResult {
			let at = System::<T>::block_number().saturating_add(T::Delay::get());
			NextCode::<T>::put(code);
			DueAt::<T>::put(at);
			Self::deposit_event(Event::Scheduled { at });
			Ok(())
		}
	}
}

#[cfg(test)]
mod tests {
	use crate::{RuntimeOrigin, System, Upgrade};
	use frame_support::traits::Hooks;
	use sp_core::storage::well_known_keys::CODE;

	#[test]
	fn the_latest_code_takes_effect_once_after_the_delay() {
		sp_io::TestExternalities::default().execute_with(|| {
			let mut changes = Vec::new();
			for number in 1..30 {
				System::set_block_number(number);
				sp_io::storage::clear(CODE);
				Upgrade::on_initialize(number);
				changes.extend(sp_io::storage::get(CODE).map(|code| (number, code.to_vec())));
				if [3, 5].contains(&number) {
					System::set_code_without_checks(RuntimeOrigin::root(), vec![number as u8])
						.unwrap();
				}
			}
			assert_eq!(changes, [(13, vec![5])]);
		});
	}
}
