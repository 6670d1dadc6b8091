//! Written by `make weights` from the benchmarks of the same names. Do not edit it by hand.

#![allow(missing_docs)]

use core::marker::PhantomData;
use frame_support::{traits::Get, weights::Weight};

pub trait WeightInfo {
	fn show_life(p: u32) -> Weight;
	fn set_rules() -> Weight;
	fn governors(p: u32) -> Weight;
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
		Self::of(500000000 + u64::from(p), 10, 5)
	}
	fn set_rules() -> Weight {
		Self::of(500000000, 10, 5)
	}
	fn governors(p: u32) -> Weight {
		Self::of(500000000 + u64::from(p), 10, 5)
	}
}
