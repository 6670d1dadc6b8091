//! Justifications and finality proofs, as a sync peer or a user could give them.

#![no_main]

use pbft_primitives::{FinalityProof, Proof, Verifier, Voters};
use pbft_sim::{keys::Keys, Header};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
	if let Ok(proof) = Proof::<Header>::from_bytes(bytes) {
		assert_eq!(proof.to_bytes(), bytes);
		let _ = (proof.verify(&Keys(1, 0)), proof.verify(&Keys(4, 0)));
	}
	if let Ok(proof) = FinalityProof::<Header>::from_bytes(bytes) {
		assert_eq!(proof.to_bytes(), bytes);
		// Under ZIP-215 this key has signatures that hold for any message, which a fuzzer can find.
		let keys = vec![sp_core::ed25519::Public::from_raw([0; 32]).into()];
		let mut verifier = Verifier::new(Voters { genesis: proof.genesis, epoch: 0, keys });
		let _ = (verifier.verify(&proof).is_ok(), verifier.follow(&proof));
	}
});
