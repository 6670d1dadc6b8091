//! The speed of a full sync of empty blocks, from one peer.

use crate::{scenario::System, testbed::Programs};
use clinch_network_tests::{until, Cluster, Node, Options};
use clinch_runtime::Header;
use jsonrpsee::rpc_params;
use serde::{Deserialize, Serialize};
use sp_core::H256;
use std::time::Instant;

const VOTERS: u8 = 4;
const BLOCKS: u32 = 4_000;
/// The timing starts here, once the node has its peer and has compiled the runtime.
const WARM_UP_BLOCKS: u32 = 500;
/// Stock GRANDPA leaves the last few blocks.
const UNFINALIZED: u32 = 4;

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Speed {
	pub system: System,
	pub blocks: u32,
	pub blocks_per_second: f64,
}

async fn reaches(node: &Node, method: &str, least: u32) -> u32 {
	until(&format!("{} has block {least}", node.name), async || {
		let hash: H256 = node.call(method, rpc_params![]).await?;
		let header: Header = node.call("chain_getHeader", rpc_params![hash]).await?;
		Some(header.number).filter(|it| *it >= least)
	})
	.await
}

pub async fn run(system: System, programs: &Programs) -> Speed {
	let (voters, fresh) = (usize::from(VOTERS), usize::from(VOTERS));
	let options = Options { voters: VOTERS, nodes: voters + 1, ..Default::default() };
	let mut cluster = Cluster::new(options).await;
	for (at, node) in cluster.nodes.iter_mut().enumerate() {
		programs.make(node, system, cluster.genesis.seeds[..voters].get(at));
	}
	let chain = cluster.genesis.root.grown(BLOCKS as usize);
	// Voters that sync from each other all at once can leave the SDK waiting for a reserved peer.
	cluster.set_links(|_, _| false);
	cluster.nodes[..voters].iter_mut().for_each(Node::spawn);
	let source = &cluster.nodes[0];
	for node in &cluster.nodes[..voters] {
		until("the chain is on its way", async || {
			cluster.puppet.offer(node, &chain);
			node.hash_at(1).await
		})
		.await;
	}
	for node in &cluster.nodes[..voters] {
		reaches(node, "chain_getBlockHash", BLOCKS).await;
	}
	cluster.set_links(|_, _| true);
	reaches(source, "chain_getFinalizedHead", BLOCKS - UNFINALIZED).await;

	// Block sync tells new peers of no block that came in bulk, until it restarts.
	cluster.nodes[1..voters].iter_mut().for_each(Node::kill);
	cluster.nodes[0].stop().await;
	cluster.nodes[0].spawn();
	reaches(&cluster.nodes[0], "chain_getBlockHash", BLOCKS).await;

	// With a peer that is still at genesis, sync would not know that it is behind.
	cluster.nodes[fresh].argv.retain(|flag| !flag.ends_with(&cluster.puppet.address));
	cluster.nodes[fresh].spawn();
	let node = &cluster.nodes[fresh];
	let (first, started) =
		(reaches(node, "chain_getBlockHash", WARM_UP_BLOCKS).await, Instant::now());
	let blocks = reaches(node, "chain_getBlockHash", BLOCKS).await - first;
	Speed { system, blocks, blocks_per_second: f64::from(blocks) / started.elapsed().as_secs_f64() }
}
