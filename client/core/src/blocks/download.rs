//! Getting the blocks that voters have and this node lacks (F2).
//!
//! Block sync finds a longer chain by itself, but cannot be trusted with any other. It asks for a
//! fork from the tip down, which does not connect if the fork is deep. It then repeats the request
//! until the peer refuses, and never asks that peer for anything again. So forks come over a
//! protocol of their own: first the headers from the top, then the blocks from the bottom. Nothing that a
//! peer sends counts unless it hashes to the wanted block.

use super::{
	admission::MAX_ABOVE_FINALIZED,
	parent_of,
	request::{MAX_BLOCKS, MAX_HEADERS, RESPONSE_BYTES},
	sources, Answer, Held, Request,
};
use crate::{
	host::{Effect, Millis, Moment, Source},
	peers::{Peers, Penalty},
	Need, Peer,
};
use codec::Encode;
use pbft_primitives::{BlockRef, VoterIndex};
use sp_runtime::traits::Block;
use std::collections::{BTreeMap, BTreeSet};

/// Votes often outrun their block, which is then on its way already.
const GRACE_MS: Millis = 150;
/// How many downloads may run for each kind of need. Traitors can vote for blocks that nobody has,
/// so those wishes take turns, and never keep a certified block waiting.
const DOWNLOADS_PER_NEED: usize = 2;
/// Once the import queue has got to them, a block that is not imported by then is invalid, or was refused.
const IMPORT_TIMEOUT_MS: Millis = 2_000;

/// Why a block is wanted, and on whose word.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Wish {
	/// The strongest reason.
	pub need: Need,
	/// The voters whose votes or tips name the block or a descendant. They answer for its failure (B2).
	/// With none, the node wants the block for a reason of its own.
	pub backers: BTreeSet<VoterIndex>,
}

impl From<Need> for Wish {
	fn from(need: Need) -> Self {
		Self { need, backers: BTreeSet::new() }
	}
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Stage<Hash> {
	Waiting {
		until: Millis,
	},
	/// A request is out.
	Asking {
		peer: Peer,
		since: Millis,
	},
	/// A batch that starts with this block is in the import queue, which has no bound of its own.
	Queued(Hash),
	Importing {
		until: Millis,
	},
}

struct Download<Hash> {
	need: Need,
	/// The primary that has named it as its tip.
	holder: Option<VoterIndex>,
	/// All that have named it since the download began.
	backers: BTreeSet<VoterIndex>,
	/// The last is asked next.
	peers: Vec<Peer>,
	/// From the wanted block down, as far as it is traced. Each is missing.
	trail: Vec<BlockRef<Hash>>,
	/// The parent of the last of those.
	next: BlockRef<Hash>,
	/// How long the trail is without the latest batch.
	unsent: usize,
	stage: Stage<Hash>,
}

pub(crate) struct Downloads<B: Block> {
	running: BTreeMap<BlockRef<B::Hash>, Download<B::Hash>>,
	turn: usize,
}

impl<B: Block> Downloads<B> {
	pub fn new() -> Self {
		Self { running: BTreeMap::new(), turn: 0 }
	}

	pub fn deadline(&self) -> Option<Millis> {
		let deadlines = self.running.values().filter_map(|download| match download.stage {
			Stage::Waiting { until } | Stage::Importing { until } => Some(until),
			Stage::Asking { .. } | Stage::Queued(_) => None,
		});
		deadlines.min()
	}

	/// Takes each download as far as it can go now, and starts new ones for these wishes.
	pub fn advance(
		&mut self,
		wishes: BTreeMap<BlockRef<B::Hash>, Need>,
		tip: Option<(BlockRef<B::Hash>, VoterIndex)>,
		held: &Held<B::Header>,
		now: Moment,
		peers: &mut Peers<B>,
	) {
		// An earlier primary may be serving a made-up fork, as slowly as it can.
		if let Some((tip, _)) = &tip {
			self.running.retain(|block, it| it.need != Need::Tip || block == tip || it.is_out());
		}
		self.running.retain(|&block, download| download.advance(block, held, now, peers));
		for (&block, &need) in rotated(wishes.iter(), self.turn) {
			let holder = tip.filter(|it| it.0 == block).map(|it| it.1);
			let is_served = |it: &Download<_>| it.need >= need && holder.or(it.holder) == it.holder;
			let others =
				self.running.iter().filter(|&(&other, it)| other != block && it.need == need);
			if others.count() >= DOWNLOADS_PER_NEED
				|| peers.links.is_empty()
				|| self.running.get(&block).is_some_and(is_served)
			{
				continue;
			}
			self.turn = self.turn.wrapping_add(1);
			let download =
				self.running.entry(block).or_insert_with(|| Download::new(block, need, now.ms));
			// One that runs already goes on with these peers, and its blocks may have been refused for the weaker need.
			(download.need, download.holder) = (need.max(download.need), holder);
			download.peers = sources::choose(peers, holder, self.turn);
			if matches!(download.stage, Stage::Importing { .. }) {
				download.stage = Stage::Waiting { until: now.ms };
			}
		}
	}

	/// Call this after [`Self::advance`], so that no download is without its backers.
	pub fn note_backers(&mut self, voters_for: impl Fn(BlockRef<B::Hash>) -> Vec<VoterIndex>) {
		for (&block, download) in &mut self.running {
			download.backers.extend(voters_for(block).into_iter().chain(download.holder));
		}
	}

