//! Telling the operator what changed. A healthy network gives no warning.

use crate::{Snapshot, LOG_TARGET};
use log::{info, warn};
use pbft_core::{Role, Step};
use pbft_primitives::{Epoch, View, KEY_TYPE};
use sp_keystore::Keystore;
use sp_runtime::traits::Block as BlockT;

/// A stall that one view change ends is not worth a warning.
const WARN_AFTER_MS: u64 = 4_000;
const REPEAT_AFTER_MS: u64 = 30_000;

#[derive(Default)]
pub(crate) struct Narrator {
	role: Option<(Role, Epoch)>,
	view: (View, bool),
	/// How long the stall had lasted at the last warning.
	warned_at_ms: Option<u64>,
}

impl Narrator {
	pub fn tell<B: BlockT>(&mut self, snapshot: &Snapshot<B>) {
		let report = &snapshot.report;
		if self.role.replace((report.role, report.epoch)) != Some((report.role, report.epoch)) {
			tell_role(report.role, report.epoch);
		}

		let view = (report.view, report.step == Step::ViewChange);
		if std::mem::replace(&mut self.view, view) != view {
			let verb = if view.1 { "Changing to" } else { "Entered" };
			info!(target: LOG_TARGET, "{verb} view {} of epoch {}", report.view, report.epoch);
		}

		let finalized = report.finalized.number;
		let Some(stall) = &report.stall else {
			if self.warned_at_ms.take().is_some() {
				info!(target: LOG_TARGET, "Finality has resumed at #{finalized}");
			}
			return;
		};
		let due_ms = self.warned_at_ms.map_or(WARN_AFTER_MS, |at| at + REPEAT_AFTER_MS);
		if stall.duration_ms >= due_ms {
			self.warned_at_ms = Some(stall.duration_ms);
			let (seconds, cause) = (stall.duration_ms / 1000, snapshot.explain_stall());
			let cause = cause.unwrap_or_default();
			warn!(target: LOG_TARGET, "Finality has stalled at #{finalized} for {seconds} s: {cause}");
			if report.role == Role::Listening {
				info!(
					target: LOG_TARGET,
					"This node votes once its peers have answered, and enough other voters have shown \
					 that epoch {} is today's",
					report.epoch,
				);
			}
		}
	}
}

/// For a node that runs as a validator. `authors` is `None` if the node cannot tell.
pub(crate) fn tell_missing_keys(keystore: &dyn Keystore, votes: bool, authors: Option<bool>) {
	let has_any = keystore.keys(KEY_TYPE).is_ok_and(|keys| !keys.is_empty());
	match (votes, authors) {
		(true, Some(false)) => warn!(
			target: LOG_TARGET,
			"This node is a voter, but its keystore lacks its key for authoring blocks. Its slots \
			 stay empty until that key is inserted"
		),
		(true, _) => {}
		(false, _) if !has_any => warn!(
			target: LOG_TARGET,
			"The keystore has no voter's key of type 'pbft'. This node follows finality, and will \
			 vote once such a key is inserted. Is --keystore-path right?"
		),
		(false, Some(true)) => warn!(
			target: LOG_TARGET,
			"This node authors blocks, but none of the 'pbft' keys in its keystore is a voter's. It \
			 does not vote until the key that it registered is inserted"
		),
		(false, _) => info!(
			target: LOG_TARGET,
			"None of the keystore's keys is a current producer's. This node stands by"
		),
	}
}

fn tell_role(role: Role, epoch: Epoch) {
	match role {
		Role::Observer => info!(target: LOG_TARGET, "Following epoch {epoch} without voting"),
		Role::Listening => info!(target: LOG_TARGET, "Waiting for peers before voting"),
		Role::Voter => info!(target: LOG_TARGET, "Voting in epoch {epoch}"),
		Role::Recovering => warn!(
			target: LOG_TARGET,
			"The vote journal is missing or behind what this key has signed, or another node runs \
			 with the same key. This node will vote again once the others finalize a new block. \
			 If they cannot without it, see --pbft-resume-without-journal"
		),
	}
}
