//! A peer that speaks the nodes' protocols and does what a test tells it to.

mod blocks;

use crate::{free_ports, until, BlockRef, Branch, Genesis, Message, Node};
use blocks::Shelf;
use clinch_runtime::Header;
use codec::{DecodeAll, Encode};
use futures::StreamExt;
use litep2p::{
	config::ConfigBuilder,
	protocol::{
		notification::{
			self, NotificationEvent, NotificationHandle, NotificationSink, ValidationResult,
		},
		request_response::{self, RequestResponseEvent, RequestResponseHandle},
	},
	transport::tcp,
	types::RequestId,
	Litep2p, Litep2pEvent, PeerId,
};
use parking_lot::Mutex;
use pbft_core::host::Request;
use pbft_gadget::wire::{protocol_name, Packet};
use pbft_primitives::FinalityProof;
use sp_runtime::Justification;
use std::{
	collections::{HashMap, VecDeque},
	sync::Arc,
};
use tokio::{sync::mpsc, task::JoinHandle};

const FULL_NODE: u8 = 1;
const PROOF_REQUEST: u8 = 2;
/// More than nodes accept, so that a test can send too much.
const MAX_BYTES: usize = 16 * 1024 * 1024;

const REMEMBERED_PACKETS: usize = 1_000;

/// Says whether a message that one node sent is passed on to this other node.
type Filter = Box<dyn Fn(&PeerId, &Message) -> bool + Send>;

enum Order {
	Dial(String),
	OpenSync(PeerId),
	CloseSync(PeerId),
	Answer(RequestId, Vec<u8>),
}

#[derive(Default)]
struct Contact {
	refuses_sync: bool,
	shelf: Shelf,
	refuses_next_block_request: bool,
	/// The answers to requests for higher blocks wait in `held`.
	holds_above: Option<u64>,
	held: Vec<(RequestId, Vec<u8>)>,
	highest_proof_asked: u64,
	/// The answer to each of its requests for a warp proof.
	warp_proof: Vec<u8>,
	/// The answers to its requests on the fetch protocol.
	fetchable: HashMap<Vec<u8>, Vec<u8>>,
	/// The packets that it has sent, the latest last.
	heard: VecDeque<Packet<Header>>,
	announces: Option<NotificationSink>,
	votes: Option<NotificationSink>,
	disconnections: usize,
}

#[derive(Default)]
struct Shared {
	contacts: HashMap<PeerId, Contact>,
	filter: Option<Filter>,
}

pub struct Puppet {
	pub address: String,
	pub peer_id: PeerId,
	shared: Arc<Mutex<Shared>>,
	orders: mpsc::Sender<Order>,
	task: JoinHandle<()>,
}

impl Puppet {
	pub fn new(genesis: &Genesis) -> Self {
		Self::claiming(genesis, genesis.block())
	}

	/// One that says that this is its best block. Unless that is genesis, it leaves block sync's requests unanswered.
	pub fn claiming(genesis: &Genesis, best: BlockRef) -> Self {
		let hash = genesis.block().hash;
		let notifications = |name: String, handshake| {
			let config = notification::ConfigBuilder::new(name.into()).with_max_size(MAX_BYTES);
			config.with_handshake(handshake).with_auto_accept_inbound(true).build()
		};
		let greeting = (FULL_NODE, best.number as u32, best.hash, hash).encode();
		let (announce_config, mut announces) =
			notifications(format!("/{hash:x}/block-announces/1"), greeting);
		let name = protocol_name(hash.as_ref(), None).to_string();
		let (vote_config, mut votes) = notifications(name, vec![FULL_NODE]);
		let requests = request_response::ConfigBuilder::new(format!("/{hash:x}/sync/2").into());
		let (request_config, mut requests) = requests.with_max_size(MAX_BYTES).build();

		let warps = request_response::ConfigBuilder::new(format!("/{hash:x}/sync/warp").into());
		let (warp_config, mut warps) = warps.with_max_size(MAX_BYTES).build();

		let fetches =
			request_response::ConfigBuilder::new(format!("/{hash:x}/pbft-fetch/1").into());
		let (fetch_config, mut fetches) = fetches.with_max_size(MAX_BYTES).build();

		let listen = format!("/ip4/127.0.0.1/tcp/{}", free_ports(1));
		let listen_addresses = vec![listen.parse().unwrap()];
		let config = ConfigBuilder::new()
			.with_tcp(tcp::config::Config { listen_addresses, nodelay: true, ..Default::default() })
			.with_notification_protocol(announce_config)
			.with_notification_protocol(vote_config)
			.with_request_response_protocol(request_config)
			.with_request_response_protocol(fetch_config)
			.with_request_response_protocol(warp_config);
		let mut network = Litep2p::new(config.build()).unwrap();
		let peer_id = *network.local_peer_id();

		let shared = Arc::new(Mutex::new(Shared::default()));
		let (orders, mut order_queue) = mpsc::channel(8);
		let state = shared.clone();
		let task = tokio::spawn(async move {
			loop {
				tokio::select! {
					Some(order) = order_queue.recv() => match order {
						Order::Dial(address) => network.dial_address(address.parse().unwrap()).await.unwrap(),
						// It fails if the protocol is open already.
						Order::OpenSync(peer) => drop(announces.open_substream(peer).await),
						Order::CloseSync(peer) => announces.close_substream(peer).await,
						Order::Answer(request, answer) => requests.send_response(request, answer),
					},
					Some(event) = network.next_event() => {
						if let Litep2pEvent::ConnectionEstablished { peer, endpoint } = event {
							if state.lock().contact(peer).refuses_sync {
								votes.open_substream(peer).await.unwrap();
							} else if !endpoint.is_listener() {
								announces.open_substream(peer).await.unwrap();
							}
						}
					},
					Some(event) = announces.next() => state.lock().on_announces(event, &mut announces),
					Some(event) = votes.next() => state.lock().on_votes(event, &mut votes),
					Some(event) = fetches.next() => {
						if let RequestResponseEvent::RequestReceived { peer, request_id, request, .. } = event {
							match state.lock().contact(peer).answer_fetch(&request) {
								Some(answer) => fetches.send_response(request_id, answer),
								None => fetches.reject_request(request_id),
							}
						}
					},
					Some(event) = warps.next() => {
						if let RequestResponseEvent::RequestReceived { peer, request_id, .. } = event {
							warps.send_response(request_id, state.lock().contact(peer).warp_proof.clone());
						}
					},
					Some(event) = requests.next(), if best.hash == hash => {
						if let RequestResponseEvent::RequestReceived { peer, request_id, request, .. } = event {
							state.lock().contact(peer).serve_blocks(request_id, &request, &mut requests);
						}
					},
				}
			}
		});
		Self { address: format!("{listen}/p2p/{peer_id}"), peer_id, shared, orders, task }
	}

