//! The JSON that the methods return.

use pbft_gadget::{Cause, Finality, Role, Snapshot, Step};
use pbft_primitives::{quorum, Epoch, Height, View, Vote, VoterId};
use serde::Serialize;
use sp_core::Bytes;
use sp_runtime::traits::Block as BlockT;

/// A finalized block.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct FinalizedHead<Hash> {
	hash: Hash,
	number: Height,
	epoch: Epoch,
	view: View,
}

/// A finalized block with its proof.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct ProvedHead<Hash> {
	#[serde(flatten)]
	pub(crate) head: FinalizedHead<Hash>,
	pub(crate) proof: Bytes,
}

/// A page of hand-over proofs.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct Handovers {
	pub(crate) proofs: Vec<Bytes>,
	/// The epoch that the next page starts from.
	pub(crate) next: Option<Epoch>,
}

/// Where the protocol stands on one node.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Status<Hash> {
	epoch: Epoch,
	view: View,
	phase: &'static str,
	role: &'static str,
	head: Height,
	prepared: Option<Height>,
	finalized: Height,
	stable_checkpoint: Option<Height>,
	lag: Height,
	quorum: u32,
	voters: Vec<Voter<Hash>>,
	stall: Option<Stall>,
	clock_offset_ms: Option<i64>,
	journal_error: Option<String>,
	usage: Usage,
}

/// The latest that the node has heard from one voter.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct Voter<Hash> {
	key: VoterId,
	linked: bool,
	view: View,
	prepare: Option<LatestVote<Hash>>,
	commit: Option<LatestVote<Hash>>,
}

/// A vote's view and target.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct LatestVote<Hash> {
	view: View,
	number: Height,
	hash: Hash,
}

/// Why finality has stopped.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Stall {
	cause: &'static str,
	message: String,
	missing: Vec<String>,
	duration_ms: u64,
}

/// What the gadget holds.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Usage {
	blocks: usize,
	messages: usize,
	journal_bytes: u64,
}

impl<B: BlockT> From<Finality<B>> for FinalizedHead<B::Hash> {
	fn from(Finality { block, epoch, view }: Finality<B>) -> Self {
		Self { hash: block.hash, number: block.number, epoch, view }
	}
}

impl<Hash> From<Vote<Hash>> for LatestVote<Hash> {
	fn from(Vote { view, target, .. }: Vote<Hash>) -> Self {
		Self { view, number: target.number, hash: target.hash }
	}
}

impl<Hash: Copy> Status<Hash> {
	/// `finalized` is the database's, so that it agrees with the `chain_*` methods.
	pub(crate) fn new<B: BlockT<Hash = Hash>>(
		snapshot: &Snapshot<B>,
		finality: &Finality<B>,
	) -> Self {
		let (report, finalized) = (&snapshot.report, finality.block.number);
		let head = report.head.number.max(finalized);
		let voters = snapshot.voters.iter().zip(&snapshot.linked).zip(&report.voters);
		let voters = voters.map(|((key, &linked), heard)| Voter {
			key: key.clone(),
			linked,
			view: heard.view,
			prepare: heard.prepare.map(Into::into),
			commit: heard.commit.map(Into::into),
		});
		let stall = report.stall.as_ref().map(|stall| Stall {
			cause: match stall.cause {
				Cause::MissingBlock(_) => "missingBlock",
				Cause::ViewChange => "missingViewChanges",
				Cause::Split => "splitPrepares",
				Cause::Prepares => "missingPrepares",
				Cause::Commits => "missingCommits",
			},
			message: snapshot.explain_stall().unwrap_or_default(),
			missing: snapshot.missing_voters(),
			duration_ms: stall.duration_ms,
		});
		Self {
			epoch: report.epoch,
			view: report.view,
			phase: match report.step {
				Step::Idle => "idle",
				Step::Prepare => "prepare",
				Step::Commit => "commit",
				Step::ViewChange => "viewChange",
			},
			role: match report.role {
				Role::Observer => "observer",
				Role::Listening => "listening",
				Role::Recovering => "recovering",
				Role::Voter => "voter",
			},
			head,
			prepared: report.prepared.map(|block| block.number),
			finalized,
			stable_checkpoint: report.stable_checkpoint,
			lag: head - finalized,
			quorum: quorum(snapshot.voters.len() as u32),
			voters: voters.collect(),
			stall,
			clock_offset_ms: snapshot.clock_offset_ms,
			journal_error: snapshot.journal_failure.clone(),
			usage: Usage {
				blocks: report.held_blocks,
				messages: report.held_messages,
				journal_bytes: snapshot.journal_bytes,
			},
		}
	}
}
