//! JSON-RPC methods for PBFT finality and DPoS. `docs/rpc.md` describes them for callers.

#![warn(missing_docs)]

mod dpos;
mod types;

pub use dpos::{Candidate, Dpos, DposApiServer, NO_STATE};
pub use types::{FinalizedHead, LatestVote, ProvedHead, Stall, Status, Usage, Voter};

use futures::StreamExt;
use jsonrpsee::{core::RpcResult, proc_macros::rpc, types::ErrorObject, PendingSubscriptionSink};
use pbft_gadget::Handle;
use sc_rpc::{
	utils::{spawn_subscription_task, PendingSubscription, RingBuffer},
	SubscriptionTaskExecutor,
};
use sp_runtime::traits::Block as BlockT;
use tokio::sync::broadcast::error::RecvError;

/// The error code of a call that comes while the gadget restores its journal.
pub const NOT_STARTED: i32 = 9000;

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

impl<B: BlockT> PbftApiServer<B::Hash> for Pbft<B> {
	fn finalized_head(&self) -> RpcResult<FinalizedHead<B::Hash>> {
		Ok(self.gadget.finality().into())
	}

	fn status(&self) -> RpcResult<Status<B::Hash>> {
		// Finality is read first, so that it is never ahead of the snapshot by more than a sync.
		let finality = self.gadget.finality();
		let snapshot = self.gadget.snapshot().ok_or_else(|| {
			ErrorObject::owned(NOT_STARTED, "The finality gadget is still starting", None::<()>)
		})?;
		Ok(Status::new(&snapshot, &finality))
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
