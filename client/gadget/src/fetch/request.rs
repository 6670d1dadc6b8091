//! What travels on the fetch protocol.

use codec::{Decode, Encode};
use pbft_primitives::Height;

/// The answer is a list, which may stop short.
#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode)]
pub(crate) enum Request<Hash> {
	/// This block's header and those before it, down to the given height.
	#[codec(index = 0)]
	Headers(Hash, Height),
	/// These blocks.
	#[codec(index = 1)]
	Blocks(Vec<Hash>),
	/// The finality proof of this height.
	#[codec(index = 2)]
	Proof(Height),
}
