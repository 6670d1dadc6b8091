//! Trying the code that waits to take effect: compiling it, and building and importing its first block.

use crate::{
	executor::Executor,
	service::{Backend, Client},
};
use anyhow::{anyhow, ensure, Context, Result};
use clinch_runtime::{
	upgrade::{Cause, NextCode, UpgradeApi, Verdict},
	Header, OpaqueBlock as Block, Runtime,
};
use codec::{Decode, Encode};
use futures::executor::block_on;
use pbft_primitives::{EpochInfo, NodeRules};
use sc_client_api::{
	Backend as _, CallExecutor, ExecutorProvider, HeaderBackend, StorageKey, StorageProvider,
	TrieCacheContext,
};
use sc_executor::RuntimeVersion;
use sp_api::{ApiExt, ProvideRuntimeApi, RuntimeApiInfo};
use sp_consensus_aura::{
	digests::CompatibleDigestItem,
	sr25519::{AuthorityId, AuthoritySignature},
	SlotDuration,
};
use sp_core::{
	storage::well_known_keys::HEAP_PAGES,
	traits::{CallContext, RuntimeCode, WrappedRuntimeCode},
	H256,
};
use sp_inherents::{CheckInherentsResult, InherentData, InherentDataProvider};
use sp_runtime::{
	traits::{BlakeTwo256, Hash, Header as _},
	ApplyExtrinsicResult, Digest, DigestItem, OpaqueExtrinsic,
};
use sp_state_machine::{OverlayedChanges, StateMachine};
use std::{cell::RefCell, sync::Arc, time::Instant};

/// After twelve empty slots, an author may take this many over a block. A first block that needs more could stop the chain.
const MOST_SLOTS: u32 = 32;
const AUTHORING: CallContext = CallContext::Onchain { import: false };

type Changes = OverlayedChanges<BlakeTwo256>;
type Failure = (Cause, anyhow::Error);

/// All that a trial needs of the node.
#[derive(Clone)]
pub struct Trials {
	pub client: Arc<Client>,
	pub backend: Arc<Backend>,
	pub executor: Executor,
	pub inherents: pbft_gadget::InherentDataProvider<Block>,
}

impl Trials {
	/// Tries the code that waits at the best block, and returns its hash with the verdict. There is no verdict if
	/// the code has stopped waiting.
	pub fn run(&self) -> Option<(H256, Verdict)> {
		let (best, bytes) = self.waiting()?;
		let code_hash = BlakeTwo256::hash(&bytes);
		let pages = self.client.storage(best.hash(), &StorageKey(HEAP_PAGES.into()));
		let code = RuntimeCode {
			code_fetcher: &WrappedRuntimeCode((&bytes).into()),
			heap_pages: pages.ok()?.and_then(|it| Decode::decode(&mut &it.0[..]).ok()),
			hash: code_hash.encode(),
		};
		let result = match self.executor.compile(&code) {
			Ok(version) => {
				log::info!("Compiled the next runtime, of spec version {}", version.spec_version);
				// The state from before the compilation may have been pruned.
				let (parent, _) = self.waiting().filter(|(_, waiting)| *waiting == bytes)?;
				self.try_on(&parent, &code, &version)
			}
			Err(error) => Err((Cause::CannotCompile, error.into())),
		};
		let Err((cause, error)) = result else { return Some((code_hash, Verdict::Passed)) };
		log::warn!("The next runtime has failed its trial: {}. {error:#}", cause.text());
		Some((code_hash, Verdict::Failed(cause)))
	}

	/// The best block, and the code that waits there.
	fn waiting(&self) -> Option<(Header, Vec<u8>)> {
		let best = self.client.info().best_hash;
		let key = StorageKey(NextCode::<Runtime>::hashed_key().into());
		let bytes = Vec::decode(&mut &self.client.storage(best, &key).ok()??.0[..]).ok()?;
		Some((self.client.header(best).ok()??, bytes))
	}

	fn try_on(
		&self,
		parent: &Header,
		code: &RuntimeCode,
		version: &RuntimeVersion,
	) -> Result<(), Failure> {
		let failed = |error| (Cause::BlockFailed, error);
		// Runtimes before spec version 7 hold no trials.
		let holds_trials =
			self.client.runtime_api().has_api::<dyn UpgradeApi<Block>>(parent.hash());
		if !holds_trials.map_err(|it| failed(it.into()))? {
			return Ok(());
		}
		let (old, changes) = self.enact(parent.hash()).map_err(failed)?;
		let mut scratch = Scratch { trials: self, parent, code, changes };
		if version.api_version(&<dyn UpgradeApi<Block>>::ID).is_some() {
			let needed: u32 = scratch.call("UpgradeApi_node_rules", ()).map_err(failed)?;
			if needed > NodeRules::LATEST {
				let latest = NodeRules::LATEST;
				let error =
					anyhow!("It needs version {needed} of the rules, and this node has {latest}");
				return Err((Cause::NodeTooOld, error));
			}
		}

		let started = Instant::now();
		let (block, data) = scratch.clone().build(&old).map_err(failed)?;
		let (taken, allowed) = (started.elapsed(), old.slot.as_duration() * MOST_SLOTS);
		if taken > allowed {
			return Err((Cause::BlockTooSlow, anyhow!("It took {taken:.1?}, of {allowed:.1?}")));
		}
		scratch.import(block, data).map_err(failed)?;
		log::info!("The next runtime has passed its trial. Its first block took {taken:.0?}");
		Ok(())
	}

