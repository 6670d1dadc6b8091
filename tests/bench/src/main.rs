//! Measures finality on real node processes, beside GRANDPA and a model of EOS. Linux only.
//!
//! Run it on a quiet machine: all nodes, the delays and the measuring share its cores.

mod eos;
mod load;
mod measure;
mod plot;
mod results;
mod scenario;
mod sync;
mod testbed;
mod users;
mod world;

use clap::Parser;
use measure::Figures;
use results::Results;
use scenario::{Load, Scenario, System};
use std::{future::Future, path::PathBuf, time::Duration};
use testbed::Programs;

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
	/// Another build of the node, such as a release, to run beside this one. Its figures are only printed.
	#[arg(long, value_name = "FILE")]
	against: Option<PathBuf>,
	/// The folder for `bench.json` and `bench.svg`.
	#[arg(long, default_value = "docs/performance")]
	out: PathBuf,
}

/// A run's links end with its runtime.
fn block_on<T>(run: impl Future<Output = T>) -> T {
	tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap().block_on(run)
}

impl Options {
	fn wants(&self, name: &str) -> bool {
		self.only.is_empty() || self.only.iter().any(|it| name.starts_with(it))
	}

	fn programs(&self) -> Programs {
		Programs { other: self.against.clone() }
	}

	fn measure(&self, scenario: Scenario, system: System) -> Option<Figures> {
		let name = format!("{scenario}: {system}");
		if !self.wants(&name) {
			return None;
		}
		let lasting = Duration::from_secs(self.seconds * scenario.length(system));
		let run = block_on(measure::run(scenario, system, lasting, &self.programs()));
		println!(
			"{name:<50} p50 {:>6.0} ms, p99 {:>6.0} ms, gap {}, {} of {} orphaned, {:>4.1} % CPU, {:.0} transfers/s, {} % full",
			run.p50_ms, run.p99_ms, run.median_gap, run.orphaned, run.blocks, run.cpu_percent, run.transfers_per_second, run.full_percent,
		);
		if let Some(users::Waits { transfers, failed, p50_ms, p99_ms }) = run.waits {
			let lost = run.lost_slots.unwrap_or_default();
			println!("{:<50} p50 {p50_ms:>6.0} ms, p99 {p99_ms:>6.0} ms, {failed} of {transfers} failed, {lost} slots lost", "  from submission");
		}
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

	fn sync(&self, system: System) -> Option<sync::Speed> {
		let name = format!("full sync: {system}");
		let speed = self.wants(&name).then(|| block_on(sync::run(system, &self.programs())))?;
		println!("{name:<50} {:.0} blocks a second", speed.blocks_per_second);
		Some(speed)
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
		systems.extend(options.against.is_some().then_some(System::Other));
		if scenario.has_baseline() {
			systems.push(System::GrandpaStock);
			let sweeps = options.sweep_all || scenario.load == Load::Idle;
			match results
				.best_tuning(Scenario { load: Load::Idle, dead: false, ..scenario })
				.filter(|_| !sweeps)
			{
				Some(best) => systems.push(best),
				None => {
					systems.extend(scenario.tunings().iter().copied().map(System::GrandpaTuned))
				}
			}
		}
		for run in options.compare(scenario, &systems) {
			if run.system != System::Other {
				results.add(run);
				results.write(&options.out)?;
			}
			has_measured = true;
		}
	}
	let others = [
		options.against.is_some().then_some(System::Other),
		results.best_tuning(Scenario::all()[0]),
	];
	for system in
		[System::Clinch, System::GrandpaStock].into_iter().chain(others.into_iter().flatten())
	{
		let Some(speed) = options.sync(system) else { continue };
		if system != System::Other {
			results.add_sync(speed);
			results.write(&options.out)?;
		}
		has_measured = true;
	}
	if !has_measured {
		return Err("no run's line starts like that".into());
	}
	Ok(())
}
