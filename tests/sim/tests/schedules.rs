//! The quick set. `make simulate` runs a hundred times as many.

use pbft_sim::{run, Coverage};

#[test]
fn a_thousand_schedules_hold_every_invariant_and_reach_the_hard_cases() {
	let mut total = Coverage::default();
	for seed in 0..1_000 {
		total += run(seed, false).unwrap_or_else(|it| panic!("simulate --replay {seed}: {it:?}"));
	}
	let reached = [
		total.orphaned_blocks,
		total.views,
		total.rejoins,
		total.handovers,
		total.resizings,
		total.orphaned_handovers,
		total.lone_handovers,
		total.crashes,
		total.accusations,
		total.collected,
		total.relayed_votes,
		total.fetches,
		total.found_links,
		total.padded,
		total.replayed,
		total.followed_leavers,
		total.measured_blocks,
		total.fed_proofs,
		total.recoveries,
		total.rejected_forgeries,
	];
	assert!(reached.iter().all(|&count| count >= 20), "{total:#?}");
}

#[test]
fn a_seed_replays_exactly() {
	for seed in 0..20 {
		assert_eq!(run(seed, false), run(seed, false));
	}
	assert_ne!(run(0, false), run(1, false));
}
