//! The linear pattern for large sets (L1 to L4).
//!
//! It changes only where votes go. What a voter signs, and what makes a certificate, stay the same,
//! so a collector can delay finality by one tick and do no more.

use super::{Engine, Signer};
use crate::{Action, Message, Output, Timer};
use pbft_primitives::{Certificate, Height, Proof, Signed, View, Vote, VoterIndex};
use sp_runtime::traits::Header;

/// How many heights in a row have one collector. Voters that are a block apart then still agree.
const HEIGHTS_PER_COLLECTOR: Height = 16;
/// L4: a small set can do without them, and does for this long once one has failed.
const HEIGHTS_WITHOUT_COLLECTORS: Height = 4_096;

/// How the current view's collectors are doing.
#[derive(Clone, Debug)]
pub(super) struct Collecting<Hash> {
	/// The own vote that [`Timer::Collector`] runs for.
	awaited: Option<Vote<Hash>>,
	/// L3: votes for lower heights go to everyone.
	resumes_at: Height,
}

impl<Hash> Collecting<Hash> {
	pub fn new() -> Self {
		Self { awaited: None, resumes_at: 0 }
	}
}

impl<H: Header, S: Signer<H::Hash>> Engine<H, S> {
	fn is_large(&self) -> bool {
		self.setup.voters >= self.setup.parameters.collector_from
	}

	/// L1, L4: who collects the votes for this height, if anybody does.
	fn collector(&self, view: View, number: Height) -> Option<VoterIndex> {
		let turn =
			(number / HEIGHTS_PER_COLLECTOR).wrapping_add(view) % u64::from(self.setup.voters);
		let is_near = self.near_collectors.get(turn as usize) == Some(&true);
		(self.is_large() || is_near).then_some(turn as VoterIndex)
	}

	/// L4: the voters that collect although the set is small.
	pub(crate) fn use_collectors(&mut self, near: Vec<bool>) -> Output<H> {
		self.near_collectors = near;
		let awaited = self.round.collecting.awaited;
		if awaited.is_some_and(|vote| self.trusted_collector(&vote).is_none()) {
			self.round.collecting.awaited = None;
			self.send_open_votes_to_all();
		}
		self.take_output()
	}

	/// L2: the collector that would have sent this certificate.
	pub(super) fn collector_of(&self, message: &Message<H>) -> Option<VoterIndex> {
		let certificate: &Certificate<H> = match message {
			Message::Lock(certificate) => certificate,
			Message::Proof(proof) => match &**proof {
				Proof::Commit(certificate) => certificate,
				Proof::Checkpoint(_) => return None,
			},
			_ => return None,
		};
		self.collector(certificate.view, certificate.block.number)
	}

	fn trusted_collector(&self, vote: &Vote<H::Hash>) -> Option<VoterIndex> {
		let number = vote.target.number;
		self.collector(vote.view, number).filter(|_| number >= self.round.collecting.resumes_at)
	}

	/// L1
	pub(super) fn send_vote(&mut self, vote: Signed<Vote<H::Hash>>) {
		let collector = self.trusted_collector(&vote.body);
		let message = Message::Vote(vote);
		match collector {
			None => self.publish(message),
			Some(collector) => {
				self.note_view(&message);
				self.act(Action::Submit(collector, message));
			}
		}
	}

	/// L2: sends a certificate that this node has just put together, if it is the collector.
	pub(super) fn spread(&mut self, certificate: Message<H>) {
		if self.me().is_some() && self.collector_of(&certificate) == self.me() {
			self.act(Action::Broadcast(certificate));
		}
	}

	/// This voter's latest votes of this view that no certificate has answered, the commit first.
	fn open_votes(&self) -> impl Iterator<Item = &Signed<Vote<H::Hash>>> {
		let pledge = &self.state.pledge;
		(pledge.commit.iter().chain(&pledge.prepare))
			.filter(|vote| Some(vote.voter) == self.me() && self.is_open(&vote.body))
	}

	fn is_open(&self, vote: &Vote<H::Hash>) -> bool {
		vote.view == self.view() && vote.target.number > self.finalized() && !self.is_moot(vote)
	}

	/// L3: times the oldest open vote. Later votes do not put the deadline off.
	pub(super) fn watch_collector(&mut self) {
		if self.round.collecting.awaited.is_some_and(|vote| self.is_open(&vote)) {
			return;
		}
		let awaited =
			self.open_votes().map(|vote| vote.body).find(|it| self.trusted_collector(it).is_some());
		self.round.collecting.awaited = awaited;
		if awaited.is_some() {
			self.set_timer(Timer::Collector, self.tick_ms());
		}
	}

	/// L3: sends to everyone, until the next collector's heights begin.
	pub(super) fn on_collector_timeout(&mut self) {
		if self.round.collecting.awaited.take().is_none() {
			return;
		}
		let highest = self.open_votes().map(|vote| vote.body.target.number).max().unwrap_or(0);
		let next = (highest / HEIGHTS_PER_COLLECTOR + 1).saturating_mul(HEIGHTS_PER_COLLECTOR);
		let pause = if self.is_large() { 0 } else { HEIGHTS_WITHOUT_COLLECTORS };
		self.round.collecting.resumes_at = next.saturating_add(pause);
		self.send_open_votes_to_all();
	}

	fn send_open_votes_to_all(&mut self) {
		let open: Vec<_> = self.open_votes().cloned().collect();
		self.output.actions.extend(open.into_iter().map(Message::Vote).map(Action::Broadcast));
	}
}
