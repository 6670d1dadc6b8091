//! Warp sync on a chain that began with another gadget (G5).
//!
//! Sync asks one peer after the other, and drops each that has no answer. A peer that was never updated has none
//! beyond the switch block. So from there on sync is left to repeat a request that every peer can answer, while a
//! task of its own asks all of them for the rest.

use super::{
	warp::{is_for_an_epoch, Failure, WarpVerifier},
	Chain, WarpProvider,
};
use crate::{fetch::Asker, network::reputation, switch::SwitchProof, BlockRef, LOG_TARGET};
use pbft_core::host::{Penalty, Term, WarpOffer};
use pbft_primitives::Verifier;
use sc_network_sync::strategy::warp::{
	self, EncodedProof, VerificationResult, Verifier as _, WarpSyncProvider,
};
use sp_runtime::traits::{Block as BlockT, Header as _};
use std::{sync::Arc, time::Duration};
use tokio::{sync::oneshot, time::sleep};

const PAUSE_BETWEEN_PAGES: Duration = Duration::from_millis(100);
const PAUSE_BETWEEN_ROUNDS: Duration = Duration::from_secs(1);
/// How many rounds in vain pass between two warnings.
const ROUNDS_PER_WARNING: u64 = 30;

pub(crate) struct CrossingProvider<B: BlockT> {
	pub chain: Arc<Chain<B>>,
	pub early: Arc<dyn WarpSyncProvider<B>>,
}

impl<B: BlockT> WarpSyncProvider<B> for CrossingProvider<B> {
	fn generate(&self, request: B::Hash) -> Result<EncodedProof, Failure> {
		if is_for_an_epoch(request.as_ref()) {
			return WarpProvider(self.chain.clone()).generate(request);
		}
		let early = match self.chain.gap() {
			None => self.early.generate(request),
			Some(_) => Err("the changes of voters before the switch are yet to be imported".into()),
		};
		// Such a peer only marks time.
		let is_past = self.chain.archive.switch_block()?.is_some_and(|it| it.hash == request);
		early.or_else(|error| if is_past { Ok(EncodedProof(Vec::new())) } else { Err(error) })
	}

	fn create_verifier(&self) -> Box<dyn warp::Verifier<B>> {
		if !self.chain.is_asleep() {
			return WarpProvider(self.chain.clone()).create_verifier();
		}
		let verifier = self.early.create_verifier();
		let (context, chain) = (verifier.next_proof_context(), self.chain.clone());
		let early = Some(Early { chain, verifier, target: None, first: None });
		Box::new(Crossing { early, context, rest: None })
	}
}

/// The way through the predecessor's proofs.
struct Early<B: BlockT> {
	chain: Arc<Chain<B>>,
	verifier: Box<dyn warp::Verifier<B>>,
	/// The highest block that a last page has ended with.
	target: Option<B::Header>,
	/// Set once the switch block is proved.
	first: Option<Verifier<B::Hash>>,
}

impl<B: BlockT> Early<B> {
	/// Returns whether there are more pages. No header is handed to sync: they come with the rest of the history.
	fn take(&mut self, page: &EncodedProof) -> Result<bool, Failure> {
		let (target, proved) = match self.verifier.verify(page)? {
			VerificationResult::Partial(proved) => (None, proved),
			VerificationResult::Complete(target, proved) => (Some(target), proved),
		};
		let archive = &self.chain.archive;
		for (header, justifications) in proved {
			let Some(justification) = justifications.into_iter().next() else { continue };
			archive.keep_early_proof(header.hash(), &justification)?;
			if let Some(term) = Term::first(archive.genesis, &header)? {
				archive.keep_switch(&SwitchProof { header, justification })?;
				self.first = Some(Verifier::new(term.voters));
			}
		}
		let has_more = target.is_none() && self.first.is_none();
		self.target = self.target.take().into_iter().chain(target).max_by_key(|it| *it.number());
		Ok(has_more)
	}

