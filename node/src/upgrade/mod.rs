//! The node's part in a runtime upgrade: it tries the waiting code, and tells the chain its verdict.

mod scratch;
mod trial;

pub use trial::Trials;

use crate::service::{Client, Pool};
use clinch_runtime::{
	upgrade::{DueAt, NextCode, UpgradeApi, Verdict},
	Runtime,
};
use futures::{channel::oneshot, StreamExt};
use sc_client_api::{BlockchainEvents, HeaderBackend, StorageKey, StorageProvider};
use sc_transaction_pool_api::{TransactionPool, TransactionSource};
use sp_api::{ApiExt, ProvideRuntimeApi};
use sp_core::H256;
use sp_keystore::{KeystoreExt, KeystorePtr};
use std::sync::Arc;

/// The hashes of `DueAt` and `NextCode` in storage. They name one upgrade, so code that is set again gets a new trial.
type UpgradeId = [H256; 2];

fn upgrade_at(client: &Client, block: H256) -> Option<UpgradeId> {
	let hash_of = |key: [u8; 32]| client.storage_hash(block, &StorageKey(key.into())).ok()?;
	Some([hash_of(DueAt::<Runtime>::hashed_key())?, hash_of(NextCode::<Runtime>::hashed_key())?])
}

/// The trial of one upgrade.
struct Attempt {
	upgrade: UpgradeId,
	result: oneshot::Receiver<(H256, Verdict)>,
	/// With the hash of the code.
	verdict: Option<(H256, Verdict)>,
}

impl Attempt {
	/// Compiling takes seconds, so a trial gets a thread that the node's exit does not wait for.
	fn start(trials: Trials, upgrade: UpgradeId) -> Self {
		let (sender, result) = oneshot::channel();
		std::thread::spawn(move || trials.run().map(|it| sender.send(it)));
		Self { upgrade, result, verdict: None }
	}
}

/// Runs for as long as the client does. Only a producer's node has a `keystore` to sign verdicts with.
pub async fn follow(trials: Trials, pool: Arc<Pool>, keystore: Option<KeystorePtr>) {
	let client = trials.client.clone();
	let mut blocks = client.import_notification_stream();
	let mut attempt: Option<Attempt> = None;
	while blocks.next().await.is_some() {
		let best = client.info().best_hash;
		let Some(upgrade) = upgrade_at(&client, best) else { continue };
		attempt.take_if(|it| it.upgrade != upgrade);
		let current = attempt.get_or_insert_with(|| Attempt::start(trials.clone(), upgrade));
		if current.verdict.is_none() {
			match current.result.try_recv() {
				Ok(verdict) => current.verdict = verdict,
				// The trial found the code gone from the best chain, and the code is back.
				Err(oneshot::Canceled) => *current = Attempt::start(trials.clone(), upgrade),
			}
		}
		let (Some((code_hash, verdict)), Some(keystore)) = (current.verdict, &keystore) else {
			continue;
		};
		// The runtime signs nothing once it has the verdict, and until then the pool keeps only one.
		let transactions = {
			let mut api = client.runtime_api();
			api.register_extension(KeystoreExt::from(keystore.clone()));
			api.sign_verdict(best, code_hash, verdict).unwrap_or_default()
		};
		for transaction in transactions {
			if let Err(error) = pool.submit_one(best, TransactionSource::Local, transaction).await {
				log::debug!("The pool has refused the verdict on the next runtime: {error}");
			}
		}
	}
}
