//! When peers' votes are checked. Checking many together takes about half the time.

use super::{Alarm, Replica};
use crate::{
	host::{Millis, Penalty, Platform},
	Input, Message, Peer,
};
use pbft_primitives::{Height, Phase, Signed, Vote};
use sp_runtime::traits::Block;

/// A vote that cannot complete a certificate is checked within this time. It still shows a split, a
/// missing block, a later view or a double vote.
const CHECK_WITHIN_MS: Millis = 200;
/// Past this many for each voter, no vote's check is put off.
const UNCHECKED_PER_VOTER: usize = 4;

pub(super) struct Unchecked<Hash> {
	from: Peer,
	vote: Signed<Vote<Hash>>,
	/// A peer waits for it to be relayed, or it is this node's own (D3).
	is_pressing: bool,
	/// W3: it came no more than a block late.
	is_timely: bool,
}

impl<B: Block, P: Platform<B>> Replica<B, P> {
	pub(super) fn put_off(&mut self, from: Peer, vote: Signed<Vote<B::Hash>>) {
		let is_pressing = Some(vote.voter) == self.peers.me() || self.peers.is_relaying(vote.voter);
		let reach = self.engine.tree().root().number + Height::from(self.term.parameters.batch_max);
		let is_timely = vote.body.target.number.saturating_add(1) >= self.top.min(reach);
		self.unchecked.push(Unchecked { from, vote, is_pressing, is_timely });
	}

	/// Checks a phase's votes once they may make a quorum, so that one batch check does for them all.
	pub(super) fn feed_useful_votes(&mut self) {
		if self.unchecked.is_empty() {
			return;
		}
		let engine = &self.engine;
		let suffice = [Phase::Prepare, Phase::Commit].map(|phase| {
			let votes = self.unchecked.iter().map(|it| &it.vote.body);
			let useful = votes.filter(|it| it.phase == phase && !engine.is_moot(it)).count();
			useful > 0 && useful >= engine.votes_short(phase)
		});
		let is_full = self.unchecked.len() >= UNCHECKED_PER_VOTER * self.term.voters.keys.len();
		let is_due = |Unchecked { vote, is_pressing, .. }: &mut Unchecked<_>| {
			is_full
				|| *is_pressing
				|| vote.body.phase == Phase::Prepare && engine.is_holding()
				|| suffice[vote.body.phase as usize] && !engine.is_moot(&vote.body)
		};
		let due = self.unchecked.extract_if(.., is_due).collect();
		if !self.unchecked.is_empty() {
			self.set_alarm_by(Alarm::UncheckedVotes, CHECK_WITHIN_MS);
		}
		self.feed_votes(due);
	}

	pub(super) fn feed_all_votes(&mut self) {
		let votes = std::mem::take(&mut self.unchecked);
		self.feed_votes(votes);
	}

	fn feed_votes(&mut self, votes: Vec<Unchecked<B::Hash>>) {
		if votes.is_empty() {
			return;
		}
		self.checker.check_together(votes.iter().map(|it| it.vote.clone()));
		let mut inputs = Vec::new();
		for Unchecked { from, vote, is_timely, .. } in votes {
			match Message::Vote(vote.clone()).verify(&self.checker) {
				Ok(verified) => inputs.push(Input::Message(from, verified)),
				Err(_) => {
					self.peers.punish(from, Penalty::Invalid);
					continue;
				}
			}
			self.peers.credit(from, &vote, is_timely);
		}
		// Their senders paid as they came.
		self.checker.take_checks();
		self.is_stirred = true;
		self.output.append(self.engine.handle_all(inputs));
	}
}
