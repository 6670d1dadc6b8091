//! Checking block sync's responses before they cost memory, or time in the import queue (B1).

use futures::channel::oneshot;
use pbft_core::host::{decode_within, is_whole, memory_limit};
use sc_network::{PeerId, ProtocolName, RequestFailure};
use sc_network_common::sync::message::{BlockData, BlockRequest};
use sc_network_sync::block_relay_protocol::{BlockDownloader, BlockResponseError};
use sp_runtime::{
	traits::{Block as BlockT, Header},
	Justifications,
};
use std::{any::Any, sync::Arc};

/// Field numbers of the protobuf messages `BlockResponse` and `BlockData`.
const BLOCKS: u64 = 1;
const HEADER: u64 = 2;
const BODY: u64 = 3;
const JUSTIFICATIONS: u64 = 8;
const INDEXED_BODY: u64 = 9;
/// The field of `StateResponse` that holds its proof. The other holds entries.
const STATE_PROOF: u64 = 2;

const TOO_LARGE: &str = "it does not decode within the memory limit";

type Blocks<B> = Result<Vec<BlockData<B>>, BlockResponseError>;

/// If no honest peer sends such a response, it returns why, and turns the response into one for which
/// sync drops the peer.
pub(super) fn reject_if_bad<'a, B: BlockT>(
	protocol: &ProtocolName,
	response: &'a mut dyn Any,
) -> Option<&'a str> {
	if protocol.ends_with("/state/2") {
		reject_if_swelling(response.downcast_mut()?)
	} else {
		let (_, blocks) = response.downcast_mut::<(BlockRequest<B>, Blocks<B>)>()?;
		reject_if_forged::<B>(blocks)
	}
}

/// Sync checks only the headers. The import would execute a wrong body, or store it below a warp.
fn reject_if_forged<B: BlockT>(blocks: &mut Blocks<B>) -> Option<&str> {
	let is_forged = |block: &BlockData<B>| match (&block.header, &block.body) {
		(Some(header), Some(body)) => !is_whole(&B::new(header.clone(), body.clone())),
		_ => false,
	};
	if blocks.as_ref().is_ok_and(|blocks| blocks.iter().any(is_forged)) {
		*blocks = Err(BlockResponseError::ExtractionFailed("a body is not its header's".into()));
	}
	let (BlockResponseError::DecodeFailed(reason) | BlockResponseError::ExtractionFailed(reason)) =
		blocks.as_ref().err()?;
	Some(reason)
}

/// A warp asks for state with proofs, so an honest response has no entries. Sync refuses an empty one.
fn reject_if_swelling(state: &mut Vec<u8>) -> Option<&'static str> {
	let mut memory = memory_limit(state.len());
	let fits = for_each_field(state, |number, mut proof| {
		(number == STATE_PROOF).then_some(())?;
		decode_within::<Vec<Vec<u8>>>(&mut proof, &mut memory).map(drop)
	});
	fits.is_none().then(|| {
		state.clear();
		TOO_LARGE
	})
}

/// Whether an announced header, which the SDK has decoded already, has passed the memory limit.
pub(super) fn has_swollen(header: &impl Header) -> bool {
	size_of_val(header.digest().logs()) > memory_limit(header.encoded_size())
}

/// Gives the SDK's downloader only the responses that it can decode within the memory limit.
#[derive(Debug)]
pub(crate) struct BoundedDownloader<B: BlockT>(pub Arc<dyn BlockDownloader<B>>);

#[async_trait::async_trait]
impl<B: BlockT> BlockDownloader<B> for BoundedDownloader<B> {
	fn protocol_name(&self) -> &ProtocolName {
		self.0.protocol_name()
	}

	async fn download_blocks(
		&self,
		peer: PeerId,
		request: BlockRequest<B>,
	) -> Result<Result<(Vec<u8>, ProtocolName), RequestFailure>, oneshot::Canceled> {
		self.0.download_blocks(peer, request).await
	}

	fn block_response_into_blocks(&self, request: &BlockRequest<B>, bytes: Vec<u8>) -> Blocks<B> {
		if memory_left_after::<B>(&bytes).is_none() {
			return Err(BlockResponseError::DecodeFailed(TOO_LARGE.into()));
		}
		self.0.block_response_into_blocks(request, bytes)
	}
}

