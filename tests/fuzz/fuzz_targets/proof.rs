//! Justifications, as a sync peer or a user could give them.

#![no_main]

use pbft_primitives::Proof;
use pbft_sim::{keys::Keys, Header};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
	if let Ok(proof) = Proof::<Header>::from_bytes(bytes) {
		assert_eq!(proof.to_bytes(), bytes);
		let _ = (proof.verify(&Keys(1, 0)), proof.verify(&Keys(4, 0)));
	}
});
