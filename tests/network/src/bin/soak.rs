//! Runs a devnet for a long time, and reports its latency and what the gadget holds.

use clap::Parser;
use clinch_network_tests::{agree_on, Devnet, Node, Scratch};
use clinch_runtime::Header;
use futures::{future::join_all, StreamExt};
use jsonrpsee::{core::client::SubscriptionClientT, rpc_params};
use sp_core::H256;
use std::{
	cell::RefCell,
	collections::HashMap,
	time::{Duration, Instant},
};

/// The journal grows until its oldest segment is five minutes old.
const WARM_UP_MINUTES: usize = 7;

#[derive(Parser)]
struct Options {
	#[arg(long, default_value_t = 30)]
	minutes: usize,
	#[arg(long, default_value_t = 4)]
	producers: u16,
}

/// The most on any node during one minute.
#[derive(Clone, Copy, Default)]
struct Usage {
	blocks: u64,
	messages: u64,
	journal_bytes: u64,
	resident_bytes: u64,
}

#[derive(Default)]
struct Sightings {
	first_seen: HashMap<H256, Instant>,
	latencies: Vec<Duration>,
}

#[tokio::main(flavor = "current_thread")]
async fn main() {
	let Options { minutes, producers } = Options::parse();
	let scratch = Scratch::default();
	let devnet = Devnet::start(&scratch, producers).await;
	let nodes = &devnet.nodes;
	let first = agree_on(nodes, 5).await.number;

	let sightings = RefCell::new(Sightings::default());
	let usage = tokio::select! {
		usage = sample(nodes, minutes) => usage,
		_ = join_all(nodes.iter().map(|node| watch(node, &sightings))) => panic!("the nodes are gone"),
	};
	let last = agree_on(nodes, nodes[0].number("head").await).await.number;

	let mut latencies = sightings.into_inner().latencies;
	latencies.sort();
	let [p50, p99] = [50, 99].map(|percent| latencies[latencies.len() * percent / 100]);
	println!("{} blocks; from first sighting to finality on each node:", last - first);
	println!("p50 {p50:.1?}, p99 {p99:.1?}, max {:.1?}", latencies[latencies.len() - 1]);
	println!("view changes: {}", nodes[0].number("view").await);

	let warnings: Vec<_> = nodes.iter().flat_map(Node::warnings).collect();
	assert!(warnings.is_empty(), "the nodes logged warnings: {warnings:#?}");
	match usage.get(WARM_UP_MINUTES..).filter(|settled| settled.len() >= 2) {
		Some(settled) => check_flat(settled, producers),
		None => println!("This run was too short to show whether usage is flat."),
	}
}

async fn watch(node: &Node, sightings: &RefCell<Sightings>) {
	let client = node.connect().await.unwrap();
	let subscribe = |to, from| client.subscribe::<Header, _>(to, rpc_params![], from);
	let imported = subscribe("chain_subscribeAllHeads", "chain_unsubscribeAllHeads").await.unwrap();
	let finalized = subscribe("chain_subscribeFinalizedHeads", "chain_unsubscribeFinalizedHeads");
	// Each subscription starts with the current block, which is not news.
	let (mut imported, mut finalized) = (imported.skip(1), finalized.await.unwrap().skip(1));
	let mut unfinalized = Vec::new();
	loop {
		tokio::select! {
			biased;
			Some(Ok(header)) = imported.next() => {
				sightings.borrow_mut().first_seen.entry(header.hash()).or_insert(Instant::now());
				unfinalized.push(header);
			},
			Some(Ok(last)) = finalized.next() => {
				// A notification finalizes the block's ancestors too.
				let (sightings, mut hash) = (&mut *sightings.borrow_mut(), last.hash());
				while let Some(header) = unfinalized.iter().find(|it| it.hash() == hash) {
					sightings.latencies.push(sightings.first_seen[&hash].elapsed());
					hash = header.parent_hash;
				}
				unfinalized.retain(|header| header.number > last.number);
			},
			else => return,
		}
	}
}

async fn sample(nodes: &[Node], minutes: usize) -> Vec<Usage> {
	println!("minute  blocks  messages  journal KiB  node MiB");
	let mut clock = tokio::time::interval(Duration::from_secs(5));
	let mut all = Vec::new();
	for minute in 1..=minutes {
		let mut most = Usage::default();
		for _ in 0..12 {
			clock.tick().await;
			for node in nodes {
				let status = node.status().await;
				let read = |field: &str| status["usage"][field].as_u64().unwrap();
				most.blocks = most.blocks.max(read("blocks"));
				most.messages = most.messages.max(read("messages"));
				most.journal_bytes = most.journal_bytes.max(read("journalBytes"));
			}
		}
		most.resident_bytes = nodes.iter().map(Node::resident_bytes).max().unwrap();
		let Usage { blocks, messages, journal_bytes, resident_bytes } = most;
		let (journal, resident) = (journal_bytes >> 10, resident_bytes >> 20);
		println!("{minute:>6}  {blocks:>6}  {messages:>8}  {journal:>11}  {resident:>8}");
		all.push(most);
	}
	all
}

fn check_flat(settled: &[Usage], producers: u16) {
	let (early, late) = settled.split_at(settled.len() / 2);
	let journal = |part: &[Usage]| part.iter().map(|it| it.journal_bytes).max().unwrap();
	assert!(journal(late) <= journal(early) * 11 / 10, "the journal keeps growing");
	// A sample may catch a few blocks and votes in flight.
	let is_small = |it: &Usage| it.blocks <= 12 && it.messages <= 6 * u64::from(producers);
	assert!(settled.iter().all(is_small), "the gadget holds more than is in flight");
	println!("The gadget's memory and the journal's size are flat.");
}
