//! Reading a chain specification that people and their tools have edited.

use super::{faults, numbers::respell, voters_of, ChainSpec};
use serde_json::Value;

/// The storage key of `System::Number`.
const BLOCK_NUMBER: &str = "0x26aa394eea5630e07c48ae0c9558cef702a5c1b19ab7a04f536c519aca4983ac";

const FIELDS: [&str; 15] = [
	"badBlocks",
	"bootNodes",
	"chainType",
	"codeSubstitutes",
	"consensusEngine",
	"forkBlocks",
	"forkId",
	"genesis",
	"id",
	"name",
	"properties",
	"protocolId",
	"recoveries",
	"recoveryBlocks",
	"telemetryEndpoints",
];

/// The file as it is, but for the spelling of its numbers.
pub fn read(path: &str) -> Result<Value, String> {
	let text = crate::text::read(path.as_ref()).map_err(|error| format!("{error:#}"))?;
	let mut json: Value =
		serde_json::from_str(&text).map_err(|error| format!("{path} is not JSON: {error}"))?;
	respell(&mut json, false);
	for field in
		["/forkBlocks", "/recoveries", "/properties/tokenDecimals", "/properties/ss58Format"]
	{
		json.pointer_mut(field).into_iter().for_each(|it| respell(it, true));
	}
	Ok(json)
}

pub fn parse(path: &str, json: &Value) -> Result<ChainSpec, String> {
	ChainSpec::from_json_bytes(json.to_string().into_bytes())
		.map_err(|error| format!("{path}: {error}"))
}

pub fn load(path: &str) -> Result<ChainSpec, String> {
	let mut json = read(path)?;
	let mut spec = parse(path, &json)?;
	check_fields(path, &json)?;
	// The file has a runtime of its own, whose rules may differ. That one decides.
	let starts = |spec: &ChainSpec| voters_of(spec).is_ok_and(|voters| !voters.keys.is_empty());
	let Some(given) = json.pointer_mut("/genesis/runtimeGenesis") else { return Ok(spec) };
	let as_written = given.clone();
	respell(given, true);
	let cannot_start = |fault| format!("the chain in {path} cannot start: {fault}");
	let genesis = given.get("patch").or(given.get("config"));
	genesis.map_or(Ok(()), faults::check_slot).map_err(cannot_start)?;
	let (is_respelled, fault) = (*given != as_written, genesis.map(faults::check));
	if is_respelled {
		if starts(&spec) {
			return Ok(spec);
		}
		spec = parse(path, &json)?;
	}
	match fault {
		Some(Err(fault)) if !starts(&spec) => Err(cannot_start(fault)),
		_ => Ok(spec),
	}
}

fn check_fields(path: &str, json: &Value) -> Result<(), String> {
	if json["genesis"]["raw"]["top"][BLOCK_NUMBER].as_str().is_some_and(|it| it != "0x00000000") {
		return Err(format!(
			"{path} is the state of a later block, as export-state prints it, and cannot be a genesis. \
			 Make one of it with: clinch new-spec --state {path} --id ID --producer FILE…"
		));
	}
	let given = json.as_object().into_iter().flatten().filter(|(_, value)| !value.is_null());
	for (field, _) in given.filter(|(field, _)| !FIELDS.contains(&field.as_str())) {
		let cause = match field.as_str() {
			"lightSyncState" => {
				"it is a checkpoint of GRANDPA and BABE, which this chain does not run"
			}
			"para_id" | "paraId" | "relay_chain" | "relayChain" => "this node runs no parachain",
			_ => {
				eprintln!("Warning: {path} has a field {field:?}, which this node ignores");
				continue;
			}
		};
		return Err(format!("{path} cannot have {field}: {cause}"));
	}
	Ok(())
}
