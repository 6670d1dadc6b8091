//! Peers: decoding and verifying what they send, and choosing whom to send to.
//!
//! Each voter's node tells its peers which voter it is, and each node tells its peers which voters
//! it hears directly. A message is relayed only to those that do not hear its author. On a full
//! mesh nothing is relayed; on a sparse network each hop costs one network delay.

mod config;
mod gossip;
mod limits;
mod packet;
mod verifier;

pub use config::{add_protocols, protocol_name, Protocols};
pub(crate) use limits::{Budget, INVALID, MALFORMED};
pub(crate) use packet::size_units;
pub use packet::{Packet, MAX_PACKET_BYTES};

use crate::{key::Key, LOG_TARGET};
use codec::{DecodeAll, Encode};
use gossip::Gossip;

use pbft_core::{Message, Occasion, Peer, Rejection, Signer, Verified};
use pbft_primitives::{
	Committee, Epoch, PeerBinding, Signed, StableCheckpoint, VoterIndex, Voters,
};
use sc_network::{
	service::traits::NetworkService, NotificationService, PeerId, ProtocolName, ReputationChange,
};
use sc_network_sync::SyncingService;
use sp_runtime::traits::{BlakeTwo256, Block as BlockT, Hash as _};
use std::{
	collections::{BTreeMap, BTreeSet},
	hash::{BuildHasher, RandomState},
	sync::Arc,
	task::{ready, Context, Poll},
	time::Instant,
};
use verifier::Verifier;

pub(crate) enum Event<B: BlockT> {
	Connected(Peer),
	Message(Peer, Verified<B::Header>),

	Readiness(Peer, StableCheckpoint<B::Hash>),
	/// The peer is still in this past epoch.
	Straggler(Peer, Epoch),
	/// Something was dealt with here, or dropped.
	Handled,
}

struct Link {
	id: PeerId,
	/// The voter that the peer has proved to be.
	voter: Option<VoterIndex>,
	/// The voters that it says it hears directly.
	neighbours: BTreeSet<VoterIndex>,
	inbound: Budget,
	outbound: Budget,
}

impl Link {
	fn new(id: PeerId, voters: u32) -> Self {
		let now = Instant::now();
		let (inbound, outbound) = (Budget::inbound(voters, now), Budget::outbound(voters, now));
		Self { id, voter: None, neighbours: BTreeSet::new(), inbound, outbound }
	}

	fn hears(&self, voter: VoterIndex) -> bool {
		self.voter == Some(voter) || self.neighbours.contains(&voter)
	}
}

pub(crate) struct Network<B: BlockT> {
	gossip: Gossip<B>,
	verifier: Verifier<B::Hash>,
	local_id: PeerId,
	identity: Option<Signed<PeerBinding>>,
	/// Gives each peer id its name in the core, which a peer cannot choose.
	names: RandomState,
	links: BTreeMap<Peer, Link>,
	/// What the peers were last told that this node hears directly.
	neighbours: BTreeSet<VoterIndex>,
	/// By voter index.
	relay_budgets: Vec<Budget>,
}

fn binding(peer: &PeerId) -> PeerBinding {
	PeerBinding(BlakeTwo256::hash(&peer.to_bytes()).0)
}

impl<B: BlockT> Network<B> {
	pub fn new(
		protocol: (ProtocolName, Box<dyn NotificationService>),
		network: Arc<dyn NetworkService>,
		sync: Arc<SyncingService<B>>,
		voters: Voters<B::Hash>,
	) -> Self {
		Self {
			local_id: network.local_peer_id(),
			gossip: Gossip::new(protocol, network, sync),
			relay_budgets: vec![Budget::relayed(Instant::now()); voters.keys.len()],
			verifier: Verifier::new(voters),
			identity: None,
			names: RandomState::new(),
			links: BTreeMap::new(),
			neighbours: BTreeSet::new(),
		}
	}

	pub fn peers(&self) -> Vec<Peer> {
		self.links.keys().copied().collect()
	}

	pub fn peer_ids(&self) -> Vec<PeerId> {
		self.links.values().map(|link| link.id).collect()
	}

	/// Starts over with these voters. The new engine's hellos make the peers introduce themselves.
	pub fn enter_epoch(&mut self, voters: &Voters<B::Hash>, key: Option<&Key<B::Hash>>) {
		self.verifier = Verifier::new(voters.clone());
		self.relay_budgets = vec![Budget::relayed(Instant::now()); voters.keys.len()];
		self.links.values_mut().for_each(|link| *link = Link::new(link.id, voters.size()));
		self.neighbours.clear();
		let body = binding(&self.local_id);
		self.identity = key.map(|key| Signed {
			epoch: voters.epoch,
			voter: key.voter(),
			body,
			signature: key.sign(&body.into()),
		});
		self.introduce(&self.peers());
	}

	fn introduce(&mut self, peers: &[Peer]) {
		if let Some(identity) = self.identity.clone() {
			self.send_to(peers, &Packet::Identity(identity));
		}
		self.send_to(peers, &self.neighbours_packet());
	}

	fn neighbours_packet(&self) -> Packet<B::Header> {
		Packet::Neighbours(self.verifier.epoch(), self.neighbours.iter().copied().collect())
	}

	/// The peer has sent something invalid.
	pub fn blame(&self, peer: Peer) {
		if let Some(link) = self.links.get(&peer) {
			self.gossip.report(link.id, INVALID);
		}
	}

