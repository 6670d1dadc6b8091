//! Chain specifications: the built-in ones, those in files, and new ones.

mod defence;
mod faults;
mod file;
mod new_producer;
mod new_spec;
mod numbers;

pub use faults::check_producers;
pub use new_producer::NewProducerCmd;
pub use new_spec::NewSpecCmd;

use anyhow::anyhow;
use clinch_runtime::{pace, OpaqueBlock, Pbft, DECIMALS, SYMBOL, VERSION, WASM_BINARY};
use pbft_primitives::{Recovery, Voters};
use sc_chain_spec::{
	ChainSpecBuilder, ChainSpecExtension, ChainType, GenericChainSpec, Properties,
};
use sc_client_api::{BadBlocks, ForkBlocks};
use serde::{Deserialize, Serialize};
use serde_json::Value;
use sp_core::H256;
use sp_genesis_builder::{DEV_RUNTIME_PRESET, LOCAL_TESTNET_RUNTIME_PRESET};
use sp_state_machine::BasicExternalities;

pub type ChainSpec = GenericChainSpec<Extensions>;

type Records = Option<Vec<Recovery<H256>>>;
type EncodedBlocks = Option<Vec<sp_core::Bytes>>;

/// The SDK's client finds the first two by their types.
#[derive(Clone, Default, Serialize, Deserialize, ChainSpecExtension)]
#[serde(default, rename_all = "camelCase")]
pub struct Extensions {
	#[serde(skip_serializing_if = "Option::is_none")]
	bad_blocks: BadBlocks<OpaqueBlock>,
	#[serde(skip_serializing_if = "Option::is_none")]
	fork_blocks: ForkBlocks<OpaqueBlock>,
	#[serde(skip_serializing_if = "Option::is_none")]
	recoveries: Records,
	#[serde(skip_serializing_if = "Option::is_none")]
	recovery_blocks: EncodedBlocks,
}

/// `id` is `dev`, `local` or the path of a JSON file.
pub fn load(id: &str) -> Result<ChainSpec, String> {
	let (spec, preset) = match id {
		"dev" => {
			(builder("Clinch Development", "dev", ChainType::Development)?, DEV_RUNTIME_PRESET)
		}
		"" | "local" => {
			(builder("Clinch Local", "local", ChainType::Local)?, LOCAL_TESTNET_RUNTIME_PRESET)
		}
		path => return file::load(path),
	};
	Ok(spec.with_genesis_config_preset_name(preset).build())
}

/// The same as JSON, with whatever else its file holds.
pub fn json(id: &str) -> Result<Value, String> {
	match id {
		"" | "dev" | "local" => {
			serde_json::from_str(&load(id)?.as_json(false)?).map_err(|it| it.to_string())
		}
		path => file::read(path),
	}
}

/// The recovery records of a loaded specification.
pub fn recoveries(spec: &dyn sc_service::ChainSpec) -> Vec<Recovery<H256>> {
	sc_chain_spec::get_extension::<Records>(spec.extensions())
		.cloned()
		.flatten()
		.unwrap_or_default()
}

/// The blocks that were contributed to its last recovery.
pub fn recovery_blocks(spec: &dyn sc_service::ChainSpec) -> Result<Vec<OpaqueBlock>, String> {
	let blocks = sc_chain_spec::get_extension::<EncodedBlocks>(spec.extensions());
	let blocks = blocks.into_iter().flatten().flatten();
	let decoded = blocks.map(|bytes| codec::DecodeAll::decode_all(&mut &bytes[..]).ok());
	let decoded = decoded.collect::<Option<_>>();
	decoded.ok_or_else(|| "the chain specification's recoveryBlocks are malformed".into())
}

/// The first voters of the chain that [`load`] finds for `id`, and its recovery records.
pub fn trusted(id: &str) -> anyhow::Result<(Voters<H256>, Vec<Recovery<H256>>)> {
	load(id)
		.and_then(|spec| Ok((voters_of(&spec)?, recoveries(&spec))))
		.map_err(|error| anyhow!(error))
}

pub fn voters_of(spec: &dyn sc_service::ChainSpec) -> Result<Voters<H256>, String> {
	let layout = VERSION.state_version();
	let (root, keys) = BasicExternalities::execute_with_storage(
		&mut spec.as_storage_builder().build_storage()?,
		|| (H256::from_slice(&sp_io::storage::root(layout)), Pbft::epoch().voters),
	);
	let genesis = sc_chain_spec::construct_genesis_block::<OpaqueBlock>(root, layout).header.hash();
	Ok(Voters { genesis, epoch: 0, keys })
}

/// The chain's slot length. The specification keeps the genesis state, which is slow to build.
pub fn slot_ms(spec: &mut dyn sc_service::ChainSpec) -> Result<u64, String> {
	let mut state = spec.as_storage_builder().build_storage()?;
	spec.set_storage(state.clone());
	Ok(BasicExternalities::execute_with_storage(&mut state, pace::slot_ms))
}

/// Reads `--slot-ms`.
pub fn parse_slot_ms(text: &str) -> Result<u64, &'static str> {
	pace::check(text.parse().map_err(|_| "give a whole number of milliseconds")?)
}

/// A specification of the built-in runtime that still needs its genesis state.
pub fn builder(
	name: &str,
	id: &str,
	kind: ChainType,
) -> Result<ChainSpecBuilder<Extensions>, String> {
	let code = WASM_BINARY.ok_or("this node was built without its Wasm runtime")?;
	let properties = [
		("tokenSymbol".into(), SYMBOL.into()),
		("tokenDecimals".into(), DECIMALS.into()),
		("ss58Format".into(), 42.into()),
	];
	Ok(ChainSpec::builder(code, Extensions::default())
		.with_name(name)
		.with_id(id)
		.with_protocol_id("clinch")
		.with_chain_type(kind)
		.with_properties(Properties::from_iter(properties)))
}
