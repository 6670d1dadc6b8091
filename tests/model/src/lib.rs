//! An exhaustive check of the production core: four voters, one traitor, forks and three views.
//!
//! Each step restarts a real [`pbft_core::Engine`] from one honest voter's journal, with any set of
//! blocks imported, and hands it one thing that the network could: a certificate, a proof, a reason
//! to leave the view, or claims. So every step includes a crash. The traitor is not scripted. It
//! has signed everything, so two honest votes make a certificate.
//!
//! Two reductions keep the model small and lose no behaviour. The three honest voters are
//! interchangeable, since each step may run as the primary or not. And views are played in order:
//! what is signed in one view does not depend on a later one, unless a voter votes in a view that it
//! has left, which is checked as well.

mod chain;
mod voter;

pub use chain::Chain;

use chain::{Block, BlockSet, GENESIS};
use pbft_primitives::{Phase, View};
use stateright::{Checker, HasDiscoveries, Model, Property};
use std::{
	collections::{BTreeSet, HashMap},
	sync::{Arc, RwLock},
};
use voter::{Certified, Stimulus, Voter};

const VIEWS: usize = 3;

/// No two conflicting blocks can both get a commit certificate.
pub const AGREEMENT: &str = "agreement";
const STAYS_OUT: &str = "no vote in a view that was left";

/// The three honest voters, and what earlier views have left behind.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct State {
	view: View,
	/// Sorted, since they are interchangeable.
	voters: [Voter; 3],
	/// By phase and view: the blocks that had a certificate when that view ended.
	settled: [[BlockSet; VIEWS]; 2],
}

impl State {
	fn certified(&self, phase: Phase, view: usize) -> BlockSet {
		let [a, b, c] = self.voters.map(|voter| voter.support[phase as usize][view]);
		self.settled[phase as usize][view] | a & b | a & c | b & c
	}

	fn committed(&self) -> BlockSet {
		(0..VIEWS).fold(0, |all, view| all | self.certified(Phase::Commit, view))
	}
}

/// What the network can show to one voter.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct Surroundings {
	prepared: [BlockSet; VIEWS],
	committed: BlockSet,
	/// What the two other honest voters claimed for the current view.
	claims: [Option<Certified>; 2],
}

/// The protocol on one tree of blocks.
pub struct Protocol {
	chain: Chain,
	/// Running the engine is by far the slowest part, and the same cases keep coming back.
	steps: Memo<(Voter, Stimulus)>,
	successors: Memo<(Voter, Surroundings)>,
}

struct Memo<K>(RwLock<HashMap<K, Arc<BTreeSet<Voter>>>>);

impl<K: Eq + std::hash::Hash> Memo<K> {
	fn get(&self, key: K, compute: impl FnOnce() -> BTreeSet<Voter>) -> Arc<BTreeSet<Voter>> {
		let known = self.0.read().expect("no holder panics").get(&key).cloned();
		known.unwrap_or_else(|| {
			let value = Arc::new(compute());
			self.0.write().expect("no holder panics").insert(key, value.clone());
			value
		})
	}
}

impl Protocol {
	/// Explores every state, or stops at a violation of [`AGREEMENT`].
	pub fn check(chain: Chain) -> impl Checker<Self> {
		let protocol =
			Self { chain, steps: Memo(Default::default()), successors: Memo(Default::default()) };
		let threads = std::thread::available_parallelism().map_or(1, Into::into);
		let stop = HasDiscoveries::AnyOf([AGREEMENT].into());
		protocol.checker().threads(threads).finish_when(stop).spawn_dfs().join()
	}

	fn step(&self, voter: Voter, stimulus: Stimulus) -> Arc<BTreeSet<Voter>> {
		self.steps.get((voter, stimulus), || voter.outcomes(stimulus, &self.chain))
	}