/// What would be left of the response's memory limit once it is decoded. Protobuf's decoder has no
/// limit to set, and two bytes on the wire make it allocate a whole block.
fn memory_left_after<B: BlockT>(response: &[u8]) -> Option<usize> {
	let mut memory = memory_limit(response.len());
	for_each_field(response, |number, block| {
		if number != BLOCKS {
			return Some(());
		}
		// Each block and each extrinsic is held twice, as protobuf's type and as sync's.
		memory = memory.checked_sub(2 * size_of::<BlockData<B>>())?;
		for_each_field(block, |number, mut bytes| {
			match number {
				BODY | INDEXED_BODY => {
					let size = size_of::<Vec<u8>>() + size_of::<B::Extrinsic>();
					memory = memory.checked_sub(size)?;
				}
				_ if bytes.is_empty() => {}
				HEADER => drop(decode_within::<B::Header>(&mut bytes, &mut memory)?),
				JUSTIFICATIONS => drop(decode_within::<Justifications>(&mut bytes, &mut memory)?),
				_ => {}
			}
			Some(())
		})
	})?;
	Some(memory)
}

/// Visits the length-delimited fields of a protobuf message. Sync's responses have only those and
/// varints, so any other wire type fails.
fn for_each_field(
	mut message: &[u8],
	mut visit: impl FnMut(u64, &[u8]) -> Option<()>,
) -> Option<()> {
	while !message.is_empty() {
		let (key, value) = (read_varint(&mut message)?, read_varint(&mut message)?);
		match key & 0b111 {
			0 => {}
			2 => visit(key >> 3, message.split_off(..usize::try_from(value).ok()?)?)?,
			_ => return None,
		}
	}
	Some(())
}

fn read_varint(bytes: &mut &[u8]) -> Option<u64> {
	let last = bytes.iter().take(10).position(|byte| byte & 0x80 == 0)?;
	let digits = bytes.split_off(..=last)?;
	Some(digits.iter().rev().fold(0, |value, byte| (value << 7) | u64::from(byte & 0x7f)))
}

#[cfg(test)]
mod tests {
	use super::*;
	use codec::Encode;
	use sp_runtime::{generic, testing::Header, DigestItem, OpaqueExtrinsic};

	type Block = generic::Block<Header, OpaqueExtrinsic>;

	fn field(number: u64, bytes: &[u8]) -> Vec<u8> {
		let (mut encoded, mut length) = (vec![(number as u8) << 3 | 2], bytes.len());
		while length >= 0x80 {
			encoded.push(length as u8 | 0x80);
			length >>= 7;
		}
		[&encoded, &[length as u8][..], bytes].concat()
	}

	fn crowded(digests: usize) -> Header {
		let mut header = Header::new_from_number(1);
		header.digest.logs = vec![DigestItem::RuntimeEnvironmentUpdated; digests];
		header
	}

	fn header(digests: usize) -> Vec<u8> {
		field(HEADER, &crowded(digests).encode())
	}

	#[test]
	fn state_or_an_announcement_that_swells_in_memory_is_rejected() {
		let proof = |node_bytes| field(STATE_PROOF, &vec![vec![0u8; node_bytes]; 100_000].encode());
		let is_kept = |mut state: Vec<u8>| {
			let verdict = reject_if_bad::<Block>(&"/chain/state/2".into(), &mut state).is_none();
			assert_eq!(verdict, !state.is_empty());
			verdict
		};
		assert_eq!([proof(8), proof(0), field(1, &[])].map(is_kept), [true, false, false]);
		assert_eq!([2, 100_000].map(|it| has_swollen(&crowded(it))), [false, true]);
	}

	#[test]
	fn a_response_that_would_swell_in_memory_is_not_decoded() {
		let fits = |block: &[u8], count| {
			memory_left_after::<Block>(&field(BLOCKS, block).repeat(count)).is_some()
		};
		let transfers = field(BODY, &vec![0u8; 140].encode()).repeat(500);
		assert!(fits(&header(2), 128) && fits(&[header(2), transfers].concat(), 128));
		assert!(fits(&[], 0) && fits(&[7 << 3, 1], 1));

		assert!(!fits(&header(100_000), 1) && !fits(&header(1_500), 128));
		assert!(!fits(&[], 100_000));
		assert!(!fits(&field(BODY, &[0]).repeat(100_000), 1));
		assert!(!fits(&field(INDEXED_BODY, &[]).repeat(100_000), 1));
		assert!(!fits(&[2 << 3 | 2, 9], 1) && !fits(&[0xff; 20], 1));
	}
}
