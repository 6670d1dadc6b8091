//! Working out how wrong this node's clock is, from when the voters' blocks arrive (K2).

use crate::host::Millis;
use pbft_primitives::{quorum, MAX_VOTERS};
use std::collections::BTreeMap;

/// Blocks tell the time only if they keep pace with it for this long. Those that sync brings do not.
const RUN_MS: u64 = 1_500;
/// How much the delays within such a run may differ.
const JITTER_MS: u64 = 400;
/// An author's word outlasts a round of 21 turns.
const OPINION_LIFE_MS: Millis = 150_000;
/// Without new blocks the node knows nothing. So producers cannot wait for each other for good.
const SILENCE_MS: Millis = 15_000;

/// What the chain's time is, less the time on the clock that never goes back.
type Lead = i64;

struct Run {
	first_ms: u64,
	first_lead: Lead,
	/// Of the block that was quickest to arrive.
	best_lead: Lead,
}

/// The authors' clocks. They are kept against the clock that never goes back, so setting the wall clock
/// right shows at once.
#[derive(Default)]
pub struct Clocks {
	run: Option<Run>,
	/// With when each was last heard.
	opinions: BTreeMap<Vec<u8>, (Lead, Millis)>,
}

impl Clocks {
	/// From this offset on, the node names its clock.
	pub const WRONG_MS: u64 = 1_000;
	/// From this offset on, its blocks would be lost, so it authors none.
	pub const FAR_OFF_MS: u64 = 2_000;

	/// Takes each block of another node as it first arrives, once its seal is checked. Its slot began
	/// at `slot_ms` by its author's clock.
	pub fn note(&mut self, slot_ms: u64, now: Millis, author: impl FnOnce() -> Option<Vec<u8>>) {
		let lead = Lead::try_from(slot_ms).unwrap_or(Lead::MAX).saturating_sub_unsigned(now);
		let goes_on = |it: &Run| it.first_lead.abs_diff(lead) <= JITTER_MS;
		let new = Run { first_ms: slot_ms, first_lead: lead, best_lead: lead };
		let run = self.run.take().filter(goes_on).unwrap_or(new);
		let best_lead = run.best_lead.max(lead);
		if slot_ms.saturating_sub(run.first_ms) < RUN_MS {
			self.run = Some(Run { best_lead, ..run });
			return;
		}
		// If all clocks were set together, each producer would otherwise wait for the others' old ones.
		let was_silent = self.opinions.values().all(|(_, heard)| now >= heard + SILENCE_MS);
		let is_void = |lead: Lead| was_silent && lead.abs_diff(best_lead) >= Self::WRONG_MS;
		self.opinions.retain(|_, (lead, heard)| !is_void(*lead) && now < *heard + OPINION_LIFE_MS);
		if self.opinions.len() < 2 * MAX_VOTERS as usize {
			self.opinions.extend(author().map(|author| (author, (best_lead, now))));
		}
	}

	/// How far the wall clock is ahead, with the blocks' delay. It takes the word of f + 1 authors that
	/// are also a majority, this node's own clock included; `None` if too few have been heard.
	pub fn offset_ms(&self, wall_ms: u64, now: Millis, voters: u32) -> Option<i64> {
		let heard = self.opinions.values().filter(|(_, heard)| now < heard + OPINION_LIFE_MS);
		heard.clone().find(|(_, heard)| now < heard + SILENCE_MS)?;
		let own = Lead::try_from(wall_ms).ok()?.saturating_sub_unsigned(now);
		let mut offsets: Vec<_> = heard.map(|(lead, _)| own.saturating_sub(*lead)).collect();
		offsets.sort();
		let spare = voters.saturating_sub(quorum(voters)) as usize;
		let needed = spare.max(offsets.len().div_ceil(2)) + 1;
		let (ahead, behind) = (offsets[offsets.len().checked_sub(needed)?], offsets[needed - 1]);
		Some(ahead.max(0) + behind.min(0))
	}
}

#[cfg(test)]
mod tests {
	use super::*;

	const START: u64 = 1_800_000_000_000;

	/// A turn each, from authors whose clocks are this far ahead. Returns the time at the end.
	fn hear(clocks: &mut Clocks, mut now: Millis, authors: &[i64]) -> Millis {
		for (author, ahead) in (0..).zip(authors) {
			for _ in 0..12 {
				now += 500;
				clocks
					.note((START + now).strict_add_signed(*ahead), now + 20, || Some(vec![author]));
			}
		}
		now
	}

	fn offset(authors: &[i64], own: i64, voters: u32) -> Option<i64> {
		let mut clocks = Clocks::default();
		let now = hear(&mut clocks, 0, authors);
		clocks.offset_ms((START + now).strict_add_signed(own), now, voters)
	}

	#[test]
	fn the_offset_is_what_most_authors_agree_on() {
		assert_eq!(offset(&[0, 0, 0], 48_000, 4), Some(48_020));
		assert_eq!(offset(&[0, 0, 9_000, -9_000, 0], -1_500, 7), Some(-1_480));
		assert_eq!(offset(&[0, 0], -1_500, 4), Some(-1_480));
	}

	#[test]
	fn neither_traitors_nor_one_other_producer_can_put_a_clock_in_doubt() {
		assert_eq!(offset(&[-60_000; 6], 0, 21), None);
		assert_eq!(offset(&[-60_000], 0, 2), None);
		assert_eq!(offset(&[-60_000, -60_000, 0], 0, 4), Some(20));
	}

	#[test]
	fn blocks_that_sync_brings_say_nothing() {
		let mut clocks = Clocks::default();
		for block in 0..1_000 {
			clocks.note(START + block * 500, block * 100, || Some(vec![(block / 12) as u8]));
		}
		assert_eq!(clocks.offset_ms(START + 9_000_000, 100_000, 4), None);
	}

	#[test]
	fn when_all_clocks_are_set_together_doubt_ends_for_good() {
		let mut clocks = Clocks::default();
		let now = hear(&mut clocks, 0, &[0; 20]);
		let now = hear(&mut clocks, now + SILENCE_MS, &[3_000]);
		assert_eq!(clocks.offset_ms(START + now + 3_000, now, 21), None);
	}

	#[test]
	fn absent_producers_do_not_make_the_others_forgotten() {
		let mut clocks = Clocks::default();
		let now = hear(&mut clocks, 0, &[0; 17]);
		let now = hear(&mut clocks, now + SILENCE_MS, &[0]);
		assert_eq!(clocks.offset_ms(START + now + 3_000, now, 21), Some(3_020));
	}

	#[test]
	fn doubt_ends_once_the_clock_is_set_or_no_blocks_come() {
		let mut clocks = Clocks::default();
		let now = hear(&mut clocks, 0, &[0, 0, 0]);
		let offset = |ahead, later| clocks.offset_ms(START + now + later + ahead, now + later, 4);
		assert_eq!(
			[offset(5_000, 0), offset(0, 1), offset(5_000, 16_000)],
			[Some(5_020), Some(20), None]
		);
	}
}
