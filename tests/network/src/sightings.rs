//! Timing finality from outside, over the standard JSON-RPC subscriptions.

use crate::Node;
use clinch_runtime::Header;
use futures::StreamExt;
use jsonrpsee::{core::client::SubscriptionClientT, rpc_params};
use sp_core::H256;
use std::{
	cell::RefCell,
	collections::HashMap,
	time::{Duration, Instant},
};

pub struct Sighting {
	pub number: u32,
	parent: H256,
	/// On any node.
	pub first_seen: Instant,
	/// From then until it was final, on each node that has finalized it.
	pub latencies: Vec<Duration>,
}

#[derive(Default)]
pub struct Sightings {
	pub blocks: HashMap<H256, Sighting>,
	/// Each node's highest block and finalized block, by its name.
	pub heights: HashMap<String, (u32, u32)>,
}

impl Sightings {
	/// Records what this node imports and finalizes, until it is gone.
	pub async fn watch(this: &RefCell<Self>, node: &Node) {
		let client = node.connect().await.expect("the node runs");
		let subscribe = |to, from| client.subscribe::<Header, _>(to, rpc_params![], from);
		let imported =
			subscribe("chain_subscribeAllHeads", "chain_unsubscribeAllHeads").await.unwrap();
		let finalized =
			subscribe("chain_subscribeFinalizedHeads", "chain_unsubscribeFinalizedHeads");
		// Each subscription starts with the current block, which is not news.
		let (mut imported, mut finalized) = (imported.skip(1), finalized.await.unwrap());
		let first = finalized.next().await.unwrap().unwrap().number;
		this.borrow_mut().heights.insert(node.name.clone(), (first, first));
		loop {
			tokio::select! {
				biased;
				Some(Ok(header)) = imported.next() => this.borrow_mut().note_import(node, &header),
				Some(Ok(header)) = finalized.next() => this.borrow_mut().note_finality(node, &header),
				else => return,
			}
		}
	}

	fn note_import(&mut self, node: &Node, header: &Header) {
		let (number, parent) = (header.number, header.parent_hash);
		let new = Sighting { number, parent, first_seen: Instant::now(), latencies: Vec::new() };
		self.blocks.entry(header.hash()).or_insert(new);
		self.heights.entry(node.name.clone()).and_modify(|it| it.0 = it.0.max(number));
	}

	/// A notification finalizes the block's ancestors too.
	fn note_finality(&mut self, node: &Node, header: &Header) {
		let (head, finalized) = self.heights.get_mut(&node.name).expect("it is watched");
		let mut hash = header.hash();
		while let Some(block) = self.blocks.get_mut(&hash).filter(|it| it.number > *finalized) {
			block.latencies.push(block.first_seen.elapsed());
			hash = block.parent;
		}
		(*head, *finalized) = (header.number.max(*head), header.number);
	}
}

/// The value that this percentage of the samples lie below.
pub fn percentile<T: Ord + Copy>(samples: &mut [T], percent: usize) -> Option<T> {
	samples.sort();
	samples.get(samples.len() * percent / 100).copied()
}
