//! Running what the command line asks for.

use crate::{
	cli::{Cli, NodeOptions, Subcommand},
	recovery::{self, ClaimCmd, ProofCmd, RecoveryCmd},
	service::{self, Backend, Client},
	spec,
};
use anyhow::Context;
use clinch_runtime::{OpaqueBlock as Block, VERSION, WASM_BINARY};
use futures::FutureExt;
use sc_cli::{CliConfiguration, Error, PurgeChainCmd, Result, SubstrateCli};
use sc_consensus::DefaultImportQueue;
use sc_network::{config::NetworkBackendType, Litep2pNetworkBackend, NetworkWorker};
use sc_service::{ChainType, Configuration};
use sp_runtime::traits::{BlakeTwo256, Hash};
use std::{future::Future, io::Write, path::Path, process::ExitCode, sync::Arc};

const NO_BENCHMARKS: &str = "the pallets' benchmarks run in the SDK's frame-omni-bencher, and not in this node. In its repository, `make weights` installs and runs that, and `make bench` measures a network";

fn own(result: anyhow::Result<()>) -> Result<()> {
	result.map_err(|error| Error::Application(format!("{error:#}").into()))
}

pub fn run() -> Result<ExitCode> {
	let cli = Cli::from_args();
	let Some(subcommand) = &cli.subcommand else {
		return run_node(&cli).map(|()| ExitCode::SUCCESS);
	};
	match subcommand {
		Subcommand::Verify(command) => return Ok(command.run()),
		Subcommand::Devnet(command) => own(command.run()),
		Subcommand::Page(command) => own(command.run()),
		Subcommand::NewProducer(command) => own(command.run()),
		Subcommand::NewSpec(command) => own(command.run()),
		Subcommand::ExportVoters { chain } => own(spec::trusted(chain).and_then(|(voters, _)| {
			Ok(writeln!(std::io::stdout(), "{:#}", serde_json::json!(voters))?)
		})),
		Subcommand::Runtime { out } => own(show_runtime(out.as_deref())),
		Subcommand::Recovery(RecoveryCmd::Spec(command)) => own(command.run()),
		Subcommand::Recovery(RecoveryCmd::Claim(command)) => claim(&cli, command),
		Subcommand::Recovery(RecoveryCmd::Proof(command)) => contribute(&cli, command),
		Subcommand::Benchmark { .. } => Err(NO_BENCHMARKS.into()),
		Subcommand::Sign(command) => command.run(),
		Subcommand::Vanity(command) => command.run(),
		Subcommand::Key(command) => command.run(&cli),
		Subcommand::ExportChainSpec(command) => command.run(cli.load_spec(&command.chain)?),
		Subcommand::BuildSpec(command) => {
			cli.create_runner(command)?.sync_run(|it| command.run(it.chain_spec, it.network))
		}
		Subcommand::ChainInfo(command) => {
			cli.create_runner(command)?.sync_run(|config| command.run::<Block>(&config))
		}
		Subcommand::PurgeChain(command) => {
			cli.create_runner(command)?.sync_run(|config| purge(command, config, &cli.options))
		}
		Subcommand::CheckBlock(command) => {
			on_import_queue(&cli, command, |client, queue| command.run(client, queue))
		}
		Subcommand::ImportBlocks(command) => {
			on_import_queue(&cli, command, |client, queue| command.run(client, queue))
		}
		Subcommand::ExportBlocks(command) => {
			on_database(&cli, command, |client, _, config| command.run(client, config.database))
		}
		Subcommand::ExportState(command) => {
			on_database(&cli, command, |client, _, config| command.run(client, config.chain_spec))
		}
		Subcommand::Revert(command) => {
			on_database(&cli, command, |client, backend, _| command.run(client, backend, None))
		}
	}?;
	Ok(ExitCode::SUCCESS)
}

fn show_runtime(out: Option<&Path>) -> anyhow::Result<()> {
	let code = WASM_BINARY.context("this node was built without its Wasm runtime")?;
	if let Some(path) = out {
		std::fs::write(path, code).with_context(|| format!("cannot write {}", path.display()))?;
	}
	eprintln!("Spec version {}, {} bytes", VERSION.spec_version, code.len());
	Ok(writeln!(std::io::stdout(), "{:?}", BlakeTwo256::hash(code))?)
}

