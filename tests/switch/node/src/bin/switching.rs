//! The release with both gadgets. Compare it with `plain.rs`.

// The SDK's error types are large, and its traits dictate them.
#![allow(clippy::result_large_err)]

use pbft_switch::Switching;
use sc_service::{Configuration, Error, TaskManager};
use sp_consensus_aura::sr25519::AuthorityPair;
use switch_node::{beefy, Network};

fn start(config: Configuration) -> Result<TaskManager, Error> {
	let (client, backend, keystore, mut tasks) = switch_node::open(&config)?;
	let (options, grandpa) = Default::default();
	let mut node =
		Switching::<AuthorityPair, _, _>::new(client.clone(), backend.clone(), options, grandpa)?;

	let (import, voter_links, rpc_links) = sc_consensus_beefy::beefy_block_import_and_links(
		node.import(),
		backend.clone(),
		client.clone(),
		None,
	);
	node.set_stack(import, &[sp_consensus_beefy::BEEFY_ENGINE_ID]);
	let mut network = pbft_service::network::<_, Network>(&config);
	let spawn_beefy =
		beefy::prepare(&config, (client.clone(), backend, &keystore), &mut network, voter_links);

	let running = node.start(config, &mut tasks, &keystore, network, move |pool, executor| {
		switch_node::rpc(client.clone(), pool, &rpc_links, executor)
	})?;
	spawn_beefy(&tasks, running.network, running.sync);
	Ok(tasks)
}

fn main() -> sc_cli::Result<()> {
	switch_node::main(start)
}
