//! Getting the blocks that voters have and this node lacks (F2).
//!
//! Block sync finds a longer chain by itself. Asked for another fork, it takes one response's worth
//! from the tip down, which does not connect if the fork is deep. So the fetcher first learns the
//! fork's hashes from a peer, and then has sync download it from the bottom, a piece at a time.

use crate::{chain::Chain, network::Network, BlockRef, Packet};
use codec::Encode;
use pbft_core::{Need, Peer};
use pbft_primitives::Height;
use sc_network::NetworkSyncForkRequest;
use sc_network_sync::SyncingService;
use sp_runtime::{
	traits::{Block as BlockT, Header as _},
	SaturatedConversion,
};
use std::{
	collections::{BTreeMap, HashMap},
	sync::Arc,
	time::{Duration, Instant},
};

/// Votes often outrun their block, which is then on its way already.
const GRACE: Duration = Duration::from_millis(200);
const HEADERS_TIMEOUT: Duration = Duration::from_millis(500);
const BLOCKS_TIMEOUT: Duration = Duration::from_secs(2);

/// Further than this above the finalized block, it is block sync's work.
const MAX_DISTANCE: Height = 8_192;
/// The best-backed wishes are served first, and the others wait.
const MAX_JOBS: usize = 8;
const MAX_HEADERS: usize = 512;
const MAX_HEADERS_BYTES: usize = 256 * 1024;
/// Sync takes a fork request only within 64 blocks of its best block.
const MAX_PIECE: usize = 48;

struct Job<B: BlockT> {
	need: Need,
	/// The wanted block and those of its ancestors that are known to be missing, highest first.
	missing: Vec<BlockRef<B>>,
	/// The parent of the last of `missing`, once its header has come.
	parent: Option<BlockRef<B>>,
	/// The peer last asked, and whether it has shown that it has the fork.
	source: Option<(Peer, bool)>,
	/// The top of the piece that is being downloaded.
	piece_top: Option<BlockRef<B>>,
	piece_size: usize,
	retry_at: Instant,
}

pub(crate) struct Fetcher<B: BlockT> {
	chain: Arc<Chain<B>>,
	sync: Arc<SyncingService<B>>,
	jobs: BTreeMap<BlockRef<B>, Job<B>>,
	/// Rotates the peers that are asked, and the wishes that get a turn.
	turn: usize,
}

impl<B: BlockT> Job<B> {
	fn new(block: BlockRef<B>, need: Need, now: Instant) -> Self {
		Self {
			need,
			missing: vec![block],
			parent: None,
			source: None,
			piece_top: None,
			piece_size: MAX_PIECE,
			retry_at: now + GRACE,
		}
	}

	/// The header that would extend what is known of the fork.
	fn next_header(&self) -> Option<BlockRef<B>> {
		self.parent.or(self.missing.last().copied())
	}

	fn piece(&self) -> &[BlockRef<B>] {
		&self.missing[self.missing.len().saturating_sub(self.piece_size)..]
	}
}

impl<B: BlockT> Fetcher<B> {
	pub fn new(chain: Arc<Chain<B>>, sync: Arc<SyncingService<B>>) -> Self {
		Self { chain, sync, jobs: BTreeMap::new(), turn: 0 }
	}

	/// Takes the engine's current wishes, and moves each job on.
	pub fn tick(&mut self, mut wishes: BTreeMap<BlockRef<B>, Need>, network: &mut Network<B>) {
		if wishes.is_empty() && self.jobs.is_empty() {
			return;
		}
		let (finalized, now) = (self.chain.handle.finality().block.number, Instant::now());
		wishes.retain(|block, _| block.number.saturating_sub(finalized) <= MAX_DISTANCE);
		self.choose_jobs(wishes, now);

		let peers = network.peers();
		let mut jobs = std::mem::take(&mut self.jobs);
		for job in jobs.values_mut() {
			self.step(job, &peers, finalized, now, network);
		}
		let mut wanted = HashMap::new();
		for job in jobs.values() {
			for block in job.piece() {
				let need = wanted.entry(block.hash).or_insert(job.need);
				*need = job.need.max(*need);
			}
		}
		self.chain.want(wanted);
		self.jobs = jobs;
	}

