//! Noticing that a voter contradicts what is held from it (E1).

use super::{Engine, Signer};
use crate::{Action, Message};
use pbft_primitives::{Evidence, Signed, Vote};
use sp_runtime::traits::Header;

/// Evidence that needs more headers would be too large to report.
const MAX_ANCESTRY: u64 = 64;

impl<H: Header, S: Signer<H::Hash>> Engine<H, S> {
	/// Accuses each voter once in an epoch at most. Call it before the message is stored.
	pub(super) fn accuse(&mut self, message: &Message<H>) {
		let Some(voter) = message.author() else { return };
		let heard = &self.heard[voter as usize];
		if heard.accused {
			return;
		}
		let hidden = |commit: &Signed<_>, claim: &Signed<_>| {
			Evidence::HiddenLock(commit.clone(), claim.clone())
		};
		let evidence = match message {
			Message::Vote(vote) => {
				let rivals =
					heard.ballots(vote.body.phase).all().filter_map(|held| self.rivals(held, vote));
				let claim = heard.view_change.iter().map(|change| hidden(vote, &change.claim));
				rivals.chain(claim).find(Evidence::is_conflict)
			}
			Message::ViewChange(change) => heard
				.commits
				.all()
				.map(|commit| hidden(commit, &change.claim))
				.find(Evidence::is_conflict),
			Message::Checkpoint(new) => (heard.checkpoints.iter())
				.map(|held| Evidence::Checkpoints(held.clone(), new.clone()))
				.find(Evidence::is_conflict),
			_ => None,
		};
		if let Some(evidence) = evidence {
			self.heard[voter as usize].accused = true;
			self.act(Action::Accuse(Box::new(evidence)));
		}
	}

	/// Two votes of one view, if the tree shows them to be on different forks.
	fn rivals(&self, a: &Signed<Vote<H::Hash>>, b: &Signed<Vote<H::Hash>>) -> Option<Evidence<H>> {
		let (lower, higher) = if a.body.target <= b.body.target { (a, b) } else { (b, a) };
		let (low, high) = (lower.body.target, higher.body.target);
		let distance = high.number - low.number;
		let rival = if distance == 0 { high } else { self.tree.ancestor(high, low.number)? };
		if a.body.view != b.body.view || rival == low || distance > MAX_ANCESTRY {
			return None;
		}
		let ancestry = self.tree.descent(high).take(distance as usize).map(|(_, it)| H::clone(it));
		Some(Evidence::Votes {
			lower: lower.clone(),
			higher: higher.clone(),
			ancestry: ancestry.collect(),
		})
	}
}
