//! The offences that this node has seen, kept for the blocks that it authors (E1).

use crate::{Authoring, LOG_TARGET};
use codec::Encode;
use pbft_primitives::{Offence, MAX_OFFENCE_BYTES};
use schnellru::{ByLength, LruMap};
use sp_runtime::traits::Block as BlockT;
use std::{collections::VecDeque, sync::Arc};

/// The runtime passes over those that are punished already.
const MAX_OFFENCES: usize = 32;
/// A busy offender cannot displace the others.
const MAX_PER_AUTHOR: usize = 4;
const REMEMBERED_SLOTS: u32 = 256;

pub(crate) struct Offences<B: BlockT> {
	seen: VecDeque<Offence<B::Header>>,
	first_of_slot: LruMap<u64, Arc<B::Header>>,
}

impl<B: BlockT> Offences<B> {
	pub fn new() -> Self {
		Self { seen: VecDeque::new(), first_of_slot: LruMap::new(ByLength::new(REMEMBERED_SLOTS)) }
	}

	pub fn all(&self) -> Vec<Offence<B::Header>> {
		self.seen.iter().cloned().collect()
	}

	pub fn add(&mut self, offence: Offence<B::Header>) {
		if offence.encoded_size() <= MAX_OFFENCE_BYTES {
			self.seen.push_front(offence);
			self.seen.truncate(MAX_OFFENCES);
		}
	}

	/// Takes each header whose seal has been checked, whether or not it is then imported.
	pub fn note_block(&mut self, header: &Arc<B::Header>, authoring: &dyn Authoring<B>) {
		let slot = authoring.slot(header);
		let first = self.first_of_slot.get_or_insert(slot, || header.clone());
		let Some(first) = first.filter(|first| *first != header).cloned() else { return };
		// Around a hand-over, two forks can give one slot to different producers.
		let author =
			authoring.author(header).filter(|it| Some(it) == authoring.author(&first).as_ref());
		let Some(author) = author else { return };

		let is_theirs =
			|it: &Offence<_>| matches!(it, Offence::Authoring { author: by, .. } if *by == author);
		let theirs: Vec<_> = (0..self.seen.len()).filter(|&at| is_theirs(&self.seen[at])).collect();
		if theirs.is_empty() {
			let key = sp_core::bytes::to_hex(&author, false);
			log::warn!(target: LOG_TARGET, "The author {key} has sealed two blocks for slot {slot}");
		} else if let Some(&oldest) = theirs.get(MAX_PER_AUTHOR - 1) {
			self.seen.remove(oldest);
		}
		self.add(Offence::Authoring {
			author,
			headers: [first, header.clone()].map(Arc::unwrap_or_clone),
		});
	}
}
