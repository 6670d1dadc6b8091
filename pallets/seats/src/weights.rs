//! Written by `make weights` from the benchmarks of the same names. Do not edit it by hand.

#![allow(missing_docs)]

use core::marker::PhantomData;
use frame_support::{traits::Get, weights::Weight};

pub trait WeightInfo {
	fn show_life(p: u32) -> Weight;
	fn set_rules() -> Weight;
	fn governors(p: u32) -> Weight;
	fn state_voting() -> Weight;
}

/// The reference runtime's figures. They leave out proof sizes, which only parachains need.
pub struct Measured<T>(PhantomData<T>);

impl<T: frame_system::Config> Measured<T> {
	fn of(picoseconds: u64, reads: u64, writes: u64) -> Weight {
		Weight::from_parts(picoseconds, 0)
			.saturating_add(T::DbWeight::get().reads_writes(reads, writes))
	}
}

impl<T: frame_system::Config> WeightInfo for Measured<T> {
	fn show_life(p: u32) -> Weight {
		Self::of(970524125 + 37455950 * u64::from(p), 55 + 5 * u64::from(p), 5)
	}
	fn set_rules() -> Weight {
		Self::of(3575658000, 424, 422)
	}
	fn governors(p: u32) -> Weight {
		Self::of(42110671 + 15050361 * u64::from(p), 3 + 3 * u64::from(p), 0)
	}

	// This benchmark has not been run. It is charged as measured work that is like its own.
	fn state_voting() -> Weight {
		<pallet_dpos::weights::Measured<T> as pallet_dpos::WeightInfo>::note_block(1)
	}
}
