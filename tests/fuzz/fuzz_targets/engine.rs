//! Any sequence of inputs to one engine, with every other voter a traitor.
//!
//! Agreement cannot hold then. The engine must still not panic, loop, grow, send anything invalid,
//! or contradict its own votes.

#![no_main]

use arbitrary::Arbitrary;
use pbft_core::*;
use pbft_primitives::*;
use pbft_sim::{
	keys::{Key, Keys},
	BlockRef, Header,
};
use sp_core::H256;
use sp_runtime::traits::Header as _;
use std::{
	collections::{BTreeMap, BTreeSet},
	sync::Arc,
};

const VOTERS: u32 = 4;

/// Mostly small, so that values meet, and sometimes at the end of the range.
#[derive(Arbitrary, Clone, Copy, Debug)]
struct Number(u8);

impl Number {
	fn get(self) -> u64 {
		if self.0 >= 250 {
			u64::MAX - u64::from(255 - self.0)
		} else {
			u64::from(self.0 % 6)
		}
	}
}

#[derive(Arbitrary, Clone, Copy, Debug)]
enum Target {
	Known(u8),
	/// A known hash at any height.
	Misnamed(u8, Number),
}

#[derive(Arbitrary, Debug)]
enum Step {
	Author { parent: u8 },
	Import { block: u8, hold: bool },
	Vote { voter: u8, commit: bool, view: Number, target: Target, floor: Number },
	Suspect { voter: u8, view: Number, height: Number },
	ViewChange { voter: u8, view: Number, lock: Option<(Number, Target)> },
	NewView { view: Number, lock: Option<(Number, Target)>, tip: Target },
	Checkpoint { voter: u8, block: Target },
	Lock(Number, Target),
	Proof(Number, Target),
	Status { peer: u8, occasion: u8, view: Number, finalized: Number },
	Timeout(u8),
	Restart,
}

struct Host {
	headers: Vec<Arc<Header>>,
	durable: Durable<Header>,
	/// The block that this voter's prepares support, by view and height.
	prepared: BTreeMap<(View, Height), H256>,
	committed: BTreeSet<(View, H256)>,
	left_for: View,
	collects: bool,
}

impl Host {
	fn header(&self, index: u8) -> &Arc<Header> {
		&self.headers[usize::from(index) % self.headers.len()]
	}

	fn block(&self, target: Target) -> BlockRef {
		match target {
			Target::Known(index) => BlockRef::of(&**self.header(index)),
			Target::Misnamed(index, at) => {
				BlockRef { number: at.get(), hash: self.header(index).hash() }
			}
		}
	}

	fn certificate(&self, phase: Phase, (view, target): (Number, Target)) -> Certificate<Header> {
		let (view, block) = (view.get(), self.block(target));
		let vote = Vote { phase, view, target: block, floor: 0 };
		let votes = (1..VOTERS).map(|voter| (&Key(voter, 0).signed(vote)).into()).collect();
		Certificate { epoch: 0, view, phase, block, votes, ancestry: Vec::new() }
	}

	fn view_change(
		&self,
		key: Key,
		view: Number,
		lock: Option<(Number, Target)>,
	) -> ViewChange<Header> {
		let certificate = lock.map(|lock| Arc::new(self.certificate(Phase::Prepare, lock)));
		let lock = certificate.as_ref().map(|it| it.as_lock());
		ViewChange { claim: key.signed(Claim { view: view.get(), lock }), certificate }
	}

