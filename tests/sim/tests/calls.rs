//! W5 for a voter whom no node takes as a peer until it has its record.

use pbft_sim::{
	checker::Invariant,
	plan::{Outsider, Plan, Topology},
	run_plan,
};

fn with_outsider(has_slots: bool) -> Plan {
	let outsider = Some(Outsider { member: 0, has_slots });
	Plan { outsider, discovers: true, measured_ms: 0, ..Plan::calm(4, 10, Topology::Ring(1)) }
}

#[test]
fn a_voter_with_no_peer_has_its_links_and_votes_within_seconds() {
	for has_slots in [true, false] {
		let runs = (0..20).map(|seed| run_plan(with_outsider(has_slots), seed).unwrap());
		let slowest = runs.map(|run| run.slowest_progress_ms).max().unwrap();
		println!("with slots of its own {has_slots}: {slowest} ms");
		assert!(slowest <= 6_000);
	}
}

#[test]
fn one_that_publishes_nothing_stays_out() {
	let run = run_plan(Plan { discovers: false, ..with_outsider(true) }, 0);
	assert_eq!(run.unwrap_err().invariant, Invariant::Progress);
}