	/// Connects to a node as a stranger would.
	pub async fn dial(&self, node: &Node) {
		self.orders.send(Order::Dial(node.p2p.clone())).await.unwrap();
		until("the puppet is connected", async || self.is_linked(node).then_some(())).await
	}

	/// Joins or leaves a node's block sync, and lets the vote protocol be. A puppet that has left it
	/// before it dials asks for the vote protocol alone.
	pub async fn set_syncing(&self, node: &Node, syncs: bool) {
		self.shared.lock().contact(node.peer_id()).refuses_sync = !syncs;
		let order = if syncs { Order::OpenSync } else { Order::CloseSync };
		self.orders.send(order(node.peer_id())).await.unwrap();
	}

	pub fn is_linked(&self, node: &Node) -> bool {
		self.shared.lock().contact(node.peer_id()).votes.is_some()
	}

	/// Whether the node has ever closed the vote protocol to this peer.
	pub fn was_dropped_by(&self, node: &Node) -> bool {
		self.shared.lock().contact(node.peer_id()).disconnections > 0
	}

	/// Announces a chain to one node, and serves it to that node alone.
	pub fn offer(&self, node: &Node, branch: &Branch) {
		let mut shared = self.shared.lock();
		let contact = shared.contact(node.peer_id());
		contact.shelf.add(branch);
		contact.announce();
	}

	/// Lets a node that has only genesis fetch a short chain, which is not announced.
	pub fn serve_fork(&self, node: &Node, branch: &Branch) {
		let blocks: Vec<_> = branch.blocks[1..].iter().map(|it| &**it).collect();
		let hashes = (1..=blocks.len()).map(|number| branch.at(number).hash).collect();
		let answers = [
			(Request::Headers(branch.tip().hash, 1), branch.headers_down_to(1).encode()),
			(Request::Blocks(hashes), blocks.encode()),
		];
		let answers = answers.map(|(request, answer)| (request.encode(), answer));
		self.shared.lock().contact(node.peer_id()).fetchable.extend(answers);
	}

	/// Takes back all that was offered.
	pub fn forget_blocks(&self) {
		self.shared.lock().contacts.values_mut().for_each(|it| it.shelf = Shelf::default());
	}

	pub fn refuse_next_block_request(&self, node: &Node) {
		self.shared.lock().contact(node.peer_id()).refuses_next_block_request = true;
	}

	/// Answers no request for a higher block until [`Self::release_blocks`].
	pub fn hold_blocks_above(&self, node: &Node, number: u64) {
		self.shared.lock().contact(node.peer_id()).holds_above = Some(number);
	}

	pub async fn release_blocks(&self, node: &Node) {
		self.shared.lock().contact(node.peer_id()).holds_above = None;
		let held = std::mem::take(&mut self.shared.lock().contact(node.peer_id()).held);
		for (request, answer) in held {
			self.orders.send(Order::Answer(request, answer)).await.unwrap();
		}
	}

	pub fn highest_proof_asked(&self, node: &Node) -> u64 {
		self.shared.lock().contact(node.peer_id()).highest_proof_asked
	}

