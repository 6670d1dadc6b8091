//! The engine's inputs and outputs.

use crate::{Message, Record, Verified};
use pbft_primitives::{BlockRef, Evidence, Proof, VoterIndex};
use sp_runtime::traits::Header;
use std::sync::Arc;

/// The host's name for a peer. It stays the same when that peer reconnects.
pub type Peer = u64;

/// Setting a timer replaces an equal one that is running. The engine ignores those that it no
/// longer needs, so none is ever cancelled.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Timer<Hash> {
	/// Paces resending (N7).
	Tick,
	/// The view's time is up (V1).
	Suspect,
	/// The primary's time is up (V4).
	Backup,
	/// The wait for the primary's tip is over (V3).
	Tip,
	/// The collector's time is up (L3).
	Collector,
	/// A block that was held back may be prepared (N8).
	Release(BlockRef<Hash>),
}

/// Something that happened to the node.
#[derive(Clone, Debug)]
pub enum Input<H: Header> {
	/// A block is executed and stored. Parents come first.
	Imported {
		/// Its header.
		header: Arc<H>,
		/// The slot that it was authored in, which breaks ties between forks (F1).
		slot: u64,
		/// N8: how long to wait for a child before preparing it; 0 for no wait.
		hold_ms: u64,
	},
	/// Block sync brought this proof, and the host has verified it and finalized its block.
	Synced(Arc<Proof<H>>),
	/// A peer connected.
	Connected(Peer),
	/// A peer sent this.
	Message(Peer, Verified<H>),
	/// A timer ran out.
	Timeout(Timer<H::Hash>),
}

/// Something for the host to do.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Action<H: Header> {
	/// Send this to every peer. Peers that neither vote nor relay can do without votes,
	/// checkpoints and certificates, if they get the proofs of [`Action::Finalize`].
	Broadcast(Message<H>),
	/// L1: send this vote to that voter alone, or to every peer if it is not one. It may be this voter.
	Submit(VoterIndex, Message<H>),
	/// Send this to one peer.
	Send(Peer, Message<H>),
	/// Pass another voter's message on to the peers that do not hear that voter directly.
	Relay {
		/// The peer that it came from, which needs no copy.
		from: Peer,
		/// The voter that signed it, or that collected the certificate.
		author: VoterIndex,
		/// The message.
		message: Message<H>,
	},
	/// Send another voter's message to one peer, unless it hears that voter directly.
	RelayTo(Peer, Message<H>),
	/// Finalize this proof's block. A stable checkpoint may come after its block is final.
	Finalize(Arc<Proof<H>>),
	/// E1: a voter has contradicted itself.
	Accuse(Box<Evidence<H>>),
	/// Give [`Input::Timeout`] after this many milliseconds.
	SetTimer(Timer<H::Hash>, u64),
}

/// The answer to one or more inputs.
///
/// D1, D2: `blocks` and `records` must be durable before any of `actions` is performed.
#[derive(Clone, Debug, PartialEq, Eq)]
#[must_use]
pub struct Output<H: Header> {
	/// Blocks to keep whole, parents first.
	pub blocks: Vec<BlockRef<H::Hash>>,
	/// Changes to [`crate::Durable`], in order.
	pub records: Vec<Record<H>>,
	/// What to do then, in order.
	pub actions: Vec<Action<H>>,
}

impl<H: Header> Default for Output<H> {
	fn default() -> Self {
		Self { blocks: Vec::new(), records: Vec::new(), actions: Vec::new() }
	}
}

impl<H: Header> Output<H> {
	/// Adds a later output, so that both share one sync.
	pub fn append(&mut self, later: Self) {
		self.blocks.extend(later.blocks);
		self.records.extend(later.records);
		self.actions.extend(later.actions);
	}
}

/// Why the engine wants a block that it lacks (F2), from the weakest reason up.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Need {
	/// One voter supports it.
	Vote,
	/// The primary named it.
	Tip,
	/// A quorum supports it.
	Certificate,
}
