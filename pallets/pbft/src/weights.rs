//! Written by `make weights` from the benchmarks of the same names. Do not edit it by hand.

#![allow(missing_docs)]

use core::marker::PhantomData;
use frame_support::{traits::Get, weights::Weight};

pub trait WeightInfo {
	fn attest(v: u32) -> Weight;
	fn on_initialize() -> Weight;
	fn judge() -> Weight;
	fn set_voters() -> Weight;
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
		Self::of(213959000 + 92611639 * u64::from(v), 7, 6)
	}
	fn on_initialize() -> Weight {
		Self::of(42092000, 5, 4)
	}
	fn set_voters() -> Weight {
		Self::on_initialize()
	}
	fn judge() -> Weight {
		Self::of(1839275000, 4, 0)
	}
}
