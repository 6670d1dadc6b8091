//! N8 and N10, where a block often reaches the next author too late.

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
