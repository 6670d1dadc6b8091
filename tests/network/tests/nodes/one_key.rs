//! Second nodes on a producer's keys, and the marker beside a key (D7, D8).

use clinch_network_tests::*;
use pbft_primitives::{Phase, Vote};
use sp_core::{ed25519, sr25519, Pair};
use std::fs;

const OTHER_NODE: &str = "has signed a vote or a block that this node did not make";
const SEALED: &str = "Pre-sealed block";
/// In blocks, with four producers.
const ROUND: u64 = 48;

/// Short slots make the rounds short.
fn quick() -> Options {
	Options { authoring: true, slot_ms: 250, ..Default::default() }
}

fn assert_nobody_is_accused(cluster: &Cluster) {
	for node in &cluster.nodes {
		let log = node.read_log();
		let signs = ["conflicting messages", "two blocks for slot"];
		assert_eq!(signs.iter().find(|it| log.contains(*it)), None, "on {}", node.name);
	}
}

#[tokio::test]
async fn second_nodes_on_a_producers_keys_sign_nothing_until_it_has_been_silent_for_a_round() {
	let (shares, copies) = (4, 5);
	let mut cluster = Cluster::new(Options { nodes: 6, ..quick() }).await;
	// One hears of the producer's votes only through other nodes, and has no marker.
	cluster.set_links(|a, b| (a, b) != (0, copies));
	cluster.nodes[..4].iter_mut().for_each(Node::spawn);
	agree_on(&cluster.nodes[..4], 6).await;

	let keystore = cluster.nodes[0].folder().join("keystore");
	cluster.nodes[shares].set_flag("--keystore-path", keystore.to_str().unwrap());
	for key_type in ["pbft", "aura"] {
		cluster.nodes[copies].insert_key(key_type, &cluster.genesis.seeds[0]);
	}
	for node in &mut cluster.nodes[4..] {
		node.argv.push("--validator".into());
		node.spawn();
	}
	let joined = agree_on_next_block(&cluster.nodes).await.number;
	agree_on(&cluster.nodes, joined + 2 * ROUND).await;
	assert_nobody_is_accused(&cluster);
	for node in &cluster.nodes[4..] {
		node.logs(OTHER_NODE).await;
		assert_eq!(node.status().await["role"], "recovering");
		assert!(!node.read_log().contains(SEALED), "{} has sealed a block", node.name);
	}
	assert!(!cluster.nodes[0].read_log().contains("same key"));

	[0, copies].into_iter().for_each(|at| cluster.nodes[at].kill());
	let stopped = cluster.nodes[1].number("finalized").await;
	let status = cluster.nodes[shares].wait_for("it votes", |it| it["role"] == "voter").await;
	assert!(status["finalized"].as_u64() >= Some(stopped + ROUND / 2), "{status}");
	cluster.nodes[shares].logs(SEALED).await;
	cluster.nodes[1].kill();
	agree_on_next_block(&cluster.nodes[2..=shares]).await;
	assert_nobody_is_accused(&cluster);
}

#[tokio::test]
async fn a_running_node_stands_down_for_a_vote_that_it_did_not_make_and_then_resumes() {
	let mut cluster = Cluster::start(quick()).await;
	let node = &cluster.nodes[0];
	agree_on(&cluster.nodes, 12).await;
	until("it stands down", async || {
		// This is no evidence: it differs from the node's own prepare only in its floor.
		let (view, target) = (node.number("view").await, node.finalized().await);
		let vote = Vote { phase: Phase::Prepare, view, target, floor: target.number };
		cluster.puppet.send(node, Message::Vote(cluster.genesis.sign(0, vote))).await;
		(node.status().await["role"] == "recovering").then_some(())
	})
	.await;
	node.logs(OTHER_NODE).await;

	let stood_down = node.number("finalized").await;
	let status = node.wait_for("it votes", |it| it["role"] == "voter").await;
	assert!(status["finalized"].as_u64() >= Some(stood_down + ROUND / 2), "{status}");
	cluster.nodes[3].kill();
	agree_on_next_block(&cluster.nodes[..3]).await;
	assert_nobody_is_accused(&cluster);
}

