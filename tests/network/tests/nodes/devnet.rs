//! The commands that a newcomer runs.

use clinch_network_tests::*;
use clinch_runtime::Header;
use codec::Decode;
use jsonrpsee::{core::client::SubscriptionClientT, rpc_params};
use nix::sys::signal::Signal;
use pbft_primitives::{EpochInfo, FinalityProof, Verifier, Voters};
use serde_json::{json, Value};
use sp_core::Bytes;
use std::{net::TcpListener, process::Command};

async fn voters(node: &Node) -> Voters<sp_core::H256> {
	let bytes: Bytes = node.call("state_call", rpc_params!["PbftApi_epoch", "0x"]).await.unwrap();
	let EpochInfo { epoch, voters: keys, .. } = Decode::decode(&mut &bytes[..]).unwrap();
	Voters { genesis: node.hash_at(0).await.unwrap(), epoch, keys }
}

async fn all_exit(nodes: &[Node]) {
	for node in nodes {
		until("no node is left", async || node.connect().await.is_none().then_some(())).await;
	}
}

fn refusal(command: &mut Command) -> String {
	let output = command.output().unwrap();
	assert!(!output.status.success());
	String::from_utf8(output.stderr).unwrap()
}

#[tokio::test]
async fn a_healthy_devnet_finalizes_with_proofs_and_no_warning_and_a_late_node_follows() {
	let scratch = Scratch::default();
	let mut devnet = Devnet::start(&scratch, 4).await;
	devnet.prints("https://polkadot.js.org/apps/?rpc=ws%3A%2F%2F127.0.0.1").await;
	devnet.prints(" ms").await;

	let client = devnet.nodes[3].connect().await.unwrap();
	let (subscribe, unsubscribe) =
		("pbft_subscribeFinalizedHeads", "pbft_unsubscribeFinalizedHeads");
	let mut heads =
		client.subscribe::<Value, _>(subscribe, rpc_params![], unsubscribe).await.unwrap();
	let verifier = Verifier::new(voters(&devnet.nodes[0]).await);
	for _ in 0..3 {
		let head = heads.next().await.unwrap().unwrap();
		let bytes: Bytes = serde_json::from_value(head["proof"].clone()).unwrap();
		let proof = FinalityProof::<Header>::from_bytes(&bytes).unwrap();
		let BlockRef { number, hash } = BlockRef::of(verifier.verify(&proof).unwrap());
		assert_eq!(
			(&head["number"], &head["hash"], &head["epoch"]),
			(&json!(number), &json!(hash), &json!(0))
		);
	}

	// That takes in two rounds of turns and a checkpoint.
	let block = agree_on(&devnet.nodes, 105).await;
	for node in &devnet.nodes {
		let is_well = |it: &Value| it["stableCheckpoint"] == 100 && it["stall"].is_null();
		let status = node.wait_for("checkpoint 100 is stable", is_well).await;
		assert_eq!(status["quorum"], 3);
		assert!(status["voters"]
			.as_array()
			.unwrap()
			.iter()
			.all(|it| it["prepare"]["number"].as_u64() > Some(90)));
		assert_eq!(node.warnings(), [""; 0]);
	}

	let chain = format!("--chain={}", devnet.chain_spec.display());
	let peer = format!("--reserved-nodes={}", devnet.nodes[1].p2p);
	let mut late = Node::new("late", &scratch, &[&chain, &peer, "--reserved-only"]);
	late.start().await;
	late.finalizes(block).await;
	late.finalizes(agree_on_next_block(&devnet.nodes).await).await;
	assert_eq!(late.status().await["role"], "observer");
	let checkpoint: Value =
		late.call("chain_getBlock", rpc_params![late.hash_at(100).await]).await.unwrap();
	assert_eq!(checkpoint["justifications"][0][0], json!(b"PBFT"));
}

#[tokio::test]
async fn finality_survives_one_death_stops_at_two_and_the_chain_resumes() {
	let scratch = Scratch::default();
	let mut devnet = Devnet::start(&scratch, 4).await;
	agree_on(&devnet.nodes, 3).await;

	devnet.nodes[3].kill();
	devnet.prints("dave has stopped").await;
	agree_on_next_block(&devnet.nodes[..3]).await;

	devnet.nodes[2].kill();
	let alice = &devnet.nodes[0];
	let mut dead = [2, 3].map(|at| devnet.nodes[at].voter_key.clone());
	dead.sort();
	// Bob is missing too, until his view change arrives.
	let stalled = alice
		.wait_for("only the dead are missing from a view change", |it| {
			let missing = serde_json::from_value(it["stall"]["missing"].clone());
			let mut missing: Vec<String> = missing.unwrap_or_default();
			missing.sort();
			it["stall"]["cause"] == "missingViewChanges" && missing == dead
		})
		.await;
	let later = alice.wait_until_at_least("head", stalled["head"].as_u64().unwrap() + 10).await;
	assert_eq!(later["finalized"], stalled["finalized"]);
	// Dave's death costs a view too, if the others' links were not all up yet.
	let view = &stalled["view"];
	alice
		.logs(&format!("2 of 4 voters have joined the change to view {view}, and 3 are needed"))
		.await;
	alice.logs(&dead[0]).await;
	devnet.prints("Finality is stalled").await;

	// Its argv brings a node back.
	devnet.nodes[2].start().await;
	let last = agree_on_next_block(&devnet.nodes[..3]).await;
	devnet.nodes[0].logs("Finality has resumed").await;
	devnet.nodes[2].kill();

	assert!(devnet.stop(Signal::SIGINT).await.success());
	for node in &devnet.nodes {
		assert!(node.connect().await.is_none(), "{} outlived the devnet", node.name);
	}
	let resumed = Devnet::start(&scratch, 4).await;
	assert_eq!(agree_on(&resumed.nodes, last.number).await, last);
	agree_on_next_block(&resumed.nodes).await;
}