	/// Serves a block to one node with this justification.
	pub fn justify(&self, node: &Node, block: BlockRef, justification: Justification) {
		let mut shared = self.shared.lock();
		shared
			.contact(node.peer_id())
			.shelf
			.justifications
			.insert(block.hash, justification.into());
	}

	pub fn serve_warp_proof(&self, node: &Node, proof: Vec<u8>) {
		self.shared.lock().contact(node.peer_id()).warp_proof = proof;
	}

	/// Answers with this when the node asks for the proof of that height.
	pub fn serve_proof(&self, node: &Node, number: u64, proof: &FinalityProof<Header>) {
		let (request, answer) = ((PROOF_REQUEST, number).encode(), vec![proof].encode());
		self.shared.lock().contact(node.peer_id()).fetchable.insert(request, answer);
	}

	/// The latest packets from this node, since the last call.
	pub fn take_heard(&self, node: &Node) -> Vec<Packet<Header>> {
		self.shared.lock().contact(node.peer_id()).heard.drain(..).collect()
	}

	/// From now on, passes each node's messages on to those other nodes that the filter allows.
	pub fn forward(&self, filter: impl Fn(&PeerId, &Message) -> bool + Send + 'static) {
		self.shared.lock().filter = Some(Box::new(filter));
	}

	/// Returns whether the link was still open.
	pub async fn send_bytes(&self, node: &Node, bytes: Vec<u8>) -> bool {
		let Some(sink) = self.shared.lock().contact(node.peer_id()).votes.clone() else {
			return false;
		};
		sink.send_async_notification(bytes).await.is_ok()
	}

	pub async fn send(&self, node: &Node, message: Message) -> bool {
		self.send_bytes(node, Packet::Protocol(message).encode()).await
	}
}

impl Drop for Puppet {
	fn drop(&mut self) {
		self.task.abort();
	}
}

impl Contact {
	fn serve_blocks(&mut self, id: RequestId, request: &[u8], handle: &mut RequestResponseHandle) {
		if std::mem::take(&mut self.refuses_next_block_request) {
			handle.reject_request(id);
		} else if self.holds_above.is_some_and(|it| self.shelf.height_of(request) > it) {
			self.held.push((id, self.shelf.answer(request)));
		} else {
			handle.send_response(id, self.shelf.answer(request));
		}
	}

	fn answer_fetch(&mut self, request: &[u8]) -> Option<Vec<u8>> {
		if let Ok((PROOF_REQUEST, number)) = <(u8, u64)>::decode_all(&mut &*request) {
			self.highest_proof_asked = self.highest_proof_asked.max(number);
		}
		self.fetchable.get(request).cloned()
	}

	fn announce(&self) {
		if let Some((sink, announcement)) = self.announces.as_ref().zip(self.shelf.announcement()) {
			let _ = sink.send_sync_notification(announcement);
		}
	}

	fn send(&self, packet: &Packet<Header>) {
		if let Some(sink) = &self.votes {
			let _ = sink.send_sync_notification(packet.encode());
		}
	}
}

impl Shared {
	fn contact(&mut self, peer: PeerId) -> &mut Contact {
		self.contacts.entry(peer).or_default()
	}

	fn on_announces(&mut self, event: NotificationEvent, handle: &mut NotificationHandle) {
		match event {
			NotificationEvent::ValidateSubstream { peer, .. } => {
				let answer = match self.contact(peer).refuses_sync {
					true => ValidationResult::Reject,
					false => ValidationResult::Accept,
				};
				handle.send_validation_result(peer, answer)
			}
			NotificationEvent::NotificationStreamOpened { peer, .. } => {
				self.contact(peer).announces = handle.notification_sink(peer);
			}
			_ => {}
		}
	}

	fn on_votes(&mut self, event: NotificationEvent, handle: &mut NotificationHandle) {
		match event {
			NotificationEvent::ValidateSubstream { peer, .. } => {
				handle.send_validation_result(peer, ValidationResult::Accept)
			}
			NotificationEvent::NotificationStreamOpened { peer, .. } => {
				let contact = self.contact(peer);
				contact.votes = handle.notification_sink(peer);
				// The node opens this protocol only once its sync has taken the puppet on.
				contact.announce();
			}
			NotificationEvent::NotificationStreamClosed { peer } => {
				let contact = self.contact(peer);
				(contact.votes, contact.disconnections) = (None, contact.disconnections + 1);
			}
			NotificationEvent::NotificationReceived { peer, notification } => {
				self.on_packet(peer, Packet::decode_all(&mut &notification[..]).unwrap())
			}
			NotificationEvent::NotificationStreamOpenFailure { .. } => {}
		}
	}

	fn on_packet(&mut self, from: PeerId, packet: Packet<Header>) {
		if let (Packet::Protocol(message), Some(passes)) = (&packet, &self.filter) {
			let others = self.contacts.iter().filter(|(&to, _)| to != from && passes(&to, message));
			others.for_each(|(_, contact)| contact.send(&packet));
		}
		let heard = &mut self.contact(from).heard;
		heard.push_back(packet);
		heard.drain(..heard.len().saturating_sub(REMEMBERED_PACKETS));
	}
}