	/// What the old code says of consensus, and the changes with which it gives way to the new code.
	fn enact(&self, at: H256) -> Result<(Consensus, Changes)> {
		let (changes, extensions) = Default::default();
		let call = |method: &str| {
			let executor = self.client.executor();
			Ok(executor.contextual_call(
				at,
				method,
				&[],
				&changes,
				&None,
				AUTHORING,
				&extensions,
			)?)
		};
		let consensus = Consensus::read(call)?;
		call("UpgradeApi_enact")?;
		Ok((consensus, RefCell::into_inner(changes)))
	}
}

/// What a node asks the runtime before it authors or imports a block.
#[derive(PartialEq)]
struct Consensus {
	slot: SlotDuration,
	authors: Vec<AuthorityId>,
	epoch: EpochInfo,
}

impl Consensus {
	fn read(mut call: impl FnMut(&str) -> Result<Vec<u8>>) -> Result<Self> {
		Ok(Self {
			slot: Decode::decode(&mut &call("AuraApi_slot_duration")?[..])?,
			authors: Decode::decode(&mut &call("AuraApi_authorities")?[..])?,
			epoch: Decode::decode(&mut &call("PbftApi_epoch")?[..])?,
		})
	}
}

/// The new code, on changes to the parent's state that are never stored.
#[derive(Clone)]
struct Scratch<'a> {
	trials: &'a Trials,
	parent: &'a Header,
	code: &'a RuntimeCode<'a>,
	changes: Changes,
}

impl Scratch<'_> {
	fn build(mut self, old: &Consensus) -> Result<(Block, InherentData)> {
		// Nodes ask before the first block, so no migration has run yet.
		let is_unchanged = self.consensus()? == *old;
		ensure!(
			is_unchanged,
			"It reads another slot, other authors or other voters from the state"
		);

		let parent_slot =
			sc_consensus_aura::find_pre_digest::<Block, AuthoritySignature>(self.parent)?;
		let slot = parent_slot + 1;
		let providers = (
			sp_consensus_aura::inherents::InherentDataProvider::new(slot),
			sp_timestamp::InherentDataProvider::new(
				slot.timestamp(old.slot).context("no such slot")?,
			),
			self.trials.inherents.clone(),
		);
		let data = block_on(providers.create_inherent_data())?;
		let claim = <DigestItem as CompatibleDigestItem<AuthoritySignature>>::aura_pre_digest(slot);
		let (number, digest) = (self.parent.number + 1, Digest { logs: vec![claim] });
		let draft = Header::new(number, H256::zero(), H256::zero(), self.parent.hash(), digest);

		self.call::<()>("Core_initialize_block", draft)?;
		let extrinsics: Vec<OpaqueExtrinsic> =
			self.clone().call("BlockBuilder_inherent_extrinsics", &data)?;
		for inherent in &extrinsics {
			let result: ApplyExtrinsicResult =
				self.call("BlockBuilder_apply_extrinsic", inherent)?;
			ensure!(matches!(result, Ok(Ok(()))), "An inherent has failed: {result:?}");
		}
		let header = self.call("BlockBuilder_finalize_block", ())?;
		Ok((Block { header, extrinsics }, data))
	}

	fn import(mut self, block: Block, data: InherentData) -> Result<()> {
		let checked: CheckInherentsResult =
			self.clone().call("BlockBuilder_check_inherents", (&block, data))?;
		ensure!(checked.ok(), "It refuses the inherents that it has made");
		let slot = self.consensus()?.slot;
		self.call::<()>("Core_execute_block", block)?;
		let after = self.consensus()?;
		let goes_on =
			after.slot == slot && !after.authors.is_empty() && !after.epoch.voters.is_empty();
		ensure!(goes_on, "Its migrations change the slot, or leave no authors or no voters");
		Ok(())
	}

	fn consensus(&mut self) -> Result<Consensus> {
		Consensus::read(|method| self.call_raw(method, &[]))
	}

	fn call<T: Decode>(&mut self, method: &str, input: impl Encode) -> Result<T> {
		let output = self.call_raw(method, &input.encode())?;
		T::decode(&mut &output[..]).with_context(|| format!("{method} gives an unknown format"))
	}

	fn call_raw(&mut self, method: &str, input: &[u8]) -> Result<Vec<u8>> {
		let (Trials { client, backend, executor, .. }, at) = (self.trials, self.parent.hash());
		let state = backend.state_at(at, TrieCacheContext::Untrusted)?;
		let mut extensions = client.execution_extensions().extensions(at, self.parent.number);
		let changes = &mut self.changes;
		let mut machine = StateMachine::new(
			&state,
			changes,
			executor,
			method,
			input,
			&mut extensions,
			self.code,
			AUTHORING,
		);
		machine.execute().map_err(|error| anyhow!("{method} has failed: {error}"))
	}
}
