//! Whom to ask for a block (F2).
//!
//! A silent peer costs a request's whole timeout, and strangers may hold most of a node's links. So voters
//! come first, of whom at most f are traitors.

use crate::{
	host::Millis,
	peers::{Link, Peers},
	Peer,
};
use pbft_primitives::VoterIndex;
use sp_runtime::traits::Block;
use std::collections::BTreeMap;

/// How many peers one download tries. The next starts with others.
const PEERS_PER_DOWNLOAD: usize = 4;
/// A peer that takes this long over an answer is asked after its like.
const SLOW_MS: Millis = 1_000;
/// An honest peer's answer can be late too, so it is not held against it for ever.
const SHUNNED_FOR_MS: Millis = 30_000;

/// How a peer has answered requests.
#[derive(Default)]
pub(crate) struct Service {
	has_served: bool,
	shunned_until: Millis,
}

impl Service {
	pub(super) fn note_answer(&mut self, has_served: bool, asked_at: Millis, now: Millis) {
		if now.saturating_sub(asked_at) >= SLOW_MS {
			*self = Self { has_served: false, shunned_until: now + SHUNNED_FOR_MS };
		} else {
			self.has_served |= has_served;
		}
	}
}

/// The peers to ask, from the last to the first. `holder` is a voter that says it has the block, and
/// `turn` rotates among equals.
pub(super) fn choose<B: Block>(
	peers: &Peers<B>,
	holder: Option<VoterIndex>,
	turn: usize,
) -> Vec<Peer> {
	let is_shunned = |link: &Link| peers.now < link.service.shunned_until;
	let all = shifted(&peers.links, turn);
	// A voter has one place, however many links it has made.
	let mut places = BTreeMap::new();
	for (&peer, link) in &all {
		if let Some(voter) = link.voter {
			places.entry(voter).or_insert((peer, false)).1 |= is_shunned(link);
		}
	}
	let mut voters = shifted(places, turn);
	voters.sort_by_key(|&(voter, (_, is_shunned))| (Some(voter) != holder, is_shunned));
	let mut others: Vec<_> = all.iter().filter(|(_, link)| link.voter.is_none()).collect();
	others.sort_by_key(|(_, link)| (is_shunned(link), !link.service.has_served));
	let likeliest = voters.iter().map(|(_, (peer, _))| peer).chain(others.iter().map(|it| it.0));
	let mut chosen: Vec<_> = likeliest.copied().take(PEERS_PER_DOWNLOAD - 1).collect();
	// Any peer may be the only one with the block, so the last place goes round them all.
	let anyone = all.iter().map(|(&peer, _)| peer).find(|it| !chosen.contains(it));
	chosen.extend(anyone);
	chosen.reverse();
	chosen
}

/// Rotated by an amount that is spread evenly even over every k-th turn, as each of k downloads gets them.
fn shifted<T>(items: impl IntoIterator<Item = T>, turn: usize) -> Vec<T> {
	const GOLDEN_RATIO: u64 = 0x9E37_79B9_7F4A_7C15;
	let mut items: Vec<_> = items.into_iter().collect();
	let fraction = (turn as u64).wrapping_mul(GOLDEN_RATIO);
	let by = (u128::from(fraction) * items.len() as u128) >> 64;
	items.rotate_left(by as usize);
	items
}
