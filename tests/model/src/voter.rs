//! One honest voter's journal in a few bytes, and one step of the real engine from it.

use crate::{
	chain::{Block, BlockSet, Chain, GENESIS},
	VIEWS,
};
use pbft_core::{
	Action, BlockTree, Durable, Engine, Input, Message, NewView, Occasion, Record, Setup, Start,
	Status, Timer, Track, ViewChange,
};
use pbft_primitives::{
	Certificate, Claim, Lock, Opening, Parameters, Phase, Proof, Signed, Suspect, Vote, VoterIndex,
};
use pbft_sim::{
	keys::{Key, Keys},
	Header,
};
use sp_core::H256;
use std::{collections::BTreeSet, sync::Arc};

const VOTERS: u32 = 4;

/// The view and block of a prepare certificate.
pub type Certified = (u8, Block);
/// A vote's view, target and floor.
type Cast = (u8, Block, u8);

/// What the network hands to a voter. Claims are those of the three other voters.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Stimulus {
	Nothing,
	Lock(Certified),
	Proof(Block),
	/// Timers may run out at any time, so f + 1 suspects are always to be had.
	Suspects,
	/// Two or three of these arrive, and then the wait for the primary ends.
	ViewChanges([Option<Certified>; 3]),
	/// A NEW-VIEW with this base, and any tip.
	NewView(Option<Certified>),
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Voter {
	pub view: u8,
	base: Option<Block>,
	track: Option<(Block, u8)>,
	votes: [Option<Cast>; 2],
	pub lock: Option<Certified>,
	/// What it claimed for `view`.
	pub claim: Option<Certified>,
	pub finalized: Block,
	/// By phase and view: every block that it has supported.
	pub support: [[BlockSet; VIEWS]; 2],
}

/// What happens to the blocks that a voter lacks.
#[derive(Clone, Copy)]
enum Execution {
	None,
	/// P1: this one may be prepared.
	Of(Block),
	/// P2: each is called invalid, whatever any other step or voter has found.
	Refused,
}

/// A voter in one seat, among the three others.
struct Seat<'a> {
	me: VoterIndex,
	chain: &'a Chain,
}

impl Voter {
	pub fn new() -> Self {
		Self { base: Some(GENESIS), track: Some((GENESIS, 0)), ..Default::default() }
	}

	pub fn has_rejoined(&self) -> bool {
		self.votes[Phase::Prepare as usize].is_some_and(|(_, _, floor)| floor > 0)
	}

	/// Once a view is over, only the certificates that its votes made still matter.
	pub fn without_votes(self) -> Self {
		Self { votes: [None, None], ..self }
	}

	pub fn has_support(&self) -> bool {
		*self != self.without_support()
	}

	pub fn without_support(self) -> Self {
		Self { support: Default::default(), ..self }
	}

	pub fn with_support_of(mut self, other: Self) -> Self {
		let pairs = self.support.iter_mut().flatten().zip(other.support.iter().flatten());
		pairs.for_each(|(own, other)| *own |= other);
		self
	}

	/// Where the stimulus can lead, as the primary or not, with any blocks imported.
	pub fn outcomes(self, stimulus: Stimulus, chain: &Chain) -> BTreeSet<Self> {
		let mut outcomes = BTreeSet::new();
		for me in [0, 1].map(|further| (u32::from(self.view) + further) % VOTERS) {
			let seat = Seat { me, chain };
			for messages in seat.deliveries(self, stimulus) {
				// A view is left with no blocks at hand; voting first is a step of its own.
				let trees = if stimulus == Stimulus::Suspects { 1 } else { usize::MAX };
				let trees = chain.trees(self.finalized).take(trees);
				for tree in trees {
					let lacking =
						|| chain.members(BlockSet::MAX).filter(|&it| tree.lacks(chain.name(it)));
					let executing =
						lacking().filter(|_| stimulus != Stimulus::Suspects).map(Execution::Of);
					let refusing = lacking().take(1).map(|_| Execution::Refused);
					for execution in executing.chain(refusing).chain([Execution::None]) {
						outcomes.insert(seat.run(self, (tree.clone(), execution), &messages));
					}
				}
			}
		}
		outcomes
	}
}

