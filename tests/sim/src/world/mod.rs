//! The event loop of one run.

mod audit;
mod calls;
mod calm;
mod effects;
mod execution;
mod faults;
mod grandpa;
mod links;
mod losses;
mod production;
mod recovery;
mod switch;
mod treachery;

use crate::{
	agenda::Agenda,
	blocks::{BlockId, Blocks},
	checker::{Checked, Checker, Violation},
	keys::Cheap,
	network::Network,
	node::Node,
	plan::{Fault, Haste, Plan, Scenario, Shortcut, Topology, SLOT_MS},
	BlockRef, Body, Coverage, Millis,
};
use calm::Measurement;
use pbft_core::{
	host::{self, Answer, Source, Wire},
	Role,
};
use pbft_primitives::Epoch;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use sp_core::H256;
use std::{
	collections::{BTreeMap, BTreeSet},
	rc::Rc,
};

const HOUSEKEEPING_MS: Millis = 400;

/// A node, and the identity that it had. What is meant for a process ends with it.
type Process = (usize, Vec<u8>);

enum Event {
	/// With the serial of its link, if it ends with that.
	Packet {
		from: usize,
		to: usize,
		link: Option<u64>,
		bytes: Rc<[u8]>,
	},
	/// `to` learns of a block from `from`, and syncs its chain.
	Block {
		from: usize,
		to: usize,
		block: BlockId,
	},
	/// W5: these bytes reach a node.
	Call(usize, Rc<[u8]>),
	Answer(Process, BlockRef, Answer<Body>),
	Import(Process, Vec<Body>, Source),
	/// A pushed block has been executed.
	Executed(Process, BlockId),
	/// P3: so has one that a peer calls invalid.
	Examined(Process, BlockId),
	/// A disk that has stalled goes on.
	Written(Process),
	Alarm(usize),
	/// A node's clock reaches a slot.
	Slot(usize, u64),
	Housekeeping,
	Weather,
	Calm,
	Wipe(usize),
	/// A slow clock is set right.
	SetClock(usize),
	/// A machine is switched off for good.
	Retire(usize),
	Start(usize),
	GiveUp,
	Claim,
	TakeRecord,
	/// One of GRANDPA's.
	Round,
	/// `to` gets the latest that `from` has of GRANDPA.
	Justification {
		from: usize,
		to: usize,
	},
	/// G4: a pin is synced, or is read back into the database.
	Pin(Process),
	Unpack(Process),
}

struct World {
	plan: Plan,
	rng: ChaCha8Rng,
	now: Millis,
	events: Agenda<Event>,
	opened_links: u64,
	blocks: Blocks,
	nodes: Vec<Node>,
	network: Network,
	checker: Checker,
	committees: BTreeMap<Epoch, host::Checker<H256, Cheap>>,
	operators: recovery::Operators,
	switching: switch::Switching,
	/// What honest voters have sent in each epoch, if a traitor replays it.
	archive: Option<BTreeMap<Epoch, Vec<Rc<[u8]>>>>,
	/// The packets in which traitors have put padding beside a NEW-VIEW.
	padded_openings: BTreeSet<Rc<[u8]>>,
	/// The slots that each honest member has sealed, on any of its nodes.
	sealed_slots: BTreeSet<(usize, u64)>,
	coverage: Coverage,
	/// When the last fault of the network or of an honest node is over.
	faults_end: Millis,
	/// Set once all is well again.
	measurement: Option<Measurement>,
	recovering: bool,
	verbose: bool,
}

/// Runs the schedule that this seed stands for. `verbose` prints every packet and effect.
pub fn run(seed: u64, verbose: bool) -> Result<Coverage, Violation> {
	let mut rng = ChaCha8Rng::seed_from_u64(seed);
	World::new(Plan::new(&mut rng), rng, verbose).run()
}

/// The same, with operators who recover the chain at some moment. They link their nodes to each other.
pub fn run_recovery(seed: u64, shortcut: Shortcut, verbose: bool) -> Result<Coverage, Violation> {
	let mut rng = ChaCha8Rng::seed_from_u64(seed);
	let plan = Plan {
		recovery: Some(shortcut),
		topology: Topology::Mesh,
		released: 0.0,
		outsider: None,
		wipe: None,
		measured_ms: 0,
		..Plan::new(&mut rng)
	};
	World::new(plan, rng, verbose).run()
}

