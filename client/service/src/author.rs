//! Aura's authoring task.

use crate::{inherents::Inherents, stack::Stack, AuraPair, FullClient};
use codec::{Compact, Decode, Encode};
use futures::{future::BoxFuture, FutureExt};
use pbft_gadget::{
	aura::{self, Headroom},
	AuthorPool, Handle, PbftSelectChain, PbftSyncOracle, Watchers,
};
use sc_basic_authorship::ProposerFactory;
use sc_client_api::{CallExecutor, ExecutorProvider};
use sc_consensus_aura::StartAuraParams;
use sc_consensus_slots::BackoffAuthoringBlocksStrategy;
use sc_network_sync::SyncingService;
use sc_telemetry::TelemetryHandle;
use sc_transaction_pool::TransactionPoolHandle;
use sp_consensus_aura::{Slot, SlotDuration};
use sp_core::traits::CallContext;
use sp_keystore::KeystorePtr;
use sp_runtime::traits::{Block as BlockT, NumberFor};
use std::{future::ready, sync::Arc, time::Duration};

type Pool<B, C> = AuthorPool<TransactionPoolHandle<B, C>, Watchers<B, <B as BlockT>::Hash>>;

pub(crate) struct Author<B: BlockT, C, A> {
	pub client: Arc<C>,
	pub proposers: ProposerFactory<A, C>,
	pub pool: Arc<A>,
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

/// The time that a transaction's weight stands for. The call is by name, since a runtime need not have fees.
pub(crate) fn weigh<B: BlockT>(
	client: &impl ExecutorProvider<B>,
	at: B::Hash,
	transaction: &B::Extrinsic,
) -> Option<Duration> {
	let arguments = (transaction, transaction.encoded_size() as u32).encode();
	let method = "TransactionPaymentApi_query_info";
	let info = client.executor().call(at, method, &arguments, CallContext::Offchain).ok()?;
	let Compact(picoseconds) = Compact::<u64>::decode(&mut &info[..]).ok()?;
	Some(Duration::from_nanos(picoseconds / 1_000))
}

/// It starts anew whenever the clock is set back.
pub(crate) async fn run<P: AuraPair, B: BlockT<Hash: Unpin>, C: FullClient<P, B>>(
	author: Author<B, C, Pool<B, C>>,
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
				proposer_factory: Headroom::new(author.proposers.clone(), author.slot_duration)
					.heeding_bans(&author.pool),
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
