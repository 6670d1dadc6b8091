//! D4: a clock that is set back.

use clinch_network_tests::*;
use clinch_runtime::{Header, SLOTS_PER_TURN, SLOT_MS};
use jsonrpsee::rpc_params;
use sp_consensus_aura::{digests::CompatibleDigestItem, sr25519::AuthoritySignature};
use sp_core::H256;
use std::{collections::BTreeSet, process::Command};

async fn slot_of(node: &Node, block: Option<H256>) -> Option<u64> {
	let header: Header = node.call("chain_getHeader", rpc_params![block]).await?;
	let mut logs = header.digest.logs.iter();
	logs.find_map(CompatibleDigestItem::<AuthoritySignature>::as_aura_pre_digest).map(Into::into)
}

/// `faketime` itself would stay as the node's parent, so only its library is used.
fn with_clock_ahead(seconds: u64) -> [String; 4] {
	let asked =
		Command::new("faketime").args(["-m", "-f", "+0", "printenv", "LD_PRELOAD"]).output();
	let library = String::from_utf8(asked.expect("faketime is installed").stdout).unwrap();
	let (library, offset) =
		(format!("LD_PRELOAD={}", library.trim()), format!("FAKETIME=+{seconds}s"));
	["env".into(), library, offset, "FAKETIME_DONT_FAKE_MONOTONIC=1".into()]
}

#[tokio::test]
async fn a_producer_whose_clock_ran_fast_does_not_seal_those_slots_again() {
	let mut cluster = Cluster::new(Options { authoring: true, ..Default::default() }).await;
	let honest = cluster.nodes[0].argv.clone();
	let round = 4 * u64::from(SLOTS_PER_TURN);
	cluster.nodes[0].argv.splice(..0, with_clock_ahead(2 * round * SLOT_MS / 1_000));
	// Its blocks stay its best ones for as long as it sees no others.
	cluster.set_links(|a, _| a != 0);
	cluster.nodes.iter_mut().for_each(Node::spawn);

	let mut sealed = BTreeSet::new();
	until("it has sealed three slots", async || {
		sealed.insert(slot_of(&cluster.nodes[0], None).await?);
		(sealed.len() >= 3).then_some(())
	})
	.await;
	cluster.nodes[0].kill();
	// It does not go by its database, which a power cut can set back.
	std::fs::remove_dir_all(cluster.database(0)).unwrap();
	cluster.nodes[0].argv = honest;
	cluster.nodes[0].start().await;
	cluster.heal().await;

	let (other, last) = (&cluster.nodes[1], *sealed.last().unwrap());
	until("those slots are past", async || slot_of(other, None).await.filter(|it| *it > last))
		.await;
	let head = agree_on_next_block(&cluster.nodes).await;
	for number in 1..=head.number {
		let slot = slot_of(other, other.hash_at(number).await).await.unwrap();
		assert!(!sealed.contains(&slot), "slot {slot} is sealed twice");
	}
	cluster.nodes[0].logs("before, and leaves it empty").await;
}
