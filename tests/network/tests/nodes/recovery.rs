//! `clinch recovery`, and `new-spec --state`.

use crate::handover::{change_to, options};
use clinch_network_tests::*;
use jsonrpsee::rpc_params;
use nix::sys::signal::Signal;
use serde_json::Value;
use std::{fs, time::Instant};

pub const RECOVERED: u64 = 10_000_000;

/// Stops these nodes and has each claim. Returns the files.
pub async fn claims(cluster: &mut Cluster, nodes: impl IntoIterator<Item = usize>) -> Vec<String> {
	let mut files = Vec::new();
	for at in nodes {
		let node = &mut cluster.nodes[at];
		if node.pid.is_some() {
			node.stop().await;
		}
		let arguments = ["recovery", "claim", &node.flag("--keystore-path"), "--again"];
		let mut claim = node.command(&arguments[..3]);
		if node.flag("--chain").contains("recovered") {
			assert!(claim.unwrap_err().contains("give --again"));
			claim = node.command(&arguments);
		}
		let claim = claim.unwrap();
		files.push(save(node, "claim.json", &claim));
	}
	files
}

fn save(node: &Node, name: &str, text: &str) -> String {
	let file = node.folder().join(name);
	fs::write(&file, text).unwrap();
	file.display().to_string()
}

/// The file of the chain specification with the next record.
pub fn make_spec(node: &Node, claims: &[String], flags: &[&str]) -> Result<String, String> {
	let chain = node.flag("--chain");
	let claims = claims.iter().map(String::as_str);
	let arguments = ["recovery", "spec", &chain, "--claim"].into_iter().chain(claims);
	let spec = run(&[&Vec::from_iter(arguments), flags].concat())?;
	let count =
		serde_json::from_str::<Value>(&spec).unwrap()["recoveries"].as_array().unwrap().len();
	Ok(save(node, &format!("recovered-{count}.json"), &spec))
}

/// Has these nodes claim and go on, and waits until they finalize. Returns the chain specification.
pub async fn recover(cluster: &mut Cluster, survivors: std::ops::Range<usize>) -> String {
	let files = claims(cluster, survivors.clone()).await;
	let spec = make_spec(&cluster.nodes[survivors.start], &files, &["--trust-claims"]).unwrap();
	let (nodes, restarted) = (&mut cluster.nodes[survivors], Instant::now());
	for node in nodes.iter_mut() {
		node.set_flag("--chain", &spec);
		node.spawn();
	}
	let base = nodes[0].number("finalized").await;
	agree_on(nodes, base + 1).await;
	println!("Finality is back {:.1?} after the restart", restarted.elapsed());
	spec
}

#[tokio::test]
async fn two_of_four_are_lost_in_a_later_epoch_and_the_chain_goes_on_and_then_again() {
	let (outsider, fresh) = (3, 5);
	let mut cluster = Cluster::new(options(6)).await;
	cluster.nodes[..fresh].iter_mut().for_each(Node::spawn);
	agree_on(&cluster.nodes[..fresh], 2).await;
	change_to(&cluster, [0, 1, 2, 4]).await;
	[2, 4].into_iter().for_each(|at| cluster.nodes[at].kill());
	cluster.nodes[0].wait_for("it is stalled", |status| !status["stall"].is_null()).await;
	let (last, old) = (cluster.nodes[0].finalized().await, cluster.nodes[0].flag("--chain"));

	let running = cluster.nodes[0].command(&["recovery", "claim"]).unwrap_err();
	assert!(running.contains("Is the node stopped?"), "{running}");
	let one = claims(&mut cluster, [0]).await;
	let refusal = make_spec(&cluster.nodes[0], &one, &[]).unwrap_err();
	assert!(
		refusal.contains("only 1 of epoch 1's 4 voters have claimed, and it takes 2"),
		"{refusal}"
	);
	cluster.nodes[0].start().await;
	cluster.nodes[0].logs("This node has claimed for a recovery").await;
	assert_eq!(cluster.nodes[0].status().await["role"], "observer");

	let spec = recover(&mut cluster, 0..2).await;
	cluster.nodes[0].finalizes(last).await;
	cluster.nodes[outsider].logs("that is not in this node's chain specification").await;
	let status = cluster.nodes[outsider].status().await;
	assert!(status["epoch"] == 1 && status["finalized"].as_u64() <= Some(last.number), "{status}");

	let verify =
		|flags: &[&str]| run(&[&["verify", "--rpc", &cluster.nodes[0].rpc], flags].concat());
	assert!(verify(&[&old]).unwrap_err().contains("the recovery that began epoch 10000000"));
	assert!(verify(&[&old, &format!("--block={}", last.number)])
		.unwrap()
		.contains("Epoch:      1\n"));
	assert!(verify(&[&old, "--recovery", &spec]).unwrap().contains("Epoch:      10000000"));

	// It is still a candidate, and is elected as any other.
	cluster.nodes[outsider].stop().await;
	cluster.nodes[outsider].set_flag("--chain", &spec);
	cluster.nodes[outsider].start().await;
	change_to(&cluster, [0, 1, outsider]).await;
	cluster.nodes[outsider].kill();
	let spec = recover(&mut cluster, 0..2).await;
	assert_eq!(cluster.nodes[0].number("epoch").await, 2 * RECOVERED);

	for mode in ["full", "warp"] {
		let block = agree_on_next_block(&cluster.nodes[..2]).await;
		let node = &mut cluster.nodes[fresh];
		node.set_flag("--chain", &spec);
		node.set_flag("--sync", mode);
		node.start().await;
		node.finalizes(block).await;
		until("it has the history", async || {
			node.hash_at(last.number).await.filter(|it| *it == last.hash)
		})
		.await;
		node.stop().await;
		assert_eq!(node.read_log().contains("Warped to #"), mode == "warp", "with --sync {mode}");
		fs::remove_dir_all(node.folder().join("base")).unwrap();
	}
	let ranking: Vec<Value> =
		cluster.nodes[0].call("dpos_candidates", rpc_params![]).await.unwrap();
	assert_eq!(ranking.iter().filter(|it| it["prospect"]["governs"] == true).count(), 2);
	assert!(cluster
		.nodes
		.iter()
		.take(fresh)
		.all(|it| !it.read_log().contains("conflicting messages")));
}

