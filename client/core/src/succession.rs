//! Taking over from another gadget (G4).

use pbft_primitives::{BlockRef, Height};

/// What a node knows of the switch block, on a chain that another gadget finalizes up to there.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Succession<Hash> {
	/// The one that its database has finalized.
	pub finalized: Option<BlockRef<Hash>>,
	/// The one in its journal's folder. A crash can leave the database without it.
	pub pinned: Option<BlockRef<Hash>>,
}

impl<Hash: Copy + Eq> Succession<Hash> {
	/// Whether the node may still vote in the other gadget. That one's own record of its votes is in the database.
	pub fn may_vote_before(&self) -> bool {
		self.finalized.is_none() && self.pinned.is_none()
	}

	/// Whether the replica may start.
	pub fn may_begin(&self) -> bool {
		self.finalized.is_some() && self.finalized == self.pinned
	}

	/// Whether the other gadget has finalized two switch blocks. The node must not go on then.
	pub fn is_forked(&self) -> bool {
		self.finalized.zip(self.pinned).is_some_and(|(finalized, pinned)| finalized != pinned)
	}

	/// Whether this block can be on the chain that the node has voted on.
	pub fn admits(&self, block: BlockRef<Hash>) -> bool {
		self.pinned.is_none_or(|pinned| pinned.number != block.number || pinned == block)
	}

	/// D3: whether a database that has finalized this height must have had a journal beside it.
	pub fn needs_journal(&self, finalized: Height) -> bool {
		self.finalized.is_some_and(|switch| finalized > switch.number)
	}
}

#[cfg(test)]
mod tests {
	use super::*;

	const SWITCH: BlockRef<u8> = BlockRef { number: 7, hash: 1 };
	const RIVAL: BlockRef<u8> = BlockRef { number: 7, hash: 2 };

	#[test]
	fn no_state_lets_a_node_vote_in_both_gadgets() {
		let verdicts = |finalized, pinned| {
			let it = Succession { finalized, pinned };
			[it.may_vote_before(), it.may_begin(), it.is_forked()]
		};
		assert_eq!(verdicts(None, None), [true, false, false]);
		assert_eq!(verdicts(Some(SWITCH), None), [false; 3]);
		assert_eq!(verdicts(None, Some(SWITCH)), [false; 3]);
		assert_eq!(verdicts(Some(SWITCH), Some(SWITCH)), [false, true, false]);
		assert_eq!(verdicts(Some(RIVAL), Some(SWITCH)), [false, false, true]);
	}

	#[test]
	fn a_pin_rules_out_the_other_blocks_of_its_height() {
		let pinned = Succession { finalized: None, pinned: Some(SWITCH) };
		let child = BlockRef { number: 8, hash: 2 };
		assert_eq!([SWITCH, RIVAL, child].map(|it| pinned.admits(it)), [true, false, true]);
		assert!(Succession::default().admits(RIVAL));
	}
}
