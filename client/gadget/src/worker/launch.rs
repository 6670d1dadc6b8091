//! Starting an engine: at first, when a key turns up, when the journal fails, and for each epoch.

use super::{Alarm, KeyedEngine, Parts, Worker};
use crate::{chain::Epoch, key::Key, narrator, BlockRef, Error};
use pbft_core::{BlockTree, Engine, Input, Output, Start};

use sp_consensus::SyncOracle;
use sp_runtime::{traits::Block as BlockT, SaturatedConversion};
use std::{sync::Arc, time::Duration};

const KEY_SEARCH_INTERVAL: Duration = Duration::from_secs(1);
/// A starting node may still be putting the keys of `--alice` and the like into its keystore.
const KEY_ADVICE_AFTER: Duration = Duration::from_secs(3);

/// An engine, with the epoch that it follows.
pub(super) struct Launch<B: BlockT> {
	pub epoch: Arc<Epoch<B>>,
	pub engine: KeyedEngine<B>,
	pub output: Output<B::Header>,
}

impl<B: BlockT> Parts<B> {
	/// Starts from the journal and the database, and from nothing else.
	pub(super) async fn launch_from_disk(&mut self) -> Result<Launch<B>, Error> {
		let (epoch, tree) = self.chain.follow(|epoch| self.journal.lock_of(epoch)).await;
		self.launch(epoch, tree)
	}

	fn launch(
		&mut self,
		epoch: Arc<Epoch<B>>,
		tree: BlockTree<B::Header>,
	) -> Result<Launch<B>, Error> {
		let signer = self.keystore.as_ref().and_then(|it| Key::find(it, &epoch.voters));
		self.network.enter_epoch(&epoch.voters, signer.as_ref());
		let durable = self.journal.enter_epoch(epoch.voters.epoch, epoch.origin).clone();
		let number = epoch.parameters.checkpoint_at_or_below(tree.root().number);
		let checkpoint = self.chain.database.hash(number.saturated_into())?;

		// Sync may finalize blocks at any moment, and a database that is ahead of an empty journal
		// reads as a lost journal. So the first write does not wait for a vote.
		let mut output = Output { records: durable.records(), ..Default::default() };
		let (mut engine, first) = Engine::start(Start {
			setup: epoch.setup(),
			signer,
			durable,
			tree,
			last_checkpoint: checkpoint.map(|hash| BlockRef::<B> { number, hash }),
			slot: self.chain.authoring.current_slot(),
			resume_without_journal: self.resume_without_journal,
		});
		output.append(first);
		output.append(engine.handle_all(self.network.peers().into_iter().map(Input::Connected)));
		Ok(Launch { epoch, engine, output })
	}
}

impl<B: BlockT> Worker<B> {
	pub(super) fn adopt(&mut self, launch: Launch<B>) {
		Launch { epoch: self.epoch, engine: self.engine, output: self.output } = launch;
		self.keys = self.epoch.voters.keys[..].into();
		self.anchor = None;
		self.set_key_alarms();
	}

	pub(super) fn set_key_alarms(&mut self) {
		self.alarms.set(Alarm::KeySearch, KEY_SEARCH_INTERVAL);
		self.alarms.set(Alarm::KeyAdvice, KEY_ADVICE_AFTER);
	}

	/// The blocks that the engine is yet to see are among those that the next one starts from.
	pub(super) async fn relaunch(&mut self) -> Result<(), Error> {
		self.perform().await?;
		self.imports.clear();
		let launch = self.parts.launch_from_disk().await?;
		self.adopt(launch);
		Ok(())
	}

	pub(super) fn advise_on_keys(&mut self) {
		let (chain, votes) = (&self.parts.chain, self.engine.role() != pbft_core::Role::Observer);
		// The past epochs that a syncing node goes through say nothing about its keys today.
		if chain.is_warping() || self.parts.sync.is_major_syncing() {
			self.alarms.set(Alarm::KeyAdvice, KEY_ADVICE_AFTER);
		} else if let Some(keystore) = &self.parts.keystore {
			let authors =
				chain.authoring.may_author(&**keystore, chain.handle.finality().block.hash);
			narrator::tell_missing_keys(&**keystore, votes, authors);
		}
	}

	/// S4: once the epoch's last block is final, the next epoch starts from it.
	pub(super) async fn follow_handover(&mut self) -> Result<(), Error> {
		while self.engine.handover().is_some() {
			// This may replace the engine, if the journal fails.
			self.perform().await?;
			let Some(tree) = self.engine.handover().cloned() else { break };
			let next = self.epoch.successor(tree.root_header()).map_err(Error::Settings)?;
			let next = next.ok_or(Error::Settings("a hand-over does not raise the epoch"))?;
			let launch = self.parts.launch(Arc::new(next), tree)?;
			self.adopt(launch);
		}
		Ok(())
	}

	pub(super) async fn search_key(&mut self) -> Result<(), Error> {
		let is_keyless = self.engine.role() == pbft_core::Role::Observer;
		let Some(keystore) = self.parts.keystore.as_ref().filter(|_| is_keyless) else {
			return Ok(());
		};
		self.alarms.set(Alarm::KeySearch, KEY_SEARCH_INTERVAL);
		if Key::find(keystore, &self.epoch.voters).is_some() {
			self.relaunch().await?;
		}
		Ok(())
	}
}
