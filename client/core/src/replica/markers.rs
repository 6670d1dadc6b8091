//! The markers beside the voting keys, and the operator's flag that they limit to one use (D7, D9).
//!
//! A journal cannot record its own loss, and peers that have restarted hold few old votes. So the node
//! notes beside each key that the key has voted.

use crate::host::{Keyring, Memory, Scheme};
use codec::{Decode, Encode};
use pbft_primitives::{Epoch, VoterId};
use sp_runtime::traits::Header;
use std::collections::{BTreeMap, BTreeSet};

/// What a node notes beside a key that has voted on this chain.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Encode, Decode)]
pub struct Marker {
	/// The latest epoch in which the key has signed a vote or a claim.
	pub epoch: Epoch,
	/// D9: the node has voted under [`Resume::Once`], and has not been started without that since.
	pub is_flag_spent: bool,
}

/// Whether a node may vote although its journal may lack what its key has signed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Resume {
	/// Only by the rules that keep it from being slashed.
	Never,
	/// D9: the operator has given the flag.
	Once,
	/// At once, whatever else signs with its key. This is for the simulator's traitors.
	Always,
}

pub(super) struct Markers {
	on_disk: BTreeMap<VoterId, Marker>,
	/// The keys whose markers have been compared with the journal, or were written by this process.
	compared: BTreeSet<VoterId>,
	/// The journal's first epoch.
	journal_from: Option<Epoch>,
	/// The latest epoch for which the journal has a vote or a claim, or knows that it lacks some.
	journal_until: Option<Epoch>,
	has_flag: bool,
}

impl Markers {
	pub fn new(resume: Resume) -> Self {
		Self {
			on_disk: BTreeMap::new(),
			compared: BTreeSet::new(),
			journal_from: None,
			journal_until: None,
			has_flag: resume == Resume::Once,
		}
	}

	pub fn load<H: Header>(&mut self, on_disk: BTreeMap<VoterId, Marker>, journal: &Memory<H>) {
		let mut states = journal.states.iter();
		let latest = states.rfind(|(_, it)| it.pledge.is_binding() || it.pledge.forgetful);
		self.journal_until = latest.map(|(epoch, _)| *epoch);
		self.journal_from = journal.states.keys().next().copied();
		self.on_disk = on_disk;
	}

	/// The markers of these keys that no earlier call has returned.
	pub fn take_new<S: Scheme>(&mut self, keyring: &Keyring<S>) -> Vec<Marker> {
		let (keys, markers): (Vec<_>, _) = self.new_ones::<S>(keyring).unzip();
		self.compared.extend(keys);
		markers
	}

	/// A node that only authors is given no voting key, so any marker in its keystore counts.
	fn new_ones<'a, S: Scheme>(
		&'a self,
		keyring: &'a Keyring<S>,
	) -> impl Iterator<Item = (VoterId, Marker)> + 'a {
		let is_own = |key: &VoterId| keyring.is_empty() || keyring.iter().any(|it| it.0 == *key);
		let new = self.on_disk.iter().filter(|(key, _)| !self.compared.contains(key));
		new.filter(move |(key, _)| is_own(key)).map(|(key, marker)| (key.clone(), *marker))
	}

	/// Whether [`Self::take_new`] would return a marker that shows a loss.
	pub fn has_new_loss<S: Scheme>(&self, keyring: &Keyring<S>) -> bool {
		self.new_ones::<S>(keyring).any(|(_, marker)| self.shows_loss(&marker))
	}

	/// Whether the journal lacks the votes that this marker tells of. A journal keeps only its last few
	/// epochs, so an older marker shows no loss.
	pub fn shows_loss(&self, marker: &Marker) -> bool {
		self.journal_until < Some(marker.epoch) && self.journal_from <= Some(marker.epoch)
	}

	/// The latest epoch that any marker names. The chain has reached it, whoever's key that is.
	pub fn latest_epoch(&self) -> Option<Epoch> {
		self.on_disk.values().map(|marker| marker.epoch).max()
	}

	/// The markers that must change. `voted` is the key that the journal has votes of, with their epoch.
	pub fn update<S: Scheme>(
		&mut self,
		keyring: &Keyring<S>,
		voted: Option<(&VoterId, Epoch)>,
		is_voting: bool,
	) -> Vec<(VoterId, Marker)> {
		let mut changed = Vec::new();
		for (key, _) in keyring {
			let old = self.on_disk.get(key).copied();
			let epoch = voted.filter(|it| it.0 == key).map(|it| it.1).max(old.map(|it| it.epoch));
			let is_flag_spent =
				self.has_flag && (is_voting || old.is_some_and(|it| it.is_flag_spent));
			let new = epoch.map(|epoch| Marker { epoch, is_flag_spent });
			if let Some(marker) = new.filter(|_| new != old) {
				self.on_disk.insert(key.clone(), marker);
				self.compared.insert(key.clone());
				changed.push((key.clone(), marker));
			}
		}
		changed
	}
}
