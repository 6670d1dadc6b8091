//! The command line.

use sc_cli::SubstrateCli;
use sc_service::{ChainSpec, ChainType, Configuration, GenericChainSpec, TaskManager};

#[derive(Debug, clap::Parser)]
struct Cli {
	#[command(subcommand)]
	command: Option<Command>,
	#[command(flatten)]
	run: sc_cli::RunCmd,
}

#[derive(Debug, clap::Subcommand)]
enum Command {
	/// Prints a chain specification.
	ExportChainSpec(sc_cli::ExportChainSpecCmd),
	/// Prints the state of a block.
	ExportState(Box<sc_cli::ExportStateCmd>),
}

impl SubstrateCli for Cli {
	fn load_spec(&self, name: &str) -> Result<Box<dyn ChainSpec>, String> {
		if !matches!(name, "" | "local") {
			return Ok(Box::new(<GenericChainSpec>::from_json_file(name.into())?));
		}
		let code = switch_runtime::WASM_BINARY.ok_or("the runtime is not built")?;
		let spec = <GenericChainSpec>::builder(code, None).with_name("Plain").with_id("plain");
		let spec = spec.with_chain_type(ChainType::Local);
		Ok(Box::new(spec.with_genesis_config_preset_name("local_testnet").build()))
	}

	fn impl_name() -> String {
		"Plain".into()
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
		"docs/switching.md".into()
	}
}

pub fn main(
	start: fn(Configuration) -> sc_service::error::Result<TaskManager>,
) -> sc_cli::Result<()> {
	let cli = Cli::from_args();
	match &cli.command {
		None => {
			cli.create_runner(&cli.run)?.run_node_until_exit(|it| async move { Ok(start(it)?) })
		}
		Some(Command::ExportChainSpec(command)) => command.run(cli.load_spec(&command.chain)?),
		Some(Command::ExportState(command)) => cli.create_runner(&**command)?.async_run(|config| {
			let (client, _, _, tasks) = crate::open(&config)?;
			Ok((command.run(client, config.chain_spec), tasks))
		}),
	}
}
