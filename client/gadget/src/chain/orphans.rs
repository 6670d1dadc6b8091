//! Serving orphaned blocks a little longer.
//!
//! The database drops a fork as soon as another is final, which can be before a peer has asked for a block
//! that this node has announced. Sync bans a node for a few such empty answers.

use super::Database;
use crate::BlockRef;
use pbft_core::BlockTree;
use sp_runtime::traits::Block as BlockT;
use std::{
	collections::VecDeque,
	time::{Duration, Instant},
};

/// Longer than a request of sync's may take.
const KEPT_FOR: Duration = Duration::from_secs(30);
const MAX_KEPT: usize = 32;

/// The pinned blocks, the earliest first.
#[derive(Default)]
pub(super) struct Orphans<Hash>(VecDeque<(Instant, Hash)>);

impl<Hash: Copy> Orphans<Hash> {
	/// Call it just before `winner` is finalized.
	pub fn keep_rivals_of<B: BlockT<Hash = Hash>>(
		&mut self,
		winner: BlockRef<B>,
		tree: &BlockTree<B::Header>,
		database: &dyn Database<B>,
	) {
		let heights = (tree.root().number + 1..).map(|number| tree.at_height(number));
		let levels = heights.map(Iterator::collect::<Vec<_>>).take_while(|it| !it.is_empty());
		let forked =
			levels.skip_while(|it| it.len() == 1).flatten().map(|it| BlockRef::<B>::of(&**it));
		let rivals: Vec<_> =
			forked.filter(|&it| !tree.extends(winner, it) && !tree.extends(it, winner)).collect();
		let rivals = &rivals[rivals.len().saturating_sub(MAX_KEPT)..];
		let pinned = rivals.iter().filter(|it| database.pin(it.hash).is_ok());
		self.0.extend(pinned.map(|it| (Instant::now(), it.hash)));

		let expired = self.0.partition_point(|(since, _)| since.elapsed() >= KEPT_FOR);
		let surplus = self.0.len().saturating_sub(MAX_KEPT);
		self.0.drain(..expired.max(surplus)).for_each(|(_, hash)| database.unpin(hash));
	}
}
