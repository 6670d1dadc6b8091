//! The linear pattern for large sets (L1 to L4).
//!
//! It changes only where votes go. What a voter signs, and what makes a certificate, stay the same,
//! so a collector can delay each phase up to its deadline, and do no more.

use super::{Engine, Signer};
use crate::{Action, Message, Output, Timer};
use pbft_primitives::{Certificate, Height, Proof, Signed, View, Vote, VoterIndex};
use sp_runtime::traits::Header;

/// How many heights in a row have one collector. Voters that are a block apart then still agree.
const HEIGHTS_PER_COLLECTOR: Height = 16;
/// L4: a small set can do without them. So it waits less for one, and pauses ever longer after a failure.
const NEAR_DEADLINES_PER_TICK: u64 = 4;
const LONGEST_PAUSE: Height = 4_096;

/// How the current view's collectors are doing.
#[derive(Clone, Debug)]
pub(super) struct Collecting<Hash> {
	/// The own vote that [`Timer::Collector`] runs for.
	awaited: Option<Vote<Hash>>,
	/// L3: votes for lower heights go to everyone.
	resumes_at: Height,
	/// L4: what the next failure adds to that.
	pause: Height,
}

impl<Hash> Collecting<Hash> {
	pub fn new() -> Self {
		Self { awaited: None, resumes_at: 0, pause: 0 }
	}
}

impl<H: Header, S: Signer<H::Hash>> Engine<H, S> {
	fn is_large(&self) -> bool {
		self.setup.voters >= self.setup.parameters.collector_from
	}

	/// L1, L4: who collects the votes for this height, if anybody does.
	fn collector(&self, view: View, number: Height) -> Option<VoterIndex> {
		let turn = (number / HEIGHTS_PER_COLLECTOR).wrapping_add(view);
		(self.is_large() || self.is_near)
			.then(|| (turn % u64::from(self.setup.voters)) as VoterIndex)
	}

	/// L4: whether a small set uses collectors from now on.
	pub(crate) fn set_near(&mut self, is_near: bool) -> Output<H> {
		self.is_near = is_near;
		// As for L3, or a voter that kept changing its mind could have this one flood the others.
		if !is_near && !self.is_large() && self.round.collecting.awaited.take().is_some() {
			self.fall_back(0);
		}
		self.take_output()
	}

	/// L4: whether it has fallen back, and so asks the others to.
	pub(crate) fn shuns_collectors(&self) -> bool {
		self.finalized() + 1 < self.round.collecting.resumes_at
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
			let share = if self.is_large() { 1 } else { NEAR_DEADLINES_PER_TICK };
			self.set_timer(Timer::Collector, self.tick_ms() / share);
		}
	}

	pub(super) fn on_collector_timeout(&mut self) {
		let (is_large, it) = (self.is_large(), &mut self.round.collecting);
		if it.awaited.take().is_some() {
			let pause = if is_large { 0 } else { it.pause };
			it.pause = (2 * it.pause).clamp(HEIGHTS_PER_COLLECTOR, LONGEST_PAUSE);
			self.fall_back(pause);
		}
	}

	/// L3: sends to everyone, until the next collector's heights begin and for this many more.
	fn fall_back(&mut self, pause: Height) {
		let open: Vec<_> = self.open_votes().cloned().collect();
		let highest = open.iter().map(|vote| vote.body.target.number).max().unwrap_or(0);
		let next = (highest / HEIGHTS_PER_COLLECTOR + 1).saturating_mul(HEIGHTS_PER_COLLECTOR);
		self.round.collecting.resumes_at = next.saturating_add(pause);
		self.output.actions.extend(open.into_iter().map(Message::Vote).map(Action::Broadcast));
	}
}
