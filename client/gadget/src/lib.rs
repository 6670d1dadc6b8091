#![doc = include_str!("../README.md")]
#![warn(missing_docs)]

#[cfg(feature = "aura")]
pub mod aura;
mod authoring;
mod chain;
mod errands;
mod error;
mod fetch;
mod handle;
mod inherent;
mod journal;
mod keys;
mod link;
mod markers;
mod metrics;
mod narrator;
mod network;
mod pool;
pub mod recovery;
mod restore;
mod start;
pub mod switch;
mod timers;
mod worker;

pub use authoring::{should_skip_slot, Authoring, PbftSelectChain, PbftSyncOracle};
pub use chain::{Audience, PbftBlockImport, ProveError};
pub use error::Error;
pub use handle::{Finality, Handle, Snapshot};
pub use inherent::{InherentDataProvider, RecoveryProvider};
pub use link::{block_import, block_import_after, block_import_with, Link};
pub use network::{add_protocols, Protocols};
pub use pbft_core::{host::Standdown, Cause, Report, Role, Stall, Step, VoterReport};
pub use pool::{AuthorPool, GossipPool, PbftPool, Watchers};
pub use start::{run, Config, Params};

/// What travels between nodes, for tools that speak the protocols themselves. A node needs none of it.
pub mod wire {
	pub use crate::{
		chain::WarpPage,
		keys::{CachingVerifier, Ed25519},
		network::protocol_name,
	};
	#[doc(inline)]
	pub use pbft_core::host::{
		Extension, Packet, Presence, VoterBits, Whereabouts, MAX_PACKET_BYTES,
	};
}

const LOG_TARGET: &str = "pbft";

type BlockRef<B> = pbft_primitives::BlockRef<<B as sp_runtime::traits::Block>::Hash>;
type Proof<B> = pbft_primitives::Proof<<B as sp_runtime::traits::Block>::Header>;
type FinalityProof<B> = pbft_primitives::FinalityProof<<B as sp_runtime::traits::Block>::Header>;
