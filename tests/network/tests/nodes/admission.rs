//! Who gets the vote protocol: block sync's peers, whichever end asks first.

use clinch_network_tests::*;
use pbft_core::{Occasion, Status};
use pbft_gadget::wire::Packet;

/// A puppet that has greeted the node over the vote protocol, and is not its sync peer.
async fn stranger(cluster: &Cluster) -> Puppet {
	let (puppet, node) = (Puppet::new(&cluster.genesis), &cluster.nodes[0]);
	puppet.set_syncing(node, false).await;
	puppet.dial(node).await;
	let hello = Status {
		occasion: Occasion::Hello,
		epoch: 0,
		view: 0,
		has_base: true,
		lock: None,
		finalized: 0,
		checkpoint: 0,
		signings: None,
	};
	assert!(puppet.send(node, Message::Status(hello)).await);
	puppet
}

async fn votes_go_with_sync(flags: &'static [&'static str]) {
	let options = Options { voters: 1, nodes: 1, open: true, flags, ..Default::default() };
	let cluster = Cluster::start(options).await;
	let node = &cluster.nodes[0];

	// More than there is room for.
	let mut crowd = Vec::new();
	for _ in 0..40 {
		crowd.push(stranger(&cluster).await);
	}
	let early = stranger(&cluster).await;
	let is_welcome = |it: &Packet<_>| matches!(it, Packet::Protocol(Message::Status(it)) if it.occasion == Occasion::Welcome);
	until("the node has answered the greeting", async || {
		early.set_syncing(node, true).await;
		early.take_heard(node).into_iter().find(is_welcome)
	})
	.await;

	let never = stranger(&cluster).await;
	until("the stranger is dropped", async || never.was_dropped_by(node).then_some(())).await;
	assert_eq!(never.take_heard(node).len(), 0);

	assert!(!early.was_dropped_by(node), "a sync peer outlasts a stranger's time");
	early.set_syncing(node, false).await;
	until("the leaver is dropped", async || early.was_dropped_by(node).then_some(())).await;
	assert!(!cluster.puppet.was_dropped_by(node));
}

#[tokio::test]
async fn votes_go_with_sync_on_litep2p() {
	votes_go_with_sync(&["--network-backend=litep2p"]).await
}

#[tokio::test]
async fn votes_go_with_sync_on_libp2p() {
	votes_go_with_sync(&["--network-backend=libp2p"]).await
}
