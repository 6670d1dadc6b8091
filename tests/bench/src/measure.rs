//! One run: one system in one scenario.

use crate::{
	load::{self, Traffic},
	scenario::{Load, Scenario, System, Topology},
	testbed::{probe_delay, Programs, Testbed},
	users::{self, Waits},
};
use clinch_network_tests::{fullness, percentile, Metrics, Node, Sightings};
use clinch_runtime::Header;
use codec::Decode;
use futures::future::join_all;
use jsonrpsee::rpc_params;
use serde::{Deserialize, Serialize};
use sp_core::H256;
use std::{
	cell::RefCell,
	ops::Range,
	time::{Duration, Instant},
};
use tokio::time::sleep;

/// It shares no factor with the slot, so the samples fall all over it.
const GAP_INTERVAL: Duration = Duration::from_millis(37);
/// Blocks that are final on every node before the measuring starts.
const WARM_UP_BLOCKS: u32 = 4;
/// How long to wait for those, and for the measured blocks to become final.
const PATIENCE: Duration = Duration::from_secs(20);
const CLOCK_TICKS_PER_SECOND: f64 = 100.0;

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Figures {
	pub scenario: Scenario,
	pub system: System,
	pub seconds: f64,
	/// First seen in that time, with the orphaned ones.
	pub blocks: usize,
	pub orphaned: usize,
	/// Still not final on some node when the run gave up. They count with the time until then.
	pub unfinalized: usize,
	pub p50_ms: f64,
	/// Each round's p50, if this is the median of several.
	#[serde(default, skip_serializing_if = "Vec::is_empty")]
	pub rounds_ms: Vec<f64>,
	pub p99_ms: f64,
	/// From submission to finality.
	#[serde(default, skip_serializing_if = "Option::is_none")]
	pub waits: Option<Waits>,
	/// The slots that have no final block, empty or orphaned. It is counted only with `waits`.
	#[serde(default, skip_serializing_if = "Option::is_none")]
	pub lost_slots: Option<u64>,
	/// Between a node's highest and finalized block, sampled over time.
	pub median_gap: u32,
	pub transfers_per_second: f64,
	/// Of the weight for ordinary calls, in the median block that became final.
	pub full_percent: u32,
	/// All nodes' notifications of any protocol, and Clinch's votes among them.
	pub messages_per_block: f64,
	pub votes_per_block: f64,
	/// Of payload, as the SDK counts it.
	pub bytes_per_block: f64,
	/// Of one core, for the average node.
	pub cpu_percent: f64,
	/// The largest node's resident memory at the end, and the most that any grew in the run.
	pub memory_mib: u64,
	pub memory_growth_mib: u64,
	/// The delay that a link really had, and the bytes that met it for each of `bytes_per_block`.
	/// Framing and encryption make that more than 1, unless the nodes have found another way.
	pub link_delay_ms: Option<f64>,
	pub delayed_share: Option<f64>,
}

/// Running totals over all nodes.
struct Counters {
	at: Instant,
	cpu_seconds: f64,
	messages: f64,
	votes: f64,
	bytes: f64,
	delayed_bytes: u64,
	memory: Vec<u64>,
}

impl Counters {
	async fn read(testbed: &Testbed) -> Self {
		let scrapes = join_all(testbed.nodes.iter().map(Metrics::of)).await;
		let sum = |name, label| scrapes.iter().map(|it| it.sum(name, &[label])).sum();
		let cpu_ticks = testbed.nodes.iter().map(|node| {
			let stat =
				std::fs::read_to_string(format!("/proc/{}/stat", node.pid.unwrap())).unwrap();
			let fields = stat.rsplit(") ").next().unwrap().split(' ');
			fields.skip(11).take(2).map(|it| it.parse::<f64>().unwrap()).sum::<f64>()
		});
		Self {
			at: Instant::now(),
			cpu_seconds: cpu_ticks.sum::<f64>() / CLOCK_TICKS_PER_SECOND,
			messages: sum("substrate_sub_libp2p_notifications_sizes_count", "direction=\"out\""),
			votes: sum("pbft_sent_messages_total", "kind=\"vote\""),
			bytes: sum("substrate_sub_libp2p_network_bytes_total", "direction=\"out\""),
			delayed_bytes: *testbed.delayed_bytes.borrow(),
			memory: testbed.nodes.iter().map(|node| node.resident_bytes() >> 20).collect(),
		}
	}
}

pub async fn run(
	scenario: Scenario,
	system: System,
	lasting: Duration,
	programs: &Programs,
) -> Figures {
	let testbed = Testbed::start(scenario, system, programs).await;
	let sightings = RefCell::default();
	let load = async {
		match scenario.load {
			Load::Idle | Load::Users => std::future::pending().await,
			Load::Transfers | Load::Full => {
				// A node drops the transactions that reach it while it syncs, and is not sent them again.
				settle(&testbed, &sightings, WARM_UP_BLOCKS).await;
				Traffic::of(scenario.load, testbed.nodes.len()).send(&testbed).await
			}
			Load::Subscribers => load::subscribe(&testbed).await,
		}
	};
	let watchers = join_all(testbed.nodes.iter().map(|node| Sightings::watch(&sightings, node)));
	tokio::select! {
		figures = measure(&testbed, &sightings, scenario, system, lasting) => figures,
		_ = watchers => panic!("the nodes are gone"),
		() = load => panic!("the load has ended"),
	}
}

