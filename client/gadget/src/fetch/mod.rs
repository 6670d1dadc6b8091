//! Getting the blocks that voters have and this node lacks (F2).
//!
//! Block sync finds a longer chain by itself, but cannot be trusted with any other. It asks for a
//! fork from the tip down, which does not connect if the fork is deep. It then repeats the request
//! until the peer refuses, and never asks that peer for anything again. So forks come over a
//! protocol of their own: first the headers from the top, then the blocks from the bottom.

mod download;
mod history;
mod request;
mod server;

pub(crate) use download::{incoming, is_whole, Downloader};
pub(crate) use history::{Historian, Verdict};
pub(crate) use server::serve;

use crate::{network::INVALID, BlockRef};
use codec::{Decode, DecodeAll, Encode};
use futures::{stream::FuturesUnordered, FutureExt, StreamExt};
use pbft_core::Need;
use request::Request;
use sc_consensus::import_queue::ImportQueueService;
use sc_network::{service::traits::NetworkService, IfDisconnected, PeerId, ProtocolName};
use sp_runtime::traits::Block as BlockT;
use std::{collections::BTreeMap, sync::Arc, time::Duration};
use tokio::sync::watch;

/// Votes often outrun their block, which is then on its way already.
const GRACE: Duration = Duration::from_millis(150);
/// How many downloads may run for each kind of need. Traitors can vote for blocks that nobody has,
/// so those wishes take turns, and never keep a certified block waiting.
const DOWNLOADS_PER_NEED: usize = 2;

/// The way in for blocks whose seals are yet to be checked.
pub(crate) type ImportQueue<B> = Arc<parking_lot::Mutex<Box<dyn ImportQueueService<B>>>>;

/// What the engine lacks, and whom to ask.
pub(crate) struct Wishes<B: BlockT> {
	pub blocks: BTreeMap<BlockRef<B>, Need>,
	pub peers: Vec<PeerId>,
}

/// Runs until the voter task has ended.
pub(crate) async fn run<B: BlockT>(
	downloader: Downloader<B>,
	mut wishes: watch::Receiver<Wishes<B>>,
) {
	let mut running = BTreeMap::new();
	let mut downloads = FuturesUnordered::new();
	let mut turn = 0;
	loop {
		tokio::select! {
			Some(block) = downloads.next() => drop(running.remove(&block)),
			changed = wishes.changed() => if changed.is_err() { return },
		}
		let Wishes { blocks, peers } = &*wishes.borrow_and_update();
		for (&block, &need) in rotated(blocks.iter(), turn) {
			let busy = running.values().filter(|&&other| other == need).count();
			if busy < DOWNLOADS_PER_NEED && !peers.is_empty() && !running.contains_key(&block) {
				running.insert(block, need);
				turn = turn.wrapping_add(1);
				let (downloader, peers) =
					(&downloader, rotated(peers.iter().copied(), turn).collect());
				let download = tokio::time::sleep(GRACE)
					.then(move |()| downloader.download(block, need, peers));
				downloads.push(download.map(move |()| block));
			}
		}
	}
}

async fn ask<T: Decode, Hash: Encode>(
	network: &dyn NetworkService,
	protocol: &ProtocolName,
	peer: PeerId,
	request: Request<Hash>,
) -> Option<Vec<T>> {
	let (protocol, connect) = (protocol.clone(), IfDisconnected::ImmediateError);
	let (bytes, _) = network.request(peer, protocol, request.encode(), None, connect).await.ok()?;
	Vec::decode_all(&mut &bytes[..]).inspect_err(|_| network.report_peer(peer, INVALID)).ok()
}

fn rotated<T>(
	items: impl ExactSizeIterator<Item = T> + Clone,
	by: usize,
) -> impl Iterator<Item = T> {
	let count = items.len();
	items.cycle().skip(by.checked_rem(count).unwrap_or(0)).take(count)
}
