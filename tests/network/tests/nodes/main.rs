//! Tests on real node processes. They are one program, so that the harness is linked once.

mod admission;
mod clock;
mod crashes;
mod devnet;
mod discovery;
mod flags;
mod forks;
mod full_sync;
mod handover;
mod hostile;
mod invalid_blocks;
mod journal;
mod long;
mod one_key;
mod own_network;
mod pace;
mod recovery;
mod reserved;
mod routing;
mod rpc;
mod subscriptions;
mod topology;
mod transactions;
mod view_change;
mod warp;
mod wasted_work;

use clinch_network_tests::Message;
use pbft_primitives::Phase;

/// Whether this message could finalize something.
fn finalizes(message: &Message) -> bool {
	match message {
		Message::Vote(vote) => vote.body.phase == Phase::Commit,
		Message::Proof(_) | Message::Checkpoint(_) => true,
		_ => false,
	}
}