	/// `None` once the network has shut down.
	pub fn poll_next(&mut self, context: &mut Context) -> Poll<Option<Event<B>>> {
		Poll::Ready(ready!(self.gossip.poll_next(context)).map(|event| match event {
			gossip::Event::Connected(id) => self.on_connected(id),
			gossip::Event::Disconnected(id) => {
				self.links.remove(&self.names.hash_one(id));
				self.announce_neighbours();
				Event::Handled
			}
			gossip::Event::Received(id, bytes) => {
				self.on_bytes(self.names.hash_one(id), &bytes).unwrap_or_else(|penalty| {
					log::debug!(target: LOG_TARGET, "Dropped a packet of {id}: {}", penalty.reason);
					self.gossip.report(id, penalty);
					Event::Handled
				})
			}
		}))
	}

	fn on_connected(&mut self, id: PeerId) -> Event<B> {
		let peer = self.names.hash_one(id);
		self.links.insert(peer, Link::new(id, self.verifier.size()));
		Event::Connected(peer)
	}

	fn on_bytes(&mut self, peer: Peer, bytes: &[u8]) -> Result<Event<B>, ReputationChange> {
		let Some(link) = self.links.get_mut(&peer) else { return Ok(Event::Handled) };
		let units = size_units(bytes.len());
		if !link.inbound.try_spend(units, Instant::now()) {
			return Err(limits::flooding(units));
		}
		let packet = Packet::<B::Header>::decode_all(&mut &*bytes).map_err(|_| MALFORMED)?;
		link.inbound.spend(packet.answer_units());

		let verifier = &self.verifier;
		let is_hello = matches!(packet, Packet::Protocol(Message::Status(it)) if it.occasion == Occasion::Hello);
		let event = match packet {
			Packet::Protocol(Message::Status(status)) if status.epoch < verifier.epoch() => {
				Ok(Event::Straggler(peer, status.epoch))
			}
			Packet::Readiness(signatures) => Ok(Event::Readiness(peer, signatures)),
			Packet::Protocol(message) => {
				message.verify(verifier).map(|it| Event::Message(peer, it))
			}
			// A peer is one voter for as long as it is connected, or it could make this node
			// announce new neighbours without end.
			Packet::Identity(_) if link.voter.is_some() => Ok(Event::Handled),
			Packet::Identity(identity) if identity.body != binding(&link.id) => {
				return Err(INVALID)
			}
			Packet::Identity(identity) => identity.verify(verifier).map_err(Into::into).map(|()| {
				link.voter = Some(identity.voter);
				Event::Handled
			}),
			Packet::Neighbours(epoch, _) if epoch != verifier.epoch() => Ok(Event::Handled),
			Packet::Neighbours(_, voters) => {
				link.neighbours = voters.into_iter().filter(|&it| it < verifier.size()).collect();
				Ok(Event::Handled)
			}
		};
		link.inbound.spend(verifier.take_checks());
		if link.voter.is_some_and(|voter| !self.neighbours.contains(&voter)) {
			self.announce_neighbours();
		}
		if is_hello {
			self.introduce(&[peer]);
		}
		event.or_else(|rejection| match rejection {
			// An honest peer can be in another epoch.
			Rejection::Invalid(pbft_primitives::Error::WrongEpoch { .. }) => Ok(Event::Handled),
			_ => {
				log::debug!(target: LOG_TARGET, "A message is invalid: {rejection}");
				Err(INVALID)
			}
		})
	}

	fn announce_neighbours(&mut self) {
		let neighbours: BTreeSet<_> = self.links.values().filter_map(|link| link.voter).collect();
		if neighbours != self.neighbours {
			self.neighbours = neighbours;
			self.broadcast(self.neighbours_packet());
		}
	}

	/// For this node's own packets, which no budget holds back.
	pub fn broadcast(&mut self, packet: Packet<B::Header>) {
		self.gossip.send(self.peer_ids(), packet.encode());
	}

	pub fn send(&mut self, peer: Peer, packet: Packet<B::Header>) {
		self.send_to(&[peer], &packet);
	}

	/// Passes a voter's message on to each peer but `from` that does not hear that voter.
	pub fn relay(&mut self, from: Peer, message: Message<B::Header>) {
		let Some(author) = message.author() else { return };
		let needy = self.links.iter().filter(|(&peer, link)| peer != from && !link.hears(author));
		let peers: Vec<_> = needy.map(|(&peer, _)| peer).collect();
		let budget = &mut self.relay_budgets[author as usize];
		if !peers.is_empty() && budget.try_spend(size_units(message.encoded_size()), Instant::now())
		{
			self.send_to(&peers, &Packet::Protocol(message));
		}
	}

	pub fn relay_to(&mut self, peer: Peer, message: Message<B::Header>) {
		let link_and_author = self.links.get(&peer).zip(message.author());
		if link_and_author.is_some_and(|(link, author)| !link.hears(author)) {
			self.send(peer, Packet::Protocol(message));
		}
	}

	/// Leaves out the peers whose budget is used up.
	pub fn send_to(&mut self, peers: &[Peer], packet: &Packet<B::Header>) {
		let (bytes, now) = (packet.encode(), Instant::now());
		let units = size_units(bytes.len()) + packet.answer_units();
		let ids = peers.iter().filter_map(|peer| {
			let link = self.links.get_mut(peer)?;
			link.outbound.try_spend(units, now).then_some(link.id)
		});
		self.gossip.send(ids.collect(), bytes);
	}
}
