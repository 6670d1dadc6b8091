//! The Wasm executor, and compiling a runtime upgrade before it takes effect.

use crate::service::Client;
use clinch_runtime::{upgrade::NextCode, Runtime};
use codec::Decode;
use futures::StreamExt;
use sc_client_api::{BlockchainEvents, StorageKey, StorageProvider};
use sc_executor::{HeapAllocStrategy, RuntimeVersionOf, WasmExecutor, DEFAULT_HEAP_ALLOC_STRATEGY};
use sc_service::config::ExecutorConfiguration;
use sp_core::{
	storage::well_known_keys::HEAP_PAGES,
	traits::{RuntimeCode, WrappedRuntimeCode},
};
use sp_runtime::traits::{BlakeTwo256, Hash};
use sp_state_machine::BasicExternalities;
use std::{
	fs::File,
	path::{Path, PathBuf},
	sync::Arc,
};

pub type Executor = WasmExecutor<sp_io::SubstrateHostFunctions>;

pub struct Executors {
	pub main: Executor,
	config: ExecutorConfiguration,
	cache: PathBuf,
}

fn build(config: &ExecutorConfiguration, cache: &Path) -> Executor {
	let heap = config.default_heap_pages.map_or(DEFAULT_HEAP_ALLOC_STRATEGY, |pages| {
		HeapAllocStrategy::Static { extra_pages: u32::try_from(pages).unwrap_or(u32::MAX) }
	});
	Executor::builder()
		.with_execution_method(config.wasm_method)
		.with_runtime_cache_size(config.runtime_cache_size)
		.with_max_runtime_instances(config.max_runtime_instances)
		.with_onchain_heap_alloc_strategy(heap)
		.with_offchain_heap_alloc_strategy(heap)
		.with_cache_path(cache)
		.build()
}

impl Executors {
	/// `cache` is the folder for compiled runtimes.
	pub fn new(config: &ExecutorConfiguration, cache: PathBuf) -> std::io::Result<Self> {
		// Wasmtime takes no relative path.
		let cache = std::path::absolute(cache)?;
		Ok(Self { main: build(config, &cache), config: config.clone(), cache })
	}

	/// Runs for as long as the client does, and blocks its thread.
	pub async fn prepare_upgrades(self, client: Arc<Client>) {
		let key = StorageKey(NextCode::<Runtime>::hashed_key().into());
		let Ok(mut blocks) = client.storage_changes_notification_stream(Some(&[key]), None) else {
			return;
		};
		while let Some(block) = blocks.next().await {
			let written = block.changes.iter().find_map(|(_, _, value)| value);
			let Some(code) = written.and_then(|it| Vec::<u8>::decode(&mut &it.0[..]).ok()) else {
				continue;
			};
			let pages = client.storage(block.block, &StorageKey(HEAP_PAGES.into())).ok().flatten();
			match self.prepare(&code, pages.and_then(|it| u64::decode(&mut &it.0[..]).ok())) {
				Ok(version) => log::info!("Compiled the next runtime, of spec version {version}"),
				Err(error) => log::warn!("Cannot compile the next runtime: {error}"),
			}
		}
	}

	/// An executor runs nothing while it compiles. So a spare one does that, and the main one only
	/// loads the result.
	fn prepare(&self, code: &[u8], heap_pages: Option<u64>) -> sc_executor::error::Result<u32> {
		let (code_fetcher, hash) =
			(&WrappedRuntimeCode(code.into()), BlakeTwo256::hash(code).0.into());
		let code = RuntimeCode { code_fetcher, heap_pages, hash };
		let mut nothing = BasicExternalities::new_empty();
		// Of the nodes that share the folder, only the first compiles.
		let turn = File::open(&self.cache).and_then(|folder| folder.lock().map(|()| folder));
		build(&self.config, &self.cache).runtime_version(&mut nothing, &code)?;
		drop(turn);
		Ok(self.main.runtime_version(&mut nothing, &code)?.spec_version)
	}
}
