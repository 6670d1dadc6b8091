//! The subcommands that need no running node.

use serde_json::{json, Value};
use std::{
	fs,
	process::{Command, Output},
};

fn clinch(args: &[&str]) -> Output {
	Command::new(env!("CARGO_BIN_EXE_clinch")).args(args).output().unwrap()
}

fn json(args: &[&str]) -> Value {
	let output = clinch(args);
	assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
	serde_json::from_slice(&output.stdout).unwrap()
}

#[track_caller]
fn assert_refused(args: &[&str], cause: &str) {
	let output = clinch(args);
	let error = String::from_utf8_lossy(&output.stderr);
	assert!(!output.status.success() && error.contains(cause), "{error}");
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
fn an_edited_spec_that_cannot_start_is_refused_with_the_cause() {
	let folder = tempfile::tempdir().unwrap();
	let file = folder.path().join("spec.json");
	let good = json(&["export-chain-spec", "--chain", "local"]);
	let first = &good["genesis"]["runtimeGenesis"]["patch"]["dpos"]["producers"][0];
	let (alice, key) = (&first["account"], &first["sessionKeys"]["pbft"]);
	let cases = [
		("/seats/rules/turnout", json!(1_000_000_001), "seats.rules: ".into()),
		("/seats/rules", json!({ "signOfLifeBlocks": 5 }), "must be 0, or at least 30".into()),
		("/seats/rules", json!({ "standing": 5 }), "unknown field `standing`".into()),
		("/pace", json!({ "slotMs": 50 }), "pace.slotMs: a slot lasts from 100".into()),
		("/pace", json!({ "slotMs": 100 }), "but the periods are for 500 ms".into()),
		("/dpos/producers", json!([]), "it has no producers".into()),
		(
			"/dpos/producers/1/sessionKeys/pbft",
			key.clone(),
			format!("the same pbft key, {}", key.as_str().unwrap()),
		),
		(
			"/balances/balances",
			json!([]),
			format!("the bond of {} is unfunded", alice.as_str().unwrap()),
		),
	];
	for (path, value, cause) in cases {
		let mut spec = good.clone();
		spec["genesis"]["runtimeGenesis"]["patch"]["pace"] = json!({});
		*spec["genesis"]["runtimeGenesis"]["patch"].pointer_mut(path).unwrap() = value;
		fs::write(&file, spec.to_string()).unwrap();
		assert_refused(
			&["--chain", file.to_str().unwrap(), "--tmp", "--reserved-only", "--no-mdns"],
			&cause,
		);
	}
}

#[test]
fn a_spec_loads_however_an_editor_has_saved_it() {
	let folder = tempfile::tempdir().unwrap();
	let file = folder.path().join("spec.json");
	let clean = json(&["export-chain-spec", "--chain", "dev"]);
	let windows = format!("\u{feff}{clean:#}\n").replace('\n', "\r\n");
	let wide = |bytes: fn(u16) -> [u8; 2]| windows.encode_utf16().flat_map(bytes).collect();
	for bytes in [Vec::from(windows.clone()), wide(u16::to_le_bytes), wide(u16::to_be_bytes)] {
		fs::write(&file, bytes).unwrap();
		assert!(json(&["export-chain-spec", "--chain", file.to_str().unwrap()]) == clean);
	}
}

#[test]
fn a_new_network_is_refused_before_it_is_written() {
	let folder = tempfile::tempdir().unwrap();
	let keys = folder.path().to_str().unwrap();
	assert!(clinch(&["new-producer", keys]).status.success());
	let producer = format!("--producer={keys}/producer.json");
	let before = fs::read(folder.path().join("node-key")).unwrap();
	assert_refused(&["new-producer", keys], "keys are never overwritten");
	assert_eq!(fs::read(folder.path().join("node-key")).unwrap(), before);

	let refused =
		|flags: &[&str], cause| assert_refused(&[&["new-spec", "--id=a"], flags].concat(), cause);
	refused(&[], "it has no producers");
	refused(&[&producer, "--producer-balance=10001"], "it has 10001 tokens, and needs 10001.001");
	refused(&[&producer, &producer, "--producer-balance=20000"], "is listed twice");
	refused(&[&producer, "--balance=nobody=5"], "invalid");
	refused(&[&format!("--producer={keys}/node-key")], "cannot use");
	let spec = json(&["new-spec", "--id=a", &producer, "--producer-balance=10001.001"]);
	let rules = &spec["genesis"]["runtimeGenesis"]["patch"]["seats"]["rules"];
	let asked =
		["shareOfMedian", "shareOfIssuance", "turnout", "standingBlocks"].map(|it| &rules[it]);
	assert_eq!(asked, [250_000_000, 10_000_000, 150_000_000, 518_400]);
}

#[test]
fn a_new_network_has_a_seat_for_each_founder_and_is_told_the_price_of_outvoting_them() {
	let folder = tempfile::tempdir().unwrap();
	let founders = ["a", "b", "c", "d"].map(|name| {
		let keys = folder.path().join(name).display().to_string();
		assert!(clinch(&["new-producer", &keys]).status.success());
		format!("--producer={keys}/producer.json")
	});
	let mut usual = vec!["new-spec", "--id=a", "--producer-balance=20000"];
	usual.extend(founders.iter().map(String::as_str));
	let assert_made = |flags: &[&str], seats: u32, told: &[&str]| {
		let output = clinch(&[&usual, flags].concat());
		let spec: Value = serde_json::from_slice(&output.stdout).unwrap();
		assert_eq!(spec["genesis"]["runtimeGenesis"]["patch"]["dpos"]["scheduleSize"], seats);
		let text = String::from_utf8(output.stderr).unwrap();
		assert!(told.iter().all(|it| text.contains(it)), "{text}");
	};
	let price = "2 of the seats: 20000 tokens in bonds, and one stake of more than";
	assert_made(&[], 4, &[&format!("{price} 800 tokens"), "until 12000 tokens", "add nothing"]);
	let staked = "--producer-stake=9000";
	assert_made(&[staked], 4, &["9000 tokens outvotes", &format!("{price} 9000 tokens")]);
	assert_made(&[staked, "--seats=21"], 21, &[&format!("{price} 2250 tokens"), "are empty"]);
	assert_refused(&[&usual[..], &["--seats=3"]].concat(), "too few for 4 producers");
	assert_refused(&[&usual[..], &["--seats=211"]].concat(), "211 is not in 1..=210");
}

#[test]
fn unusable_flags_are_refused_with_the_cause() {
	assert_refused(&["devnet", "--producers", "0"], "0 is not in 1..=210");
	assert_refused(&["devnet", "--slot-ms", "99"], "a slot lasts from 100 to 1000 ms");
	assert_refused(&["devnet", "--slot-ms", "0.5s"], "a whole number of milliseconds");
	assert_refused(&["new-spec", "--id=a", "--slot-ms=100", "--state=a"], "cannot be used with");
	assert_refused(&["--dev", "--sync", "fast"], "--sync must be full or warp");
}

#[test]
fn a_whole_number_loads_however_it_is_spelled() {
	let folder = tempfile::tempdir().unwrap();
	let file = folder.path().join("spec.json");
	let clean = json(&["export-chain-spec", "--chain", "dev"]);
	for spelling in ["1e+18", "1.0E18", "1000000000000000000.0", "\"1000000000000000000\""] {
		let text = clean.to_string().replace(",1000000000000000000]", &format!(",{spelling}]"));
		assert_ne!(text, clean.to_string());
		fs::write(&file, text).unwrap();
		assert!(
			json(&["export-chain-spec", "--chain", file.to_str().unwrap()]) == clean,
			"{spelling}"
		);
	}
}

#[test]
fn what_this_node_cannot_do_is_refused_with_the_cause() {
	let folder = tempfile::tempdir().unwrap();
	let (file, mut spec) =
		(folder.path().join("spec.json"), json(&["export-chain-spec", "--chain", "dev"]));
	spec["lightSyncState"] = json!({});
	fs::write(&file, spec.to_string()).unwrap();
	assert_refused(
		&["export-voters", "--chain", file.to_str().unwrap()],
		"a checkpoint of GRANDPA",
	);
	assert_refused(&["benchmark", "pallet", "--all"], "make weights");
}
