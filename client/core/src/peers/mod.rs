//! Whom to send to, and what a peer may cost.

mod addresses;
mod budget;
mod decoding;
mod feeders;
mod link;
mod lobby;
mod nearness;
mod packet;
mod relays;
mod routing;

pub(crate) use addresses::Book;
pub use addresses::Whereabouts;
pub use budget::Penalty;
pub(crate) use budget::{size_units, Budget, Lane};
pub(crate) use decoding::epoch_of_headers;
pub use decoding::{
	decode_bounded, decode_justification, decode_within, memory_limit, CarriesHeaders,
};
pub(crate) use link::Link;
pub use lobby::Lobby;
pub(crate) use packet::Sendable;
pub use packet::{Extension, Packet, PacketKind, Presence, VoterBits, Wire, MAX_PACKET_BYTES};

use crate::{
	host::{Effect, Millis},
	Peer,
};
use pbft_primitives::{Epoch, PeerBinding, Signed, VoterIndex};
use relays::Route;
use sp_runtime::traits::{BlakeTwo256, Block, Hash as _};
use std::collections::{BTreeMap, VecDeque};

pub(crate) struct Peers<B: Block> {
	/// What the host is yet to do, in order, each after the writes before it.
	pub outbox: VecDeque<Effect<B>>,
	/// What owes nothing to the journal, and goes first.
	pub express: VecDeque<Effect<B>>,
	pub now: Millis,
	pub links: BTreeMap<Peer, Link>,
	epoch: Epoch,
	identity: Option<Signed<PeerBinding>>,
	/// By voter index.
	routes: Vec<Route>,
	/// What the peers were last told: how far this node is from each voter, and on wire 1 what it needs.
	distances: Vec<u8>,
	demand: Vec<u8>,
	/// Whether this epoch has lasted long enough for the distances to be known.
	is_settled: bool,
	/// Whether [`Self::announce_needs`] is due.
	pub needs_may_have_changed: bool,
	race: feeders::Race,
	/// L4: what the voters were last told.
	pub collects: bool,
}

/// What a voter signs to show that this node is its own.
pub(crate) fn binding(node: &[u8]) -> PeerBinding {
	PeerBinding(BlakeTwo256::hash(node).0)
}

impl<B: Block> Peers<B> {
	/// It is of no use before [`Self::enter_epoch`].
	pub fn new(now: Millis) -> Self {
		Self {
			outbox: VecDeque::new(),
			express: VecDeque::new(),
			now,
			links: BTreeMap::new(),
			epoch: 0,
			identity: None,
			routes: Vec::new(),
			distances: Vec::new(),
			demand: Vec::new(),
			is_settled: false,
			needs_may_have_changed: false,
			race: Default::default(),
			collects: false,
		}
	}

	/// Starts over with these voters. The new engine's hellos make the peers introduce themselves.
	pub fn enter_epoch(
		&mut self,
		epoch: Epoch,
		voters: u32,
		identity: Option<Signed<PeerBinding>>,
	) {
		self.ask_all_to_feed();
		self.offer_to_collect(false);
		(self.epoch, self.identity) = (epoch, identity);
		self.routes = vec![Route::new(voters, self.now); voters as usize];
		self.links.values_mut().for_each(|link| link.enter_epoch(voters));
		self.distances = vec![link::FAR; voters as usize];
		// Until it knows its peers, a node may be the only way between two voters.
		self.demand = vec![1; voters as usize];
		(self.is_settled, self.needs_may_have_changed) = (false, true);
		self.all().into_iter().for_each(|peer| self.introduce(peer));
	}

	pub fn connect(&mut self, peer: Peer, node: &[u8], wire: Wire) {
		self.disconnect(peer);
		let mut link = Link::new(binding(node), wire, self.voters(), self.now);
		link.dropped_at = self.routes.iter().map(Route::drops).collect();
		self.links.insert(peer, link);
	}

	pub fn disconnect(&mut self, peer: Peer) {
		let Some(link) = self.links.remove(&peer) else { return };
		if link.feeds {
			self.ask_all_to_feed();
		}
		self.routes.iter_mut().for_each(|route| route.forget(peer));
		self.needs_may_have_changed = true;
	}

	pub fn all(&self) -> Vec<Peer> {
		self.links.keys().copied().collect()
	}

	pub fn those(&self, test: impl Fn(&Link) -> bool) -> Vec<Peer> {
		self.links.iter().filter(|(_, link)| test(link)).map(|(&peer, _)| peer).collect()
	}

	pub fn me(&self) -> Option<VoterIndex> {
		self.identity.as_ref().map(|identity| identity.voter)
	}

	/// For each voter, whether it is this node's own or a peer has proved to be it.
	pub fn linked(&self) -> Vec<bool> {
		self.voters_linked_by(|_| true)
	}

	fn voters_linked_by(&self, test: impl Fn(&Link) -> bool) -> Vec<bool> {
		let mut linked = vec![false; self.routes.len()];
		let voters = self
			.links
			.values()
			.filter(|link| test(link))
			.filter_map(|link| link.voter)
			.chain(self.me());
		voters.for_each(|voter| linked[voter as usize] = true);
		linked
	}

	pub fn emit(&mut self, effect: Effect<B>) {
		use Effect::{Announce, Ask, Attest, Examine, Import, Punish};
		let is_free = matches!(
			effect,
			Announce(_) | Ask(..) | Attest(_) | Examine(_) | Import(..) | Punish(..)
		);
		if is_free { &mut self.express } else { &mut self.outbox }.push_back(effect);
	}

	pub fn punish(&mut self, peer: Peer, penalty: Penalty) {
		self.emit(Effect::Punish(peer, penalty));
	}

	fn voters(&self) -> u32 {
		self.routes.len() as u32
	}

	pub fn send(&mut self, peers: Vec<Peer>, lane: Lane, packet: &impl Sendable) {
		let effect = self.pack(peers, lane, packet);
		self.outbox.extend(effect);
	}

	/// For what holds nothing that this node has signed as a voter, and so waits for no write.
	pub fn send_at_once(&mut self, peers: Vec<Peer>, lane: Lane, packet: &impl Sendable) {
		let effect = self.pack(peers, lane, packet);
		self.express.extend(effect);
	}

	/// Leaves out the peers whose budget for this lane is used up.
	fn pack(
		&mut self,
		mut peers: Vec<Peer>,
		lane: Lane,
		packet: &impl Sendable,
	) -> Option<Effect<B>> {
		if peers.is_empty() {
			return None;
		}
		let (bytes, now) = (packet.encode(), self.now);
		let units = size_units(bytes.len()) + packet.answer_units() + packet.checks();
		peers.retain(|peer| {
			let link = self.links.get_mut(peer).filter(|link| link.wire >= packet.wire());
			link.is_some_and(|link| link.budgets.try_send(lane, units, now))
		});
		(!peers.is_empty()).then(|| Effect::Send(peers, packet.kind(), bytes))
	}
}
