//! Calls, by which a voter tells where it is to nodes that have no slot for it (W5).

use futures::{channel::oneshot, StreamExt};
use rand::seq::SliceRandom;
use sc_network::{
	config::NetworkConfiguration,
	peer_store::PeerStoreProvider,
	request_responses::{IncomingRequest, OutgoingResponse},
	service::traits::NetworkService,
	IfDisconnected, PeerId, ProtocolName,
};
use schnellru::{ByLength, LruMap};
use std::{
	collections::HashSet,
	sync::Arc,
	task::{ready, Context, Poll},
	time::{Duration, Instant},
};

/// A call goes to this many boot nodes, and to as many others.
const CALLEES: usize = 4;
/// Those others are drawn from this many of the best reputation.
const CANDIDATES: usize = 32;
const PAUSE_PER_CALLER: Duration = Duration::from_millis(900);
const REMEMBERED_CALLERS: u32 = 1_024;

pub(crate) struct Calls {
	protocol: ProtocolName,
	incoming: async_channel::Receiver<IncomingRequest>,
	boot_nodes: Vec<PeerId>,
	known: Arc<dyn PeerStoreProvider>,
	heard: LruMap<PeerId, Instant>,
}

impl Calls {
	pub(super) fn new(
		(protocol, incoming): (ProtocolName, async_channel::Receiver<IncomingRequest>),
		config: &NetworkConfiguration,
		known: Arc<dyn PeerStoreProvider>,
	) -> Self {
		let boot_nodes = config.boot_nodes.iter().map(|it| it.peer_id).collect();
		let heard = LruMap::new(ByLength::new(REMEMBERED_CALLERS));
		Self { protocol, incoming, boot_nodes, known, heard }
	}

	/// The answers say nothing, and the replica calls again for as long as it lacks a link.
	pub(super) fn make(
		&self,
		network: &dyn NetworkService,
		bytes: Vec<u8>,
		voters: impl Iterator<Item = PeerId>,
	) {
		let mut callees: HashSet<_> = voters.collect();
		callees.extend(self.boot_nodes.choose_multiple(&mut rand::thread_rng(), CALLEES));
		let others = self.known.outgoing_candidates(CANDIDATES, callees.clone());
		callees.extend(others.choose_multiple(&mut rand::thread_rng(), CALLEES));
		callees.remove(&network.local_peer_id());
		for node in callees {
			let (protocol, answer) = (self.protocol.clone(), oneshot::channel().0);
			let connect = IfDisconnected::TryConnect;
			network.start_request(node, protocol, bytes.clone(), None, answer, connect);
		}
	}

	/// `None` once the network has shut down.
	pub(super) fn poll_next(&mut self, context: &mut Context) -> Poll<Option<Vec<u8>>> {
		while let Some(call) = ready!(self.incoming.poll_next_unpin(context)) {
			let _ = call.pending_response.send(OutgoingResponse {
				result: Ok(Vec::new()),
				reputation_changes: Vec::new(),
				sent_feedback: None,
			});
			if self.heard.get(&call.peer).is_none_or(|last| last.elapsed() >= PAUSE_PER_CALLER) {
				self.heard.insert(call.peer, Instant::now());
				return Poll::Ready(Some(call.payload));
			}
		}
		Poll::Ready(None)
	}
}
