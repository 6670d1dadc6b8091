//! Keeping off-chain workers out of the votes' way.
//!
//! They would start with each import, and take their CPU time just when the block is voted on.

use futures::{future::join, StreamExt};
use sc_client_api::{
	BlockchainEvents, FinalityNotifications, ImportNotifications, StorageEventStream, StorageKey,
};
use sc_utils::mpsc::{tracing_unbounded, TracingUnboundedReceiver};
use sp_runtime::traits::Block as BlockT;
use std::{
	future::Future,
	iter::{from_fn, once},
	sync::Arc,
	time::Duration,
};

/// The SDK warns once this many wait, as it does for the client's own streams.
const LONG_QUEUE: usize = 100_000;

/// A client's events, of which the first subscriber to imports hears late.
pub struct Late<B: BlockT, C> {
	client: Arc<C>,
	imports: std::sync::Mutex<Option<ImportNotifications<B>>>,
}

/// The wanted items later, for as long as the future runs.
fn delayed<T>(
	mut source: TracingUnboundedReceiver<T>,
	delay: Duration,
	is_wanted: impl Fn(&T) -> bool,
) -> (impl Future<Output = ()>, TracingUnboundedReceiver<T>) {
	let (sender, late) = tracing_unbounded("mpsc_late_imports", LONG_QUEUE);
	let relay = async move {
		while let Some(first) = source.next().await {
			tokio::time::sleep(delay).await;
			// Those that came meanwhile share the wait, or a backlog could build up.
			for item in once(first).chain(from_fn(|| source.try_recv().ok())).filter(&is_wanted) {
				let _ = sender.unbounded_send(item);
			}
		}
	};
	(relay, late)
}

/// Runs `workers` on the client's events, with each wanted import put off by half a slot: after the
/// votes, and before the next block.
pub async fn put_off<B: BlockT, C: BlockchainEvents<B>, F: Future>(
	client: Arc<C>,
	slot: Duration,
	is_wanted: impl Fn(&B::Header) -> bool,
	workers: impl FnOnce(Arc<Late<B, C>>) -> F,
) {
	let (relay, imports) =
		delayed(client.import_notification_stream(), slot / 2, move |it| is_wanted(&it.header));
	join(relay, workers(Arc::new(Late { client, imports: Some(imports).into() }))).await;
}

impl<B: BlockT, C: BlockchainEvents<B>> BlockchainEvents<B> for Late<B, C> {
	fn import_notification_stream(&self) -> ImportNotifications<B> {
		let late = self.imports.lock().ok().and_then(|mut imports| imports.take());
		late.unwrap_or_else(|| self.client.import_notification_stream())
	}

	fn every_import_notification_stream(&self) -> ImportNotifications<B> {
		self.client.every_import_notification_stream()
	}

	fn finality_notification_stream(&self) -> FinalityNotifications<B> {
		self.client.finality_notification_stream()
	}

	fn storage_changes_notification_stream(
		&self,
		keys: Option<&[StorageKey]>,
		child_keys: Option<&[(StorageKey, Option<Vec<StorageKey>>)]>,
	) -> sp_blockchain::Result<StorageEventStream<B::Hash>> {
		self.client.storage_changes_notification_stream(keys, child_keys)
	}
}

#[cfg(test)]
mod tests {
	use super::*;
	use std::time::Instant;

	const DELAY: Duration = Duration::from_millis(250);

	#[tokio::test]
	async fn every_item_comes_late_and_in_order_and_a_burst_comes_at_once() {
		let (sender, source) = tracing_unbounded("test", LONG_QUEUE);
		(0..1_000).for_each(|item| sender.unbounded_send(item).unwrap());
		let (started, (relay, mut late)) =
			(Instant::now(), delayed(source, DELAY, |it| *it != 999));
		tokio::select! {
			_ = relay => panic!("the source is open"),
			first = late.next() => assert_eq!(first, Some(0)),
		}
		assert!(started.elapsed() >= DELAY);
		assert!(from_fn(|| late.try_recv().ok()).eq(1..999));
	}
}
