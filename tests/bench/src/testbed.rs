//! The nodes of one run, and their links.

use crate::scenario::{Scenario, System, Topology};
use clinch_network_tests::{clinch, percentile, proxy, until, Genesis, Node, Scratch};
use jsonrpsee::rpc_params;
use pbft_primitives::Parameters;
use serde_json::Value;
use std::time::{Duration, Instant};
use tokio::{
	io::{AsyncReadExt, AsyncWriteExt},
	net::{TcpListener, TcpStream},
	sync::watch,
};

pub struct Testbed {
	pub nodes: Vec<Node>,
	pub genesis: Genesis,
	/// The bytes that have passed through the delays.
	pub delayed_bytes: watch::Sender<u64>,
	_scratch: Scratch,
}

impl Testbed {
	/// Returns once each node has all its peers.
	pub async fn start(scenario: Scenario, system: System) -> Self {
		let mut parameters = Parameters::default();
		match system {
			System::ClinchBatch1 => parameters.batch_max = 1,
			System::ClinchCollector => parameters.collector_from = 1,
			_ => {}
		}
		let (scratch, genesis) =
			(Scratch::default(), Genesis::new(scenario.voters, parameters, None));
		let spec = scratch.join("spec.json");
		std::fs::write(&spec, &genesis.raw_spec).unwrap();

		let voters = usize::from(scenario.voters);
		let flags = [
			"--reserved-only",
			"--rpc-cors=all",
			"--trie-cache-size=67108864",
			&format!("--chain={}", spec.display()),
		];
		let count = voters + usize::from(scenario.topology == Topology::Relayed);
		let mut nodes: Vec<_> =
			(0..count).map(|at| Node::new(&format!("node{at}"), &scratch, &flags)).collect();

		// Every connection enters a node through its one delay, whoever dials.
		let (delayed_bytes, mut addresses) = (watch::Sender::new(0), Vec::new());
		for node in &nodes {
			let port = match Duration::from_millis(scenario.delay_ms) {
				Duration::ZERO => node.p2p_port(),
				delay => proxy::delay(node.p2p_port(), delay, delayed_bytes.clone()).await,
			};
			addresses.push(format!("/ip4/127.0.0.1/tcp/{port}/p2p/{}", node.peer_id()));
		}
		let peers_of = |at| (0..count).filter(move |&other| scenario.is_linked(at, other));
		for (at, node) in nodes.iter_mut().enumerate() {
			node.argv
				.extend(peers_of(at).map(|peer| format!("--reserved-nodes={}", addresses[peer])));
			let is_baseline = matches!(system, System::GrandpaStock | System::GrandpaTuned(_));
			if is_baseline {
				node.argv[0] = clinch().with_file_name("grandpa-baseline").display().to_string();
			}
			if let System::GrandpaTuned(ms) = system {
				node.argv.push(format!("--tuned={ms}"));
			}
			if at < voters {
				node.argv.push("--validator".into());
				node.insert_key("aura", &genesis.seeds[at]);
				node.insert_key(if is_baseline { "gran" } else { "pbft" }, &genesis.seeds[at]);
			}
			node.spawn();
			if at == 0 {
				// The others load the runtime that it compiles.
				has_peers(node, 0).await;
			}
		}
		for (at, node) in nodes.iter().enumerate() {
			has_peers(node, peers_of(at).count()).await;
		}
		Self { nodes, genesis, delayed_bytes, _scratch: scratch }
	}
}

async fn has_peers(node: &Node, count: usize) {
	until(&format!("{} has {count} peers", node.name), async || {
		let health: Value = node.call("system_health", rpc_params![]).await?;
		(health["peers"] == count).then_some(())
	})
	.await
}

/// The median one-way delay of a link like the nodes', from echoes for this long.
pub async fn probe_delay(delay: Duration, lasting: Duration) -> Duration {
	let echo = TcpListener::bind("127.0.0.1:0").await.unwrap();
	let port = proxy::delay(echo.local_addr().unwrap().port(), delay, watch::Sender::new(0)).await;
	let mut near = TcpStream::connect(("127.0.0.1", port)).await.unwrap();
	let (mut far, _) = echo.accept().await.unwrap();
	near.set_nodelay(true).and(far.set_nodelay(true)).unwrap();
	let (started, mut samples) = (Instant::now(), Vec::new());
	while started.elapsed() + 2 * delay < lasting {
		let sent = Instant::now();
		near.write_u8(0).await.unwrap();
		let byte = far.read_u8().await.unwrap();
		far.write_u8(byte).await.unwrap();
		near.read_u8().await.unwrap();
		samples.push(sent.elapsed() / 2);
	}
	percentile(&mut samples, 50).unwrap_or_default()
}
