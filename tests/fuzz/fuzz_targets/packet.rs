//! Notifications of the gossip protocol.

#![no_main]

use codec::{DecodeAll, Encode};
use pbft_core::host::{Extension, Packet};
use pbft_primitives::{Committee, Epoch, Statement, VoterIndex, VoterSignature};
use pbft_sim::Header;
use sp_core::H256;

/// Takes any signature, so that the fuzzer reaches the checks behind them.
struct Credulous(u32);

impl Committee<H256> for Credulous {
	fn epoch(&self) -> Epoch {
		0
	}

	fn size(&self) -> u32 {
		self.0
	}

	fn has_signed(&self, _: VoterIndex, _: &Statement<H256>, _: &VoterSignature) -> bool {
		true
	}
}

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
	if let Ok(extension) = Extension::decode_all(&mut &*bytes) {
		assert_eq!(extension.encode(), bytes);
	}
	let Ok(packet) = Packet::<Header>::decode_all(&mut &*bytes) else { return };
	assert_eq!(packet.encode(), bytes);
	match packet {
		Packet::Protocol(message) => {
			drop((message.clone().verify(&Credulous(1)), message.verify(&Credulous(4))))
		}
		Packet::Evidence(evidence) => drop(evidence.verify(&Credulous(4))),
		_ => {}
	}
});
