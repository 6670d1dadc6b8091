//! An exhaustive check of the production core: four voters, one traitor, forks and three views.
//!
//! Each step restarts a real [`pbft_core::Engine`] from one honest voter's journal, with any set of
//! blocks imported, and hands it one thing that the network could: a certificate, a proof, a reason
//! to leave the view, or claims. So every step includes a crash. The traitor is not scripted. It
//! has signed everything, so two honest votes make a certificate.
//!
//! Three reductions keep the model small and lose no behaviour:
//!
//! - The honest voters are interchangeable, since each step may run as the primary or not.
//! - Views are played in order. What is signed in one view does not depend on a later one, unless a
//!   voter votes in a view that it has left, which is checked as well.
//! - A step that signs nothing is put off until that voter's next vote or claim. Nobody else can see
//!   it, and what the network can show only grows.

mod chain;
mod moves;
mod recovery;
mod voter;

pub use chain::Chain;

use chain::{Block, BlockSet, GENESIS};
use moves::{Moves, Surroundings};
use pbft_primitives::{Phase, View};
use recovery::{Bases, Reading};
use stateright::{Checker, HasDiscoveries, Model, Property};
use voter::Voter;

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

/// The protocol on one tree of blocks.
pub struct Protocol(Moves, Bases);

impl Protocol {
	/// Explores every state, or stops at a violation of [`AGREEMENT`].
	pub fn check(chain: Chain) -> impl Checker<Self> {
		let threads = std::thread::available_parallelism().map_or(1, Into::into);
		let stop = HasDiscoveries::AnyOf([AGREEMENT].into());
		let bases = Bases::new(&chain);
		Self(Moves::new(chain), bases)
			.checker()
			.threads(threads)
			.finish_when(stop)
			.spawn_dfs()
			.join()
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
		let around = |at: usize| {
			let mut claims = [1, 2].map(|further| state.voters[(at + further) % 3].claim);
			claims.sort();
			let claims = (state.view > 0).then_some(claims);
			Surroundings { prepared, committed: state.committed(), claims }
		};
		for (at, &voter) in state.voters.iter().enumerate() {
			actions.extend(self.0.votes(voter, around(at)).iter().map(|&voted| {
				let mut next = state.clone();
				next.voters[at] = voted.with_support_of(voter);
				next
			}));
		}
		let ended = state.view as usize;
		if ended + 1 < VIEWS {
			let mut settled = state.settled;
			for phase in [Phase::Prepare, Phase::Commit] {
				settled[phase as usize][ended] = state.certified(phase, ended);
			}
			let [a, b, c] = [0, 1, 2].map(|at| self.0.departures(state.voters[at], around(at)));
			for (&a, &b) in a.iter().flat_map(|a| b.iter().map(move |b| (a, b))) {
				let view = state.view + 1;
				actions.extend(c.iter().map(|&c| State { view, voters: [a, b, c], settled }));
			}
		}
		actions.iter_mut().for_each(|next| next.voters.sort());
	}

	fn next_state(&self, _: &State, action: State) -> Option<State> {
		Some(action)
	}

	fn properties(&self) -> Vec<Property<Self>> {
		fn commits_above(protocol: &Protocol, state: &State, view: usize, block: Block) -> bool {
			protocol.0.chain.members(state.certified(Phase::Commit, view)).any(|it| it > block)
		}
		vec![
			Property::<Self>::always(AGREEMENT, |it, state| {
				it.0.chain.is_one_chain(state.committed())
			}),
			Property::<Self>::always(STAYS_OUT, |_, state| {
				let left =
					|voter: &Voter| voter.support.map(|it| it[..state.view as usize].to_vec());
				state.voters.iter().flat_map(left).flatten().all(|blocks| blocks == 0)
			}),
			Property::<Self>::always("a recovery keeps every commit", |it, state| {
				it.1.keep_commits(state, Reading::AsWritten)
			}),
			Property::<Self>::sometimes("f claims lose one", |it, state| {
				!it.1.keep_commits(state, Reading::OneClaimShort)
			}),
			Property::<Self>::sometimes("the tallest lock loses one", |it, state| {
				!it.1.keep_commits(state, Reading::ByHeight)
			}),
			Property::<Self>::sometimes("proofs alone lose one", |it, state| {
				!it.1.keep_commits(state, Reading::ProofsAlone)
			}),
			// These show that the model reaches the cases that matter.
			Property::<Self>::sometimes("every view commits", |it, state| {
				(0..VIEWS).all(|view| commits_above(it, state, view, GENESIS))
			}),
			Property::<Self>::sometimes("a certified fork loses", |it, state| {
				let prepared = state.certified(Phase::Prepare, 0);
				!it.0.chain.is_one_chain(prepared | state.committed())
			}),
			Property::<Self>::sometimes("a voter rejoins", |_, state| {
				state.view == 0 && state.voters.iter().any(Voter::has_rejoined)
			}),
		]
	}
}
