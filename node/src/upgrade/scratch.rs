//! Building and importing blocks with new code, on changes to the state that are never stored.

use super::Trials;
use anyhow::{anyhow, ensure, Context, Result};
use clinch_runtime::{Header, OpaqueBlock as Block};
use codec::{Decode, Encode};
use futures::executor::block_on;
use pbft_primitives::{EpochInfo, ENGINE_ID};
use sc_client_api::{Backend, CallExecutor, ExecutorProvider, TrieCacheContext};
use sp_consensus_aura::{
	digests::CompatibleDigestItem,
	sr25519::{AuthorityId, AuthoritySignature},
	SlotDuration,
};
use sp_core::{
	traits::{CallContext, RuntimeCode},
	H256,
};
use sp_inherents::{CheckInherentsResult, InherentData, InherentDataProvider};
use sp_runtime::{
	traits::{BlakeTwo256, Header as _},
	transaction_validity::{TransactionSource, TransactionValidity},
	ApplyExtrinsicResult, Digest, DigestItem, OpaqueExtrinsic,
};
use sp_state_machine::{OverlayedChanges, StateMachine};
use std::cell::RefCell;

const AUTHORING: CallContext = CallContext::Onchain { import: false };

/// What a node asks the runtime before it authors or imports a block.
#[derive(Clone, PartialEq)]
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

	/// Whether this block may lead to the next: only a hand-over brings other voters or new authors.
	fn may_become(&self, next: &Self, block: &Header) -> bool {
		let is_signal = |item: &DigestItem| item.as_consensus().is_some_and(|it| it.0 == ENGINE_ID);
		let hands_over =
			next.epoch.epoch > self.epoch.epoch && block.digest.logs.iter().any(is_signal);
		let stays =
			next.epoch == self.epoch && next.authors.iter().all(|it| self.authors.contains(it));
		next.slot == self.slot && !next.authors.is_empty() && (stays || hands_over)
	}
}

/// A chain that goes on from a stored block, with new code.
#[derive(Clone)]
pub struct Scratch<'a> {
	trials: &'a Trials,
	code: &'a RuntimeCode<'a>,
	/// The stored block, whose state lies under the changes.
	base: &'a Header,
	changes: OverlayedChanges<BlakeTwo256>,
	head: Header,
	/// At the head.
	consensus: Consensus,
}

impl<'a> Scratch<'a> {
	/// Has the old code give way to the new code after this block.
	pub fn enacting(trials: &'a Trials, base: &'a Header, code: &'a RuntimeCode) -> Result<Self> {
		let (changes, extensions) = Default::default();
		let call_old = |method: &str| {
			let (executor, at) = (trials.client.executor(), base.hash());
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
		let consensus = Consensus::read(call_old)?;
		call_old("UpgradeApi_enact")?;
		let changes = RefCell::into_inner(changes);
		Ok(Self { trials, code, base, changes, head: base.clone(), consensus })
	}

	/// Builds the next slot's block as its author would, and imports the block as every other node would.
	pub fn grow(&mut self) -> Result<()> {
		// Nodes ask before the first block too, when no migration has run yet.
		let is_unchanged = self.read_consensus()? == self.consensus;
		ensure!(
			is_unchanged,
			"It reads another slot, other authors or other voters from the state"
		);
		let (block, data) = self.clone().build()?;
		let checked: CheckInherentsResult =
			self.clone().call("BlockBuilder_check_inherents", (&block, data))?;
		ensure!(checked.ok(), "It refuses the inherents that it has made");
		self.call::<()>("Core_execute_block", &block)?;

		let next = self.read_consensus()?;
		let goes_on = self.consensus.may_become(&next, &block.header);
		ensure!(goes_on, "It changes the slot, or the authors or voters with no hand-over");
		// Any answer will do. Without one, not even a repair could reach a block.
		let offer = (
			TransactionSource::External,
			block.extrinsics.first().context("It makes no inherent")?,
			block.header.hash(),
		);
		let _: TransactionValidity =
			self.clone().call("TaggedTransactionQueue_validate_transaction", offer)?;
		(self.head, self.consensus) = (block.header, next);
		Ok(())
	}

	fn build(mut self) -> Result<(Block, InherentData)> {
		let slot = sc_consensus_aura::find_pre_digest::<Block, AuthoritySignature>(&self.head)? + 1;
		let time = slot.timestamp(self.consensus.slot).context("The slot has no time")?;
		let providers = (
			sp_consensus_aura::inherents::InherentDataProvider::new(slot),
			sp_timestamp::InherentDataProvider::new(time),
			self.trials.inherents.clone(),
		);
		let data = block_on(providers.create_inherent_data())?;
		let claim = <DigestItem as CompatibleDigestItem<AuthoritySignature>>::aura_pre_digest(slot);
		let (number, digest) = (self.head.number + 1, Digest { logs: vec![claim] });
		let draft = Header::new(number, H256::zero(), H256::zero(), self.head.hash(), digest);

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

	fn read_consensus(&mut self) -> Result<Consensus> {
		Consensus::read(|method| self.call_raw(method, &[]))
	}

	/// Calls the new code.
	pub fn call<T: Decode>(&mut self, method: &str, input: impl Encode) -> Result<T> {
		let output = self.call_raw(method, &input.encode())?;
		T::decode(&mut &output[..]).with_context(|| format!("{method} gives an unknown format"))
	}

	fn call_raw(&mut self, method: &str, input: &[u8]) -> Result<Vec<u8>> {
		let (Trials { client, backend, executor, .. }, at) = (self.trials, self.base.hash());
		let state = backend.state_at(at, TrieCacheContext::Untrusted)?;
		let mut extensions = client.execution_extensions().extensions(at, self.base.number);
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

#[cfg(test)]
mod tests {
	use super::*;
	use sp_core::{ed25519, sr25519};

	fn consensus(authors: &[u8], epoch: u32, voter: u8) -> Consensus {
		let voters = vec![ed25519::Public::from([voter; 32]).into()];
		Consensus {
			slot: SlotDuration::from_millis(500),
			authors: authors.iter().map(|it| sr25519::Public::from([*it; 32]).into()).collect(),
			epoch: EpochInfo { epoch, first_parent: 0, voters, parameters: Default::default() },
		}
	}

	#[test]
	fn a_block_may_fill_turns_but_only_a_hand_over_brings_new_authors_or_voters() {
		let header =
			|logs| Header::new(1, H256::zero(), H256::zero(), H256::zero(), Digest { logs });
		let (plain, handover) =
			(header(vec![]), header(vec![DigestItem::Consensus(ENGINE_ID, vec![])]));
		let old = consensus(&[1, 1, 2, 2], 0, 1);
		assert!(old.may_become(&consensus(&[1, 2, 2, 2], 0, 1), &plain));
		assert!(old.may_become(&consensus(&[3], 1, 3), &handover));
		let faster = Consensus { slot: SlotDuration::from_millis(100), ..old.clone() };
		let others = [
			consensus(&[], 0, 1),
			consensus(&[3], 0, 1),
			consensus(&[1], 0, 3),
			consensus(&[3], 1, 3),
		];
		assert!(others.iter().chain([&faster]).all(|next| !old.may_become(next, &plain)));
	}
}
