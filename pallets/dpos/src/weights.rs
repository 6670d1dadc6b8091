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
	fn advance_fee() -> Weight;
	fn judge_statement() -> Weight;
	fn check_fills(p: u32) -> Weight;
	fn fill_turns(p: u32) -> Weight;
	fn recover(p: u32) -> Weight;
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
		Self::of(3976138000, 66, 36)
	}
	fn unstake() -> Weight {
		Self::of(3851373000, 65, 35)
	}
	fn withdraw_unstaked() -> Weight {
		Self::of(92254000, 3, 3)
	}
	fn vote() -> Weight {
		Self::of(4411604000, 124, 64)
	}
	fn delegate() -> Weight {
		Self::of(4669047000, 125, 65)
	}
	fn set_proxy() -> Weight {
		Self::of(2456467000, 63, 33)
	}
	fn register() -> Weight {
		Self::of(705212000, 8, 9)
	}
	fn set_keys() -> Weight {
		Self::of(655720000, 8, 9)
	}
	fn resume() -> Weight {
		Self::of(426390000, 4, 2)
	}
	fn withdraw_bond() -> Weight {
		Self::of(359394000, 9, 11)
	}
	fn claim_pay() -> Weight {
		Self::of(61415000, 2, 2)
	}
	fn set_schedule_size() -> Weight {
		Self::of(12454000, 1, 1)
	}
	fn note_block(m: u32) -> Weight {
		Self::of(141463196 + 360079298 * u64::from(m), 9 + 3 * u64::from(m), 6 + 3 * u64::from(m))
	}
	fn rank(p: u32) -> Weight {
		Self::of(
			1096700780 + 246020360 * u64::from(p),
			392 + 20 * u64::from(p),
			27 + 4 * u64::from(p),
		)
	}
	fn activate(p: u32) -> Weight {
		Self::of(196007000 + 77493928 * u64::from(p), 6 + 3 * u64::from(p), 9 + 8 * u64::from(p))
	}
	fn slash() -> Weight {
		Self::of(471694000, 5, 5)
	}

	// The benchmarks below have not been run. Each is charged as measured work that is like its own.
	fn advance_fee() -> Weight {
		Self::withdraw_bond()
	}
	fn judge_statement() -> Weight {
		Self::note_block(1)
	}
	fn check_fills(_p: u32) -> Weight {
		Self::note_block(0)
	}
	fn fill_turns(p: u32) -> Weight {
		Self::activate(p)
	}
	fn recover(p: u32) -> Weight {
		Self::register().saturating_add(Self::resume()).saturating_mul(p.into())
	}
}
