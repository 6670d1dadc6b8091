//! R1 to R3. `make simulate ARGS=--recoveries` runs many more.

use pbft_sim::{
	checker::Invariant::*,
	plan::{Plan, Shortcut},
	run_recovery, Coverage,
};

#[test]
fn a_recovery_at_any_moment_loses_no_final_block_and_goes_on() {
	let mut total = Coverage::default();
	for seed in 0..600 {
		let run = run_recovery(seed, Shortcut::None, false);
		total += run.unwrap_or_else(|it| panic!("simulate --recoveries --replay {seed}: {it:?}"));
	}
	assert!(total.locked_bases >= 20 && total.bases_that_hand_over >= 5, "{total:#?}");
	assert!(total.raised_bases >= 100 && total.refused_records >= 5, "{total:#?}");
}

/// Whether that seed's plan has a hand-over, and enough other nodes to replace every voter.
fn may_replace_all(seed: u64) -> bool {
	let plan = Plan::of(seed);
	plan.seats.len() > 1 && plan.observers >= plan.voters
}

/// The model catches a base that is chosen by height.
#[test]
fn each_shortcut_loses_one() {
	use Shortcut::*;
	for shortcut in [OneClaimShort, VotesOn, VotesInNextEpoch, ProofsAlone, NoIncomingClaims] {
		let is_unsafe = |&seed: &u64| {
			run_recovery(seed, shortcut, false)
				.is_err_and(|it| [Agreement, CommitsSurvive].contains(&it.invariant))
		};
		// Elsewhere the current voters' claims nearly always speak for the incoming ones too.
		let seeds = (0..).filter(|&seed| shortcut != NoIncomingClaims || may_replace_all(seed));
		let seed = seeds
			.take(3_000)
			.find(is_unsafe)
			.unwrap_or_else(|| panic!("{shortcut:?} went unnoticed"));
		println!("{shortcut:?}: seed {seed}");
	}
}
