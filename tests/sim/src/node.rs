//! One machine: a replica, a journal that is synced, and a database that is not.

use crate::{
	blocks::{BlockId, Blocks, GENESIS},
	checker::{require, Checked, Invariant},
	keys::Machine,
	plan::{Fault, Plan, SLOT_MS},
	BlockRef, Body, Header, Message, Millis,
};
use pbft_core::{
	host::{
		admit, Disk, Distrust, Failures, Library, Losses, Marker, Memory, Moment, Recoveries,
		Replica, Server, Succession, Term, Whereabouts, Wire, Write,
	},
	BlockTree, Need,
};
use pbft_primitives::{
	Attestation, Certificate, Epoch, FinalityProof, Height, Phase, Proof, VoterId,
};
use rand::Rng;
use sp_core::H256;
use std::{
	collections::{BTreeMap, BTreeSet},
	sync::Arc,
};

#[derive(Clone, Copy)]
enum Entry {
	Import(BlockId),
	Finalize(BlockId),
}

/// What is lost with the process.
pub struct Running {
	/// `None` while it is asleep.
	pub replica: Option<Replica<Body, Machine>>,
	/// Its identity on the network.
	pub id: Vec<u8>,
	/// When it is next woken.
	pub alarm: Option<Millis>,
	pub anchor: BlockRef,
	pub attestation: Option<Attestation<H256>>,
	/// The voters that it holds links to.
	pub dials: Vec<Whereabouts>,
	pub server: Server,
	pub losses: Losses,
	/// A write that the disk has not finished.
	pub stalled_write: Option<Write<Body>>,
}

pub struct Node {
	/// Twins share it.
	pub member: usize,
	pub fault: Option<Fault>,
	pub wire: Wire,
	/// What [`Fault::Hoard`] keeps.
	pub hoard: Option<Arc<Certificate<Header>>>,
	/// `None` while it is down.
	pub running: Option<Running>,
	/// Its clock's error, and how long its timers take for 100 ms.
	pub clock_offset_ms: Millis,
	pub timer_pace: Millis,
	/// How far its clock is behind beyond that, until it is set right.
	pub clock_lag_ms: Millis,
	/// Whether its machine is switched off, and whether its operator gives the flag of D9.
	pub is_off: bool,
	pub has_flag: bool,
	/// Set when it is to crash in the middle of its next write to the journal.
	pub doomed: bool,
	/// Until then it has no peers but the strangers.
	pub eclipsed_until: Millis,
	/// The target of its latest prepare.
	pub prepared: BlockId,
	/// The last epoch in which it has signed a vote or a claim, and when it first did.
	pub joined: Option<(Epoch, Millis)>,

	/// The records of its chain specification, and the epoch that one has begun since it started.
	pub recoveries: Recoveries<H256>,
	recovered: Epoch,
	/// Others have taken a record and it has not, or another node has its place.
	pub is_left_behind: bool,
	/// G4: the switch block in its journal's folder, and whether a journal was ever made there.
	pub pin: Option<BlockRef>,
	pub has_journal: bool,
	pub journal: Memory<Header>,
	/// D4
	pub sealed_slots: BTreeSet<u64>,
	/// D7: what lies beside its key.
	pub markers: BTreeMap<VoterId, Marker>,
	/// What it held at its last sync, and the node had reported then, if it has been written to since.
	synced: Option<(Memory<Header>, BlockId)>,
	pub journal_blocks: BTreeSet<BlockId>,
	/// Those that were there at its start.
	replayed_blocks: BTreeSet<BlockId>,
	pub distrust: Distrust,
	pub failures: Failures,
	/// The blocks that came from sync as final, which the journal need not hold.
	synced_as_final: BTreeSet<BlockId>,

	/// A crash loses any suffix of it, but for this many entries.
	database_log: Vec<Entry>,
	flushed: usize,
	imported: BTreeSet<BlockId>,
	pub tree: BlockTree<Header>,
	pub finalized: BlockId,
	/// The stable checkpoints and hand-over proofs that it serves.
	pub justifications: BTreeMap<BlockId, Arc<Proof<Header>>>,
	/// The highest block that it ever told its users is final.
	reported: BlockId,
	/// The same, less what power cuts have taken.
	reported_for_good: BlockId,
}

