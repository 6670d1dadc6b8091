//! Chain specifications: the built-in ones, those in files, and new ones.

mod faults;
mod new_producer;
mod new_spec;

pub use new_producer::NewProducerCmd;
pub use new_spec::NewSpecCmd;

use anyhow::anyhow;
use clinch_runtime::{OpaqueBlock, Pbft, DECIMALS, SYMBOL, VERSION, WASM_BINARY};
use pbft_primitives::Voters;
use sc_chain_spec::{ChainSpecBuilder, ChainType, GenericChainSpec, NoExtension, Properties};
use serde_json::Value;
use sp_core::H256;
use sp_genesis_builder::{DEV_RUNTIME_PRESET, LOCAL_TESTNET_RUNTIME_PRESET};
use sp_runtime::BuildStorage;
use sp_state_machine::BasicExternalities;

pub type ChainSpec = GenericChainSpec;

/// `id` is `dev`, `local` or the path of a JSON file.
pub fn load(id: &str) -> Result<ChainSpec, String> {
	let (spec, preset) = match id {
		"dev" => {
			(builder("Clinch Development", "dev", ChainType::Development)?, DEV_RUNTIME_PRESET)
		}
		"" | "local" => {
			(builder("Clinch Local", "local", ChainType::Local)?, LOCAL_TESTNET_RUNTIME_PRESET)
		}
		path => return load_file(path),
	};
	Ok(spec.with_genesis_config_preset_name(preset).build())
}

fn load_file(path: &str) -> Result<ChainSpec, String> {
	let text = crate::text::read(path.as_ref()).map_err(|error| format!("{error:#}"))?;
	let json: Value =
		serde_json::from_str(&text).map_err(|error| format!("{path} is not JSON: {error}"))?;
	let spec = ChainSpec::from_json_bytes(text.into_bytes())
		.map_err(|error| format!("{path}: {error}"))?;

	let given = &json["genesis"]["runtimeGenesis"];
	let Some(Err(fault)) = given.get("patch").or(given.get("config")).map(faults::check) else {
		return Ok(spec);
	};
	// The file has a runtime of its own, whose rules may differ. That one decides.
	match voters_of(&spec) {
		Ok(voters) if !voters.keys.is_empty() => Ok(spec),
		_ => Err(format!("the chain in {path} cannot start: {fault}")),
	}
}

/// The first voters of the chain that [`load`] finds for `id`.
pub fn genesis_voters(id: &str) -> anyhow::Result<Voters<H256>> {
	load(id).and_then(|spec| voters_of(&spec)).map_err(|error| anyhow!(error))
}

fn voters_of(spec: &ChainSpec) -> Result<Voters<H256>, String> {
	let layout = VERSION.state_version();
	let (root, keys) = BasicExternalities::execute_with_storage(&mut spec.build_storage()?, || {
		(H256::from_slice(&sp_io::storage::root(layout)), Pbft::epoch().voters)
	});
	let genesis = sc_chain_spec::construct_genesis_block::<OpaqueBlock>(root, layout).header.hash();
	Ok(Voters { genesis, epoch: 0, keys })
}

/// A specification of the built-in runtime that still needs its genesis state.
pub fn builder(
	name: &str,
	id: &str,
	kind: ChainType,
) -> Result<ChainSpecBuilder<NoExtension>, String> {
	let code = WASM_BINARY.ok_or("this node was built without its Wasm runtime")?;
	let properties = [
		("tokenSymbol".into(), SYMBOL.into()),
		("tokenDecimals".into(), DECIMALS.into()),
		("ss58Format".into(), 42.into()),
	];
	Ok(ChainSpec::builder(code, None)
		.with_name(name)
		.with_id(id)
		.with_protocol_id("clinch")
		.with_chain_type(kind)
		.with_properties(Properties::from_iter(properties)))
}
