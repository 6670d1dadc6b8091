//! Nodes of a test chain, linked to each other through proxies and to a puppet directly.

use crate::{producer, proxy, until, Branch, Genesis, Node, Puppet, Scratch};
use clinch_runtime::SLOT_MS;
use jsonrpsee::rpc_params;
use pbft_primitives::Parameters;
use serde_json::Value;

use std::{collections::BTreeMap, path::PathBuf};
use tokio::sync::watch;

#[derive(Clone, Copy)]
pub struct Options {
	pub voters: u8,
	/// Node i has voter i's key, if there is such a voter. Fewer nodes leave seats to the test.
	pub nodes: usize,
	/// Whether nodes past the genesis voters have keys too.
	pub standby: bool,
	/// Whether nodes author. If not, all blocks come from the puppet.
	pub authoring: bool,
	/// Whether any peer may connect. Links cannot be cut then, as nodes find other ways.
	pub open: bool,
	pub parameters: Parameters,
	pub ranking_period: Option<u32>,
	pub slot_ms: u64,
	pub flags: &'static [&'static str],
}

impl Default for Options {
	fn default() -> Self {
		let parameters = Parameters::default();
		Self {
			voters: 4,
			nodes: 4,
			standby: false,
			authoring: false,
			open: false,
			parameters,
			ranking_period: None,
			slot_ms: crate::slot_ms(),
			flags: &[],
		}
	}
}

impl Options {
	/// A checkpoint comes every 100 blocks, however short the slots are.
	pub fn with_period_of_100() -> Self {
		let mut options = Self::default();
		options.parameters.checkpoint_period = (100 * options.slot_ms / SLOT_MS) as u32;
		options
	}
}

pub struct Cluster {
	pub nodes: Vec<Node>,
	pub genesis: Genesis,
	pub puppet: Puppet,
	links: BTreeMap<(usize, usize), watch::Sender<bool>>,
	_scratch: Scratch,
}

impl Cluster {
	/// A full mesh in which every voter is ready to vote.
	pub async fn start(options: Options) -> Self {
		let mut cluster = Self::new(options).await;
		let authors = cluster.spawn_and_link().await;
		for node in cluster.nodes.iter().take(options.voters.into()) {
			node.wait_for("it votes", |status| status["role"] == "voter").await;
		}
		authors.into_iter().for_each(|at| cluster.let_author(at));
		cluster
	}

	/// Starts every node. None authors until all links are up, which can take many slots.
	pub async fn launch(&mut self) {
		self.spawn_and_link().await.into_iter().for_each(|at| self.let_author(at));
	}

	/// Returns the nodes whose Aura keys it has taken away.
	async fn spawn_and_link(&mut self) -> Vec<usize> {
		let authors = (0..self.nodes.len()).filter(|&at| self.keep_from_authoring(at)).collect();
		self.nodes.iter_mut().for_each(Node::spawn);
		self.wait_for_links().await;
		authors
	}

	/// A full mesh in which no node runs yet.
	pub async fn new(options: Options) -> Self {
		let (scratch, genesis) = (
			Scratch::default(),
			Genesis::new(
				options.voters,
				options.parameters,
				options.ranking_period,
				options.slot_ms,
			),
		);
		let spec = scratch.join("spec.json");
		std::fs::write(&spec, &genesis.raw_spec).unwrap();
		let puppet = Puppet::new(&genesis);

		let has_keys = |at| options.standby || at < usize::from(options.voters);
		let nodes = (0..options.nodes).map(|at| {
			let mut node = Node::new(&format!("node{at}"), &scratch, options.flags);
			node.argv.push(format!("--chain={}", spec.display()));

			node.argv.push(format!("--reserved-nodes={}", puppet.address));
			node.argv.extend((!options.open).then(|| "--reserved-only".into()));
			if has_keys(at) {
				node.voter_key = producer(&genesis.seeds[at]).session_keys.pbft.to_string();
				node.argv.push("--validator".into());
			}
			node
		});
		let nodes = nodes.collect();
		let mut cluster =
			Self { nodes, genesis, puppet, links: BTreeMap::new(), _scratch: scratch };

		let pairs = (0..options.nodes).flat_map(|b| (0..b).map(move |a| (a, b)));
		cluster.links = pairs.map(|pair| (pair, watch::Sender::new(true))).collect();
		for a in 0..options.nodes {
			for b in (0..options.nodes).filter(|&b| b != a) {
				let proxy = cluster.proxy(a, b).await;
				let peer = cluster.nodes[b].peer_id();
				cluster.nodes[a]
					.argv
					.push(format!("--reserved-nodes=/ip4/127.0.0.1/tcp/{proxy}/p2p/{peer}"));
			}
			if let Some(seed) = cluster.genesis.seeds.get(a).filter(|_| has_keys(a)) {
				cluster.nodes[a].insert_key("pbft", seed);
				if options.authoring {
					cluster.let_author(a);
				}
			}
		}
		cluster
	}

