//! The length of a slot, which is chosen at genesis.
//!
//! The runtime's periods are written as blocks of 500 ms. [`Scaled`] keeps their length in time.

pub use pallet::*;

use crate::{BlockNumber, Runtime, SLOT_MS};
use core::ops::RangeInclusive;
use frame_support::traits::Get;

/// The slot lengths that a chain may have.
pub const SLOTS_MS: RangeInclusive<u64> = 100..=1_000;

pub fn check(slot_ms: u64) -> Result<u64, &'static str> {
	SLOTS_MS.contains(&slot_ms).then_some(slot_ms).ok_or("a slot lasts from 100 to 1000 ms")
}

/// This chain's.
pub fn slot_ms() -> u64 {
	SlotMs::<Runtime>::get()
}

/// How many slots of `slot_ms` last as long as these blocks of 500 ms, or just longer.
pub fn scale(blocks: BlockNumber, slot_ms: u64) -> BlockNumber {
	(u64::from(blocks) * SLOT_MS).div_ceil(slot_ms.max(1)).try_into().unwrap_or(BlockNumber::MAX)
}

/// As long as this many blocks, or turns, of 500 ms slots.
pub struct Scaled<const BLOCKS: BlockNumber>;

impl<const BLOCKS: BlockNumber> Get<BlockNumber> for Scaled<BLOCKS> {
	fn get() -> BlockNumber {
		scale(BLOCKS, slot_ms())
	}
}

#[frame_support::pallet]
pub mod pallet {
	use crate::SLOT_MS;
	use frame_support::{pallet_prelude::*, traits::ConstU64};

	#[pallet::pallet]
	#[pallet::storage_version(STORAGE_VERSION)]
	pub struct Pallet<T>(_);

	const STORAGE_VERSION: StorageVersion = StorageVersion::new(1);

	#[pallet::config]
	pub trait Config: frame_system::Config {}

	/// It never changes. A chain that began without it has 500.
	#[pallet::storage]
	#[pallet::whitelist_storage]
	pub type SlotMs<T> = StorageValue<_, u64, ValueQuery, ConstU64<SLOT_MS>>;

	#[pallet::genesis_config]
	pub struct GenesisConfig<T: Config> {
		pub slot_ms: u64,
		#[serde(skip)]
		pub _config: PhantomData<T>,
	}

	impl<T: Config> Default for GenesisConfig<T> {
		fn default() -> Self {
			Self { slot_ms: SLOT_MS, _config: PhantomData }
		}
	}

	#[pallet::genesis_build]
	impl<T: Config> BuildGenesisConfig for GenesisConfig<T> {
		fn build(&self) {
			match super::check(self.slot_ms) {
				Ok(slot_ms) => SlotMs::<T>::put(slot_ms),
				Err(reason) => panic!("pace.slotMs: {reason}"),
			}
		}
	}
}
