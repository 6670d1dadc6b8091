//! A traitor that helps a voter and its relays to finalize, and keeps from them the lock that it takes to vote (C3, W3).

use pbft_sim::{
	plan::{Fault, Plan, Topology},
	run_plan,
};

/// The voter may start after the others (D6). Later, clocks that are far apart have it prepare forks that lose (N4).
#[test]
fn a_voter_behind_relays_does_not_stay_silent() {
	let mut rejoins = 0;
	for seed in 0..60 {
		let plan = Plan {
			traitors: vec![(0, Fault::Sideliner)],
			slots_per_turn: 1,
			skew_ms: 450,
			calm_delay_ms: 150,
			measured_ms: 60_000,
			..Plan::calm(4, 1 + seed as u32 % 3, Topology::Sentries)
		};
		let run = run_plan(plan, seed).unwrap_or_else(|it| panic!("seed {seed}: {it:?}"));
		assert!(run.silences_ms <= 10_000, "seed {seed}: silent for {} ms", run.silences_ms);
		rejoins += run.rejoins;
	}
	assert!(rejoins >= 20, "only {rejoins} prepares came back from a lost fork");
}
