//! G1 to G4. `make simulate ARGS=--switches` runs many more.

use pbft_sim::{
	checker::Invariant::*,
	plan::{Fault, Haste, Plan, Switch, Topology},
	run_plan, run_switch, Coverage,
};

#[test]
fn a_switch_in_any_weather_finalizes_one_chain_and_goes_on() {
	let mut total = Coverage::default();
	for seed in 0..400 {
		let run = run_switch(seed, Haste::None, false);
		total += run.unwrap_or_else(|it| panic!("simulate --switches --replay {seed}: {it:?}"));
	}
	let reached = [
		total.switch_blocks - 400,
		total.other_first_voters,
		total.crashes_at_pins,
		total.unpacked_pins,
		total.missed_journals,
		total.late_wakers,
		total.outdated_nodes,
		total.handovers,
	];
	assert!(reached.iter().all(|&count| count >= 5), "{total:#?}");
}

#[test]
fn each_haste_is_caught_in_a_schedule_that_the_rules_pass() {
	use Haste::*;
	for (haste, breaks) in [(Unjustified, Agreement), (NoPin, Agreement), (JournalIsLost, Progress)]
	{
		let is_caught =
			|&seed: &u64| run_switch(seed, haste, false).is_err_and(|it| it.invariant == breaks);
		let seed = (0..3_000).find(is_caught).unwrap_or_else(|| panic!("{haste:?} went unnoticed"));
		println!("{haste:?}: seed {seed}, {:?}", run_switch(seed, haste, false).err());
		run_switch(seed, None, false).unwrap();
	}
}

/// All that was sent to a node before it woke is lost.
#[test]
fn a_node_finalizes_soon_after_it_and_a_quorum_have_woken() {
	let shapes = [
		(4, Topology::Mesh, vec![]),
		(4, Topology::Mesh, vec![(3, Fault::Outdated)]),
		(7, Topology::Mesh, vec![]),
		(7, Topology::Ring(1), vec![]),
	];
	for (voters, topology, traitors) in shapes {
		for late_ms in [0, 10_000] {
			let calm = Plan { traitors: traitors.clone(), ..Plan::calm(voters, 2, topology) };
			let first_seats = vec![calm.seats[0].clone()];
			let switch = Switch { asked_at_ms: 2_000, first_seats, late_ms, haste: Haste::None };
			let plan = Plan { switch: Some(switch), measured_ms: 0, ..calm };
			let wait = |seed| run_plan(plan.clone(), seed).unwrap().first_proof_waits_ms;
			let longest = (0..20).map(wait).max().unwrap();
			println!(
				"{voters} voters, {topology:?}, {traitors:?}, {late_ms} ms apart: {longest} ms"
			);
			assert!((1..=if topology == Topology::Mesh { 2_500 } else { 7_000 }).contains(&longest));
		}
	}
}
