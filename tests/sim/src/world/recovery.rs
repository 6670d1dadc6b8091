//! Operators who give the chain up for lost, at any moment, and bring it back (R1 to R3).
//!
//! The voters that do not claim are not lost here. They go on under the old rules, which is worse.

use super::{Event, World};
use crate::{
	blocks::{BlockId, GENESIS},
	checker::{require, Checked, Invariant, Violation},
	keys::{key_of, Cheap},
	plan::Shortcut,
	Body, Header, Millis,
};
use pbft_core::host::{
	self, survey_with, Contribution, Findings, Headcount, Objection, Recoveries, RecoveryClaim,
	Survey, Testimony,
};
use pbft_primitives::{FinalityProof, Proof, Recovery};
use rand::{seq::IteratorRandom, Rng};
use sp_core::H256;
use std::collections::BTreeMap;

/// How long the operators may take to gather enough claims.
const PATIENCE_MS: Millis = 150_000;
/// Every node that has taken the record runs again by then.
const RESTART_MS: Millis = 3_000;

#[derive(Default)]
pub(super) struct Operators {
	has_begun: bool,
	claims: BTreeMap<usize, RecoveryClaim<Header>>,
	record: Option<Recovery<H256>>,
}

fn refused(refusal: (usize, Objection)) -> Violation {
	Violation { invariant: Invariant::CertificatesVerify, detail: format!("{refusal:?}") }
}

impl World {
	pub(super) fn plan_recovery(&mut self) {
		if self.plan.recovery.is_some() {
			let at = self.rng.gen_range(0..self.plan.chaos_ms + 2_000);
			self.schedule(at, Event::GiveUp);
			self.faults_end = Millis::MAX;
		}
	}

	/// A hand-over is the hardest moment, and is over too soon to be met by chance.
	pub(super) fn note_handover_block(&mut self) {
		if self.plan.recovery.is_some() && self.rng.gen() {
			let after = self.rng.gen_range(0..=3 * self.plan.calm_delay_ms);
			self.schedule(after, Event::GiveUp);
		}
	}

	pub(super) fn give_up(&mut self) -> Checked {
		if std::mem::replace(&mut self.operators.has_begun, true) {
			return Ok(());
		}
		self.gather_claim()
	}

	/// One more honest node claims. Once `recovery spec` is content, the record is passed around.
	pub(super) fn gather_claim(&mut self) -> Checked {
		let may_claim =
			|at: &usize| self.nodes[*at].fault.is_none() && !self.operators.claims.contains_key(at);
		if let Some(at) = (0..self.nodes.len()).filter(may_claim).choose(&mut self.rng) {
			self.crash(at)?;
			self.claim(at)?;
		}
		let claims: Vec<_> = self.operators.claims.values().cloned().collect();
		let mut survey = self.survey(&claims, &[]).map_err(refused)?.survey;
		// These operators know that no claim is from a wiped disk.
		for count in [&mut survey.current].into_iter().chain(&mut survey.incoming) {
			count.claims += std::mem::take(&mut count.blank);
		}
		if self.plan.recovery == Some(Shortcut::ProofsAlone) {
			(survey.record.base, survey.record.ancestors) = (survey.proved, Vec::new());
		}
		if self.is_enough(&survey) {
			if self.plan.recovery == Some(Shortcut::None) {
				self.check_contributions(&claims, &survey.record)?;
			}
			self.coverage.locked_bases += u64::from(survey.record.base != survey.proved);
			self.coverage.bases_that_hand_over += u64::from(survey.incoming.is_some());
			self.operators.record = Some(survey.record);
			let after = self.rng.gen_range(0..6_000);
			self.schedule(after, Event::TakeRecord);
			return Ok(());
		}
		let after = if self.rng.gen() { 0 } else { self.rng.gen_range(0..1_500) };
		self.schedule(after, Event::Claim);
		require(self.now < PATIENCE_MS, Invariant::Progress, || format!("{survey:?}"))
	}

	fn survey(
		&self,
		claims: &[RecoveryClaim<Header>],
		contributions: &[Contribution<Body>],
	) -> Result<Findings<Body>, (usize, Objection)> {
		survey_with::<_, Cheap>((self.blocks[0].name, self.plan.keys(0)), claims, contributions)
	}

