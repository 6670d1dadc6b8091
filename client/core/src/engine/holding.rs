//! Holding back a block that may yet be orphaned (N8, N10).

use super::{Engine, Signer};
use pbft_primitives::{BlockRef, Height, Phase};
use sp_runtime::traits::Header;
use std::collections::BTreeMap;

/// A voter whose prepares are this many blocks behind still counts as present. A traitor that shows its
/// blocks late could otherwise make any seem absent.
const IN_FLIGHT: Height = 2;

impl<H: Header, S: Signer<H::Hash>> Engine<H, S> {
	/// N10: whether a single prepare may change what this voter does.
	pub(crate) fn is_holding(&self) -> bool {
		!self.held_back.is_empty()
	}

	/// How far the chain that ends here may be prepared. A block with a child is held back no longer.
	pub(super) fn ripe_height(&self, tip: BlockRef<H::Hash>) -> Height {
		tip.number.saturating_sub(self.held_back.contains(&tip).into())
	}

	/// N10: the sibling to prepare in place of a doubtful block on the way to `goal`. Those that have prepared
	/// it are bound, and too few others vote to make a quorum without them.
	pub(super) fn favoured_rival(&self, goal: BlockRef<H::Hash>) -> Option<BlockRef<H::Hash>> {
		// Before a view has a certificate, a traitor's vote must not draw anyone from the primary's tip.
		let settled = self.certified()?.number.max(self.finalized());
		let settled = settled.max(self.state.pledge.prepared().unwrap_or(0));
		let next_toward = |block| self.tree.ancestor(block, settled.saturating_add(1));
		let doubtful = next_toward(goal).filter(|block| self.held_back.contains(block))?;
		let parent = self.tree.ancestor(doubtful, settled)?;

		let votes = || self.counted_votes(Phase::Prepare, self.view());
		let children = votes().filter_map(|it| next_toward(it.body.target));
		let mut backing = BTreeMap::<_, usize>::new();
		for block in children.filter(|&it| self.tree.extends(it, parent)) {
			*backing.entry(block).or_default() += 1;
		}
		let others = votes().filter(|it| Some(it.voter) != self.me()).map(|it| it.body.target);
		let present =
			1 + others.filter(|it| it.number.saturating_add(IN_FLIGHT) >= settled).count();
		// Fewer than a quorum do not show who is absent: the others' votes may go to a collector.
		let spare = present.checked_sub(self.quorum()).unwrap_or(self.spare());
		let to_beat = backing.remove(&doubtful).unwrap_or(0).max(spare);
		let rivals = backing.into_iter().filter(|&(_, count)| count > to_beat);
		rivals.max_by_key(|&(_, count)| count).map(|(block, _)| block)
	}
}