/// The same as [`run`], on a chain that GRANDPA finalizes until it switches.
pub fn run_switch(seed: u64, haste: Haste, verbose: bool) -> Result<Coverage, Violation> {
	let mut rng = ChaCha8Rng::seed_from_u64(seed);
	World::new(Plan::with_switch(haste, &mut rng), rng, verbose).run()
}

/// The same as [`run`], with a voter that loses its journal in one of the hard ways.
pub fn run_loss(seed: u64, verbose: bool) -> Result<Coverage, Violation> {
	let mut rng = ChaCha8Rng::seed_from_u64(seed);
	World::new(Plan::with_loss(Scenario::of(seed), &mut rng), rng, verbose).run()
}

/// Runs a plan that the caller has made. The seed decides the rest.
pub fn run_plan(plan: Plan, seed: u64) -> Result<Coverage, Violation> {
	World::new(plan, ChaCha8Rng::seed_from_u64(seed), false).run()
}

impl World {
	fn new(plan: Plan, mut rng: ChaCha8Rng, verbose: bool) -> Self {
		if verbose {
			println!("{plan:#?}");
		}
		let (blocks, members) = (Blocks::new(plan.switch.is_some()), plan.voters + plan.observers);
		let fault_of = |voter| plan.traitors.iter().find(|it| it.0 == voter).map(|it| it.1);
		let twins = plan.traitors.iter().filter(|it| it.1 == Fault::Twins).map(|it| it.0);
		let nodes = ((0..members).chain(twins).map(|it| (it, fault_of(it))))
			.chain((members..).zip(plan.strangers.iter().copied().map(Some)));
		let mut nodes: Vec<_> =
			nodes.map(|(it, fault)| Node::new(it as usize, fault, &blocks)).collect();
		if let Some(wipe) = plan.wipe.filter(|it| it.loss.is_second_node) {
			let mut second = Node::new(wipe.voter as usize, None, &blocks);
			(second.is_off, second.is_left_behind) = (true, true);
			nodes.push(second);
		}
		let epochs = 0..plan.seats.len() as Epoch;
		let replays = nodes.iter().any(|node| node.fault == Some(Fault::Replayer));
		let mut world = Self {
			network: Network::new(&plan, &nodes, &mut rng),
			checker: Checker::new(&plan),
			committees: epochs.map(|epoch| (epoch, host::Checker::new(plan.keys(epoch)))).collect(),
			operators: Default::default(),
			switching: Default::default(),
			archive: replays.then(BTreeMap::new),
			padded_openings: BTreeSet::new(),
			sealed_slots: BTreeSet::new(),
			faults_end: plan.chaos_ms,
			plan,
			rng,
			now: 0,
			events: Agenda::new(),
			opened_links: 0,
			blocks,
			nodes,
			coverage: Coverage::default(),
			measurement: None,
			recovering: false,
			verbose,
		};
		world.schedule_faults();
		world.plan_recovery();
		for at in 0..world.nodes.len() {
			let (node, rng) = (&mut world.nodes[at], &mut world.rng);
			node.clock_offset_ms = rng.gen_range(0..=world.plan.skew_ms);
			node.timer_pace = if world.plan.skew_ms > 0 { rng.gen_range(80..=125) } else { 100 };
			node.wire = if rng.gen_bool(world.plan.released) { Wire::V1 } else { Wire::V2 };
			let first_slot = SLOT_MS + node.clock_offset_ms;
			world.schedule(0, Event::Start(at));
			world.schedule(first_slot, Event::Slot(at, 1));
		}
		world.schedule(0, Event::Housekeeping);
		if world.plan.switch.is_some() {
			world.schedule(0, Event::Round);
		}
		world
	}

	fn run(mut self) -> Result<Coverage, Violation> {
		while !self.is_over() {
			let (time, event) = self.events.pop().expect("housekeeping never ends");
			self.now = time;
			self.on_event(event)?;
		}
		self.judge_speed()?;
		Ok(self.finish())
	}

	fn schedule(&mut self, after: Millis, event: Event) {
		self.events.add(after, event);
	}

