//! Harness for tests on real `clinch` processes, all on loopback.
//!
//! A [`Devnet`] is the `clinch devnet` command as users run it. A [`Cluster`] is a set of nodes
//! whose links a test can cut. A [`Puppet`] is a peer under a test's control: it serves blocks made
//! by a [`Branch`], forwards or drops votes, and sends whatever it is told to.

mod calls;
mod cluster;
mod devnet;
mod forge;
mod genesis;
mod metrics;
mod node;
pub mod proxy;
mod puppet;
mod sightings;
mod subscribers;

pub use calls::{elect, fullness, signed, transfers, transfers_to};
pub use cluster::{Cluster, Options};
pub use devnet::Devnet;
pub use forge::Branch;
pub use genesis::{producer, Genesis};
pub use metrics::Metrics;
pub use node::{agree_on, agree_on_next_block, Node};
pub use puppet::Puppet;
pub use sightings::{percentile, Sightings};
pub use subscribers::Subscribers;

use std::{
	net::{Ipv4Addr, TcpListener},
	path::PathBuf,
	sync::atomic::{AtomicU16, Ordering},
	time::{Duration, Instant},
};

pub type BlockRef = pbft_primitives::BlockRef<sp_core::H256>;
pub type Message = pbft_core::Message<clinch_runtime::Header>;

/// Generous, so that only a node that is stuck fails a test, and never a slow machine.
const PATIENCE: Duration = Duration::from_secs(180);

/// Polls until the probe gives a value.
pub async fn until<T>(what: &str, mut probe: impl AsyncFnMut() -> Option<T>) -> T {
	let deadline = Instant::now() + PATIENCE;
	loop {
		if let Some(value) = probe().await {
			return value;
		}
		assert!(Instant::now() < deadline, "gave up waiting until {what}");
		tokio::time::sleep(Duration::from_millis(50)).await;
	}
}

/// The node that was built along with this program.
pub fn clinch() -> PathBuf {
	let this = std::env::current_exe().expect("a program has a path");
	let found =
		this.ancestors().skip(1).take(2).map(|it| it.join("clinch")).find(|it| it.is_file());
	found.expect("the node is not built; run `make test`")
}

/// What a subcommand prints, or its complaint if it fails.
pub fn run(arguments: &[&str]) -> Result<String, String> {
	let output = std::process::Command::new(clinch()).args(arguments).output().expect("it starts");
	let text = |bytes| String::from_utf8(bytes).expect("it prints text");
	if output.status.success() {
		Ok(text(output.stdout))
	} else {
		Err(text(output.stderr))
	}
}

/// `CLINCH_BACKEND=libp2p` runs every test's nodes on that network backend.
fn backend_flag() -> Option<String> {
	std::env::var("CLINCH_BACKEND").ok().map(|backend| format!("--network-backend={backend}"))
}

/// `CLINCH_SLOT_MS=100` gives that slot length to every cluster that asks for none.
fn slot_ms() -> u64 {
	let given = std::env::var("CLINCH_SLOT_MS").ok();
	given.map_or(clinch_runtime::SLOT_MS, |it| it.parse().expect("CLINCH_SLOT_MS is a number"))
}

/// The first of `count` free ports in a row.
///
/// They lie below the range that the system hands out by itself, and this process never offers one
/// twice, so a node finds its ports free again after a restart.
pub fn free_ports(count: u16) -> u16 {
	static USED: AtomicU16 = AtomicU16::new(0);
	let start = 20_000 + (std::process::id() % 8) as u16 * 1_000;
	loop {
		let first = start + USED.fetch_add(count, Ordering::Relaxed);
		if (first..first + count).all(|port| TcpListener::bind((Ipv4Addr::LOCALHOST, port)).is_ok())
		{
			return first;
		}
	}
}

/// A test's folder. It stays, for its logs, if the test fails.
pub struct Scratch(tempfile::TempDir);

impl Default for Scratch {
	fn default() -> Self {
		Self(tempfile::TempDir::with_prefix("clinch-test-").expect("a temporary folder"))
	}
}

impl std::ops::Deref for Scratch {
	type Target = std::path::Path;

	fn deref(&self) -> &Self::Target {
		self.0.path()
	}
}

impl Drop for Scratch {
	fn drop(&mut self) {
		if std::thread::panicking() {
			eprintln!("The nodes' logs are in {}", self.display());
			self.0.disable_cleanup(true);
		}
	}
}
