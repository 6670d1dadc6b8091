//! The one place that carries out the replica's effects.

use super::{Chore, Worker};
use crate::{Error, LOG_TARGET};
use futures::future::poll_fn;
use log::{debug, error, warn};
use pbft_core::host::{Answer, Effect, Event, Source};
use sc_network::NetworkBlock;
use sp_consensus::BlockOrigin;
use sp_runtime::traits::Block as BlockT;

impl<B: BlockT> Worker<B> {
	/// It may leave a write under way.
	pub(super) async fn perform(&mut self) -> Result<(), Error> {
		self.perform_while(|worker| worker.replica.is_blocked()).await
	}

	pub(super) async fn perform_all(&mut self) -> Result<(), Error> {
		self.perform_while(|worker| worker.parts.scribe.is_busy()).await
	}

	async fn perform_while(&mut self, must_wait: fn(&Self) -> bool) -> Result<(), Error> {
		loop {
			while let Some(effect) = self.replica.poll() {
				self.perform_one(effect).await?;
			}
			if !must_wait(self) {
				return self
					.replica
					.failure()
					.map_or(Ok(()), |reason| Err(Error::Settings(reason)));
			}
			let outcome = poll_fn(|context| self.parts.scribe.poll_outcome(context)).await;
			self.on_written(outcome);
		}
	}

	async fn perform_one(&mut self, effect: Effect<B>) -> Result<(), Error> {
		let parts = &mut self.parts;
		match effect {
			Effect::Write(write) => parts.scribe.begin(write, parts.chain.clone()),
			Effect::Reload => self.reload().await?,
			Effect::Send(peers, kind, bytes) => parts.network.send(&peers, kind, bytes),
			Effect::Punish(peer, penalty) => parts.network.punish(peer, penalty),
			Effect::Link(voters) => drop(parts.voters.send_replace(voters)),
			Effect::Call(bytes) => parts.network.call(bytes, &parts.voters.borrow()),
			Effect::Ask(block, peer, request) => {
				let (peer, asker, news) =
					(parts.network.id(peer), parts.asker.clone(), parts.news.clone());
				debug!(target: LOG_TARGET, "Fetching {block:?} from {peer:?}");
				tokio::spawn(async move {
					let bytes =
						if let Some(peer) = peer { asker.ask(peer, &request).await } else { None };
					let answer = bytes.map_or(Answer::None, |bytes| Answer::read(&request, &bytes));
					let _ = news.send(Event::Answered(block, answer)).await;
				});
			}
			Effect::Import(blocks, source) => self.import(blocks, source),
			Effect::Examine(block) => {
				let (chain, news) = (parts.chain.clone(), parts.news.clone());
				tokio::task::spawn_blocking(move || {
					let _ = news.blocking_send(Event::Examined(chain.examine(block)));
				});
			}
			Effect::Announce(hash) => {
				// A fork that has lost may be pruned by now.
				if parts.chain.database.header(hash)?.is_some() {
					parts.sync.announce_block(hash, None);
				}
			}
			// These fail only if the database has, which ends this task as well.
			Effect::Anchor(anchor) => drop(parts.chores.send(Chore::Anchor(anchor)).await),
			Effect::Finalize(proof) => drop(parts.chores.send(Chore::Finalize(proof)).await),
			Effect::FindHandover(peer, epoch) => {
				if let Some(handover) = parts.chain.archive.handover(epoch)? {
					self.handle(Event::Handover(peer, handover.proof));
				}
			}
			Effect::Attest(attestation) => *parts.chain.attestation.lock() = attestation,
			Effect::Report(key, evidence) => {
				warn!(target: LOG_TARGET, "The voter {key} has signed conflicting messages");
				parts.chain.offences.lock().note_evidence(*evidence);
			}
		}
		Ok(())
	}

	fn import(&self, blocks: Vec<B>, source: Source) {
		let (origin, sender, wish) = match source {
			Source::Pushed(peer) => {
				(BlockOrigin::NetworkBroadcast, self.parts.network.id(peer), None)
			}
			// Announcing a block, and showing it to the transaction pool, costs more than its import.
			Source::Trail(wish) => (BlockOrigin::NetworkInitialSync, None, Some(wish)),
			Source::Fetched(wish) => (BlockOrigin::ConsensusBroadcast, None, Some(wish)),
		};
		if let Some(wish) = wish {
			self.parts.chain.want(blocks.iter().map(B::hash), wish);
		}
		self.parts.queue.push(blocks, origin, sender);
	}

	pub(super) fn on_written(&mut self, outcome: std::io::Result<()>) {
		let Err(failure) = outcome else { return self.handle(Event::Written) };
		error!(
			target: LOG_TARGET,
			"Cannot write the vote journal at {}: {failure}. This node has stopped voting and only \
			 follows finality. Repair the disk and restart it",
			self.parts.scribe.folder.display(),
		);
		(self.journal_failure, self.parts.keystore) = (Some(failure.to_string()), None);
		self.handle(Event::WriteFailed);
	}
}
