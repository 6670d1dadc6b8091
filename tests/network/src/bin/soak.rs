//! Runs a devnet for a long time, and reports its latency and what the gadget holds.

use clap::Parser;
use clinch_network_tests::{agree_on, percentile, Devnet, Node, Scratch, Sightings};
use futures::future::join_all;
use std::{cell::RefCell, time::Duration};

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
		_ = join_all(nodes.iter().map(|node| Sightings::watch(&sightings, node))) => panic!("the nodes are gone"),
	};
	let last = agree_on(nodes, nodes[0].number("head").await).await.number;

	let blocks = sightings.into_inner().blocks.into_values();
	let mut latencies: Vec<_> = blocks.flat_map(|block| block.latencies).collect();
	let [p50, p99] = [50, 99].map(|percent| percentile(&mut latencies, percent).unwrap());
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