#[tokio::test]
async fn a_node_that_has_finalized_past_the_base_refuses_the_record_until_it_is_purged() {
	let mut cluster = Cluster::start(Options { authoring: true, ..Default::default() }).await;
	agree_on(&cluster.nodes, 2).await;
	let files = claims(&mut cluster, [0]).await;
	agree_on_next_block(&cluster.nodes[1..]).await;
	cluster.nodes[2..].iter_mut().for_each(Node::kill);
	cluster.wait_for_links().await;
	let spec = make_spec(&cluster.nodes[0], &files, &["--accept-loss"]).unwrap();
	let record = &serde_json::from_str::<Value>(&fs::read_to_string(&spec).unwrap()).unwrap()
		["recoveries"][0];

	let [claimant, node, ..] = &mut cluster.nodes[..] else { unreachable!() };
	node.wait_for("it is stalled", |status| !status["stall"].is_null()).await;
	let last = node.finalized().await;
	node.stop().await;
	node.set_flag("--chain", &spec);
	assert!(!node.start_and_exit().await.success());
	node.logs(&format!("has finalized block #{} ({:?})", last.number, last.hash)).await;
	node.logs(&format!(
		"from block #{} ({})",
		record["base"]["number"],
		record["base"]["hash"].as_str().unwrap()
	))
	.await;

	node.command(&["purge-chain", "-y"]).unwrap();
	claimant.set_flag("--chain", &spec);
	[claimant, node].into_iter().for_each(Node::spawn);
	cluster.nodes[1].wait_until_at_least("epoch", RECOVERED).await;
	agree_on_next_block(&cluster.nodes[..2]).await;

	fs::remove_dir_all(cluster.journal(2)).unwrap();
	assert!(cluster.nodes[2].command(&["recovery", "claim"]).unwrap_err().contains("is missing"));
}

