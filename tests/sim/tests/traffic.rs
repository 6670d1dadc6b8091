//! What relaying costs on a calm network.

use pbft_sim::{
	plan::{Fault, Plan, Topology},
	run_plan, Coverage,
};

fn run(plan: Plan) -> Coverage {
	run_plan(plan, 1).unwrap()
}

fn followers_packets_per_block(plan: Plan) -> f64 {
	let run = run(plan);
	run.followers_packets as f64 / run.measured_blocks as f64
}

#[test]
fn one_cut_link_between_four_voters_costs_their_followers_next_to_nothing() {
	let [whole, cut] = [Topology::Mesh, Topology::MeshWithACut]
		.map(|it| followers_packets_per_block(Plan::calm(4, 8, it)));
	let released = followers_packets_per_block(Plan {
		released: 1.0,
		..Plan::calm(4, 8, Topology::MeshWithACut)
	});
	println!(
		"{whole:.1} packets a block on a mesh; with a cut {cut:.1}, and {released:.1} on wire 1"
	);
	assert!(cut <= 15.0 && released > 3.0 * cut);
}

#[test]
fn a_voter_gets_each_vote_over_two_paths_at_most() {
	let run = run(Plan::calm(7, 8, Topology::MeshWithACut));
	// Two voters, two phases and two paths. The last block's votes may be under way.
	assert!((1..=8 * (run.measured_blocks + 1)).contains(&run.measured_relays), "{run:#?}");
}

#[test]
fn a_voter_moves_on_from_peers_that_promise_votes_and_withhold_them() {
	// The speed's bound counts honest links only, and one voter is down, so every vote is needed.
	let (traitors, strangers) = (vec![(3, Fault::Silent)], vec![Fault::Liar; 6]);
	run(Plan { traitors, strangers, measured_ms: 60_000, ..Plan::calm(4, 6, Topology::Ring(0)) });
}

#[test]
fn a_followers_cost_does_not_grow_with_their_number() {
	let each = |followers: u32, discovers| {
		let plan =
			Plan { discovers, measured_ms: 6_000, ..Plan::calm(21, followers, Topology::Ring(3)) };
		followers_packets_per_block(plan) / f64::from(followers)
	};
	for discovers in [true, false] {
		// Among fewer, the voters do much of the feeding themselves.
		let [few, many] = [250, 500].map(|followers| each(followers, discovers));
		println!("with discovery {discovers}: {few:.1} packets a block for each of 250, {many:.1} for each of 500");
		assert!(many <= few * 1.25);
		// W4: a block and a proof from each of two peers.
		assert!(!discovers || many <= 4.0);
	}
}

#[test]
fn voters_that_have_found_each_other_need_no_relays() {
	let run = run(Plan { discovers: true, ..Plan::calm(21, 50, Topology::Ring(1)) });
	assert!(run.found_links > 150 && run.measured_relays == 0, "{run:#?}");
}
