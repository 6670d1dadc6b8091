//! What operators bring along from other Substrate chains.

use clinch_network_tests::*;
use serde_json::{json, Value};
use std::fs;

#[tokio::test]
async fn a_bad_block_of_the_spec_is_neither_imported_nor_restored_from_the_journal() {
	let mut cluster = Cluster::new(Options { voters: 1, nodes: 1, ..Default::default() }).await;
	cluster.nodes[0].start().await;
	let (bad, good) =
		(cluster.genesis.root.grown(2), cluster.genesis.root.skipping_a_slot().grown(1));
	cluster.feed([0], &bad).await;
	let node = &mut cluster.nodes[0];
	node.finalizes(bad.tip()).await;
	node.stop().await;

	let mut spec: Value = serde_json::from_str(&cluster.genesis.raw_spec).unwrap();
	spec["badBlocks"] = json!([bad.at(1).hash]);
	let file = node.folder().join("edited.json");
	fs::write(&file, spec.to_string()).unwrap();
	node.set_flag("--chain", file.to_str().unwrap());
	node.command(&["purge-chain", "-y"]).unwrap();
	cluster.puppet.forget_blocks();
	node.start().await;
	cluster.feed([0], &good).await;
	cluster.puppet.offer(&cluster.nodes[0], &bad);
	cluster.nodes[0].logs("has been blacklisted").await;
	assert!(!cluster.nodes[0].has(bad.at(1)).await);
}

#[tokio::test]
async fn no_grandpa_makes_an_observer_and_a_stop_is_clean_and_a_purge_finds_the_journal() {
	let scratch = Scratch::default();
	let (mut node, journal) = (
		Node::new("dev", &scratch, &["--chain=dev", "--alice", "--force-authoring"]),
		scratch.join("journal"),
	);
	node.set_flag("--pbft-journal", journal.to_str().unwrap());
	node.argv.push("--no-grandpa".into());
	node.start().await;
	let status = node.wait_until_at_least("head", 3).await;
	assert!(status["role"] == "observer" && status["finalized"] == 0, "{status}");
	node.stop().await;
	node.argv.pop();
	node.start().await;
	node.wait_until_at_least("finalized", 4).await;
	node.stop().await;
	assert!(!node.read_log().contains(" ERROR "), "{:?}", node.warnings());

	node.command(&["purge-chain", "-y", &node.flag("--pbft-journal")]).unwrap();
	assert!(!journal.exists());
}
