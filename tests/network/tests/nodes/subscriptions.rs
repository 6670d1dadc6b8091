//! What apps hear from a node that has fallen behind.

use clinch_network_tests::*;
use clinch_runtime::{AccountId, Runtime};
use jsonrpsee::{
	core::client::{ClientT, Subscription, SubscriptionClientT},
	rpc_params,
};
use nix::sys::signal::Signal;
use serde_json::Value;
use sp_core::{sr25519, Bytes, Pair, H256};
use std::time::Duration;

/// A new account, and Alice's transfer to it.
pub fn payment(cluster: &Cluster, nonce: u32) -> (AccountId, Bytes) {
	let (alice, to) =
		(sr25519::Pair::from_string("//Alice", None).unwrap(), [AccountId::new([77; 32])]);
	(to[0].clone(), transfers(&alice, nonce, cluster.genesis.block().hash, &to))
}

pub async fn next(subscription: &mut Subscription<Value>) -> Value {
	let item = tokio::time::timeout(Duration::from_secs(180), subscription.next()).await;
	item.expect("a notification comes").expect("the subscription goes on").unwrap()
}

#[tokio::test]
async fn a_follower_that_was_frozen_tells_what_has_happened_meanwhile() {
	let cluster =
		Cluster::start(Options { voters: 1, nodes: 2, authoring: true, ..Default::default() })
			.await;
	let [producer, follower] = &cluster.nodes[..] else { unreachable!() };
	agree_on(&cluster.nodes, 2).await;
	// The second waits for the first in the follower's pool, and so is not passed on.
	let ([(bob, first), (_, second)], client) =
		([0, 1].map(|it| payment(&cluster, it)), follower.connect().await.unwrap());
	let key = Bytes(frame_system::Account::<Runtime>::hashed_key_for(&bob));
	let subscribe = |to, params, from| client.subscribe::<Value, _>(to, params, from);
	let mut balance =
		subscribe("state_subscribeStorage", rpc_params![[&key]], "state_unsubscribeStorage")
			.await
			.unwrap();
	let mut statuses = subscribe(
		"author_submitAndWatchExtrinsic",
		rpc_params![&second],
		"author_unwatchExtrinsic",
	)
	.await
	.unwrap();
	assert!(next(&mut balance).await["changes"][0][1].is_null());
	assert_eq!(next(&mut statuses).await, "future");

	cluster.set_links(|_, _| false);
	follower.signal(Signal::SIGSTOP);
	for transfer in [first, second] {
		producer.call::<H256>("author_submitExtrinsic", rpc_params![transfer]).await.unwrap();
	}
	producer.wait_until_at_least("finalized", producer.number("head").await + 40).await;
	cluster.set_links(|_, _| true);
	follower.signal(Signal::SIGCONT);

	let paid: Value = producer
		.connect()
		.await
		.unwrap()
		.request("state_getStorage", rpc_params![&key])
		.await
		.unwrap();
	assert!(paid.is_string());
	while next(&mut balance).await["changes"][0][1] != paid {}
	loop {
		let status = next(&mut statuses).await;
		assert!(status != "invalid" && status != "dropped", "{status}");
		if status.get("finalized").is_some() {
			break;
		}
	}
}
