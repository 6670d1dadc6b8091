//! The simulator and the model each catch every unsafe variant that `docs/protocol.md` lists.

use rand::SeedableRng;

include!(concat!(env!("OUT_DIR"), "/variants.rs"));

/// How many schedules a search may run. It ends at its first find.
const RUNS: usize = 10_000;

macro_rules! caught {
	($($variant:ident: $simulator:ident, $model:ident $(, only with $fault:ident)?;)*) => {$(
		#[test]
		fn $simulator() {
			use $variant::pbft_sim::{checker::Invariant::*, run};
			let is_unsafe = |broken| {
				[Agreement, OneChainPerView, CommitsSurvive, NeverSlashable].contains(&broken)
			};
			let seeds = 0..;
			$(let seeds = seeds.filter(|&seed| {
				use $variant::pbft_sim::plan::{Fault, Plan};
				let plan = Plan::new(&mut rand_chacha::ChaCha8Rng::seed_from_u64(seed));
				matches!(plan.traitors[..], [(_, Fault::$fault)])
			});)?
			let mut failures = seeds.take(RUNS).filter_map(|seed| Some((seed, run(seed, false).err()?)));
			let (seed, violation) = failures.find(|it| is_unsafe(it.1.invariant)).expect("no run was unsafe");
			println!("seed {seed}: {violation:?}");
		}

		#[test]
		fn $model() {
			use stateright::Checker;
			use $variant::pbft_model::{Chain, Protocol, AGREEMENT};
			let path = Protocol::check(Chain::two_against_one()).assert_any_discovery(AGREEMENT);
			println!("conflicting commits after {} moves", path.into_actions().len());
		}
	)*};
}

caught! {
	no_floor: simulator_catches_no_floor, model_catches_no_floor;
	// It shows only if an old certificate is taller than a newer commit, which takes a rare schedule.
	base_by_height: simulator_catches_base_by_height, model_catches_base_by_height, only with Hoard;
	base_that_a_quorum_names: simulator_catches_quorum_base, model_catches_quorum_base;
	rejoin_without_certificate: simulator_catches_free_rejoin, model_catches_free_rejoin;
	commit_after_leaving: simulator_catches_late_commit, model_catches_late_commit;
}
