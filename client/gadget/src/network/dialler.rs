//! Holding links to the voters' nodes, outside the peer slots.

use super::Discovery;
use pbft_core::host::Whereabouts;
use sc_network::{config::MultiaddrWithPeerId, service::traits::NetworkService, Multiaddr, PeerId};
use sc_network_sync::SyncingService;
use sp_runtime::traits::Block as BlockT;
use std::{
	collections::{HashMap, HashSet},
	sync::Arc,
};
use tokio::sync::watch;

/// They become reserved peers of block sync, which the vote protocol follows. It ends with the voter task.
pub(crate) async fn dial_voters<B: BlockT>(
	discovery: Discovery,
	network: Arc<dyn NetworkService>,
	sync: Arc<SyncingService<B>>,
	mut records: watch::Receiver<Vec<Whereabouts>>,
) {
	// Peers that the operator has reserved are never among these, and so are never let go.
	let mut held = HashSet::new();
	while records.changed().await.is_ok() {
		let mut wanted = HashMap::<_, Vec<_>>::new();
		for record in records.borrow_and_update().iter() {
			if let Ok(peer) = PeerId::from_bytes(&record.node) {
				wanted.entry(peer).or_default().extend(discovery.decode(&record.places));
			}
		}
		let Ok(reserved) = network.reserved_peers().await else { return };
		sync.set_no_slot_peers(wanted.keys().copied().collect());
		for past in held.extract_if(|peer| !wanted.contains_key(peer)) {
			network.remove_reserved_peer(past);
		}
		for (peer_id, places) in wanted {
			places.iter().for_each(|place| network.add_known_address(peer_id, place.clone()));
			if !reserved.contains(&peer_id) && held.insert(peer_id) {
				let multiaddr = places.into_iter().next().unwrap_or_else(Multiaddr::empty);
				// It fails only for this node's own id, which is never among them.
				let _ = network.add_reserved_peer(MultiaddrWithPeerId { multiaddr, peer_id });
			}
		}
	}
}
