//! What the rest of the node can see of the gadget.

use crate::{chain::Archive, BlockRef, FinalityProof, ProveError};
use pbft_core::{host::Standdown, Cause, Report};
use pbft_primitives::{quorum, Epoch, Height, View, VoterId};
use sp_core::crypto::Ss58Codec;
use sp_runtime::traits::Block as BlockT;
use std::sync::{
	atomic::{AtomicBool, Ordering},
	Arc,
};
use tokio::sync::{broadcast, watch};

/// How far a subscriber may fall behind before it misses the oldest notifications.
const NOTIFICATION_BACKLOG: usize = 64;

/// The last block that the database has finalized.
#[derive(Clone, Debug)]
pub struct Finality<B: BlockT> {
	/// The block.
	pub block: BlockRef<B>,
	/// The epoch that finalized it.
	pub epoch: Epoch,
	/// The view of the latest commit certificate that the node acted on.
	pub view: View,
}

/// The gadget's state at one moment.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Snapshot<B: BlockT> {
	/// The protocol's state.
	pub report: Report<B::Hash>,
	/// The keys that the report's voter indices point into.
	pub voters: Arc<[VoterId]>,
	/// For each of those, whether it is this node's own or has a direct link to it.
	pub linked: Vec<bool>,
	/// The keys that this node votes with, or would vote with if they had a seat.
	pub running_keys: Vec<VoterId>,
	/// K2: how far this node's clock is ahead of the voters', with the blocks' delay, if it can tell.
	pub clock_offset_ms: Option<i64>,
	/// D7, D8: why this node neither votes nor seals for now.
	pub standdown: Option<Standdown>,
	/// D1: the write error that stopped this node from voting.
	pub journal_failure: Option<String>,
	/// The journal's size on disk.
	pub journal_bytes: u64,
}

impl<B: BlockT> Snapshot<B> {
	/// The SS58 keys of the voters that a stall is waiting for.
	pub fn missing_voters(&self) -> Vec<String> {
		let missing = self.report.stall.iter().flat_map(|stall| &stall.missing);
		missing.filter_map(|&voter| Some(self.voters.get(voter as usize)?.to_ss58check())).collect()
	}

	/// The cause of a stall, as a sentence.
	pub fn explain_stall(&self) -> Option<String> {
		let stall = self.report.stall.as_ref()?;
		let view = self.report.view;
		let step = match stall.cause {
			Cause::MissingBlock(block) => {
				let (number, hash) = (block.number, block.hash);
				return Some(format!(
					"a quorum supports block #{number} ({hash:?}), which this node lacks"
				));
			}
			Cause::Split => {
				return Some(format!("the prepares of view {view} are split over forks"))
			}
			Cause::ViewChange => "joined the change to",
			Cause::Prepares => "prepared in",
			Cause::Commits => "committed in",
		};
		let voters = self.voters.len();
		let (present, needed) = (voters - stall.missing.len(), quorum(voters as u32));
		let missing = match self.missing_voters().join(", ") {
			nobody if nobody.is_empty() => "their votes do not meet on one block yet".into(),
			names => format!("missing: {names}"),
		};
		Some(format!("{present} of {voters} voters have {step} view {view}, and {needed} are needed; {missing}"))
	}
}

/// Reads the gadget's state and its proofs without ever making it wait.
#[derive(Clone)]
pub struct Handle<B: BlockT> {
	finality: watch::Sender<Finality<B>>,
	proofs: broadcast::Sender<(Finality<B>, Arc<FinalityProof<B>>)>,
	snapshot: watch::Sender<Option<Arc<Snapshot<B>>>>,
	archive: Archive<B>,
	is_asleep: Arc<AtomicBool>,
}

impl<B: BlockT> Handle<B> {
	pub(crate) fn new(finality: Finality<B>, archive: Archive<B>, is_asleep: bool) -> Self {
		Self {
			archive,
			is_asleep: Arc::new(is_asleep.into()),
			finality: watch::Sender::new(finality),
			proofs: broadcast::Sender::new(NOTIFICATION_BACKLOG),
			snapshot: watch::Sender::new(None),
		}
	}

	/// Whether another gadget finalizes the chain, since it is yet to [switch](crate::switch).
	pub fn is_asleep(&self) -> bool {
		self.is_asleep.load(Ordering::SeqCst)
	}

	/// The last finalized block.
	pub fn finality(&self) -> Finality<B> {
		self.finality.borrow().clone()
	}

	/// Each block that a proof finalizes from now on, with that proof.
	pub fn subscribe(&self) -> broadcast::Receiver<(Finality<B>, Arc<FinalityProof<B>>)> {
		self.proofs.subscribe()
	}

	/// The latest state; `None` until the gadget has restored its journal.
	pub fn snapshot(&self) -> Option<Arc<Snapshot<B>>> {
		self.snapshot.borrow().clone()
	}

	/// The proof of the block at this height; `None` if no proof has finalized it yet.
	///
	/// It reads the database: about a checkpoint period's headers, and 12,288 at the very most.
	pub fn prove_finality(&self, number: Height) -> Result<Option<FinalityProof<B>>, ProveError> {
		self.archive.prove(number)
	}

	/// The proof of this epoch's last block; `None` if it has not ended yet.
	pub fn prove_handover(&self, epoch: Epoch) -> Result<Option<FinalityProof<B>>, ProveError> {
		Ok(self.archive.handover(epoch)?)
	}

	/// The recovery in this node's records that follows this epoch, in place of a hand-over.
	pub fn recovery_after(&self, epoch: Epoch) -> Option<pbft_primitives::RecoveryId> {
		self.archive.recoveries.ending(epoch).map(|record| record.id())
	}

	pub(crate) fn note_awake(&self) {
		self.is_asleep.store(false, Ordering::SeqCst);
	}

	pub(crate) fn note_finalized_asleep(&self, block: BlockRef<B>) {
		self.finality.send_modify(|finality| finality.block = block);
	}

	pub(crate) fn note_view(&self, view: View) {
		self.finality.send_modify(|finality| finality.view = view);
	}

	pub(crate) fn note_finalized(&self, proof: Arc<FinalityProof<B>>) {
		self.finality.send_modify(|finality| {
			(finality.block, finality.epoch) = (proof.proof.block(), proof.epoch());
			if let pbft_primitives::Proof::Commit(certificate) = &proof.proof {
				finality.view = certificate.view;
			}
		});
		// It fails only when nobody subscribes.
		let _ = self.proofs.send((self.finality(), proof));
	}

	pub(crate) fn publish(&self, snapshot: Arc<Snapshot<B>>) {
		self.snapshot.send_replace(Some(snapshot));
	}
}
