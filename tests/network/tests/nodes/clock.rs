//! Wrong clocks (D4, K1 to K3).

use clinch_network_tests::*;
use clinch_runtime::{Header, SLOTS_PER_TURN, SLOT_MS};
use jsonrpsee::rpc_params;
use sp_consensus_aura::{digests::CompatibleDigestItem, sr25519::AuthoritySignature};
use sp_core::H256;
use std::{collections::BTreeSet, process::Command, time::Instant};

pub async fn slot_of(node: &Node, block: Option<H256>) -> Option<u64> {
	let header: Header = node.call("chain_getHeader", rpc_params![block]).await?;
	let mut logs = header.digest.logs.iter();
	logs.find_map(CompatibleDigestItem::<AuthoritySignature>::as_aura_pre_digest).map(Into::into)
}

/// Takes effect within a second on a node that has been started after the first call.
///
/// `faketime` itself would stay as the node's parent, so only its library is used.
fn set_clock_ahead(node: &mut Node, seconds: f64) {
	let (file, draft) = (node.folder().join("clock"), node.folder().join("clock.draft"));
	std::fs::write(&draft, format!("{seconds:+}"))
		.and_then(|()| std::fs::rename(draft, &file))
		.unwrap();
	if node.argv[0] != "env" {
		let asked =
			Command::new("faketime").args(["-m", "-f", "+0", "printenv", "LD_PRELOAD"]).output();
		let library = String::from_utf8(asked.expect("faketime is installed").stdout).unwrap();
		let places = [
			format!("LD_PRELOAD={}", library.trim()),
			format!("FAKETIME_TIMESTAMP_FILE={}", file.display()),
		];
		let settings = ["env", "FAKETIME_CACHE_DURATION=1", "FAKETIME_DONT_FAKE_MONOTONIC=1"];
		node.argv.splice(..0, settings.map(String::from).into_iter().chain(places));
	}
}

fn assert_blameless(cluster: &Cluster) {
	for node in &cluster.nodes {
		let log = node.read_log();
		let signs =
			["Verification failed", "Error importing", "Banned", "panicked", "two blocks for slot"];
		assert_eq!(signs.iter().find(|it| log.contains(*it)), None, "on {}", node.name);
	}
}

#[tokio::test]
async fn a_follower_whose_clock_is_slow_keeps_its_peers_and_names_the_clock() {
	let mut cluster =
		Cluster::new(Options { nodes: 5, authoring: true, ..Default::default() }).await;
	set_clock_ahead(&mut cluster.nodes[4], -1.5);
	cluster.launch().await;
	let is_slow = |it: &serde_json::Value| {
		it["clockOffsetMs"].as_i64().is_some_and(|it| (-1_500..=-1_000).contains(&it))
	};
	cluster.nodes[4].wait_for("it knows its clock", is_slow).await;
	cluster.nodes[4].logs(" s slow.").await;
	assert!(Metrics::of(&cluster.nodes[4]).await.sum("pbft_clock_offset_seconds", &[]) < -0.5);
	agree_on_next_block(&cluster.nodes).await;
	cluster.wait_for_links().await;
	assert_blameless(&cluster);
	assert!(!cluster.nodes[0].read_log().contains("node's clock"));
}

#[tokio::test]
async fn a_producer_whose_clock_is_fast_stops_authoring_and_is_back_once_it_is_set() {
	let mut cluster = Cluster::new(Options { authoring: true, ..Default::default() }).await;
	set_clock_ahead(&mut cluster.nodes[0], 48.0);
	cluster.launch().await;
	cluster.nodes[0].logs("It authors no blocks meanwhile").await;
	let sealed = |node: &Node| node.read_log().matches("Pre-sealed block").count();
	let (other, head) = (&cluster.nodes[1], agree_on_next_block(&cluster.nodes).await.number);
	let before = sealed(&cluster.nodes[0]);
	// A round, without its own turn.
	other.wait_until_at_least("finalized", head + 36).await;
	assert_eq!(sealed(&cluster.nodes[0]), before);

	set_clock_ahead(&mut cluster.nodes[0], 0.0);
	let set = Instant::now();
	cluster.nodes[0].logs("This node's clock was set back").await;
	cluster.nodes[0].logs("agrees with the voters' again").await;
	println!("It may author again {:.1?} after its clock was set", set.elapsed());
	until("it authors", async || (sealed(&cluster.nodes[0]) > before).then_some(())).await;
	agree_on_next_block(&cluster.nodes).await;
	cluster.wait_for_links().await;
	assert_blameless(&cluster);
}

#[tokio::test]
async fn a_producer_whose_clock_ran_fast_does_not_seal_those_slots_again() {
	let mut cluster = Cluster::new(Options { authoring: true, ..Default::default() }).await;
	let honest = cluster.nodes[0].argv.clone();
	let round = 4 * u64::from(SLOTS_PER_TURN);
	set_clock_ahead(&mut cluster.nodes[0], (2 * round * SLOT_MS / 1_000) as f64);
	// Its blocks stay its best ones for as long as it sees no others.
	cluster.set_links(|a, _| a != 0);
	cluster.launch().await;

	let mut sealed = BTreeSet::new();
	until("it has sealed six slots", async || {
		sealed.insert(slot_of(&cluster.nodes[0], None).await?);
		(sealed.len() >= 6).then_some(())
	})
	.await;
	cluster.nodes[0].kill();
	// It does not go by its database, which a power cut can set back.
	std::fs::remove_dir_all(cluster.database(0)).unwrap();
	cluster.nodes[0].argv = honest;
	cluster.keep_from_authoring(0);
	cluster.nodes[0].start().await;
	cluster.heal().await;
	agree_on_next_block(&cluster.nodes).await;
	cluster.let_author(0);

	let (other, last) = (&cluster.nodes[1], *sealed.last().unwrap());
	until("those slots are past", async || slot_of(other, None).await.filter(|it| *it > last))
		.await;
	let head = agree_on_next_block(&cluster.nodes).await;
	for number in 1..=head.number {
		let slot = slot_of(other, other.hash_at(number).await).await.unwrap();
		assert!(!sealed.contains(&slot), "slot {slot} is sealed twice");
	}
	cluster.nodes[0].logs("before, and leaves it empty").await;
	assert_blameless(&cluster);
}
