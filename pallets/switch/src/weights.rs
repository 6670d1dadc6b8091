//! What the pallet's work costs. These are estimates with a wide margin, not benchmarks: they count
//! the worst case's reads and writes for `MaxVoters` validators, and leave out proof sizes.

use crate::Config;
use frame_support::{
	traits::Get,
	weights::{constants::WEIGHT_REF_TIME_PER_MICROS, Weight},
};

/// Twice what a signature costs in `pallet-pbft`'s benchmark of `attest`.
const MICROS_PER_SIGNATURE: u64 = 85;
/// Decoding a validator's entries, and sorting them into a set.
const MICROS_PER_VALIDATOR: u64 = 10;
const BASE_MICROS: u64 = 100;

fn voters<T: Config>() -> u64 {
	T::MaxVoters::get().into()
}

fn of<T: Config>(micros: u64, reads: u64, writes: u64) -> Weight {
	let time = BASE_MICROS.saturating_add(micros).saturating_mul(WEIGHT_REF_TIME_PER_MICROS);
	Weight::from_parts(time, 0).saturating_add(T::DbWeight::get().reads_writes(reads, writes))
}

pub(crate) fn ask<T: Config>() -> Weight {
	of::<T>(MICROS_PER_VALIDATOR * voters::<T>(), 4, 1)
}

pub(crate) fn cancel<T: Config>() -> Weight {
	of::<T>(0, 2, 1)
}

pub(crate) fn show<T: Config>(signs: u64) -> Weight {
	of::<T>(MICROS_PER_VALIDATOR * voters::<T>() + MICROS_PER_SIGNATURE * signs, 2 + signs, signs)
}

/// A block in which the switch is asked for.
pub(crate) fn pursue<T: Config>() -> Weight {
	of::<T>(MICROS_PER_VALIDATOR * voters::<T>(), 7 + voters::<T>(), 1)
}

/// What the switch block costs on top of that.
pub(crate) fn switch<T: Config>() -> Weight {
	of::<T>(MICROS_PER_VALIDATOR * voters::<T>(), 4, 12 + voters::<T>())
}

/// The migration of this many owners' keys, each of which then has that many.
pub(crate) fn add_keys<T: Config>(owners: u64, keys: u64) -> Weight {
	of::<T>(MICROS_PER_VALIDATOR * owners * keys, 2 + owners, 4 + owners * (1 + keys))
}
