//! A deterministic simulator for the production replica.
//!
//! Only the disk, the network, the clock and the signatures are replaced. A seed fixes everything: the
//! voters, the traitors among them, the network and its faults. Each run has a chaotic period and then a
//! calm one, in which the honest nodes must get well and be quick although the traitors carry on. One
//! [`checker`] holds the invariants.

mod agenda;
mod blocks;
pub mod checker;
mod coverage;
pub mod keys;
mod network;
mod node;
pub mod plan;
mod traitor;
mod world;

pub use coverage::Coverage;
pub use world::{run, run_loss, run_plan, run_recovery, run_switch};

/// The header type of simulated blocks.
pub type Header = sp_runtime::generic::Header<u64, sp_runtime::traits::BlakeTwo256>;
/// Names a simulated block.
pub type BlockRef = pbft_primitives::BlockRef<sp_core::H256>;

type Body = sp_runtime::generic::Block<Header, sp_runtime::OpaqueExtrinsic>;
type Packet = pbft_core::host::Packet<Header>;
type Message = pbft_core::Message<Header>;
/// Simulated time.
type Millis = u64;