	fn stimuli(&self, voter: Voter, around: Surroundings) -> Vec<Stimulus> {
		let certified = |view: usize| {
			self.chain.members(around.prepared[view]).map(move |block| (view as u8, block))
		};
		let mut stimuli = vec![Stimulus::Nothing];
		stimuli.extend((0..VIEWS).flat_map(certified).map(Stimulus::Lock));
		stimuli.extend(self.chain.members(around.committed).map(Stimulus::Proof));
		if voter.view > 0 {
			let earlier = (0..usize::from(voter.view)).flat_map(certified);
			for traitor in earlier.map(Some).chain([None]) {
				let claims = [around.claims[0], around.claims[1], traitor];
				stimuli.extend([Stimulus::ViewChanges(claims), Stimulus::NewView(claims)]);
			}
		}
		stimuli
	}

	fn next_view(&self, state: &State) -> State {
		let (mut next, ended) = (state.clone(), state.view as usize);
		next.view += 1;
		for phase in [Phase::Prepare, Phase::Commit] {
			next.settled[phase as usize][ended] = state.certified(phase, ended);
		}
		next.voters = state.voters.map(|voter| {
			let outcomes = self.step(voter, Stimulus::Suspects);
			let mut left = *outcomes.first().expect("a step has an outcome");
			assert_eq!(
				(outcomes.len(), left.view),
				(1, voter.view + 1),
				"f + 1 suspects end a view"
			);
			left.forget_votes_of(ended);
			left
		});
		next.voters.sort();
		next
	}
}

impl Model for Protocol {
	type State = State;
	/// A step is named by where it leads.
	type Action = State;

	fn init_states(&self) -> Vec<State> {
		vec![State { view: 0, voters: [Voter::new(); 3], settled: Default::default() }]
	}

	fn actions(&self, state: &State, actions: &mut Vec<State>) {
		let prepared = std::array::from_fn(|view| state.certified(Phase::Prepare, view));
		for (at, &voter) in state.voters.iter().enumerate() {
			let mut claims = [1, 2].map(|further| state.voters[(at + further) % 3].claim);
			claims.sort();
			let around = Surroundings { prepared, committed: state.committed(), claims };
			let successors = self.successors.get((voter, around), || {
				let mut all = BTreeSet::new();
				for stimulus in self.stimuli(voter, around) {
					all.extend(self.step(voter, stimulus).iter().filter(|&&next| next != voter));
				}
				all
			});
			actions.extend(successors.iter().map(|&successor| {
				let mut next = state.clone();
				next.voters[at] = successor;
				next.voters.sort();
				next
			}));
		}
		if (state.view as usize) < VIEWS - 1 {
			actions.push(self.next_view(state));
		}
	}

	fn next_state(&self, _: &State, action: State) -> Option<State> {
		Some(action)
	}

	fn properties(&self) -> Vec<Property<Self>> {
		fn commits_above(protocol: &Protocol, state: &State, view: usize, block: Block) -> bool {
			protocol.chain.members(state.certified(Phase::Commit, view)).any(|it| it > block)
		}
		vec![
			Property::<Self>::always(AGREEMENT, |it, state| {
				it.chain.is_one_chain(state.committed())
			}),
			Property::<Self>::always(STAYS_OUT, |_, state| {
				let left =
					|voter: &Voter| voter.support.map(|it| it[..state.view as usize].to_vec());
				state.voters.iter().flat_map(left).flatten().all(|blocks| blocks == 0)
			}),
			// These show that the model reaches the cases that matter.
			Property::<Self>::sometimes("every view commits", |it, state| {
				(0..VIEWS).all(|view| commits_above(it, state, view, GENESIS))
			}),
			Property::<Self>::sometimes("a certified fork loses", |it, state| {
				let prepared = state.certified(Phase::Prepare, 0);
				!it.chain.is_one_chain(prepared | state.committed())
			}),
			Property::<Self>::sometimes("a voter rejoins", |_, state| {
				state.view == 0 && state.voters.iter().any(Voter::has_rejoined)
			}),
		]
	}
}
