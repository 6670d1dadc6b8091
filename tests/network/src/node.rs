//! One node process, seen from outside.

use crate::{until, BlockRef};
use jsonrpsee::{
	core::{client::ClientT, params::ArrayParams},
	rpc_params,
	ws_client::{WsClient, WsClientBuilder},
};
use nix::{
	sys::signal::{kill, Signal},
	unistd::Pid,
};
use serde::{de::DeserializeOwned, Deserialize};
use serde_json::Value;
use sp_core::{bytes::to_hex, ed25519, sr25519, Pair, H256};
use std::{
	fs::File,
	path::PathBuf,
	process::{Child, Command, ExitStatus, Stdio},
	time::Duration,
};

/// It reads an entry of `devnet.json`.
#[derive(Default, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Node {
	pub name: String,
	pub voter_key: String,
	pub rpc: String,
	pub p2p: String,
	pub metrics: String,
	pub pid: Option<i32>,
	pub log: PathBuf,
	pub argv: Vec<String>,
	#[serde(skip)]
	child: Option<Child>,
}

impl Node {
	/// A node that is not running yet, with its files in `folder`.
	pub fn new(name: &str, folder: &std::path::Path, flags: &[&str]) -> Self {
		let port = crate::free_ports(3);
		let key = litep2p::crypto::ed25519::Keypair::generate();
		let peer_id =
			litep2p::PeerId::from_public_key(&litep2p::crypto::PublicKey::Ed25519(key.public()));
		let folder = folder.join(name);
		std::fs::create_dir_all(&folder).unwrap();
		let listen = format!("/ip4/127.0.0.1/tcp/{}", port + 1);
		let own = [
			crate::clinch().display().to_string(),
			format!("--base-path={}", folder.join("base").display()),
			format!("--wasm-cache={}", crate::clinch().with_file_name("wasm-cache").display()),
			format!("--node-key={:x}", H256(key.secret().to_bytes())),
			format!("--listen-addr={listen}"),
			format!("--rpc-port={port}"),
			format!("--prometheus-port={}", port + 2),
			format!("--keystore-path={}", folder.join("keystore").display()),
		];
		let common = ["--no-mdns", "--no-telemetry", "--detailed-log-output"];
		let mut node = Self::default();
		node.argv =
			own.into_iter().chain(common.iter().chain(flags).map(|&it| it.into())).collect();
		let names_backend = flags.iter().any(|flag| flag.starts_with("--network-backend"));
		node.argv.extend(crate::backend_flag().filter(|_| !names_backend));
		node.metrics = format!("http://127.0.0.1:{}/metrics", port + 2);
		(node.name, node.log) = (name.into(), folder.join("node.log"));
		(node.rpc, node.p2p) =
			(format!("ws://127.0.0.1:{port}"), format!("{listen}/p2p/{peer_id}"));
		node
	}

	pub fn peer_id(&self) -> litep2p::PeerId {
		self.p2p.rsplit('/').next().unwrap().parse().unwrap()
	}

	pub fn p2p_port(&self) -> u16 {
		self.p2p.split('/').nth(4).unwrap().parse().unwrap()
	}

	/// A node picks it up while it runs. An `aura` key is sr25519, and any other ed25519.
	pub fn insert_key(&self, key_type: &str, seed: &[u8; 32]) {
		let keystore = self.folder().join("keystore");
		std::fs::create_dir_all(&keystore).unwrap();
		std::fs::write(keystore.join("draft"), format!("\"{}\"", to_hex(seed, false))).unwrap();
		std::fs::rename(keystore.join("draft"), self.key_file(key_type, seed)).unwrap();
	}

	/// Returns whether it had the key.
	pub fn remove_key(&self, key_type: &str, seed: &[u8; 32]) -> bool {
		std::fs::remove_file(self.key_file(key_type, seed)).is_ok()
	}

	fn key_file(&self, key_type: &str, seed: &[u8; 32]) -> PathBuf {
		let public = match key_type {
			"aura" => sr25519::Pair::from_seed(seed).public().0,
			_ => ed25519::Pair::from_seed(seed).public().0,
		};
		let name = to_hex(&[key_type.as_bytes(), &public].concat(), false);
		self.folder().join("keystore").join(&name[2..])
	}

	/// One of its flags, as `--name=value`.
	pub fn flag(&self, name: &str) -> String {
		self.argv
			.iter()
			.find(|it| it.starts_with(&format!("{name}=")))
			.expect("it has that flag")
			.clone()
	}

	/// From its next start on.
	pub fn set_flag(&mut self, name: &str, value: &str) {
		self.argv.retain(|it| !it.starts_with(&format!("{name}=")));
		self.argv.push(format!("{name}={value}"));
	}

	/// Runs a subcommand on its chain and its folder.
	pub fn command(&self, arguments: &[&str]) -> Result<String, String> {
		let own = ["--chain", "--base-path", "--wasm-cache"].map(|name| self.flag(name));
		crate::run(&[arguments, &own.each_ref().map(String::as_str)].concat())
	}

	/// The folder that holds its log, and everything else that it writes.
	pub fn folder(&self) -> PathBuf {
		self.log.parent().unwrap().into()
	}

	/// The node ends with this process, however this process ends.
	pub fn spawn(&mut self) {
		let log = File::options().create(true).append(true).open(&self.log).unwrap();
		let mut command = Command::new(&self.argv[0]);
		command.args(&self.argv[1..]).env("CLINCH_EXIT_WITH_STDIN", "1").stdin(Stdio::piped());
		let child = command.stdout(log.try_clone().unwrap()).stderr(log).spawn().unwrap();
		(self.pid, self.child) = (Some(child.id() as i32), Some(child));
	}

