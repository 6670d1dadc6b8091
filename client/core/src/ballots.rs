//! The few votes that are kept from one voter in one phase.
//!
//! An honest voter's later vote says all that its earlier ones did, so only the latest whose target
//! is imported needs counting. Memory therefore depends on the number of voters alone, and a
//! traitor that floods only displaces its own votes.

use crate::BlockTree;
use pbft_primitives::{Signed, Vote};
use sp_runtime::traits::Header;

/// How many votes of one voter and phase may wait for their blocks.
const MAX_WAITING: usize = 4;

#[derive(Clone, Debug)]
pub(crate) struct Ballots<H: Header> {
	counted: Option<Signed<Vote<H::Hash>>>,
	/// Later than `counted`, in rising order.
	waiting: Vec<Signed<Vote<H::Hash>>>,
}

impl<H: Header> Ballots<H> {
	pub fn new() -> Self {
		Self { counted: None, waiting: Vec::new() }
	}

	/// Returns whether the vote was news.
	pub fn insert(&mut self, vote: &Signed<Vote<H::Hash>>, tree: &BlockTree<H>) -> bool {
		let rank = vote.body.rank();
		if self.counted.as_ref().is_some_and(|counted| counted.body.rank() >= rank) {
			return false;
		}
		let Err(place) = self.waiting.binary_search_by_key(&rank, |held| held.body.rank()) else {
			return false;
		};
		self.waiting.insert(place, vote.clone());
		self.settle(tree);
		if self.waiting.len() > MAX_WAITING {
			// The oldest stay, or a node that imports slowly would never count any of them.
			return self.waiting.remove(MAX_WAITING - 1).body.rank() != rank;
		}
		true
	}

	/// Counts the latest vote that no longer waits for its block, and returns it.
	pub fn settle(&mut self, tree: &BlockTree<H>) -> Option<&Vote<H::Hash>> {
		let latest = self.waiting.iter().rposition(|vote| !tree.lacks(vote.body.target))?;
		self.counted = self.waiting.drain(..=latest).next_back();
		self.counted.as_ref().map(|vote| &vote.body)
	}

	pub fn counted(&self) -> Option<&Signed<Vote<H::Hash>>> {
		self.counted.as_ref()
	}

	pub fn latest(&self) -> Option<&Signed<Vote<H::Hash>>> {
		self.waiting.last().or(self.counted.as_ref())
	}

	pub fn waiting(&self) -> &[Signed<Vote<H::Hash>>] {
		&self.waiting
	}

	pub fn all(&self) -> impl Iterator<Item = &Signed<Vote<H::Hash>>> {
		self.counted.iter().chain(&self.waiting)
	}
}
