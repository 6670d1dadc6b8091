//! Blocks that have come early, and what blocks say about this node's clock (K1, K2).

use super::Chain;
use parking_lot::Mutex;
use pbft_core::host::{CatchUp, Clocks, EarlyBlocks, Millis};
use sc_consensus::{BlockImportParams, ImportResult};
use sp_consensus::BlockOrigin;
use sp_runtime::{traits::Block as BlockT, SaturatedConversion};
use std::{
	sync::Arc,
	time::{Duration, Instant, SystemTime},
};
use tokio::sync::Notify;

const LOOK_EVERY: Duration = Duration::from_millis(50);
const VERDICT: &[u8] = b"pbft/early";

pub(crate) fn wall_ms() -> u64 {
	SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_millis().saturated_into()
}

pub(crate) struct Timing<B: BlockT> {
	pub early: Mutex<EarlyBlocks<B>>,
	pub arrival: Notify,
	pub clocks: Mutex<Clocks>,
	pub catch_up: Mutex<CatchUp>,
	started: Instant,
}

impl<B: BlockT> Timing<B> {
	pub fn new() -> Self {
		let (early, arrival, clocks, catch_up) = Default::default();
		Self { early, arrival, clocks, catch_up, started: Instant::now() }
	}

	pub fn now(&self) -> Millis {
		self.started.elapsed().as_millis().saturated_into()
	}
}

/// A verifier can only pass a block or blame its sender. So it passes a block that is not to be
/// imported now, with a note of what the import must answer.
pub(crate) fn with_verdict<B: BlockT>(
	mut params: BlockImportParams<B>,
	verdict: ImportResult,
) -> BlockImportParams<B> {
	params.insert_intermediate(VERDICT, verdict);
	params
}

pub(super) fn take_verdict<B: BlockT>(params: &mut BlockImportParams<B>) -> Option<ImportResult> {
	params.remove_intermediate(VERDICT).ok()
}

impl<B: BlockT> Chain<B> {
	/// K2: how far this node's clock is ahead of the voters'.
	pub fn clock_offset_ms(&self) -> Option<i64> {
		let voters = (!self.is_asleep()).then(|| self.epoch().voters.keys.len() as u32)?;
		self.timing.clocks.lock().offset_ms(wall_ms(), self.timing.now(), voters)
	}

	/// K1: puts each early block back into the import queue once it is due.
	pub async fn release_early_blocks(self: Arc<Self>) {
		loop {
			if self.timing.early.lock().is_empty() {
				self.timing.arrival.notified().await;
			}
			tokio::time::sleep(LOOK_EVERY).await;
			let is_imported = |hash| matches!(self.database.header(hash), Ok(Some(_)));
			let due = self.timing.early.lock().release(self.authoring.current_slot(), is_imported);
			if let Some(queue) = self.queue.get() {
				due.into_iter().for_each(|it| queue.push(it, BlockOrigin::NetworkBroadcast, None));
			}
		}
	}
}
