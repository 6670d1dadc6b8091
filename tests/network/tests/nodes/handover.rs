//! Changes of the producers.

use clinch_network_tests::*;
use clinch_runtime::{AccountId, Header, SessionKeys};
use futures::StreamExt;
use jsonrpsee::{core::client::SubscriptionClientT, rpc_params};
use pallet_dpos::Producer;
use pbft_primitives::Parameters;
use serde_json::Value;
use std::time::{Duration, Instant};

/// Four producers, and standby nodes up to this count. A pending change lapses after 30 blocks.
async fn cluster(nodes: usize) -> Cluster {
	let parameters = Parameters { checkpoint_period: 10, ..Default::default() };
	let cluster = Cluster::start(Options {
		nodes,
		standby: true,
		authoring: true,
		parameters,
		..Default::default()
	})
	.await;
	agree_on(&cluster.nodes, 2).await;
	cluster
}

fn producers(
	cluster: &Cluster,
	members: impl IntoIterator<Item = usize>,
) -> Vec<Producer<AccountId, SessionKeys>> {
	members.into_iter().map(|at| producer(&cluster.genesis.seeds[at])).collect()
}

async fn propose(node: &Node, producers: Vec<Producer<AccountId, SessionKeys>>) {
	sudo(node, pallet_dpos::Call::force_propose { producers: producers.try_into().unwrap() }).await;
}

/// Proposes these members, and waits until node 0 has finalized a block of their epoch.
async fn change_to(cluster: &Cluster, members: impl IntoIterator<Item = usize>) {
	let node = &cluster.nodes[0];
	let epoch = node.number("epoch").await + 1;
	propose(node, producers(cluster, members)).await;
	node.wait_until_at_least("epoch", epoch).await;
	agree_on_next_block(&cluster.nodes[..1]).await;
}

/// Whether the best block has this schedule: `PendingSchedule` or `ProposedSchedule`.
async fn has(node: &Node, schedule: &str) -> bool {
	let key = sp_core::Bytes(
		["Dpos", schedule].map(|it| sp_io::hashing::twox_128(it.as_bytes())).concat(),
	);
	!node.call::<Value>("state_getStorage", rpc_params![key]).await.unwrap().is_null()
}

async fn longest_pause_during(
	node: &Node,
	action: impl std::future::Future<Output = ()>,
) -> Duration {
	let client = node.connect().await.unwrap();
	let heads = client.subscribe::<Header, _>(
		"chain_subscribeFinalizedHeads",
		rpc_params![],
		"chain_unsubscribeFinalizedHeads",
	);
	let mut heads = std::pin::pin!(heads.await.unwrap().take_until(action));
	let (mut last, mut longest) = (Instant::now(), Duration::ZERO);
	while heads.next().await.is_some() {
		longest = longest.max(std::mem::replace(&mut last, Instant::now()).elapsed());
	}
	longest
}

#[tokio::test]
async fn the_set_grows_from_four_to_five_and_the_newcomer_is_needed() {
	let mut cluster = cluster(5).await;
	assert_eq!(cluster.nodes[4].status().await["role"], "observer");
	let pause = longest_pause_during(&cluster.nodes[0], change_to(&cluster, 0..5)).await;
	println!("The longest time between finalized blocks: {pause:.0?}");

	cluster.nodes[1].kill();
	cluster.nodes.swap(1, 4);
	agree_on_next_block(&cluster.nodes[..4]).await;
	let status = cluster.nodes[1].status().await;
	assert!(status["epoch"] == 1 && status["quorum"] == 4 && status["role"] == "voter", "{status}");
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
async fn dead_producers_lapse_and_nothing_changes_without_the_old_quorum() {
	let mut cluster = cluster(5).await;
	let node = &cluster.nodes[0];
	propose(node, producers(&cluster, 20..24)).await;
	until("it is pending", async || has(node, "PendingSchedule").await.then_some(())).await;
	until("it lapses", async || (!has(node, "PendingSchedule").await).then_some(())).await;
	agree_on_next_block(&cluster.nodes).await;
	assert_eq!(node.number("epoch").await, 0);

	cluster.nodes[2..4].iter_mut().for_each(Node::kill);
	let node = &cluster.nodes[0];
	node.wait_for("it is stalled", |status| !status["stall"].is_null()).await;
	propose(node, producers(&cluster, [0, 1, 4])).await;
	until("it is proposed", async || has(node, "ProposedSchedule").await.then_some(())).await;
	let status = node.wait_until_at_least("head", node.number("head").await + 12).await;
	assert!(status["epoch"] == 0 && has(node, "ProposedSchedule").await, "{status}");

	cluster.nodes[2].start().await;
	cluster.nodes[4].wait_for("it votes", |it| it["epoch"] == 1 && it["role"] == "voter").await;
	agree_on_next_block(&cluster.nodes[..3]).await;
}

#[tokio::test]
async fn a_fresh_node_syncs_across_three_changes_while_a_peer_withholds_the_proofs() {
	let mut cluster = cluster(6).await;
	cluster.nodes[5].kill();
	std::fs::remove_dir_all(cluster.nodes[5].folder().join("base")).unwrap();
	// The last change gives one producer the keys that node 4 holds.
	change_to(&cluster, 0..5).await;
	change_to(&cluster, [0, 1, 2, 3]).await;
	let mut rotated = producers(&cluster, 0..4);
	rotated[3].session_keys = producers(&cluster, [4]).remove(0).session_keys;
	propose(&cluster.nodes[0], rotated).await;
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

	cluster.relink(|a, b| b != 5 || a == 0).await;
	cluster.nodes[5].finalizes(block).await;
	assert_eq!(cluster.nodes[5].number("epoch").await, 3);
}
