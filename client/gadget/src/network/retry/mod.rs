//! Block sync that gets past a reserved peer's failure.
//!
//! After a failed request or a bad answer, the SDK's sync has the network drop the peer, and asks another once it is
//! gone. But the network keeps a reserved peer, so sync would wait for it, or ask it again, for ever.
//! So any peer that fails is hidden from sync for a while.

mod roster;

use super::{reputation, responses};
use crate::LOG_TARGET;
use futures::FutureExt;
use pbft_core::host::Penalty;
use roster::Roster;
use sc_consensus::{BlockImportError, BlockImportStatus};
use sc_network::{PeerId, ProtocolName};
use sc_network_common::sync::message::BlockAnnounce;
use sc_network_sync::{
	service::network::NetworkServiceHandle,
	strategy::{StrategyKey, SyncingAction, SyncingStrategy},
	types::BadPeer,
	SyncStatus,
};
use sp_runtime::traits::{Block as BlockT, Header as _, NumberFor, Zero};
use std::{any::Any, collections::HashMap, sync::mpsc, time::Instant};

/// The SDK's penalty for a bad block, of which three make a ban.
const GRAVE: i32 = -(1 << 29);

pub(crate) struct Retrying<B: BlockT> {
	inner: Box<dyn SyncingStrategy<B>>,
	genesis: B::Hash,
	roster: Roster<(B::Hash, NumberFor<B>)>,
	/// The engine asks for actions after each response, so this holds one at most.
	failures: mpsc::Receiver<(PeerId, StrategyKey)>,
	report_failure: mpsc::Sender<(PeerId, StrategyKey)>,
	/// The block of each peer's latest justification, until it is judged.
	justified: HashMap<PeerId, B::Hash>,
	/// The senders of responses and announcements that no honest peer sends, until they are reported.
	offenders: Vec<PeerId>,
	/// Whether the node was far behind when a peer last began to rest.
	was_behind: bool,
}

impl<B: BlockT> Retrying<B> {
	pub fn new(inner: Box<dyn SyncingStrategy<B>>, genesis: B::Hash) -> Self {
		let (report_failure, failures) = mpsc::channel();
		let (roster, justified, offenders) = (Roster::new(), HashMap::new(), Vec::new());
		Self {
			inner,
			genesis,
			roster,
			failures,
			report_failure,
			justified,
			offenders,
			was_behind: false,
		}
	}

	fn watch(&mut self, mut action: SyncingAction<B>, now: Instant) -> SyncingAction<B> {
		match action {
			// The engine tells a strategy of no failed request.
			SyncingAction::StartRequest { peer_id, key, request } => {
				self.roster.start_request(peer_id, key, now);
				let report_failure = self.report_failure.clone();
				let request = request.inspect(move |response| {
					if !matches!(response, Ok(Ok(_))) {
						let _ = report_failure.send((peer_id, key));
					}
				});
				return SyncingAction::StartRequest { peer_id, key, request: request.boxed() };
			}
			SyncingAction::CancelRequest { peer_id, key } => {
				self.roster.end_request(peer_id, key, now)
			}
			SyncingAction::DropPeer(BadPeer(peer, ref mut penalty)) => {
				// Retries would add these up to a ban, such as of a voter that has pruned the blocks.
				if penalty.value > GRAVE && self.roster.is_reserved(&peer) {
					penalty.value = 0;
				}
				self.roster.fail(peer, now)
			}
			SyncingAction::ImportJustifications { peer_id, hash, .. } => {
				self.justified.insert(peer_id, hash);
			}
			_ => {}
		}
		action
	}

	/// Sync bans a peer that leaves in the middle of three requests, and this one may be an honest voter that is
	/// busy. Adding it anew, at a block that needs no search, ends its request first.
	fn hide(&mut self, peer: PeerId) {
		self.was_behind = self.inner.is_major_syncing();
		self.inner.add_peer(peer, self.genesis, Zero::zero());
		self.inner.remove_peer(&peer);
	}
}

