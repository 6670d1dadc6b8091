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
	fn note_block(m: u32) -> Weight;
	fn rank(p: u32) -> Weight;
	fn activate(p: u32) -> Weight;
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
		Self::of(2495784000, 65, 35)
	}
	fn unstake() -> Weight {
		Self::of(2587792000, 64, 34)
	}
	fn withdraw_unstaked() -> Weight {
		Self::of(85738000, 3, 3)
	}
	fn vote() -> Weight {
		Self::of(3471000000, 123, 63)
	}
	fn delegate() -> Weight {
		Self::of(2642173000, 124, 64)
	}
	fn set_proxy() -> Weight {
		Self::of(1479658000, 62, 32)
	}
	fn register() -> Weight {
		Self::of(559295000, 7, 6)
	}
	fn set_keys() -> Weight {
		Self::of(392235000, 5, 4)
	}
	fn resume() -> Weight {
		Self::of(252036000, 4, 3)
	}
	fn withdraw_bond() -> Weight {
		Self::of(186238000, 6, 3)
	}
	fn claim_pay() -> Weight {
		Self::of(50655000, 2, 2)
	}
	fn set_schedule_size() -> Weight {
		Self::of(8112000, 1, 1)
	}
	fn note_block(m: u32) -> Weight {
		Self::of(117050500 + 230672971 * u64::from(m), 6 + 2 * u64::from(m), 4 + 2 * u64::from(m))
	}
	fn rank(p: u32) -> Weight {
		Self::of(300407196 + 12034995 * u64::from(p), 31 + 2 * u64::from(p), 24 + u64::from(p))
	}
	fn activate(p: u32) -> Weight {
		Self::of(58439653 + 9978026 * u64::from(p), 2 + u64::from(p), 4 + u64::from(p))
	}
	fn slash() -> Weight {
		Self::of(386998000, 5, 4)
	}
}
