//! What applications ask of a node, and what they must not be able to do to it.

use clinch_network_tests::*;
use clinch_runtime::Header;
use futures::future::join_all;
use jsonrpsee::{
	core::{
		client::{ClientT, SubscriptionClientT},
		params::ArrayParams,
		ClientError,
	},
	rpc_params,
};
use pbft_primitives::{FinalityProof, Verifier};
use serde_json::{json, Value};
use sp_core::Bytes;
use std::process::Command;

const INVALID_PARAMS: i32 = -32602;

/// One voter, which has finalized 250 blocks.
async fn lone_voter() -> (Cluster, Branch) {
	let cluster =
		Cluster::start(Options { voters: 1, nodes: 1, ..Options::with_period_of_100() }).await;
	let chain = cluster.genesis.root.grown(250);
	cluster.feed([0], &chain).await;
	cluster.finalizes(&chain).await;
	(cluster, chain)
}

#[tokio::test]
async fn bad_arguments_get_errors_that_name_the_fault() {
	let (cluster, _) = lone_voter().await;
	let client = cluster.nodes[0].connect().await.unwrap();
	let ask = async |method, arguments: &[Value]| {
		let mut params = ArrayParams::new();
		arguments.iter().for_each(|it| params.insert(it).unwrap());
		client.request::<Value, _>(method, params).await.map_err(|error| match error {
			ClientError::Call(error) => error.code(),
			other => panic!("{method}: {other}"),
		})
	};
	let huge: Value = serde_json::from_str("18446744073709551616").unwrap();
	for wrong in [
		json!(-1),
		json!(1.5),
		huge,
		json!("ten"),
		json!("x".repeat(100_000)),
		json!([]),
		json!({}),
	] {
		for method in
			["pbft_proveFinality", "pbft_proveHandovers", "dpos_schedule", "dpos_candidates"]
		{
			assert_eq!(
				ask(method, std::slice::from_ref(&wrong)).await,
				Err(INVALID_PARAMS),
				"{method}"
			);
		}
	}
	let unknown = json!(format!("0x{}", "11".repeat(32)));
	let cases = [
		("pbft_proveFinality", vec![], Err(INVALID_PARAMS)),
		("pbft_proveFinality", vec![json!(251)], Ok(Value::Null)),
		("pbft_proveFinality", vec![json!(u64::MAX)], Ok(Value::Null)),
		("pbft_proveHandovers", vec![json!(0)], Ok(json!({ "proofs": [], "next": null }))),
		("pbft_proveHandovers", vec![json!(1)], Err(9003)),
		("pbft_proveHandovers", vec![json!(0), json!(u32::MAX)], Err(9003)),
		("dpos_schedule", vec![unknown.clone()], Err(9001)),
		("dpos_candidates", vec![json!(u32::MAX)], Ok(json!([]))),
		("dpos_candidates", vec![json!(0), json!(u32::MAX)], Err(INVALID_PARAMS)),
		("dpos_candidates", vec![json!(0), json!(1), unknown], Err(9001)),
		("pbft_proveEverything", vec![], Err(-32601)),
	];
	for (method, arguments, expected) in cases {
		assert_eq!(ask(method, &arguments).await, expected, "{method} {arguments:?}");
	}
	assert!(!cluster.nodes[0].read_log().contains("panicked"));
}

#[tokio::test]
async fn every_final_block_has_a_short_proof_also_after_a_restart_without_the_journal() {
	let (mut cluster, chain) = lone_voter().await;
	cluster.nodes[0].stop().await;
	std::fs::remove_dir_all(cluster.journal(0)).unwrap();
	cluster.nodes[0].start().await;
	let (client, verifier) =
		(cluster.nodes[0].connect().await.unwrap(), Verifier::new(cluster.genesis.voters.clone()));
	for number in 0..=250 {
		let bytes: Bytes = client.request("pbft_proveFinality", rpc_params![number]).await.unwrap();
		let proof = FinalityProof::<Header>::from_bytes(&bytes).unwrap();
		assert_eq!(verifier.verify(&proof).map(BlockRef::of), Ok(chain.at(number)));
		assert!(proof.headers.len() <= 101, "block {number}");
	}
}

