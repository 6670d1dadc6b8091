//! The invariants.
//!
//! Traitors rarely stumble on the exact attack, so the checker does not wait for one. It counts a
//! block as certified as soon as the honest votes for it would make a quorum with every traitor's.

use crate::{
	blocks::{BlockId, Blocks, GENESIS},
	plan::Plan,
	BlockRef, Message,
};
use pbft_primitives::{quorum, Epoch, Height, Phase, Rank, Signed, View, Vote, VoterIndex};
use sp_core::H256;
use std::collections::BTreeMap;

/// What must hold in every run.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Invariant {
	/// All blocks that are final, or that a commit certificate could be made for, are on one chain.
	/// That includes GRANDPA's.
	Agreement,
	/// The prepare certificates of one view are on one chain.
	OneChainPerView,
	/// Every base and every prepare certificate extends whatever an earlier view committed.
	CommitsSurvive,
	/// No honest voter locks on an invalid block, commits one, or starts a view from one (P2).
	OnlyValidBlocks,
	/// No honest voter votes for a block of another epoch (S4), or for one of GRANDPA's (G3).
	VotesStayInEpoch,
	/// A node's finalized block moves only to descendants, and a crash takes back no proof that was synced.
	FinalityOnlyExtends,
	/// What honest nodes send and finalize by verifies, and what forgers send does not.
	CertificatesVerify,
	/// No honest voter signs evidence against itself (E1).
	NeverSlashable,
	/// A vote, its blocks and a proof are in the journal before they are acted on (D1, D2).
	JournalFirst,
	/// An engine holds a fixed number of messages for each voter, and no dead blocks.
	BoundedMemory,
	/// Once the network is calm, every honest node finalizes a new block within the bound.
	Progress,
	/// Within that bound, every honest voter also prepares a new block.
	VotesAgain,
	/// Within that bound, honest voters that publish their addresses also have links to each other.
	VotersLink,
	/// No honest node penalizes another. Only a flood may seem one, while the network duplicates packets.
	NoHonestPenalty,
	/// No honest voter sends a padded certificate as its own (N9).
	NoPadding,
	/// Then the median block is final within [`Plan::delays_to_finality`] network delays.
	Speed,
	/// And the view changes no more often than V7 allows, and once for each author of invalid blocks (P3).
	SteadyViews,
}

/// A broken invariant.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Violation {
	/// Which.
	pub invariant: Invariant,
	/// How.
	pub detail: String,
}

pub(crate) type Checked = Result<(), Violation>;

pub(crate) fn require(
	holds: bool,
	invariant: Invariant,
	detail: impl FnOnce() -> String,
) -> Checked {
	holds.then_some(()).ok_or_else(|| Violation { invariant, detail: detail() })
}

/// Views restart in each epoch, and the checker orders them all.
type Round = (Epoch, View);

/// One bit for each voter.
type VoterMask = u32;

pub(crate) struct Checker {
	/// For each epoch, how many honest votes make a quorum with the traitors'.
	thresholds: BTreeMap<Epoch, u32>,
	supporters: BTreeMap<(Phase, Round, BlockId), VoterMask>,
	voted_at_height: BTreeMap<(Phase, Round, Height), VoterMask>,
	/// The lowest and the highest certified block of each view.
	prepared: BTreeMap<Round, (BlockId, BlockId)>,
	/// The highest committed block of each view.
	committed: BTreeMap<Round, BlockId>,
	highest_final: BlockId,
	commits: BTreeMap<(VoterIndex, Round), Rank>,
	claims: BTreeMap<(VoterIndex, Round), Option<Rank>>,
	checkpoints: BTreeMap<(VoterIndex, Height), H256>,
}

impl Checker {
	pub fn new(plan: &Plan) -> Self {
		let (epochs, faulty) = (0..plan.seats.len() as Epoch, plan.faulty().count() as u32);
		Self {
			thresholds: epochs.map(|it| (it, quorum(plan.size(it)) - faulty)).collect(),
			supporters: BTreeMap::new(),
			voted_at_height: BTreeMap::new(),
			prepared: BTreeMap::new(),
			committed: BTreeMap::new(),
			highest_final: GENESIS,
			commits: BTreeMap::new(),
			claims: BTreeMap::new(),
			checkpoints: BTreeMap::new(),
		}
	}

	/// A recovery seats honest voters only.
	pub fn add_recovery(&mut self, epoch: Epoch, voters: u32) {
		self.thresholds.insert(epoch, quorum(voters));
	}

	/// The latest block that Clinch has finalized, or could.
	pub fn highest_final(&self) -> BlockId {
		self.highest_final
	}