#[tokio::test]
async fn one_producer_finalizes_alone_and_dies_with_its_supervisor() {
	let scratch = Scratch::default();
	let mut devnet = Devnet::start(&scratch, 1).await;
	agree_on(&devnet.nodes, 3).await;

	let folder = scratch.join("devnet");
	assert!(refusal(&mut Devnet::command(&folder, 1, free_ports(1)))
		.contains("another devnet is running"));
	devnet.stop(Signal::SIGKILL).await;
	all_exit(&devnet.nodes).await;

	let error = refusal(&mut Devnet::command(&folder, 4, free_ports(4)));
	assert!(error.contains("made with --producers 1 --standby 0, not --producers 4"), "{error}");
	let error = refusal(Devnet::command(&folder, 1, free_ports(1)).arg("--slot-ms=100"));
	assert!(error.contains("made with --slot-ms 500, not 100"), "{error}");
}

#[tokio::test]
async fn a_dev_node_finalizes_alone_and_starts_anew_after_a_purge() {
	let scratch = Scratch::default();
	let mut node = Node::new("dev", &scratch, &["--dev"]);
	node.start().await;
	node.wait_until_at_least("finalized", 3).await;
	let first = node.hash_at(1).await;
	node.kill();

	let purge = Command::new(clinch()).args(["purge-chain", "--dev", "-y", &node.argv[1]]).output();
	assert!(purge.unwrap().status.success());
	node.start().await;
	node.wait_until_at_least("finalized", 3).await;
	assert_ne!(node.hash_at(1).await, first);
	let mut warnings = node.warnings();
	// That backend says so on any node that is alone.
	warnings.retain(|it| {
		!it.ends_with("libp2p_kad::behaviour: Failed to trigger bootstrap: No known peers.")
	});
	assert_eq!(warnings, [""; 0]);
}

#[test]
fn a_taken_port_and_an_unwritable_folder_are_named() {
	let scratch = Scratch::default();
	let first = free_ports(4);
	let _taken = TcpListener::bind(("127.0.0.1", first + 2)).unwrap();
	let error = refusal(&mut Devnet::command(&scratch.join("devnet"), 4, first));
	assert!(error.contains(&format!("port {}: Address already in use", first + 2)), "{error}");
	assert!(refusal(&mut Devnet::command(&scratch.join("devnet"), 4, 65_534)).contains("no room"));

	// Not even root can make a folder inside a file.
	std::fs::write(scratch.join("file"), "").unwrap();
	let error = refusal(&mut Devnet::command(&scratch.join("file/devnet"), 4, free_ports(4)));
	assert!(
		error.contains("cannot write to the folder") && error.contains("file/devnet"),
		"{error}"
	);
}

#[tokio::test]
async fn exported_blocks_import_with_their_finality() {
	let parameters = pbft_primitives::Parameters { checkpoint_period: 5, ..Default::default() };
	let mut cluster =
		Cluster::start(Options { voters: 1, nodes: 1, parameters, ..Default::default() }).await;
	let chain = cluster.genesis.root.grown(10);
	cluster.feed([0], &chain).await;
	let node = &cluster.nodes[0];
	until("the checkpoint is stored", async || {
		let block: Value = node.call("chain_getBlock", rpc_params![node.hash_at(10).await]).await?;
		(!block["justifications"].is_null()).then_some(())
	})
	.await;
	// These are final too, but no justification is stored for them.
	cluster.feed([0], &chain.grown(2)).await;
	let node = &mut cluster.nodes[0];
	node.stop().await;

	let chain = node.argv.iter().find(|flag| flag.starts_with("--chain")).unwrap();
	let run = |args: &[&str]| {
		let output = Command::new(clinch())
			.args(args)
			.arg(chain)
			.current_dir(node.folder())
			.output()
			.unwrap();
		assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
		output.stdout
	};
	run(&["export-blocks", "--base-path=base", "blocks.json"]);
	run(&["import-blocks", "--base-path=copy", "blocks.json"]);
	let info: Value = serde_json::from_slice(&run(&["chain-info", "--base-path=copy"])).unwrap();
	assert_eq!((&info["best_number"], &info["finalized_number"]), (&json!(12), &json!(10)));
}
