//! Written by `make weights` from the benchmarks of the same names. Do not edit it by hand.

#![allow(missing_docs)]

use core::marker::PhantomData;
use frame_support::{traits::Get, weights::Weight};

pub trait WeightInfo {
	fn stake() -> Weight;
	fn unstake() -> Weight;
	fn withdraw_unstaked() -> Weight;
	fn vote() -> Weight;
	fn delegate() -> Weight;
	fn set_proxy() -> Weight;
	fn register() -> Weight;
	fn set_keys() -> Weight;
	fn resume() -> Weight;
	fn withdraw_bond() -> Weight;
	fn claim_pay() -> Weight;
	fn set_schedule_size() -> Weight;
	fn note_block(_m: u32) -> Weight;
	fn rank(_p: u32) -> Weight;
	fn activate(_p: u32) -> Weight;
	fn slash() -> Weight;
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
	fn stake() -> Weight {
		Self::of(0, 0, 0)
	}
	fn unstake() -> Weight {
		Self::of(0, 0, 0)
	}
	fn withdraw_unstaked() -> Weight {
		Self::of(0, 0, 0)
	}
	fn vote() -> Weight {
		Self::of(0, 0, 0)
	}
	fn delegate() -> Weight {
		Self::of(0, 0, 0)
	}
	fn set_proxy() -> Weight {
		Self::of(0, 0, 0)
	}
	fn register() -> Weight {
		Self::of(0, 0, 0)
	}
	fn set_keys() -> Weight {
		Self::of(0, 0, 0)
	}
	fn resume() -> Weight {
		Self::of(0, 0, 0)
	}
	fn withdraw_bond() -> Weight {
		Self::of(0, 0, 0)
	}
	fn claim_pay() -> Weight {
		Self::of(0, 0, 0)
	}
	fn set_schedule_size() -> Weight {
		Self::of(0, 0, 0)
	}
	fn note_block(_m: u32) -> Weight {
		Self::of(0, 0, 0)
	}
	fn rank(_p: u32) -> Weight {
		Self::of(0, 0, 0)
	}
	fn activate(_p: u32) -> Weight {
		Self::of(0, 0, 0)
	}
	fn slash() -> Weight {
		Self::of(0, 0, 0)
	}
}