	fn on_event(&mut self, event: Event) -> Checked {
		match event {
			Event::Packet { from, to, link, bytes } => self.deliver((from, to), link, &bytes),
			Event::Block { from, to, block } => self.sync(from, to, block),
			Event::Call(to, bytes) => self.feed(to, host::Event::Called(&bytes)),
			Event::Answer(to, ..)
			| Event::Import(to, ..)
			| Event::Executed(to, _)
			| Event::Examined(to, _)
			| Event::Written(to)
			| Event::Pin(to)
			| Event::Unpack(to)
				if !self.is_alive(&to) =>
			{
				Ok(())
			}
			Event::Answer((at, _), block, answer) => {
				self.feed(at, host::Event::Answered(block, answer))
			}
			Event::Import((at, _), blocks, source) => self.dequeue(at, blocks, source),
			Event::Executed((at, _), block) => self.end_execution(at, block),
			Event::Examined((at, _), block) => self.end_examination(at, block),
			Event::Written((at, _)) => self.end_stall(at),
			Event::Alarm(at) => {
				let running = self.nodes[at].running.as_mut();
				match running.and_then(|it| it.alarm.take_if(|due| *due == self.now)) {
					Some(_) => self.feed(at, host::Event::Time),
					None => Ok(()),
				}
			}
			Event::Slot(at, slot) => self.on_slot(at, slot),
			Event::Housekeeping => self.keep_house(),
			Event::Weather => self.change_weather(),
			Event::Calm => self.calm_down(),
			Event::Wipe(at) => self.wipe(at),
			Event::SetClock(at) => {
				self.nodes[at].clock_lag_ms = 0;
				Ok(())
			}
			Event::Retire(at) => self.retire(at),
			Event::Start(at) => self.start(at),
			Event::GiveUp => self.give_up(),
			Event::Claim => self.gather_claim(),
			Event::TakeRecord => self.take_record(),
			Event::Round => self.on_round(),
			Event::Justification { from, to } => self.take_justification(from, to),
			Event::Pin((at, _)) => self.pin(at),
			Event::Unpack((at, _)) => self.unpack_pin(at),
		}
	}

	fn process(&self, at: usize) -> Process {
		(at, self.nodes[at].running.as_ref().expect("it runs").id.clone())
	}

	fn has_mishap(&mut self) -> bool {
		!self.network.calm && self.plan.mishaps > 0.0 && self.rng.gen_bool(self.plan.mishaps)
	}

	fn is_alive(&self, (at, id): &Process) -> bool {
		self.nodes[*at].running.as_ref().is_some_and(|it| it.id == *id)
	}

	fn keep_house(&mut self) -> Checked {
		self.schedule(HOUSEKEEPING_MS, Event::Housekeeping);
		for at in 0..self.nodes.len() {
			self.mend_links(at)?;
			self.provoke(at)?;
			self.follow_record(at)?;
			let node = &self.nodes[at];
			node.check_memory(&self.plan)?;
			self.recovering |= node.replica().is_some_and(|it| it.role() == Role::Recovering);
		}
		self.watch_recovery()
	}

	fn honest(&self) -> impl Iterator<Item = &Node> {
		self.nodes.iter().filter(|node| node.fault.is_none() && !node.is_left_behind)
	}

	fn finish(self) -> Coverage {
		let finalized = self.honest().map(|node| node.finalized).max().expect("honest nodes exist");
		let finalized_blocks = self.blocks[finalized].name.number;
		let hands_over = |&it: &BlockId| self.blocks[it].next_epoch > self.blocks[it].epoch;
		let handovers = self.blocks.descent(finalized).filter(hands_over).count() as u64;
		let authored = (0..=finalized).filter(hands_over);
		let resizes = |&epoch: &Epoch| self.plan.size(epoch) != self.plan.size(epoch + 1);
		Coverage {
			handovers,
			resizings: (0..handovers as Epoch).filter(resizes).count() as u64,
			orphaned_handovers: authored.count() as u64 - handovers,
			finalized_blocks,
			orphaned_blocks: finalized as u64 - finalized_blocks,
			views: self.latest_view().1,
			recoveries: (self.recovering && self.plan.wipe.is_some()).into(),
			outdated_nodes: self.nodes.iter().filter(|it| self.stops_at_switch(it)).count() as u64,
			..self.coverage
		}
	}
}
