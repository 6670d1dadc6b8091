//! What a node does about the records in its own chain specification (R3).

use crate::{memory::Memory, term::Term, BlockTree};
use pbft_primitives::{recovery_epoch, BlockRef, Epoch, EpochInfo, Recovery, RecoveryId, Signal};
use sp_runtime::traits::Header;

/// Why a node cannot start with its records.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs)]
pub enum Conflict {
	#[error("the chain specification's recovery ({0}) is unusable: {1}")]
	Unusable(RecoveryId, &'static str),
	#[error(
		"this node has finalized block {finalized} under the old voters, and the recovery ({id}) \
		 goes on from block {base}, which does not include it. Tell the other operators: their \
		 record drops a final block. To follow it all the same, run purge-chain first"
	)]
	Finalized { id: RecoveryId, finalized: String, base: String },
	#[error("the database has followed a recovery ({0}) that the chain specification lacks")]
	Unlisted(RecoveryId),
	#[error(
		"this node has taken part in a recovery ({taken}), and the chain specification has another \
		 ({given}). It never votes under both. Go on with the first, and recover again from there; or \
		 follow the second with new keys and a new journal"
	)]
	Rival { taken: RecoveryId, given: RecoveryId },
}

/// A chain's records, from the first on.
#[derive(Clone, Debug, Default)]
pub struct Recoveries<Hash>(Vec<(RecoveryId, Recovery<Hash>)>);

impl<Hash: Copy + Ord + codec::Encode + std::fmt::Debug> Recoveries<Hash> {
	/// Checks that nodes can run them, one after the other.
	pub fn new(genesis: Hash, records: Vec<Recovery<Hash>>) -> Result<Self, Conflict> {
		let mut earliest = (0, 0);
		for record in &records {
			let fault = if record.genesis != genesis {
				Some("it is for another chain")
			} else if record.epoch != recovery_epoch(record.ends) || record.epoch == record.ends {
				Some("its epoch is not the one after that which it ends")
			} else if record.ends < earliest.0 || record.base.number < earliest.1 {
				Some("it does not follow the one before")
			} else {
				term_of(record, Default::default()).err()
			};
			fault.map_or(Ok(()), |fault| Err(Conflict::Unusable(record.id(), fault)))?;
			earliest = (record.epoch, record.base.number);
		}
		Ok(Self(records.into_iter().map(|it| (it.id(), it)).collect()))
	}

	/// Every record.
	pub fn all(&self) -> impl DoubleEndedIterator<Item = &Recovery<Hash>> {
		self.0.iter().map(|(_, record)| record)
	}

	/// The record that began this epoch.
	pub fn beginning(&self, epoch: Epoch) -> Option<&Recovery<Hash>> {
		self.all().find(|it| it.epoch == epoch)
	}

	/// The record that follows this epoch in place of a hand-over.
	pub fn ending(&self, epoch: Epoch) -> Option<&Recovery<Hash>> {
		self.all().find(|it| (it.ends..it.epoch).contains(&epoch))
	}

	/// The records that blocks announce. One whose voters finalized nothing gives way to the next.
	pub fn announced(&self) -> impl Iterator<Item = &Recovery<Hash>> {
		self.all().filter(|it| self.after(it.base.number).is_some_and(|id| id.epoch == it.epoch))
	}

	fn after(&self, number: u64) -> Option<RecoveryId> {
		self.0.iter().rfind(|(_, it)| it.base.number == number).map(|(id, _)| *id)
	}

	/// Whether this block can be on the recovered chain. It goes by heights, so by its parent's too.
	pub fn admit<H: Header<Hash = Hash>>(&self, header: &H, block: BlockRef<Hash>) -> bool {
		let due = block.number.checked_sub(1).and_then(|parent| self.after(parent));
		RecoveryId::find(header) == due && !self.all().any(|it| it.excludes(block))
	}

