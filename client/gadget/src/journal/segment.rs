//! The bytes of one journal file. `docs/formats.md` states the format.

use codec::{Decode, DecodeAll, Encode};
use pbft_core::{host::Vows, Record};
use pbft_primitives::Epoch;
use sp_runtime::traits::Block as BlockT;

const MAGIC: [u8; 8] = *b"CLINCHVJ";
const VERSION: u32 = 1;
/// For a segment with vows alone. A release that would ignore them refuses it.
const VERSION_WITH_VOWS: u32 = 2;
const PREAMBLE_BYTES: usize = 12;
const FRAME_HEADER_BYTES: usize = 20;

/// The payload of one frame.
#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode)]
pub enum Entry<B: BlockT> {
	/// The chain's genesis hash. It is the first entry of every segment.
	#[codec(index = 0)]
	Chain(Vec<u8>),
	/// A whole block (D2).
	#[codec(index = 1)]
	Block(B),
	/// Changes to an epoch's state, which hold together or not at all.
	#[codec(index = 2)]
	Records(Epoch, Vec<Record<B::Header>>),
	/// R1, R3. It is part of the snapshot.
	#[codec(index = 3)]
	Vows(Vows),
}

/// How a segment ends.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum End {
	/// With a whole frame.
	Clean,
	/// With an unfinished write that starts at this offset. Nothing in it was acted on.
	Torn(usize),
	/// With damage, at this offset, to data that had been synced.
	Corrupt(usize),
	/// It is of a format that this release cannot read.
	UnknownVersion(u32),
}

#[derive(Encode, Decode)]
struct FrameHeader {
	length: u32,
	/// Where the frames that share this one's sync begin. All before that offset was durable when
	/// this frame was written, which is how damage is told from a torn write.
	batch_offset: u64,
	payload_crc: u32,
}

pub(super) fn preamble(has_vows: bool) -> Vec<u8> {
	(MAGIC, if has_vows { VERSION_WITH_VOWS } else { VERSION }).encode()
}

pub(super) fn frame<B: BlockT>(entry: &Entry<B>, batch_offset: u64) -> Vec<u8> {
	let payload = entry.encode();
	let length = u32::try_from(payload.len()).expect("blocks are far smaller than 4 GiB; qed");
	let header = FrameHeader { length, batch_offset, payload_crc: crc32fast::hash(&payload) };
	let mut bytes = header.encode();
	bytes.extend(crc32fast::hash(&bytes).to_le_bytes());
	bytes.extend(payload);
	bytes
}

fn frame_header(bytes: &[u8]) -> Option<FrameHeader> {
	let (fields, crc) = bytes.get(..FRAME_HEADER_BYTES)?.split_last_chunk()?;
	let intact = crc32fast::hash(fields) == u32::from_le_bytes(*crc);
	intact.then(|| FrameHeader::decode_all(&mut &*fields).ok())?
}

fn payload(bytes: &[u8]) -> Option<&[u8]> {
	let header = frame_header(bytes)?;
	let payload = bytes[FRAME_HEADER_BYTES..].get(..header.length as usize)?;
	(crc32fast::hash(payload) == header.payload_crc).then_some(payload)
}

/// The entries up to the first flaw, and what that flaw is.
pub fn read<B: BlockT>(bytes: &[u8]) -> (Vec<Entry<B>>, End) {
	let mut entries = Vec::new();
	match <([u8; 8], u32)>::decode(&mut &*bytes) {
		Ok((MAGIC, VERSION | VERSION_WITH_VOWS)) => {}
		Ok((MAGIC, version)) => return (entries, End::UnknownVersion(version)),
		_ => return (entries, End::Corrupt(0)),
	}
	let mut offset = PREAMBLE_BYTES;
	while let Some(payload) = payload(&bytes[offset..]) {
		match Entry::decode_all(&mut &*payload) {
			Ok(entry) => entries.push(entry),
			Err(_) => return (entries, End::Corrupt(offset)),
		}
		offset += FRAME_HEADER_BYTES + payload.len();
	}
	// A segment gets its name only once the chain's entry and the snapshot are durable.
	let is_whole = entries.len() >= 2;
	let mut later_frames = (offset..bytes.len()).filter_map(|start| frame_header(&bytes[start..]));
	let end = if !is_whole || later_frames.any(|frame| frame.batch_offset > offset as u64) {
		End::Corrupt(offset)
	} else if offset < bytes.len() {
		End::Torn(offset)
	} else {
		End::Clean
	};
	(entries, end)
}