impl Node {
	pub fn new(member: usize, fault: Option<Fault>, blocks: &Blocks) -> Self {
		Self {
			member,
			fault,
			wire: Wire::V2,
			hoard: None,
			running: None,
			clock_offset_ms: 0,
			timer_pace: 100,
			clock_lag_ms: 0,
			is_off: false,
			has_flag: false,
			doomed: false,
			eclipsed_until: 0,
			prepared: GENESIS,
			joined: None,
			recoveries: Recoveries::default(),
			recovered: 0,
			is_left_behind: false,
			pin: None,
			has_journal: false,
			journal: Memory::default(),
			sealed_slots: BTreeSet::new(),
			markers: BTreeMap::new(),
			synced: None,
			journal_blocks: BTreeSet::new(),
			replayed_blocks: BTreeSet::new(),
			distrust: Distrust::default(),
			failures: Failures::default(),
			synced_as_final: BTreeSet::new(),
			database_log: Vec::new(),
			flushed: 0,
			imported: [GENESIS].into(),
			tree: BlockTree::new(blocks[GENESIS].header.clone(), 0),
			finalized: GENESIS,
			justifications: BTreeMap::new(),
			reported: GENESIS,
			reported_for_good: GENESIS,
		}
	}

	pub fn moment(&self, now: Millis) -> Moment {
		let slot = now.saturating_sub(self.clock_offset_ms + self.clock_lag_ms) / SLOT_MS;
		Moment { ms: now * 100 / self.timer_pace, slot, ..Default::default() }
	}

	pub fn replica(&self) -> Option<&Replica<Body, Machine>> {
		self.running.as_ref()?.replica.as_ref()
	}

	pub fn replica_mut(&mut self) -> Option<&mut Replica<Body, Machine>> {
		self.running.as_mut()?.replica.as_mut()
	}

	/// G1: whether it runs, and has no replica.
	pub fn is_asleep(&self) -> bool {
		self.running.as_ref().is_some_and(|it| it.replica.is_none())
	}

	pub fn succession(&self, blocks: &Blocks) -> Succession<H256> {
		let finalized = blocks[self.finalized].origin.map(|it| blocks[it].name);
		Succession { finalized, pinned: self.pin }
	}

	/// The one that its replica follows.
	pub fn epoch(&self) -> Option<Epoch> {
		self.replica().map(|it| it.term().voters.epoch)
	}

	pub fn has(&self, block: BlockId) -> bool {
		self.imported.contains(&block)
	}

	/// F1
	pub fn head(&self, blocks: &Blocks) -> BlockId {
		let anchor = self.running.as_ref().map_or(self.tree.root(), |it| it.anchor);
		blocks.id(self.tree.best(anchor)).expect("the head is a real block")
	}

	fn fits_records(&self, id: BlockId, blocks: &Blocks) -> bool {
		self.recoveries.admit(&*blocks[id].header, blocks[id].name)
			&& self.succession(blocks).admits(blocks[id].name)
	}

	/// The epoch whose proofs its database takes.
	pub fn stored_epoch(&self, blocks: &Blocks) -> Epoch {
		blocks[self.finalized].next_epoch.max(self.recovered)
	}

	/// R3. Returns whether a record has begun an epoch.
	pub fn follow_record(&mut self, plan: &Plan, blocks: &Blocks) -> bool {
		let is_open = self.recoveries.ending(self.stored_epoch(blocks)).is_some();
		let term = is_open.then(|| self.term(plan, blocks));
		let next = term.and_then(|term| self.recoveries.follow(&term, &mut self.tree));
		next.map(|next| self.recovered = next.voters.epoch).is_some()
	}

	fn term(&self, plan: &Plan, blocks: &Blocks) -> Term<H256> {
		let epoch = self.stored_epoch(blocks);
		if let Some(switch) =
			blocks[self.finalized].origin.filter(|&it| it != GENESIS && epoch == 0)
		{
			let first = Term::first(H256::zero(), &*blocks[switch].header);
			return first.expect("it is sound").expect("it is a switch block");
		}
		let origin = blocks.descent(self.finalized).find(|&it| blocks[it].epoch < epoch);
		let base = self.recoveries.beginning(epoch).map(|record| record.base);
		let origin = base.unwrap_or(blocks[origin.unwrap_or(GENESIS)].name);
		Term { voters: plan.keys(epoch), parameters: plan.parameters, origin }
	}

	/// Whether the block is new, and would be executed. G1: asleep, it has no limit on siblings.
	pub fn admits(&self, id: BlockId, need: Option<Need>, blocks: &Blocks) -> bool {
		let (header, author) = (&blocks[id].header, |it: &Header| it.state_root.0[..8].to_vec());
		let need = if self.is_asleep() { Some(Need::Certificate) } else { need };
		!self.has(id)
			&& self.fits_records(id, blocks)
			&& admit(&self.tree, author, header, need).is_ok()
	}