	fn choose_jobs(&mut self, wishes: BTreeMap<BlockRef<B>, Need>, now: Instant) {
		// Traitors can vote for blocks that nobody has. Such jobs give way to those still waiting.
		let is_futile =
			|job: &Job<B>| matches!(job.source, Some((_, false))) && job.retry_at <= now;
		let mut ranked: Vec<_> = wishes.into_iter().collect();
		let first = self.turn.checked_rem(ranked.len()).unwrap_or(0);
		ranked.rotate_left(first);
		ranked.sort_by_key(|(block, need)| {
			std::cmp::Reverse((
				*need,
				self.jobs.get(block).map_or(1, |job| 2 * u8::from(!is_futile(job))),
			))
		});
		let chosen = ranked.into_iter().take(MAX_JOBS).map(|(block, need)| {
			let job = self.jobs.remove(&block).unwrap_or_else(|| Job::new(block, need, now));
			(block, Job { need, ..job })
		});
		self.jobs = chosen.collect();
	}

	fn step(
		&mut self,
		job: &mut Job<B>,
		peers: &[Peer],
		finalized: Height,
		now: Instant,
		network: &mut Network<B>,
	) {
		while let Some(imported) = job.missing.pop_if(|block| self.has(*block)) {
			job.parent = Some(imported);
		}
		let piece_arrived = job.piece_top.take_if(|top| self.has(*top)).is_some();
		if job.missing.is_empty() || !piece_arrived && now < job.retry_at {
			return;
		}
		if job.piece_top.take().is_some() {
			// The peer may be withholding, or the blocks too large for one response.
			(job.source, job.piece_size) = (None, job.piece_size.div_ceil(2));
		}

		let connects = job.parent.is_some_and(|parent| self.has(parent));
		let source = job.source.filter(|(_, has_fork)| connects && *has_fork);
		if let Some(id) = source.and_then(|(peer, _)| network.peer_id(peer)) {
			let top = job.piece()[0];
			self.sync.set_sync_fork_request(vec![id], top.hash, top.number.saturated_into());
			(job.piece_top, job.retry_at) = (Some(top), now + BLOCKS_TIMEOUT);
			return;
		}
		// With the hashes in hand, one header shows whether the next peer has the fork.
		let from = if connects { Some(job.missing[0]) } else { job.next_header() };
		let Some(from) = from.filter(|from| from.number > finalized) else { return };
		self.turn = self.turn.wrapping_add(1);
		let Some(&peer) = self.turn.checked_rem(peers.len()).map(|at| &peers[at]) else { return };
		network.send(
			peer,
			Packet::GetHeaders(from, if connects { from.number } else { finalized + 1 }),
		);
		(job.source, job.retry_at) = (Some((peer, false)), now + HEADERS_TIMEOUT);
	}

	/// Headers count only as far as they hash to what a job is waiting for.
	pub fn on_headers(&mut self, peer: Peer, headers: &[B::Header], network: &mut Network<B>) {
		let finalized = self.chain.handle.finality().block.number;
		let first = headers.first().map(BlockRef::<B>::of);
		let mut jobs = std::mem::take(&mut self.jobs);
		for job in jobs.values_mut().filter(|job| job.source == Some((peer, false))) {
			let known = (job.missing.len(), job.parent);
			for header in headers.iter().take(MAX_HEADERS) {
				let block = BlockRef::<B>::of(header);
				if Some(block) != job.next_header() || block.number <= finalized || self.has(block)
				{
					break;
				}
				job.missing.extend(job.parent);
				job.parent =
					Some(BlockRef::<B> { number: block.number - 1, hash: *header.parent_hash() });
			}
			let connects = job.parent.is_some_and(|parent| self.has(parent));
			if known != (job.missing.len(), job.parent)
				|| connects && first == job.missing.first().copied()
			{
				let now = Instant::now();
				(job.source, job.retry_at) = (Some((peer, true)), now);
				self.step(job, &[peer], finalized, now, network);
			}
		}
		self.jobs = jobs;
	}

	/// The answer to a peer's [`Packet::GetHeaders`].
	pub fn headers(&self, from: BlockRef<B>, lowest: Height) -> Vec<B::Header> {
		let read = |hash| self.chain.database.header(hash).ok().flatten();
		let mut bytes = 0;
		std::iter::successors(read(from.hash), |header| read(*header.parent_hash()))
			.take(MAX_HEADERS)
			.take_while(|header| {
				bytes += header.encoded_size();
				bytes <= MAX_HEADERS_BYTES
					&& (*header.number()).saturated_into::<Height>() >= lowest
			})
			.collect()
	}

	fn has(&self, block: BlockRef<B>) -> bool {
		self.chain.database.header(block.hash).is_ok_and(|header| header.is_some())
	}
}