	/// Every node contributes. That must leave the record of these true claims as it is. With any one of them alone, or
	/// with one that hides all it knows, the base must keep every contributed block, unless the record is refused.
	fn check_contributions(
		&mut self,
		claims: &[RecoveryClaim<Header>],
		record: &Recovery<H256>,
	) -> Checked {
		let contributions: Vec<_> =
			(0..self.nodes.len()).filter_map(|at| self.contribution(at)).collect();
		let findings = self.survey(claims, &contributions).map_err(refused)?;
		let is_same = findings.survey.record == *record && findings.false_claims.is_empty();
		require(is_same, Invariant::Agreement, || format!("{findings:?} against {record:?}"))?;

		for claim in [&claims[0], &claims[claims.len() - 1]] {
			let (handovers, proof, lock, headers, invalid) = Default::default();
			let nothing = Testimony {
				genesis: H256::zero(),
				epoch: 0,
				handovers,
				proof,
				lock,
				headers,
				invalid,
			};
			let key = &claim.signatures[0].0;
			for weak in [claim.clone(), nothing.sign::<Cheap>(&[(key.clone(), key.clone())])] {
				self.check_weak_claim(weak, &contributions)?;
			}
		}
		Ok(())
	}

	fn check_weak_claim(
		&mut self,
		claim: RecoveryClaim<Header>,
		contributions: &[Contribution<Body>],
	) -> Checked {
		let is_outdated = contributions.iter().any(|it| it.proof.epoch() > claim.testimony.epoch);
		let claims = [claim];
		let base = match self.survey(&claims, contributions) {
			Err((_, Objection::Beyond { .. })) if is_outdated => {
				self.coverage.refused_records += 1;
				return Ok(());
			}
			findings => findings.map_err(refused)?.survey.record.base,
		};
		let alone = self.survey(&claims, &[]).map_err(refused)?.survey.record.base;
		self.coverage.raised_bases += u64::from(base != alone);
		let id = |block| self.blocks.id(block).expect("it is real");
		let keeps =
			|it: &Contribution<_>| self.blocks.extends(id(base), id(it.proof.proof.block()));
		require(!is_outdated && contributions.iter().all(keeps), Invariant::CommitsSurvive, || {
			format!("the base {base:?} drops a contributed block")
		})
	}

	/// What `recovery proof` gives on this node, if its database has the hand-overs before its latest proof.
	fn contribution(&self, at: usize) -> Option<Contribution<Body>> {
		let (node, blocks) = (&self.nodes[at], &self.blocks);
		let journaled = node.journal.proofs();
		let proofs = journaled.iter().chain(node.justifications.values());
		let proof = proofs.max_by_key(|it| it.block().number)?;
		let handover = |epoch| Some(self.direct(node.handover_proof(epoch, blocks)?));
		let chain = blocks.descent(blocks.id(proof.block())?).filter(|&it| it != GENESIS);
		Some(Contribution {
			handovers: (0..proof.epoch()).map(handover).collect::<Option<_>>()?,
			proof: self.direct(proof),
			blocks: chain.map(|it| blocks[it].body()).collect(),
		})
	}

	fn direct(&self, proof: &Proof<Header>) -> FinalityProof<Header> {
		let block = &self.blocks[self.blocks.id(proof.block()).expect("it is real")];
		let headers = vec![Header::clone(&block.header)];
		FinalityProof { genesis: H256::zero(), proof: proof.clone(), headers }
	}

	fn is_enough(&self, survey: &Survey<H256>) -> bool {
		let one_more = Headcount { claims: survey.current.claims + 1, ..survey.current };
		let seen = match self.plan.recovery {
			Some(Shortcut::OneClaimShort) => &Survey { current: one_more, ..survey.clone() },
			Some(Shortcut::NoIncomingClaims) => &Survey { incoming: None, ..survey.clone() },
			_ => survey,
		};
		seen.survives().is_some() && !survey.record.voters.is_empty()
	}