#[tokio::test]
async fn a_key_that_is_given_to_a_synced_node_does_not_seal_beside_its_producer() {
	let mut cluster = Cluster::new(Options { nodes: 5, ..quick() }).await;
	cluster.nodes[4].argv.push("--validator".into());
	cluster.launch().await;
	let second = &cluster.nodes[4];
	// The producer's turn is over, so the node sees no further block of that key before the next one.
	cluster.nodes[0].logs(SEALED).await;
	let head = cluster.nodes[0].number("head").await;
	second.wait_until_at_least("finalized", head + ROUND + 13).await;
	second.insert_key("aura", &cluster.genesis.seeds[0]);
	second.logs(OTHER_NODE).await;
	agree_on_next_block(&cluster.nodes).await;
	assert_nobody_is_accused(&cluster);
	assert!(!cluster.nodes[0].read_log().contains("same key"));
}

/// Returns once the lone voter has voted, has lost its journal and its database, and has noticed with no peer to tell it.
async fn loses_its_journal(mut cluster: Cluster) -> Cluster {
	cluster.nodes[0].start().await;
	let chain = cluster.genesis.root.grown(2);
	cluster.feed([0], &chain).await;
	cluster.finalizes(&chain).await;
	cluster.nodes[0].kill();
	[cluster.database(0), cluster.journal(0)].iter().for_each(|it| fs::remove_dir_all(it).unwrap());
	cluster.puppet.forget_blocks();

	cluster.nodes[0].start().await;
	cluster.feed([0], &cluster.genesis.root.skipping_a_slot().grown(3)).await;
	let status = cluster.nodes[0].wait_until_at_least("head", 3).await;
	assert!(status["role"] == "recovering" && status["finalized"] == 0, "{status}");
	cluster
}

#[tokio::test]
async fn the_marker_beside_a_key_shows_a_loss_that_no_peer_knows_of() {
	loses_its_journal(Cluster::new(Options { voters: 1, nodes: 1, ..Default::default() }).await)
		.await;
}

#[cfg(target_os = "linux")]
#[tokio::test]
async fn a_read_only_keystore_votes_and_has_its_marker_in_the_chains_folder() {
	let mut cluster = Cluster::new(Options { voters: 1, nodes: 1, ..Default::default() }).await;
	let keystore = cluster.nodes[0].folder().join("keystore").display().to_string();
	let script = r#"mount --bind -o ro "$0" "$0" && exec "$@""#;
	let wrapper = ["unshare", "--map-root-user", "--mount", "sh", "-c", script, &keystore];
	cluster.nodes[0].argv.splice(..0, wrapper.map(String::from));
	let _cluster = loses_its_journal(cluster).await;
	assert_eq!(fs::read_dir(keystore).unwrap().count(), 1);
}

#[tokio::test]
async fn a_purged_dev_chain_does_not_wait_for_a_key_in_a_keystore_of_its_own() {
	let scratch = Scratch::default();
	let mut node = Node::new("dev", &scratch, &["--chain=dev", "--validator", "--force-authoring"]);
	let aura = sr25519::Pair::from_string_with_seed("//Alice", None).unwrap().1;
	let pbft = ed25519::Pair::from_string_with_seed("//Alice", None).unwrap().1;
	node.insert_key("aura", &aura.unwrap());
	node.insert_key("pbft", &pbft.unwrap());
	let keystore = node.folder().join("keystore");
	for _ in 0..2 {
		node.start().await;
		node.wait_until_at_least("finalized", 2).await;
		node.stop().await;
		assert_eq!(fs::read_dir(&keystore).unwrap().count(), 3, "two keys and a marker");
		node.command(&["purge-chain", "-y"]).unwrap();
	}
}
