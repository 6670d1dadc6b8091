//! Making sure that an epoch is today's before voting in it (D5).
//!
//! A reinstalled voter syncs through epochs in which it has voted, and no peer holds those votes any
//! more. Anyone can replay their messages, and can answer a hello. What nobody can fake is a final block
//! of a slot after this node's start, or other voters' word that they are in the epoch now.

use super::{inbox::Taken, Alarm, Replica};
use crate::{
	checker::Scheme,
	engine::{ANYBODY, FRESH_AFTER_SLOTS},
	host::{Extension, Millis, Penalty, Platform, Presence},
	peers::Lane,
	Peer, Role, Signer,
};
use pbft_primitives::{quorum, Committee, VoterIndex};
use sp_runtime::traits::Block;
use std::collections::{BTreeMap, BTreeSet};

/// How far a presence may be from this node's clock. So few of a traitor's are ever passed on.
const SLOTS_OF_DOUBT: u64 = 8;
/// Clocks agree to within a slot.
const SLOTS_AFTER_START: u64 = 2;

pub(super) struct Vouchers {
	/// The earliest slot that the clock has shown.
	started: u64,
	/// Whether some epoch was shown to be today's. Each later one began after the start.
	is_sure: bool,
	/// Whether that was before this engine's.
	was_sure: bool,
	/// The other voters that have been in this epoch since the start.
	voters: BTreeSet<VoterIndex>,
	/// The slot of each voter's latest presence.
	latest: BTreeMap<VoterIndex, u64>,
}

impl Vouchers {
	pub fn new(started: u64) -> Self {
		Self {
			started,
			is_sure: false,
			was_sure: false,
			voters: BTreeSet::new(),
			latest: BTreeMap::new(),
		}
	}
}

impl<B: Block, P: Platform<B>> Replica<B, P> {
	/// For each new engine.
	pub(super) fn doubt_epoch(&mut self) {
		let is_sure = self.vouchers.is_sure || self.resumes_without_journal;
		self.vouchers =
			Vouchers { is_sure, was_sure: is_sure, ..Vouchers::new(self.vouchers.started) };
		if !is_sure && !self.engine.has_taken_part() {
			self.engine.hold();
		}
		self.set_alarm(Alarm::Presence, self.presence_interval());
	}

	pub(super) fn note_voucher(&mut self, voter: VoterIndex) {
		if Some(voter) != self.peers.me() {
			self.vouchers.voters.insert(voter);
		}
	}

	/// With fewer other voters, this one's vote would finalize nothing.
	pub(super) fn heed_vouchers(&mut self) {
		let (vouchers, tree) = (&mut self.vouchers, self.engine.tree());
		vouchers.started = vouchers.started.min(self.now.slot);
		let others = quorum(self.term.voters.size()) as usize - 1;
		let fresh_slot = vouchers.started.saturating_add(FRESH_AFTER_SLOTS);
		let is_fresh = tree.slot(tree.root()) >= Some(fresh_slot);
		let is_shown = is_fresh || vouchers.voters.len() >= others;
		if !vouchers.is_sure && is_shown && !self.engine.is_catching_up() {
			// A lone voter has nobody to ask, and learns nothing about the epochs after its own.
			vouchers.is_sure = is_fresh || others > 0;
			self.is_stirred |= self.engine.role() == Role::Listening;
			self.output.append(self.engine.release());
		}
	}

	/// D3: whose answer to this node's hello it is. After a start, only voters count one by one, since
	/// anyone can be any number of other peers.
	pub(super) fn witness(&self, peer: Peer) -> Peer {
		let voter = self.peers.links.get(&peer).and_then(|link| link.voter);
		match voter {
			_ if self.vouchers.was_sure => peer,
			Some(voter) => {
				let mut same =
					self.peers.links.iter().filter(|(_, link)| link.voter == Some(voter));
				same.next().map_or(peer, |(&first, _)| first)
			}
			None => ANYBODY,
		}
	}

	/// While blocks become final, those are proof enough.
	pub(super) fn show_presence(&mut self) {
		self.set_alarm(Alarm::Presence, self.presence_interval());
		let is_due =
			self.engine.is_quiet() && !self.engine.is_catching_up() && !self.now.is_warping;
		let Some(key) = self.key().filter(|_| is_due) else { return };
		let (voters, voter, slot) = (&self.term.voters, key.voter(), self.now.slot);
		let bytes = Presence::signed_bytes(&voters.genesis, voters.epoch, slot);
		let presence = Presence {
			epoch: voters.epoch,
			voter,
			slot,
			signature: P::Scheme::sign(&key.pair, &bytes),
		};
		self.peers.send(self.peers.all(), Lane::Own, &Extension::Presence(presence));
	}

	pub(super) fn on_presence(&mut self, from: Peer, presence: Presence) -> Taken {
		let Presence { epoch, voter, slot, ref signature } = presence;
		self.checker.check_epoch(epoch)?;
		let is_news = self.vouchers.latest.get(&voter).is_none_or(|&latest| latest < slot);
		if !is_news || slot.abs_diff(self.now.slot) > SLOTS_OF_DOUBT {
			return Ok(());
		}
		let voters = &self.term.voters;
		let key = voters.keys.get(voter as usize).ok_or(Penalty::Invalid)?;
		if !self.checker.verify(
			key,
			&Presence::signed_bytes(&voters.genesis, epoch, slot),
			signature,
		) {
			return Err(Penalty::Invalid.into());
		}
		self.vouchers.latest.insert(voter, slot);
		if slot >= self.vouchers.started.saturating_add(SLOTS_AFTER_START) {
			self.note_voucher(voter);
		}
		let mut peers = self.peers.those(|link| !link.hears(voter));
		peers.retain(|&peer| peer != from);
		self.peers.send(peers, Lane::Passed, &Extension::Presence(presence));
		Ok(())
	}

	fn presence_interval(&self) -> Millis {
		Millis::from(self.term.parameters.view_timeout_ms) / 2
	}
}
