//! Runs the FRAME benchmarks of a Wasm runtime, and writes each pallet's `weights.rs`.
//!
//! It makes the same runtime calls and uses the same analysis as `frame-benchmarking-cli`, which
//! would double the size of the build. `scripts/weights` runs it from the repository's root.
//! Further arguments pick pallets, or single benchmarks, which are only printed.

use anyhow::{anyhow, Context, Result};
use codec::{Decode, Encode};
use frame_benchmarking::{
	benchmarking, Analysis, BenchmarkBatch, BenchmarkConfig, BenchmarkList, BenchmarkMetadata,
	BenchmarkResult, BenchmarkSelector,
};
use sc_chain_spec::GenesisConfigBuilderRuntimeCaller;
use sc_client_db::BenchmarkingState;
use sc_executor::WasmExecutor;
use sp_core::traits::{CallContext, RuntimeCode, WrappedRuntimeCode};
use sp_keystore::{testing::MemoryKeystore, KeystoreExt};
use sp_runtime::traits::BlakeTwo256;
use sp_state_machine::StateMachine;
use std::fmt::Write;

const STEPS: u32 = 8;
const REPEATS: u32 = 10;

struct Bench {
	code: Vec<u8>,
	executor: WasmExecutor<(sp_io::SubstrateHostFunctions, benchmarking::HostFunctions)>,
	/// Counting storage accesses takes time, so timing has a state of its own.
	timed: BenchmarkingState<BlakeTwo256>,
	counted: BenchmarkingState<BlakeTwo256>,
}

impl Bench {
	fn new(code: Vec<u8>) -> Result<Self> {
		let genesis = GenesisConfigBuilderRuntimeCaller::<benchmarking::HostFunctions>::new(&code);
		let storage =
			genesis.get_storage_for_patch(serde_json::json!({})).map_err(|it| anyhow!(it))?;
		let state = |counts| {
			BenchmarkingState::new(storage.clone(), None, false, counts).map_err(|it| anyhow!(it))
		};
		Ok(Self {
			timed: state(false)?,
			counted: state(true)?,
			executor: WasmExecutor::builder().build(),
			code,
		})
	}

	fn call<T: Decode>(
		&self,
		state: &BenchmarkingState<BlakeTwo256>,
		method: &str,
		input: impl Encode,
	) -> Result<T> {
		let fetcher = WrappedRuntimeCode(self.code[..].into());
		let code = RuntimeCode { code_fetcher: &fetcher, heap_pages: None, hash: vec![0] };
		let mut extensions = sp_externalities::Extensions::default();
		extensions.register(KeystoreExt::new(MemoryKeystore::new()));
		let (mut changes, input) = (Default::default(), input.encode());
		let mut machine = StateMachine::new(
			state,
			&mut changes,
			&self.executor,
			method,
			&input,
			&mut extensions,
			&code,
			CallContext::Offchain,
		);
		Ok(T::decode(&mut &machine.execute().map_err(|error| anyhow!("{error}"))?[..])?)
	}

	/// Each component runs through its range while the others stay at their highest.
	fn measure(
		&self,
		list: &BenchmarkList,
		benchmark: &BenchmarkMetadata,
		timed: bool,
	) -> Result<Vec<BenchmarkResult>> {
		let highest: Vec<_> =
			benchmark.components.iter().map(|&(name, _, high)| (name, high)).collect();
		let mut points = vec![highest.clone()];
		for (at, &(_, low, high)) in benchmark.components.iter().enumerate() {
			points.extend((0..STEPS).map(|step| {
				let mut point = highest.clone();
				point[at].1 = low + (high - low) * step / STEPS;
				point
			}));
		}
		let mut results = Vec::new();
		for selected_components in points {
			let config = BenchmarkConfig {
				pallet: list.pallet.clone(),
				instance: list.instance.clone(),
				benchmark: benchmark.name.clone(),
				selected_components,
				verify: !timed,
				internal_repeats: if timed { REPEATS } else { 1 },
			};
			let state = if timed { &self.timed } else { &self.counted };
			let batches: Result<Vec<BenchmarkBatch>, String> =
				self.call(state, "Benchmark_dispatch_benchmark", config)?;
			results
				.extend(batches.map_err(|it| anyhow!(it))?.into_iter().flat_map(|it| it.results));
		}
		Ok(results)
	}

	/// A Rust expression for each of time, reads and writes.
	fn formulas(&self, list: &BenchmarkList, benchmark: &BenchmarkMetadata) -> Result<[String; 3]> {
		let (timed, counted) =
			(self.measure(list, benchmark, true)?, self.measure(list, benchmark, false)?);
		let formula = |results, selector| -> Result<String> {
			let Analysis { base, slopes, names, .. } = Analysis::max(results, selector)?;
			let terms =
				slopes.iter().zip(&names).filter(|(&slope, _)| slope > 0).map(|(slope, name)| {
					match slope {
						1 => format!("u64::from({name})"),
						_ => format!("{slope} * u64::from({name})"),
					}
				});
			let terms: Vec<_> =
				(base > 0).then(|| base.to_string()).into_iter().chain(terms).collect();
			Ok(if terms.is_empty() { "0".into() } else { terms.join(" + ") })
		};
		Ok([
			formula(&timed, BenchmarkSelector::ExtrinsicTime)?,
			formula(&counted, BenchmarkSelector::Reads)?,
			formula(&counted, BenchmarkSelector::Writes)?,
		])
	}
}

fn main() -> Result<()> {
	let wasm = std::env::args().nth(1).context("give the path of a runtime with benchmarks")?;
	let bench = Bench::new(std::fs::read(&wasm).with_context(|| format!("cannot read {wasm}"))?)?;
	let lists: Vec<BenchmarkList> =
		bench.call(&bench.timed, "Benchmark_benchmark_metadata", true)?;
	let weighed: Vec<BenchmarkList> =
		bench.call(&bench.timed, "Benchmark_benchmark_metadata", false)?;
	let filters: Vec<_> = std::env::args().skip(2).collect();
	for (list, weighed) in lists.iter().zip(&weighed) {
		let pallet = String::from_utf8_lossy(&list.pallet).replace("pallet_", "");
		let is_chosen = |name: &str| filters.is_empty() || filters.iter().any(|it| it == name);
		let (mut declared, mut defined) = (String::new(), String::new());
		for benchmark in &list.benchmarks {
			let name = String::from_utf8_lossy(&benchmark.name);
			if !is_chosen(&pallet) && !is_chosen(&name) {
				continue;
			}
			let [time, reads, writes] =
				bench.formulas(list, benchmark).with_context(|| name.to_string())?;
			println!("{name}: {time} ps, {reads} reads, {writes} writes");
			// An `extra` benchmark checks an assumption, and is no weight.
			if weighed.benchmarks.iter().all(|it| it.name != benchmark.name) {
				continue;
			}
			let parameters: Vec<_> =
				benchmark.components.iter().map(|it| format!("{}: u32", it.0)).collect();
			let signature = format!("fn {name}({}) -> Weight", parameters.join(", "));
			writeln!(declared, "{signature};")?;
			writeln!(defined, "{signature} {{ Self::of({time}, {reads}, {writes}) }}")?;
		}
		if !is_chosen(&pallet) {
			continue;
		}
		let text = include_str!("weights.rs.in")
			.replace("@DECLARED@", &declared)
			.replace("@DEFINED@", &defined);
		std::fs::write(format!("pallets/{pallet}/src/weights.rs"), text)?;
	}
	Ok(())
}
