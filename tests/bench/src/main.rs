//! Measures finality on real node processes, beside GRANDPA and a model of EOS. Linux only.
//!
//! Run it on a quiet machine: all nodes, the delays and the measuring share its cores.

mod eos;
mod load;
mod measure;
mod plot;
mod results;
mod scenario;
mod testbed;

use clap::Parser;
use measure::Figures;
use results::Results;
use scenario::{Load, Scenario, System};

use std::{path::PathBuf, time::Duration};

#[derive(Parser)]
struct Options {
	/// How long each run is measured.
	#[arg(long, default_value_t = 15)]
	seconds: u64,
	/// Only the runs whose line starts like this, as in "21 voters, 0 ms, idle: Clinch". The
	/// folder keeps its other results.
	#[arg(long)]
	only: Vec<String>,
	/// Sweep GRANDPA's tunings under load too, in place of taking the best one from the idle run.
	#[arg(long)]
	sweep_all: bool,
	/// The folder for `bench.json` and `bench.svg`.
	#[arg(long, default_value = "docs/performance")]
	out: PathBuf,
}

impl Options {
	fn measure(&self, scenario: Scenario, system: System) -> Option<Figures> {
		let name = format!("{scenario}: {system}");
		if !self.only.is_empty() && !self.only.iter().any(|it| name.starts_with(it)) {
			return None;
		}
		// Orphans come only at producer switches, and memory grows slowly, so those take longer.
		let is_long = system == System::Clinch
			&& (scenario.load == Load::Subscribers
				|| (scenario.delay_ms, scenario.load) == (175, Load::Idle));
		let lasting = Duration::from_secs(self.seconds * if is_long { 4 } else { 1 });
		// The links end with their runtime.
		let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
		let run = runtime.block_on(measure::run(scenario, system, lasting));
		println!(
			"{name:<50} p50 {:>6.0} ms, p99 {:>6.0} ms, gap {}, {} of {} orphaned, {:>4.1} % CPU, {:.0} transfers/s, {} % full",
			run.p50_ms, run.p99_ms, run.median_gap, run.orphaned, run.blocks, run.cpu_percent, run.transfers_per_second, run.full_percent,
		);
		let is_bypassed = run.delayed_share.is_some_and(|share| share < 1.0);
		assert!(!is_bypassed, "the nodes have found a way around the delay: {run:#?}");
		Some(run)
	}

	/// The systems take turns, so that a busy spell of the machine hits them alike. Each one's result
	/// is its median round.
	fn compare(&self, scenario: Scenario, systems: &[System]) -> Vec<Figures> {
		let turns = (0..scenario.rounds()).flat_map(|_| systems);
		let runs: Vec<_> = turns.filter_map(|&system| self.measure(scenario, system)).collect();
		let median = |system: &System| {
			let mut own: Vec<_> = runs.iter().filter(|run| run.system == *system).collect();
			own.sort_by(|a, b| a.p50_ms.total_cmp(&b.p50_ms));
			let rounds_ms = own.iter().map(|run| run.p50_ms).filter(|_| own.len() > 1).collect();
			own.get(own.len() / 2).map(|&run| Figures { rounds_ms, ..run.clone() })
		};
		systems.iter().filter_map(median).collect()
	}
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
	let options = Options::parse();
	for producers in [4, 21] {
		println!("EOS with {producers} producers: a gap of {:?} blocks", eos::gap(producers));
	}
	let mut results =
		if options.only.is_empty() { Results::default() } else { Results::read(&options.out)? };
	let mut has_measured = false;
	for scenario in Scenario::all() {
		let mut systems = scenario.clinch_variants();
		if scenario.has_baseline() {
			systems.push(System::GrandpaStock);
			let sweeps = options.sweep_all || scenario.load == Load::Idle;
			match results.best_tuning(Scenario { load: Load::Idle, ..scenario }).filter(|_| !sweeps)
			{
				Some(best) => systems.push(best),
				None => {
					systems.extend(scenario.tunings().iter().copied().map(System::GrandpaTuned))
				}
			}
		}
		for run in options.compare(scenario, &systems) {
			results.add(run);
			results.write(&options.out)?;
			has_measured = true;
		}
	}
	if !has_measured {
		return Err("no run's line starts like that".into());
	}
	Ok(())
}
