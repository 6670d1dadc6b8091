//! Runs many seeded schedules, or replays one.

use clap::Parser;
use pbft_sim::{
	checker::Violation,
	plan::{Haste, Shortcut},
	Coverage,
};
use std::{
	process::ExitCode,
	sync::{
		atomic::{AtomicU64, Ordering},
		Mutex,
	},
};

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// A run that takes this long to get well is worth a look, unless a voter has had to wait by D7.
const SLOW_MS: u64 = 40_000;

#[derive(Parser)]
struct Options {
	/// How many schedules to run.
	#[arg(long, default_value_t = 100_000)]
	schedules: u64,
	/// The first seed.
	#[arg(long, default_value_t = 0)]
	from: u64,
	/// In each, operators recover the chain at some moment.
	#[arg(long)]
	recoveries: bool,
	/// Each begins under GRANDPA, and switches at some moment.
	#[arg(long, conflicts_with = "recoveries")]
	switches: bool,
	/// In each, a voter loses its journal: beside traitors, as its peers restart, with a slow clock, to a second
	/// node, or while the quorum needs it.
	#[arg(long, conflicts_with_all = ["recoveries", "switches"])]
	losses: bool,

	/// Run this seed alone, and print every packet and effect.
	#[arg(long, value_name = "SEED")]
	replay: Option<u64>,
}

fn main() -> ExitCode {
	let options = Options::parse();
	let seeds = match options.replay {
		Some(seed) => seed..seed.saturating_add(1),
		None => options.from..options.from.saturating_add(options.schedules),
	};
	let (next, failed) = (AtomicU64::new(seeds.start), AtomicU64::new(0));
	let coverage = Mutex::new(Coverage::default());
	let work = || loop {
		let seed = next.fetch_add(1, Ordering::Relaxed);
		if !seeds.contains(&seed) {
			break;
		}
		let verbose = options.replay.is_some();
		let run = || match (options.recoveries, options.switches) {
			(true, _) => pbft_sim::run_recovery(seed, Shortcut::None, verbose),
			(_, true) => pbft_sim::run_switch(seed, Haste::None, verbose),
			_ if options.losses => pbft_sim::run_loss(seed, verbose),
			_ => pbft_sim::run(seed, verbose),
		};
		let failure = match std::panic::catch_unwind(run) {
			Ok(Ok(run)) => {
				*coverage.lock().expect("adding does not panic") += run;
				if run.slowest_progress_ms > SLOW_MS && run.recoveries == 0 {
					println!(
						"--replay {seed} passes, after {} ms of calm",
						run.slowest_progress_ms
					);
				}
				None
			}
			Ok(Err(Violation { invariant, detail })) => Some(format!("{invariant:?}: {detail}")),
			Err(_) => Some("panic".into()),
		};
		if let Some(failure) = failure {
			failed.fetch_add(1, Ordering::Relaxed);
			println!("--replay {seed} fails with {failure}");
		}
		if (seed - seeds.start + 1).is_multiple_of(10_000) {
			println!("{} schedules run", seed - seeds.start + 1);
		}
	};
	std::thread::scope(|scope| {
		for _ in 0..std::thread::available_parallelism().map_or(1, Into::into) {
			scope.spawn(work);
		}
	});
	let failed = failed.into_inner();
	println!("{:#?}", coverage.into_inner().expect("adding does not panic"));
	println!("{} passed, {failed} failed", seeds.end - seeds.start - failed);
	ExitCode::from(u8::from(failed > 0))
}
