//! The Wasm executor.
//!
//! The SDK's executor runs nothing while it compiles. So each code gets an executor of its own: the old runtime goes
//! on while the next one compiles, and a caller that needs the next one early waits for that same compilation.

use codec::Decode;
use parking_lot::Mutex;
use sc_executor::{
	error::{Error, Result, WasmError},
	Externalities, HeapAllocStrategy, RuntimeVersion, RuntimeVersionOf, WasmExecutor,
	DEFAULT_HEAP_ALLOC_STRATEGY,
};
use sc_service::config::ExecutorConfiguration;
use schnellru::{ByLength, LruMap};
use sp_core::traits::{CallContext, CodeExecutor, ReadRuntimeVersion, RuntimeCode};
use sp_state_machine::BasicExternalities;
use std::{
	fs::File,
	path::PathBuf,
	sync::{Arc, OnceLock},
};

/// What to do with code that imports a host function which this node lacks.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum MissingImports {
	/// A running node must refuse the code, or it would take the blocks that call that function for invalid.
	Refuse,
	/// Only a call of that function fails. Commands can then still read a chain that such code has stopped.
	FailWhenCalled,
}

struct Runtime {
	executor: WasmExecutor,
	version: OnceLock<RuntimeVersion>,
}

#[derive(Clone)]
pub struct Executor {
	config: ExecutorConfiguration,
	cache: PathBuf,
	missing_imports: MissingImports,
	/// By the hash of the code.
	runtimes: Arc<Mutex<LruMap<Vec<u8>, Arc<Runtime>>>>,
}

impl Executor {
	/// `cache` is the folder for compiled runtimes.
	pub fn new(
		config: &ExecutorConfiguration,
		cache: PathBuf,
		missing_imports: MissingImports,
	) -> std::io::Result<Self> {
		// One more place is for the code that waits to take effect.
		let places = ByLength::new(u32::from(config.runtime_cache_size.max(1)) + 1);
		Ok(Self {
			config: config.clone(),
			// Wasmtime takes no relative path.
			cache: std::path::absolute(cache)?,
			missing_imports,
			runtimes: Arc::new(Mutex::new(LruMap::new(places))),
		})
	}

	/// Compiles the code ahead of its first call. Of the nodes that share the folder, only the first does the work.
	pub fn compile(&self, code: &RuntimeCode) -> Result<RuntimeVersion> {
		let _turn = File::open(&self.cache).and_then(|folder| folder.lock().map(|()| folder));
		let mut nothing = BasicExternalities::new_empty();
		self.runtime(code).executor.runtime_version(&mut nothing, code)?;
		self.runtime_version(&mut nothing, code)
	}

	fn runtime(&self, code: &RuntimeCode) -> Arc<Runtime> {
		let mut runtimes = self.runtimes.lock();
		if let Some(known) = runtimes.get(&code.hash) {
			return known.clone();
		}
		let runtime = Arc::new(Runtime { executor: self.new_inner(), version: OnceLock::new() });
		runtimes.insert(code.hash.clone(), runtime.clone());
		runtime
	}

	fn new_inner(&self) -> WasmExecutor {
		let heap = self.config.default_heap_pages.map_or(DEFAULT_HEAP_ALLOC_STRATEGY, |pages| {
			HeapAllocStrategy::Static { extra_pages: u32::try_from(pages).unwrap_or(u32::MAX) }
		});
		WasmExecutor::builder()
			.with_execution_method(self.config.wasm_method)
			.with_max_runtime_instances(self.config.max_runtime_instances)
			.with_onchain_heap_alloc_strategy(heap)
			.with_offchain_heap_alloc_strategy(heap)
			.with_allow_missing_host_functions(self.missing_imports != MissingImports::Refuse)
			.with_cache_path(&self.cache)
			.build()
	}
}

impl CodeExecutor for Executor {
	type Error = Error;

	fn call(
		&self,
		state: &mut dyn Externalities,
		code: &RuntimeCode,
		method: &str,
		input: &[u8],
		context: CallContext,
	) -> (Result<Vec<u8>>, bool) {
		self.runtime(code).executor.call(state, code, method, input, context)
	}
}

impl ReadRuntimeVersion for Executor {
	fn read_runtime_version(
		&self,
		code: &[u8],
		state: &mut dyn Externalities,
	) -> std::result::Result<Vec<u8>, String> {
		self.new_inner().read_runtime_version(code, state)
	}
}

impl RuntimeVersionOf for Executor {
	/// Reads the version without compiling. The SDK picks an entry of `codeSubstitutes` by the version of the chain's
	/// code, so that must work for code that does not compile.
	fn runtime_version(
		&self,
		state: &mut dyn Externalities,
		code: &RuntimeCode,
	) -> Result<RuntimeVersion> {
		let runtime = self.runtime(code);
		if let Some(version) = runtime.version.get() {
			return Ok(version.clone());
		}
		let bytes = code.code_fetcher.fetch_runtime_code().ok_or(WasmError::CodeNotFound)?;
		let encoded = self.read_runtime_version(&bytes, state).map_err(Error::Other)?;
		let version =
			RuntimeVersion::decode(&mut &encoded[..]).map_err(|it| Error::Other(it.to_string()))?;
		Ok(runtime.version.get_or_init(|| version).clone())
	}
}
