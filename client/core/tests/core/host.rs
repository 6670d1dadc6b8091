//! One replica, and a script that plays its host and its peers.

use crate::stage::{voters, Block, Header, Message, CHAIN};
use codec::{Decode, Encode};
use pbft_core::{host::*, BlockTree, Input, Peer, Signer};
use pbft_primitives::*;
use sp_core::{Pair, H256};
use sp_runtime::{
	traits::{BlakeTwo256, Hash, Header as _},
	OpaqueExtrinsic, StateVersion,
};

pub type Body = sp_runtime::generic::Block<Header, OpaqueExtrinsic>;
pub type Packet = pbft_core::host::Packet<Header>;

/// The slot that the replica starts in.
pub const START: u64 = 1_000;
/// In slots.
pub const ROUND: u64 = 48;

pub struct Ed25519;

impl Scheme for Ed25519 {
	type Pair = VoterPair;

	fn sign(pair: &VoterPair, bytes: &[u8]) -> VoterSignature {
		pair.sign(bytes)
	}

	fn verify(key: &VoterId, bytes: &[u8], signature: &VoterSignature) -> bool {
		VoterPair::verify(signature, bytes, key)
	}

	fn verify_all(all: &[(&VoterId, Vec<u8>, VoterSignature)]) -> bool {
		all.iter().all(|(key, bytes, signature)| Self::verify(key, bytes, signature))
	}
}

/// The replica's own node is peer 0.
pub struct Node;

impl Platform<Body> for Node {
	type Scheme = Ed25519;

	fn slot(&self, header: &Header) -> u64 {
		header.state_root.to_low_u64_be()
	}

	fn round(&self, _: &Header, _: u32) -> u64 {
		ROUND
	}

	fn node(&self) -> Vec<u8> {
		(0 as Peer).encode()
	}

	fn endorse(&self, bytes: &[u8]) -> Vec<u8> {
		endorsement(&self.node(), bytes)
	}

	fn is_endorsed(&self, node: &[u8], bytes: &[u8], given: &[u8]) -> bool {
		endorsement(node, bytes) == given
	}
}

pub fn endorsement(node: &[u8], bytes: &[u8]) -> Vec<u8> {
	BlakeTwo256::hash_of(&(node, bytes)).encode()
}

pub fn pair(voter: VoterIndex) -> VoterPair {
	VoterPair::from_seed(&[voter as u8; 32])
}

/// An empty block. Its `variant` tells it from its siblings.
pub fn child(parent: Block, slot: u64, variant: u8) -> Body {
	let (body, mut state) =
		(BlakeTwo256::ordered_trie_root(vec![], StateVersion::V0), H256::from_low_u64_be(slot));
	state.0[0] = variant;
	let header =
		Header::new(parent.number as u32 + 1, body, state, parent.hash, Default::default());
	Body { header, extrinsics: Vec::new() }
}

pub struct Host {
	pub replica: Replica<Body, Node>,
	pub genesis: Block,
	pub now: Moment,
	/// All but the writes, since a test last looked.
	pub effects: Vec<Effect<Body>>,
	pub writes: Vec<Write<Body>>,
	pub disk_is_full: bool,
	/// If so, the test tells of each write's end.
	pub disk_stalls: bool,
}

pub fn disk() -> Disk<Header> {
	let header = Header::new(0, CHAIN, CHAIN, CHAIN, Default::default());
	let term =
		Term { voters: voters(4), parameters: Parameters::default(), origin: Block::of(&header) };
	Disk {
		unproved: Vec::new(),
		term,
		tree: BlockTree::new(header.into(), 0),
		last_checkpoint: None,
		memory: Memory::default(),
		markers: Default::default(),
	}
}

impl Host {
	/// A fresh install, with the key of this one of four voters.
	pub fn new(me: Option<VoterIndex>) -> Self {
		Self::start(me, disk(), Resume::Never)
	}

	pub fn start(me: Option<VoterIndex>, from: Disk<Header>, resume: Resume) -> Self {
		let (now, keys) = (Moment { slot: START, ..Default::default() }, me.map(pair));
		let keyring = keys.into_iter().map(|it| (it.public(), it)).collect();
		let replica = Replica::new(Node, from, keyring, resume, now);
		let mut host = Self {
			replica,
			genesis: disk().term.origin,
			now,
			effects: Vec::new(),
			writes: Vec::new(),
			disk_is_full: false,
			disk_stalls: false,
		};
		host.tell(Event::Time);
		host
	}

	pub fn tell(&mut self, event: Event<Body, Ed25519>) {
		self.replica.handle(self.now, event);
		while let Some(effect) = self.replica.poll() {
			match effect {
				Effect::Write(_) if self.disk_is_full => {
					self.replica.handle(self.now, Event::WriteFailed)
				}
				Effect::Write(write) => {
					self.writes.push(write);
					if !self.disk_stalls {
						self.replica.handle(self.now, Event::Written);
					}
				}
				Effect::Reload => self.replica.handle(self.now, Event::Loaded(disk().into())),
				other => self.effects.push(other),
			}
		}
	}

	pub fn wait(&mut self, ms: Millis) {
		let end = self.now.ms + ms;
		while self.now.ms < end {
			let before = self.now.ms;
			self.now.ms = self.replica.deadline().unwrap_or(end).min(end);
			self.now.slot = self.now.slot + self.now.ms / 500 - before / 500;
			self.tell(Event::Time);
		}
	}

	pub fn connect(&mut self, peer: Peer, wire: Wire) {
		self.tell(Event::Connected(peer, &peer.encode(), wire));
	}

	/// Voter i's node is peer i.
	pub fn connect_voter(&mut self, voter: VoterIndex) {
		self.connect_as(voter.into(), voter);
	}

	pub fn connect_as(&mut self, peer: Peer, voter: VoterIndex) {
		self.connect(peer, Wire::V2);
		let body = PeerBinding(BlakeTwo256::hash(&peer.encode()).0);
		let signature = crate::stage::Key(voter).sign(&body.into());
		self.hear(peer, Packet::Identity(Signed { epoch: 0, voter, body, signature }));
	}

	pub fn hear(&mut self, peer: Peer, packet: impl Encode) {
		self.tell(Event::Received(peer, &packet.encode()));
	}

	pub fn import(&mut self, block: &Body) -> Block {
		let (header, slot) = (block.header.clone().into(), Node.slot(&block.header));
		self.tell(Event::Chain(Input::Imported { header, slot, hold_ms: 0 }));
		Block::of(&block.header)
	}

	/// The packets of this type that a peer was sent since the last look.
	pub fn sent_to<T: Decode>(&mut self, peer: Peer) -> Vec<T> {
		let sent = self.effects.drain(..).filter_map(|effect| match effect {
			Effect::Send(peers, _, bytes) if peers.contains(&peer) => {
				T::decode(&mut &bytes[..]).ok()
			}
			_ => None,
		});
		sent.collect()
	}

	pub fn votes_to(&mut self, peer: Peer) -> usize {
		let is_vote = |it: &Packet| matches!(it, Packet::Protocol(Message::Vote(_)));
		self.sent_to(peer).into_iter().filter(is_vote).count()
	}

	/// How many effects since the last look pass the test.
	pub fn count(&mut self, test: impl Fn(&Effect<Body>) -> bool) -> usize {
		self.effects.drain(..).filter(test).count()
	}
}
