//! What traitors send in place of, or on top of, their honest replica's messages.

use crate::{blocks::Blocks, keys::Seat, plan::Fault, BlockRef, Header, Message};
use pbft_core::{NewView, Report, ViewChange};
use pbft_primitives::{
	quorum, Certificate, Checkpoint, Claim, Lock, Opening, Phase, Proof, Support, Suspect, View,
	Vote,
};
use rand::{seq::SliceRandom, Rng};
use sp_core::H256;
use sp_runtime::{traits::Header as _, Digest, DigestItem};
use std::sync::Arc;

pub struct Traitor<'a, R> {
	pub key: Seat,
	pub fault: Fault,
	pub voters: u32,
	pub blocks: &'a Blocks,
	pub hoard: &'a mut Option<Arc<Certificate<Header>>>,
	pub rng: &'a mut R,
}

impl<R: Rng> Traitor<'_, R> {
	/// What `peer` gets in place of a message that the replica sends.
	pub fn distort(&mut self, message: &Message, peer: usize) -> Option<Message> {
		match (self.fault, message) {
			(Fault::Withhold, Message::Vote(_) | Message::Lock(_) | Message::Proof(_)) => {
				(peer as u32 % self.voters == (self.key.voter + 1) % self.voters)
					.then(|| message.clone())
			}
			(Fault::Sideliner, _) if peer as u32 + 1 >= self.voters => match message {
				Message::Lock(_) => None,
				Message::Vote(vote) if vote.body.phase == Phase::Prepare => None,
				_ => Some(message.clone()),
			},
			(Fault::Straggler, Message::Vote(vote))
				if vote.voter == self.key.voter && vote.body.phase == Phase::Prepare =>
			{
				let old = self.blocks.descent(self.blocks.id(vote.body.target)?).nth(3)?;
				let vote = Vote { target: self.blocks[old].name, ..vote.body };
				(vote.floor <= vote.target.number).then(|| Message::Vote(self.key.signed(vote)))
			}
			(Fault::Hoard, Message::Lock(_)) => None,
			(Fault::Hoard, Message::NewView(honest)) if honest.opening.voter == self.key.voter => {
				let base = self.blocks.id(honest
					.opening
					.body
					.base
					.map_or(self.blocks[0].name, |it| it.block))?;
				let stub = (base..self.blocks.len()).rfind(|&it| self.blocks[it].parent == base)?;
				let opening = Opening { tip: self.blocks[stub].name, ..honest.opening.body };
				Some(Message::NewView(Arc::new(NewView {
					opening: self.key.signed(opening),
					..NewView::clone(honest)
				})))
			}
			(Fault::Hoard, Message::Vote(vote)) if vote.body.view.is_multiple_of(2) => None,
			(Fault::Hoard, Message::ViewChange(change)) if change.claim.voter == self.key.voter => {
				let known = [change.certificate.clone(), self.hoard.take()];
				*self.hoard = known.into_iter().flatten().max_by_key(|it| it.block.number);
				let view = change.claim.body.view;
				Some(self.claim(view, self.hoard.clone().filter(|_| view.is_multiple_of(2))))
			}
			(Fault::LowClaim, Message::ViewChange(change))
				if change.claim.voter == self.key.voter =>
			{
				Some(self.claim(change.claim.body.view, None))
			}
			(Fault::BadPrimary, Message::NewView(honest))
				if honest.opening.voter == self.key.voter =>
			{
				Some(self.reopen(honest))
			}
			(Fault::Padder, _) if self.rng.gen_bool(0.3) => Some(self.pad_message(message)),
			_ => Some(message.clone()),
		}
	}

	/// What it answers to the sender of a message.
	pub fn answer(&mut self, message: &Message) -> Option<Message> {
		match (self.fault, message) {
			(Fault::Mirror, Message::Vote(vote)) => Some(Message::Vote(self.key.signed(vote.body))),
			(Fault::Mirror, Message::Suspect(it)) => {
				Some(Message::Suspect(self.key.signed(it.body)))
			}
			(Fault::Mirror, Message::ViewChange(change)) => {
				Some(self.claim(change.claim.body.view, change.certificate.clone()))
			}
			_ => None,
		}
	}

	/// What it sends to one peer, unprompted, now and then.
	pub fn provoke(&mut self, report: &Report<H256>) -> Vec<Message> {
		let suspect = |view| Message::Suspect(self.key.signed(Suspect { view, height: u64::MAX }));
		match self.fault {
			Fault::FalseSuspect | Fault::Hoard if self.rng.gen() => vec![suspect(report.view)],
			Fault::HugeView => {
				let view = View::MAX - self.rng.gen_range(0..2);
				let vote = Vote { phase: Phase::Prepare, view, target: report.head, floor: 0 };
				vec![suspect(view), self.claim(view, None), Message::Vote(self.key.signed(vote))]
			}
			Fault::Deserter if self.rng.gen() => vec![self.claim(report.view + 1, None)],
			Fault::Forger => vec![self.forge(report)],
			Fault::Flood => (0..6).map(|_| self.noise(report)).collect(),
			_ => Vec::new(),
		}
	}

	fn claim(&self, view: View, certificate: Option<Arc<Certificate<Header>>>) -> Message {
		let lock = certificate.as_ref().map(|it| it.as_lock());
		let claim = self.key.signed(Claim { view, lock });
		Message::ViewChange(Arc::new(ViewChange { claim, certificate }))
	}

	/// Whoever has signed the message, its certificate can be swapped.
	fn pad_message(&mut self, message: &Message) -> Message {
		let mut pad =
			|it: &Option<Arc<Certificate<Header>>>| it.as_ref().map(|it| self.pad(it).into());
		match message {
			Message::Lock(it) => Message::Lock(self.pad(it).into()),
			Message::ViewChange(it) => Message::ViewChange(
				ViewChange { certificate: pad(&it.certificate), ..(**it).clone() }.into(),
			),
			Message::NewView(it) => Message::NewView(
				NewView { certificate: pad(&it.certificate), ..(**it).clone() }.into(),
			),
			Message::Proof(proof) => match &**proof {
				Proof::Commit(it) => Message::Proof(Proof::Commit(self.pad(it)).into()),
				Proof::Checkpoint(_) => message.clone(),
			},
			_ => message.clone(),
		}
	}

	fn pad(&mut self, honest: &Certificate<Header>) -> Certificate<Header> {
		let mut padded = honest.clone();
		if !honest.ancestry.is_empty() || honest.epoch != self.key.epoch {
			return padded;
		}
		let bytes = if self.rng.gen_bool(0.05) { 1_000_000 } else { 12_000 };
		let digest = Digest { logs: vec![DigestItem::Other(vec![0; bytes])] };
		let BlockRef { number, hash } = honest.block;
		let header = Header::new(number + 1, H256::zero(), H256::zero(), hash, digest);
		let vote = Vote {
			phase: honest.phase,
			view: honest.view,
			target: BlockRef::of(&header),
			floor: 0,
		};
		padded.votes.retain(|it| it.voter != self.key.voter);
		padded.votes.push(Support::from(&self.key.signed(vote)));
		padded.votes.sort_by_key(|it| it.voter);
		Certificate { ancestry: vec![header], ..padded }
	}

	/// Takes back its own claim, which may lower the base, and names any tip.
	fn reopen(&mut self, honest: &NewView<Header>) -> Message {
		let Opening { view, mut base, .. } = honest.opening.body;
		let mut new_view = honest.clone();
		for claim in new_view.claims.iter_mut().filter(|claim| claim.voter == self.key.voter) {
			if self.rng.gen() {
				*claim = self.key.signed(Claim { view, lock: None });
			}
		}
		if new_view.claims.iter().all(|claim| claim.body.lock.is_none()) {
			(base, new_view.certificate) = (None, None);
		}
		let tip = if self.rng.gen() { self.recent_block() } else { self.unreal_block(5) };
		new_view.opening = self.key.signed(Opening { view, base, tip });
		Message::NewView(Arc::new(new_view))
	}

	/// A claim on the head, with a certificate that has only this traitor's signature.
	fn forge(&mut self, report: &Report<H256>) -> Message {
		let lock = Lock { view: report.view, block: report.head };
		let vote = Vote { phase: Phase::Prepare, view: lock.view, target: lock.block, floor: 0 };
		let own = Support::from(&self.key.signed(vote));
		let needed = quorum(self.voters);
		let votes = match self.rng.gen_range(0..3) {
			0 => vec![own],
			1 => vec![own; needed as usize],
			_ => (0..needed).map(|voter| Support { voter, ..own.clone() }).collect(),
		};
		let (view, phase, block) = (lock.view, Phase::Prepare, lock.block);
		let certificate =
			Certificate { epoch: self.key.epoch, view, phase, block, votes, ancestry: Vec::new() };
		self.claim(view + 1, Some(Arc::new(certificate)))
	}

	fn noise(&mut self, report: &Report<H256>) -> Message {
		let far = *[0, 3, 1 << 40, u64::MAX].choose(self.rng).expect("not empty");
		let target = self.unreal_block(far);
		let view = report.view.saturating_add(self.rng.gen_range(0..=far));
		let phase = match self.rng.gen_range(0..3) {
			0 => return Message::Checkpoint(self.key.signed(Checkpoint(target))),
			1 => Phase::Prepare,
			_ => Phase::Commit,
		};
		Message::Vote(self.key.signed(Vote { phase, view, target, floor: 0 }))
	}

	fn recent_block(&mut self) -> BlockRef {
		let count = self.blocks.len();
		self.blocks[self.rng.gen_range(count.saturating_sub(8)..count)].name
	}

	fn unreal_block(&mut self, further: u64) -> BlockRef {
		let number = self.recent_block().number.saturating_add(self.rng.gen_range(0..=further));
		BlockRef { number, hash: H256(self.rng.gen()) }
	}
}
