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

/// How many peers one download tries. The next starts with others.
const PEERS_PER_DOWNLOAD: usize = 4;
/// An honest peer's answer can be lost too, so it is not held against it for ever.
const SHUNNED_FOR_MS: Millis = 30_000;

/// How a peer has answered requests.
#[derive(Default)]
pub(crate) struct Service {
	has_served: bool,
	shunned_until: Millis,
}

impl Service {
	pub(super) fn note_served(&mut self) {
		self.has_served = true;
	}

	pub(super) fn note_stalled(&mut self, now: Millis) {
		*self = Self { has_served: false, shunned_until: now + SHUNNED_FOR_MS };
	}
}

/// The peers to ask, from the last to the first. `holder` is a voter that says it has the block, and
/// `turn` rotates among equals.
pub(super) fn choose<B: Block>(
	peers: &Peers<B>,
	holder: Option<VoterIndex>,
	turn: usize,
) -> Vec<Peer> {
	let those = |test: fn(&Link) -> bool| {
		let mut links: Vec<_> = peers.links.iter().filter(|(_, link)| test(link)).collect();
		let by = turn.checked_rem(links.len()).unwrap_or(0);
		links.rotate_left(by);
		links
	};
	let is_shunned = |link: &Link| peers.now < link.service.shunned_until;
	let (mut voters, mut others) = (those(|it| it.voter.is_some()), those(|it| it.voter.is_none()));
	voters.sort_by_key(|(_, link)| (link.voter != holder, is_shunned(link)));
	others.sort_by_key(|(_, link)| (is_shunned(link), !link.service.has_served));
	let mut chosen: Vec<_> =
		voters.iter().chain(&others).map(|(&peer, _)| peer).take(PEERS_PER_DOWNLOAD - 1).collect();
	// Any peer may be the only one with the block, so the last place goes round them all.
	let anyone = those(|_| true).into_iter().map(|(&peer, _)| peer).find(|it| !chosen.contains(it));
	chosen.extend(anyone);
	chosen.reverse();
	chosen
}
