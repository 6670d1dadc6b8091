//! Both directions of the fetch protocol.

#![no_main]

use codec::{DecodeAll, Encode};
use pbft_sim::Header;
use sp_runtime::{generic::Block, OpaqueExtrinsic};

fn has_one_encoding<T: DecodeAll + Encode>(bytes: &[u8]) {
	if let Ok(value) = T::decode_all(&mut &*bytes) {
		assert_eq!(value.encode(), bytes);
	}
}

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
	has_one_encoding::<pbft_core::host::Request<sp_core::H256>>(bytes);
	has_one_encoding::<Vec<Header>>(bytes);
	has_one_encoding::<Vec<Block<Header, OpaqueExtrinsic>>>(bytes);
});