	/// What `recovery claim` does on a stopped node. It may find that the node has to catch up first.
	fn claim(&mut self, at: usize) -> Checked {
		self.nodes[at].restore(&self.plan, &self.blocks)?;
		let (node, blocks) = (&self.nodes[at], &self.blocks);
		let (disk, key) = (node.disk(&self.plan, blocks), key_of(node.member));
		let (epoch, finalized) = (disk.term.voters.epoch, disk.tree.root().number);
		let current = disk.term.voters.keys.iter().find(|it| **it == key);
		let Ok(lock) = disk.memory.lock_to_claim(&disk.term, current, finalized) else {
			return Ok(());
		};

		let header = |block: BlockId| Header::clone(&blocks[block].header);
		let handover = |epoch| self.direct(node.handover_proof(epoch, blocks).expect("it is kept"));
		let journaled = disk.memory.proofs();
		let proofs = journaled.iter().chain(node.justifications.values());
		let proof = proofs.filter(|it| it.epoch() == epoch).max_by_key(|it| it.block().number);
		let locked = lock.iter().flat_map(|it| disk.tree.descent(it.block));
		let voted = node.journal_blocks.iter().filter(|&&it| blocks[it].name.number > finalized);
		let voted_for_invalid = voted.clone().filter(|&&it| !blocks[it].is_valid);
		let testimony = Testimony {
			genesis: H256::zero(),
			epoch,
			handovers: (0..epoch).map(handover).collect(),
			proof: proof.map(|it| self.direct(it)),
			headers: voted
				.copied()
				.map(header)
				.chain(locked.map(|it| Header::clone(it.1)))
				.collect(),
			invalid: voted_for_invalid.map(|&it| blocks[it].name.hash).collect(),
			lock,
		};
		let node = &mut self.nodes[at];
		match self.plan.recovery {
			Some(Shortcut::VotesOn) => {}
			Some(Shortcut::VotesInNextEpoch) => node.journal.vows.votes_from = epoch + 1,
			_ => node.journal.vows.abstain(epoch),
		}
		self.operators.claims.insert(at, testimony.sign::<Cheap>(&[(key.clone(), key)]));
		Ok(())
	}

	/// Those who have claimed restart with the record, and so do some others.
	pub(super) fn take_record(&mut self) -> Checked {
		let record = self.operators.record.clone().expect("it is made");
		let base = self.blocks.id(record.base).expect("a base is real");
		self.checker.builds_on((record.epoch, 0), base, &self.blocks)?;

		let seat = |member| record.voters.iter().position(|it| *it == key_of(member));
		self.plan.recovered =
			(0..self.plan.seats[0].len()).map(|it| Some(seat(it)? as u32)).collect();
		self.checker.add_recovery(record.epoch, self.plan.size(record.epoch));
		self.committees.insert(record.epoch, host::Checker::new(record.committee()));
		let records = Recoveries::new(H256::zero(), vec![record]).expect("it is sound");
		for at in 0..self.nodes.len() {
			let opts_in = self.operators.claims.contains_key(&at) || self.rng.gen();
			self.nodes[at].is_left_behind = self.nodes[at].fault.is_some() || !opts_in;
			if !self.nodes[at].is_left_behind {
				self.crash(at)?;
				let node = &mut self.nodes[at];
				let adopted = node.journal.adopt(&records, false);
				require(adopted.is_ok(), Invariant::Agreement, || format!("{adopted:?}"))?;
				node.recoveries = records.clone();
			}
		}
		self.faults_end = self.now.max(self.plan.chaos_ms) + RESTART_MS;
		Ok(())
	}

	/// Block sync knows each peer's best block, and the database tells the replica once it has the base.
	pub(super) fn follow_record(&mut self, at: usize) -> Checked {
		let node = &mut self.nodes[at];
		if node.running.is_none() || node.recoveries.all().next().is_none() {
			return Ok(());
		}
		// The gadget lets its writes end before it reads the disk.
		if node.running.as_ref().is_some_and(|it| it.stalled_write.is_some()) {
			return Ok(());
		}
		if node.follow_record(&self.plan, &self.blocks) {
			let disk = node.disk(&self.plan, &self.blocks);
			self.feed(at, host::Event::Loaded(disk.into()))?;
		}
		let head = self.nodes[at].head(&self.blocks);
		self.network.peers(at).into_iter().for_each(|peer| self.announce(at, peer, head));
		Ok(())
	}
}
