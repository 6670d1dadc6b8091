//! Peers: decoding and verifying what they send. [`routing`] chooses whom to send to.

mod config;
mod gate;
mod gossip;
mod limits;
mod link;
mod packet;
mod routing;
mod verifier;

pub use config::{add_protocols, protocol_name, Protocols};
pub(crate) use limits::{Budget, INVALID, MALFORMED};
pub(crate) use packet::size_units;
pub use packet::{Packet, MAX_PACKET_BYTES};
pub use verifier::CachingVerifier;

use crate::{key::Key, metrics::Metrics, LOG_TARGET};
use codec::{DecodeAll, Encode};
use gossip::Gossip;
use link::Link;
use pbft_core::{Message, Occasion, Peer, Rejection, Signer, Verified};
use pbft_primitives::{
	Committee, Epoch, Evidence, Height, PeerBinding, Proof, Signed, StableCheckpoint, Vote,
	VoterIndex, Voters, MAX_LONG_OFFENCE_BYTES,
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

/// Past this many for each voter, no vote's check is put off.
const UNCHECKED_PER_VOTER: usize = 4;

pub(crate) enum Event<B: BlockT> {
	Connected(Peer),
	/// Any but a vote: those wait for [`Network::take_votes`].
	Message(Peer, Verified<B::Header>),
	Readiness(Peer, StableCheckpoint<B::Hash>),
	/// It is verified.
	Evidence(Box<Evidence<B::Header>>),
	/// It is not even decoded.
	Block {
		from: (Peer, PeerId),
		author: Option<VoterIndex>,
		block: Vec<u8>,
	},
	/// The peer is still in this past epoch.
	Straggler(Peer, Epoch),
	/// Something was dealt with here, or dropped.
	Handled,
}

struct Unchecked<Hash> {
	from: Peer,
	vote: Signed<Vote<Hash>>,
	/// A peer waits for it to be relayed, or it is this node's own (D3).
	is_pressing: bool,
}

pub(crate) struct Network<B: BlockT> {
	gossip: Gossip<B>,
	verifier: CachingVerifier<B::Hash>,
	metrics: Metrics,
	local_id: PeerId,
	identity: Option<Signed<PeerBinding>>,
	/// Gives each peer id its name in the core, which a peer cannot choose.
	names: RandomState,
	links: BTreeMap<Peer, Link>,
	/// Votes are checked together, which takes about half the time.
	unchecked: Vec<Unchecked<B::Hash>>,
	/// What the peers were last told that this node hears directly, and needs passed on.
	neighbours: BTreeSet<VoterIndex>,
	demand: Vec<u8>,
	/// Whether [`Self::announce_needs`] is due.
	pub needs_may_have_changed: bool,
	/// The highest commit certificate from peers, and how many of them have sent one for it.
	latest_feed: (Height, usize),
	/// By voter index.
	relay_budgets: Vec<Budget>,
}

fn binding(peer: &PeerId) -> PeerBinding {
	PeerBinding(BlakeTwo256::hash(&peer.to_bytes()).0)
}

impl<B: BlockT> Network<B> {
	/// It is of no use before [`Self::enter_epoch`].
	pub fn new(
		protocol: (ProtocolName, Box<dyn NotificationService>),
		network: Arc<dyn NetworkService>,
		sync: Arc<SyncingService<B>>,
		voters: Voters<B::Hash>,
		metrics: Metrics,
	) -> Self {
		Self {
			local_id: network.local_peer_id(),
			gossip: Gossip::new(protocol, network, sync),
			verifier: CachingVerifier::new(voters),
			metrics,
			identity: None,
			names: RandomState::new(),
			links: BTreeMap::new(),
			unchecked: Vec::new(),
			neighbours: BTreeSet::new(),
			demand: Vec::new(),
			needs_may_have_changed: false,
			latest_feed: (0, 0),
			relay_budgets: Vec::new(),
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
		self.ask_all_to_feed();
		self.verifier = CachingVerifier::new(voters.clone());
		self.relay_budgets =
			vec![Budget::relayed(voters.size(), Instant::now()); voters.keys.len()];
		self.links.values_mut().for_each(|link| *link = Link::new(link.id, voters.size()));
		self.unchecked.clear();
		self.neighbours.clear();
		// Until it knows its peers, a node may be the only way between two voters.
		(self.demand, self.needs_may_have_changed) = (vec![1; voters.keys.len()], true);
		let body = binding(&self.local_id);
		self.identity = key.map(|key| Signed {
			epoch: voters.epoch,
			voter: key.voter(),
			body,
			signature: key.sign(&body.into()),
		});
		self.introduce(&self.peers());
	}

	pub fn punish(&self, peer: Peer, penalty: ReputationChange) {
		let reason = penalty.reason.trim_start_matches(limits::REASON_PREFIX);
		self.metrics.rejected.with_label_values(&[reason]).inc();
		if let Some(Link { id, .. }) = self.links.get(&peer) {
			log::debug!(target: LOG_TARGET, "Dropped a packet of {id}: {reason}");
			self.gossip.report(*id, penalty);
		}
	}

	/// `None` once the network has shut down.
	pub fn poll_next(&mut self, context: &mut Context) -> Poll<Option<Event<B>>> {
		Poll::Ready(ready!(self.gossip.poll_next(context)).map(|event| match event {
			gossip::Event::Connected(id) => {
				let peer = self.names.hash_one(id);
				self.links.insert(peer, Link::new(id, self.verifier.size()));
				Event::Connected(peer)
			}
			gossip::Event::Disconnected(id) => {
				if self.links.remove(&self.names.hash_one(id)).is_some_and(|link| link.feeds) {
					self.ask_all_to_feed();
				}
				self.needs_may_have_changed = true;
				Event::Handled
			}
			gossip::Event::Received(id, bytes) => {
				let peer = self.names.hash_one(id);
				self.on_bytes(peer, &bytes).unwrap_or_else(|penalty| {
					self.punish(peer, penalty);
					Event::Handled
				})
			}
		}))
	}

	pub fn unchecked_votes(&self) -> impl Iterator<Item = &Vote<B::Hash>> {
		self.unchecked.iter().map(|it| &it.vote.body)
	}

	/// Checks the votes that have come, and returns the valid ones. Those that `can_wait` stay for a
	/// later call, unless they are pressing.
	pub fn take_votes(
		&mut self,
		can_wait: impl Fn(&Vote<B::Hash>) -> bool,
	) -> Vec<(Peer, Verified<B::Header>)> {
		let has_room = self.unchecked.len() < UNCHECKED_PER_VOTER * self.verifier.size() as usize;
		let is_due =
			|it: &mut Unchecked<_>| !has_room || it.is_pressing || !can_wait(&it.vote.body);
		let due: Vec<_> =
			self.unchecked.extract_if(.., is_due).map(|it| (it.from, it.vote)).collect();
		self.verifier.check_together(due.iter().map(|(_, vote)| vote.clone()));
		let valid = due.into_iter().filter_map(|(peer, vote)| {
			let verified = Message::Vote(vote).verify(&self.verifier);
			verified.inspect_err(|_| self.punish(peer, INVALID)).ok().map(|it| (peer, it))
		});
		let valid = valid.collect();
		// Their senders paid as they came.
		self.verifier.take_checks();
		valid
	}

	fn on_bytes(&mut self, peer: Peer, bytes: &[u8]) -> Result<Event<B>, ReputationChange> {
		let Some(link) = self.links.get_mut(&peer) else { return Ok(Event::Handled) };
		let units = size_units(bytes.len());
		let budget =
			if packet::is_block(bytes) { &mut link.inbound_blocks } else { &mut link.inbound };
		if !budget.try_spend(units, Instant::now()) {
			return Err(limits::flooding(units));
		}
		let packet = Packet::<B::Header>::decode_all(&mut &*bytes).map_err(|_| MALFORMED)?;
		link.inbound.spend(packet.answer_units());

		let event = self.on_packet(peer, packet);
		let checks = self.verifier.take_checks();
		self.links.entry(peer).and_modify(|link| link.inbound.spend(checks));
		event.or_else(|rejection| match rejection {
			// An honest peer can be in another epoch.
			Rejection::Invalid(pbft_primitives::Error::WrongEpoch { .. }) => Ok(Event::Handled),
			_ => {
				log::debug!(target: LOG_TARGET, "A message is invalid: {rejection}");
				Err(INVALID)
			}
		})
	}

	fn on_packet(&mut self, peer: Peer, packet: Packet<B::Header>) -> Result<Event<B>, Rejection> {
		let Some(link) = self.links.get_mut(&peer) else { return Ok(Event::Handled) };
		let verifier = &self.verifier;
		match packet {
			Packet::Protocol(Message::Vote(vote)) => {
				verifier.check_epoch(vote.epoch)?;
				link.inbound.spend(1);
				let is_pressing = Some(vote.voter) == self.me() || self.is_relaying(vote.voter);
				self.unchecked.push(Unchecked { from: peer, vote, is_pressing });
			}
			Packet::Protocol(message) => return self.on_message(peer, message),
			Packet::Readiness(signatures) => return Ok(Event::Readiness(peer, signatures)),
			Packet::Block { author, block } => {
				return Ok(Event::Block { from: (peer, link.id), author, block })
			}
			Packet::Evidence(evidence) if evidence.encoded_size() > MAX_LONG_OFFENCE_BYTES => {}
			Packet::Evidence(evidence) => {
				evidence.verify(verifier)?;
				return Ok(Event::Evidence(evidence));
			}
			// A peer is one voter for as long as it is connected.
			Packet::Identity(_) if link.voter.is_some() => {}
			Packet::Identity(identity) => {
				// Someone else's identity reads as a wrong signature.
				Signed { body: binding(&link.id), ..identity.clone() }.verify(verifier)?;
				(link.voter, link.demand) = (Some(identity.voter), None);
				self.needs_may_have_changed = true;
			}
			Packet::Neighbours(epoch, voters) => {
				verifier.check_epoch(epoch)?;
				link.set_neighbours(&voters);
				self.needs_may_have_changed = true;
			}
			Packet::Demand(epoch, hops) => {
				verifier.check_epoch(epoch)?;
				link.demand = Some(hops.iter().copied().take(verifier.size() as usize).collect());
				self.needs_may_have_changed = true;
			}
			Packet::Feed(wanted) => link.is_fed = wanted,
		}
		Ok(Event::Handled)
	}

	fn on_message(
		&mut self,
		peer: Peer,
		message: Message<B::Header>,
	) -> Result<Event<B>, Rejection> {
		let mut committed = None;
		match &message {
			Message::Status(status) => {
				if status.occasion == Occasion::Hello {
					self.introduce(&[peer]);
				} else if status.occasion == Occasion::Behind {
					self.links.entry(peer).and_modify(Link::note_behind);
				}
				if status.epoch < self.verifier.epoch() {
					return Ok(Event::Straggler(peer, status.epoch));
				}
			}
			Message::Lock(certificate) => self.verifier.check_together(certificate.signed_votes()),
			Message::Proof(proof) => {
				if let Proof::Commit(certificate) = &**proof {
					self.verifier.check_together(certificate.signed_votes());
					committed = Some(certificate.block.number);
				}
			}
			_ => {}
		}
		let message = message.verify(&self.verifier)?;
		if let Some(number) = committed {
			self.note_feed(peer, number);
		}
		Ok(Event::Message(peer, message))
	}
}