	/// Gives a node its Aura key, which it picks up while it runs.
	pub fn let_author(&self, node: usize) {
		self.nodes[node].insert_key("aura", &self.genesis.seeds[node]);
	}

	/// Takes a node's Aura key away. Returns whether it had one.
	pub fn keep_from_authoring(&self, node: usize) -> bool {
		self.genesis.seeds.get(node).is_some_and(|seed| self.nodes[node].remove_key("aura", seed))
	}

	pub fn journal(&self, node: usize) -> PathBuf {
		self.nodes[node].folder().join("base/chains/test/pbft")
	}

	pub fn database(&self, node: usize) -> PathBuf {
		self.journal(node).with_file_name("paritydb")
	}

	/// A way for `from` to dial `to`. Nodes pass on the addresses that they dial, so others may come
	/// this way too. Each dials from the port that it listens on, and gets its own link.
	async fn proxy(&self, from: usize, to: usize) -> u16 {
		let link = |from: usize| self.links[&(from.min(to), from.max(to))].subscribe();
		let callers = (0..self.nodes.len()).filter(|&at| at != to);
		let links: BTreeMap<_, _> =
			callers.map(|at| (self.nodes[at].p2p_port(), link(at))).collect();
		let own = link(from);
		proxy::forward(self.nodes[to].p2p_port(), move |port| {
			links.get(&port).unwrap_or(&own).clone()
		})
		.await
	}

	/// Keeps only the links that pass the test.
	pub fn set_links(&self, linked: impl Fn(usize, usize) -> bool) {
		for (&(a, b), link) in &self.links {
			link.send_replace(linked(a, b));
		}
	}

	/// The same, and waits until the running nodes have exactly those peers.
	pub async fn relink(&self, linked: impl Fn(usize, usize) -> bool) {
		self.set_links(linked);
		self.wait_for_links().await;
	}

	pub async fn heal(&self) {
		self.relink(|_, _| true).await;
	}

	/// Leaves each node with the puppet as its only peer.
	pub async fn isolate_all(&self) {
		self.relink(|_, _| false).await;
	}

	pub async fn wait_for_links(&self) {
		let running = || self.nodes.iter().enumerate().filter(|(_, node)| node.pid.is_some());
		for (a, node) in running() {
			let linked =
				|b: usize| self.links.get(&(a.min(b), a.max(b))).is_some_and(|it| *it.borrow());
			let expected = 1 + running().filter(|&(b, _)| linked(b)).count();
			until(&format!("{} has {expected} peers", node.name), async || {
				let health: Value = node.call("system_health", rpc_params![]).await?;
				(health["peers"] == expected && self.puppet.is_linked(node)).then_some(())
			})
			.await;
		}
	}

	/// Has the puppet offer a chain to these nodes, and waits until they have it.
	pub async fn feed(&self, nodes: impl IntoIterator<Item = usize>, branch: &Branch) {
		let nodes: Vec<_> = nodes.into_iter().map(|at| &self.nodes[at]).collect();
		nodes.iter().for_each(|node| self.puppet.offer(node, branch));
		for node in nodes {
			let what = format!("{} has {:?}", node.name, branch.tip());
			until(&what, async || node.has(branch.tip()).await.then_some(())).await;
		}
	}

	/// Waits until every running node has finalized this chain.
	pub async fn finalizes(&self, branch: &Branch) {
		for node in self.nodes.iter().filter(|node| node.pid.is_some()) {
			node.finalizes(branch.tip()).await;
		}
	}
}
