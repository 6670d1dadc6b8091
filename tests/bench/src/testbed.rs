//! The nodes of one run, and their links.

use crate::scenario::{Scenario, System};
use clinch_network_tests::{clinch, percentile, proxy, until, Genesis, Node, Scratch};
use clinch_runtime::SLOTS_PER_TURN;
use jsonrpsee::rpc_params;
use pbft_primitives::Parameters;
use serde_json::Value;
use std::{
	collections::BTreeMap,
	path::PathBuf,
	time::{Duration, Instant},
};
use tokio::{
	io::{AsyncReadExt, AsyncWriteExt},
	net::{TcpListener, TcpStream},
	sync::watch,
};

/// The nodes that are compared.
pub struct Programs {
	pub other: Option<PathBuf>,
}

impl Programs {
	/// Has this node run the system, and vote if it has a `seed`.
	pub fn make(&self, node: &mut Node, system: System, seed: Option<&[u8; 32]>) {
		let baseline = clinch().with_file_name("grandpa-baseline");
		let (program, key_type) = match system {
			System::GrandpaStock | System::GrandpaTuned(_) => (baseline, "gran"),
			System::Other => (self.other.clone().expect("it is named"), "pbft"),
			_ => (clinch(), "pbft"),
		};
		node.argv[0] = program.display().to_string();
		if let System::GrandpaTuned(ms) = system {
			node.argv.push(format!("--tuned={ms}"));
		}
		seed.into_iter().for_each(|seed| node.insert_key(key_type, seed));
	}
}

pub struct Testbed {
	pub nodes: Vec<Node>,
	pub genesis: Genesis,
	/// The bytes that have passed through the delays.
	pub delayed_bytes: watch::Sender<u64>,
	_scratch: Scratch,
}

impl Testbed {
	/// Returns once each node has all its peers.
	pub async fn start(scenario: Scenario, system: System, programs: &Programs) -> Self {
		let mut parameters = Parameters::default();
		match system {
			System::ClinchBatch1 => parameters.batch_max = 1,
			System::ClinchCollector => parameters.collector_from = 1,
			_ => {}
		}
		let (scratch, genesis) =
			(Scratch::default(), Genesis::new(scenario.voters, parameters, None, scenario.slot_ms));
		let spec = scratch.join("spec.json");
		std::fs::write(&spec, &genesis.raw_spec).unwrap();

		let voters = usize::from(scenario.voters);
		let flags = [
			"--reserved-only",
			"--rpc-cors=all",
			"--trie-cache-size=67108864",
			&format!("--chain={}", spec.display()),
		];
		let count = scenario.nodes();
		let mut nodes: Vec<_> =
			(0..count).map(|at| Node::new(&format!("node{at}"), &scratch, &flags)).collect();

		// Every connection enters a node through its one delay, whoever dials.
		let (delayed_bytes, mut addresses) = (watch::Sender::new(0), Vec::new());
		for (at, node) in nodes.iter().enumerate() {
			// Each node dials from the port that it listens on.
			let callers = nodes.iter().enumerate().filter(|it| it.0 != at);
			let delays: BTreeMap<_, _> =
				callers.map(|(from, it)| (it.p2p_port(), scenario.delay(from, at))).collect();
			let longest = delays.values().copied().max().unwrap_or_default();
			let delay_from = move |port| delays.get(&port).copied().unwrap_or(longest);
			let port = match longest {
				Duration::ZERO => node.p2p_port(),
				_ => proxy::delay(node.p2p_port(), delay_from, delayed_bytes.clone()).await,
			};
			addresses.push(format!("/ip4/127.0.0.1/tcp/{port}/p2p/{}", node.peer_id()));
		}
		let peers_of = |at| (0..count).filter(move |&other| scenario.is_linked(at, other));
		for (at, node) in nodes.iter_mut().enumerate() {
			node.argv
				.extend(peers_of(at).map(|peer| format!("--reserved-nodes={}", addresses[peer])));
			programs.make(node, system, genesis.seeds[..voters].get(at));
			if at < voters {
				node.argv.push("--validator".into());
				node.insert_key("aura", &genesis.seeds[at]);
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
		if scenario.dead {
			nodes.remove(voters - 1).kill();
			// By then it has missed a whole turn, wherever in the round it died.
			let slots = u64::from(scenario.voters + 1) * u64::from(SLOTS_PER_TURN);
			tokio::time::sleep(Duration::from_millis(slots * scenario.slot_ms)).await;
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
	let port =
		proxy::delay(echo.local_addr().unwrap().port(), move |_| delay, watch::Sender::new(0))
			.await;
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
