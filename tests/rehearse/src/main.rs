//! Runs a runtime's migrations and all its `try-runtime` checks on a chain's state.
//!
//! It makes the call that `try-runtime on-runtime-upgrade` makes. That tool is not on crates.io.

use anyhow::{anyhow, ensure, Context, Result};
use codec::{Compact, Decode, Encode};
use sc_chain_spec::GenericChainSpec;
use sc_executor::{RuntimeVersion, WasmExecutor};
use sp_core::{
	storage::well_known_keys::CODE,
	traits::{CallContext, CodeExecutor, RuntimeCode, WrappedRuntimeCode},
};
use sp_io::TestExternalities;
use sp_runtime::BuildStorage;

/// `UpgradeCheckSelect::All`: before and after each migration, each pallet's invariants, and that all
/// of storage decodes.
const ALL_CHECKS: u8 = 1;

/// Picoseconds, and a proof size.
type Weight = (Compact<u64>, Compact<u64>);

fn call<T: Decode>(
	state: &mut TestExternalities,
	code: &[u8],
	method: &str,
	input: impl Encode,
) -> Result<T> {
	let fetcher = WrappedRuntimeCode(code.into());
	let code = RuntimeCode { code_fetcher: &fetcher, heap_pages: None, hash: vec![0] };
	let executor = WasmExecutor::<sp_io::SubstrateHostFunctions>::builder().build();
	let (output, _) =
		executor.call(&mut state.ext(), &code, method, &input.encode(), CallContext::Offchain);
	Ok(T::decode(&mut &output.map_err(|error| anyhow!("{method} has failed: {error}"))?[..])?)
}

fn main() -> Result<()> {
	// The runtime logs which check has failed.
	sp_tracing::try_init_simple();
	let [wasm, file] =
		[1, 2].map(|at| std::env::args().nth(at).context("give a runtime and a state"));
	let (wasm, file) = (wasm?, file?);
	let code = std::fs::read(&wasm).with_context(|| format!("cannot read {wasm}"))?;
	let storage =
		<GenericChainSpec>::from_json_file(file.clone().into()).and_then(|it| it.build_storage());
	let mut storage =
		storage.map_err(|error| anyhow!("{file} is not from export-state: {error}"))?;
	let old_code =
		storage.top.insert(CODE.into(), code.clone()).context("the state has no code")?;
	let mut state = TestExternalities::new_with_code(&code, storage);

	let old: RuntimeVersion = call(&mut state, &old_code, "Core_version", ())?;
	let new: RuntimeVersion = call(&mut state, &code, "Core_version", ())?;
	ensure!(
		old.spec_name == new.spec_name,
		"that chain runs {}, not {}",
		old.spec_name,
		new.spec_name
	);

	let mut upgrade = || {
		let (used, most): (Weight, Weight) =
			call(&mut state, &code, "TryRuntime_on_runtime_upgrade", ALL_CHECKS)?;
		anyhow::Ok((
			used.0 .0,
			most.0 .0,
			state.execute_with(|| sp_io::storage::root(new.state_version())),
		))
	};
	let (used, most, root) = upgrade()?;
	ensure!(used <= most, "the migrations do not fit into a block");
	ensure!(upgrade()?.2 == root, "the migrations change a state that has had them");
	println!(
		"The upgrade from spec version {} to {} passes every check, and weighs {:.1} % of a block.",
		old.spec_version,
		new.spec_version,
		100.0 * used as f64 / most as f64,
	);
	Ok(())
}
