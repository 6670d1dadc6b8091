//! What travels on the fetch protocol.

use crate::peers::decode_bounded;
use codec::{Decode, Encode};
use pbft_primitives::Height;
use sp_runtime::traits::Block;

pub(super) const MAX_HEADERS: usize = 1_024;
pub(super) const MAX_BLOCKS: usize = 128;
/// A response ends with the item that takes it past this size.
pub(super) const RESPONSE_BYTES: usize = 2 * 1024 * 1024;

/// The answer is a list, which may stop short.
#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode)]
pub enum Request<Hash> {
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

/// What has come of a request for headers or blocks.
#[derive(Debug)]
pub enum Answer<B: Block> {
	/// A refusal, an empty list or nothing at all.
	None,
	/// Bytes that no honest peer sends.
	Invalid,
	/// Headers, which are not checked yet.
	Headers(Vec<B::Header>),
	/// The first of the blocks that were asked for, each with its own body.
	Blocks(Vec<B>),
}

impl<B: Block> Answer<B> {
	/// It may hash megabytes, so a host calls it away from the votes.
	pub fn read(request: &Request<B::Hash>, bytes: &[u8]) -> Self {
		let answer = match request {
			_ if bytes == [0] => Some(Self::None),
			Request::Headers(..) => decode_bounded::<Vec<B::Header>>(bytes).map(|mut headers| {
				headers.truncate(MAX_HEADERS);
				Self::Headers(headers)
			}),
			Request::Blocks(wanted) => decode_bounded::<Vec<B>>(bytes).and_then(|mut blocks| {
				blocks.truncate(wanted.len());
				let fits = |(it, hash): (&B, &B::Hash)| it.hash() == *hash && super::is_whole(it);
				blocks.iter().zip(wanted).all(fits).then_some(Self::Blocks(blocks))
			}),
			Request::Proof(_) => Some(Self::None),
		};
		answer.unwrap_or(Self::Invalid)
	}
}
