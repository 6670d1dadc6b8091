//! The built-in chain specifications.

use clinch_runtime::{DECIMALS, WASM_BINARY};
use sc_chain_spec::{ChainSpecBuilder, ChainType, GenericChainSpec, NoExtension, Properties};
use sp_genesis_builder::{DEV_RUNTIME_PRESET, LOCAL_TESTNET_RUNTIME_PRESET};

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
		path => return ChainSpec::from_json_file(path.into()),
	};
	Ok(spec.with_genesis_config_preset_name(preset).build())
}

/// A specification of the built-in runtime that still needs its genesis state.
pub fn builder(
	name: &str,
	id: &str,
	kind: ChainType,
) -> Result<ChainSpecBuilder<NoExtension>, String> {
	let code = WASM_BINARY.ok_or("this node was built without its Wasm runtime")?;
	let properties = [
		("tokenSymbol".into(), "CLN".into()),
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
