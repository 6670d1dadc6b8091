//! Noticing that a voter contradicts itself (E1).
//!
//! Each signature counts, whether it comes by itself or inside a certificate, a stable checkpoint or
//! a NEW-VIEW. It is held against all that is kept of its voter, before it is stored.

use super::{Engine, Signer};
use crate::{Action, Message};
use codec::Encode;
use pbft_primitives::{
	BlockRef, Certificate, Checkpoint, Claim, Evidence, Height, Phase, Proof, Signed,
	StableCheckpoint, Vote, VoterIndex, MAX_LONG_OFFENCE_BYTES, MAX_OFFENCE_BYTES,
};
use sp_runtime::traits::Header;
use std::collections::BTreeMap;

/// The headers that came with a certificate, of blocks that may never be imported.
type Carried<'a, H> = BTreeMap<BlockRef<<H as Header>::Hash>, &'a H>;

/// What has been handed out against a voter in this epoch.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Accused {
	Not,
	/// Evidence that not every runtime takes, so a shorter piece is still worth having.
	AtLength,
	Briefly,
}

impl Accused {
	/// Further evidence must be smaller than this. A report adds one byte.
	fn room(self) -> usize {
		match self {
			Self::Not => MAX_LONG_OFFENCE_BYTES,
			Self::AtLength => MAX_OFFENCE_BYTES,
			Self::Briefly => 0,
		}
	}
}

fn signature_of<Hash: Copy>(
	stable: &StableCheckpoint<Hash>,
	voter: VoterIndex,
) -> Option<Signed<Checkpoint<Hash>>> {
	let place = stable.signatures.binary_search_by_key(&voter, |(signer, _)| *signer).ok()?;
	let (body, signature) = (Checkpoint(stable.block), stable.signatures[place].1.clone());
	Some(Signed { epoch: stable.epoch, voter, body, signature })
}

fn shortest_conflict<H: Header>(
	pairs: impl Iterator<Item = Evidence<H>>,
) -> Option<Box<Evidence<H>>> {
	pairs.filter(Evidence::is_conflict).map(Box::new).min_by_key(Encode::encoded_size)
}

impl<H: Header, S: Signer<H::Hash>> Engine<H, S> {
	pub(super) fn examine(&mut self, message: &Message<H>) {
		match message {
			Message::Vote(vote) => self.examine_vote(vote, &Carried::new()),
			Message::Checkpoint(checkpoint) => self.examine_checkpoint(checkpoint),
			Message::Lock(certificate) => self.examine_certificate(certificate),
			Message::Proof(proof) => self.examine_proof(proof),
			Message::ViewChange(change) => {
				change.certificate.iter().for_each(|it| self.examine_certificate(it));
				self.examine_claim(&change.claim);
			}
			Message::NewView(new_view) => {
				new_view.certificate.iter().for_each(|it| self.examine_certificate(it));
				new_view.claims.iter().for_each(|claim| self.examine_claim(claim));
			}
			Message::Suspect(_) | Message::Status(_) => {}
		}
	}

	pub(super) fn examine_proof(&mut self, proof: &Proof<H>) {
		match proof {
			Proof::Commit(certificate) => self.examine_certificate(certificate),
			Proof::Checkpoint(stable) => (stable.signatures.iter())
				.filter_map(|(voter, _)| signature_of(stable, *voter))
				.for_each(|checkpoint| self.examine_checkpoint(&checkpoint)),
		}
	}

	/// Until a vote's block is imported, nobody can tell which fork it is on.
	pub(super) fn examine_votes_for(&mut self, block: BlockRef<H::Hash>) {
		let held = self
			.heard
			.iter()
			.flat_map(|it| [Phase::Prepare, Phase::Commit].map(|phase| it.signed(phase)));
		let votes: Vec<_> = held.flatten().filter(|it| it.body.target == block).cloned().collect();
		votes.iter().for_each(|vote| self.examine_vote(vote, &Carried::new()));
	}