	pub fn finds_valid(&self, id: BlockId, blocks: &Blocks) -> bool {
		blocks[id].is_valid || self.fault == Some(Fault::Spoiler)
	}

	/// Returns whether the block is new, admitted and valid.
	pub fn import(&mut self, id: BlockId, need: Option<Need>, blocks: &Blocks) -> bool {
		let is_new = self.admits(id, need, blocks) && self.finds_valid(id, blocks);
		if is_new {
			self.imported.insert(id);
			self.tree.insert(blocks[id].header.clone(), blocks[id].slot);
			self.database_log.push(Entry::Import(id));
		}
		is_new
	}

	/// A block of the journal that the database lacks and could take now.
	pub fn restorable(&self, blocks: &Blocks) -> Option<BlockId> {
		let mut lost = self.replayed_blocks.range(self.finalized..).filter(|&&it| {
			!self.has(it) && self.fits_records(it, blocks) && self.finds_valid(it, blocks)
		});
		lost.find(|&&it| self.tree.contains(blocks[blocks[it].parent].name)).copied()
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
			self.reported_for_good = block.max(self.reported_for_good);
			self.tree.finalize(proof.block());
			self.database_log.push(Entry::Finalize(block));
		}
		Ok(())
	}

	/// By GRANDPA's justification, which only the database keeps.
	pub fn finalize_asleep(&mut self, block: BlockId, blocks: &Blocks) {
		self.finalized = block;
		self.tree.finalize(blocks[block].name);
		self.database_log.push(Entry::Finalize(block));
	}

	/// Takes the database from the node that it was before the rest of its disk was lost. No journal
	/// backs that now, but ParityDB flushes all that it holds when it is opened.
	pub fn keep_database(&mut self, old: Self) {
		self.flushed = old.database_log.len();
		(self.database_log, self.imported) = (old.database_log, old.imported);
		(self.finalized, self.justifications) = (old.finalized, old.justifications);
	}

	pub fn write_journal(&mut self, write: Write<Body>, blocks: &Blocks) {
		let earlier = self.synced.take();
		self.synced = (!write.syncs)
			.then(|| earlier.unwrap_or_else(|| (self.journal.clone(), self.reported_for_good)));
		let carried = write.unexecuted.iter().map(|it| BlockRef::of(&it.header));
		let is_at_hand = |&id: &BlockId| {
			self.imported.contains(&id) || carried.clone().any(|it| it == blocks[id].name)
		};
		let named = write.blocks.iter().filter_map(|&block| blocks.id(block));
		self.journal_blocks.extend(named.filter(is_at_hand));
		self.journal.enter_epoch(write.epoch, write.origin);
		self.journal.apply(write.epoch, write.records);
		self.markers.extend(write.markers);
	}

	/// D1, D2: checks that the journal covers a message of its own, or a proof that it acts on.
	pub fn check_journaled(&self, epoch: Epoch, message: &Message, blocks: &Blocks) -> Checked {
		let journal = &self.journal.states[&epoch];
		let pledge = &journal.pledge;
		let holds_chain_to = |name| {
			let chain = blocks.descent(blocks.id(name).expect("a real block"));
			let mut unfinalized = chain.take_while(|&it| it > self.finalized);
			unfinalized
				.all(|it| self.journal_blocks.contains(&it) || self.synced_as_final.contains(&it))
		};
		let covered = match message {
			Message::Vote(vote) => {
				let is_prepare = vote.body.phase == Phase::Prepare;
				let latest = if is_prepare { &pledge.prepare } else { &pledge.commit };
				let locked = journal.lock.as_ref().map(|lock| lock.as_lock().rank());
				latest.as_ref().is_some_and(|latest| latest.body.rank() >= vote.body.rank())
					&& pledge.view >= vote.body.view
					&& (is_prepare || locked >= Some(vote.body.rank()))
					&& holds_chain_to(vote.body.target)
			}
			Message::ViewChange(change) => pledge.view >= change.claim.body.view,
			Message::Proof(proof) => {
				journal.proofs().any(|held| held.block().number >= proof.block().number)
					&& holds_chain_to(proof.block())
			}
			_ => true,
		};
		require(covered, Invariant::JournalFirst, || format!("{message:?} is not in the journal"))
	}

	/// An engine may hold 20 messages for each voter, and the live blocks.
	pub fn check_memory(&self, plan: &Plan) -> Checked {
		let Some(report) = self.replica().map(Replica::report) else { return Ok(()) };
		// The database may be ahead, by a proof that came with old blocks.
		let is_level = report.finalized == self.tree.root();
		let bounded = report.held_messages <= 20 * plan.size(report.epoch) as usize
			&& (report.held_blocks <= self.tree.size() || !is_level);
		require(bounded, Invariant::BoundedMemory, || format!("{report:?}"))
	}

	/// Returns whether the journal has lost anything.
	pub fn crash(&mut self, rng: &mut impl Rng) -> bool {
		(self.running, self.doomed) = (None, false);
		let synced = self.synced.take().filter(|_| rng.gen());
		let is_cut = synced.map(|it| (self.journal, self.reported_for_good) = it).is_some();
		let lost = rng.gen_range(0..=self.database_log.len() - self.flushed);
		self.database_log.truncate(self.database_log.len() - lost);
		(self.imported, self.finalized) = ([GENESIS].into(), GENESIS);
		for entry in &self.database_log {
			match *entry {
				Entry::Import(block) => drop(self.imported.insert(block)),
				Entry::Finalize(block) => self.finalized = block,
			}
		}
		self.justifications.retain(|&block, _| block <= self.finalized);
		is_cut
	}

	pub fn open_database(&mut self, blocks: &Blocks) {
		self.replayed_blocks.clear();
		let root = &blocks[self.finalized];
		self.tree = BlockTree::new(root.header.clone(), root.slot);
		for &block in self.imported.range(self.finalized..) {
			if self.fits_records(block, blocks) {
				self.tree.insert(blocks[block].header.clone(), blocks[block].slot);
			}
		}
	}

	/// Opens the database, and gives it back what the journal holds.
	pub fn restore(&mut self, plan: &Plan, blocks: &Blocks) -> Checked {
		self.open_database(blocks);
		(self.recovered, self.replayed_blocks) = (0, self.journal_blocks.clone());
		while let Some(block) = self.restorable(blocks) {
			self.import(block, Some(Need::Certificate), blocks);
		}
		for proof in self.journal.proofs() {
			self.follow_record(plan, blocks);
			if proof.epoch() > self.stored_epoch(blocks) {
				break;
			}
			if blocks.id(proof.block()).is_some_and(|block| self.has(block)) {
				self.finalize(&proof, false, blocks)?;
			}
		}
		self.follow_record(plan, blocks);
		let kept = !self.synced_as_final.is_empty()
			|| self.finalized >= self.reported_for_good && self.has(self.reported);
		require(kept, Invariant::FinalityOnlyExtends, || {
			format!("a crash took finality back from block {} to {}", self.reported, self.finalized)
		})
	}

	pub fn disk(&self, plan: &Plan, blocks: &Blocks) -> Disk<Header> {
		let checkpoint = plan.parameters.checkpoint_at_or_below(self.tree.root().number);
		let mut finalized = blocks.descent(self.finalized).map(|block| blocks[block].name);
		let root = blocks.id(self.tree.root()).expect("it is real");
		let unproved: Vec<_> = blocks.descent(root).take_while(|&it| it > self.finalized).collect();
		Disk {
			term: self.term(plan, blocks),
			unproved: unproved.into_iter().rev().map(|it| blocks[it].name).collect(),
			tree: self.tree.clone(),
			last_checkpoint: finalized.find(|block| block.number == checkpoint),
			memory: self.journal.clone(),
			markers: self.markers.clone(),
		}
	}

	/// S4: the proof of this epoch's last block.
	pub fn handover_proof(&self, epoch: Epoch, blocks: &Blocks) -> Option<&Arc<Proof<Header>>> {
		let ends_it =
			|block: BlockId| (blocks[block].epoch, blocks[block].next_epoch) == (epoch, epoch + 1);
		self.justifications.iter().find(|(&block, _)| ends_it(block)).map(|(_, proof)| proof)
	}

	pub fn answer(
		&mut self,
		asker: (u64, Millis),
		request: &[u8],
		blocks: &Blocks,
	) -> Option<Vec<u8>> {
		self.running.as_mut()?.server.answer(&Shelf(&self.imported, blocks), asker, request).ok()
	}
}

struct Shelf<'a>(&'a BTreeSet<BlockId>, &'a Blocks);

impl Library<Body> for Shelf<'_> {
	fn header(&self, hash: H256) -> Option<Header> {
		self.block(hash).map(|block| block.header)
	}

	fn block(&self, hash: H256) -> Option<Body> {
		self.1.find(hash).filter(|id| self.0.contains(id)).map(|id| self.1[id].body())
	}

	/// No simulated node warps.
	fn proof(&self, _: Height) -> Option<FinalityProof<Header>> {
		None
	}
}
