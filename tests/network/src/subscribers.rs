//! A crowd of subscribers to finality.

use crate::{proxy, Node};
use futures::future::join_all;
use jsonrpsee::{
	core::client::{Subscription, SubscriptionClientT},
	rpc_params,
	ws_client::{WsClient, WsClientBuilder},
};
use serde_json::Value;
use tokio::sync::watch;

const CONNECTIONS: usize = 20;
const STALLED_CONNECTIONS: usize = 10;
const PER_CONNECTION: usize = 50;

/// 1,000 subscriptions. Half are on sockets that nobody reads, so the node's sends back up.
pub struct Subscribers {
	pub reading: Vec<Subscription<Value>>,
	_rest: (Vec<Subscription<Value>>, Vec<WsClient>, watch::Sender<bool>),
}

impl Subscribers {
	/// The node needs `--rpc-cors=all`, since some come through a proxy.
	pub async fn connect(node: &Node) -> Self {
		let (flowing, port) = (watch::Sender::new(true), node.rpc.rsplit(':').next().unwrap());
		let stalling = proxy::stall(port.parse().unwrap(), flowing.subscribe()).await;
		let (mut subscriptions, mut clients) = (Vec::new(), Vec::new());
		for at in 0..CONNECTIONS {
			let url = if at < STALLED_CONNECTIONS {
				format!("ws://127.0.0.1:{stalling}")
			} else {
				node.rpc.clone()
			};
			let client = WsClientBuilder::new().build(url).await.unwrap();
			let subscribe = |_| {
				client.subscribe(
					"pbft_subscribeFinalizedHeads",
					rpc_params![],
					"pbft_unsubscribeFinalizedHeads",
				)
			};
			let made = join_all((0..PER_CONNECTION).map(subscribe)).await;
			subscriptions.extend(made.into_iter().map(Result::unwrap));
			clients.push(client);
		}
		flowing.send_replace(false);
		let reading = subscriptions.split_off(STALLED_CONNECTIONS * PER_CONNECTION);
		Self { reading, _rest: (subscriptions, clients, flowing) }
	}
}
