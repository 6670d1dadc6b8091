//! Choosing whom to send a message or a block to (W1).
//!
//! Each voter's node proves to its peers which voter it is. A voter's messages go to the voters that it
//! has links to, and to whoever has asked for them. So on a full mesh nothing is relayed.

use super::{packet::signatures_in, size_units, Lane, Link, Packet, Peers};
use crate::{Message, Occasion, Peer};
use codec::Encode;
use pbft_primitives::VoterIndex;
use sp_runtime::traits::Block;

impl<B: Block> Peers<B> {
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
		let peers = self.those(|link| author.is_none_or(|me| link.wants(me, self.now)));
		self.send(peers, Lane::Own, &Packet::Protocol(message));
	}

	/// L1
	pub fn submit(&mut self, collector: VoterIndex, vote: Message<B::Header>) {
		match self.those(|link| link.voter == Some(collector)) {
			_ if self.me() == Some(collector) => {}
			unreachable if unreachable.is_empty() => self.broadcast(vote),
			peers => self.send(peers, Lane::Own, &Packet::Protocol(vote)),
		}
	}

	/// Whether any peer relies on this node for that voter's votes.
	pub fn is_relaying(&self, author: VoterIndex) -> bool {
		self.links.values().any(|link| link.needs_relay(author, self.now))
	}

	/// Passes a message on to each peer but `from` that needs it and does not hear its author.
	pub fn relay(
		&mut self,
		from: Peer,
		author: VoterIndex,
		lane: Lane,
		message: Message<B::Header>,
	) {
		// Followers need to know of view changes, which are rare.
		let is_for_all = matches!(message, Message::ViewChange(_) | Message::NewView(_));
		let mut peers = self
			.those(|link| link.needs_relay(author, self.now) || is_for_all && !link.hears(author));
		peers.retain(|&peer| peer != from);
		// N9: padding is not the author's doing, even beside its signature.
		let budget = &mut self.routes[author as usize].budget;
		// A voter can make new claims as often as it likes, and attach any old certificate.
		let checks = if is_for_all { signatures_in(&message) } else { 0 };
		let mut may_pass =
			|| budget.try_spend(size_units(message.encoded_size()) + checks, self.now);
		if !peers.is_empty() && (lane == Lane::Padded || may_pass()) {
			self.send_at_once(peers, lane, &Packet::Protocol(message));
		}
	}

	pub fn relay_to(&mut self, peer: Peer, lane: Lane, message: Message<B::Header>) {
		let link_and_author = self.links.get(&peer).zip(message.author());
		if link_and_author.is_some_and(|(link, author)| !link.hears(author)) {
			self.send(vec![peer], lane, &Packet::Protocol(message));
		}
	}

	/// Sends a block that this node has authored: to the voters in the order of their turns, and
	/// then to the rest.
	pub fn push_own_block(&mut self, block: Vec<u8>) {
		let (me, voters) = (self.me(), self.voters());
		let wants =
			|link: &Link| link.voter.is_some() || me.is_some_and(|it| link.wants(it, self.now));
		let mut peers = self.those(|link| wants(link) || link.is_follower());
		let turns_ahead = |voter| (voter + voters - me.unwrap_or(0)) % voters;
		peers.sort_by_key(|peer| self.links[peer].voter.map_or(voters, turns_ahead));
		self.send_at_once(peers, Lane::Blocks, &Packet::<B::Header>::Block { author: me, block });
	}

	/// Passes on a block that `from` has pushed and this node has imported.
	pub fn push_on(&mut self, from: Peer, author: Option<VoterIndex>, block: Vec<u8>) {
		let mut peers = self.those(|link| match author {
			Some(author) => {
				link.needs_relay(author, self.now) || link.demand.is_some() && link.is_follower()
			}
			None => link.is_follower(),
		});
		peers.retain(|&peer| peer != from);
		self.send_at_once(peers, Lane::Blocks, &Packet::<B::Header>::Block { author, block });
	}
}
