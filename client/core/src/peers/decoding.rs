//! Decoding what peers send, under a memory limit.
//!
//! A digest item takes one byte on the wire and 32 in memory, so the length of the input alone is a
//! weak bound.

use crate::Message;
use codec::{Decode, MemTrackingInput};
use pbft_primitives::{
	Certificate, Epoch, Error, Evidence, Proof, MAX_CERTIFICATE_BYTES, PROOF_VERSION,
};
use sp_runtime::traits::Header;

/// The most crowded header that a producer can get into a valid block grows five times.
const MAX_GROWTH: usize = 8;
/// Covers the fixed size of a small value.
const SPARE_BYTES: usize = 64 * 1024;
/// A header with this many bytes for each of its digest items stays within [`MAX_GROWTH`].
const MIN_BYTES_PER_DIGEST: usize = 5;

/// How much memory a peer's input of this length may take once it is decoded.
pub fn memory_limit(length: usize) -> usize {
	length.saturating_mul(MAX_GROWTH).saturating_add(SPARE_BYTES)
}

/// Decodes a value from the start of `bytes`, and deducts its heap memory from `memory`. It fails
/// before it allocates more than that.
pub fn decode_within<T: Decode>(bytes: &mut &[u8], memory: &mut usize) -> Option<T> {
	let mut input = MemTrackingInput::new(bytes, *memory);
	let value = T::decode(&mut input).ok()?;
	*memory = memory.saturating_sub(input.used_mem());
	Some(value)
}

/// Decodes all of a peer's bytes, within their [`memory_limit`].
pub fn decode_bounded<T: Decode>(mut bytes: &[u8]) -> Option<T> {
	let mut memory = memory_limit(bytes.len());
	decode_within(&mut bytes, &mut memory).filter(|_| bytes.is_empty())
}

/// Decodes a peer's justification. A proof of any epoch but `epoch` is not decoded.
pub fn decode_justification<H: Header>(bytes: &[u8], epoch: Epoch) -> Result<Proof<H>, Error> {
	let [PROOF_VERSION, encoded @ ..] = bytes else { return Proof::from_bytes(bytes) };
	match epoch_of_proof(encoded) {
		// One byte tells the kind of proof.
		_ if encoded.len() > 1 + MAX_CERTIFICATE_BYTES => Err(Error::TooLarge),
		Some(found) if found != epoch => Err(Error::WrongEpoch { expected: epoch, found }),
		_ => decode_bounded(encoded).filter(Proof::is_safe_to_pass_on).ok_or(Error::Malformed),
	}
}

fn epoch_of_proof(encoded: &[u8]) -> Option<Epoch> {
	let [0 | 1, rest @ ..] = encoded else { return None };
	Epoch::decode(&mut &*rest).ok()
}

/// The epoch of a gossip packet that may carry headers, read from its first bytes.
pub(crate) fn epoch_of_headers(packet: &[u8]) -> Option<Epoch> {
	match packet {
		// A VIEW-CHANGE, a NEW-VIEW, a lock, or any kind of evidence.
		[0, 2 | 3 | 5, rest @ ..] | [6, 0..=2, rest @ ..] => Epoch::decode(&mut &*rest).ok(),
		[0, 6, proof @ ..] => epoch_of_proof(proof),
		_ => None,
	}
}

/// A value with headers that a traitor may have made up, and that this node may send on.
pub trait CarriesHeaders<H: Header> {
	/// Those headers.
	fn carried_headers(&self) -> &[H];

	/// Whether each header keeps to the memory limit by itself.
	///
	/// A node sends headers on in other packets than they came in. Without this check, a traitor could
	/// hide a crowded header beside a large one, and get an honest node punished for sending it alone.
	fn is_safe_to_pass_on(&self) -> bool {
		self.carried_headers().iter().all(|header| {
			header.digest().logs().len() <= header.encoded_size() / MIN_BYTES_PER_DIGEST
		})
	}
}

impl<H: Header> CarriesHeaders<H> for Certificate<H> {
	fn carried_headers(&self) -> &[H] {
		&self.ancestry
	}
}

impl<H: Header> CarriesHeaders<H> for Proof<H> {
	fn carried_headers(&self) -> &[H] {
		match self {
			Self::Commit(certificate) => &certificate.ancestry,
			Self::Checkpoint(_) => &[],
		}
	}
}

impl<H: Header> CarriesHeaders<H> for Evidence<H> {
	fn carried_headers(&self) -> &[H] {
		match self {
			Self::Votes { ancestry, .. } => ancestry,
			Self::HiddenLock(..) | Self::Checkpoints(..) => &[],
		}
	}
}

impl<H: Header> CarriesHeaders<H> for Message<H> {
	fn carried_headers(&self) -> &[H] {
		let certificate = match self {
			Self::ViewChange(change) => change.certificate.as_ref(),
			Self::NewView(new_view) => new_view.certificate.as_ref(),
			Self::Lock(certificate) => Some(certificate),
			Self::Proof(proof) => return proof.carried_headers(),
			Self::Vote(_) | Self::Suspect(_) | Self::Checkpoint(_) | Self::Status(_) => None,
		};
		certificate.map_or(&[], |it| &it.ancestry)
	}
}