fn run_node(cli: &Cli) -> Result<()> {
	cli.create_runner(&cli.run)?.run_node_until_exit(|config| async move {
		let started = match config.network.network_backend {
			NetworkBackendType::Litep2p => {
				service::start::<Litep2pNetworkBackend>(config, &cli.options).await
			}
			NetworkBackendType::Libp2p => {
				service::start::<NetworkWorker<_, _>>(config, &cli.options).await
			}
		};
		Ok(started?)
	})
}

/// Runs a command that needs the client but no network.
fn on_database<F: Future<Output = Result<()>>>(
	cli: &Cli,
	command: &impl CliConfiguration,
	run: impl FnOnce(Arc<Client>, Arc<Backend>, Configuration) -> F,
) -> Result<()> {
	cli.create_runner(command)?.async_run(|config| {
		let (client, backend, task_manager) = service::open_database(&config, &cli.options)?;
		Ok((run(client, backend, config), task_manager))
	})
}

fn on_import_queue<F: Future<Output = Result<()>>>(
	cli: &Cli,
	command: &impl CliConfiguration,
	run: impl FnOnce(Arc<Client>, DefaultImportQueue<Block>) -> F,
) -> Result<()> {
	cli.create_runner(command)?.async_run(|config| {
		let (parts, task_manager) = service::assemble(&config, &cli.options)?;
		let queue = parts.clinch.import_queue(&config, &task_manager)?;
		Ok((run(parts.client, queue), task_manager))
	})
}

fn claim(cli: &Cli, command: &ClaimCmd) -> Result<()> {
	cli.create_runner(command)?.async_run(|config| {
		let gadget = cli.options.gadget(&config);
		if let Some(record) =
			spec::recoveries(&*config.chain_spec).last().filter(|_| !command.again)
		{
			return Err(Error::from(format!(
				"no claim was made: this chain specification has a recovery already ({}). A claim would \
				 stop this voter on the recovered chain. If that has lost its quorum too, give --again",
				record.id(),
			)));
		}
		// Before a mistyped folder gets a database.
		if !gadget.journal.is_dir() {
			let cause = format!(
				"no claim was made: the vote journal {} is missing",
				gadget.journal.display()
			);
			return Err(Error::from(cause));
		}
		let (parts, task_manager) =
			service::assemble(&config, &cli.options).map_err(|error| {
				format!("no claim was made, since the chain cannot be opened. Is the node stopped? {error}")
			})?;
		let (link, keystore) = (parts.clinch.into_link(), parts.keystore.local_keystore());
		Ok((recovery::print_claim(link, gadget, keystore).map(own), task_manager))
	})
}

fn contribute(cli: &Cli, command: &ProofCmd) -> Result<()> {
	cli.create_runner(command)?.async_run(|config| {
		// Before a mistyped folder gets a database.
		if let Some(path) = config.database.path().filter(|path| !path.exists()) {
			return Err(
				format!("no proof was made: there is no database at {}", path.display()).into()
			);
		}
		let (parts, task_manager) =
			service::assemble(&config, &cli.options).map_err(|error| {
				format!("no proof was made, since the chain cannot be opened. Is the node stopped? {error}")
			})?;
		let (link, gadget) = (parts.clinch.into_link(), cli.options.gadget(&config));
		Ok::<_, Error>((recovery::print_proof(link, gadget, command.from).map(own), task_manager))
	})
}

/// On a real chain the journal still binds the voter, whatever happens to its database. A
/// development chain starts anew after a purge, and the journal would bring the old one back.
fn purge(command: &PurgeChainCmd, config: Configuration, options: &NodeOptions) -> Result<()> {
	command.run(config.database.clone())?;
	let gadget = options.gadget(&config);
	let journal = &gadget.journal;
	let declined = config.database.path().is_some_and(|path| path.exists());
	if declined || !journal.exists() {
		return Ok(());
	}
	if matches!(config.chain_spec.chain_type(), ChainType::Development | ChainType::Local) {
		// The default folder is this chain's by its name, even if the genesis has changed since.
		if options.pbft_journal.is_none() {
			own(gadget.purge_markers().map_err(Into::into))?;
			std::fs::remove_dir_all(journal)?;
		} else {
			let genesis = spec::voters_of(&*config.chain_spec)?.genesis;
			own(gadget.purge_journal::<Block>(genesis).map_err(Into::into))?;
		}
		println!("{journal:?} removed.");
	} else {
		println!("The vote journal {journal:?} is kept: without it this node could vote twice.");
	}
	Ok(())
}
