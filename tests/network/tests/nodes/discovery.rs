//! Voters that nobody has wired together.

use crate::routing::sent_per_block;
use clinch_network_tests::*;
use serde_json::Value;

async fn are_linked(voters: &[Node]) {
	let has_all =
		|status: &Value| status["voters"].as_array().unwrap().iter().all(|it| it["linked"] == true);
	for voter in voters {
		voter.wait_for("it has a link to every voter", has_all).await;
	}
}

#[tokio::test]
async fn voters_find_each_other_among_followers_and_again_when_one_moves() {
	let flags = &["--in-peers=3", "--out-peers=3", "--allow-private-ip", "--discover-local"];
	let options = Options { nodes: 14, authoring: true, open: true, flags, ..Default::default() };
	let mut cluster = Cluster::new(options).await;
	let boot = format!("--bootnodes={}", cluster.nodes[13].p2p);
	for (at, node) in cluster.nodes.iter_mut().enumerate().rev() {
		node.argv.retain(|flag| !flag.starts_with("--reserved-nodes"));
		node.argv.extend((at != 13).then(|| boot.clone()));
		node.spawn();
	}
	let started = std::time::Instant::now();
	are_linked(&cluster.nodes[..4]).await;
	println!("All six links exist after {:?}", started.elapsed());
	let (voters, followers) = cluster.nodes.split_at(4);
	let linked = async || Metrics::of(&voters[0]).await.sum("pbft_voter_linked", &[]);
	until("the metrics show the links", async || (linked().await == 4.0).then_some(())).await;
	agree_on_next_block(voters).await;
	let relayed = async || sent_per_block(followers, &["kind=\"vote\""], voters).await;
	until("no vote is relayed for twelve blocks", async || (relayed().await == 0.0).then_some(()))
		.await;

	let elsewhere = Node::new("elsewhere", &cluster.nodes[0].folder(), &[]);
	let is_address =
		|flag: &String| flag.starts_with("--node-key") || flag.starts_with("--listen-addr");
	let mover = &mut cluster.nodes[0];
	mover.stop().await;
	mover.argv.retain(|flag| !is_address(flag));
	mover.argv.extend(elsewhere.argv.iter().filter(|it| is_address(it)).cloned());
	mover.start().await;
	are_linked(&cluster.nodes[..4]).await;
	cluster.nodes[3].kill();
	agree_on_next_block(&cluster.nodes[..3]).await;
}

#[tokio::test]
async fn a_voter_gets_its_links_though_no_node_has_a_free_slot() {
	let flags = &["--allow-private-ip"];
	let options = Options { nodes: 5, authoring: true, open: true, flags, ..Default::default() };
	let mut cluster = Cluster::new(options).await;
	let (newcomer, boot) = (cluster.nodes[0].peer_id().to_string(), cluster.nodes[4].p2p.clone());
	for node in &mut cluster.nodes[1..] {
		node.argv.retain(|flag| !flag.contains(&newcomer));
		node.argv.extend(["--in-peers=0", "--in-peers-light=0", "--out-peers=0"].map(String::from));
		node.spawn();
	}
	agree_on_next_block(&cluster.nodes[1..]).await;

	let newcomer = &mut cluster.nodes[0];
	newcomer.argv.retain(|flag| !flag.starts_with("--reserved-nodes"));
	newcomer.argv.push(format!("--bootnodes={boot}"));
	newcomer.argv.push("--in-peers=0".into());
	newcomer.spawn();
	are_linked(&cluster.nodes[..4]).await;
	cluster.nodes[3].kill();
	agree_on_next_block(&cluster.nodes[..3]).await;
}
