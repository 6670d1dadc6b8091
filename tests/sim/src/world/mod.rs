//! The event loop of one run.

mod faults;
mod gossip;
mod production;

use crate::{
	blocks::{BlockId, Blocks},
	checker::{require, Checked, Checker, Invariant, Violation},
	network::Network,
	node::Node,
	plan::{Fault, Plan, SLOT_MS},
	Header, Millis,
};
use pbft_core::{Input, Role, Timer, Verified};
use pbft_primitives::Epoch;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use sp_core::H256;
use std::{collections::BTreeMap, rc::Rc};

/// How long after the calm begins every honest node must have finalized a block authored in it.
/// That allows three views at the capped timeout.
const PROGRESS_BOUND_MS: Millis = 100_000;
const HOUSEKEEPING_MS: Millis = 400;

enum Event {
	Message {
		from: usize,
		to: usize,
		epoch: Epoch,
		message: Rc<Verified<Header>>,
	},
	/// `to` learns of a block from `from`, and syncs its chain.
	Block {
		from: usize,
		to: usize,
		block: BlockId,
	},
	Timer(usize, Timer<H256>),
	/// A node's clock reaches a slot.
	Slot(usize, u64),
	Housekeeping,
	Weather,
	Calm,
	Wipe(usize),
	Start(usize),
}

/// What runs went through, to show that they reach the hard cases.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[allow(missing_docs)]
pub struct Coverage {
	pub messages: u64,
	pub finalized_blocks: u64,
	pub orphaned_blocks: u64,
	pub views: u64,
	/// Prepares that rejoined by N4.
	pub rejoins: u64,
	pub handovers: u64,
	/// Those to a set of another size.
	pub resizings: u64,
	/// Hand-over blocks on forks that lost.
	pub orphaned_handovers: u64,
	/// Answers to stragglers from the only node that had seen a hand-over's proof.
	pub lone_handovers: u64,
	pub crashes: u64,
	/// Wiped voters that noticed, and stood down.
	pub recoveries: u64,
	pub rejected_forgeries: u64,
	pub accusations: u64,
	/// Certificates that collectors sent, and collectors that a voter gave up on.
	pub collected: u64,
	pub silent_collectors: u64,
	/// Proofs sent to nodes that get no votes.
	pub fed_proofs: u64,
	/// From the start of the calm until the last honest node had finalized a new block.
	pub slowest_progress_ms: Millis,
}

impl std::ops::AddAssign for Coverage {
	fn add_assign(&mut self, other: Self) {
		self.messages += other.messages;
		self.finalized_blocks += other.finalized_blocks;
		self.orphaned_blocks += other.orphaned_blocks;
		self.views += other.views;
		self.rejoins += other.rejoins;
		self.handovers += other.handovers;
		self.resizings += other.resizings;
		self.orphaned_handovers += other.orphaned_handovers;
		self.lone_handovers += other.lone_handovers;
		self.crashes += other.crashes;
		self.accusations += other.accusations;
		self.collected += other.collected;
		self.silent_collectors += other.silent_collectors;
		self.fed_proofs += other.fed_proofs;
		self.recoveries += other.recoveries;
		self.rejected_forgeries += other.rejected_forgeries;
		self.slowest_progress_ms = self.slowest_progress_ms.max(other.slowest_progress_ms);
	}
}

struct World {
	plan: Plan,
	rng: ChaCha8Rng,
	now: Millis,
	/// By time, and then by the order in which they were scheduled.
	events: BTreeMap<(Millis, u64), Event>,
	scheduled: u64,
	blocks: Blocks,
	nodes: Vec<Node>,
	network: Network,
	checker: Checker,
	coverage: Coverage,
	/// When the last fault of the network or of an honest node is over.
	faults_end: Millis,
	recovering: bool,
	verbose: bool,
}

/// Runs the schedule that this seed stands for. `verbose` prints every input and output.
pub fn run(seed: u64, verbose: bool) -> Result<Coverage, Violation> {
	let mut world = World::new(seed, verbose);
	while !world.has_progressed() {
		let ((time, _), event) = world.events.pop_first().expect("housekeeping never ends");
		world.now = time;
		world.on_event(event)?;
	}
	Ok(world.finish())
}

