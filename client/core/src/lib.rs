//! Batched PBFT finality as a pure state machine.
//!
//! An [`Engine`] follows one epoch. Its host gives it an [`Input`] and gets an [`Output`] back:
//! what to make durable, and what to do after that. Around it, a replica makes every other decision of a
//! node: whom to send to, what a peer may cost, which blocks to push and fetch, and when an epoch ends.
//! Neither has a clock, randomness or I/O, so the node and the simulator run this same code.
//!
//! It departs from Castro and Liskov's PBFT in three ways. The block is the pre-prepare, so the
//! primary matters only at a view change. A vote covers a range of a chain, so one round can
//! finalize many blocks. And a view needs a valid base rather than a single one, so it can start
//! without its primary. `docs/protocol.md` states the rules that comments name, such as N3.

#![warn(missing_docs)]

mod ballots;
mod blocks;
mod checker;
mod clock;
mod durable;
mod engine;
#[doc(hidden)]
pub mod host;
mod io;
mod lineage;
mod memory;
mod message;
mod peers;
mod recovery;
mod replica;
mod report;
mod succession;
mod tally;
mod term;
mod tree;

pub use durable::{Durable, Pledge, Record, Track};
pub use engine::{Engine, Setup, Signer, Start};
pub use io::{Action, Input, Need, Output, Peer, Timer};
pub use message::{Message, NewView, Occasion, Rejection, Signings, Status, Verified, ViewChange};
pub use report::{Cause, Report, Role, Stall, Step, VoterReport};
pub use tree::{BlockTree, MAX_BEST_ABOVE_FINALIZED};
