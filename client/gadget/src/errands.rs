//! Tasks that look at the node now and then, away from the votes. Each ends with the voter task.

use crate::{
	chain::{wall_ms, Chain},
	inherent::voter_statement,
	journal::Janitor,
	keys::Keys,
	network::Discovery,
	worker::News,
	Handle, LOG_TARGET,
};
use codec::Encode;
use log::warn;
use pbft_primitives::{NodeRules, VoterStatement};
use sc_network::service::traits::NetworkService;
use sp_runtime::traits::Block as BlockT;
use std::{
	sync::{
		atomic::{AtomicU64, Ordering},
		Arc,
	},
	time::{Duration, Instant},
};
use tokio::{sync::mpsc, task::spawn_blocking, time::sleep};

const LOOK_EVERY: Duration = Duration::from_secs(1);
const SWEEP_INTERVAL: Duration = Duration::from_secs(5);

pub(crate) async fn watch_keys<B: BlockT>(mut keys: Keys, news: mpsc::Sender<News<B>>) {
	while !news.is_closed() {
		sleep(LOOK_EVERY).await;
		let Ok(read) = spawn_blocking(move || (keys.refresh(), keys)).await else { return };
		keys = read.1;
		if let Some(keyring) = read.0 {
			let _ = news.send(News::Keys(keyring)).await;
		}
	}
}

pub(crate) async fn watch_places<B: BlockT>(
	discovery: Discovery,
	network: Arc<dyn NetworkService>,
	news: mpsc::Sender<News<B>>,
) {
	for address in discovery.withheld() {
		warn!(
			target: LOG_TARGET,
			"Other voters are not told of {address}. It must be a public TCP address, or a private one \
			 with --allow-private-ip"
		);
	}
	let mut told = None;
	while !news.is_closed() {
		let places = discovery.own_places(&*network);
		if told.replace(places.clone()).as_ref() != Some(&places) {
			let _ = news.send(News::Places(places)).await;
		}
		sleep(LOOK_EVERY).await;
	}
}

/// Tells the off-chain worker of the node's rules and of its voter, for a candidate's signs of life.
pub(crate) async fn tell_rules<B: BlockT>(chain: Arc<Chain<B>>, may_vote: bool) {
	if !may_vote {
		return std::future::pending().await;
	}
	let mut told = None;
	loop {
		let (statement, told_at) = (voter_statement(&chain.handle), wall_ms());
		let is_due = told.as_ref().is_none_or(|(last, at): &(_, u64)| {
			*last != statement || at.abs_diff(told_at) >= NodeRules::LIFE_MS / 3
		});
		if is_due {
			told = Some((statement.clone(), told_at));
			let (rules, chain) = (NodeRules { version: NodeRules::LATEST, told_at }, chain.clone());
			spawn_blocking(move || {
				chain.database.put_off_chain(NodeRules::KEY, &rules.encode());
				if let Some(statement) = statement {
					let value = (told_at, statement).encode();
					chain.database.put_off_chain(VoterStatement::KEY, &value);
				}
			});
		}
		sleep(LOOK_EVERY).await;
	}
}

pub(crate) async fn sweep<B: BlockT>(
	janitor: Arc<Janitor>,
	handle: Handle<B>,
	bytes: Arc<AtomicU64>,
) {
	let mut failing = false;
	loop {
		sleep(SWEEP_INTERVAL).await;
		let (janitor, finalized) = (janitor.clone(), handle.finality().block.number);
		let Ok(swept) = spawn_blocking(move || janitor.sweep(finalized, Instant::now())).await
		else {
			return;
		};
		let failed_before = std::mem::replace(&mut failing, swept.is_err());
		match swept {
			Ok(size) => bytes.store(size, Ordering::Relaxed),
			Err(_) if failed_before => {}
			Err(error) => warn!(target: LOG_TARGET, "Cannot trim the vote journal: {error}"),
		}
	}
}