impl World {
	fn new(seed: u64, verbose: bool) -> Self {
		let mut rng = ChaCha8Rng::seed_from_u64(seed);
		let plan = Plan::new(&mut rng);
		if verbose {
			println!("{plan:#?}");
		}
		let blocks = Blocks::new();
		let fault_of = |voter| plan.traitors.iter().find(|it| it.0 == voter).map(|it| it.1);
		let twins = plan.traitors.iter().filter(|it| it.1 == Fault::Twins).map(|it| it.0);
		let members = (0..plan.voters + plan.observers).chain(twins);
		let nodes: Vec<_> = members.map(|it| Node::new(it as usize, fault_of(it))).collect();
		let mut world = Self {
			network: Network::new(&plan, &nodes, &mut rng),
			checker: Checker::new(&plan),
			faults_end: plan.chaos_ms,
			plan,
			rng,
			now: 0,
			events: BTreeMap::new(),
			scheduled: 0,
			blocks,
			nodes,
			coverage: Coverage::default(),
			recovering: false,
			verbose,
		};
		for at in 0..world.nodes.len() {
			let node = &mut world.nodes[at];
			node.clock_offset_ms = world.rng.gen_range(0..=world.plan.skew_ms);
			node.timer_pace =
				if world.plan.skew_ms > 0 { world.rng.gen_range(80..=125) } else { 100 };
			let first_slot = SLOT_MS + node.clock_offset_ms;
			world.schedule(0, Event::Start(at));
			world.schedule(first_slot, Event::Slot(at, 1));
		}
		world.schedule(0, Event::Housekeeping);
		world.schedule_faults();
		world
	}

	fn schedule(&mut self, after: Millis, event: Event) {
		self.scheduled += 1;
		self.events.insert((self.now + after, self.scheduled), event);
	}

	fn on_event(&mut self, event: Event) -> Checked {
		match event {
			Event::Message { from, to, epoch, message } => self.deliver(from, to, epoch, &message),
			Event::Block { from, to, block } => self.sync(from, to, block),
			Event::Timer(at, timer) if self.nodes[at].timers.get(&timer) == Some(&self.now) => {
				self.nodes[at].timers.remove(&timer);
				self.feed(at, Input::Timeout(timer))
			}
			Event::Timer(..) => Ok(()),
			Event::Slot(at, slot) => self.on_slot(at, slot),
			Event::Housekeeping => self.keep_house(),
			Event::Weather => self.change_weather(),
			Event::Calm => self.calm_down(),
			Event::Wipe(at) => {
				self.wipe(at);
				Ok(())
			}
			Event::Start(at) => self.start(at),
		}
	}

	fn keep_house(&mut self) -> Checked {
		self.schedule(HOUSEKEEPING_MS, Event::Housekeeping);
		for at in 0..self.nodes.len() {
			self.fetch(at);
			self.provoke(at)?;
			let node = &self.nodes[at];
			node.check_memory(&self.plan, &self.blocks)?;
			self.recovering |= node.engine.as_ref().is_some_and(|it| it.role() == Role::Recovering);
		}
		require(self.now <= self.faults_end + PROGRESS_BOUND_MS, Invariant::Progress, || {
			let reports = self.honest().map(|node| node.engine.as_ref().map(|it| it.report()));
			reports.map(|report| format!("\n{report:?}")).collect()
		})
	}

	fn honest(&self) -> impl Iterator<Item = &Node> {
		self.nodes.iter().filter(|node| node.fault.is_none())
	}

	fn has_progressed(&self) -> bool {
		let is_well = |node: &Node| {
			self.blocks[node.finalized].slot * SLOT_MS > self.faults_end
				&& node
					.engine
					.as_ref()
					.is_some_and(|it| matches!(it.role(), Role::Voter | Role::Observer))
		};
		self.now > self.faults_end && self.honest().all(is_well)
	}

	fn finish(self) -> Coverage {
		let finalized = self.honest().map(|node| node.finalized).max().expect("honest nodes exist");
		let finalized_blocks = self.blocks[finalized].name.number;
		let reports = self.honest().filter_map(|node| Some(node.engine.as_ref()?.report()));
		let handovers = u64::from(self.blocks[finalized].next_epoch);
		let authored =
			(0..=finalized).filter(|&it| self.blocks[it].next_epoch > self.blocks[it].epoch);
		let resizes = |&epoch: &Epoch| self.plan.size(epoch) != self.plan.size(epoch + 1);
		Coverage {
			handovers,
			resizings: (0..handovers as Epoch).filter(resizes).count() as u64,
			orphaned_handovers: authored.count() as u64 - handovers,
			finalized_blocks,
			orphaned_blocks: finalized as u64 - finalized_blocks,
			views: reports.map(|report| report.view).max().unwrap_or(0),
			recoveries: (self.recovering && self.plan.wipe.is_some()).into(),
			slowest_progress_ms: self.now - self.faults_end,
			..self.coverage
		}
	}
}
