//! Aura's authoring task.

use crate::{inherents::Inherents, stack::Stack, start::Pool, AuraPair, FullClient};
use futures::{future::BoxFuture, FutureExt};
use pbft_gadget::{
	aura::{self, Headroom},
	Handle, PbftSelectChain, PbftSyncOracle,
};
use sc_basic_authorship::ProposerFactory;
use sc_consensus_aura::StartAuraParams;
use sc_consensus_slots::BackoffAuthoringBlocksStrategy;
use sc_network_sync::SyncingService;
use sc_telemetry::TelemetryHandle;
use sp_consensus_aura::{Slot, SlotDuration};
use sp_keystore::KeystorePtr;
use sp_runtime::traits::{Block as BlockT, NumberFor};
use std::{future::ready, sync::Arc};

pub(crate) struct Author<B: BlockT, C, F> {
	pub client: Arc<C>,
	pub proposers: F,
	pub keystore: KeystorePtr,
	pub slot_duration: SlotDuration,
	pub stack: Stack<B>,
	pub inherents: Inherents<B>,
	pub select_chain: PbftSelectChain<B>,
	pub sync_oracle: PbftSyncOracle<B>,
	pub sync: Arc<SyncingService<B>>,
	pub finality: Handle<B>,
	pub force_authoring: bool,
	pub telemetry: Option<TelemetryHandle>,
}

/// G1: F3 holds only once the gadget is awake.
struct Backoff<B: BlockT>(Handle<B>);

impl<B: BlockT> BackoffAuthoringBlocksStrategy<NumberFor<B>> for Backoff<B> {
	fn should_backoff(
		&self,
		head: NumberFor<B>,
		head_slot: Slot,
		finalized: NumberFor<B>,
		slot: Slot,
		target: &str,
	) -> bool {
		let finalized = if self.0.is_asleep() { head } else { finalized };
		aura::Backoff.should_backoff(head, head_slot, finalized, slot, target)
	}
}

/// It starts anew whenever the clock is set back.
pub(crate) async fn run<P: AuraPair, B: BlockT<Hash: Unpin>, C: FullClient<P, B>>(
	author: Author<B, C, ProposerFactory<Pool<B, C>, C>>,
) {
	let start = || -> Result<BoxFuture<()>, sp_consensus::Error> {
		let inherents = author.inherents.clone();
		let task =
			sc_consensus_aura::start_aura::<P, _, _, _, _, _, _, _, _, _, _>(StartAuraParams {
				client: author.client.clone(),
				keystore: author.keystore.clone(),
				slot_duration: author.slot_duration,
				select_chain: author.select_chain.clone(),
				sync_oracle: author.sync_oracle.clone(),
				backoff_authoring_blocks: Some(Backoff(author.finality.clone())),
				force_authoring: author.force_authoring,
				proposer_factory: Headroom::new(author.proposers.clone(), author.slot_duration),
				create_inherent_data_providers: move |parent, ()| {
					ready(Ok(inherents.to_author(parent)))
				},
				block_proposal_slot_portion: aura::slot_portion(),
				max_block_proposal_slot_portion: None,
				block_import: author.stack.clone(),
				justification_sync_link: author.sync.clone(),
				compatibility_mode: Default::default(),
				telemetry: author.telemetry.clone(),
			});
		task.map(FutureExt::boxed)
	};
	while let Ok(authoring) = start().inspect_err(|error| log::error!("Cannot author: {error}")) {
		tokio::select! {
			() = authoring => return,
			() = aura::clock_set_back() => log::info!("This node's clock was set back"),
		}
	}
}
