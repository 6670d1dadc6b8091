//! The `clinch devnet` command.

use crate::{clinch, until, Node};
use nix::{
	sys::signal::{kill, Signal},
	unistd::Pid,
};
use serde::Deserialize;
use std::{
	fs::File,
	path::{Path, PathBuf},
	process::{Child, Command, ExitStatus, Stdio},
};

#[derive(Default, Deserialize)]
#[serde(rename_all = "camelCase")]
struct Manifest {
	chain_spec: PathBuf,
	nodes: Vec<Node>,
}

pub struct Devnet {
	pub nodes: Vec<Node>,
	pub chain_spec: PathBuf,
	supervisor: Child,
	output: PathBuf,
}

impl Devnet {
	/// The command for a devnet in `folder`.
	pub fn command(folder: &Path, producers: u16, rpc_port: u16) -> Command {
		let mut command = Command::new(clinch());
		command.arg("devnet").arg("--base-path").arg(folder).stdin(Stdio::null());
		command.args([format!("--producers={producers}"), format!("--rpc-port={rpc_port}")]);
		command
	}

	/// Starts or resumes the devnet in `scratch/devnet`.
	pub async fn start(scratch: &Path, producers: u16) -> Self {
		let (folder, output) = (scratch.join("devnet"), scratch.join("devnet.out"));
		let file = File::create(&output).unwrap();
		let mut command = Self::command(&folder, producers, crate::free_ports(producers));
		let supervisor = command
			.arg("--")
			.args(crate::backend_flag())
			.stdout(file.try_clone().unwrap())
			.stderr(file)
			.spawn()
			.unwrap();
		let mut devnet = Self { nodes: Vec::new(), chain_spec: PathBuf::new(), supervisor, output };
		devnet.prints("Ctrl-C stops all nodes").await;
		let manifest = std::fs::read(folder.join("devnet.json")).unwrap();
		Manifest { chain_spec: devnet.chain_spec, nodes: devnet.nodes } =
			serde_json::from_slice(&manifest).unwrap();
		devnet
	}

	pub fn output(&self) -> String {
		std::fs::read_to_string(&self.output).unwrap()
	}

	pub async fn prints(&mut self, text: &str) {
		until(&format!("the devnet prints {text:?}"), async || {
			assert_eq!(self.supervisor.try_wait().unwrap(), None, "{}", self.output());
			self.output().contains(text).then_some(())
		})
		.await
	}

	/// Signals the supervisor alone, and waits for it.
	pub async fn stop(&mut self, signal: Signal) -> ExitStatus {
		kill(Pid::from_raw(self.supervisor.id() as i32), signal).unwrap();
		until("the devnet exits", async || self.supervisor.try_wait().unwrap()).await
	}
}

impl Drop for Devnet {
	fn drop(&mut self) {
		if let Ok(None) = self.supervisor.try_wait() {
			let _ = kill(Pid::from_raw(self.supervisor.id() as i32), Signal::SIGTERM);
			let _ = self.supervisor.wait();
		}
	}
}