	pub async fn start(&mut self) {
		self.spawn();
		self.wait_for("it answers", |_| true).await;
	}

	/// Starts a node that is expected to refuse to run.
	pub async fn start_and_exit(&mut self) -> ExitStatus {
		self.spawn();
		self.exit().await
	}

	/// Lets the node close its database.
	pub async fn stop(&mut self) {
		self.signal(Signal::SIGTERM);
		assert!(self.exit().await.success());
	}

	async fn exit(&mut self) -> ExitStatus {
		let child = self.child.as_mut().unwrap();
		let status = until("the node exits", async || child.try_wait().unwrap()).await;
		(self.pid, self.child) = (None, None);
		status
	}

	pub fn signal(&self, signal: Signal) {
		kill(Pid::from_raw(self.pid.expect("the node runs")), signal).unwrap();
	}

	/// `kill -9`
	pub fn kill(&mut self) {
		self.signal(Signal::SIGKILL);
		self.pid = None;
		if let Some(mut child) = self.child.take() {
			child.wait().unwrap();
		}
	}

	pub fn resident_bytes(&self) -> u64 {
		let pid = self.pid.expect("the node runs").to_string();
		let ps = Command::new("ps").args(["-o", "rss=", "-p", &pid]).output().unwrap();
		String::from_utf8_lossy(&ps.stdout).trim().parse::<u64>().unwrap() * 1024
	}

	pub async fn connect(&self) -> Option<WsClient> {
		WsClientBuilder::new().request_timeout(Duration::from_secs(20)).build(&self.rpc).await.ok()
	}

	/// `None` if the node is down or answers with an error.
	pub async fn call<T: DeserializeOwned>(&self, method: &str, params: ArrayParams) -> Option<T> {
		self.connect().await?.request(method, params).await.ok()
	}

	/// Waits until `pbft_status` passes the test, and returns it.
	pub async fn wait_for(&self, what: &str, test: impl Fn(&Value) -> bool) -> Value {
		let what = format!("{}: {what}", self.name);
		until(&what, async || self.call("pbft_status", rpc_params![]).await.filter(&test)).await
	}

	pub async fn status(&self) -> Value {
		self.wait_for("it answers", |_| true).await
	}

	/// A number in `pbft_status`.
	pub async fn number(&self, field: &str) -> u64 {
		self.status().await[field].as_u64().unwrap()
	}

	pub async fn wait_until_at_least(&self, field: &str, least: u64) -> Value {
		let what = format!("{field} is at least {least}");
		self.wait_for(&what, |status| status[field].as_u64() >= Some(least)).await
	}

	pub async fn finalized(&self) -> BlockRef {
		let ask = async || self.call::<Value>("pbft_finalizedHead", rpc_params![]).await;
		let head = until("the node answers", ask).await;
		let hash = serde_json::from_value(head["hash"].clone()).unwrap();
		BlockRef { number: head["number"].as_u64().unwrap(), hash }
	}

	/// The best chain's block at this height.
	pub async fn hash_at(&self, number: u64) -> Option<H256> {
		self.call("chain_getBlockHash", rpc_params![number]).await.flatten()
	}

	pub async fn has(&self, block: BlockRef) -> bool {
		let header = self.call::<Value>("chain_getHeader", rpc_params![block.hash]).await;
		header.is_some_and(|header| !header.is_null())
	}

	/// Waits until the node has finalized this height, and checks that it is this block.
	///
	/// A node that has warped past it learns its hash only later.
	pub async fn finalizes(&self, block: BlockRef) {
		self.wait_until_at_least("finalized", block.number).await;
		let what = format!("{} has a block #{}", self.name, block.number);
		let hash = until(&what, async || self.hash_at(block.number).await).await;
		assert_eq!(hash, block.hash, "on {}", self.name);
	}

	/// The SDK buffers lines for 50 ms, so the log of a running node lags behind its RPC answers.
	/// To see a line, wait for it with [`Self::logs`], or [`Self::stop`] the node first.
	pub fn read_log(&self) -> String {
		String::from_utf8_lossy(&std::fs::read(&self.log).unwrap()).into()
	}

	pub async fn logs(&self, text: &str) {
		let what = format!("{} logs {text:?}", self.name);
		until(&what, async || self.read_log().contains(text).then_some(())).await
	}

	/// All but word that the machine was too busy for a slot.
	pub fn warnings(&self) -> Vec<String> {
		let of_load = ["Creating inherent data took more time", "and would come too late"];
		let is_about_load = |line: &&str| of_load.iter().any(|it| line.contains(it));
		let is_warning =
			|line: &&str| [" WARN ", " ERROR ", "panicked"].iter().any(|it| line.contains(it));
		self.read_log()
			.lines()
			.filter(|it| is_warning(it) && !is_about_load(it))
			.map(Into::into)
			.collect()
	}
}

impl Drop for Node {
	fn drop(&mut self) {
		if let Some(mut child) = self.child.take() {
			let _ = child.kill().and_then(|()| child.wait());
		}
	}
}

/// Waits until all these nodes have finalized this height, and checks that they agree on it.
pub async fn agree_on(nodes: &[Node], number: u64) -> BlockRef {
	nodes[0].wait_until_at_least("finalized", number).await;
	let block = BlockRef { number, hash: nodes[0].hash_at(number).await.unwrap() };
	for node in nodes {
		node.finalizes(block).await;
	}
	block
}

/// The same for a block that is yet to be authored.
pub async fn agree_on_next_block(nodes: &[Node]) -> BlockRef {
	let mut head = 0;
	for node in nodes {
		head = node.number("head").await.max(head);
	}
	agree_on(nodes, head + 2).await
}
