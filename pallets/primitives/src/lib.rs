//! What voters sign, and how anyone checks it.
//!
//! Everything here works without `std` and without a database, so a runtime, a node and a bridge
//! all verify finality with the same code: start at [`Verifier`]. Rule names such as N3 refer to
//! `docs/protocol.md`.

#![cfg_attr(not(feature = "std"), no_std)]
#![warn(missing_docs)]

extern crate alloc;

mod certificate;
mod committee;
mod epoch;
mod error;
mod evidence;
mod finality;
mod handover;
mod node_rules;
mod proof;
mod recovery;
mod statement;
mod voter_statement;

pub use certificate::{Certificate, Support, MAX_CERTIFICATE_BYTES};
pub use committee::{quorum, Committee, Voters, MAX_VOTERS};
pub use epoch::{EpochInfo, Parameters};
pub use error::Error;
pub use evidence::{
	Evidence, Offence, MAX_LONG_OFFENCE_BYTES, MAX_OFFENCE_BYTES, OFFENCES_IDENTIFIER,
};
pub use finality::{FinalityProof, Verifier};
pub use handover::{Attestation, Signal, INHERENT_IDENTIFIER};
pub use node_rules::NodeRules;
pub use proof::{Proof, StableCheckpoint, PROOF_VERSION};
pub use recovery::{recovery_epoch, Recovery, RecoveryId, RECOVERIES_IDENTIFIER};
pub use statement::{
	BlockRef, Checkpoint, Claim, Lock, Opening, PeerBinding, Phase, Rank, Signed, Statement,
	Suspect, Vote,
};
pub use voter_statement::VoterStatement;

use sp_runtime::{ConsensusEngineId, KeyTypeId};

/// Tags this protocol's justifications.
pub const ENGINE_ID: ConsensusEngineId = *b"PBFT";

/// The keystore type of voting keys.
pub const KEY_TYPE: KeyTypeId = KeyTypeId(*b"pbft");

mod app {
	use sp_application_crypto::{app_crypto, ed25519};
	app_crypto!(ed25519, super::KEY_TYPE);
}

/// A voter's public key.
pub type VoterId = app::Public;
/// A voter's signature.
pub type VoterSignature = app::Signature;
sp_application_crypto::with_pair! {
	/// A voter's key pair.
	pub type VoterPair = app::Pair;
}

/// The life of one voter set.
pub type Epoch = u32;
/// An attempt to finalize within an epoch. Views restart at 0 in each epoch.
pub type View = u64;
/// A block number. It has one width on the wire, whatever the chain's own type is.
pub type Height = u64;
/// A voter's position in its epoch's list.
pub type VoterIndex = u32;

sp_api::decl_runtime_apis! {
	/// What the finality gadget needs from a runtime.
	pub trait PbftApi {
		/// The voters and parameters that govern the children of this block.
		fn epoch() -> EpochInfo;

		/// The next epoch's voters, while a change is proposed or pending.
		fn incoming_voters() -> Option<alloc::vec::Vec<VoterId>>;

		/// The latest recovery that the chain has gone through. A runtime that answers can go through one.
		#[api_version(2)]
		fn last_recovery() -> Option<RecoveryId>;

		/// P1: whether voters may prepare a block while they execute it. Once true, it stays so.
		#[api_version(3)]
		fn prepares_early() -> bool;

		/// P3: bytes that name the owner of this encoded sealing key, whatever other keys it has had.
		#[api_version(3)]
		fn producer_of(author: alloc::vec::Vec<u8>) -> Option<alloc::vec::Vec<u8>>;
	}
}
