//! A node with one built-in chain: Alice and Bob validate at first, and Charlie and Dave join.

// The SDK's error types are large, and its traits dictate them.
#![allow(clippy::result_large_err)]

mod service;

use sc_cli::SubstrateCli;
use sc_service::{ChainSpec, ChainType, GenericChainSpec};
use serde_json::json;
use sp_keyring::{Ed25519Keyring, Sr25519Keyring};

#[derive(Debug, clap::Parser)]
struct Cli {
	#[command(flatten)]
	run: sc_cli::RunCmd,
}

impl SubstrateCli for Cli {
	fn load_spec(&self, _: &str) -> Result<Box<dyn ChainSpec>, String> {
		let validators = Sr25519Keyring::iter().zip(Ed25519Keyring::iter()).map(|(aura, pbft)| {
			let account = aura.to_account_id();
			json!([account, account, { "aura": aura.public(), "pbft": pbft.public() }])
		});
		let validators: Vec<_> = validators.take(4).collect();
		let genesis =
			json!({ "session": { "keys": validators[..2], "nonAuthorityKeys": validators[2..] } });
		let code = example_runtime::WASM_BINARY.ok_or("the runtime is not built")?;
		let spec = <GenericChainSpec>::builder(code, None).with_name("Example").with_id("example");
		Ok(Box::new(
			spec.with_chain_type(ChainType::Local).with_genesis_config_patch(genesis).build(),
		))
	}

	fn impl_name() -> String {
		"Example".into()
	}

	fn description() -> String {
		env!("CARGO_PKG_DESCRIPTION").into()
	}

	fn impl_version() -> String {
		env!("CARGO_PKG_VERSION").into()
	}

	fn copyright_start_year() -> i32 {
		2026
	}

	fn author() -> String {
		"The Clinch contributors".into()
	}

	fn support_url() -> String {
		"docs/integrating.md".into()
	}
}

fn main() -> sc_cli::Result<()> {
	let cli = Cli::from_args();
	cli.create_runner(&cli.run)?.run_node_until_exit(|config| async { Ok(service::start(config)?) })
}
