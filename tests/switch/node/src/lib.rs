//! What both releases of the node share. The switch changes none of it.

// The SDK's error types are large, and its traits dictate them.
#![allow(clippy::result_large_err)]

pub mod beefy;
mod cli;

pub use cli::main;
pub use switch_runtime::OpaqueBlock as Block;

use sc_service::{Configuration, Error, KeystoreContainer, TaskManager};
use sc_transaction_pool_api::TransactionPool;
use std::sync::Arc;
use substrate_frame_rpc_system::{System, SystemApiServer};

type Executor = sc_executor::WasmExecutor<sp_io::SubstrateHostFunctions>;
pub type Client = sc_service::TFullClient<Block, switch_runtime::RuntimeApi, Executor>;
pub type Backend = sc_service::TFullBackend<Block>;
pub type Network = sc_network::Litep2pNetworkBackend;

pub fn open(
	config: &Configuration,
) -> Result<(Arc<Client>, Arc<Backend>, KeystoreContainer, TaskManager), Error> {
	let executor = sc_service::new_wasm_executor(&config.executor);
	// Warp sync needs the justifications of the blocks that change GRANDPA's voters.
	let kept = Arc::new(sc_consensus_grandpa::GrandpaPruningFilter);
	let (client, backend, keystore, tasks) =
		sc_service::new_full_parts(config, None, executor, vec![kept])?;
	Ok((Arc::new(client), backend, keystore, tasks))
}

pub fn rpc<P: TransactionPool + 'static>(
	client: Arc<Client>,
	pool: Arc<P>,
	beefy: &beefy::RpcLinks,
	executor: sc_rpc::SubscriptionTaskExecutor,
) -> Result<jsonrpsee::RpcModule<()>, Error> {
	let mut module = jsonrpsee::RpcModule::new(());
	let system =
		SystemApiServer::<_, sp_runtime::AccountId32, u32>::into_rpc(System::new(client, pool));
	let all: [jsonrpsee::Methods; 2] = [system.into(), beefy::methods(beefy, executor)?];
	for methods in all {
		module.merge(methods).map_err(|it| Error::Application(it.into()))?;
	}
	Ok(module)
}
