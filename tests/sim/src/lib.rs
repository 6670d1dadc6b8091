//! A deterministic simulator for the production core.
//!
//! A seed fixes everything: the voters, the traitors among them, the network and its faults. Each
//! run has a chaotic period and then a calm one, in which the honest nodes must finalize a new
//! block although the traitors carry on. One [`checker`] holds the invariants.

mod blocks;
pub mod checker;
pub mod keys;
mod network;
mod node;
pub mod plan;
mod traitor;
mod world;

pub use world::{run, Coverage};

/// The header type of simulated blocks.
pub type Header = sp_runtime::generic::Header<u64, sp_runtime::traits::BlakeTwo256>;
/// Names a simulated block.
pub type BlockRef = pbft_primitives::BlockRef<sp_core::H256>;

type Message = pbft_core::Message<Header>;
/// Simulated time.
type Millis = u64;
