//! Strangers hold most of each voter's links, and answer no request (F2).

use pbft_sim::{
	plan::{Fault, Plan, Topology},
	run_plan,
};

/// Chaos leaves the voters on different forks, and all honest ones must come to the same.
#[test]
fn silent_strangers_do_not_keep_voters_from_each_others_forks() {
	let mut fetches = 0;
	for seed in 0..150 {
		let plan = Plan {
			traitors: vec![(0, Fault::Hoard)],
			strangers: vec![Fault::Liar; 16],
			chaos_ms: 12_000,
			chaos_delay_ms: 3_000,
			calm_delay_ms: 150,
			loss: 0.1,
			measured_ms: 0,
			..Plan::calm(5, 0, Topology::Mesh)
		};
		let run = run_plan(plan, seed).unwrap_or_else(|it| panic!("seed {seed}: {it:?}"));
		fetches += run.fetches;
	}
	assert!(fetches >= 150, "only {fetches} fetches");
}