impl<B: BlockT> SyncingStrategy<B> for Retrying<B> {
	fn actions(
		&mut self,
		network: &NetworkServiceHandle,
	) -> Result<Vec<SyncingAction<B>>, sp_blockchain::Error> {
		let (now, mut actions) = (Instant::now(), Vec::new());
		for peer in self.offenders.drain(..) {
			network.report_peer(peer, reputation(Penalty::Invalid));
		}
		for (peer, key) in self.failures.try_iter() {
			self.roster.end_request(peer, key, now);
			self.roster.fail(peer, now);
		}
		// Each change is followed by what sync makes of it. So no request for a hidden peer is left in its queue,
		// and it has asked the others before one is woken. It ends, since whoever fails now rests past now.
		loop {
			let batch = self.inner.actions(network)?;
			let begins_a_phase = batch.iter().any(SyncingAction::is_finished);
			actions.extend(batch.into_iter().map(|it| self.watch(it, now)));
			if begins_a_phase {
				continue;
			} else if let Some((peer_id, keys)) = self.roster.rest() {
				log::debug!(target: LOG_TARGET, "Sync rests peer {peer_id}, which has failed it");
				self.hide(peer_id);
				let cancel = |key| SyncingAction::CancelRequest { peer_id, key };
				actions.extend(keys.into_iter().map(cancel));
			} else if let Some((peer, (hash, number))) = self.roster.wake(now) {
				self.inner.add_peer(peer, hash, number);
			} else {
				return Ok(actions);
			}
		}
	}

	fn add_peer(&mut self, peer: PeerId, hash: B::Hash, number: NumberFor<B>) {
		self.roster.join(peer, (hash, number), Instant::now());
		if !self.roster.is_resting(&peer) {
			self.inner.add_peer(peer, hash, number)
		}
	}

	fn remove_peer(&mut self, peer: &PeerId) {
		self.roster.leave(*peer, Instant::now());
		self.justified.remove(peer);
		self.inner.remove_peer(peer)
	}

	fn on_validated_block_announce(
		&mut self,
		is_best: bool,
		peer: PeerId,
		announce: &BlockAnnounce<B::Header>,
	) -> Option<(B::Hash, NumberFor<B>)> {
		if responses::has_swollen(&announce.header) {
			self.offenders.push(peer);
			return None;
		}
		let best = is_best.then(|| (announce.header.hash(), *announce.header.number()));
		best.into_iter().for_each(|best| self.roster.set_best(peer, best));
		match self.roster.is_resting(&peer) {
			true => best,
			false => self.inner.on_validated_block_announce(is_best, peer, announce),
		}
	}

	fn on_generic_response(
		&mut self,
		peer: &PeerId,
		key: StrategyKey,
		protocol: ProtocolName,
		mut response: Box<dyn Any + Send>,
	) {
		self.roster.end_request(*peer, key, Instant::now());
		if let Some(reason) = responses::reject_if_bad::<B>(&protocol, &mut *response) {
			log::debug!(target: LOG_TARGET, "Dropped a sync response of {peer}: {reason}");
			self.offenders.push(*peer);
		}
		self.inner.on_generic_response(peer, key, protocol, response)
	}

	/// The engine itself drops the sender of a bad one, and names it to no strategy.
	fn on_justification_import(&mut self, hash: B::Hash, number: NumberFor<B>, success: bool) {
		for (peer, _) in self.justified.extract_if(|_, block| *block == hash) {
			if !success {
				self.roster.fail(peer, Instant::now());
			}
		}
		self.inner.on_justification_import(hash, number, success)
	}

	/// A producer must not take it that it has caught up because all its peers rest.
	fn is_major_syncing(&self) -> bool {
		let all_rest = self.inner.num_peers() == 0 && self.roster.resting() > 0;
		self.inner.is_major_syncing() || all_rest && self.was_behind
	}

	/// The engine takes any others for light clients, and gives their slots away.
	fn num_peers(&self) -> usize {
		self.inner.num_peers() + self.roster.resting()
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
