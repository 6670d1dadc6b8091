//! Watching the nodes from outside, over JSON-RPC.

use super::{meter::Meter, Node};
use anyhow::{bail, ensure, Result};
use clinch_runtime::Header;
use futures::{future::join_all, StreamExt};
use jsonrpsee::{
	core::client::{ClientT, SubscriptionClientT},
	rpc_params,
	ws_client::{WsClient, WsClientBuilder},
};
use serde_json::Value;
use std::{
	cell::RefCell,
	io::{IsTerminal, Write},
	time::{Duration, Instant},
};
use tokio::time::{interval, sleep, MissedTickBehavior};

/// Many nodes on a small machine take minutes.
const START_TIMEOUT: Duration = Duration::from_secs(600);
const POLL: Duration = Duration::from_millis(100);
const REFRESH: Duration = Duration::from_secs(1);

async fn connect(node: &Node) -> Result<WsClient> {
	let builder = WsClientBuilder::new().connection_timeout(REFRESH).request_timeout(5 * REFRESH);
	Ok(builder.build(&node.rpc).await?)
}

pub async fn wait_until_ready(node: &Node) -> Result<()> {
	let deadline = Instant::now() + START_TIMEOUT;
	while Instant::now() < deadline {
		if let Ok(client) = connect(node).await {
			if let Ok(id) = client.request::<String, _>("system_localPeerId", rpc_params![]).await {
				ensure!(id == node.peer_id, "another program has taken the port of {}", node.rpc);
				return Ok(());
			}
		}
		sleep(POLL).await;
	}
	bail!("{} does not answer at {}. Its log is {}", node.name, node.rpc, node.log().display())
}

/// Keeps a status line up to date. It never returns.
pub async fn show_progress(nodes: &[Node]) {
	let meter = RefCell::new(Meter::new(nodes.len()));
	let watchers = join_all(nodes.iter().map(|node| async {
		// A node that has died may be restarted by hand.
		loop {
			let _ = watch(node, &meter).await;
			sleep(REFRESH).await;
		}
	}));
	let printer = async {
		let (mut client, mut stall) = (None, None);
		let mut refresh = interval(REFRESH);
		refresh.set_missed_tick_behavior(MissedTickBehavior::Skip);
		loop {
			refresh.tick().await;
			let cause = stall_cause(nodes, &mut client).await;
			if let Some(cause) = cause.as_ref().filter(|_| cause != stall) {
				say!("\nFinality is stalled: {cause}");
			}
			stall = cause;
			print_status(&meter.borrow().line());
		}
	};
	tokio::join!(watchers, printer);
}

async fn watch(node: &Node, meter: &RefCell<Meter>) -> Result<()> {
	let client = connect(node).await?;
	let subscribe = |to, from| client.subscribe::<Header, _>(to, rpc_params![], from);
	let imported = subscribe("chain_subscribeAllHeads", "chain_unsubscribeAllHeads").await?;
	let finalized =
		subscribe("chain_subscribeFinalizedHeads", "chain_unsubscribeFinalizedHeads").await?;
	let mut heads =
		futures::stream::select(imported.map(|it| (false, it)), finalized.map(|it| (true, it)));
	while let Some((is_final, header)) = heads.next().await {
		let header = header?;
		let note = if is_final { Meter::finalized } else { Meter::seen };
		note(&mut meter.borrow_mut(), header.number, header.hash(), Instant::now());
	}
	Ok(())
}

/// Asks the first node that answers, and puts the nodes' names in place of their keys.
async fn stall_cause(nodes: &[Node], client: &mut Option<WsClient>) -> Option<String> {
	for node in nodes {
		if client.as_ref().is_some_and(WsClient::is_connected) {
			break;
		}
		*client = connect(node).await.ok();
	}
	let status: Value = client.as_ref()?.request("pbft_status", rpc_params![]).await.ok()?;
	let cause = status["stall"]["message"].as_str()?.to_owned();
	let rename = |text: String, node: &Node| {
		text.replace(&node.producer.session_keys.pbft.to_string(), &node.name)
	};
	Some(nodes.iter().fold(cause, rename))
}

fn print_status(line: &str) {
	let mut stdout = std::io::stdout();
	if stdout.is_terminal() {
		let _ = write!(stdout, "\r\x1b[K{line}").and_then(|()| stdout.flush());
	} else {
		say!("{line}");
	}
}
