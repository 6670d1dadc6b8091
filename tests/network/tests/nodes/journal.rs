//! Journals that are lost, damaged or cannot be written.

use clinch_network_tests::*;
use pbft_primitives::Parameters;
use std::{fs, path::PathBuf};

const RECOVERING: &str = "The vote journal is missing or behind";

/// A voter that has lost its journal waits for a round, so the slots are short.
async fn authoring_cluster() -> Cluster {
	let cluster =
		Cluster::start(Options { authoring: true, slot_ms: 250, ..Default::default() }).await;
	agree_on(&cluster.nodes, 6).await;
	cluster
}

fn newest_segment(cluster: &Cluster, node: usize) -> PathBuf {
	let files = fs::read_dir(cluster.journal(node)).unwrap().map(|entry| entry.unwrap().path());
	files.filter(|path| path.extension().is_some_and(|it| it == "journal")).max().unwrap()
}

/// Shows that node 0 votes: without node 3, there is no quorum otherwise.
async fn node_0_is_needed(cluster: &mut Cluster) {
	cluster.nodes[0].wait_for("it votes", |status| status["role"] == "voter").await;
	cluster.nodes[3].kill();
	agree_on_next_block(&cluster.nodes[..3]).await;
}

fn wipe(cluster: &mut Cluster, node: usize) {
	cluster.nodes[node].kill();
	fs::remove_dir_all(cluster.nodes[node].folder().join("base")).unwrap();
}

#[tokio::test]
async fn a_wiped_voter_stands_down_and_then_resumes_by_itself() {
	let mut cluster = authoring_cluster().await;
	wipe(&mut cluster, 0);
	cluster.nodes[0].start().await;
	cluster.nodes[0].logs(RECOVERING).await;
	node_0_is_needed(&mut cluster).await;
}

#[tokio::test]
async fn a_wiped_voter_that_the_others_need_waits_for_its_operator_at_each_loss() {
	let mut cluster = authoring_cluster().await;
	cluster.nodes[3].kill();
	wipe(&mut cluster, 0);
	cluster.nodes[0].start().await;
	cluster.nodes[0].wait_for("it recovers", |status| status["role"] == "recovering").await;

	let peer = &cluster.nodes[1];
	let stalled = peer.wait_for("it is stalled", |status| !status["stall"].is_null()).await;
	let later = peer.wait_until_at_least("head", stalled["head"].as_u64().unwrap() + 8).await;
	assert_eq!(later["finalized"], stalled["finalized"]);
	assert_eq!(later["voters"][0]["prepare"], stalled["voters"][0]["prepare"]);

	cluster.nodes[0].kill();
	cluster.nodes[0].argv.push("--pbft-resume-without-journal".into());
	cluster.nodes[0].start().await;
	agree_on_next_block(&cluster.nodes[..3]).await;

	// The flag is left in place. It would take effect within 5 s, which are 20 slots.
	wipe(&mut cluster, 0);
	cluster.nodes[0].start().await;
	let peer = &cluster.nodes[1];
	let stalled = peer.wait_for("it is stalled", |status| !status["stall"].is_null()).await;
	let later = peer.wait_until_at_least("head", stalled["head"].as_u64().unwrap() + 30).await;
	assert_eq!(later["finalized"], stalled["finalized"]);
	cluster.nodes[0].logs("Ignoring --pbft-resume-without-journal").await;
	assert_eq!(cluster.nodes[0].status().await["role"], "recovering");
}

#[tokio::test]
async fn a_torn_tail_is_dropped_and_corruption_is_set_aside() {
	let mut cluster = authoring_cluster().await;
	cluster.nodes[0].kill();
	let segment = newest_segment(&cluster, 0);
	let bytes = fs::read(&segment).unwrap();
	// A frame that was never finished, with a remark that looks like a later frame's header.
	let remark = sp_core::hex2array!("00000000ffffffffffffffff0000000053524cf2");
	fs::write(&segment, [&bytes[..], &bytes[12..40], &remark].concat()).unwrap();
	cluster.nodes[0].start().await;
	cluster.nodes[0].logs(&segment.display().to_string()).await;
	assert!(cluster.nodes[0].read_log().contains("Dropping an unfinished write"));
	let head = agree_on_next_block(&cluster.nodes).await.number;
	cluster.nodes[0]
		.wait_for("it votes", |it| it["voters"][0]["prepare"]["number"].as_u64() > Some(head + 3))
		.await;
	assert!(!cluster.nodes[0].read_log().contains(RECOVERING));

	cluster.nodes[0].kill();
	let segment = newest_segment(&cluster, 0);
	let mut bytes = fs::read(&segment).unwrap();
	bytes[100] ^= 1;
	fs::write(&segment, &bytes).unwrap();
	cluster.nodes[0].start().await;
	cluster.nodes[0].logs("is corrupt at byte").await;
	cluster.nodes[0].logs(RECOVERING).await;
	node_0_is_needed(&mut cluster).await;
	assert_eq!(fs::read(segment.with_extension("corrupt")).unwrap(), bytes);
}

#[tokio::test]
async fn another_chains_journal_stops_the_node_and_is_left_alone() {
	let alone = Options { voters: 1, nodes: 1, authoring: true, ..Default::default() };
	let mut first = Cluster::start(alone).await;
	agree_on(&first.nodes, 2).await;
	first.nodes[0].kill();
	let segment = newest_segment(&first, 0);
	let bytes = fs::read(&segment).unwrap();

	let parameters = Parameters { batch_max: 1, ..Default::default() };
	let mut second = Cluster::new(Options { parameters, ..alone }).await;
	let node = &mut second.nodes[0];
	node.argv.push(format!("--pbft-journal={}", first.journal(0).display()));
	assert!(!node.start_and_exit().await.success());
	node.logs(&format!(
		"belongs to another chain: its genesis is {:?}",
		first.genesis.block().hash
	))
	.await;
	assert_eq!((fs::read(&segment).unwrap(), newest_segment(&first, 0)), (bytes, segment));
}

#[cfg(target_os = "linux")]
#[tokio::test]
async fn a_voter_whose_disk_fills_up_stops_voting_and_keeps_following() {
	let mut cluster = Cluster::new(Options { authoring: true, ..Default::default() }).await;
	// The node gets a 32 KiB disk for its journal, in a mount namespace of its own.
	let disk = cluster.nodes[0].folder().join("disk").display().to_string();
	fs::create_dir(&disk).unwrap();
	let script = r#"mount -t tmpfs -o size=32k none "$0" && exec "$@" --pbft-journal="$0""#;
	let wrapper = ["unshare", "--map-root-user", "--mount", "sh", "-c", script, &disk];
	cluster.nodes[0].argv.splice(..0, wrapper.map(String::from));
	cluster.nodes.iter_mut().for_each(Node::spawn);

	let full = &cluster.nodes[0];
	let status = full.wait_for("its disk is full", |it| it["journalError"].is_string()).await;
	assert!(status["journalError"].as_str().unwrap().contains("No space left"), "{status}");
	assert_eq!(status["role"], "observer");
	full.logs("This node has stopped voting").await;

	agree_on_next_block(&cluster.nodes).await;
	let last_vote = cluster.nodes[1].status().await["voters"][0].clone();
	assert!(last_vote["prepare"].is_object(), "it voted before: {last_vote}");
	agree_on_next_block(&cluster.nodes).await;
	assert_eq!(cluster.nodes[1].status().await["voters"][0], last_vote);
}
