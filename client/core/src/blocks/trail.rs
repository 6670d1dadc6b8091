//! Checking the old blocks below a switch block (G5), which no voter has signed.
//!
//! Only their hashes tie them to it, and those lead downward, while sync brings the blocks from genesis up. So the
//! headers are fetched twice: once all the way down, keeping a few hashes, and then run by run ahead of sync.

use super::{parent_of, request::MAX_HEADERS};
use pbft_primitives::{BlockRef, Height};
use sp_runtime::traits::Header;
use std::collections::BTreeMap;

/// Blocks on the way down from a final one. It keeps two for each 1,024 at most.
pub struct Trail<Hash>(BTreeMap<Height, Hash>);

impl<Hash: Copy + Eq> Trail<Hash> {
	/// From this final block.
	pub fn new(top: BlockRef<Hash>) -> Self {
		Self([(top.number, top.hash)].into())
	}

	/// The block whose ancestors to ask for, on the way to this height.
	pub fn nearest(&self, number: Height) -> Option<BlockRef<Hash>> {
		self.0.range(number..).next().map(|(&number, &hash)| BlockRef { number, hash })
	}

	/// Takes headers that descend from [`Self::nearest`], and returns their blocks. `None` if they do not.
	pub fn descend<H: Header<Hash = Hash>>(
		&mut self,
		from: BlockRef<Hash>,
		headers: &[H],
	) -> Option<Vec<BlockRef<Hash>>> {
		let blocks: Vec<_> = headers.iter().map(BlockRef::of).collect();
		let expected = std::iter::once(from).chain(headers.iter().map(parent_of));
		if self.0.get(&from.number) != Some(&from.hash)
			|| !expected.zip(&blocks).all(|(expected, block)| expected == *block)
		{
			return None;
		}
		let reached = parent_of(headers.last()?);
		let is_near = |it: &Height| it.saturating_sub(reached.number) <= MAX_HEADERS as Height;
		if self.0.range(from.number + 1..).next().is_some_and(|(above, _)| is_near(above)) {
			self.0.remove(&from.number);
		}
		self.0.insert(reached.number, reached.hash);
		Some(blocks)
	}

	/// Sync has all blocks below this height.
	pub fn pass(&mut self, number: Height) {
		self.0 = self.0.split_off(&number);
	}
}

#[cfg(test)]
mod tests {
	use super::*;
	use sp_runtime::testing::Header as TestHeader;

	/// From the top down.
	fn chain(length: u64) -> Vec<TestHeader> {
		let child = |parent: &TestHeader| TestHeader {
			parent_hash: parent.hash(),
			..TestHeader::new_from_number(parent.number + 1)
		};
		let all = std::iter::successors(Some(TestHeader::new_from_number(0)), |it| Some(child(it)));
		let mut headers: Vec<_> = all.take(length as usize + 1).collect();
		headers.reverse();
		headers
	}

	#[test]
	fn only_the_ancestors_of_a_known_block_count() {
		let headers = chain(5);
		let top = BlockRef::of(&headers[0]);
		let mut trail = Trail::new(top);
		let mut forged = headers.clone();
		forged[2].state_root = [1; 32].into();
		for bad in [&forged[..], &headers[1..], &[]] {
			assert_eq!(trail.descend(top, bad), None);
		}
		assert_eq!(trail.descend(BlockRef::of(&forged[2]), &forged[2..]), None);
		assert_eq!(trail.descend(top, &headers[..2]).map(|it| it.len()), Some(2));
		assert_eq!(
			[1, 4, 6].map(|it| trail.nearest(it).map(|it| it.number)),
			[Some(3), Some(5), None]
		);
	}

	#[test]
	fn a_peer_that_answers_header_by_header_does_not_fill_it() {
		let headers = chain(5_000);
		let mut trail = Trail::new(BlockRef::of(&headers[0]));
		for header in headers.chunks(1).take(5_000) {
			trail.descend(trail.nearest(0).unwrap(), header).unwrap();
		}
		assert_eq!(trail.nearest(0), headers.last().map(BlockRef::of));
		assert!(trail.0.len() <= 11, "it keeps {}", trail.0.len());
		assert!((1..5_000).all(|it| trail.nearest(it).unwrap().number - it <= 1_024));
	}
}
