//! The voter task while another gadget finalizes the chain. There is no replica yet.

use crate::{
	chain::{Chain, Event, Events},
	journal::Pin,
	network::Network,
	restore, Error, PbftBlockImport,
};
use futures::future::poll_fn;
use pbft_primitives::Signal;
use sc_consensus::JustificationSyncLink;
use sc_network::NetworkBlock;
use sc_network_sync::SyncingService;
use sp_runtime::traits::Block as BlockT;
use std::{convert::Infallible, time::Duration};
use tokio::time::sleep;

const LOOK_EVERY: Duration = Duration::from_millis(50);
const REMIND_EVERY: Duration = Duration::from_secs(2);
/// A peer may need longer than that to answer, so after this many turns only each such turn counts.
const EAGER_TURNS: u64 = 15;

/// Returns `true` once the gadget is awake, and `false` if the node shuts down first.
pub(crate) async fn doze<B: BlockT>(
	import: &PbftBlockImport<B>,
	pin: Option<Pin<B>>,
	events: &mut Events<B>,
	network: &mut Network<B>,
	sync: &SyncingService<B>,
) -> Result<bool, Error> {
	let chain = &import.chain;
	if !chain.is_asleep() {
		return Ok(true);
	}
	let waking = async {
		if let Some(pin) = pin {
			restore::switch(import, pin).await?;
		}
		while chain.is_asleep() {
			sleep(LOOK_EVERY).await;
			chain.look_for_switch().await?;
		}
		Ok(true)
	};
	let announcing = async {
		while let Some(event) = events.in_order.recv().await {
			if let Event::Spread(hash) = event {
				sync.announce_block(hash, None);
			}
		}
	};
	// Peers that are awake tell all again once this node greets them.
	let listening =
		async { while poll_fn(|context| network.poll_next(context)).await.is_some() {} };
	tokio::select! {
		biased;
		() = announcing => Ok(false),
		awake = waking => awake,
		() = listening => Ok(false),
		() = chain.clone().release_early_blocks() => Ok(false),
		never = remind_sync(chain, sync) => match never {},
	}
}

/// Nodes stop the predecessor's voter as they wake, so its last votes may never reach this one. Sync asks each
/// peer for the justification when the block comes, which is too early, and then only every 10 s. It gives up once any
/// peer has answered with another engine's.
async fn remind_sync<B: BlockT>(chain: &Chain<B>, sync: &SyncingService<B>) -> Infallible {
	let mut turns = 0;
	loop {
		sleep(REMIND_EVERY).await;
		let awaited = chain.awaited_by_predecessor().await;
		let mut headers = awaited.iter().filter_map(|it| chain.database.header(it.0).ok()?);
		turns = if headers.any(|it| Signal::switch(&it).is_some()) { turns + 1 } else { 0 };
		if turns > 0 && (turns < EAGER_TURNS || turns % EAGER_TURNS == 0) {
			sync.clear_justification_requests();
			awaited.iter().for_each(|(hash, number)| sync.request_justification(hash, *number));
		}
	}
}
