//! The whole service of an Aura node with Clinch.

use example_runtime::{OpaqueBlock as Block, RuntimeApi};
use pbft_service::Clinch;
use sc_service::{Configuration, Error, TaskManager};
use sp_consensus_aura::sr25519::AuthorityPair;
use std::sync::Arc;

pub fn start(config: Configuration) -> Result<TaskManager, Error> {
	pbft_service::check(&config)?;
	let executor = sc_service::new_wasm_executor::<sp_io::SubstrateHostFunctions>(&config.executor);
	let (client, backend, keystore, mut tasks) =
		sc_service::new_full_parts::<Block, RuntimeApi, _>(&config, None, executor, Vec::new())?;

	let node = Clinch::<AuthorityPair, _, _>::new(Arc::new(client), backend, Default::default())?;
	let network = pbft_service::network::<_, sc_network::Litep2pNetworkBackend>(&config);
	node.start(config, &mut tasks, &keystore, network, |_pool, _executor| {
		Ok(jsonrpsee::RpcModule::new(()))
	})?;
	Ok(tasks)
}
