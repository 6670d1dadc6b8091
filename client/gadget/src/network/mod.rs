//! The network as the replica sees it: peers that come and go, and bytes.

mod calls;
mod config;
mod dialler;
mod gate;
mod gossip;
mod places;
mod responses;
mod retry;

pub(crate) use calls::Calls;
pub use config::{add_protocols, protocol_name, Protocols};
pub(crate) use dialler::dial_voters;
pub(crate) use places::Discovery;
pub(crate) use responses::BoundedDownloader;
pub(crate) use retry::Retrying;

use crate::{metrics::Metrics, LOG_TARGET};
use gossip::Gossip;
use pbft_core::{
	host::{PacketKind, Penalty, Whereabouts, Wire},
	Peer,
};
use sc_network::{
	service::traits::NetworkService, NotificationService, PeerId, ProtocolName, ReputationChange,
};
use sc_network_sync::SyncingService;
use sp_runtime::traits::Block as BlockT;
use std::{
	collections::HashMap,
	hash::{BuildHasher, RandomState},
	sync::Arc,
	task::{Context, Poll},
};

/// What follows it in a reason is the label in the metrics.
const REASON_PREFIX: &str = "PBFT: ";

pub(crate) enum Event {
	Connected(Peer, PeerId, Wire),
	Disconnected(Peer),
	Received(Peer, Vec<u8>),
	Called(Vec<u8>),
}

pub(crate) struct Network<B: BlockT> {
	gossip: Gossip<B>,
	calls: Calls,
	metrics: Metrics,
	/// Gives each peer id its name in the core, which a peer cannot choose.
	names: RandomState,
	ids: HashMap<Peer, (PeerId, Wire)>,
}

pub(crate) fn reputation(penalty: Penalty) -> ReputationChange {
	let reason = match penalty {
		Penalty::Malformed => "PBFT: malformed",
		Penalty::Invalid => "PBFT: invalid",
		Penalty::Flooding(_) => "PBFT: flooding",
	};
	ReputationChange::new(penalty.reputation(), reason)
}

impl<B: BlockT> Network<B> {
	pub fn new(
		protocol: (ProtocolName, Box<dyn NotificationService>),
		calls: Calls,
		network: Arc<dyn NetworkService>,
		sync: Arc<SyncingService<B>>,
		metrics: Metrics,
	) -> Self {
		let gossip = Gossip::new(protocol, network, sync);
		Self { gossip, calls, metrics, names: RandomState::new(), ids: HashMap::new() }
	}

	/// `None` once it has disconnected.
	pub fn id(&self, peer: Peer) -> Option<PeerId> {
		self.ids.get(&peer).map(|it| it.0)
	}

	/// The peers of now, for one who has not followed the events.
	pub fn peers(&self) -> Vec<Event> {
		self.ids.iter().map(|(&peer, &(id, wire))| Event::Connected(peer, id, wire)).collect()
	}

	/// `voters` are those that this node dials. One with no free slot takes it only once it has its record.
	pub fn call(&self, bytes: Vec<u8>, voters: &[Whereabouts]) {
		let voters = voters.iter().filter_map(|it| PeerId::from_bytes(&it.node).ok());
		let unlinked = voters.filter(|&id| !self.ids.contains_key(&self.names.hash_one(id)));
		self.calls.make(&*self.gossip.network, bytes, unlinked);
	}

	pub fn send(&mut self, peers: &[Peer], kind: PacketKind, bytes: Vec<u8>) {
		let kind = match kind {
			PacketKind::Vote => "vote",
			PacketKind::Certificate => "certificate",
			PacketKind::Block => "block",
			PacketKind::Other => "other",
		};
		self.metrics.sent.with_label_values(&[kind]).inc_by(peers.len() as u64);
		self.gossip.send(peers.iter().filter_map(|&peer| self.id(peer)).collect(), bytes);
	}

	pub fn punish(&self, peer: Peer, penalty: Penalty) {
		let change = reputation(penalty);
		let reason = change.reason.trim_start_matches(REASON_PREFIX);
		self.metrics.rejected.with_label_values(&[reason]).inc();
		if let Some(id) = self.id(peer) {
			log::debug!(target: LOG_TARGET, "Dropped a packet of {id}: {reason}");
			self.gossip.report(id, change);
		}
	}

	/// `None` once the network has shut down.
	pub fn poll_next(&mut self, context: &mut Context) -> Poll<Option<Event>> {
		let Poll::Ready(event) = self.gossip.poll_next(context) else {
			return self.calls.poll_next(context).map(|bytes| bytes.map(Event::Called));
		};
		Poll::Ready(event.map(|event| match event {
			gossip::Event::Connected(id, wire) => {
				self.ids.insert(self.names.hash_one(id), (id, wire));
				Event::Connected(self.names.hash_one(id), id, wire)
			}
			gossip::Event::Disconnected(id) => {
				self.ids.remove(&self.names.hash_one(id));
				Event::Disconnected(self.names.hash_one(id))
			}
			gossip::Event::Received(id, bytes) => Event::Received(self.names.hash_one(id), bytes),
		}))
	}
}