	/// Checks a database that has finalized this block, whose state is of this epoch and names this
	/// recovery as its last. `is_cut_off` tells a block that it has stored, off the finalized chain.
	pub fn check_database(
		&self,
		finalized: BlockRef<Hash>,
		(epoch, last): (Epoch, Option<RecoveryId>),
		is_cut_off: impl Fn(BlockRef<Hash>) -> bool,
	) -> Result<(), Conflict> {
		let past = self.0.iter().rfind(|(_, it)| it.epoch <= epoch).map(|(id, _)| *id);
		if let Some(last) = last.filter(|&last| Some(last) != past) {
			return Err(Conflict::Unlisted(last));
		}
		let mut ahead = self.0.iter().filter(|(_, it)| it.epoch > epoch);
		let rival = ahead.find(|(_, it)| it.overrules(epoch, finalized) || is_cut_off(it.base));
		rival.map_or(Ok(()), |(id, record)| Err(overruled(*id, finalized, record.base)))
	}

	/// The epoch that a node goes on in, if it is time for a record. Its tree then starts from the base.
	///
	/// Hand-overs below the base are proved first, since the node must be able to pass them on.
	pub fn follow<H: Header<Hash = Hash>>(
		&self,
		term: &Term<Hash>,
		tree: &mut BlockTree<H>,
	) -> Option<Term<Hash>> {
		let record = self.ending(term.voters.epoch).filter(|it| tree.contains(it.base))?;
		tree.finalize(record.base);
		// P4: a base that hands over has put its parameters into the state.
		let announced = Signal::handover(&**tree.root_header()).map(|next| next.parameters);
		let next = term_of(record, announced.unwrap_or(term.parameters)).ok()?;
		self.follow(&next, tree).or(Some(next))
	}
}

fn overruled<Hash: std::fmt::Debug>(
	id: RecoveryId,
	finalized: BlockRef<Hash>,
	base: BlockRef<Hash>,
) -> Conflict {
	let [finalized, base] = [finalized, base].map(|it| format!("#{} ({:?})", it.number, it.hash));
	Conflict::Finalized { id, finalized, base }
}

fn term_of<Hash: Copy + codec::Encode>(
	record: &Recovery<Hash>,
	parameters: pbft_primitives::Parameters,
) -> Result<Term<Hash>, &'static str> {
	let (epoch, first_parent, voters) = (record.epoch, record.base.number, record.voters.clone());
	Term::new(
		EpochInfo { epoch, first_parent, voters, parameters },
		record.genesis,
		record.base.hash,
	)
}

impl<H: Header> Memory<H> {
	/// Binds the voter to these records. The journal must sync any change before it votes.
	///
	/// A crash can leave the journal alone in knowing what was final. An operator who has purged the
	/// database has given that up.
	pub fn adopt(
		&mut self,
		records: &Recoveries<H::Hash>,
		is_purged: bool,
	) -> Result<(), Conflict> {
		for (given, record) in &records.0 {
			let taken = self.vows.records.iter().find(|it| it.epoch == given.epoch).copied();
			if let Some(taken) = taken.filter(|taken| taken != given) {
				let mut states = self.states.range(given.epoch..);
				if states.any(|(_, state)| !state.is_blank() || state.pledge.forgetful) {
					return Err(Conflict::Rival { taken, given: *given });
				}
				self.states
					.entry(given.epoch)
					.and_modify(|it| *it = crate::Durable::new(record.base));
			}
			let proofs = self.proofs().into_iter().filter(|_| taken != Some(*given) && !is_purged);
			if let Some(proof) = proofs.rev().find(|it| record.overrules(it.epoch(), it.block())) {
				return Err(overruled(*given, proof.block(), record.base));
			}
			self.vows.records.retain(|it| it.epoch != given.epoch);
			self.vows.records.push(*given);
			self.vows.votes_from = self.vows.votes_from.max(given.epoch);
		}
		self.vows.records.sort_by_key(|it| it.epoch);
		Ok(())
	}
}
