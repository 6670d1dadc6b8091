//! Transactions that take far longer than their weight, and thousands that wait.

use crate::subscriptions::{alice, is_finalized, next, payment, try_to_watch, watch};
use clinch_network_tests::*;
use clinch_runtime::{AccountId, RuntimeCall};
use futures::{FutureExt, StreamExt};
use jsonrpsee::{core::client::ClientT, rpc_params};
use nix::sys::signal::Signal;
use sp_core::{sr25519, Bytes, Pair, H256};
use std::time::Duration;

/// A root call with this weight and 30,000 writes. Each of its searches looks at every key that the block has written.
fn slow_call(searches: usize, weight_ms: u64) -> RuntimeCall {
	let items = (0..30_000u32).map(|it| ([b"k".as_slice(), &it.to_le_bytes()].concat(), vec![]));
	let write = frame_system::Call::set_storage { items: items.collect() };
	let search = frame_system::Call::kill_prefix { prefix: b"z".into(), subkeys: 0 };
	let calls = [write].into_iter().chain(vec![search; searches]).map(Into::into).collect();
	let call = Box::new(pallet_utility::Call::batch { calls }.into());
	let weight = sp_runtime::Weight::from_parts(weight_ms * 1_000_000_000, 0);
	pallet_sudo::Call::sudo_unchecked_weight { call, weight }.into()
}

#[tokio::test]
async fn a_transaction_that_overruns_is_banned_and_the_chain_goes_on_without_telling_its_watcher() {
	let options = Options { voters: 2, nodes: 2, authoring: true, ..Default::default() };
	let cluster = Cluster::start(options).await;
	agree_on(&cluster.nodes, 2).await;
	let (genesis, client) =
		(cluster.genesis.block().hash, cluster.nodes[0].connect().await.unwrap());
	let slow = signed(&alice(), 0, genesis, slow_call(10_000, 0));
	let mut first_watcher = watch(&client, &slow).await;
	assert_eq!(next(&mut first_watcher).await, "ready");
	for node in &cluster.nodes {
		node.logs("of CPU time, far more than its weight").await;
	}
	until("the pool is rid of it", async || {
		let pending: Vec<Bytes> =
			client.request("author_pendingExtrinsics", rpc_params![]).await.ok()?;
		(!pending.contains(&slow)).then_some(())
	})
	.await;
	// The pool stops listing a transaction a moment before it stops calling it already imported.
	let second_watcher =
		until("it can be watched again", async || try_to_watch(&client, &slow).await.ok()).await;

	// Alice's transfer would go first, if she were not banned as well.
	let (alices_payee, alices) = payment(&cluster, 0);
	client.request::<H256, _>("author_submitExtrinsic", rpc_params![alices]).await.unwrap();
	let bob = sr25519::Pair::from_string("//Bob", None).unwrap();
	let bobs = transfers(&bob, 0, genesis, &[AccountId::new([78; 32])]);
	is_finalized(&mut watch(&client, &bobs).await).await;
	let block = agree_on_next_block(&cluster.nodes).await;
	assert_eq!(transfers_to(&cluster.nodes[0], &alices_payee, block.hash).await, 0);
	for mut watcher in [first_watcher, second_watcher] {
		while let Some(status) = watcher.next().now_or_never() {
			let status = status.expect("the subscription goes on").unwrap();
			assert!(status == "ready" || status.get("broadcast").is_some(), "{status}");
		}
	}
}

/// Lets the node run for a sixth of the time, until this is dropped.
async fn starve(node: &Node) {
	loop {
		node.signal(Signal::SIGSTOP);
		tokio::time::sleep(Duration::from_millis(50)).await;
		node.signal(Signal::SIGCONT);
		tokio::time::sleep(Duration::from_millis(10)).await;
	}
}

#[tokio::test]
async fn an_author_on_a_starved_core_waits_for_a_transaction_that_keeps_to_its_weight() {
	let options = Options { voters: 1, nodes: 1, authoring: true, ..Default::default() };
	let cluster = Cluster::start(options).await;
	agree_on(&cluster.nodes, 2).await;
	let (node, genesis) = (&cluster.nodes[0], cluster.genesis.block().hash);
	let client = node.connect().await.unwrap();
	let slow = signed(&alice(), 0, genesis, slow_call(600, 170));
	tokio::select! {
		() = starve(node) => {}
		() = async { is_finalized(&mut watch(&client, &slow).await).await } => {}
	}
	node.signal(Signal::SIGCONT);
	let log = node.read_log();
	assert_eq!(log.matches("Waiting for a block that has a long transaction").count(), 1, "{log}");
}

/// Three times what a link can queue.
const BACKLOG: u32 = 6_000;

async fn holds(node: &Node, least: u32) {
	until(&format!("{} holds {least} transactions", node.name), async || {
		keeps_its_links(node).await;
		let pending: Vec<Bytes> = node.call("author_pendingExtrinsics", rpc_params![]).await?;
		(pending.len() >= least as usize).then_some(())
	})
	.await
}

async fn keeps_its_links(node: &Node) {
	let metrics = Metrics::of(node).await;
	let closed = "substrate_sub_libp2p_notifications_streams_closed_total";
	assert_eq!(metrics.sum(closed, &["/transactions/"]), 0.0, "{} has lost a link", node.name);
}

/// Nobody authors, so all transactions wait.
async fn a_backlog_reaches_a_paused_peer_and_a_new_one(flags: &'static [&'static str]) {
	let mut cluster = Cluster::new(Options { nodes: 3, flags, ..Default::default() }).await;
	cluster.nodes[..2].iter_mut().for_each(Node::spawn);
	cluster.wait_for_links().await;
	let chain = cluster.genesis.root.grown(2);
	cluster.feed(0..2, &chain).await;

	let (first, paused, alice) = (&cluster.nodes[0], &cluster.nodes[1], alice());
	let client = first.connect().await.unwrap();
	let submit = async |nonce| {
		let transfer = transfers(&alice, nonce, chain.at(0).hash, &[AccountId::new([77; 32])]);
		client.request::<H256, _>("author_submitExtrinsic", rpc_params![transfer]).await.unwrap();
	};
	submit(0).await;
	holds(paused, 1).await;
	// They all become ready at once, with the nonce that they wait for.
	futures::stream::iter(2..BACKLOG).for_each_concurrent(16, &submit).await;
	paused.signal(Signal::SIGSTOP);
	submit(1).await;
	until("they are all sent", async || {
		let sent = Metrics::of(first).await.sum("substrate_sync_propagated_transactions", &[]);
		(sent >= BACKLOG.into()).then_some(())
	})
	.await;
	paused.signal(Signal::SIGCONT);
	holds(paused, BACKLOG).await;

	cluster.nodes[2].start().await;
	for node in cluster.nodes.iter().rev() {
		holds(node, BACKLOG).await;
	}
	let chain = chain.grown(1);
	cluster.feed(0..3, &chain).await;
	cluster.finalizes(&chain).await;
}

#[tokio::test]
async fn a_backlog_costs_no_link_on_litep2p() {
	let flags = &["--network-backend=litep2p", "--pool-limit=80000"];
	a_backlog_reaches_a_paused_peer_and_a_new_one(flags).await
}

#[tokio::test]
async fn a_backlog_costs_no_link_on_libp2p() {
	let flags = &["--network-backend=libp2p", "--pool-limit=80000"];
	a_backlog_reaches_a_paused_peer_and_a_new_one(flags).await
}
