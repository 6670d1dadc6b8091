//! Scenarios that take minutes each. `make test-long` runs them, and `make test` their short forms.

use crate::recovery::{recover, RECOVERED};
use clinch_network_tests::*;
use jsonrpsee::{core::client::SubscriptionClientT, rpc_params};
use serde_json::Value;

#[tokio::test]
async fn eight_of_twenty_one_are_lost_and_the_chain_goes_on() {
	let mut cluster =
		Cluster::new(Options { voters: 21, nodes: 21, authoring: true, ..Default::default() })
			.await;
	cluster.nodes.iter_mut().for_each(Node::spawn);
	agree_on(&cluster.nodes, 5).await;
	cluster.nodes[13..].iter_mut().for_each(Node::kill);
	let last = cluster.nodes[0].finalized().await;
	recover(&mut cluster, 0..13).await;
	agree_on_next_block(&cluster.nodes[..13]).await;
	cluster.nodes[12].finalizes(last).await;
	let status = cluster.nodes[12].status().await;
	assert!(status["epoch"] == RECOVERED && status["quorum"] == 9, "{status}");
}

#[tokio::test]
async fn a_stall_that_has_reached_the_limit_of_4000_blocks_is_recovered_from() {
	let mut cluster = Cluster::start(Options::default()).await;
	let start = cluster.genesis.root.grown(5);
	cluster.feed(0..4, &start).await;
	cluster.finalizes(&start).await;
	cluster.nodes[2..].iter_mut().for_each(Node::kill);
	cluster.feed(0..2, &start.grown(4_000)).await;
	cluster.nodes[0].wait_until_at_least("lag", 4_000).await;

	(0..2).for_each(|at| cluster.let_author(at));
	recover(&mut cluster, 0..2).await;
	assert!(agree_on_next_block(&cluster.nodes[..2]).await.number < 1_000);
	cluster.nodes[0].finalizes(start.tip()).await;
}

#[tokio::test]
async fn a_watched_transfer_outlasts_a_stall_of_140_blocks() {
	let mut cluster = Cluster::new(Options { authoring: true, ..Default::default() }).await;
	cluster.nodes[2..].iter_mut().for_each(|node| node.argv.push("--no-grandpa".into()));
	cluster.nodes.iter_mut().for_each(Node::spawn);
	cluster.nodes[0].wait_until_at_least("head", 2).await;
	let (client, transfer) =
		(cluster.nodes[0].connect().await.unwrap(), crate::subscriptions::payment(&cluster, 0).1);
	let watch = client.subscribe::<Value, _>(
		"transactionWatch_v1_submitAndWatch",
		rpc_params![transfer],
		"transactionWatch_v1_unwatch",
	);
	let mut events = watch.await.unwrap();
	let status = cluster.nodes[0]
		.wait_until_at_least("head", cluster.nodes[0].number("head").await + 145)
		.await;
	assert_eq!(status["finalized"], 0);

	cluster.nodes[2].stop().await;
	cluster.nodes[2].argv.pop();
	cluster.nodes[2].start().await;
	loop {
		let event = crate::subscriptions::next(&mut events).await;
		match event["event"].as_str().unwrap() {
			"finalized" => break,
			name => assert!(["validated", "bestChainBlockIncluded"].contains(&name), "{event}"),
		}
	}
}
