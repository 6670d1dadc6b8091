//! Networks other than a full mesh of litep2p nodes.

use clinch_network_tests::*;
use pbft_gadget::wire::Packet;
use pbft_primitives::Parameters;

#[tokio::test]
async fn voters_finalize_through_a_relay_that_does_not_vote() {
	let mut cluster =
		Cluster::new(Options { nodes: 5, authoring: true, ..Default::default() }).await;
	cluster.set_links(|_, b| b == 4);

	cluster.nodes.iter_mut().for_each(Node::spawn);
	cluster.wait_for_links().await;
	let first = agree_on_next_block(&cluster.nodes).await;
	agree_on(&cluster.nodes, first.number + 5).await;
	assert_eq!(cluster.nodes[4].status().await["role"], "observer");
	cluster.wait_for_links().await;
}

#[tokio::test]
async fn the_demand_for_votes_crosses_a_row_of_relays() {
	// Two voters at each end of the row 4, 5, 6.
	let mut cluster = Cluster::new(Options { nodes: 7, ..Default::default() }).await;
	cluster.set_links(|a, b| [(0, 4), (1, 4), (4, 5), (5, 6), (2, 6), (3, 6)].contains(&(a, b)));
	cluster.nodes.iter_mut().for_each(Node::spawn);
	let mut chain = cluster.genesis.root.grown(1);
	cluster.feed(0..7, &chain).await;
	cluster.finalizes(&chain).await;

	// A stall would get the votes through as well, but only after the nodes have said so.
	until("a block is final with no node behind", async || {
		cluster.nodes.iter().for_each(|node| drop(cluster.puppet.take_heard(node)));
		chain = chain.grown(1);
		cluster.feed(0..7, &chain).await;
		cluster.finalizes(&chain).await;
		let mut heard = cluster.nodes.iter().flat_map(|node| cluster.puppet.take_heard(node));
		(!heard.any(|it| matches!(it, Packet::Protocol(Message::Status(_))))).then_some(())
	})
	.await;
}

#[tokio::test]
async fn the_libp2p_backend_finalizes_block_by_block() {
	let parameters = Parameters { batch_max: 1, ..Default::default() };
	let flags = &["--network-backend=libp2p"];
	let cluster = Cluster::start(Options { parameters, flags, ..Default::default() }).await;
	let chain = cluster.genesis.root.grown(30);
	cluster.feed(0..4, &chain).await;
	cluster.finalizes(&chain).await;
}

#[tokio::test]
async fn a_key_inserted_while_the_node_runs_is_used() {
	let mut cluster = Cluster::new(Options { voters: 1, nodes: 1, ..Default::default() }).await;
	let (keystore, aside) =
		(cluster.nodes[0].folder().join("keystore"), cluster.nodes[0].folder().join("aside"));
	std::fs::rename(keystore, aside).unwrap();
	cluster.nodes[0].start().await;
	let (node, chain) = (&cluster.nodes[0], cluster.genesis.root.grown(2));
	node.logs("The keystore has no voter's key").await;
	cluster.feed([0], &chain).await;
	assert_eq!(node.number("finalized").await, 0);

	let secret = sp_core::Bytes(cluster.genesis.seeds[0].into());
	let public = sp_core::Bytes(codec::Encode::encode(&cluster.genesis.voters.keys[0]));
	node.call::<()>("author_insertKey", jsonrpsee::rpc_params!["pbft", secret, public])
		.await
		.unwrap();
	cluster.finalizes(&chain).await;
}
