//! What preparing while executing gains on a calm network, and what an author of invalid blocks costs.

use pbft_sim::{
	plan::{Fault, Plan, Topology},
	run_plan,
};

#[test]
fn the_prepares_travel_while_the_block_is_executed() {
	let median = |prepares_early| {
		let plan = Plan {
			prepares_early,
			execution_ms: 150,
			calm_delay_ms: 100,
			..Plan::calm(7, 0, Topology::Mesh)
		};
		run_plan(plan, 1).unwrap().median_latencies_ms
	};
	// A delay is 50 ms on average.
	let (early, late) = (median(true), median(false));
	assert!(early + 40 <= late, "{early} ms, and {late} without");
}

#[test]
fn an_author_of_invalid_blocks_costs_one_view_change_at_most() {
	for seed in 0..40 {
		let traitors = vec![(1, Fault::Spoiler)];
		let plan = Plan {
			traitors,
			execution_ms: 20,
			measured_ms: 120_000,
			..Plan::calm(4, 1, Topology::Mesh)
		};
		let run = run_plan(plan, seed).unwrap();
		assert!(run.views <= 1 && run.invalid_prepares <= 3, "seed {seed}: {run:#?}");
	}
}
