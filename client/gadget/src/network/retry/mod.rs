//! Block sync that gets past a reserved peer's failure.
//!
//! After a failed request or a bad answer, the SDK's sync has the network drop the peer, and asks another once it is
//! gone. But the network keeps a reserved peer, so sync would wait for it, or ask it again, for ever.

mod roster;

use crate::LOG_TARGET;
use futures::FutureExt;
use roster::Roster;
use sc_consensus::{BlockImportError, BlockImportStatus};
use sc_network::{PeerId, ProtocolName};
use sc_network_common::sync::message::BlockAnnounce;
use sc_network_sync::{
	service::network::NetworkServiceHandle,
	strategy::{StrategyKey, SyncingAction, SyncingStrategy},
	SyncStatus,
};
use sp_runtime::traits::{Block as BlockT, Header as _, NumberFor, Zero};
use std::{any::Any, sync::mpsc, time::Instant};

pub(crate) struct Retrying<B: BlockT> {
	inner: Box<dyn SyncingStrategy<B>>,
	genesis: B::Hash,
	roster: Roster<(B::Hash, NumberFor<B>)>,
	/// The engine asks for actions after each response, so this holds one at most.
	failures: mpsc::Receiver<(PeerId, StrategyKey)>,
	report_failure: mpsc::Sender<(PeerId, StrategyKey)>,
}

impl<B: BlockT> Retrying<B> {
	pub fn new(inner: Box<dyn SyncingStrategy<B>>, genesis: B::Hash) -> Self {
		let (report_failure, failures) = mpsc::channel();
		Self { inner, genesis, roster: Roster::new(), failures, report_failure }
	}

	/// The engine tells a strategy of no failed request, so each is watched here.
	fn watch(&mut self, action: SyncingAction<B>, now: Instant) -> SyncingAction<B> {
		match action {
			SyncingAction::StartRequest { peer_id, key, request } => {
				self.roster.start_request(peer_id, key);
				let report_failure = self.report_failure.clone();
				let request = request.inspect(move |response| {
					if !matches!(response, Ok(Ok(_))) {
						let _ = report_failure.send((peer_id, key));
					}
				});
				return SyncingAction::StartRequest { peer_id, key, request: request.boxed() };
			}
			SyncingAction::CancelRequest { peer_id, key } => self.roster.end_request(peer_id, key),
			SyncingAction::DropPeer(ref bad) => self.roster.fail(bad.0, now),
			_ => {}
		}
		action
	}

	/// Sync bans a peer that leaves in the middle of three requests, and this one may be an honest voter that is
	/// busy. Adding it anew, at a block that needs no search, ends its request first.
	fn hide(&mut self, peer: PeerId) {
		log::info!(target: LOG_TARGET, "Sync rests reserved peer {peer}, after a failed request or a bad answer");
		self.inner.add_peer(peer, self.genesis, Zero::zero());
		self.inner.remove_peer(&peer);
	}
}

impl<B: BlockT> SyncingStrategy<B> for Retrying<B> {
	fn actions(
		&mut self,
		network: &NetworkServiceHandle,
	) -> Result<Vec<SyncingAction<B>>, sp_blockchain::Error> {
		let now = Instant::now();
		for (peer, key) in self.failures.try_iter() {
			self.roster.end_request(peer, key);
			self.roster.fail(peer, now);
		}
		// First, so that a peer is woken only if sync has had the chance to ask the others, and so that no
		// request for a hidden peer is left in the queue.
		let actions = self.inner.actions(network)?;
		let mut actions: Vec<_> = actions.into_iter().map(|it| self.watch(it, now)).collect();
		if let Some((peer, (hash, number))) = self.roster.wake(now) {
			self.inner.add_peer(peer, hash, number);
		}
		for (peer_id, keys) in self.roster.rest(now) {
			self.hide(peer_id);
			actions
				.extend(keys.into_iter().map(|key| SyncingAction::CancelRequest { peer_id, key }));
		}
		Ok(actions)
	}

	fn add_peer(&mut self, peer: PeerId, hash: B::Hash, number: NumberFor<B>) {
		self.roster.join(peer, (hash, number));
		self.inner.add_peer(peer, hash, number)
	}

	fn remove_peer(&mut self, peer: &PeerId) {
		self.roster.leave(peer);
		self.inner.remove_peer(peer)
	}

	fn on_validated_block_announce(
		&mut self,
		is_best: bool,
		peer: PeerId,
		announce: &BlockAnnounce<B::Header>,
	) -> Option<(B::Hash, NumberFor<B>)> {
		let best = match self.roster.is_resting(&peer) {
			true => is_best.then(|| (announce.header.hash(), *announce.header.number())),
			false => self.inner.on_validated_block_announce(is_best, peer, announce),
		};
		best.inspect(|&best| self.roster.set_best(peer, best))
	}

	fn on_generic_response(
		&mut self,
		peer: &PeerId,
		key: StrategyKey,
		protocol: ProtocolName,
		response: Box<dyn Any + Send>,
	) {
		self.roster.end_request(*peer, key);
		self.inner.on_generic_response(peer, key, protocol, response)
	}

	fn set_sync_fork_request(&mut self, peers: Vec<PeerId>, hash: &B::Hash, number: NumberFor<B>) {
		self.inner.set_sync_fork_request(peers, hash, number)
	}

	fn request_justification(&mut self, hash: &B::Hash, number: NumberFor<B>) {
		self.inner.request_justification(hash, number)
	}

	fn clear_justification_requests(&mut self) {
		self.inner.clear_justification_requests()
	}

	fn on_justification_import(&mut self, hash: B::Hash, number: NumberFor<B>, success: bool) {
		self.inner.on_justification_import(hash, number, success)
	}

	fn on_blocks_processed(
		&mut self,
		imported: usize,
		count: usize,
		results: Vec<(Result<BlockImportStatus<NumberFor<B>>, BlockImportError>, B::Hash)>,
	) {
		self.inner.on_blocks_processed(imported, count, results)
	}

	fn on_block_finalized(&mut self, hash: &B::Hash, number: NumberFor<B>) {
		self.inner.on_block_finalized(hash, number)
	}

	fn update_chain_info(&mut self, hash: &B::Hash, number: NumberFor<B>) {
		self.inner.update_chain_info(hash, number)
	}

	fn is_major_syncing(&self) -> bool {
		self.inner.is_major_syncing()
	}

	fn num_peers(&self) -> usize {
		self.inner.num_peers()
	}

	fn status(&self) -> SyncStatus<B> {
		self.inner.status()
	}

	fn num_downloaded_blocks(&self) -> usize {
		self.inner.num_downloaded_blocks()
	}

	fn num_sync_requests(&self) -> usize {
		self.inner.num_sync_requests()
	}
}
