//! Showing the checker what honest nodes do.

use super::World;
use crate::{
	checker::{require, Checked, Invariant},
	plan::Fault,
	BlockRef, Body, Header, Message, Packet,
};
use codec::{DecodeAll, Encode};
use pbft_core::{
	host::{Penalty, Write},
	Record, Role,
};
use pbft_primitives::{Evidence, Height, Proof};
use std::{rc::Rc, sync::Arc};

/// What N9 lets pass.
const MAX_UNREAL_BYTES: usize = 8 * 1024;

impl World {
	/// Whether the invariants count on this node's votes.
	pub(super) fn is_audited(&self, at: usize) -> bool {
		self.nodes[at].fault.is_none()
			&& !self.nodes[at].has_flag
			&& !self.plan.faulty().any(|it| it as usize == self.nodes[at].member)
	}

	/// A wiped voter resends votes that its peers gave back, without their blocks or lock.
	fn has_whole_journal(&self, at: usize) -> bool {
		self.plan.wipe.is_none_or(|wipe| wipe.voter as usize != self.nodes[at].member)
	}

	/// A crash may keep what is signed from being sent now, but it is in the journal and will be resent.
	pub(super) fn audit_write(&mut self, at: usize, write: &Write<Body>) -> Checked {
		for record in &write.records {
			let Record::Pledge(pledge) = record else { continue };
			let binds = pledge.prepare.is_some() || pledge.commit.is_some() || pledge.claimed > 0;
			let joined = &mut self.nodes[at].joined;
			if binds && joined.is_none_or(|(epoch, _)| epoch < write.epoch) {
				*joined = Some((write.epoch, self.now));
			}
			if let Some(vote) = pledge.prepare.as_ref().map(|vote| vote.body) {
				let target = self.blocks.id(vote.target).unwrap_or_default();
				let is_new = std::mem::replace(&mut self.nodes[at].prepared, target) != target;
				self.note_prepared(at, target);
				let is_early = is_new && !self.nodes[at].has(target);
				self.coverage.early_prepares += u64::from(is_early);
				self.coverage.invalid_prepares +=
					u64::from(is_early && !self.blocks[target].is_valid);
				let is_above_base = pledge.base.is_some_and(|base| vote.floor > base.number);
				self.coverage.rejoins +=
					u64::from(is_new && is_above_base && vote.view == pledge.view);
			}
		}
		if !self.is_audited(at) {
			return Ok(());
		}
		// A block that finality has passed may count, since nothing can build on it.
		let passed = || self.nodes[at].replica().map_or(0, |it| it.report().finalized.number);
		let relies_on = |block: BlockRef| {
			let is_valid = self.blocks.id(block).is_some_and(|it| self.blocks[it].is_valid);
			require(is_valid || block.number <= passed(), Invariant::OnlyValidBlocks, || {
				format!("node {at} relies on {block:?}")
			})
		};
		for record in &write.records {
			match record {
				Record::Pledge(pledge) => {
					if let Some(base) = pledge.base {
						relies_on(base)?;
						let base =
							self.blocks.id(base).expect("a base is certified, and so is real");
						self.checker.builds_on((write.epoch, pledge.view), base, &self.blocks)?;
					}
					for vote in pledge.prepare.iter().chain(&pledge.commit) {
						self.checker.signed(&Message::Vote(vote.clone()), &self.blocks)?;
					}
				}
				Record::ViewChange(it) => {
					self.checker.signed(&Message::ViewChange(it.clone()), &self.blocks)?
				}
				Record::Lock(lock) => relies_on(lock.block)?,
				Record::Proof(_) => {}
			}
		}
		Ok(())
	}