/// The bases that the core accepts in a NEW-VIEW made from any three of these claims.
pub fn openings(
	view: u8,
	claims: [Option<Certified>; 4],
	chain: &Chain,
) -> BTreeSet<Option<Certified>> {
	let seat = Seat { me: 0, chain };
	let all: Vec<_> =
		(0..).zip(claims).map(|(voter, it)| seat.view_change(Key(voter, 0), view, it)).collect();
	let accepted = |base: &ViewChange<Header>| {
		let mut new_views =
			(0..all.len()).map(|gone| seat.new_view(&without(&all, gone), base, GENESIS));
		new_views.any(|new_view| new_view.verify(&Keys(VOTERS, 0)).is_ok())
	};
	claims
		.into_iter()
		.zip(&all)
		.filter(|(_, change)| accepted(change))
		.map(|(base, _)| base)
		.collect()
}

fn without<T: Clone>(all: &[T], gone: usize) -> Vec<T> {
	all.iter().enumerate().filter(|&(at, _)| at != gone).map(|(_, it)| it.clone()).collect()
}

impl Seat<'_> {
	fn others(&self) -> impl Iterator<Item = Key> + '_ {
		(0..VOTERS).filter(|&voter| voter != self.me).map(|voter| Key(voter, 0))
	}

	/// The model has established that it can be made. Who signed it makes no difference.
	fn certificate(&self, phase: Phase, (view, block): Certified) -> Certificate<Header> {
		let (view, block) = (view.into(), self.chain.name(block));
		let vote = Vote { phase, view, target: block, floor: 0 };
		let votes = self.others().map(|key| (&key.signed(vote)).into()).collect();
		Certificate { epoch: 0, view, phase, block, votes, ancestry: Vec::new() }
	}

	fn view_change(&self, key: Key, view: u8, lock: Option<Certified>) -> Arc<ViewChange<Header>> {
		let certificate = lock.map(|lock| Arc::new(self.certificate(Phase::Prepare, lock)));
		let lock = certificate.as_ref().map(|it| it.as_lock());
		Arc::new(ViewChange { claim: key.signed(Claim { view: view.into(), lock }), certificate })
	}

	fn deliveries(&self, voter: Voter, stimulus: Stimulus) -> Vec<Vec<Message<Header>>> {
		let changes = |claims: [Option<Certified>; 3]| -> Vec<_> {
			self.others()
				.zip(claims)
				.map(|(key, it)| self.view_change(key, voter.view, it))
				.collect()
		};
		match stimulus {
			Stimulus::Nothing => vec![Vec::new()],
			Stimulus::Lock(lock) => {
				vec![vec![Message::Lock(Arc::new(self.certificate(Phase::Prepare, lock)))]]
			}
			Stimulus::Proof(block) => {
				let proof = Proof::Commit(self.certificate(Phase::Commit, (voter.view, block)));
				vec![vec![Message::Proof(Arc::new(proof))]]
			}
			Stimulus::Suspects => {
				let suspect = Suspect { view: voter.view.into(), height: u64::MAX };
				vec![self
					.others()
					.take(2)
					.map(|key| Message::Suspect(key.signed(suspect)))
					.collect()]
			}
			Stimulus::ViewChanges(claims) => {
				let all = changes(claims);
				let subsets = (0..=all.len()).map(|gone| without(&all, gone));
				subsets.map(|it| it.into_iter().map(Message::ViewChange).collect()).collect()
			}
			Stimulus::NewView(base) => {
				let (changes, tips) = (changes([base; 3]), self.chain.members(BlockSet::MAX));
				tips.map(|tip| vec![self.new_view(&changes, &changes[0], tip)]).collect()
			}
		}
	}

	fn new_view(
		&self,
		changes: &[Arc<ViewChange<Header>>],
		base: &ViewChange<Header>,
		tip: Block,
	) -> Message<Header> {
		let Claim { view, lock } = base.claim.body;
		let primary = Key(view as u32 % VOTERS, 0);
		Message::NewView(Arc::new(NewView {
			opening: primary.signed(Opening { view, base: lock, tip: self.chain.name(tip) }),
			claims: changes.iter().map(|change| change.claim.clone()).collect(),
			certificate: base.certificate.clone(),
		}))
	}

	fn run(
		&self,
		mut voter: Voter,
		(tree, execution): (BlockTree<Header>, Execution),
		messages: &[Message<Header>],
	) -> Voter {
		let mut durable = self.journal(voter);
		let origin = self.chain.name(GENESIS);
		let (mut engine, mut output) = Engine::start(Start {
			setup: Setup { epoch: 0, voters: VOTERS, origin, parameters: Parameters::default() },
			signer: Some(Key(self.me, 0)),
			durable: durable.clone(),
			tree,
			last_checkpoint: None,
			slot: 0,
			resume_without_journal: false,
		});
		if let Execution::Refused = execution {
			for block in self.chain.members(BlockSet::MAX) {
				output.append(engine.reject(self.chain.name(block)));
			}
		}
		// It votes only once two peers have welcomed it, and so after it has seen the messages.
		let welcome = Message::Status(Status {
			occasion: Occasion::Welcome,
			epoch: 0,
			view: 0,
			has_base: true,
			lock: None,
			finalized: 0,
			checkpoint: 0,
			signings: None,
		});
		for (peer, message) in (0..).zip(messages.iter().chain([&welcome, &welcome])) {
			let verified =
				message.clone().verify(&Keys(VOTERS, 0)).expect("the model's messages are valid");
			output.append(engine.handle(Input::Message(peer, verified)));
		}
		output.append(engine.handle(Input::Timeout(Timer::Backup)));
		if let Execution::Of(block) = execution {
			output.append(engine.prepare_unexecuted(self.chain.header(block)));
		}

		output.records.into_iter().for_each(|record| durable.apply(record));
		for action in output.actions {
			match action {
				Action::Finalize(proof) => voter.finalized = self.chain.block(proof.block()),
				Action::Broadcast(Message::Vote(Signed { body: vote, .. })) => {
					let lineage = self.chain.lineage(self.chain.block(vote.target));
					let covered = self
						.chain
						.members(lineage)
						.filter(|&it| vote.covers(self.chain.name(it).number));
					voter.support[vote.phase as usize][vote.view as usize] |=
						covered.fold(0, |set, block| set | 1 << block);
				}
				_ => {}
			}
		}
		self.read_journal(voter, &durable)
	}

	fn journal(&self, voter: Voter) -> Durable<Header> {
		let (chain, key) = (self.chain, Key(self.me, 0));
		let vote = |phase: Phase| {
			voter.votes[phase as usize].map(|(view, target, floor)| {
				key.signed(Vote {
					phase,
					view: view.into(),
					target: chain.name(target),
					floor: floor.into(),
				})
			})
		};
		let mut durable = Durable::new(chain.name(GENESIS));
		let pledge = &mut durable.pledge;
		(pledge.view, pledge.claimed) = (voter.view.into(), voter.view.into());
		pledge.base = voter.base.map(|base| chain.name(base));
		pledge.track =
			voter.track.map(|(from, floor)| Track { from: chain.name(from), floor: floor.into() });
		(pledge.prepare, pledge.commit) = (vote(Phase::Prepare), vote(Phase::Commit));
		durable.lock = voter.lock.map(|lock| Arc::new(self.certificate(Phase::Prepare, lock)));
		if voter.view > 0 {
			durable.apply(Record::ViewChange(self.view_change(key, voter.view, voter.claim)));
		}
		durable
	}

	fn read_journal(&self, voter: Voter, durable: &Durable<Header>) -> Voter {
		let (chain, pledge) = (self.chain, &durable.pledge);
		assert!(!pledge.forgetful, "the model loses no journal");
		let certified = |lock: Lock<H256>| (lock.view as u8, chain.block(lock.block));
		let cast = |vote: &Option<Signed<Vote<H256>>>| {
			vote.as_ref()
				.map(|it| (it.body.view as u8, chain.block(it.body.target), it.body.floor as u8))
		};
		Voter {
			view: pledge.view as u8,
			base: pledge.base.map(|base| chain.block(base)),
			track: pledge.track.map(|track| (chain.block(track.from), track.floor as u8)),
			votes: [cast(&pledge.prepare), cast(&pledge.commit)],
			lock: durable.lock.as_ref().map(|it| certified(it.as_lock())),
			claim: durable.view_change.as_ref().and_then(|it| it.claim.body.lock).map(certified),
			..voter
		}
	}
}
