//! Written by `make weights` from the benchmarks of the same names. Do not edit it by hand.

#![allow(missing_docs)]

use core::marker::PhantomData;
use frame_support::{traits::Get, weights::Weight};

pub trait WeightInfo {
	fn attest(v: u32) -> Weight;
	fn on_initialize() -> Weight;
	fn set_voters() -> Weight;
	fn judge() -> Weight;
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
	fn attest(v: u32) -> Weight {
		Self::of(95351923 + 84854076 * u64::from(v), 8, 8)
	}
	fn on_initialize() -> Weight {
		Self::of(79934000, 9, 4)
	}
	fn set_voters() -> Weight {
		Self::of(22041000, 0, 1)
	}
	fn judge() -> Weight {
		Self::of(1574202000, 4, 0)
	}
}
