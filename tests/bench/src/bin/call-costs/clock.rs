//! Timing one extrinsic in the Wasm runtime, in a test chain's first block.

use clinch_network_tests::Genesis;
use clinch_runtime::{Header, Runtime, UncheckedExtrinsic, SLOT_MS, WASM_BINARY};
use codec::{Decode, Encode};
use frame_support::dispatch::{DispatchClass, GetDispatchInfo};
use sc_executor::WasmExecutor;
use sp_core::{
	traits::{CallContext, CodeExecutor, RuntimeCode, WrappedRuntimeCode},
	H256,
};
use sp_io::TestExternalities;
use sp_runtime::{
	transaction_validity::{TransactionSource, TransactionValidity},
	BuildStorage,
};
use std::time::{Duration, Instant};

/// Each figure is the least of this many runs.
const RUNS: usize = 3;

pub struct Timing {
	pub weight: Duration,
	pub validation: Duration,
	/// `None` if the pool refuses the extrinsic.
	pub in_a_block: Option<Duration>,
}

pub struct Clock {
	pub state: TestExternalities,
	pub genesis: H256,
	executor: WasmExecutor,
	empty_block: Duration,
}

impl Clock {
	pub fn new(genesis: &Genesis) -> Self {
		let spec = <sc_chain_spec::GenericChainSpec>::from_json_bytes(
			genesis.raw_spec.clone().into_bytes(),
		);
		let storage = spec.unwrap().build_storage().unwrap();
		let mut clock = Self {
			state: TestExternalities::new_with_code(WASM_BINARY.unwrap(), storage),
			genesis: genesis.voters.genesis,
			executor: WasmExecutor::builder().build(),
			empty_block: Duration::ZERO,
		};
		let first = genesis.root.grown(1).last_block().clone();
		let digest = first.header.digest.logs.iter().filter(|it| it.as_pre_runtime().is_some());
		let digest = sp_runtime::Digest { logs: digest.cloned().collect() };
		clock.call("Core_initialize_block", &Header { digest, ..first.header }.encode());
		for inherent in &first.extrinsics {
			clock.call("BlockBuilder_apply_extrinsic", &inherent.encode());
		}
		clock.state.commit_all().unwrap();
		assert_eq!(clock.state.execute_with(clinch_runtime::pace::slot_ms), SLOT_MS);
		clock.empty_block = clock.time(&[("BlockBuilder_finalize_block", &[])]).0;
		clock
	}

	/// The extrinsic's weight, if that and its size fit among a block's ordinary calls.
	pub fn weigh(&mut self, extrinsic: &[u8]) -> Option<Duration> {
		self.state.execute_with(|| {
			let info = UncheckedExtrinsic::decode(&mut &extrinsic[..]).ok()?.get_dispatch_info();
			let limits = <Runtime as frame_system::Config>::BlockWeights::get();
			let bytes = <Runtime as frame_system::Config>::BlockLength::get().max;
			let limits = limits.get(DispatchClass::Normal);
			let fits = info.total_weight().ref_time() <= limits.max_extrinsic?.ref_time()
				&& extrinsic.len() < *bytes.get(DispatchClass::Normal) as usize - 5_000;
			let weight = info.total_weight().saturating_add(limits.base_extrinsic);
			fits.then(|| Duration::from_nanos(weight.ref_time() / 1_000))
		})
	}

	pub fn validate(&mut self, extrinsic: &[u8]) -> (Duration, bool) {
		let input = [&TransactionSource::External.encode(), extrinsic, &self.genesis.0].concat();
		let (taken, output) = self.time(&[("TaggedTransactionQueue_validate_transaction", &input)]);
		(taken, TransactionValidity::decode(&mut &output[..]).unwrap().is_ok())
	}

	pub fn measure(&mut self, extrinsic: &[u8], weight: Duration) -> Timing {
		let (validation, is_valid) = self.validate(extrinsic);
		let calls =
			[("BlockBuilder_apply_extrinsic", extrinsic), ("BlockBuilder_finalize_block", &[])];
		let in_a_block = is_valid.then(|| self.time(&calls).0.saturating_sub(self.empty_block));
		Timing { weight, validation, in_a_block }
	}

	/// How long these calls take together, and the last one's output. They leave the state as it is.
	fn time(&mut self, calls: &[(&str, &[u8])]) -> (Duration, Vec<u8>) {
		let runs = (0..RUNS).map(|_| {
			self.state.execute_with(sp_io::storage::start_transaction);
			let started = Instant::now();
			let mut outputs =
				Vec::from_iter(calls.iter().map(|(name, input)| self.call(name, input)));
			let taken = started.elapsed();
			self.state.execute_with(sp_io::storage::rollback_transaction);
			(taken, outputs.pop().unwrap())
		});
		runs.min().unwrap()
	}

	fn call(&mut self, method: &str, input: &[u8]) -> Vec<u8> {
		let code_fetcher = &WrappedRuntimeCode(WASM_BINARY.unwrap().into());
		let code = RuntimeCode { code_fetcher, heap_pages: None, hash: vec![0] };
		let context = CallContext::Onchain { import: false };
		self.executor.call(&mut self.state.ext(), &code, method, input, context).0.unwrap()
	}
}
