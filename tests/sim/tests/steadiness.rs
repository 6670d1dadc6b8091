//! Calm networks that are hard on a view (N10, V5).

use pbft_sim::{
	plan::{Plan, Topology},
	run_plan,
};

#[test]
fn clocks_that_are_almost_a_slot_apart_cause_no_endless_view_changes() {
	let mut orphans = 0;
	for seed in 0..150 {
		let plan = Plan {
			slots_per_turn: 1,
			skew_ms: 450,
			calm_delay_ms: 150,
			measured_ms: 60_000,
			..Plan::calm(4 + seed as u32 % 2, 0, Topology::Ring(0))
		};
		let run = run_plan(plan, seed).unwrap_or_else(|it| panic!("seed {seed}: {it:?}"));
		orphans += run.orphaned_blocks;
	}
	assert!(orphans >= 50, "only {orphans} blocks had a rival");
}

#[test]
fn blocks_that_take_longer_than_the_timeout_cause_no_endless_view_changes() {
	for seed in 0..3 {
		let mut plan =
			Plan { calm_delay_ms: 350, measured_ms: 60_000, ..Plan::calm(7, 0, Topology::Ring(0)) };
		plan.parameters.view_timeout_ms = 1_000;
		let run = run_plan(plan, seed).unwrap_or_else(|it| panic!("seed {seed}: {it:?}"));
		assert!(run.median_latencies_ms > 1_000, "{run:?}");
	}
}
