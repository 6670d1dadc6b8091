//! Starting and stopping the nodes, with none left behind.

use super::Node;
use anyhow::{Context, Result};
use futures::future::{join_all, select_all};
use nix::{
	sys::signal::{kill, Signal},
	unistd::Pid,
};
use std::{fs::File, path::PathBuf, process::Stdio, time::Duration};
use tokio::process::{Child, ChildStdin, Command};

/// Tells a node to stop when its standard input ends. The supervisor holds the other end, which
/// closes however the supervisor dies. A node restarted by hand does not have it set.
const SUPERVISED: &str = "CLINCH_EXIT_WITH_STDIN";
const STOP_TIMEOUT: Duration = Duration::from_secs(10);

/// In a supervised node, watches for the supervisor's end.
pub fn exit_with_supervisor() {
	if std::env::var_os(SUPERVISED).is_some() {
		std::thread::spawn(|| {
			let _ = std::io::copy(&mut std::io::stdin(), &mut std::io::sink());
			let _ = kill(Pid::this(), Signal::SIGTERM);
			std::thread::sleep(STOP_TIMEOUT);
			std::process::exit(1);
		});
	}
}

struct Process {
	name: String,
	log: PathBuf,
	child: Child,
	lifeline: Option<ChildStdin>,
}

#[derive(Default)]
pub struct Processes(Vec<Process>);

impl Processes {
	pub fn spawn(&mut self, node: &Node) -> Result<u32> {
		let log = File::options().create(true).append(true).open(node.log());
		let log = log.with_context(|| format!("cannot write {}", node.log().display()))?;
		let mut child = Command::new(&node.argv[0])
			.args(&node.argv[1..])
			.env(SUPERVISED, "1")
			.stdin(Stdio::piped())
			.stdout(log.try_clone()?)
			.stderr(log)
			// Ctrl-C then reaches only the supervisor, which does not report it as four deaths.
			.process_group(0)
			.kill_on_drop(true)
			.spawn()
			.with_context(|| format!("cannot start {}", node.name))?;
		let pid = child.id().context("a child has an id until it is awaited")?;
		let lifeline = child.stdin.take();
		self.0.push(Process { name: node.name.clone(), log: node.log(), child, lifeline });
		Ok(pid)
	}

	/// Waits for a node to exit, and describes it.
	pub async fn next_death(&mut self) -> String {
		if self.0.is_empty() {
			return std::future::pending().await;
		}
		let exits = self.0.iter_mut().map(|process| Box::pin(process.child.wait()));
		let (status, index, others) = select_all(exits).await;
		drop(others);
		let Process { name, log, .. } = self.0.remove(index);
		let status = status.map_or_else(|error| error.to_string(), |status| status.to_string());
		let text = std::fs::read(&log).unwrap_or_default();
		let text = String::from_utf8_lossy(&text);
		let error = text.lines().next_back().and_then(|line| line.strip_prefix("Error"));
		let cause = error.unwrap_or_default();
		format!("{name} has stopped ({status}){cause}. Its log is {}", log.display())
	}

	pub async fn stop(self) {
		join_all(self.0.into_iter().map(|Process { mut child, lifeline, .. }| async move {
			drop(lifeline);
			if tokio::time::timeout(STOP_TIMEOUT, child.wait()).await.is_err() {
				let _ = child.kill().await;
			}
		}))
		.await;
	}
}