#[tokio::test]
async fn a_followers_proof_keeps_the_final_blocks_that_one_false_claim_of_two_would_drop() {
	let (liar, follower) = (1, 4);
	let mut cluster = Cluster::start(Options { nodes: 5, ..Default::default() }).await;
	let start = cluster.genesis.root.grown(3);
	// Only a voter that has voted can claim. With one voter paused, finality takes the survivor's votes.
	cluster.nodes[3].signal(Signal::SIGSTOP);
	cluster.feed([0, 1, 2, follower], &start).await;
	cluster.nodes[0].finalizes(start.tip()).await;
	cluster.nodes[3].signal(Signal::SIGCONT);
	cluster.feed([3], &start).await;
	cluster.finalizes(&start).await;

	// The survivor lags. The liar claims, and then votes on with a copy of its journal from before the claim.
	cluster.nodes[0].stop().await;
	let start = start.grown(2);
	cluster.feed(1..5, &start).await;
	cluster.finalizes(&start).await;
	cluster.nodes[liar].stop().await;
	let (journal, copy) = (cluster.journal(liar), cluster.nodes[liar].folder().join("copy"));
	fs::create_dir(&copy).unwrap();
	for file in fs::read_dir(&journal).unwrap().map(Result::unwrap) {
		fs::copy(file.path(), copy.join(file.file_name())).unwrap();
	}
	let files = claims(&mut cluster, [0, liar]).await;
	fs::remove_dir_all(&journal).and_then(|()| fs::rename(&copy, &journal)).unwrap();
	cluster.nodes[liar].spawn();
	cluster.wait_for_links().await;
	let hidden = start.grown(4);
	cluster.feed(1..5, &hidden).await;
	cluster.finalizes(&hidden).await;

	let running = cluster.nodes[follower].command(&["recovery", "proof"]).unwrap_err();
	assert!(running.contains("Is the node stopped?"), "{running}");
	cluster.nodes[1..].iter_mut().for_each(Node::kill);
	let (survivor, follower) = (&cluster.nodes[0], &cluster.nodes[follower]);
	let refusal = make_spec(survivor, &files, &[]).unwrap_err();
	assert!(refusal.contains("above #5") && refusal.contains("--trust-claims"), "{refusal}");
	let with_proof = |arguments: &[&str], flag| {
		let proof = follower.command(&[&["recovery", "proof"], arguments].concat()).unwrap();
		let proof = save(follower, "proof.json", &proof);
		make_spec(survivor, &files, &[flag, "--proof", &proof])
	};
	let short = with_proof(&["--from=8"], "--trust-claims").unwrap_err();
	assert!(short.contains("proof.json is refused") && short.contains("--from 6"), "{short}");
	let belied = with_proof(&[], "--trust-claims").unwrap_err();
	assert!(belied.contains("not counting 1") && belied.contains("--accept-loss"), "{belied}");
	let spec = with_proof(&[], "--accept-loss").unwrap();

	// The survivor lacks the hidden blocks, and has them from the specification before it has any peer.
	for at in [0, liar] {
		cluster.let_author(at);
		cluster.nodes[at].set_flag("--chain", &spec);
		cluster.nodes[at].start().await;
	}
	cluster.nodes[0].logs("Imported 6 blocks that were contributed to a recovery").await;
	agree_on(&cluster.nodes[..2], hidden.tip().number + 1).await;
	cluster.nodes[0].finalizes(hidden.tip()).await;
}

#[tokio::test]
async fn a_new_chain_starts_from_the_state_of_a_later_epoch() {
	let mut cluster = Cluster::start(options(5)).await;
	change_to(&cluster, [0, 1, 2, 4]).await;
	let block = cluster.nodes[0].finalized().await;
	let ranking = async |node: &Node, at| {
		let all: Vec<Value> = node.call("dpos_candidates", rpc_params![0, 100, at]).await.unwrap();
		all.iter()
			.map(|it| (it["account"].to_string(), it["votes"].to_string()))
			.collect::<Vec<_>>()
	};
	let before = ranking(&cluster.nodes[0], block.hash).await;
	cluster.nodes[1..].iter_mut().for_each(Node::kill);
	let old = &mut cluster.nodes[0];
	old.stop().await;
	let state = save(
		old,
		"state.json",
		&old.command(&["export-state", &block.number.to_string()]).unwrap(),
	);
	assert!(run(&["--chain", &state, "--tmp"]).unwrap_err().contains("clinch new-spec --state"));

	let keys = old.folder().join("keys").display().to_string();
	run(&["new-producer", &keys]).unwrap();
	let producer = format!("--producer={keys}/producer.json");
	let new_spec =
		["new-spec", "--id=copy", "--state", &state, &producer, "--producer-balance=20000"];
	assert!(run(&new_spec[..5]).unwrap_err().contains("is unfunded"));
	let spec = save(old, "copy.json", &run(&new_spec).unwrap());

	let mut node = Node::new("copy", &old.folder(), &["--validator", "--force-authoring"]);
	node.set_flag("--chain", &spec);
	node.set_flag("--keystore-path", &format!("{keys}/keystore"));
	node.start().await;
	let status = node.wait_until_at_least("finalized", 12).await;
	assert!(status["epoch"] == 0 && status["voters"].as_array().unwrap().len() == 1, "{status}");
	// The old producers are absent, and so out of the ranking.
	let after = ranking(&node, node.hash_at(0).await.unwrap()).await;
	assert_eq!(after.iter().filter(|it| before.contains(it)).count(), before.len() - 4);
	// It is alone on its chain, which libp2p's DHT warns of.
	let mut warnings = node.warnings();
	warnings.retain(|it| !it.ends_with("Failed to trigger bootstrap: No known peers."));
	assert_eq!(warnings, [""; 0]);
}
