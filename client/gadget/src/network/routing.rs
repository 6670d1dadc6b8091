//! Choosing whom to send to.
//!
//! Each voter's node tells its peers which voter it is, and each node tells its peers which voters
//! it hears directly. A message is relayed only to those that do not hear its author. On a full
//! mesh nothing is relayed; on a sparse network each hop costs one network delay.
//!
//! A node that does not vote gets votes only if a voter behind it needs them. Otherwise it gets each
//! new block and proof, from the two peers that have been quickest with them.

use super::{link::Link, size_units, Network, Packet};
use codec::Encode;
use pbft_core::{Message, Occasion, Peer};
use pbft_primitives::{Committee, Height, VoterIndex};
use sc_network::PeerId;
use sp_runtime::traits::Block as BlockT;
use std::{collections::BTreeSet, time::Instant};

/// One may fail or lie without a pause.
const FEEDERS: usize = 2;

impl<B: BlockT> Network<B> {
	pub(super) fn me(&self) -> Option<VoterIndex> {
		self.identity.as_ref().map(|identity| identity.voter)
	}

	fn peers_where(&self, test: impl Fn(&Link) -> bool) -> Vec<Peer> {
		self.links.iter().filter(|(_, link)| test(link)).map(|(&peer, _)| peer).collect()
	}

	pub(super) fn introduce(&mut self, peers: &[Peer]) {
		let (epoch, neighbours) =
			(self.verifier.epoch(), self.neighbours.iter().copied().collect());
		match self.identity.clone() {
			Some(identity) => self.send_to(peers, &Packet::Identity(identity)),
			None => self.send_to(peers, &Packet::Demand(epoch, self.demand.clone())),
		}
		self.send_to(peers, &Packet::Neighbours(epoch, neighbours));
	}

	/// Tells the peers what has changed about this node's needs. The caller paces it.
	pub fn announce_needs(&mut self) {
		self.needs_may_have_changed = false;
		let epoch = self.verifier.epoch();
		let neighbours: BTreeSet<_> = self.links.values().filter_map(|link| link.voter).collect();
		if neighbours != self.neighbours {
			let packet = Packet::Neighbours(epoch, neighbours.iter().copied().collect());
			self.transmit(self.peer_ids(), &packet);
			self.neighbours = neighbours;
		}
		if self.me().is_none() {
			let most = |voter| self.links.values().map(|link| link.passed_on_demand(voter)).max();
			let demand: Vec<_> =
				(0..self.verifier.size()).map(|it| most(it).unwrap_or(0)).collect();
			if demand != self.demand {
				self.transmit(self.peer_ids(), &Packet::Demand(epoch, demand.clone()));
				self.demand = demand;
			}
		}
	}

	/// For this node's own messages, which no budget holds back.
	pub fn broadcast(&mut self, message: Message<B::Header>) {
		let is_for_tallies = matches!(
			message,
			Message::Vote(_) | Message::Checkpoint(_) | Message::Lock(_) | Message::Proof(_)
		);
		if matches!(message, Message::Status(status) if status.occasion == Occasion::Behind) {
			self.ask_all_to_feed();
		}
		let author = self.me().filter(|_| is_for_tallies);
		let links = self.links.values().filter(|link| author.is_none_or(|me| link.wants(me)));
		self.transmit(links.map(|link| link.id).collect(), &Packet::Protocol(message));
	}

	/// L1
	pub fn submit(&mut self, collector: VoterIndex, vote: Message<B::Header>) {
		let links = self.links.values().filter(|link| link.voter == Some(collector));
		match links.map(|link| link.id).collect::<Vec<_>>() {
			_ if self.me() == Some(collector) => {}
			unreachable if unreachable.is_empty() => self.broadcast(vote),
			peers => self.transmit(peers, &Packet::Protocol(vote)),
		}
	}

	pub fn send(&mut self, peer: Peer, packet: Packet<B::Header>) {
		self.send_to(&[peer], &packet);
	}

	/// Whether any peer relies on this node for that voter's votes.
	pub(super) fn is_relaying(&self, author: VoterIndex) -> bool {
		self.links.values().any(|link| link.needs_relay(author))
	}

