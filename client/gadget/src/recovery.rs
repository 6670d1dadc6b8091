//! Bringing back a chain that has lost its quorum for good. `docs/protocol.md` has the rules, R1 to R5.
//!
//! Each surviving voter makes a [`claim`]. Anyone turns those into a record with [`survey`], and each
//! node passes that to [`crate::block_import_with`].

use crate::{
	chain::Chain,
	journal::Journal,
	keys::{Ed25519, Keys},
	restore, BlockRef, Config, Error, Link,
};
#[doc(inline)]
pub use pbft_core::host::{
	Conflict, Headcount, Objection, RecoveryClaim, Survey, Testimony, Unfit,
};
use pbft_core::host::{Recoveries, Term};
use pbft_primitives::{Recovery, Signal, VoterId, Voters};
use sc_keystore::LocalKeystore;
use sp_runtime::traits::{Block as BlockT, Header};
use std::{collections::BTreeMap, sync::Arc};

/// R1: records in the journal that this voter votes no more, and then signs what it knows.
///
/// The node must not be running. If it fails, nothing binds the voter that did not before.
pub async fn claim<B: BlockT>(
	link: Link<B>,
	config: &Config,
	keystore: Arc<LocalKeystore>,
) -> Result<RecoveryClaim<B::Header>, Error> {
	let chain = &link.import.chain;
	if chain.is_asleep() {
		return Err(Error::Settings("the chain has not switched yet, as far as this node knows"));
	} else if !config.journal.is_dir() {
		return Err(Unfit::Missing.into());
	}
	let (mut journal, blocks) = Journal::open_beside(&config.journal, chain)?;
	let voted: Vec<_> = blocks.iter().map(|block| block.header().clone()).collect();
	restore::journal(&link.import, journal.memory.proofs(), blocks).await?;
	let (term, tree) = chain.follow(|_| None).await;
	let (epoch, finalized) = (term.voters.epoch, tree.root());
	chain.database.last_recovery(finalized.hash)?.ok_or(Error::RuntimeCannotRecover)?;

	let keyring = Keys::new(keystore).refresh().unwrap_or_default();
	let own = |voters: &[VoterId]| {
		voters.iter().find_map(|key| keyring.iter().find(|(held, _)| held == key)).cloned()
	};
	let current = own(&term.voters.keys);
	let lock =
		journal.memory.lock_to_claim(&term, current.as_ref().map(|it| &it.0), finalized.number)?;
	let locked =
		lock.iter().flat_map(|it| tree.descent(it.block)).map(|(_, it)| B::Header::clone(it));
	let headers = voted.into_iter().chain(locked).map(|it| (BlockRef::<B>::of(&it), it));
	let mut headers: BTreeMap<_, _> = headers.collect();
	headers.retain(|block, _| block.number > finalized.number);

	let mut incoming: Vec<_> =
		headers.values().filter_map(Signal::handover).map(|it| it.voters).collect();
	for block in [finalized, tree.best(finalized)] {
		incoming.extend(chain.database.incoming_voters(block.hash)?);
	}
	let keys: BTreeMap<_, _> = incoming.iter().filter_map(|it| own(it)).chain(current).collect();
	if keys.is_empty() {
		return Err(Error::NoVotersKey(epoch));
	}

	let invalid = headers.keys().map(|it| it.hash).filter(|it| chain.verdicts.is_invalid(it));
	let (invalid, headers) = (invalid.collect(), headers.into_values().collect());
	let testimony = Testimony { lock, headers, invalid, ..proofs(chain, &term)? };
	journal.abstain(epoch)?;
	Ok(testimony.sign::<Ed25519>(&Vec::from_iter(keys)))
}

fn proofs<B: BlockT>(
	chain: &Chain<B>,
	term: &Term<B::Hash>,
) -> Result<Testimony<B::Header>, Error> {
	let (archive, epoch) = (&chain.archive, term.voters.epoch);
	let first = archive.recoveries.all().map(|it| it.epoch).rfind(|&it| it <= epoch).unwrap_or(0);
	let missing = || Error::Settings("the database lacks a proof that it should have");
	let handovers = (first..epoch).map(|epoch| archive.handover(epoch)?.ok_or_else(missing));
	let proof = archive.latest()?.filter(|it| it.epoch() == epoch).map(|proof| {
		let header = chain.database.header(proof.block().hash)?.ok_or_else(missing)?;
		Ok::<_, Error>(archive.direct(&proof, &header))
	});
	Ok(Testimony {
		genesis: archive.genesis,
		epoch,
		handovers: handovers.collect::<Result<_, _>>()?,
		proof: proof.transpose()?,
		lock: None,
		headers: Vec::new(),
		invalid: Vec::new(),
	})
}

/// R2: verifies the claims, from the voters of genesis or of the chain's last recovery on.
///
/// # Errors
///
/// The place of the first claim that is refused, and why.
pub fn survey<H: Header>(
	genesis: Voters<H::Hash>,
	earlier: &[Recovery<H::Hash>],
	claims: &[RecoveryClaim<H>],
) -> Result<Survey<H::Hash>, (usize, Objection)> {
	let origin = pbft_primitives::BlockRef { number: 0, hash: genesis.genesis };
	survey_from((origin, genesis), earlier, claims)
}

/// [`survey`], for a chain that has switched: `first` is its switch block, and the voters named there.
pub fn survey_from<H: Header>(
	first: (pbft_primitives::BlockRef<H::Hash>, Voters<H::Hash>),
	earlier: &[Recovery<H::Hash>],
	claims: &[RecoveryClaim<H>],
) -> Result<Survey<H::Hash>, (usize, Objection)> {
	let trusted = earlier.last().map_or(first, |record| (record.base, record.committee()));
	pbft_core::host::survey::<H, Ed25519>(trusted, claims)
}

/// Checks that nodes of this chain can run these records, one after the other.
pub fn check<Hash: Copy + Ord + codec::Encode + std::fmt::Debug>(
	genesis: Hash,
	records: &[Recovery<Hash>],
) -> Result<(), Conflict> {
	Recoveries::new(genesis, records.into()).map(drop)
}
