//! Collectors that follow the measured links (L4).

use pbft_sim::{
	plan::{Fault, Plan, Topology},
	run_plan, Coverage,
};

fn run(voters: u32, calm_delay_ms: u64, traitors: &[(u32, Fault)]) -> Coverage {
	let plan = Plan::calm(voters, 0, Topology::Mesh);
	let plan = Plan { calm_delay_ms, traitors: traitors.into(), measured_ms: 30_000, ..plan };
	run_plan(plan, 1).unwrap()
}

#[test]
fn only_many_voters_that_are_all_near_use_collectors() {
	let [near, far] = [1, 50].map(|delay| run(21, delay, &[]));
	assert!(
		near.collected >= near.measured_blocks && 2 * near.messages < far.messages,
		"{near:#?}"
	);
	let others = [far, run(7, 1, &[]), run(21, 1, &[(20, Fault::Silent)])];
	assert_eq!(others.map(|run| run.collected), [0; 3]);
}

#[test]
fn a_collector_that_withholds_sends_all_back_to_the_plain_pattern_for_its_heights() {
	let run = run(21, 1, &[(1, Fault::Withhold)]);
	// Heights 16 to 31 are its own.
	assert!((16..=run.finalized_blocks - 16).contains(&run.collected), "{run:#?}");
	assert!(run.views == 0 && run.measured_blocks >= 55, "{run:#?}");
}