	fn input(&mut self, step: Step) -> Option<Input<Header>> {
		let other = |voter: u8| Key(1 + u32::from(voter) % (VOTERS - 1), 0);
		let mut from = 1;
		let message = match step {
			Step::Author { parent } => {
				let (parent, unique) =
					(self.header(parent), H256::from_low_u64_be(self.headers.len() as u64));
				let header = Header::new(
					parent.number + 1,
					unique,
					unique,
					parent.hash(),
					Default::default(),
				);
				self.headers.push(header.into());
				return None;
			}
			Step::Import { block, hold } => {
				let header = self.header(block).clone();
				return Some(Input::Imported { header, slot: block.into(), hold_ms: hold.into() });
			}
			Step::Timeout(which) => {
				let release = Timer::Release(self.block(Target::Known(which / 6)));
				let timers = [
					Timer::Tick,
					Timer::Suspect,
					Timer::Backup,
					Timer::Tip,
					Timer::Collector,
					release,
				];
				return Some(Input::Timeout(timers[usize::from(which) % timers.len()]));
			}
			Step::Restart => return None,
			Step::Vote { voter, commit, view, target, floor } => {
				let (phase, floor) =
					if commit { (Phase::Commit, 0) } else { (Phase::Prepare, floor.get()) };
				let vote = Vote { phase, view: view.get(), target: self.block(target), floor };
				Message::Vote(other(voter).signed(vote))
			}
			Step::Suspect { voter, view, height } => Message::Suspect(
				other(voter).signed(Suspect { view: view.get(), height: height.get() }),
			),
			Step::ViewChange { voter, view, lock } => {
				Message::ViewChange(self.view_change(other(voter), view, lock).into())
			}
			Step::NewView { view, lock, tip } => {
				let ViewChange { claim, certificate } = self.view_change(Key(1, 0), view, lock);
				let Claim { view, lock: base } = claim.body;
				let primary = Key((view % u64::from(VOTERS)) as u32, 0);
				let opening = primary.signed(Opening { view, base, tip: self.block(tip) });
				let claims = (1..VOTERS).map(|voter| Key(voter, 0).signed(claim.body)).collect();
				Message::NewView(NewView { opening, claims, certificate }.into())
			}
			Step::Checkpoint { voter, block } => {
				Message::Checkpoint(other(voter).signed(Checkpoint(self.block(block))))
			}
			Step::Lock(view, target) => {
				Message::Lock(self.certificate(Phase::Prepare, (view, target)).into())
			}
			Step::Proof(view, target) => Message::Proof(
				Proof::Commit(self.certificate(Phase::Commit, (view, target))).into(),
			),
			Step::Status { peer, occasion, view, finalized } => {
				from = peer.into();
				let occasion = [Occasion::Hello, Occasion::Welcome, Occasion::Behind]
					[usize::from(occasion % 3)];
				let (view, finalized) = (view.get(), finalized.get());
				let signings =
					Some(Signings { voter: peer.into(), votes: [None; 2], claimed: view });
				let (epoch, has_base, lock, checkpoint) = (0, peer < 128, None, finalized);
				Message::Status(Status {
					occasion,
					epoch,
					view,
					has_base,
					lock,
					finalized,
					checkpoint,
					signings,
				})
			}
		};
		Some(Input::Message(from, message.verify(&Keys(VOTERS, 0)).ok()?))
	}

	fn start(&mut self) -> Engine<Header, Key> {
		let genesis = self.headers[0].clone();
		let parameters = Parameters {
			batch_max: 2,
			checkpoint_period: 2,
			collector_from: if self.collects { VOTERS } else { VOTERS + 1 },
			..Default::default()
		};
		let (engine, output) = Engine::start(Start {
			setup: Setup { epoch: 0, voters: VOTERS, origin: BlockRef::of(&*genesis), parameters },
			signer: Some(Key(0, 0)),
			durable: self.durable.clone(),
			tree: BlockTree::new(genesis, 0),
			last_checkpoint: None,
			slot: 0,
			resume_without_journal: false,
		});
		self.check(output);
		engine
	}

	fn check(&mut self, output: Output<Header>) {
		output.records.into_iter().for_each(|record| self.durable.apply(record));
		for action in output.actions {
			let (Action::Broadcast(message)
			| Action::Submit(_, message)
			| Action::Send(_, message)) = &action
			else {
				continue;
			};
			message.clone().verify(&Keys(VOTERS, 0)).expect("it sends only valid messages");
			match (&action, message) {
				(Action::Broadcast(_) | Action::Submit(..), Message::Vote(vote)) => {
					self.check_vote(vote.body)
				}
				(Action::Broadcast(_), Message::ViewChange(it)) => {
					self.left_for = it.claim.body.view
				}
				_ => {}
			}
		}
	}

	fn check_vote(&mut self, vote: Vote<H256>) {
		let mut hash = vote.target.hash;
		if vote.phase == Phase::Commit {
			let is_new = self.committed.insert((vote.view, hash));
			assert!(!is_new || vote.view >= self.left_for, "a new commit in a view that it left");
			return;
		}
		for number in (vote.floor..=vote.target.number).rev() {
			let earlier = self.prepared.insert((vote.view, number), hash);
			assert!(earlier.is_none_or(|earlier| earlier == hash), "two prepares at one height");
			assert!(
				earlier.is_some() || vote.view >= self.left_for,
				"a new prepare in a view that it left"
			);
			hash =
				self.headers.iter().find(|it| it.hash() == hash).expect("a real block").parent_hash;
		}
	}
}

libfuzzer_sys::fuzz_target!(|input: (bool, Vec<Step>)| {
	let (collects, steps) = input;
	let genesis = Header::new(0, H256::zero(), H256::zero(), H256::zero(), Default::default());
	let durable = Durable::new(BlockRef::of(&genesis));
	let mut host = Host {
		headers: vec![genesis.into()],
		durable,
		prepared: BTreeMap::new(),
		committed: BTreeSet::new(),
		left_for: 0,
		collects,
	};
	let mut engine = host.start();
	for step in steps {
		if matches!(step, Step::Restart) {
			engine = host.start();
		} else if let Some(input) = host.input(step) {
			host.check(engine.handle(input));
		}
		assert!(engine.report().held_messages <= 20 * VOTERS as usize);
		assert!(engine.missing_blocks().len() <= 2 * VOTERS as usize + 5);
	}
});
