//! One machine: an engine, a journal that is synced, and a database that is not.

use crate::{
	blocks::{BlockId, Blocks, GENESIS},
	checker::{require, Checked, Invariant},
	keys::Key,
	plan::{Fault, Plan},
	Header, Message, Millis,
};
use pbft_core::{Action, BlockTree, Durable, Engine, Input, Output, Setup, Start, Timer};
use pbft_primitives::{Certificate, Epoch, Phase, Proof, VoterIndex};
use rand::Rng;
use sp_core::H256;
use std::{
	collections::{BTreeMap, BTreeSet},
	sync::Arc,
};

#[derive(Clone, Copy)]
enum Write {
	Import(BlockId),
	Finalize(BlockId),
}

pub struct Node {
	/// Twins share it.
	pub member: usize,
	pub epoch: Epoch,
	/// Its seat in that epoch.
	pub voter: Option<VoterIndex>,
	pub fault: Option<Fault>,
	/// What [`Fault::Hoard`] keeps.
	pub hoard: Option<Arc<Certificate<Header>>>,
	/// `None` while it is down.
	pub engine: Option<Engine<Header, Key>>,
	/// Imported, but not shown to the engine yet.
	pub unseen_imports: Vec<Input<Header>>,
	/// When each running timer is due.
	pub timers: BTreeMap<Timer<H256>, Millis>,
	/// Its clock's error, and how long its timers take for 100 ms.
	pub clock_offset_ms: Millis,
	pub timer_pace: Millis,
	/// Set when it is to crash in the middle of its next write to the journal.
	pub doomed: bool,

	journal: BTreeMap<Epoch, Durable<Header>>,
	journal_blocks: BTreeSet<BlockId>,
	/// The blocks that came from sync as final, which the journal need not hold.
	synced_as_final: BTreeSet<BlockId>,

	/// A crash loses any suffix of it.
	database_log: Vec<Write>,
	imported: BTreeSet<BlockId>,
	pub finalized: BlockId,
	/// The stable checkpoints and hand-over proofs that it serves.
	pub justifications: BTreeMap<BlockId, Arc<Proof<Header>>>,
	/// The highest block that it ever told its users is final.
	reported: BlockId,
}

impl Node {
	pub fn new(member: usize, fault: Option<Fault>) -> Self {
		Self {
			member,
			epoch: 0,
			voter: None,
			fault,
			hoard: None,
			engine: None,
			unseen_imports: Vec::new(),
			timers: BTreeMap::new(),
			clock_offset_ms: 0,
			timer_pace: 100,
			doomed: false,
			journal: BTreeMap::new(),
			journal_blocks: BTreeSet::new(),
			synced_as_final: BTreeSet::new(),
			database_log: Vec::new(),
			imported: [GENESIS].into(),
			finalized: GENESIS,
			justifications: BTreeMap::new(),
			reported: GENESIS,
		}
	}

	pub fn has(&self, block: BlockId) -> bool {
		self.imported.contains(&block)
	}

	/// Returns whether the block is new and fits.
	pub fn import(&mut self, block: BlockId, blocks: &Blocks) -> bool {
		let fits = self.has(blocks[block].parent) && blocks.extends(block, self.finalized);
		let new = fits && self.imported.insert(block);
		self.database_log.extend(new.then_some(Write::Import(block)));
		new
	}

	/// The journal's blocks that the database lacks and could take now.
	pub fn restorable(&self, blocks: &Blocks) -> Option<BlockId> {
		let mut lost = self.journal_blocks.range(self.finalized..).filter(|&&it| !self.has(it));
		lost.find(|&&it| self.has(blocks[it].parent) && blocks.extends(it, self.finalized)).copied()
	}

	pub fn finalize(
		&mut self,
		proof: &Arc<Proof<Header>>,
		synced: bool,
		blocks: &Blocks,
	) -> Checked {
		let block = blocks.id(proof.block()).expect("proofs name real blocks");
		let fits = self.has(block) && blocks.on_one_chain(block, self.reported.max(self.finalized));
		require(fits, Invariant::FinalityOnlyExtends, || {
			format!("block {block} is finalized after {}", self.finalized)
		})?;
		if matches!(**proof, Proof::Checkpoint(_)) || blocks[block].next_epoch > proof.epoch() {
			self.justifications.insert(block, proof.clone());
		}
		if block > self.finalized {
			let newly_final = blocks.descent(block).take_while(|&it| synced && it > self.finalized);
			self.synced_as_final.extend(newly_final);
			(self.finalized, self.reported) = (block, block.max(self.reported));
			self.database_log.push(Write::Finalize(block));
		}
		Ok(())
	}

	pub fn sync_journal(&mut self, output: &Output<Header>, blocks: &Blocks) {
		self.journal_blocks.extend(output.blocks.iter().filter_map(|&block| blocks.id(block)));
		let state = self.journal.get_mut(&self.epoch).expect("it has entered its epoch");
		output.records.iter().for_each(|record| state.apply(record.clone()));
	}

