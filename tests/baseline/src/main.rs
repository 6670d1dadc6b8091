//! The reference node with `sc-consensus-grandpa` in place of the gadget.
//!
//! It runs the same Wasm runtime, with the same Aura settings, allocator and services, so that a
//! benchmark compares the two ways of finalizing and nothing else. Its voters are those of genesis,
//! under the key type `gran`, and never change.

// The SDK's error types are large, and its traits dictate them.
#![allow(clippy::result_large_err)]

mod api;
#[path = "../../../node/src/offchain.rs"]
mod offchain;
mod service;

use sc_cli::SubstrateCli;

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

#[derive(Debug, clap::Parser)]
struct Cli {
	#[command(flatten)]
	run: sc_cli::RunCmd,

	/// Drop GRANDPA's voting rules, and use this `gossip_duration` in place of 333 ms.
	#[arg(long, value_name = "MS")]
	tuned: Option<u64>,

	/// Keep compiled runtimes in this folder.
	#[arg(long, value_name = "DIR")]
	wasm_cache: std::path::PathBuf,
}

impl SubstrateCli for Cli {
	fn impl_name() -> String {
		env!("CARGO_PKG_NAME").into()
	}

	fn impl_version() -> String {
		env!("CARGO_PKG_VERSION").into()
	}

	fn description() -> String {
		env!("CARGO_PKG_DESCRIPTION").into()
	}

	fn author() -> String {
		String::new()
	}

	fn support_url() -> String {
		String::new()
	}

	fn copyright_start_year() -> i32 {
		2026
	}

	fn load_spec(&self, path: &str) -> Result<Box<dyn sc_service::ChainSpec>, String> {
		Ok(Box::new(<sc_service::GenericChainSpec>::from_json_file(path.into())?))
	}
}

fn main() -> sc_cli::Result<()> {
	// The benchmark holds the other end, so no node outlives it.
	std::thread::spawn(|| {
		let _ = std::io::copy(&mut std::io::stdin(), &mut std::io::sink());
		std::process::exit(0);
	});
	let cli = Cli::from_args();
	let runner = cli.create_runner(&cli.run)?;
	runner.run_node_until_exit(|config| async { Ok(service::start(config, &cli)?) })
}