	/// An honest voter has signed this.
	pub fn signed(&mut self, message: &Message, blocks: &Blocks) -> Checked {
		match message {
			Message::Vote(vote) => {
				self.vote(vote, blocks)?;
				if vote.body.phase == Phase::Commit {
					let rank = self
						.commits
						.entry((vote.voter, (vote.epoch, vote.body.view)))
						.or_insert(vote.body.rank());
					*rank = vote.body.rank().max(*rank);
					self.commits_within_claims(vote.voter)?;
				}
				Ok(())
			}
			Message::ViewChange(change) => {
				let (voter, claim) = (change.claim.voter, change.claim.body);
				self.claims
					.entry((voter, (change.claim.epoch, claim.view)))
					.or_insert(claim.lock.map(|lock| lock.rank()));
				self.commits_within_claims(voter)
			}
			Message::Checkpoint(checkpoint) => {
				let (voter, BlockRef { number, hash }) = (checkpoint.voter, checkpoint.body.0);
				let first = *self.checkpoints.entry((voter, number)).or_insert(hash);
				require(first == hash, Invariant::NeverSlashable, || {
					format!("voter {voter} signed two checkpoints at #{number}")
				})
			}
			_ => Ok(()),
		}
	}

	/// An honest node has finalized this.
	pub fn finalized(&mut self, block: BlockId, blocks: &Blocks) -> Checked {
		require(blocks[block].is_valid, Invariant::OnlyValidBlocks, || format!("block {block}"))?;
		let highest = self.highest_final;
		self.highest_final = highest.max(block);
		require(blocks.on_one_chain(block, highest), Invariant::Agreement, || {
			format!("blocks {block} and {highest} conflict")
		})
	}

	fn vote(&mut self, vote: &Signed<Vote<H256>>, blocks: &Blocks) -> Checked {
		let (Vote { phase, floor, target, .. }, voter) = (vote.body, vote.voter);
		let (view, bit) = ((vote.epoch, vote.body.view), 1 << voter);
		let target = blocks.id(target).expect("honest voters vote for real blocks");
		let is_ours = blocks[blocks[target].parent].origin.is_some();
		require(
			is_ours && blocks[target].epoch == vote.epoch,
			Invariant::VotesStayInEpoch,
			|| format!("{vote:?}"),
		)?;
		for block in blocks.descent(target).take_while(|&at| blocks[at].name.number >= floor) {
			let supporters = self.supporters.entry((phase, view, block)).or_default();
			if *supporters & bit != 0 {
				break;
			}
			*supporters |= bit;
			let certified = supporters.count_ones() == self.thresholds[&vote.epoch];

			let number = blocks[block].name.number;
			let voted = self.voted_at_height.entry((phase, view, number)).or_default();
			require(*voted & bit == 0, Invariant::NeverSlashable, || {
				format!("voter {voter} has two {phase:?} votes at #{number} in view {view:?}")
			})?;
			*voted |= bit;
			if certified {
				self.certified(phase, view, block, blocks)?;
			}
		}
		Ok(())
	}

	fn certified(&mut self, phase: Phase, view: Round, block: BlockId, blocks: &Blocks) -> Checked {
		if phase == Phase::Commit {
			self.finalized(block, blocks)?;
			let highest = self.committed.entry(view).or_insert(block);
			*highest = block.max(*highest);
		} else {
			let (lowest, highest) = self.prepared.entry(view).or_insert((block, block));
			require(blocks.on_one_chain(block, *highest), Invariant::OneChainPerView, || {
				format!("blocks {block} and {highest} are both certified in view {view:?}")
			})?;
			(*lowest, *highest) = (block.min(*lowest), block.max(*highest));
		}
		self.prepared
			.iter()
			.try_for_each(|(&view, &(lowest, _))| self.builds_on(view, lowest, blocks))
	}

	/// A view has this block as a base, or has certified it.
	pub fn builds_on(&self, view: Round, block: BlockId, blocks: &Blocks) -> Checked {
		let committed = self.committed.range(..view).map(|(_, &it)| it).max().unwrap_or(GENESIS);
		require(blocks.extends(block, committed), Invariant::CommitsSurvive, || {
			format!("view {view:?} builds on block {block}, after {committed} was committed")
		})
	}

	fn commits_within_claims(&self, voter: VoterIndex) -> Checked {
		for (&(_, view), &claimed) in self.claims.range((voter, (0, 0))..(voter + 1, (0, 0))) {
			let earlier = self.commits.range((voter, (view.0, 0))..(voter, view));
			let committed = earlier.map(|(_, &it)| it).max();
			require(committed <= claimed, Invariant::NeverSlashable, || {
				format!(
					"voter {voter} committed {committed:?} and claimed {claimed:?} for view {view:?}"
				)
			})?;
		}
		Ok(())
	}
}
