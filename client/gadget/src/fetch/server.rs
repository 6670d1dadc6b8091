//! Serving headers and blocks to peers that fetch a fork, and proofs to those that have warped.

use super::Request;
use crate::{
	chain::Chain,
	network::{size_units, Budget, MALFORMED},
};
use codec::{DecodeAll, Encode};
use pbft_primitives::Height;
use sc_network::request_responses::{IncomingRequest, OutgoingResponse};
use schnellru::{ByLength, LruMap};
use sp_runtime::{
	traits::{Block as BlockT, Header as _},
	SaturatedConversion,
};
use std::{sync::Arc, time::Instant};

pub(super) const MAX_HEADERS: usize = 1_024;
pub(super) const MAX_BLOCKS: usize = 128;
/// A response ends with the item that takes it past this size.
const RESPONSE_BYTES: usize = 2 * 1024 * 1024;
const REMEMBERED_PEERS: u32 = 256;

pub(crate) async fn serve<B: BlockT>(
	chain: Arc<Chain<B>>,
	requests: async_channel::Receiver<IncomingRequest>,
) {
	let mut budgets = LruMap::new(ByLength::new(REMEMBERED_PEERS));
	while let Ok(IncomingRequest { peer, payload, pending_response }) = requests.recv().await {
		let now = Instant::now();
		let budget = budgets.get_or_insert(peer, || Budget::served(now));
		// Dropping the request refuses it.
		let Some(budget) = budget.and_then(|it| it.try_spend(1, now).then_some(it)) else {
			continue;
		};
		let request = Request::decode_all(&mut &payload[..]);
		let result = request.map(|request| answer(&chain, request)).map_err(drop);
		budget.spend(size_units(result.as_ref().map_or(0, Vec::len)));
		let reputation_changes = result.is_err().then_some(MALFORMED).into_iter().collect();
		let _ = pending_response.send(OutgoingResponse {
			result,
			reputation_changes,
			sent_feedback: None,
		});
	}
}

fn answer<B: BlockT>(chain: &Chain<B>, request: Request<B::Hash>) -> Vec<u8> {
	let database = &chain.database;
	match request {
		Request::Proof(number) => encode_some(chain.archive.prove(number).into_iter().flatten()),
		Request::Headers(hash, lowest) => {
			let read = |hash| database.header(hash).ok().flatten();
			let headers = std::iter::successors(read(hash), |header| read(*header.parent_hash()));
			let wanted =
				|header: &B::Header| (*header.number()).saturated_into::<Height>() >= lowest;
			encode_some(headers.take_while(wanted).take(MAX_HEADERS))
		}
		Request::Blocks(hashes) => {
			let blocks = hashes.into_iter().map_while(|hash| database.block(hash).ok().flatten());
			encode_some(blocks.take(MAX_BLOCKS))
		}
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