	/// The block to warp to, if no other peer need be asked.
	fn fresh_target(&self) -> Option<B::Header> {
		let (target, authoring) = (self.target.as_ref()?, &self.chain.authoring);
		let place = (BlockRef::<B>::of(target).number, authoring.slot(target));
		let is_old =
			WarpOffer { epoch: 0, target: Some(place) }.is_doubtful(authoring.current_slot());
		(!is_old && self.first.is_none()).then(|| target.clone())
	}

	fn settle_for(&self, target: B::Header) -> B::Header {
		*self.chain.early_warp_target.lock() = Some(target.hash());
		target
	}

	/// The peer that sync has asked may be behind, or may hide the switch.
	async fn finish(mut self, asker: Asker<B>) -> Option<B::Header> {
		if self.first.is_none() {
			log::info!(target: LOG_TARGET, "A peer's warp target is old, so other peers are asked");
			sleep(Duration::from_millis(WarpOffer::DELAY_MS)).await;
		}
		for peer in asker.peers().await.into_iter().take(WarpOffer::OPINIONS) {
			while self.first.is_none() && self.fresh_target().is_none() {
				let page = asker.ask(peer, self.verifier.next_proof_context()).await;
				if !page.is_some_and(|it| self.take(&EncodedProof(it)).is_ok_and(|more| more)) {
					break;
				}
			}
		}
		match self.first.take() {
			Some(first) => Some(prove_rest(WarpVerifier::new(self.chain, first), asker).await),
			None => Some(self.settle_for(self.target.clone()?)),
		}
	}
}

async fn prove_rest<B: BlockT>(mut verifier: WarpVerifier<B>, asker: Asker<B>) -> B::Header {
	let mut rounds = 0;
	loop {
		for peer in asker.peers().await {
			while let Some(page) = asker.ask(peer, verifier.next_proof_context()).await {
				match verifier.verify(&EncodedProof(page)) {
					Ok(VerificationResult::Complete(target, _)) => return target,
					Ok(VerificationResult::Partial(_)) => sleep(PAUSE_BETWEEN_PAGES).await,
					Err(_) => {
						asker.network.report_peer(peer, reputation(Penalty::Invalid));
						break;
					}
				}
			}
		}
		rounds += 1;
		if rounds % ROUNDS_PER_WARNING == 0 {
			log::warn!(
				target: LOG_TARGET,
				"The chain has switched to PBFT finality, and no peer proves a later block. Connect this \
				 node to one that is updated"
			);
		}
		sleep(PAUSE_BETWEEN_ROUNDS).await;
	}
}

struct Crossing<B: BlockT> {
	/// `None` once the task has it.
	early: Option<Early<B>>,
	context: B::Hash,
	rest: Option<oneshot::Receiver<B::Header>>,
}

impl<B: BlockT> Crossing<B> {
	fn take(&mut self, page: &EncodedProof) -> Result<Option<B::Header>, Failure> {
		let Some(early) = &mut self.early else {
			return Ok(self.rest.as_mut().and_then(|rest| rest.try_recv().ok()));
		};
		// It is set as the gadget starts, a moment after the network.
		let Some(asker) = early.chain.warp_asker.get().cloned() else { return Ok(None) };
		let has_more = early.take(page)?;
		self.context = early.verifier.next_proof_context();
		if let Some(target) = early.fresh_target() {
			return Ok(Some(early.settle_for(target)));
		}
		if let Some(early) = self.early.take_if(|_| !has_more) {
			let (mut sender, rest) = oneshot::channel();
			self.rest = Some(rest);
			tokio::spawn(async move {
				tokio::select! {
					Some(target) = early.finish(asker) => drop(sender.send(target)),
					() = sender.closed() => {}
				}
			});
		}
		Ok(None)
	}
}

impl<B: BlockT> warp::Verifier<B> for Crossing<B> {
	fn verify(&mut self, page: &EncodedProof) -> Result<VerificationResult<B>, Failure> {
		Ok(match self.take(page)? {
			Some(target) => VerificationResult::Complete(target, Vec::new()),
			None => VerificationResult::Partial(Vec::new()),
		})
	}

	fn next_proof_context(&self) -> B::Hash {
		self.context
	}

	fn status(&self) -> Option<String> {
		self.early.as_ref().map_or(Some("asking all peers".into()), |it| it.verifier.status())
	}
}