#[tokio::test]
async fn the_verify_command_tells_its_result_by_the_exit_code() {
	let (cluster, chain) = lone_voter().await;
	let node = &cluster.nodes[0];
	let file = |name| node.folder().join(name).display().to_string();
	let spec = node.argv.iter().find(|it| it.starts_with("--chain=")).unwrap();
	let run = |arguments: &[&str]| {
		let output = Command::new(clinch()).args(arguments).output().unwrap();
		(
			output.status.code().unwrap(),
			String::from_utf8([output.stdout, output.stderr].concat()).unwrap(),
		)
	};
	let (voters, saved, hex) = (file("voters.json"), file("saved.json"), file("proof.hex"));
	std::fs::write(&voters, run(&["export-voters", spec]).1).unwrap();
	let expect = |arguments: &[&str], code, text: &str| {
		let (found, output) = run(&[&["verify", "--voters", &voters], arguments].concat());
		assert!(found == code && output.contains(text), "{arguments:?} gave {found}: {output}");
	};

	let hash = format!("{:?}", chain.at(42).hash);
	expect(&["--rpc", &node.rpc, "--block=42", "--save", &saved], 0, &hash);
	expect(&["--rpc", &node.rpc.replace("ws", "http")], 0, "Block 250 is final");
	expect(&["--rpc", &node.rpc, "--block=251"], 3, "not final yet");
	expect(&["--file", &saved, "--hash", &hash], 0, "Block 42 is final");
	expect(&["--file", &saved, "--block=43"], 1, "it is for block 42");
	expect(
		&["--file", &saved, "--hash", &format!("{:?}", chain.at(43).hash)],
		1,
		"it is for block 42",
	);
	expect(&["--file", &file("absent")], 2, "cannot read");
	expect(&["--file", &node.log.display().to_string()], 2, "holds no proof");
	expect(&["--rpc", &format!("ws://127.0.0.1:{}", free_ports(1))], 2, "cannot connect");
	expect(&[], 2, "--file");

	let mut proof: Bytes = node.call("pbft_proveFinality", rpc_params![42]).await.unwrap();
	std::fs::write(&hex, format!("\u{feff}{}\r\n", json!(proof))).unwrap();
	expect(&["--file", &hex], 0, &hash);
	proof.0[100] ^= 1;
	std::fs::write(&hex, json!(proof).to_string()).unwrap();
	expect(&["--file", &hex], 1, "the signature of voter 0 is wrong");

	assert_eq!(run(&["verify", spec, "--file", &saved]).0, 0);
	let (code, output) = run(&["verify", "--chain=dev", "--file", &saved]);
	assert!(code == 1 && output.contains("it is for another chain"), "{output}");
}

#[tokio::test]
async fn a_chain_head_follower_and_500_readers_see_finality_while_500_subscribers_never_read() {
	let flags = &["--rpc-cors=all"];
	let cluster =
		Cluster::start(Options { voters: 1, nodes: 1, flags, ..Default::default() }).await;
	let node = &cluster.nodes[0];
	let mut subscribers = Subscribers::connect(node).await;
	let client = node.connect().await.unwrap();
	let follow = client.subscribe::<Value, _>(
		"chainHead_v1_follow",
		rpc_params![false],
		"chainHead_v1_unfollow",
	);
	let mut events = follow.await.unwrap();
	assert_eq!(events.next().await.unwrap().unwrap()["event"], "initialized");

	// Far more than the node's queues and the sockets hold.
	let mut chain = cluster.genesis.root.clone();
	for _ in 0..250 {
		chain = chain.grown(1);
		cluster.puppet.offer(node, &chain);
		let tip = json!(chain.tip().hash);
		let heads = join_all(subscribers.reading.iter_mut().map(|it| it.next())).await;
		assert!(heads.into_iter().all(|head| head.unwrap().unwrap()["hash"] == tip));
		while events.next().await.unwrap().unwrap()["finalizedBlockHashes"] != json!([tip]) {}
	}
	cluster.finalizes(&chain).await;
}
