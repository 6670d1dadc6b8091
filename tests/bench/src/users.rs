//! What a user waits for: from submitting a transfer until the same node says that it is final.

use crate::testbed::Testbed;
use clinch_network_tests::{percentile, transfers};
use futures::future::join_all;
use jsonrpsee::{core::client::SubscriptionClientT, rpc_params, ws_client::WsClient};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use serde::{Deserialize, Serialize};
use serde_json::Value;
use sp_core::{sr25519, Bytes, Pair};
use std::time::Duration;
use tokio::time::{sleep, timeout, Instant};

const PER_SECOND: f64 = 10.0;
const PATIENCE: Duration = Duration::from_secs(30);

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Waits {
	pub transfers: usize,
	/// Refused, or not final in 30 s. They count with that time.
	pub failed: usize,
	pub p50_ms: f64,
	pub p99_ms: f64,
}

/// Sends transfers to the last node, at moments that are spread at random over this time.
pub async fn measure(testbed: &Testbed, lasting: Duration) -> Waits {
	let node = testbed.nodes.last().expect("there are nodes");
	let client = node.connect().await.expect("the node runs");
	let mut rng = ChaCha8Rng::seed_from_u64(0);
	let count = (lasting.as_secs_f64() * PER_SECOND) as usize;
	let mut moments: Vec<_> = (0..count).map(|_| lasting.mul_f64(rng.gen())).collect();
	moments.sort();

	// The senders take turns, so that one transfer seldom waits for another.
	let senders: Vec<_> = testbed.genesis.seeds.iter().map(sr25519::Pair::from_seed).collect();
	let (genesis, to) = (testbed.genesis.block().hash, [[7; 32].into()]);
	let sign = |at: usize| {
		transfers(&senders[at % senders.len()], (at / senders.len()) as u32, genesis, &to)
	};
	let sends = moments.into_iter().enumerate().map(async |(at, moment)| {
		sleep(moment).await;
		let (transfer, sent) = (sign(at), Instant::now());
		timeout(PATIENCE, finality_of(&client, transfer)).await.ok()?.map(|()| sent.elapsed())
	});
	let waits = join_all(sends).await;
	let failed = waits.iter().filter(|it| it.is_none()).count();
	let mut waits: Vec<_> = waits.into_iter().map(|it| it.unwrap_or(PATIENCE)).collect();
	let [p50_ms, p99_ms] = [50, 99]
		.map(|it| percentile(&mut waits, it).map_or(f64::NAN, |it| it.as_secs_f64() * 1_000.0));
	Waits { transfers: count, failed, p50_ms, p99_ms }
}

async fn finality_of(client: &WsClient, transfer: Bytes) -> Option<()> {
	let (watch, unwatch) = ("author_submitAndWatchExtrinsic", "author_unwatchExtrinsic");
	let statuses = client.subscribe::<Value, _>(watch, rpc_params![transfer], unwatch);
	let mut statuses = statuses.await.ok()?;
	while statuses.next().await?.ok()?.get("finalized").is_none() {}
	Some(())
}
