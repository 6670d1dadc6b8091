//! The bytes of one journal file. `docs/formats.md` states the format.

use codec::{Decode, DecodeAll, Encode};
use pbft_core::{host::Vows, Record};
use pbft_primitives::Epoch;
use sp_runtime::traits::Block as BlockT;
use std::ops::Range;

const MAGIC: [u8; 8] = *b"CLINCHVJ";
const VERSION: u32 = 3;
/// The frames of these versions have no marker.
const UNMARKED_VERSIONS: [u32; 2] = [1, 2];
const FRAME_HEADER_BYTES: usize = 20;

/// Random bytes that begin each frame of one segment. They never leave the node, so nobody can put
/// something that looks like a frame into a transaction.
pub type Marker = [u8; 16];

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

pub(super) fn preamble(marker: &Marker) -> Vec<u8> {
	(MAGIC, VERSION, marker).encode()
}

pub(super) fn frame<B: BlockT>(marker: &Marker, entry: &Entry<B>, batch_offset: u64) -> Vec<u8> {
	let payload = entry.encode();
	let length = u32::try_from(payload.len()).expect("blocks are far smaller than 4 GiB; qed");
	let header = FrameHeader { length, batch_offset, payload_crc: crc32fast::hash(&payload) };
	let header = header.encode();
	[marker, &header[..], &crc32fast::hash(&header).to_le_bytes(), &payload].concat()
}

/// A segment's bytes, and the marker that its frames begin with.
struct Frames<'a> {
	bytes: &'a [u8],
	marker: &'a [u8],
}

impl Frames<'_> {
	/// The intact header of a frame that starts here, and where its payload should lie.
	fn header_at(&self, start: usize) -> Option<(FrameHeader, Range<usize>)> {
		let rest = self.bytes.get(start..)?.strip_prefix(self.marker)?;
		let (fields, crc) = rest.get(..FRAME_HEADER_BYTES)?.split_last_chunk()?;
		let is_intact = crc32fast::hash(fields) == u32::from_le_bytes(*crc);
		let header = is_intact.then(|| FrameHeader::decode_all(&mut &*fields).ok())??;
		let from = start + self.marker.len() + FRAME_HEADER_BYTES;
		let payload = from..from.checked_add(header.length as usize)?;
		// No frame is written after a sync of bytes beyond it.
		(header.batch_offset <= start as u64).then_some((header, payload))
	}

	/// The payload of a whole frame that starts here, and where the next frame starts.
	fn payload_at(&self, start: usize) -> Option<(&[u8], usize)> {
		let (header, range) = self.header_at(start)?;
		let payload = self.bytes.get(range.clone())?;
		(crc32fast::hash(payload) == header.payload_crc).then_some((payload, range.end))
	}

	/// Whether a later frame shows that the bad frame at `flaw` had been synced.
	fn was_synced(&self, flaw: usize) -> bool {
		let is_later = |header: &FrameHeader| header.batch_offset > flaw as u64;
		// While the headers are intact they tell where each frame starts, and no payload is searched.
		let mut start = flaw;
		while let Some((header, payload)) = self.header_at(start) {
			if is_later(&header) {
				return true;
			}
			start = payload.end;
		}
		(start..self.bytes.len()).filter_map(|at| self.header_at(at)).any(|it| is_later(&it.0))
	}
}

/// The entries up to the first flaw, and what that flaw is.
pub fn read<B: BlockT>(bytes: &[u8]) -> (Vec<Entry<B>>, End) {
	let (mut entries, mut rest) = (Vec::new(), bytes);
	let marker_bytes = match <([u8; 8], u32)>::decode(&mut rest) {
		Ok((MAGIC, VERSION)) => size_of::<Marker>(),
		Ok((MAGIC, version)) if UNMARKED_VERSIONS.contains(&version) => 0,
		Ok((MAGIC, version)) => return (entries, End::UnknownVersion(version)),
		_ => return (entries, End::Corrupt(0)),
	};
	let Some((marker, rest)) = rest.split_at_checked(marker_bytes) else {
		return (entries, End::Corrupt(0));
	};
	let (frames, mut offset) = (Frames { bytes, marker }, bytes.len() - rest.len());
	while let Some((payload, next)) = frames.payload_at(offset) {
		match Entry::decode_all(&mut &*payload) {
			Ok(entry) => entries.push(entry),
			Err(_) => return (entries, End::Corrupt(offset)),
		}
		offset = next;
	}
	// A segment gets its name only once the chain's entry and the snapshot are durable.
	let is_whole = entries.len() >= 2;
	let end = if !is_whole || frames.was_synced(offset) {
		End::Corrupt(offset)
	} else if offset < bytes.len() {
		End::Torn(offset)
	} else {
		End::Clean
	};
	(entries, end)
}
