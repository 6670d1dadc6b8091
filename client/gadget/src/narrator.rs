//! Telling the operator what changed. A healthy network gives no warning.

use crate::{Snapshot, LOG_TARGET};
use log::{info, warn};
use pbft_core::{
	host::{Clocks, Standdown},
	Role, Step,
};
use pbft_primitives::{Epoch, View, KEY_TYPE};
use sp_keystore::Keystore;
use sp_runtime::traits::Block as BlockT;
use std::time::{Duration, Instant};

/// A stall that one view change ends is not worth a warning.
const WARN_AFTER_MS: u64 = 4_000;
const REPEAT_AFTER_MS: u64 = 30_000;

#[derive(Default)]
pub(crate) struct Narrator {
	role: Option<(Role, Epoch)>,
	standdown: Option<Standdown>,
	view: (View, bool),
	/// How long the stall had lasted at the last warning.
	warned_at_ms: Option<u64>,
	/// When it last warned of a clock that is still wrong.
	clock_named: Option<Instant>,
}

impl Narrator {
	fn tell_clock(&mut self, offset_ms: i64) {
		let (size, repeat) = (offset_ms.unsigned_abs(), Duration::from_millis(REPEAT_AFTER_MS));
		if size < Clocks::WRONG_MS {
			if self.clock_named.take_if(|_| size < Clocks::WRONG_MS * 3 / 4).is_some() {
				info!(target: LOG_TARGET, "This node's clock agrees with the voters' again");
			}
		} else if self.clock_named.is_none_or(|at| at.elapsed() >= repeat) {
			self.clock_named = Some(Instant::now());
			let seconds = size as f64 / 1_000.0;
			let fault = if offset_ms < 0 { "slow" } else { "fast, or blocks reach it that late" };
			let result =
				if size >= Clocks::FAR_OFF_MS { " It authors no blocks meanwhile." } else { "" };
			warn!(target: LOG_TARGET, "This node's clock is {seconds:.1} s {fault}.{result} Check its NTP service");
		}
	}

	pub fn tell<B: BlockT>(&mut self, snapshot: &Snapshot<B>) {
		let report = &snapshot.report;
		snapshot.clock_offset_ms.into_iter().for_each(|it| self.tell_clock(it));
		if std::mem::replace(&mut self.standdown, snapshot.standdown) != snapshot.standdown {
			tell_standdown(snapshot.standdown);
		}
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
			if snapshot.standdown.is_some() {
				warn!(
					target: LOG_TARGET,
					"This node has stood down. If the others cannot finalize without it, make sure that \
					 no other node has its keys, and start it once with --pbft-resume-without-journal"
				);
			} else if report.role == Role::Listening {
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

pub(crate) fn tell_abstention() {
	info!(
		target: LOG_TARGET,
		"This node has claimed for a recovery, or has taken a record. It votes again only from a record's \
		 base on, which its chain specification must name"
	);
}

fn tell_role(role: Role, epoch: Epoch) {
	match role {
		Role::Observer => info!(target: LOG_TARGET, "Following epoch {epoch} without voting"),
		Role::Listening => info!(target: LOG_TARGET, "Waiting for peers before voting"),
		Role::Voter => info!(target: LOG_TARGET, "Voting in epoch {epoch}"),
		Role::Recovering => info!(target: LOG_TARGET, "Casting no votes in epoch {epoch} for now"),
	}
}

fn tell_standdown(standdown: Option<Standdown>) {
	match standdown {
		Some(Standdown::MissingJournal) => warn!(
			target: LOG_TARGET,
			"The vote journal is missing or behind what this key has signed, or another node runs \
			 with the same key. This node neither votes nor seals until the key has been silent for \
			 a round while finality goes on. If the others cannot finalize without it, see \
			 --pbft-resume-without-journal"
		),
		Some(Standdown::OtherNode) => warn!(
			target: LOG_TARGET,
			"This node's key has signed a vote or a block that this node did not make, so another \
			 node runs with the same key. Stop one of the two. This node has stood down, and neither \
			 votes nor seals until the key has been silent for a round"
		),
		None => info!(target: LOG_TARGET, "This node's wait is over, and it uses its keys again"),
	}
}

/// For a node that is started with the flag.
pub(crate) fn tell_flag(is_in_force: bool) {
	if is_in_force {
		warn!(
			target: LOG_TARGET,
			"If finality stalls, this node will vote even if its journal is missing or behind, and so \
			 may sign conflicting votes. Remove --pbft-resume-without-journal once finality has resumed"
		);
	} else {
		warn!(
			target: LOG_TARGET,
			"Ignoring --pbft-resume-without-journal, since this key has voted with that option before. \
			 For a new loss, start the node once without the option, and then with it"
		);
	}
}