	fn examine_certificate(&mut self, certificate: &Certificate<H>) {
		let carried = certificate.ancestry.iter().map(|it| (BlockRef::of(it), it)).collect();
		let rank = certificate.as_lock().rank();
		for vote in certificate.signed_votes() {
			self.examine_vote(&vote, &carried);
			let kept = &mut self.heard[vote.voter as usize].glimpsed[certificate.phase as usize];
			if kept.as_ref().is_none_or(|(earlier, _)| *earlier <= rank) {
				*kept = Some((rank, vote));
			}
		}
	}

	fn examine_vote(&mut self, vote: &Signed<Vote<H::Hash>>, carried: &Carried<H>) {
		let heard = &self.heard[vote.voter as usize];
		let opened = self.round.new_view.iter().flat_map(|it| &it.claims);
		let claims = (heard.view_change.iter().map(|it| &it.claim))
			.chain(opened.filter(|claim| claim.voter == vote.voter));
		let hidden = claims.map(|claim| Evidence::HiddenLock(vote.clone(), claim.clone()));
		let rivals = heard.signed(vote.body.phase).filter_map(|it| self.rivals(it, vote, carried));
		self.accuse(shortest_conflict(hidden.chain(rivals)));
	}

	fn examine_claim(&mut self, claim: &Signed<Claim<H::Hash>>) {
		let commits = self.heard[claim.voter as usize].signed(Phase::Commit);
		let pairs = commits.map(|it| Evidence::HiddenLock(it.clone(), claim.clone()));
		self.accuse(shortest_conflict(pairs));
	}

	fn examine_checkpoint(&mut self, new: &Signed<Checkpoint<H::Hash>>) {
		let stable = self.state.checkpoint.iter().filter_map(|proof| match &**proof {
			Proof::Checkpoint(stable) => signature_of(stable, new.voter),
			Proof::Commit(_) => None,
		});
		let held = self.heard[new.voter as usize].checkpoints.iter().cloned().chain(stable);
		self.accuse(shortest_conflict(held.map(|held| Evidence::Checkpoints(held, new.clone()))));
	}

	/// Hands it out, if it is news.
	fn accuse(&mut self, evidence: Option<Box<Evidence<H>>>) {
		let Some(evidence) = evidence else { return };
		let accused = &mut self.heard[evidence.accused().1 as usize].accused;
		let size = evidence.encoded_size();
		if size < accused.room() {
			*accused = if size < MAX_OFFENCE_BYTES { Accused::Briefly } else { Accused::AtLength };
			self.act(Action::Accuse(evidence));
		}
	}

	/// Two votes of one view, if the known headers show them to be on different forks.
	fn rivals(
		&self,
		a: &Signed<Vote<H::Hash>>,
		b: &Signed<Vote<H::Hash>>,
		carried: &Carried<H>,
	) -> Option<Evidence<H>> {
		let (lower, higher) = if a.body.target <= b.body.target { (a, b) } else { (b, a) };
		let (low, high) = (lower.body.target, higher.body.target);
		let may_conflict = a.body.view == b.body.view && higher.body.covers(low.number);
		if !may_conflict || low == high || self.known_ancestor(high, low.number) == Some(low) {
			return None;
		}
		let (mut at, mut ancestry) = (high, Vec::new());
		let mut room = self.heard[a.voter as usize].accused.room();
		while at.number > low.number {
			let imported = self.tree.header(at).or_else(|| self.lineage.header(at));
			let header = imported.map(|it| &**it).or_else(|| carried.get(&at).copied())?;
			room = room.checked_sub(header.encoded_size())?;
			at = BlockRef { number: at.number - 1, hash: *header.parent_hash() };
			ancestry.push(header);
		}
		(at != low).then(|| Evidence::Votes {
			lower: lower.clone(),
			higher: higher.clone(),
			ancestry: ancestry.into_iter().cloned().collect(),
		})
	}

	/// It takes a few steps at most, which is all that an honest vote costs.
	fn known_ancestor(&self, of: BlockRef<H::Hash>, number: Height) -> Option<BlockRef<H::Hash>> {
		let is_on_final_chain = || self.tree.contains(of) || self.lineage.header(of).is_some();
		self.tree
			.ancestor(of, number)
			.or_else(|| self.lineage.at(number).filter(|_| is_on_final_chain()))
	}
}
