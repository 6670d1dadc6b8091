//! D7 to D9. `make simulate ARGS=--losses` runs many more.

use pbft_sim::{
	checker::Invariant::NeverSlashable,
	plan::{Plan, Scenario},
	run_loss, run_plan, Coverage,
};
use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;

fn schedules_of(scenario: Scenario) -> Coverage {
	let mut total = Coverage::default();
	for seed in (0..).filter(|&seed| Scenario::of(seed) == scenario).take(60) {
		let run = run_loss(seed, false);
		total += run.unwrap_or_else(|it| panic!("simulate --losses --replay {seed}: {it:?}"));
	}
	assert!(total.recoveries >= 30, "{total:#?}");
	total
}

#[test]
fn a_wiped_voter_with_a_marker_is_no_fault_beside_f_traitors() {
	let total = schedules_of(Scenario::BesideTraitors);
	assert!(total.accusations > 0 && (1..30).contains(&total.stalls_for_a_wait), "{total:#?}");
}

#[test]
fn a_wiped_voter_is_not_slashed_when_its_peers_have_restarted_too() {
	schedules_of(Scenario::PeersRestart);
}

#[test]
fn without_its_marker_it_would_be() {
	let is_slashed = |seed: u64| {
		let mut plan =
			Plan::with_loss(Scenario::PeersRestart, &mut ChaCha8Rng::seed_from_u64(seed));
		plan.wipe.iter_mut().for_each(|wipe| wipe.loss.keeps_marker = false);
		run_plan(plan, seed).is_err_and(|it| it.invariant == NeverSlashable)
	};
	assert!((0..3_000).any(is_slashed));
}

#[test]
fn a_wiped_voter_is_not_slashed_when_it_boots_with_a_slow_clock() {
	schedules_of(Scenario::SlowClock);
}

#[test]
fn a_second_node_signs_nothing_until_the_first_has_stopped_and_then_takes_over() {
	let total = schedules_of(Scenario::SecondNode);
	assert!(total.second_nodes == 60 && total.withheld_slots >= 60, "{total:#?}");
}

#[test]
fn a_running_node_stands_down_for_a_reckless_second_one_and_resumes_once_that_has_stopped() {
	let total = schedules_of(Scenario::RecklessNode);
	assert!(total.stopped_nodes >= 15, "{total:#?}");
}

#[test]
fn the_operators_flag_ends_the_wait_of_a_voter_that_the_quorum_needs() {
	assert_eq!(schedules_of(Scenario::Needed).stalls_for_a_wait, 0);
}
