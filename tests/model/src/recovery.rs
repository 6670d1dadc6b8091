//! What a recovery would go on from, were two honest voters to claim in some state (R2).

use crate::{
	chain::{Block, BlockSet, Chain},
	voter::Certified,
	State, VIEWS,
};
use pbft_core::host::choose_base;
use pbft_primitives::{Lock, Phase};

const BLOCKS: usize = 4;
/// Each view's certificate for each block, and none.
const LOCKS: usize = VIEWS * BLOCKS + 1;

/// How operators come to their base.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Reading {
	AsWritten,
	OneClaimShort,
	ByHeight,
	ProofsAlone,
}

/// The production rule's answer for each proved block and three locks, as the base and its ancestors.
pub struct Bases {
	lineages: Vec<BlockSet>,
	heights: [u64; BLOCKS],
}

fn place(lock: Option<Certified>) -> usize {
	lock.map_or(0, |(view, block)| 1 + usize::from(view) * BLOCKS + usize::from(block))
}

impl Bases {
	pub fn new(chain: &Chain) -> Self {
		assert_eq!(chain.members(BlockSet::MAX).count(), BLOCKS);
		let lock = |place: usize| {
			let at = place.checked_sub(1)?;
			Some(Lock { view: (at / BLOCKS) as u64, block: chain.name((at % BLOCKS) as Block) })
		};
		let lineage = |entry: usize| {
			let locks = (0..3).filter_map(|at| lock(entry / LOCKS.pow(at) % LOCKS));
			let proved = chain.name((entry / LOCKS.pow(3)) as Block);
			let descent =
				choose_base(proved, locks, |it| Some(chain.header(chain.block(it)).parent_hash));
			chain.lineage(chain.block(descent.expect("every header is known")[0]))
		};
		let heights = std::array::from_fn(|block| chain.name(block as Block).number);
		Self { lineages: (0..BLOCKS * LOCKS.pow(3)).map(lineage).collect(), heights }
	}

	/// Whether each pair's base extends all that is committed. The third voter goes on in later states.
	pub fn keep_commits(&self, state: &State, reading: Reading) -> bool {
		let committed = state.committed();
		let prepared: [_; VIEWS] =
			std::array::from_fn(|view| state.certified(Phase::Prepare, view));
		// The model puts off taking a lock until it matters, so a claimant may hold any by now.
		let is_certified =
			|&at: &usize| at == 0 || prepared[(at - 1) / BLOCKS] & 1 << ((at - 1) % BLOCKS) != 0;
		[(0, 1), (1, 2), (2, 0)].into_iter().all(|(a, b)| {
			let b = if reading == Reading::OneClaimShort { a } else { b };
			let [a, b] = [a, b].map(|at| state.voters[at]);
			let height = |it: &Certified| self.heights[usize::from(it.1)];
			let locks = match reading {
				Reading::ByHeight => {
					[[a.lock, b.lock].into_iter().flatten().max_by_key(height), None]
				}
				Reading::ProofsAlone => [None, None],
				_ => [a.lock, b.lock],
			};
			let proved = usize::from(a.finalized.max(b.finalized));
			let entry = ((proved * LOCKS + place(locks[0])) * LOCKS + place(locks[1])) * LOCKS;
			let later = if reading == Reading::AsWritten { LOCKS } else { 1 };
			(0..later)
				.filter(is_certified)
				.all(|third| committed & !self.lineages[entry + third] == 0)
		})
	}
}
