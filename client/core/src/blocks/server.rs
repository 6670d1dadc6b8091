//! Serving headers and blocks to peers that fetch a fork, and proofs to those that have warped.

use super::request::{Request, MAX_BLOCKS, MAX_HEADERS, RESPONSE_BYTES};
use crate::{
	host::Millis,
	peers::{decode_bounded, size_units, Budget, Penalty},
	Peer,
};
use codec::Encode;
use pbft_primitives::{FinalityProof, Height};
use schnellru::{ByLength, LruMap};
use sp_runtime::{
	traits::{Block, Header as _},
	SaturatedConversion,
};

/// 8 MiB.
const UNITS_PER_SECOND: f64 = 2_048.0;
const REMEMBERED_PEERS: u32 = 256;

/// What a node has stored.
#[allow(missing_docs)]
pub trait Library<B: Block> {
	fn header(&self, hash: B::Hash) -> Option<B::Header>;
	fn block(&self, hash: B::Hash) -> Option<B>;
	fn proof(&self, number: Height) -> Option<FinalityProof<B::Header>>;
}

/// What each peer has been served. It reads the database, so a host runs it away from the votes.
pub struct Server(LruMap<Peer, Budget>);

impl Default for Server {
	fn default() -> Self {
		Self(LruMap::new(ByLength::new(REMEMBERED_PEERS)))
	}
}

impl Server {
	/// The response, or a refusal and what that costs the peer.
	pub fn answer<B: Block>(
		&mut self,
		library: &impl Library<B>,
		(peer, now): (Peer, Millis),
		request: &[u8],
	) -> Result<Vec<u8>, Option<Penalty>> {
		let budget = self.0.get_or_insert(peer, || Budget::per_second(UNITS_PER_SECOND, now));
		let budget = budget.and_then(|it| it.try_spend(1, now).then_some(it)).ok_or(None)?;
		let response = match decode_bounded(request).ok_or(Penalty::Malformed)? {
			Request::Proof(number) => encode_some(library.proof(number).into_iter()),
			Request::Headers(hash, lowest) => {
				let parent = |header: &B::Header| library.header(*header.parent_hash());
				let is_wanted =
					|it: &B::Header| (*it.number()).saturated_into::<Height>() >= lowest;
				let headers = std::iter::successors(library.header(hash), parent);
				encode_some(headers.take_while(is_wanted).take(MAX_HEADERS))
			}
			Request::Blocks(hashes) => {
				encode_some(hashes.into_iter().map_while(|it| library.block(it)).take(MAX_BLOCKS))
			}
		};
		budget.spend(size_units(response.len()));
		Ok(response)
	}
}

fn encode_some<T: Encode>(items: impl Iterator<Item = T>) -> Vec<u8> {
	let mut bytes = 0;
	let has_room = |item: &T| {
		let before = bytes;
		bytes += item.encoded_size();
		before < RESPONSE_BYTES
	};
	items.take_while(has_room).collect::<Vec<_>>().encode()
}