/// Returns once every node has finalized this many blocks past the highest so far, or gives up.
async fn settle(testbed: &Testbed, sightings: &RefCell<Sightings>, further: u32) {
	let (deadline, mut target) = (Instant::now() + PATIENCE, None);
	while Instant::now() < deadline {
		let heights: Vec<_> = sightings.borrow().heights.values().copied().collect();
		if heights.len() == testbed.nodes.len() {
			let target =
				*target.get_or_insert(heights.iter().map(|it| it.0).max().unwrap() + further);
			if heights.iter().all(|it| it.1 >= target) {
				return;
			}
		}
		sleep(GAP_INTERVAL).await;
	}
}

/// The blocks that were first seen in this time and became final, in order.
fn final_chain(sightings: &Sightings, window: &Range<Instant>) -> Vec<(Instant, H256)> {
	let blocks = sightings.blocks.iter().filter(|(_, it)| !it.latencies.is_empty());
	let seen = blocks.map(|(&hash, it)| (it.first_seen, hash));
	let mut chain: Vec<_> = seen.filter(|(at, _)| window.contains(at)).collect();
	chain.sort();
	chain
}

async fn median_fullness(node: &Node, chain: &[(Instant, H256)]) -> u32 {
	let mut percents = Vec::new();
	for &(_, block) in chain {
		percents.extend(fullness(node, block).await.map(|it| (100.0 * it) as u32));
	}
	percentile(&mut percents, 50).unwrap_or(0)
}

/// Between the first and the last of these blocks.
async fn lost_slots(node: &Node, chain: &[(Instant, H256)]) -> Option<u64> {
	let lag = async |block: H256| {
		let header: Header = node.call("chain_getHeader", rpc_params![block]).await?;
		let (_, mut slot) = header.digest.logs.iter().find_map(|it| it.as_pre_runtime())?;
		Some(u64::decode(&mut slot).ok()? - u64::from(header.number))
	};
	Some(lag(chain.last()?.1).await? - lag(chain.first()?.1).await?)
}

async fn measure(
	testbed: &Testbed,
	sightings: &RefCell<Sightings>,
	scenario: Scenario,
	system: System,
	lasting: Duration,
) -> Figures {
	let (node, traffic) = (&testbed.nodes[0], Traffic::of(scenario.load, testbed.nodes.len()));
	settle(testbed, sightings, WARM_UP_BLOCKS).await;
	traffic.under_way(node).await;
	let before = Counters::read(testbed).await;
	let started = Instant::now();
	let gaps = async {
		let mut gaps = Vec::new();
		while started.elapsed() < lasting {
			gaps.extend(
				sightings.borrow().heights.values().map(|(head, finalized)| head - finalized),
			);
			sleep(GAP_INTERVAL).await;
		}
		gaps
	};
	let delay = Some(Duration::from_millis(scenario.delay_ms)).filter(|it| !it.is_zero());
	let probe = futures::future::OptionFuture::from(delay.map(|it| probe_delay(it, lasting)));
	let counted = async {
		let sampled = tokio::join!(gaps, probe);
		(sampled, started..Instant::now(), Counters::read(testbed).await)
	};
	let waits = (scenario.load == Load::Users).then(|| users::measure(testbed, lasting));
	let (((mut gaps, link_delay), window, after), waits) =
		tokio::join!(counted, futures::future::OptionFuture::from(waits));
	settle(testbed, sightings, 0).await;
	let chain = final_chain(&sightings.borrow(), &window);
	let transfers_per_second = traffic.rate(node, &chain).await;
	let full_percent = median_fullness(node, &chain).await;
	let lost_slots = lost_slots(node, &chain).await.filter(|_| waits.is_some());

	let sightings = sightings.borrow();
	let final_everywhere = sightings.heights.values().map(|it| it.1).min().unwrap();
	let blocks: Vec<_> =
		sightings.blocks.values().filter(|it| window.contains(&it.first_seen)).collect();
	let (mut latencies, mut orphaned, mut unfinalized) = (Vec::new(), 0, 0);
	for block in &blocks {
		latencies.extend(&block.latencies);
		if block.number > final_everywhere {
			unfinalized += 1;
			let waiting = testbed.nodes.len() - block.latencies.len();
			latencies.extend(std::iter::repeat_n(block.first_seen.elapsed(), waiting));
		} else if block.latencies.is_empty() {
			orphaned += 1;
		}
	}

	let ms = |time: Duration| time.as_secs_f64() * 1_000.0;
	let seconds = (after.at - before.at).as_secs_f64();
	let blocks_in_counters =
		blocks.len().max(1) as f64 * seconds / (window.end - window.start).as_secs_f64();
	let growth = after
		.memory
		.iter()
		.zip(&before.memory)
		.map(|(after, before)| after.saturating_sub(*before));
	Figures {
		scenario,
		system,
		seconds,
		blocks: blocks.len(),
		orphaned,
		unfinalized,
		p50_ms: percentile(&mut latencies, 50).map_or(f64::NAN, ms),
		rounds_ms: Vec::new(),
		p99_ms: percentile(&mut latencies, 99).map_or(f64::NAN, ms),
		waits,
		lost_slots,
		median_gap: percentile(&mut gaps, 50).unwrap_or(0),
		transfers_per_second,
		full_percent,
		messages_per_block: (after.messages - before.messages) / blocks_in_counters,
		votes_per_block: (after.votes - before.votes) / blocks_in_counters,
		bytes_per_block: (after.bytes - before.bytes) / blocks_in_counters,
		cpu_percent: 100.0 * (after.cpu_seconds - before.cpu_seconds)
			/ seconds / testbed.nodes.len() as f64,
		memory_mib: after.memory.iter().copied().max().unwrap(),
		memory_growth_mib: growth.max().unwrap(),
		link_delay_ms: link_delay.map(ms),
		delayed_share: (delay.is_some() || scenario.topology == Topology::World).then(|| {
			(after.delayed_bytes - before.delayed_bytes) as f64 / (after.bytes - before.bytes)
		}),
	}
}
