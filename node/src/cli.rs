//! The command line.

use crate::{
	devnet::DevnetCmd,
	executor::{Executor, MissingImports},
	page::PageCmd,
	recovery::RecoveryCmd,
	spec::{self, NewProducerCmd, NewSpecCmd},
	verify::VerifyCmd,
};
use sc_cli::{
	BuildSpecCmd, ChainInfoCmd, CheckBlockCmd, ExportBlocksCmd, ExportChainSpecCmd, ExportStateCmd,
	ImportBlocksCmd, KeySubcommand, PurgeChainCmd, RevertCmd, RunCmd, SignCmd, SubstrateCli,
	VanityCmd,
};
use sc_service::Configuration;
use std::path::PathBuf;

#[derive(Debug, clap::Parser)]
pub struct Cli {
	#[command(subcommand)]
	pub subcommand: Option<Subcommand>,

	#[command(flatten)]
	pub run: RunCmd,

	#[command(flatten)]
	pub options: NodeOptions,
}

/// The flags that an ordinary Substrate node does not have.
#[derive(Clone, Debug, Default, clap::Args)]
pub struct NodeOptions {
	/// Keep the vote journal in this folder.
	///
	/// The default is `pbft` in the chain's folder under the base path.
	#[arg(long, value_name = "DIR", global = true)]
	pub pbft_journal: Option<PathBuf>,

	/// If finality stalls, vote even though the vote journal is missing or behind.
	///
	/// The node goes on from what its peers hold. It may then sign a vote that conflicts with one
	/// it has forgotten, which counts as a fault and is slashable. Use it only when finality
	/// cannot resume without this voter, and no other node has its keys. It works for one loss:
	/// once the node has voted, the option is ignored until the node has been started without it.
	#[arg(long)]
	pub pbft_resume_without_journal: bool,

	/// Keep compiled runtimes in this folder, which several nodes may share.
	///
	/// The default is `wasm-cache` in the chain's folder under the base path.
	#[arg(long, value_name = "DIR", global = true)]
	pub wasm_cache: Option<PathBuf>,
}

#[derive(Debug, clap::Subcommand)]
pub enum Subcommand {
	/// Run a network of nodes on this machine.
	Devnet(DevnetCmd),
	/// Serve the live page for any node.
	Page(PageCmd),
	/// Check that a block is final, trusting only a voter set.
	Verify(VerifyCmd),
	/// Print a chain's genesis hash and first voters, which are all that a verifier trusts.
	ExportVoters {
		/// `dev`, `local` or the path of a chain specification.
		#[arg(long, value_name = "SPEC")]
		chain: String,
	},
	/// Make the keys of one producer.
	NewProducer(NewProducerCmd),
	/// Print the chain specification of a new network.
	NewSpec(NewSpecCmd),
	/// Bring back a chain that has lost a third of its voters for good.
	#[command(subcommand)]
	Recovery(RecoveryCmd),
	/// Print the hash of this node's runtime, which is what producers vote for.
	Runtime {
		/// Also write its code to this file.
		#[arg(long, value_name = "FILE")]
		out: Option<PathBuf>,
	},
	/// Make, inspect and insert keys.
	#[command(subcommand)]
	Key(KeySubcommand),
	/// Sign a message.
	Sign(SignCmd),
	/// Search for a key whose address has a pattern.
	Vanity(VanityCmd),
	/// Print a chain specification, with this node as its boot node.
	BuildSpec(BuildSpecCmd),
	/// Print a chain specification.
	ExportChainSpec(ExportChainSpecCmd),
	/// Pass a stored block through the import checks.
	CheckBlock(CheckBlockCmd),
	/// Write blocks to a file.
	ExportBlocks(ExportBlocksCmd),
	/// Print a block's state as a chain specification.
	ExportState(ExportStateCmd),
	/// Read blocks from a file.
	ImportBlocks(ImportBlocksCmd),
	/// Delete the chain database. The vote journal goes too only on a dev or local chain.
	PurgeChain(PurgeChainCmd),
	/// Take back unfinalized blocks.
	Revert(RevertCmd),
	/// Print the database's best and finalized blocks.
	ChainInfo(ChainInfoCmd),
	/// Other Substrate nodes have it, so it gets an answer.
	#[command(hide = true)]
	Benchmark {
		#[arg(trailing_var_arg = true, allow_hyphen_values = true)]
		arguments: Vec<String>,
	},
}

impl NodeOptions {
	pub fn gadget(&self, node: &Configuration) -> pbft_gadget::Config {
		let mut config = pbft_gadget::Config::new(&node.data_path, node.database.path());
		config.journal = self.pbft_journal.clone().unwrap_or(config.journal);
		config.resume_without_journal = self.pbft_resume_without_journal;
		config
	}

	pub fn executor(
		&self,
		node: &Configuration,
		missing_imports: MissingImports,
	) -> std::io::Result<Executor> {
		let cache = self.wasm_cache.clone().unwrap_or_else(|| node.data_path.join("wasm-cache"));
		Executor::new(&node.executor, cache, missing_imports)
	}
}

impl SubstrateCli for Cli {
	fn impl_name() -> String {
		"Clinch".into()
	}

	fn impl_version() -> String {
		env!("CARGO_PKG_VERSION").into()
	}

	fn description() -> String {
		env!("CARGO_PKG_DESCRIPTION").into()
	}

	fn author() -> String {
		"The Clinch contributors".into()
	}

	fn support_url() -> String {
		"the issue tracker of the repository that this node was built from".into()
	}

	fn copyright_start_year() -> i32 {
		2026
	}

	fn load_spec(&self, id: &str) -> Result<Box<dyn sc_service::ChainSpec>, String> {
		Ok(Box::new(spec::load(id)?))
	}
}
