//! What goes into the journal, and what must wait for it (D1, D2).

use super::{Awaited, Marker, Replica};
use crate::{
	host::{Effect, Millis, Platform, Wire, Write},
	Pledge, Record, Role,
};
use pbft_primitives::{BlockRef, Proof, VoterId};
use sp_runtime::traits::{Block, Header};

/// Behind a write that does not end, packets are dropped past this many effects. N7 sends them again.
const MAX_HELD_PACKETS: usize = 1_024;
/// Or a burst of requests would cost a healthy voter the vote that it is syncing.
const STALL_MS: Millis = 2_000;
/// Past this many, the node takes no more events.
const MAX_HELD: usize = 16_384;

/// D2: whether the records add only a proof to a commit of this voter that is synced. If a power cut
/// takes them, the block, the lock and the commit are still there to finalize it again.
fn follow_own_commit<H: Header>(records: &[Record<H>], synced: &Pledge<H::Hash>) -> bool {
	let Some(commit) = synced.commit.as_ref().map(|vote| vote.body) else { return false };
	records.iter().all(|record| match record {
		Record::Pledge(pledge) => {
			Pledge { track: synced.track, ..Pledge::clone(pledge) } == *synced
		}
		Record::Lock(_) => true,
		Record::ViewChange(_) => false,
		Record::Proof(proof) => matches!(
			&**proof,
			Proof::Commit(it) if it.view == commit.view && it.block.number <= commit.target.number
		),
	})
}

impl<B: Block, P: Platform<B>> Replica<B, P> {
	pub(super) fn is_writing(&self) -> bool {
		matches!(self.awaited, Awaited::Write(_))
	}

	/// Whether the host must let the write that is under way end before it brings another event.
	pub fn is_blocked(&self) -> bool {
		self.is_writing() && (self.wants_reload || self.peers.outbox.len() > MAX_HELD)
	}

	pub(super) fn write(
		&mut self,
		blocks: Vec<BlockRef<B::Hash>>,
		records: Vec<Record<B::Header>>,
	) {
		let mut unexecuted = std::mem::take(&mut self.unexecuted);
		if self.is_journal_broken || blocks.is_empty() && records.is_empty() {
			return;
		}
		unexecuted.retain(|it| blocks.contains(&BlockRef::of(it.header())));
		let can_do_without = blocks.is_empty()
			&& self.engine.handover().is_none()
			&& self.pledged.as_ref().is_some_and(|it| follow_own_commit(&records, it));
		for record in &records {
			if let Record::Pledge(pledge) = record {
				self.pledged = Some(Pledge::clone(pledge));
			}
		}
		let (epoch, origin, syncs) = (self.term.voters.epoch, self.term.origin, !can_do_without);
		let markers = self.due_markers();
		let write = Write { epoch, origin, blocks, unexecuted, records, markers, syncs };
		self.peers.emit(Effect::Write(write));
	}

	/// D7. Recalled votes, and those of an epoch that the journal has gone past, move no marker.
	fn due_markers(&mut self) -> Vec<(VoterId, Marker)> {
		let (voters, role) = (&self.term.voters, self.engine.role());
		let has_voted = self.engine.has_taken_part()
			&& role != Role::Recovering
			&& self.memory.states.is_empty();
		let key = self.peers.me().and_then(|me| voters.keys.get(me as usize));
		let voted = key.filter(|_| has_voted).map(|key| (key, voters.epoch));
		self.markers.update::<P::Scheme>(&self.keyring, voted, role == Role::Voter)
	}

	/// Those that have come while the last was under way share one sync, so a slow disk keeps up.
	pub(super) fn add_queued_writes(&mut self, write: &mut Write<B>) {
		let mut may_join = true;
		self.peers.outbox.retain_mut(|effect| match effect {
			Effect::Write(later) if may_join && later.epoch == write.epoch => {
				write.blocks.append(&mut later.blocks);
				write.unexecuted.append(&mut later.unexecuted);
				write.records.append(&mut later.records);
				write.markers.append(&mut later.markers);
				write.syncs |= later.syncs;
				false
			}
			other => {
				may_join &= !matches!(other, Effect::Write(_) | Effect::Reload);
				true
			}
		});
	}

	pub(super) fn shed_held_packets(&mut self) {
		let held = &mut self.peers.outbox;
		let is_stalled =
			matches!(self.awaited, Awaited::Write(since) if self.now.ms >= since + STALL_MS);
		if held.len() > if is_stalled { MAX_HELD_PACKETS } else { MAX_HELD } {
			held.retain(|it| !matches!(it, Effect::Send(.., bytes) if Wire::is_resent(bytes)));
		}
	}
}
