//! Each node's keys, ports and command line.

use super::Folder;
use anyhow::{anyhow, Context, Result};
use clinch_runtime::{AccountId, SessionKeys};
use pallet_dpos::Producer;
use sc_network::config::ed25519 as network_key;
use sp_core::{bytes::to_hex, crypto::KeyTypeId, ed25519, sr25519, Pair};
use sp_runtime::traits::{BlakeTwo256, Hash};
use std::{
	cell::Cell,
	net::{Ipv4Addr, TcpListener},
	path::PathBuf,
};
use tokio::net::TcpSocket;

/// Producers past these are `//Producer9`, `//Producer10` and so on.
const NAMES: [&str; 8] = ["Alice", "Bob", "Charlie", "Dave", "Eve", "Ferdie", "One", "Two"];
/// The default is 1 GiB, which many nodes on one machine cannot each have.
const TRIE_CACHE_BYTES: usize = 64 * 1024 * 1024;

/// Standby nodes come after the producers.
#[derive(Clone, Copy, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub struct Size {
	pub producers: u16,
	pub standby: u16,
}

pub struct Node {
	pub name: String,
	pub producer: Producer<AccountId, SessionKeys>,
	/// Key type, secret and public key. The secret is a raw seed, which spares the node a slow
	/// derivation from a phrase for each block that it seals.
	pub secrets: [(KeyTypeId, String, [u8; 32]); 2],
	pub folder: PathBuf,
	pub rpc: String,
	pub metrics: String,
	pub peer_id: String,
	pub p2p: String,
	pub argv: Vec<String>,
	/// They keep its other ports from being handed out until it starts, and refuse connections.
	reserved: Cell<Vec<TcpSocket>>,
}

impl Node {
	pub fn release_ports(&self) {
		self.reserved.take();
	}

	pub fn log(&self) -> PathBuf {
		self.folder.join("node.log")
	}

	pub fn keystore(&self) -> PathBuf {
		self.folder.join("keystore")
	}
}

/// Fails if an RPC port is taken: a node would quietly move to a random one.
pub fn nodes(
	folder: &Folder,
	size: Size,
	first_rpc_port: u16,
	flags: &[String],
) -> Result<Vec<Node>> {
	let count = size.producers + size.standby;
	let last_rpc_port = first_rpc_port.checked_add(count - 1).with_context(|| {
		format!("--rpc-port {first_rpc_port} leaves no room for {count} nodes below port 65536")
	})?;
	// These stay bound until the other ports are chosen, so that no two are the same.
	let mut listeners = Vec::new();
	for port in first_rpc_port..=last_rpc_port {
		listeners.push(TcpListener::bind((Ipv4Addr::LOCALHOST, port)).map_err(|error| {
			anyhow!(
				"cannot serve RPC on port {port}: {error}. The nodes need ports {first_rpc_port} \
				 to {last_rpc_port}; free them, or choose others with --rpc-port"
			)
		})?);
	}
	let mut nodes = Vec::new();
	for (index, rpc_port) in (first_rpc_port..=last_rpc_port).enumerate() {
		nodes.push(node(folder, index, rpc_port)?);
	}

	let addresses: Vec<_> = nodes.iter().map(|node| node.p2p.clone()).collect();
	for node in &mut nodes {
		let peers = addresses.iter().filter(|&address| *address != node.p2p);
		node.argv.extend(peers.map(|address| format!("--reserved-nodes={address}")));
		if size.producers == 1 {
			// Aura waits for a peer before it authors.
			node.argv.push("--force-authoring".into());
		}
		node.argv.extend_from_slice(flags);
	}
	Ok(nodes)
}

fn reserve_port() -> Result<(TcpSocket, u16)> {
	let socket = TcpSocket::new_v4()?;
	socket.bind((Ipv4Addr::LOCALHOST, 0).into()).context("no free port")?;
	let port = socket.local_addr()?.port();
	Ok((socket, port))
}

fn node(devnet: &Folder, index: usize, rpc_port: u16) -> Result<Node> {
	let ((p2p, p2p_port), (metrics, metrics_port)) = (reserve_port()?, reserve_port()?);
	let name = NAMES.get(index).map_or_else(|| format!("Producer{}", index + 1), |&it| it.into());
	let uri = format!("//{name}");
	let name = name.to_lowercase();
	let (aura, aura_secret) = derive::<sr25519::Pair>(&uri)?;
	let (pbft, pbft_secret) = derive::<ed25519::Pair>(&uri)?;

	let node_key = BlakeTwo256::hash(format!("clinch devnet {uri}").as_bytes());
	let pair = network_key::Keypair::from(network_key::SecretKey::try_from_bytes(node_key.0)?);
	let peer_id = pair.public().to_peer_id().to_string();
	let listen = format!("/ip4/127.0.0.1/tcp/{p2p_port}");

	let mut node = Node {
		producer: Producer {
			account: aura.into(),
			session_keys: SessionKeys { aura: aura.into(), pbft: pbft.into() },
		},
		secrets: [
			(sp_core::crypto::key_types::AURA, aura_secret, aura.0),
			(pbft_primitives::KEY_TYPE, pbft_secret, pbft.0),
		],
		folder: devnet.path().join(&name),
		rpc: format!("ws://127.0.0.1:{rpc_port}"),
		metrics: format!("http://127.0.0.1:{metrics_port}/metrics"),
		p2p: format!("{listen}/p2p/{peer_id}"),
		argv: Vec::new(),
		reserved: Cell::new(vec![p2p, metrics]),
		peer_id,
		name,
	};
	let text = |path: PathBuf| {
		path.into_os_string().into_string().map_err(|path| anyhow!("{path:?} is not UTF-8"))
	};
	let valued = [
		("--name", node.name.clone()),
		("--chain", text(devnet.chain_spec())?),
		("--base-path", text(node.folder.clone())?),
		("--keystore-path", text(node.keystore())?),
		("--wasm-cache", text(devnet.path().join("wasm-cache"))?),
		("--node-key", format!("{node_key:x}")),
		("--listen-addr", listen),
		("--rpc-port", rpc_port.to_string()),
		("--prometheus-port", metrics_port.to_string()),
		("--trie-cache-size", TRIE_CACHE_BYTES.to_string()),
	];
	node.argv.push(text(std::env::current_exe()?)?);
	node.argv.extend(valued.into_iter().flat_map(|(flag, value)| [flag.into(), value]));
	node.argv.extend(
		["--validator", "--no-mdns", "--no-telemetry", "--detailed-log-output"].map(Into::into),
	);
	Ok(node)
}

fn derive<P: Pair>(uri: &str) -> Result<(P::Public, String)> {
	let (pair, seed) = P::from_string_with_seed(uri, None)?;
	Ok((pair.public(), to_hex(seed.context("a hard derivation has a seed")?.as_ref(), false)))
}