	/// D1, D2: checks that the journal covers an action that is about to be performed.
	pub fn check_journaled(&self, action: &Action<Header>, blocks: &Blocks) -> Checked {
		let journal = &self.journal[&self.epoch];
		let pledge = &journal.pledge;
		let holds_chain_to = |name| {
			let chain = blocks.descent(blocks.id(name).expect("a real block"));
			let mut unfinalized = chain.take_while(|&it| it > self.finalized);
			unfinalized
				.all(|it| self.journal_blocks.contains(&it) || self.synced_as_final.contains(&it))
		};
		let covered = match action {
			Action::Broadcast(Message::Vote(vote)) | Action::Submit(_, Message::Vote(vote)) => {
				let latest = if vote.body.phase == Phase::Prepare {
					&pledge.prepare
				} else {
					&pledge.commit
				};
				let locked = journal.lock.as_ref().map(|lock| lock.as_lock().rank());
				latest.as_ref().is_some_and(|latest| latest.body.rank() >= vote.body.rank())
					&& pledge.view >= vote.body.view
					&& (vote.body.phase == Phase::Prepare || locked >= Some(vote.body.rank()))
					&& holds_chain_to(vote.body.target)
			}
			Action::Broadcast(Message::ViewChange(change)) => pledge.view >= change.claim.body.view,
			Action::Finalize(proof) => {
				journal.proofs().any(|held| held.block().number >= proof.block().number)
					&& holds_chain_to(proof.block())
			}
			_ => true,
		};
		require(covered, Invariant::JournalFirst, || format!("{action:?} is not in the journal"))
	}

	/// An engine may hold 20 messages for each voter, and the live blocks.
	pub fn check_memory(&self, plan: &Plan, blocks: &Blocks) -> Checked {
		let Some(report) = self.engine.as_ref().map(Engine::report) else { return Ok(()) };
		let live =
			self.imported.range(self.finalized..).filter(|&&it| blocks.extends(it, self.finalized));
		let bounded = report.held_messages <= 20 * plan.size(self.epoch) as usize
			&& report.held_blocks <= live.count();
		require(bounded, Invariant::BoundedMemory, || format!("{report:?}"))
	}

	pub fn crash(&mut self, rng: &mut impl Rng) {
		(self.engine, self.doomed) = (None, false);
		self.timers.clear();
		self.unseen_imports.clear();
		let lost = rng.gen_range(0..=self.database_log.len());
		self.database_log.truncate(self.database_log.len() - lost);
		(self.imported, self.finalized) = ([GENESIS].into(), GENESIS);
		for write in &self.database_log {
			match *write {
				Write::Import(block) => drop(self.imported.insert(block)),
				Write::Finalize(block) => self.finalized = block,
			}
		}
		self.justifications.retain(|&block, _| block <= self.finalized);
	}

	/// Restores the database from the journal as the gadget does, and starts the engine.
	pub fn start(
		&mut self,
		plan: &Plan,
		slot: u64,
		blocks: &Blocks,
	) -> Result<Output<Header>, crate::checker::Violation> {
		while let Some(block) = self.restorable(blocks) {
			self.import(block, blocks);
		}
		for proof in self.journal.clone().values().flat_map(Durable::proofs) {
			if proof.epoch() > blocks[self.finalized].next_epoch {
				break;
			}
			if blocks.id(proof.block()).is_some_and(|block| self.has(block)) {
				self.finalize(proof, false, blocks)?;
			}
		}
		let kept = !self.synced_as_final.is_empty() || self.finalized >= self.reported;
		require(kept, Invariant::FinalityOnlyExtends, || {
			format!("a crash took finality back from block {} to {}", self.reported, self.finalized)
		})?;

		let root = &blocks[self.finalized];
		let mut tree = BlockTree::new(root.header.clone(), root.slot);
		for &block in self.imported.range(self.finalized..) {
			tree.insert(blocks[block].header.clone(), blocks[block].slot);
		}
		Ok(self.launch(plan, slot, tree, blocks))
	}

	/// S4: the proof of this epoch's last block.
	pub fn handover_proof(&self, epoch: Epoch, blocks: &Blocks) -> Option<&Arc<Proof<Header>>> {
		let ends_it =
			|block: BlockId| (blocks[block].epoch, blocks[block].next_epoch) == (epoch, epoch + 1);
		self.justifications.iter().find(|(&block, _)| ends_it(block)).map(|(_, proof)| proof)
	}

	/// Starts the engine of the epoch that follows the finalized block.
	pub fn launch(
		&mut self,
		plan: &Plan,
		slot: u64,
		tree: BlockTree<Header>,
		blocks: &Blocks,
	) -> Output<Header> {
		let epoch = blocks[self.finalized].next_epoch;
		(self.epoch, self.voter, self.hoard) =
			(epoch, plan.seats[epoch as usize][self.member], None);
		let checkpoint = plan.parameters.checkpoint_at_or_below(tree.root().number);
		let origin = blocks.descent(self.finalized).find(|&it| blocks[it].epoch < epoch);
		let origin = blocks[origin.unwrap_or(GENESIS)].name;
		let mut finalized = blocks.descent(self.finalized).map(|block| blocks[block].name);
		let (engine, output) = Engine::start(Start {
			setup: Setup { epoch, voters: plan.size(epoch), origin, parameters: plan.parameters },
			signer: self.voter.map(|voter| Key(voter, epoch)),
			durable: self.journal.entry(epoch).or_insert_with(|| Durable::new(origin)).clone(),
			tree,
			last_checkpoint: finalized.find(|block| block.number == checkpoint),
			slot,
			// A traitor does not stand down on seeing what else was signed with its key.
			resume_without_journal: self.fault.is_some(),
		});
		self.engine = Some(engine);
		output
	}
}
