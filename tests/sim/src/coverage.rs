//! What runs went through, to show that they reach the hard cases.

use crate::Millis;

macro_rules! counters {
	($($(#[$doc:meta])* $name:ident,)*) => {
		/// Counts over one run or many.
		#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
		#[allow(missing_docs)]
		pub struct Coverage {
			$($(#[$doc])* pub $name: u64,)*
			/// From the start of the calm until all was well with the last honest node.
			pub slowest_progress_ms: Millis,
		}

		impl std::ops::AddAssign for Coverage {
			fn add_assign(&mut self, other: Self) {
				$(self.$name += other.$name;)*
				self.slowest_progress_ms = self.slowest_progress_ms.max(other.slowest_progress_ms);
			}
		}
	};
}

counters! {
	messages,
	finalized_blocks,
	orphaned_blocks,
	views,
	/// Prepares that rejoined by N4.
	rejoins,
	handovers,
	/// Those to a set of another size.
	resizings,
	/// Hand-over blocks on forks that lost.
	orphaned_handovers,
	/// Answers to stragglers from the only node that had seen a hand-over's proof.
	lone_handovers,
	crashes,
	/// Wiped voters that noticed, and stood down.
	recoveries,
	/// Wipes in the calm that waited for the voter's first message of an epoch to arrive.
	deferred_wipes,
	/// D7: second nodes on a running voter's keys, slots that a producer left empty for a wait, and runs that
	/// ended in a stall since the quorum needed a voter that waited.
	second_nodes,
	withheld_slots,
	stalls_for_a_wait,
	/// D8: running nodes that stood down for a reckless second one.
	stopped_nodes,
	/// Penalties for forgers.
	rejected_forgeries,
	accusations,
	/// Locks that collectors sent.
	collected,
	/// Proofs sent to nodes that do not vote.
	fed_proofs,
	relayed_votes,
	/// F2: batches that were fetched.
	fetches,
	/// Links that voters made by their records.
	found_links,
	/// Calls that were carried.
	calls,
	/// Packets that traitors padded, and old ones that they sent again.
	padded,
	replayed,
	/// V7: suspicions on behalf of a voter that had left.
	followed_leavers,
	/// P1: prepares for a block that was not executed yet, and for one that was invalid.
	early_prepares,
	invalid_prepares,
	/// P2: claims that traitors made for invalid blocks.
	invalid_claims,
	/// P3: producers that a node came to distrust through a peer.
	denunciations,
	/// D2: power cuts that took a proof which was not synced.
	lost_proofs,
	/// Packets that nodes sent while their disks stalled.
	sent_in_stalls,
	/// R2: recoveries from a block that no claim proved final, and from one that hands over.
	locked_bases,
	bases_that_hand_over,
	/// R2: false or missing claims whose base a contribution raised, and whose record one refused.
	raised_bases,
	refused_records,
	/// G3: switch blocks on any fork, and final ones that named other voters than GRANDPA's.
	switch_blocks,
	other_first_voters,
	/// G4: crashes just before or after a pin was synced, and pins that gave a database its switch block back.
	crashes_at_pins,
	unpacked_pins,
	/// D3: journals that were missing beside a database that Clinch had finalized.
	missed_journals,
	/// Nodes that woke after Clinch's first final block, and that were never updated and ended at the switch.
	late_wakers,
	outdated_nodes,
	/// The sum of each run's longest wait for a node's first proof, once it and a quorum had woken.
	first_proof_waits_ms,
	/// While speed was measured: the blocks that became final, what honest nodes without a seat sent,
	/// and the votes that honest nodes relayed.
	measured_blocks,
	followers_packets,
	measured_relays,
	/// The sum of each measured run's median time to finality.
	median_latencies_ms,
	/// The sum of how old, at the end of each such run, the oldest of the honest voters' latest prepared blocks was.
	silences_ms,
}
