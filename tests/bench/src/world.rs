//! Five regions, and the delays between them.
//!
//! The round trips are the medians of the 30 days to 2 July 2026 in Microsoft's "Azure network round-trip
//! latency statistics", from the later region to the earlier.

use std::time::Duration;

pub const REGIONS: u8 = ROUND_TRIPS_MS.len() as u8;

const ROUND_TRIPS_MS: [&[u64]; 5] = [
	// West US
	&[],
	// East US
	&[73],
	// Brazil South
	&[172, 120],
	// West Europe
	&[152, 87, 191],
	// Japan East
	&[108, 171, 264, 232],
];

/// One way. Nodes take the regions in turn, so the one after five voters is in West US.
pub fn delay(a: usize, b: usize) -> Duration {
	let [a, b] = [a, b].map(|node| node % ROUND_TRIPS_MS.len());
	let round_trip = ROUND_TRIPS_MS[a.max(b)].get(a.min(b)).copied().unwrap_or(0);
	Duration::from_millis(round_trip) / 2
}
