//! The simulator catches every variant that `docs/protocol.md` lists, and the model each that forks.

use pbft_model::{Chain, Protocol, AGREEMENT};
use pbft_sim::{
	checker::Invariant::{self, *},
	plan::{Fault, Plan},
};
use stateright::Checker;
use std::sync::{Mutex, MutexGuard, PoisonError, RwLock};

include!(concat!(env!("OUT_DIR"), "/variants.rs"));

/// How many schedules a search may run. It ends at its first find.
const RUNS: usize = 10_000;
const UNSAFE: &[Invariant] = &[Agreement, OneChainPerView, CommitsSurvive, NeverSlashable];

static CHOSEN: RwLock<&str> = RwLock::new("");

fn is_chosen(variant: &str) -> bool {
	*CHOSEN.read().unwrap() == variant
}

/// The choice holds for all threads, so the tests take turns.
fn choose(variant: &'static str) -> MutexGuard<'static, ()> {
	static TURN: Mutex<()> = Mutex::new(());
	let turn = TURN.lock().unwrap_or_else(PoisonError::into_inner);
	*CHOSEN.write().unwrap() = variant;
	turn
}

/// It tries the schedules whose plans pass the test, and the real core must pass the one that it finds.
fn simulator_catches(variant: &'static str, by: &[Invariant], is_tried: fn(&Plan) -> bool) {
	let _turn = choose(variant);
	let seeds = (0..).filter(|&seed| is_tried(&Plan::of(seed))).take(RUNS);
	let mut failures = seeds.filter_map(|seed| Some((seed, pbft_sim::run(seed, false).err()?)));
	let (seed, violation) =
		failures.find(|it| by.contains(&it.1.invariant)).expect("none fails so");
	println!("seed {seed}: {violation:?}");
	*CHOSEN.write().unwrap() = "";
	pbft_sim::run(seed, false).unwrap();
}

fn model_catches(variant: &'static str) {
	let _turn = choose(variant);
	let path = Protocol::check(Chain::two_against_one()).assert_any_discovery(AGREEMENT);
	println!("conflicting commits after {} moves", path.into_actions().len());
}

/// Larger sets take far longer to run.
fn is_small(plan: &Plan) -> bool {
	plan.voters <= 7 && plan.measured_ms == 0
}

fn has_one(plan: &Plan, traitor: Fault) -> bool {
	matches!(plan.traitors[..], [(_, fault)] if fault == traitor) && is_small(plan)
}

fn has_spoiler(plan: &Plan) -> bool {
	has_one(plan, Fault::Spoiler) && plan.prepares_early
}

macro_rules! forks {
	($($test:ident, with $is_tried:expr;)*) => {$(
		#[test]
		fn $test() {
			let variant = stringify!($test).trim_start_matches("each_catches_");
			simulator_catches(variant, UNSAFE, $is_tried);
			model_catches(variant);
		}
	)*};
}

forks! {
	each_catches_no_floor, with is_small;
	// It shows only if an old certificate is taller than a newer commit, which takes a rare schedule.
	each_catches_base_by_height, with |plan| has_one(plan, Fault::Hoard);
	each_catches_base_that_a_quorum_names, with is_small;
	each_catches_rejoin_without_certificate, with is_small;
	each_catches_commit_after_leaving, with is_small;
	each_catches_highest_executed_claim, with is_small;
	each_catches_invalid_claim_has_no_lock, with |plan| is_small(plan) && plan.mishaps > 0.1;
}

#[test]
fn simulator_catches_invalid_claim_is_kept() {
	simulator_catches("invalid_claim_is_kept", &[Progress], has_spoiler);
}

#[test]
fn simulator_catches_unexecuted_lock() {
	simulator_catches("unexecuted_lock", &[OnlyValidBlocks], has_spoiler);
}

#[test]
fn simulator_catches_invalid_prepare_is_forgotten() {
	simulator_catches("invalid_prepare_is_forgotten", &[NeverSlashable], has_spoiler);
}
