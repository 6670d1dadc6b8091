//! Work for the nodes while they are measured. Neither function returns.

use crate::testbed::Testbed;
use clinch_network_tests::{transfer, Node, Subscribers};
use clinch_runtime::AccountId;
use futures::{future::join_all, StreamExt};
use jsonrpsee::{core::client::ClientT, rpc_params, ws_client::WsClient};
use sp_core::{sr25519, Bytes, Pair, H256};
use std::time::Duration;

const SENDERS: usize = 8;
/// The transfers that are kept waiting, times the number of nodes. Every node checks and executes
/// each on the same two cores, so more would only crowd out the blocks.
const BACKLOG_TIMES_NODES: usize = 4_000;
const TOP_UP_INTERVAL: Duration = Duration::from_millis(250);

fn senders(testbed: &Testbed) -> impl Iterator<Item = sr25519::Pair> + '_ {
	testbed.genesis.seeds.iter().rev().take(SENDERS).map(sr25519::Pair::from_seed)
}

async fn nonce(client: &WsClient, sender: &sr25519::Pair) -> Option<u32> {
	let call = rpc_params!["AccountNonceApi_account_nonce", Bytes(sender.public().0.into())];
	let Bytes(answer) = client.request("state_call", call).await.ok()?;
	Some(u32::from_le_bytes(answer.try_into().ok()?))
}

/// How many transfers the first node's best chain holds.
pub async fn transfers_done(testbed: &Testbed) -> u32 {
	let client = testbed.nodes[0].connect().await.expect("the node runs");
	let senders: Vec<_> = senders(testbed).collect();
	join_all(senders.iter().map(|it| nonce(&client, it)))
		.await
		.into_iter()
		.map(Option::unwrap)
		.sum()
}

pub async fn send_transfers(testbed: &Testbed) {
	let backlog = (BACKLOG_TIMES_NODES / testbed.nodes.len() / SENDERS) as u32;
	let genesis = testbed.genesis.block().hash;
	let send = async |(sender, node): (sr25519::Pair, &Node)| {
		let (client, mut next) = (node.connect().await.expect("the node runs"), 0);
		let to = AccountId::from(sr25519::Pair::from_seed(&sender.public().0).public());
		loop {
			let done = nonce(&client, &sender).await.unwrap_or(0);
			while next < done + backlog {
				let extrinsic = transfer(&sender, next, genesis, to.clone());
				if client
					.request::<H256, _>("author_submitExtrinsic", rpc_params![extrinsic])
					.await
					.is_err()
				{
					break;
				}
				next += 1;
			}
			tokio::time::sleep(TOP_UP_INTERVAL).await;
		}
	};
	join_all(senders(testbed).zip(testbed.nodes.iter().cycle()).map(send)).await;
}

pub async fn subscribe(testbed: &Testbed) {
	let mut subscribers = Subscribers::connect(&testbed.nodes[0]).await;
	futures::stream::select_all(subscribers.reading.drain(..)).count().await;
	panic!("the node has dropped the subscribers that read");
}
