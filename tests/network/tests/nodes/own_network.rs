//! Starting a real network with the documented commands.

use clinch_network_tests::*;
use serde_json::Value;

#[tokio::test]
async fn producers_with_their_own_keys_and_spec_finalize_and_are_told_of_missing_keys() {
	let scratch = Scratch::default();
	let path = |name: &str| scratch.join(name).display().to_string();
	let mut nodes = ["a", "b", "c", "d"].map(|name| Node::new(name, &scratch, &["--validator"]));
	let mut new_spec =
		Vec::from(["new-spec", "--id=own", "--producer-balance=1000000000"].map(String::from));
	for node in &mut nodes {
		let keys = path(&format!("keys/{}", node.name));
		let printed = run(&["new-producer", &keys]).unwrap();
		let peer = printed.lines().find_map(|line| line.strip_prefix("Peer id: ")).unwrap();
		new_spec.push(format!("--producer={keys}/producer.json"));
		new_spec.push(format!("--bootnode=/ip4/127.0.0.1/tcp/{}/p2p/{peer}", node.p2p_port()));
		node.argv.retain(|flag| !flag.starts_with("--node-key") && !flag.starts_with("--keystore"));
		node.argv.push(format!("--keystore-path={keys}/keystore"));
		node.argv.push(format!("--node-key-file={keys}/node-key"));
		node.argv.push(format!("--chain={}", path("spec.json")));
	}
	std::fs::write(
		path("spec.json"),
		run(&new_spec.iter().map(String::as_str).collect::<Vec<_>>()).unwrap(),
	)
	.unwrap();

	// A key's file is named after its type in hex.
	for (name, key_type) in [("c", "61757261"), ("d", "70626674")] {
		let files =
			std::fs::read_dir(path(&format!("keys/{name}/keystore"))).unwrap().map(Result::unwrap);
		let lost = files.filter(|it| it.file_name().to_str().unwrap().starts_with(key_type));
		lost.for_each(|file| std::fs::remove_file(file.path()).unwrap());
	}
	nodes.iter_mut().for_each(Node::spawn);
	agree_on(&nodes, 3).await;
	nodes[2].logs("its keystore lacks its key for authoring blocks").await;
	nodes[3].logs("The keystore has no voter's key of type 'pbft'").await;
	assert!(!nodes[0].read_log().contains("keystore"));

	let schedule: Value = nodes[0].call("dpos_schedule", Default::default()).await.unwrap();
	assert_eq!(schedule["active"]["producers"].as_array().unwrap().len(), 4);
	// There is no sudo key, so it is they who can upgrade it.
	let ranking: Vec<Value> = nodes[0].call("dpos_candidates", Default::default()).await.unwrap();
	assert_eq!(ranking.iter().filter(|it| it["prospect"]["governs"] == true).count(), 4);
	assert!(run(&["verify", "--chain", &path("spec.json"), "--rpc", &nodes[3].rpc])
		.unwrap()
		.contains("is final"));
}
