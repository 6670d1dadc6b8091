//! Calm networks that are hard on a view (N2, N8, N10, V1, V5).

use pbft_sim::{
	plan::{Fault, Plan, Topology},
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

#[test]
fn on_a_sparse_network_neither_a_start_nor_a_handover_costs_a_view() {
	let mut handovers = 0;
	for seed in 0..20 {
		let mut plan = Plan { awaits_readiness: false, ..Plan::calm(7, 0, Topology::Ring(0)) };
		plan.seats.push(plan.seats[0].clone());
		let run = run_plan(plan, seed).unwrap_or_else(|it| panic!("seed {seed}: {it:?}"));
		assert_eq!(run.views, 0, "seed {seed}");
		handovers += run.handovers;
	}
	assert!((5..20).contains(&handovers), "{handovers} hand-overs");
}

#[test]
fn batches_that_are_too_small_for_the_network_follow_each_other_without_a_pause() {
	let mut plan =
		Plan { calm_delay_ms: 350, measured_ms: 60_000, ..Plan::calm(7, 0, Topology::Ring(0)) };
	plan.parameters.batch_max = 1;
	let run = run_plan(plan, 0).unwrap();
	assert!((40..110).contains(&run.measured_blocks), "120 blocks were made: {run:?}");
}

#[test]
fn a_traitor_does_not_turn_the_same_honest_fork_into_a_view_change_in_every_round() {
	let mut orphans = 0;
	for (seed, slots_per_turn) in (0..50).flat_map(|seed| [(seed, 1), (seed, 3)]) {
		let plan = Plan {
			traitors: vec![(2, Fault::Straggler)],
			slots_per_turn,
			skew_ms: 450,
			calm_delay_ms: 150,
			measured_ms: 60_000,
			..Plan::calm(4, 0, Topology::Ring(1))
		};
		let run = run_plan(plan, seed).unwrap_or_else(|it| panic!("seed {seed}: {it:?}"));
		orphans += run.orphaned_blocks;
	}
	assert!(orphans >= 100, "only {orphans} blocks had a rival");
}
