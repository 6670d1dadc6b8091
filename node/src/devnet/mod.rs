//! `clinch devnet`: a network of node processes on loopback.

/// Prints a line, and does not mind if nobody reads it any more: the nodes must still be stopped.
macro_rules! say {
	($($format:tt)*) => {{
		use std::io::Write;
		let _ = writeln!(std::io::stdout(), $($format)*);
	}};
}

mod folder;
mod meter;
mod monitor;
mod plan;
mod processes;

pub use processes::exit_with_supervisor;

use crate::page::Page;
use anyhow::{bail, Result};
use clinch_runtime::{MAX_PRODUCERS, SLOT_MS};
use folder::Folder;
use plan::{Node, Size};
use processes::Processes;
use std::path::PathBuf;
use tokio::signal::unix::{signal, SignalKind};

#[derive(Debug, clap::Args)]
pub struct DevnetCmd {
	/// How many producers to run.
	#[arg(long, default_value_t = 4, value_name = "COUNT")]
	#[arg(value_parser = clap::value_parser!(u16).range(1..=i64::from(MAX_PRODUCERS)))]
	producers: u16,

	/// How many further nodes to run, as candidates with too little stake to be elected.
	#[arg(long, default_value_t = 0, value_name = "COUNT")]
	#[arg(value_parser = clap::value_parser!(u16).range(..=i64::from(MAX_PRODUCERS)))]
	standby: u16,

	/// The length of a slot, from 100 to 1000.
	#[arg(long, default_value_t = SLOT_MS, value_name = "MS", value_parser = crate::spec::parse_slot_ms)]
	slot_ms: u64,

	/// Keep the chain in this folder, and resume the one that is there.
	///
	/// Without it, the chain is deleted when the devnet stops.
	#[arg(long, short = 'd', value_name = "DIR")]
	base_path: Option<PathBuf>,

	/// The first node's RPC port. Each further node takes the next one.
	#[arg(long, default_value_t = 9944, value_name = "PORT")]
	#[arg(value_parser = clap::value_parser!(u16).range(1..))]
	rpc_port: u16,

	/// The live page's port. The default is any free one.
	#[arg(long, default_value_t = 0, value_name = "PORT")]
	page_port: u16,

	/// Further flags for every node.
	#[arg(last = true, value_name = "FLAGS")]
	node_flags: Vec<String>,
}

impl DevnetCmd {
	pub fn run(&self) -> Result<()> {
		let size = Size { producers: self.producers, standby: self.standby };
		let mut folder = Folder::open(self.base_path.as_deref(), size, self.slot_ms)?;
		let page = Page::bind(self.page_port)?;
		let nodes = plan::nodes(&folder, size, self.rpc_port, &self.node_flags)?;
		let page_url = page.url(&nodes[0].rpc)?;
		let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
		let result = runtime.block_on(async {
			let mut interrupt = signal(SignalKind::interrupt())?;
			let mut terminate = signal(SignalKind::terminate())?;
			let mut hangup = signal(SignalKind::hangup())?;
			let mut processes = Processes::default();
			let result = tokio::select! {
				result = supervise(&folder, &nodes, &page_url, &mut processes) => result,
				result = page.serve() => result,
				_ = interrupt.recv() => Ok(()),
				_ = terminate.recv() => Ok(()),
				_ = hangup.recv() => Ok(()),
			};
			say!("\nStopping the nodes");
			processes.stop().await;
			result
		});
		if result.is_err() {
			// The error names a log in it.
			folder.keep();
		}
		result
	}
}

async fn supervise(
	folder: &Folder,
	nodes: &[Node],
	page: &str,
	processes: &mut Processes,
) -> Result<()> {
	say!("Preparing the chain in {}", folder.path().display());
	folder.prepare(nodes)?;

	// The first node compiles the runtime into the cache that the others then load it from.
	say!("Compiling the runtime");
	let (first, others) = nodes.split_at(1);
	let mut pids = Vec::new();
	for (group, ready_before) in [(first, 0), (others, 1)] {
		for node in group {
			node.release_ports();
			pids.push(processes.spawn(node)?);
		}
		for (ready, node) in (ready_before + 1..).zip(group) {
			tokio::select! {
				result = monitor::wait_until_ready(node) => result?,
				death = processes.next_death() => bail!("{death}"),
			}
			say!("Started {} ({ready} of {})", node.name, nodes.len());
		}
	}
	folder.write_manifest(nodes, &pids, page)?;

	say!("");
	for node in nodes {
		say!("  {:<12}{}", node.name, node.rpc);
	}
	let endpoint = nodes[0].rpc.replace(':', "%3A").replace('/', "%2F");
	say!("\n  Live page   {page}");
	say!("  polkadot-js https://polkadot.js.org/apps/?rpc={endpoint}#/explorer");
	say!("  Logs        {}", folder.path().join("<node>/node.log").display());
	say!("\nCtrl-C stops all nodes.\n");

	let deaths = async {
		loop {
			let death = processes.next_death().await;
			say!("\n{death}");
		}
	};
	tokio::select! {
		() = monitor::show_progress(nodes) => Ok(()),
		() = deaths => Ok(()),
	}
}
