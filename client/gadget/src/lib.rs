//! Batched PBFT finality for a Substrate node.
//!
//! Wiring takes three calls:
//!
//! 1. [`block_import`] wraps the client. Every block, authored or synced, must go through it.
//! 2. [`add_protocols`] adds the gadget's protocols to the network's configuration.
//! 3. [`run`] gives the task that votes and follows finality.
//!
//! Block authoring takes its chain, sync oracle and inherent data from the [`Link`], so that it
//! builds where the voters are. The node describes its slots by implementing [`Authoring`].
//!
//! Rule names such as D1 refer to `docs/protocol.md`.

#![warn(missing_docs)]

mod authoring;
mod chain;
mod error;
mod fetch;
mod handle;
mod inherent;
mod journal;
mod key;
mod narrator;
mod network;
mod readiness;
mod restore;
mod start;
mod timers;
mod worker;

pub use authoring::{should_skip_slot, Authoring, PbftSelectChain, PbftSyncOracle};
pub use chain::PbftBlockImport;
pub use error::Error;
pub use handle::{Finality, Handle, Snapshot};
pub use inherent::InherentDataProvider;
pub use network::{add_protocols, protocol_name, Packet, Protocols, MAX_PACKET_BYTES};
pub use pbft_core::{Cause, Report, Role, Stall, Step, VoterReport};

pub use start::{block_import, run, Config, Link, Params};

const LOG_TARGET: &str = "pbft";

type BlockRef<B> = pbft_primitives::BlockRef<<B as sp_runtime::traits::Block>::Hash>;
type Proof<B> = pbft_primitives::Proof<<B as sp_runtime::traits::Block>::Header>;
