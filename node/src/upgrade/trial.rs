//! Coming to a verdict on the code that waits to take effect.

use super::scratch::Scratch;
use crate::{
	executor::Executor,
	service::{Backend, Client},
};
use anyhow::anyhow;
use clinch_runtime::{
	upgrade::{Cause, NextCode, UpgradeApi, Verdict},
	Header, OpaqueBlock as Block, Runtime,
};
use codec::{Decode, Encode};
use pbft_primitives::NodeRules;
use sc_client_api::{HeaderBackend, StorageKey, StorageProvider};
use sc_executor::RuntimeVersion;
use sp_api::{ApiExt, ProvideRuntimeApi, RuntimeApiInfo};
use sp_core::{
	storage::well_known_keys::HEAP_PAGES,
	traits::{FetchRuntimeCode, RuntimeCode},
	H256,
};
use sp_runtime::traits::{BlakeTwo256, Hash};
use std::{
	borrow::Cow,
	sync::{mpsc, Arc},
	time::{Duration, Instant},
};

/// After twelve empty slots, an author may take 32 slots over a block. A trial runs the migrations twice, so code that
/// needs longer than this could stop the chain.
const MOST_SLOTS: u32 = 64;

type Failure = (Cause, anyhow::Error);

/// All that a trial needs of the node.
#[derive(Clone)]
pub struct Trials {
	pub client: Arc<Client>,
	pub backend: Arc<Backend>,
	pub executor: Executor,
	pub inherents: pbft_gadget::InherentDataProvider<Block>,
	pub slot: Duration,
}

/// The code that waits at a block.
struct Waiting {
	block: Header,
	bytes: Vec<u8>,
	code_hash: H256,
	heap_pages: Option<u64>,
}

impl FetchRuntimeCode for Waiting {
	fn fetch_runtime_code(&self) -> Option<Cow<'_, [u8]>> {
		Some((&self.bytes).into())
	}
}

impl Waiting {
	fn code(&self) -> RuntimeCode<'_> {
		RuntimeCode {
			code_fetcher: self,
			heap_pages: self.heap_pages,
			hash: self.code_hash.encode(),
		}
	}
}

impl Trials {
	/// Tries the code that waits at the best block, and returns its hash with the verdict. There is no verdict if
	/// the code has stopped waiting.
	pub fn run(&self) -> Option<(H256, Verdict)> {
		let waiting = self.waiting()?;
		let result = match self.executor.compile(&waiting.code()) {
			Ok(version) => {
				log::info!("Compiled the next runtime, of spec version {}", version.spec_version);
				let attempt = || {
					let at_best = self.waiting().filter(|it| it.code_hash == waiting.code_hash)?;
					Some(self.try_in_time(at_best, version.clone()))
				};
				match attempt()? {
					// The parent may have lost a fork meanwhile, and its state with it.
					Err((Cause::BlockFailed, _)) => attempt()?,
					result => result,
				}
			}
			Err(error) => Err((Cause::CannotCompile, error.into())),
		};
		let Err((cause, error)) = result else { return Some((waiting.code_hash, Verdict::Passed)) };
		log::warn!("The next runtime has failed its trial: {}. {error:#}", cause.text());
		Some((waiting.code_hash, Verdict::Failed(cause)))
	}

	fn waiting(&self) -> Option<Waiting> {
		let best = self.client.info().best_hash;
		let stored = |key: &[u8]| self.client.storage(best, &StorageKey(key.into())).ok();
		let bytes = Vec::decode(&mut &stored(&NextCode::<Runtime>::hashed_key())??.0[..]).ok()?;
		Some(Waiting {
			block: self.client.header(best).ok()??,
			heap_pages: stored(HEAP_PAGES)?.and_then(|it| Decode::decode(&mut &it.0[..]).ok()),
			code_hash: BlakeTwo256::hash(&bytes),
			bytes,
		})
	}

	/// Nothing can interrupt a migration, so the verdict does not wait for one that is too slow.
	fn try_in_time(&self, waiting: Waiting, version: RuntimeVersion) -> Result<(), Failure> {
		let (trials, allowed, (sender, result)) =
			(self.clone(), self.slot * MOST_SLOTS, mpsc::channel());
		std::thread::spawn(move || drop(sender.send(trials.try_out(&waiting, &version))));
		let too_slow = |_| Err((Cause::BlockTooSlow, anyhow!("They had {allowed:.0?}")));
		result.recv_timeout(allowed).unwrap_or_else(too_slow)
	}

	fn try_out(&self, waiting: &Waiting, version: &RuntimeVersion) -> Result<(), Failure> {
		let (failed, started) = (|error| (Cause::BlockFailed, error), Instant::now());
		// Runtimes before spec version 7 hold no trials.
		let holds_trials =
			self.client.runtime_api().has_api::<dyn UpgradeApi<Block>>(waiting.block.hash());
		if !holds_trials.map_err(|it| failed(it.into()))? {
			return Ok(());
		}
		let code = waiting.code();
		let mut scratch = Scratch::enacting(self, &waiting.block, &code).map_err(failed)?;
		if version.api_version(&<dyn UpgradeApi<Block>>::ID).is_some() {
			let needed: u32 = scratch.call("UpgradeApi_node_rules", ()).map_err(failed)?;
			let own = NodeRules::LATEST;
			if needed > own {
				let error =
					anyhow!("It needs version {needed} of the rules, and this node has {own}");
				return Err((Cause::NodeTooOld, error));
			}
		}
		// The first block runs the migrations, and the second starts from what they have left.
		scratch.grow().and_then(|()| scratch.grow()).map_err(failed)?;
		log::info!("The next runtime has passed its trial, in {:.0?}", started.elapsed());
		Ok(())
	}
}
