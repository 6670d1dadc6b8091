//! Head, finality and latency, from the blocks that the nodes announce.

use sp_core::H256;
use std::{
	collections::{BTreeMap, VecDeque},
	time::{Duration, Instant},
};

/// Blocks are forgotten this far below the head.
const REMEMBERED_BLOCKS: u32 = 8_192;
/// The median is over this many of each node's latest blocks.
const SAMPLES_PER_NODE: usize = 20;

pub struct Meter {
	first_seen: BTreeMap<(u32, H256), Instant>,
	latencies: VecDeque<Duration>,
	samples: usize,
	head: u32,
	finalized: u32,
}

impl Meter {
	pub fn new(nodes: usize) -> Self {
		Self {
			first_seen: BTreeMap::new(),
			latencies: VecDeque::new(),
			samples: nodes * SAMPLES_PER_NODE,
			head: 0,
			finalized: 0,
		}
	}

	/// Some node has imported this block.
	pub fn seen(&mut self, number: u32, hash: H256, now: Instant) {
		if number > self.finalized {
			self.first_seen.entry((number, hash)).or_insert(now);
		}
		self.head = self.head.max(number);
		let oldest = (self.head.saturating_sub(REMEMBERED_BLOCKS), H256::zero());
		self.first_seen = self.first_seen.split_off(&oldest);
	}

	/// One node has finalized this block.
	pub fn finalized(&mut self, number: u32, hash: H256, now: Instant) {
		if number > self.finalized {
			// Everything higher that was seen may have been on a fork that has now lost.
			(self.finalized, self.head) = (number, number);
		}
		if let Some(seen) = self.first_seen.get(&(number, hash)) {
			self.latencies.push_back(now - *seen);
			self.latencies.drain(..self.latencies.len().saturating_sub(self.samples));
		}
	}

	pub fn line(&self) -> String {
		let mut sorted = Vec::from(self.latencies.clone());
		sorted.sort();
		let median = sorted.get(sorted.len() / 2);
		let latency = median.map_or("-".into(), |median| format!("{} ms", median.as_millis()));
		let (head, finalized) = (self.head, self.finalized);
		format!("head #{head}  finalized #{finalized}  lag {}  latency {latency}", head - finalized)
	}
}

#[cfg(test)]
mod tests {
	use super::*;

	#[test]
	fn latency_runs_from_the_first_sighting_to_each_nodes_finality() {
		let start = Instant::now();
		let at = |ms| start + Duration::from_millis(ms);
		let (first, second) = (H256::repeat_byte(1), H256::repeat_byte(2));
		let mut meter = Meter::new(3);
		assert_eq!(meter.line(), "head #0  finalized #0  lag 0  latency -");
		meter.seen(1, first, at(0));
		meter.seen(1, first, at(5));
		for ms in [10, 20, 90] {
			meter.finalized(1, first, at(ms));
		}
		meter.seen(2, second, at(500));
		assert_eq!(meter.line(), "head #2  finalized #1  lag 1  latency 20 ms");
	}
}
