//! Hand-overs that meet faults. `tests/js` has the elections as users hold them.

use clinch_network_tests::*;
use jsonrpsee::rpc_params;
use pbft_primitives::Parameters;
use serde_json::Value;

/// Four producers, and standby nodes up to this count. A pending change lapses after 30 blocks.
pub fn options(nodes: usize) -> Options {
	let parameters = Parameters { checkpoint_period: 10, ..Default::default() };
	let ranking_period = Some(5);
	Options {
		nodes,
		standby: true,
		authoring: true,
		parameters,
		ranking_period,
		..Default::default()
	}
}

async fn cluster(nodes: usize) -> Cluster {
	let cluster = Cluster::start(options(nodes)).await;
	agree_on(&cluster.nodes, 2).await;
	cluster
}

async fn vote_for(cluster: &Cluster, members: impl IntoIterator<Item = usize>) {
	let accounts = members.into_iter().map(|at| producer(&cluster.genesis.seeds[at]).account);
	elect(&cluster.nodes[0], accounts.collect()).await;
}

/// Elects these members, and waits until node 0 has finalized a block of their epoch.
pub async fn change_to(cluster: &Cluster, members: impl IntoIterator<Item = usize>) {
	let node = &cluster.nodes[0];
	let epoch = node.number("epoch").await + 1;
	vote_for(cluster, members).await;
	node.wait_until_at_least("epoch", epoch).await;
	agree_on_next_block(&cluster.nodes[..1]).await;
}

/// Whether the best block has a schedule that is `pending`, or one that is `proposed`.
async fn has(node: &Node, schedule: &str) -> bool {
	!node.call::<Value>("dpos_schedule", rpc_params![]).await.unwrap()[schedule].is_null()
}

#[tokio::test]
async fn a_disjoint_set_takes_over_and_survives_the_loss_of_its_databases() {
	let mut cluster = cluster(8).await;
	change_to(&cluster, 4..8).await;
	let before = agree_on_next_block(&cluster.nodes).await;
	cluster.nodes.iter_mut().for_each(Node::kill);

	// The journals alone lead back through the hand-over.
	for at in 4..8 {
		std::fs::remove_dir_all(cluster.database(at)).unwrap();
		cluster.nodes[at].spawn();
	}
	assert_eq!(agree_on(&cluster.nodes[4..], before.number).await, before);
	agree_on_next_block(&cluster.nodes[4..]).await;
}

#[tokio::test]
async fn a_change_waits_for_the_old_quorum_however_many_rankings_pass() {
	let mut cluster = cluster(5).await;
	cluster.nodes[2..4].iter_mut().for_each(Node::kill);
	let node = &cluster.nodes[0];
	node.wait_for("it is stalled", |status| !status["stall"].is_null()).await;
	vote_for(&cluster, [0, 1, 2, 4]).await;
	until("it is proposed", async || has(node, "proposed").await.then_some(())).await;
	let status = node.wait_until_at_least("head", node.number("head").await + 16).await;
	assert!(status["epoch"] == 0 && has(node, "proposed").await, "{status}");

	cluster.nodes[2].start().await;
	cluster.nodes[4].wait_for("it votes", |it| it["epoch"] == 1 && it["role"] == "voter").await;
	agree_on_next_block(&cluster.nodes[..3]).await;
}

#[tokio::test]
async fn a_fresh_node_syncs_across_three_changes_while_a_peer_withholds_the_proofs() {
	let mut cluster = cluster(6).await;
	cluster.nodes[5].kill();
	std::fs::remove_dir_all(cluster.nodes[5].folder().join("base")).unwrap();
	change_to(&cluster, 0..5).await;
	change_to(&cluster, 0..4).await;
	change_to(&cluster, [0, 1, 2, 4]).await;
	cluster.nodes[4].wait_for("it votes", |it| it["epoch"] == 3 && it["role"] == "voter").await;
	let block = agree_on_next_block(&cluster.nodes[..5]).await;

	// The puppet serves the whole chain with no justification at all. Only later does the new node
	// meet a peer that has the hand-overs.
	let chain = Branch::download(&cluster.nodes[0], &cluster.genesis, block.number).await;
	cluster.set_links(|_, b| b != 5);
	cluster.nodes[5].start().await;
	cluster.feed([5], &chain).await;
	let status = cluster.nodes[5].status().await;
	assert!(status["epoch"] == 0 && status["finalized"] == 0, "{status}");

	cluster.heal().await;
	cluster.nodes[5].finalizes(block).await;
	assert_eq!(cluster.nodes[5].number("epoch").await, 3);
}