	pub(super) fn audit_send(&mut self, at: usize, peers: &[u64], bytes: &Rc<[u8]>) -> Checked {
		let (member, count) = (self.nodes[at].member, peers.len() as u64);
		let seat = self.nodes[at].epoch().and_then(|epoch| self.plan.seat(epoch, member));
		let is_measured = self.measurement.is_some();
		self.coverage.followers_packets += count * u64::from(is_measured && seat.is_none());
		if bytes.first() != Some(&0) {
			return Ok(());
		}
		let Ok(Packet::Protocol(message)) = Packet::decode_all(&mut &bytes[..]) else {
			unreachable!("an honest node's packets decode")
		};
		let (epoch, certificate) = match &message {
			Message::Vote(it) => (it.epoch, None),
			Message::Suspect(it) => (it.epoch, None),
			Message::Checkpoint(it) => (it.epoch, None),
			Message::ViewChange(it) => (it.claim.epoch, it.certificate.as_ref()),
			Message::NewView(it) => (it.opening.epoch, it.certificate.as_ref()),
			Message::Lock(it) => (it.epoch, Some(it)),
			Message::Proof(it) => (it.epoch(), None),
			Message::Status(_) => return Ok(()),
		};
		let is_own = message.author().is_some_and(|it| Some(it) == self.plan.seat(epoch, member));
		match &message {
			Message::Vote(_) if !is_own => {
				self.coverage.relayed_votes += count;
				self.coverage.measured_relays += count * u64::from(is_measured);
			}
			Message::Lock(_) => self.coverage.collected += u64::from(peers.len() > 1),
			Message::Proof(_) => {
				let is_follower =
					|&&it: &&u64| self.plan.seat(epoch, self.nodes[it as usize].member).is_none();
				self.coverage.fed_proofs += peers.iter().filter(is_follower).count() as u64;
			}
			Message::Suspect(it) if is_own && it.body.height == Height::MAX => {
				self.coverage.followed_leavers += 1
			}
			_ => {}
		}
		if let Some(archive) = self.archive.as_mut().filter(|_| is_own) {
			archive.entry(epoch).or_default().push(bytes.clone());
		}
		// A traitor may hand a voter that has lost its journal its own claim back, padded.
		if (is_own || matches!(message, Message::Lock(_))) && self.has_whole_journal(at) {
			let headers = certificate.into_iter().flat_map(|it| &it.ancestry);
			let unreal = headers.filter(|it| self.blocks.id(BlockRef::of(*it)).is_none());
			let is_lean = unreal.map(Encode::encoded_size).sum::<usize>() <= MAX_UNREAL_BYTES;
			// Others' certificates are relayed as they are.
			let is_relay = !is_own && self.plan.may_collect(self.plan.size(epoch));
			// R1: one that has claimed is a follower, and relays its former key's messages like any other's.
			let follows = || self.nodes[at].replica().is_some_and(|it| it.role() == Role::Observer);
			// No journal holds a NEW-VIEW. A primary that restarts may get its own back padded, and relays that too.
			let is_passed_on = is_own && (follows() || self.padded_openings.contains(bytes));
			require(is_lean || is_relay || is_passed_on, Invariant::NoPadding, || {
				format!("node {at} sends {} bytes", bytes.len())
			})?;
		}
		if !is_own || !self.is_audited(at) {
			return Ok(());
		}
		if self.has_whole_journal(at) {
			self.nodes[at].check_journaled(epoch, &message, &self.blocks)?;
		}
		self.checker.signed(&message, &self.blocks)
	}

	pub(super) fn audit_proof(&mut self, at: usize, proof: &Arc<Proof<Header>>) -> Checked {
		let verified = proof.verify(&self.committees[&proof.epoch()]);
		require(verified.is_ok(), Invariant::CertificatesVerify, || format!("{proof:?}"))?;
		if self.is_audited(at) && self.has_whole_journal(at) {
			self.nodes[at].check_journaled(
				proof.epoch(),
				&Message::Proof(proof.clone()),
				&self.blocks,
			)?;
		}
		let block = self.blocks.id(proof.block()).expect("proofs name real blocks");
		self.checker.finalized(block, &self.blocks)
	}

	pub(super) fn audit_evidence(&mut self, evidence: &Evidence<Header>) -> Checked {
		let (epoch, seat) = evidence.accused();
		let verified = evidence.verify(&self.committees[&epoch]);
		require(verified.is_ok(), Invariant::CertificatesVerify, || format!("{evidence:?}"))?;
		self.coverage.accusations += 1;
		// The faulty keep their seats through every epoch.
		let is_faulty = self.plan.faulty().any(|it| it == seat)
			|| self.nodes.iter().any(|it| it.has_flag && it.member == seat as usize);
		require(is_faulty, Invariant::NeverSlashable, || format!("{evidence:?}"))
	}

	pub(super) fn audit_penalty(&mut self, at: usize, peer: usize, penalty: Penalty) -> Checked {
		let [judge, judged] = [at, peer].map(|it| self.nodes[it].fault);
		self.coverage.rejected_forgeries += u64::from(judged == Some(Fault::Forger));
		let is_duplicated = matches!(penalty, Penalty::Flooding(_)) && !self.network.calm;
		require(judge.or(judged).is_some() || is_duplicated, Invariant::NoHonestPenalty, || {
			format!("node {at} gives node {peer} {penalty:?} at {} ms", self.now)
		})
	}
}
