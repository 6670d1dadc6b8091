//! Journal files: raw bytes, and bytes behind checksums that hold.

#![no_main]

// The gadget's own source, without the network stack that the gadget links.
#[allow(dead_code)]
#[path = "../../../client/gadget/src/journal/segment.rs"]
mod segment;

use codec::DecodeAll;
use segment::{End, Entry};

type Block = sp_runtime::generic::Block<pbft_sim::Header, sp_runtime::OpaqueExtrinsic>;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
	segment::read::<Block>(bytes);

	let marker = [7; 16];
	let mut file = segment::preamble(&marker);
	let mut written = vec![Entry::Chain(Vec::new()), Entry::Records(0, Vec::new())];
	written.extend(Entry::<Block>::decode_all(&mut &*bytes));
	for entry in &written {
		file.extend(segment::frame(&marker, entry, 0));
	}
	assert_eq!(segment::read(&file), (written.clone(), End::Clean));
	file.extend(bytes);
	assert!(segment::read(&file).0.starts_with(&written));
});