	/// Passes a message on to each peer but `from` that needs it and does not hear its author.
	pub fn relay(&mut self, from: Peer, author: VoterIndex, message: Message<B::Header>) {
		// Followers need to know of view changes, which are rare.
		let is_for_all = matches!(message, Message::ViewChange(_) | Message::NewView(_));
		let mut peers =
			self.peers_where(|link| link.needs_relay(author) || is_for_all && !link.hears(author));
		peers.retain(|&peer| peer != from);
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

	/// Gives the followers a proof that this node has acted on.
	pub fn feed_followers(&mut self, proof: Message<B::Header>) {
		let followers = self.peers_where(Link::is_follower);
		if !followers.is_empty() {
			self.send_to(&followers, &Packet::Protocol(proof));
		}
	}

	/// A peer has sent a valid commit certificate. A follower keeps the peers that come first.
	pub(super) fn note_feed(&mut self, peer: Peer, number: Height) {
		if self.me().is_some() {
			return;
		}
		let (highest, copies) = self.latest_feed;
		self.latest_feed = match number.cmp(&highest) {
			std::cmp::Ordering::Greater => (number, 1),
			std::cmp::Ordering::Equal => (highest, copies.saturating_add(1)),
			std::cmp::Ordering::Less => (highest, copies),
		};
		let feeders = self.links.values().filter(|link| link.feeds).count();
		let Some(link) = self.links.get_mut(&peer) else { return };
		let is_late = number < highest || self.latest_feed.1 > FEEDERS;
		// A refusal is repeated, since the peer forgets it with each epoch.
		if !link.feeds || is_late && feeders > FEEDERS {
			link.feeds = !is_late;
			self.send(peer, Packet::Feed(!is_late));
		}
	}

	/// A feeder is gone or silent, so the race is open again.
	pub(super) fn ask_all_to_feed(&mut self) {
		let refused = self.peers_where(|link| !link.feeds);
		self.links.values_mut().for_each(|link| link.feeds = true);
		self.send_to(&refused, &Packet::Feed(true));
	}

	/// Sends a block that this node has authored: to the voters in the order of their turns, and
	/// then to the rest.
	pub fn push_own_block(&mut self, block: Vec<u8>) {
		let (me, voters) = (self.me(), self.verifier.size());
		let wants = |link: &Link| link.voter.is_some() || me.is_some_and(|me| link.wants(me));
		let mut peers = self.peers_where(|link| wants(link) || link.is_follower());
		let turns_ahead = |voter| (voter + voters - me.unwrap_or(0)) % voters;
		peers.sort_by_key(|peer| self.links[peer].voter.map_or(voters, turns_ahead));
		self.push(&peers, Packet::Block { author: me, block });
	}

	/// Passes on a block that `from` has pushed and this node has imported.
	pub fn push_on(&mut self, from: Peer, author: Option<VoterIndex>, block: Vec<u8>) {
		let mut peers = self.peers_where(|link| match author {
			Some(author) if link.demand.is_some() => link.is_follower() || link.needs_relay(author),
			Some(author) => link.needs_relay(author),
			None => link.is_follower(),
		});
		peers.retain(|&peer| peer != from);
		self.push(&peers, Packet::Block { author, block });
	}

	fn push(&mut self, peers: &[Peer], packet: Packet<B::Header>) {
		let (units, now) = (size_units(packet.encoded_size()), Instant::now());
		let ids = peers.iter().filter_map(|peer| {
			let link = self.links.get_mut(peer)?;
			link.outbound_blocks.try_spend(units, now).then_some(link.id)
		});
		let ids = ids.collect();
		self.transmit(ids, &packet);
	}

	/// Leaves out the peers whose budget is used up.
	pub fn send_to(&mut self, peers: &[Peer], packet: &Packet<B::Header>) {
		let units = size_units(packet.encoded_size()) + packet.answer_units();
		let ids = peers.iter().filter_map(|peer| {
			let link = self.links.get_mut(peer)?;
			link.outbound.try_spend(units, Instant::now()).then_some(link.id)
		});
		let ids = ids.collect();
		self.transmit(ids, packet);
	}

	fn transmit(&mut self, peers: Vec<PeerId>, packet: &Packet<B::Header>) {
		if !peers.is_empty() {
			self.metrics.sent.with_label_values(&[packet.kind()]).inc_by(peers.len() as u64);
			self.gossip.send(peers, packet.encode());
		}
	}
}
