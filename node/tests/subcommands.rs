//! The subcommands that need no running node.

use std::process::{Command, Output};

fn clinch(args: &[&str]) -> Output {
	Command::new(env!("CARGO_BIN_EXE_clinch")).args(args).output().unwrap()
}

fn json(args: &[&str]) -> serde_json::Value {
	let output = clinch(args);
	assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
	serde_json::from_slice(&output.stdout).unwrap()
}

fn refusal(args: &[&str]) -> String {
	let output = clinch(args);
	assert!(!output.status.success());
	String::from_utf8_lossy(&output.stderr).into()
}

#[test]
fn the_presets_have_one_producer_and_four() {
	for (chain, producers) in [("dev", 1), ("local", 4)] {
		let spec = json(&["export-chain-spec", "--chain", chain]);
		let listed = &spec["genesis"]["runtimeGenesis"]["patch"]["dpos"]["producers"];
		assert_eq!(listed.as_array().unwrap().len(), producers);
	}
}

#[test]
fn a_chain_without_producers_is_refused_with_the_cause() {
	let folder = tempfile::tempdir().unwrap();
	let mut spec = json(&["export-chain-spec", "--chain", "dev"]);
	spec["genesis"]["runtimeGenesis"]["patch"]["dpos"]["producers"] = serde_json::json!([]);
	let file = folder.path().join("spec.json");
	std::fs::write(&file, spec.to_string()).unwrap();
	let error = refusal(&[
		"export-blocks",
		"--chain",
		file.to_str().unwrap(),
		"-d",
		folder.path().to_str().unwrap(),
	]);
	assert!(error.contains("there are no voters"), "{error}");
}

#[test]
fn unusable_flags_are_refused_with_the_cause() {
	assert!(refusal(&["devnet", "--producers", "0"]).contains("0 is not in 1..=210"));
	assert!(refusal(&["--dev", "--sync", "warp"]).contains("only --sync full"));
}
