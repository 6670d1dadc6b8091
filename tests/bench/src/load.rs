//! Work for the nodes while they are measured. It goes on for ever.

use crate::{scenario::Load, testbed::Testbed};
use clinch_network_tests::{transfers, transfers_to, until, Node, Subscribers};
use clinch_runtime::AccountId;
use futures::{future::join_all, StreamExt};
use jsonrpsee::{core::client::ClientT, rpc_params, ws_client::WsClient};
use sp_core::{sr25519, Bytes, Pair, H256};
use std::time::{Duration, Instant};

/// The single transfers that are kept waiting, times the number of nodes. Every node checks and
/// executes each on the same two cores, so more would only crowd out the blocks.
const BACKLOG_TIMES_NODES: usize = 4_000;
const TOP_UP_INTERVAL: Duration = Duration::from_millis(250);

/// The shape of a load of transfers.
pub struct Traffic {
	senders: u8,
	/// The transfers in one extrinsic.
	batch: u8,
	/// The extrinsics that each sender keeps waiting.
	backlog: u32,
}

impl Traffic {
	pub fn of(load: Load, nodes: usize) -> Self {
		match load {
			Load::Transfers => {
				Self { senders: 8, batch: 1, backlog: (BACKLOG_TIMES_NODES / nodes / 8) as u32 }
			}
			// The pool gossips every 2.9 s, so the backlog has to fill more blocks than that.
			Load::Full => Self { senders: 1, batch: 100, backlog: 160 },
			Load::Idle | Load::Subscribers | Load::Users => {
				Self { senders: 0, batch: 0, backlog: 0 }
			}
		}
	}

	fn recipient(sender: u8, place: u8) -> AccountId {
		std::array::from_fn::<_, 32, _>(|at| if at == 0 { sender } else { place }).into()
	}

	/// How many transfers the chain holds up to this block. A batch succeeds whole or not at all.
	async fn done(&self, node: &Node, block: H256) -> u32 {
		let batches = (0..self.senders)
			.map(async |sender| transfers_to(node, &Self::recipient(sender, 0), block).await);
		join_all(batches).await.into_iter().sum::<u32>() * u32::from(self.batch)
	}

	/// Returns once a block holds transfers, if there are to be any.
	pub async fn under_way(&self, node: &Node) {
		until("a block holds transfers", async || {
			let best = node.call("chain_getBlockHash", rpc_params![]).await?;
			(self.senders == 0 || self.done(node, best).await > 0).then_some(())
		})
		.await
	}

	/// Transfers a second, between the first sightings of the first and the last of these blocks.
	pub async fn rate(&self, node: &Node, chain: &[(Instant, H256)]) -> f64 {
		let [(start, first), .., (end, last)] = *chain else { return 0.0 };
		let count = self.done(node, last).await.saturating_sub(self.done(node, first).await);
		f64::from(count) / (end - start).as_secs_f64()
	}

	pub async fn send(&self, testbed: &Testbed) {
		let genesis = testbed.genesis.block().hash;
		let send = async |((at, seed), node): ((u8, &[u8; 32]), &Node)| {
			let (client, mut next) = (node.connect().await.expect("the node runs"), 0);
			let sender = sr25519::Pair::from_seed(seed);
			let to: Vec<_> = (0..self.batch).map(|place| Self::recipient(at, place)).collect();
			loop {
				let done = nonce(&client, &sender).await.unwrap_or(0);
				while next < done + self.backlog {
					let extrinsic = rpc_params![transfers(&sender, next, genesis, &to)];
					if client.request::<H256, _>("author_submitExtrinsic", extrinsic).await.is_err()
					{
						break;
					}
					next += 1;
				}
				tokio::time::sleep(TOP_UP_INTERVAL).await;
			}
		};
		let senders = (0..self.senders).zip(testbed.genesis.seeds.iter().rev());
		join_all(senders.zip(testbed.nodes.iter().cycle()).map(send)).await;
	}
}

async fn nonce(client: &WsClient, sender: &sr25519::Pair) -> Option<u32> {
	let call = rpc_params!["AccountNonceApi_account_nonce", Bytes(sender.public().0.into())];
	let Bytes(answer) = client.request("state_call", call).await.ok()?;
	Some(u32::from_le_bytes(answer.try_into().ok()?))
}

pub async fn subscribe(testbed: &Testbed) {
	let mut subscribers = Subscribers::connect(&testbed.nodes[0]).await;
	futures::stream::select_all(subscribers.reading.drain(..)).count().await;
	panic!("the node has dropped the subscribers that read");
}
