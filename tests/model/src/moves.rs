//! What one voter can do next. Running the engine is by far the slowest part of the check, and the
//! same cases keep coming back, so every answer is remembered.

use crate::{
	chain::{BlockSet, Chain},
	voter::{openings, Certified, Stimulus, Voter},
	VIEWS,
};
use std::{
	collections::{BTreeSet, HashMap},
	hash::Hash,
	sync::{Arc, RwLock},
};

/// What the network can show to one voter.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Surroundings {
	pub prepared: [BlockSet; VIEWS],
	pub committed: BlockSet,
	/// What the two other honest voters claimed for the current view.
	pub claims: Option<[Option<Certified>; 2]>,
}

struct Memo<K, V = Voter>(RwLock<HashMap<K, Arc<BTreeSet<V>>>>);

impl<K: Eq + Hash, V> Memo<K, V> {
	fn new() -> Self {
		Self(Default::default())
	}

	fn get(&self, key: K, compute: impl FnOnce() -> BTreeSet<V>) -> Arc<BTreeSet<V>> {
		let known = self.0.read().expect("no holder panics").get(&key).cloned();
		known.unwrap_or_else(|| {
			let value = Arc::new(compute());
			self.0.write().expect("no holder panics").insert(key, value.clone());
			value
		})
	}
}

/// The voters that it returns have only the support that they gave on the way.
pub struct Moves {
	pub chain: Chain,
	stimuli: Memo<(u8, Option<Certified>, Surroundings), Stimulus>,
	steps: Memo<(Voter, Stimulus)>,
	neighbours: Memo<(Voter, Surroundings)>,
	drifts: Memo<(Voter, Surroundings)>,
	votes: Memo<(Voter, Surroundings)>,
	departures: Memo<(Voter, Surroundings)>,
}

impl Moves {
	pub fn new(chain: Chain) -> Self {
		let (stimuli, steps, neighbours) = (Memo::new(), Memo::new(), Memo::new());
		let (drifts, votes, departures) = (Memo::new(), Memo::new(), Memo::new());
		Self { chain, stimuli, steps, neighbours, drifts, votes, departures }
	}

	/// Where a voter can be just after its next vote.
	pub fn votes(&self, voter: Voter, around: Surroundings) -> Arc<BTreeSet<Voter>> {
		self.votes.get((voter.without_support(), around), || {
			let mut after = BTreeSet::new();
			for &before in self.drift(voter, around).iter() {
				after.extend(self.neighbours(before, around).iter().filter(|it| it.has_support()));
			}
			self.earliest(after, around)
		})
	}

	/// Where a voter can be just after it has left its view.
	pub fn departures(&self, voter: Voter, around: Surroundings) -> Arc<BTreeSet<Voter>> {
		self.departures.get((voter.without_support(), around), || {
			let mut after = BTreeSet::new();
			for &before in self.drift(voter, around).iter() {
				for left in self.step(before, Stimulus::Suspects).iter() {
					assert_eq!(left.view, voter.view + 1, "f + 1 suspects end a view");
					assert!(!left.has_support(), "it has no block to vote for");
					after.insert(left.without_votes());
				}
			}
			self.earliest(after, Surroundings { claims: None, ..around })
		})
	}

	/// Drops each voter that another one of the set can still drift to.
	fn earliest(&self, voters: BTreeSet<Voter>, around: Surroundings) -> BTreeSet<Voter> {
		let mut kept = voters.clone();
		for voter in voters {
			if kept.contains(&voter) {
				let later = self.drift(voter, around);
				for later in
					later.iter().map(|it| it.with_support_of(voter)).filter(|it| *it != voter)
				{
					kept.remove(&later);
				}
			}
		}
		kept
	}

	/// Where a voter can get without casting a vote, staying put included.
	fn drift(&self, voter: Voter, around: Surroundings) -> Arc<BTreeSet<Voter>> {
		let voter = voter.without_support();
		self.drifts.get((voter, around), || {
			let (mut reached, mut open) = (BTreeSet::from([voter]), vec![voter]);
			while let Some(at) = open.pop() {
				let next = self.neighbours(at, around);
				open.extend(next.iter().filter(|it| !it.has_support() && reached.insert(**it)));
			}
			reached
		})
	}

	fn neighbours(&self, voter: Voter, around: Surroundings) -> Arc<BTreeSet<Voter>> {
		self.neighbours.get((voter, around), || {
			let mut next = BTreeSet::new();
			for &stimulus in self.stimuli(voter, around).iter() {
				next.extend(self.step(voter, stimulus).iter());
			}
			next
		})
	}

	fn step(&self, voter: Voter, stimulus: Stimulus) -> Arc<BTreeSet<Voter>> {
		self.steps.get((voter, stimulus), || voter.outcomes(stimulus, &self.chain))
	}

	fn stimuli(&self, voter: Voter, around: Surroundings) -> Arc<BTreeSet<Stimulus>> {
		self.stimuli.get((voter.view, voter.claim, around), || {
			let certified = |view: usize| {
				self.chain.members(around.prepared[view]).map(move |block| (view as u8, block))
			};
			let mut stimuli = BTreeSet::from([Stimulus::Nothing]);
			stimuli.extend((0..VIEWS).flat_map(certified).map(Stimulus::Lock));
			stimuli.extend(self.chain.members(around.committed).map(Stimulus::Proof));
			let Some([first, second]) = around.claims else { return stimuli };
			for traitor in (0..usize::from(voter.view)).flat_map(certified).map(Some).chain([None])
			{
				let mut claims = [first, second, traitor];
				claims.sort();
				stimuli.insert(Stimulus::ViewChanges(claims));
				let bases =
					openings(voter.view, [first, second, traitor, voter.claim], &self.chain);
				stimuli.extend(bases.into_iter().map(Stimulus::NewView));
			}
			stimuli
		})
	}
}
