//! What an engine tells operators about itself.

use pbft_primitives::{BlockRef, Epoch, Height, View, Vote, VoterIndex};

/// What the node is waiting for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Step {
	/// A block: everything on the best chain is final.
	Idle,
	/// A quorum of prepares.
	Prepare,
	/// A quorum of commits.
	Commit,
	/// A base for the next view.
	ViewChange,
}

/// The node's part in voting.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
	/// It has no voter's key.
	Observer,
	/// It has just started, and is asking its peers what it signed before (D3).
	Listening,
	/// Its journal is missing or behind, or another node has its key, so it casts no votes for now (D3, D7, D8).
	Recovering,
	/// It votes.
	Voter,
}

/// Why finality has stopped.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Cause<Hash> {
	/// A quorum supports a block that this node lacks.
	MissingBlock(BlockRef<Hash>),
	/// Too few voters have joined the view change.
	ViewChange,
	/// The prepares are spread over forks.
	Split,
	/// Too few voters have prepared.
	Prepares,
	/// Too few voters have committed.
	Commits,
}

/// Nothing has become final for T, though there is something to finalize.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Stall<Hash> {
	/// Why.
	pub cause: Cause<Hash>,
	/// The voters that have not taken the step that is due.
	pub missing: Vec<VoterIndex>,
	/// For how long, to within a quarter of T.
	pub duration_ms: u64,
}

/// The latest that was heard from one voter.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct VoterReport<Hash> {
	/// The highest view that it has signed anything in.
	pub view: View,
	/// Its latest prepare.
	pub prepare: Option<Vote<Hash>>,
	/// Its latest commit.
	pub commit: Option<Vote<Hash>>,
}

/// A snapshot of an engine.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Report<Hash> {
	/// The epoch that it follows.
	pub epoch: Epoch,
	/// The view that it is in or is changing to.
	pub view: View,
	/// What it is waiting for.
	pub step: Step,
	/// Its part in voting.
	pub role: Role,
	/// The end of the best chain.
	pub head: BlockRef<Hash>,
	/// The block of its lock.
	pub prepared: Option<BlockRef<Hash>>,
	/// The last finalized block.
	pub finalized: BlockRef<Hash>,
	/// The height of the latest stable checkpoint.
	pub stable_checkpoint: Option<Height>,
	/// By voter index.
	pub voters: Vec<VoterReport<Hash>>,
	/// Set while finality is stalled.
	pub stall: Option<Stall<Hash>>,
	/// How many headers it holds.
	pub held_blocks: usize,
	/// How many messages it holds.
	pub held_messages: usize,
}
