//! Taking over a chain that began with another gadget. `docs/protocol.md` has the rules, G1 to G6.
//!
//! Until that one has finalized a *switch block*, this gadget is asleep and leaves every block to it. The crate
//! `pbft-switch` does all of this for GRANDPA.

use crate::{
	chain::{Apart, Chain},
	Error,
};
use codec::{Decode, Encode};
use sc_consensus::{BlockImport, BoxBlockImport, JustificationImport};
use sc_network_sync::strategy::warp::WarpSyncProvider;
use sp_consensus::Error as ConsensusError;
use sp_runtime::{traits::Block as BlockT, ConsensusEngineId, Justification};
use std::sync::Arc;

/// The gadget before this one, for [`crate::block_import_after`].
pub struct Predecessor<B: BlockT> {
	pub(crate) engine: ConsensusEngineId,
	pub(crate) blocks: BoxBlockImport<B>,
	pub(crate) justifications: Apart<B>,
	pub(crate) warp: Arc<dyn WarpSyncProvider<B>>,
}

impl<B: BlockT> Predecessor<B> {
	/// It must finalize nothing above a switch block, store its justification with that block, and have the block
	/// in its warp proofs.
	pub fn new<I>(engine: ConsensusEngineId, import: I, warp: Arc<dyn WarpSyncProvider<B>>) -> Self
	where
		I: BlockImport<B, Error = ConsensusError> + JustificationImport<B, Error = ConsensusError>,
		I: Clone + Send + Sync + 'static,
	{
		let blocks = Box::new(import.clone());
		Self { engine, blocks, justifications: Apart::new(import), warp }
	}
}

/// G4: what a node keeps of the switch for ever.
#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode)]
pub struct SwitchProof<H> {
	/// The switch block's. `pbft_primitives::Verifier::from_switch` starts from it.
	pub header: H,
	/// The predecessor's, for that block.
	pub justification: Justification,
}

/// How far this node is in the switch. From [`crate::Link::switch`].
#[derive(Clone)]
pub struct Switch<B: BlockT>(pub(crate) Arc<Chain<B>>);

impl<B: BlockT> Switch<B> {
	/// G4: whether the predecessor's voter may run. Ask once [`crate::run`] has returned.
	pub fn may_vote_before(&self) -> bool {
		self.0.is_asleep() && self.0.succession.borrow().may_vote_before()
	}

	/// Ends once it may not, which is for good.
	pub async fn end_of_voting(&self) {
		let mut changes = self.0.succession.subscribe();
		// The sender lives as long as `self`.
		while self.may_vote_before() && changes.changed().await.is_ok() {}
	}

	/// `None` until this node has verified the switch block, and on a chain that has had no switch.
	pub fn proof(&self) -> Result<Option<SwitchProof<B::Header>>, Error> {
		Ok(self.0.archive.switch()?)
	}
}
