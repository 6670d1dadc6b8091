//! The quick set. `make simulate` runs a hundred times as many.

use pbft_sim::{
	plan::{Plan, Topology, Wipe},
	run, run_plan, Coverage,
};
use std::ops::Range;

#[test]
fn a_thousand_schedules_hold_every_invariant_and_reach_the_hard_cases() {
	let sum = |seeds: Range<u64>| {
		let mut total = Coverage::default();
		for seed in seeds {
			total +=
				run(seed, false).unwrap_or_else(|it| panic!("simulate --replay {seed}: {it:?}"));
		}
		total
	};
	let other_half = std::thread::spawn(move || sum(500..1_000));
	let mut total = sum(0..500);
	total += other_half.join().unwrap();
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
		total.calls,
		total.padded,
		total.replayed,
		total.followed_leavers,
		total.measured_blocks,
		total.fed_proofs,
		total.recoveries,
		total.rejected_forgeries,
		total.early_prepares,
		total.invalid_prepares,
		total.invalid_claims,
		total.denunciations,
		total.lost_proofs,
		total.sent_in_stalls,
	];
	assert!(reached.iter().all(|&count| count >= 20), "{total:#?}");
}

#[test]
fn a_voter_that_is_wiped_just_after_its_first_vote_of_an_epoch_never_contradicts_it() {
	let calm = Plan::calm(4, 0, Topology::Mesh);
	let plan = Plan {
		seats: vec![calm.seats[0].clone(); 4],
		wipe: Some(Wipe { voter: 0, in_chaos: false, eclipse_ms: 0, loss: Default::default() }),
		awaits_readiness: false,
		slots_per_turn: 1,
		// The wipe then comes just after a slot has begun.
		chaos_ms: 100,
		calm_delay_ms: 150,
		measured_ms: 0,
		..calm
	};
	let run =
		|seed| run_plan(plan.clone(), seed).unwrap_or_else(|it| panic!("seed {seed}: {it:?}"));
	assert!((0..1_000).map(run).any(|it| (it.deferred_wipes, it.recoveries) == (1, 1)));
}

#[test]
fn a_seed_replays_exactly() {
	for seed in 0..20 {
		assert_eq!(run(seed, false), run(seed, false));
	}
	assert_ne!(run(0, false), run(1, false));
}
