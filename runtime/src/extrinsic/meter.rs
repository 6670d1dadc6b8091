//! The weight of an extrinsic's size and shape, which is measured while the extrinsic is decoded.
//!
//! A call's own weight says nothing about decoding, hashing and weighing its arguments, and a wrapper such as
//! `sudo.sudoUncheckedWeight` lets any signer name that weight. Yet all this work is done before an origin is checked.

use codec::{Error, Input};
use frame_support::weights::{
	constants::{WEIGHT_REF_TIME_PER_MILLIS, WEIGHT_REF_TIME_PER_NANOS as NANOS},
	Weight,
};

/// How deep calls, and the lists among their arguments, may nest.
pub const MAX_DEPTH: u32 = 12;
/// Decoding stops at this weight, so it also bounds the work for an extrinsic that is refused and pays nothing.
pub const MAX_WEIGHT: Weight = Weight::from_parts(60 * WEIGHT_REF_TIME_PER_MILLIS, 0);

/// FRAME allows a call this much memory too, but fails to decode a larger one.
const MAX_ALLOCATED: usize = 16 << 20;

/// What one pass over a field costs. `make call-costs` holds these figures against the clock.
struct Cost {
	field: u64,
	byte: u64,
}

/// All that every extrinsic goes through: it is decoded twice, hashed, stored and dropped.
const HANDLING: Cost = Cost { field: 100 * NANOS, byte: 10 * NANOS };
/// A wrapper weighs the call inside it, and some wrappers encode that call to do so.
const WEIGHING: Cost = Cost { field: 20 * NANOS, byte: NANOS };

/// An input that fails as soon as its content is too deep, too heavy or too large in memory.
pub struct Meter<'a> {
	bytes: &'a [u8],
	depth: u32,
	ref_time: u64,
	/// It differs between Wasm and native code, so it is no part of the weight.
	allocated: usize,
}

impl<'a> Meter<'a> {
	pub fn new(bytes: &'a [u8]) -> Self {
		Self { bytes, depth: 0, ref_time: 0, allocated: 0 }
	}

	/// The weight of what has been read, or `None` if that was beyond a limit.
	pub fn weight(&self) -> Option<Weight> {
		let is_within = self.depth <= MAX_DEPTH
			&& self.ref_time <= MAX_WEIGHT.ref_time()
			&& self.allocated <= MAX_ALLOCATED;
		is_within.then(|| Weight::from_parts(self.ref_time, 0))
	}

	fn check(&self) -> Result<(), Error> {
		self.weight().map(drop).ok_or_else(|| "the extrinsic is beyond a limit".into())
	}
}

impl Input for Meter<'_> {
	fn remaining_len(&mut self) -> Result<Option<usize>, Error> {
		self.bytes.remaining_len()
	}

	fn read(&mut self, into: &mut [u8]) -> Result<(), Error> {
		self.bytes.read(into)?;
		let of_field = |cost: Cost| cost.field + cost.byte * into.len() as u64;
		// Each wrapper around this field weighs it again when any wrapper further out is dispatched.
		let weighings = u64::from(self.depth * (self.depth + 1) / 2);
		self.ref_time += of_field(HANDLING) + weighings * of_field(WEIGHING);
		self.check()
	}

	fn on_before_alloc_mem(&mut self, bytes: usize) -> Result<(), Error> {
		self.allocated = self.allocated.saturating_add(bytes);
		self.check()
	}

	fn descend_ref(&mut self) -> Result<(), Error> {
		self.depth += 1;
		self.check()
	}

	fn ascend_ref(&mut self) {
		// After a refusal the depth must go on showing the cause.
		if self.depth <= MAX_DEPTH {
			self.depth -= 1;
		}
	}
}