	pub fn on_answer(
		&mut self,
		block: BlockRef<B::Hash>,
		answer: Answer<B>,
		held: &Held<B::Header>,
		peers: &mut Peers<B>,
	) {
		let Some(download) = self.running.get_mut(&block) else { return };
		let Stage::Asking { peer, since } = download.stage else { return };
		let now = peers.now;
		download.stage = Stage::Waiting { until: now };
		let outcome = match answer {
			Answer::Headers(headers) => download.trace(&headers, held),
			Answer::Blocks(blocks) => download.queue(blocks, peers),
			Answer::Invalid => Err(Some(Penalty::Invalid)),
			Answer::None => Err(None),
		};
		if let Some(link) = peers.links.get_mut(&peer) {
			link.service.note_answer(outcome.is_ok(), since, now);
		}
		if let Err(penalty) = outcome {
			penalty.into_iter().for_each(|penalty| peers.punish(peer, penalty));
			download.peers.retain(|&it| it != peer);
		}
	}

	pub fn on_dequeued(&mut self, first: B::Hash, now: Millis) {
		if let Some(download) =
			self.running.values_mut().find(|it| it.stage == Stage::Queued(first))
		{
			download.stage = Stage::Importing { until: now + IMPORT_TIMEOUT_MS };
		}
	}
}

impl<Hash: Copy + Ord> Download<Hash> {
	fn new(block: BlockRef<Hash>, need: Need, now: Millis) -> Self {
		let (peers, trail, stage) =
			(Vec::new(), Vec::new(), Stage::Waiting { until: now + GRACE_MS });
		let backers = BTreeSet::new();
		Self { need, holder: None, backers, peers, trail, next: block, unsent: 0, stage }
	}

	/// Whether the host has yet to report on a request or a batch.
	fn is_out(&self) -> bool {
		matches!(self.stage, Stage::Asking { .. } | Stage::Queued(_))
	}

	/// Returns whether it goes on.
	fn advance<B: Block<Hash = Hash>>(
		&mut self,
		block: BlockRef<Hash>,
		held: &Held<B::Header>,
		now: Moment,
		peers: &mut Peers<B>,
	) -> bool {
		let is_done = |it: BlockRef<Hash>| held.has(it) || it.number <= held.finalized();
		if self.is_out() {
			return true;
		}
		let before = self.trail.len();
		while let Some(imported) = self.trail.pop_if(|it| is_done(*it)) {
			self.next = imported;
		}
		match &mut self.stage {
			_ if is_done(block) => return false,
			Stage::Waiting { until } if now.ms < *until => return true,
			Stage::Importing { until } if self.trail.len() > self.unsent => {
				if self.trail.len() < before {
					*until = now.ms + IMPORT_TIMEOUT_MS;
				}
				// The blocks were the right ones, so another peer would do no better.
				return now.ms < *until;
			}
			_ => {}
		}
		let is_too_far = block.number - held.finalized() > MAX_ABOVE_FINALIZED;
		let is_obsolete = self.next.number <= held.finalized() && !held.has(self.next);
		let may_go_on = !(is_too_far || is_obsolete || now.is_syncing || now.is_warping);
		let Some(&peer) = self.peers.last().filter(|_| may_go_on) else { return false };
		let request = if held.has(self.next) {
			Request::Blocks(self.trail.iter().rev().take(MAX_BLOCKS).map(|it| it.hash).collect())
		} else {
			Request::Headers(self.next.hash, held.finalized() + 1)
		};
		peers.emit(Effect::Ask(block, peer, request));
		self.stage = Stage::Asking { peer, since: now.ms };
		true
	}

	/// Here and in [`Self::queue`], an answer that stops short counts, but is that peer's last. It could
	/// otherwise bring one item for each timeout.
	fn trace<H: sp_runtime::traits::Header<Hash = Hash>>(
		&mut self,
		headers: &[H],
		held: &Held<H>,
	) -> Result<(), Option<Penalty>> {
		let is_end = |it: BlockRef<Hash>| held.has(it) || it.number <= held.finalized();
		for header in headers {
			let found = BlockRef::of(header);
			if is_end(self.next) {
				break;
			} else if found != self.next {
				// A voter may also have lied about the height, which is not the peer's doing.
				return Err((found.hash != self.next.hash).then_some(Penalty::Invalid));
			}
			self.trail.push(std::mem::replace(&mut self.next, parent_of(header)));
		}
		// One traitor's vote can name a made-up chain in which every header fills an answer.
		let is_backed = self.need > Need::Vote;
		let goes_on = headers.len() >= MAX_HEADERS || is_backed && is_full(headers, MAX_HEADERS);
		(is_end(self.next) || goes_on).then_some(()).ok_or(None)
	}

	/// The blocks take the same way in as those of block sync, seal check and all.
	fn queue<B: Block<Hash = Hash>>(
		&mut self,
		blocks: Vec<B>,
		peers: &mut Peers<B>,
	) -> Result<(), Option<Penalty>> {
		self.stage = Stage::Queued(blocks.first().ok_or(None)?.hash());
		self.unsent = self.trail.len().saturating_sub(blocks.len());
		let source = if self.unsent == 0 { Source::Fetched } else { Source::Trail };
		let goes_on = self.unsent == 0 || is_full(&blocks, MAX_BLOCKS);
		let wish = Wish { need: self.need, backers: self.backers.clone() };
		peers.emit(Effect::Import(blocks, source(wish)));
		goes_on.then_some(()).ok_or(None)
	}
}

/// Whether a server had no room for more.
fn is_full<T: Encode>(items: &[T], most: usize) -> bool {
	items.len() >= most || items.encoded_size() >= RESPONSE_BYTES
}

fn rotated<T>(
	items: impl ExactSizeIterator<Item = T> + Clone,
	by: usize,
) -> impl Iterator<Item = T> {
	let count = items.len();
	items.cycle().skip(by.checked_rem(count).unwrap_or(0)).take(count)
}
