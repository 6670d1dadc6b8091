//! Estimates with a wide margin. **Nothing here is measured** until `make weights` rewrites this file
//! from the benchmarks of the same names. They count the worst case's reads and writes, and leave out
//! proof sizes.

use core::marker::PhantomData;
use frame_support::{
	traits::Get,
	weights::{constants::WEIGHT_REF_TIME_PER_MICROS, Weight},
};

/// Twice what a signature costs in `pallet-pbft`'s benchmark of `attest`.
const MICROS_PER_SIGNATURE: u64 = 85;
/// Decoding a validator's entries, and sorting them into a set.
const MICROS_PER_VALIDATOR: u64 = 10;
const BASE_MICROS: u64 = 100;

pub trait WeightInfo {
	fn ask(v: u32) -> Weight;
	fn cancel() -> Weight;
	fn show(v: u32, s: u32) -> Weight;
	fn pursue(v: u32) -> Weight;
	fn switch(v: u32) -> Weight;
	fn add_keys(v: u32) -> Weight;
}

/// It has the name that `make weights` gives its figures.
pub struct Measured<T>(PhantomData<T>);

impl<T: frame_system::Config> Measured<T> {
	fn estimate(validators: u64, signatures: u64, reads: u64, writes: u64) -> Weight {
		let micros =
			BASE_MICROS + MICROS_PER_VALIDATOR * validators + MICROS_PER_SIGNATURE * signatures;
		Weight::from_parts(micros.saturating_mul(WEIGHT_REF_TIME_PER_MICROS), 0)
			.saturating_add(T::DbWeight::get().reads_writes(reads, writes))
	}
}

impl<T: frame_system::Config> WeightInfo for Measured<T> {
	fn ask(v: u32) -> Weight {
		Self::estimate(v.into(), 0, 4, 1)
	}
	fn cancel() -> Weight {
		Self::estimate(0, 0, 2, 1)
	}
	fn show(v: u32, s: u32) -> Weight {
		Self::estimate(v.into(), s.into(), 2 + u64::from(s), s.into())
	}
	fn pursue(v: u32) -> Weight {
		Self::estimate(v.into(), 0, 7 + u64::from(v), 1)
	}
	fn switch(v: u32) -> Weight {
		Self::estimate(2 * u64::from(v), 0, 11 + u64::from(v), 13 + u64::from(v))
	}
	fn add_keys(v: u32) -> Weight {
		Self::estimate(4 * u64::from(v), 0, 2 + u64::from(v), 4 + u64::from(v))
	}
}
