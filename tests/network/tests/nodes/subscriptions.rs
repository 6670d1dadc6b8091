//! What apps hear from a node that has fallen behind.

use clinch_network_tests::*;
use clinch_runtime::{AccountId, Runtime};
use jsonrpsee::{
	core::client::{ClientT, Subscription, SubscriptionClientT},
	rpc_params,
	ws_client::WsClient,
};
use nix::sys::signal::Signal;
use serde_json::{json, Value};
use sp_core::{sr25519, Bytes, Pair, H256};
use std::time::Duration;

pub fn alice() -> sr25519::Pair {
	sr25519::Pair::from_string("//Alice", None).unwrap()
}

/// A new account, and Alice's transfer to it.
pub fn payment(cluster: &Cluster, nonce: u32) -> (AccountId, Bytes) {
	let to = [AccountId::new([77; 32])];
	(to[0].clone(), transfers(&alice(), nonce, cluster.genesis.block().hash, &to))
}

pub async fn next(subscription: &mut Subscription<Value>) -> Value {
	let item = tokio::time::timeout(Duration::from_secs(180), subscription.next()).await;
	item.expect("a notification comes").expect("the subscription goes on").unwrap()
}

async fn follow(client: &WsClient, key: &Bytes) -> Subscription<Value> {
	let keys = rpc_params![[key]];
	client.subscribe("state_subscribeStorage", keys, "state_unsubscribeStorage").await.unwrap()
}

pub async fn watch(client: &WsClient, transaction: &Bytes) -> Subscription<Value> {
	try_to_watch(client, transaction).await.unwrap()
}

pub async fn try_to_watch(
	client: &WsClient,
	transaction: &Bytes,
) -> Result<Subscription<Value>, jsonrpsee::core::ClientError> {
	let (begin, end) = ("author_submitAndWatchExtrinsic", "author_unwatchExtrinsic");
	client.subscribe(begin, rpc_params![transaction], end).await
}

pub async fn is_finalized(statuses: &mut Subscription<Value>) {
	loop {
		let status = next(statuses).await;
		assert!(status != "invalid" && status != "dropped", "{status}");
		if status.get("finalized").is_some() {
			return;
		}
	}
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
	let (mut balance, mut statuses) = (follow(&client, &key).await, watch(&client, &second).await);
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
	is_finalized(&mut statuses).await;
}

#[tokio::test]
async fn a_node_that_starts_hours_behind_tells_a_subscriber_of_every_block() {
	// The SDK ends a subscription that falls further behind than this.
	let flags = &["--rpc-message-buffer-capacity-per-connection=256"];
	let cluster =
		Cluster::start(Options { voters: 1, nodes: 2, flags, ..Default::default() }).await;
	let (client, old) =
		(cluster.nodes[1].connect().await.unwrap(), cluster.genesis.root.grown(100));
	let key = Bytes(pallet_timestamp::Now::<Runtime>::hashed_key().into());
	let mut time = follow(&client, &key).await;
	assert_eq!(next(&mut time).await["block"], json!(old.at(0).hash));
	cluster.feed([1], &old).await;
	for number in 1..=100 {
		assert_eq!(next(&mut time).await["block"], json!(old.at(number).hash), "#{number}");
	}
}

#[tokio::test]
async fn a_transfer_that_a_pool_has_no_room_for_is_given_up_only_once_it_is_invalid() {
	// There is room for one transaction that waits for an earlier nonce.
	let flags = &["--pool-limit=10", "--tx-ban-seconds=1"];
	let options = Options { voters: 1, nodes: 1, authoring: true, flags, ..Default::default() };
	let cluster = Cluster::start(options).await;
	let (node, client) = (&cluster.nodes[0], cluster.nodes[0].connect().await.unwrap());
	agree_on(&cluster.nodes, 2).await;
	let submit = async |transfer: Bytes| {
		client.request::<H256, _>("author_submitExtrinsic", rpc_params![transfer]).await.unwrap()
	};

	let mut statuses = watch(&client, &payment(&cluster, 1).1).await;
	assert_eq!(next(&mut statuses).await, "future");
	submit(payment(&cluster, 8).1).await;
	assert_eq!(next(&mut statuses).await, "future", "the pool takes it again");
	submit(payment(&cluster, 0).1).await;
	is_finalized(&mut statuses).await;

	let mut statuses = watch(&client, &payment(&cluster, 3).1).await;
	assert_eq!(next(&mut statuses).await, "future");
	submit(payment(&cluster, 9).1).await;
	let (alice, other) = (alice(), [AccountId::new([78; 32])]);
	for nonce in [2, 3] {
		submit(transfers(&alice, nonce, cluster.genesis.block().hash, &other)).await;
	}
	assert_eq!(next(&mut statuses).await, "invalid");
	assert_eq!(transfers_to(node, &other[0], node.finalized().await.hash).await, 2);
}
