//! JSON-RPC methods for PBFT finality and DPoS. `docs/rpc.md` describes them for callers.

#![warn(missing_docs)]

#[cfg(feature = "dpos")]
mod dpos;
mod types;

#[cfg(feature = "dpos")]
pub use dpos::{Candidate, Dpos, DposApiServer, ProspectApiServer, NO_STATE, OLD_RUNTIME};
pub use types::{FinalizedHead, Handovers, LatestVote, ProvedHead, Stall, Status, Usage, Voter};

use futures::StreamExt;
use jsonrpsee::{
	core::RpcResult,
	proc_macros::rpc,
	types::{error::INVALID_PARAMS_CODE, ErrorObject, ErrorObjectOwned},
	PendingSubscriptionSink,
};
use pbft_gadget::{Handle, ProveError};
use pbft_primitives::{Epoch, Height};
use sc_rpc::{
	utils::{spawn_subscription_task, PendingSubscription, RingBuffer},
	SubscriptionTaskExecutor,
};
use sp_core::Bytes;
use sp_runtime::traits::Block as BlockT;
use tokio::sync::broadcast::error::RecvError;

/// The error code of a call that comes while the gadget restores its journal, or before the chain has switched to it.
pub const NOT_STARTED: i32 = 9000;

/// The error code for a block that is final, but that this node cannot prove.
pub const NO_PROOF: i32 = 9002;

/// The error code for an epoch that has not begun, as far as this node knows.
pub const UNKNOWN_EPOCH: i32 = 9003;
/// The error code for an epoch that a recovery has ended, and no hand-over.
pub const RECOVERED: i32 = 9005;

/// A page of hand-overs has this many, or ends with the one that takes it past this size.
const PAGE_PROOFS: usize = 64;
const PAGE_BYTES: usize = 2 * 1024 * 1024;

/// A subscriber that does not read loses the oldest notifications past this many. Each one
/// finalizes all that the earlier ones did.
const SUBSCRIBER_BACKLOG: usize = 16;

/// The `pbft` methods.
#[rpc(server, namespace = "pbft")]
pub trait PbftApi<Hash> {
	/// The last finalized block.
	#[method(name = "finalizedHead")]
	fn finalized_head(&self) -> RpcResult<FinalizedHead<Hash>>;

	/// Where the protocol stands, and why it is stalled if it is.
	#[method(name = "status")]
	fn status(&self) -> RpcResult<Status<Hash>>;

	/// The proof of the block at this height; null if it is not final yet.
	#[method(name = "proveFinality", blocking)]
	fn prove_finality(&self, number: Height) -> RpcResult<Option<Bytes>>;

	/// A page of the proofs that lead from the voters of epoch `from` to those of epoch `to`, which
	/// defaults to the current one.
	#[method(name = "proveHandovers", blocking)]
	fn prove_handovers(&self, from: Epoch, to: Option<Epoch>) -> RpcResult<Handovers>;

	/// Each block that is finalized from now on, with its proof.
	#[subscription(
		name = "subscribeFinalizedHeads" => "finalizedHeads",
		unsubscribe = "unsubscribeFinalizedHeads",
		item = ProvedHead<Hash>
	)]
	fn subscribe_finalized_heads(&self);
}

/// Serves [`PbftApiServer`] from a running gadget.
pub struct Pbft<B: BlockT> {
	gadget: Handle<B>,
	executor: SubscriptionTaskExecutor,
}

impl<B: BlockT> Pbft<B> {
	/// `gadget` comes from [`pbft_gadget::Link::handle`].
	pub fn new(gadget: Handle<B>, executor: SubscriptionTaskExecutor) -> Self {
		Self { gadget, executor }
	}
}

fn no_proof(error: ProveError) -> ErrorObjectOwned {
	ErrorObject::owned(NO_PROOF, "Cannot prove that block", Some(error.to_string()))
}

impl<B: BlockT> PbftApiServer<B::Hash> for Pbft<B> {
	fn finalized_head(&self) -> RpcResult<FinalizedHead<B::Hash>> {
		Ok(self.gadget.finality().into())
	}

	fn status(&self) -> RpcResult<Status<B::Hash>> {
		// Finality is read first, so that it is never ahead of the snapshot by more than a sync.
		let finality = self.gadget.finality();
		let snapshot = self.gadget.snapshot().ok_or_else(|| {
			let message = if self.gadget.is_asleep() {
				"The chain has not switched to PBFT finality yet; see pbft_switchStatus"
			} else {
				"The finality gadget is still starting"
			};
			ErrorObject::owned(NOT_STARTED, message, None::<()>)
		})?;
		Ok(Status::new(&snapshot, &finality))
	}

	fn prove_finality(&self, number: Height) -> RpcResult<Option<Bytes>> {
		let proof = self.gadget.prove_finality(number).map_err(no_proof)?;
		Ok(proof.map(|proof| proof.to_bytes().into()))
	}

	fn prove_handovers(&self, from: Epoch, to: Option<Epoch>) -> RpcResult<Handovers> {
		let handover = |epoch| self.gadget.prove_handover(epoch).map_err(no_proof);
		// The finalized block may be the last of its epoch.
		let finalized_in = self.gadget.finality().epoch;
		let current = finalized_in.saturating_add(handover(finalized_in)?.is_some().into());
		let to = to.unwrap_or(current);
		if from.max(to) > current {
			let message =
				format!("Epoch {} has not begun; this node is in epoch {current}", from.max(to));
			return Err(ErrorObject::owned(UNKNOWN_EPOCH, message, None::<()>));
		} else if from > to {
			let message = "The first epoch is after the last";
			return Err(ErrorObject::owned(INVALID_PARAMS_CODE, message, None::<()>));
		}

		let (mut proofs, mut bytes) = (Vec::new(), 0);
		for epoch in from..to {
			let recovery = self.gadget.recovery_after(epoch).filter(|it| it.epoch <= to);
			if let Some(id) = recovery.filter(|_| proofs.is_empty()) {
				let message = format!(
					"A recovery ({id}) follows epoch {epoch}. Crossing it takes its record"
				);
				return Err(ErrorObject::owned(RECOVERED, message, Some(id.epoch)));
			} else if proofs.len() == PAGE_PROOFS || bytes >= PAGE_BYTES || recovery.is_some() {
				return Ok(Handovers { proofs, next: Some(epoch) });
			}
			let missing = || {
				ErrorObject::owned(
					NO_PROOF,
					format!("The end of epoch {epoch} is not on record"),
					None::<()>,
				)
			};
			let proof = handover(epoch)?.ok_or_else(missing)?.to_bytes();
			bytes += proof.len();
			proofs.push(proof.into());
		}
		Ok(Handovers { proofs, next: None })
	}

	fn subscribe_finalized_heads(&self, pending: PendingSubscriptionSink) {
		let heads = futures::stream::unfold(self.gadget.subscribe(), |mut proofs| async {
			loop {
				match proofs.recv().await {
					Ok((finality, proof)) => {
						let head =
							ProvedHead { head: finality.into(), proof: proof.to_bytes().into() };
						return Some((head, proofs));
					}
					Err(RecvError::Lagged(_)) => {}
					Err(RecvError::Closed) => return None,
				}
			}
		});
		let subscription = PendingSubscription::from(pending)
			.pipe_from_stream(heads.boxed(), RingBuffer::new(SUBSCRIBER_BACKLOG));
		spawn_subscription_task(&self.executor, subscription);
	}
}
