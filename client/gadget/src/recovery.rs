//! Bringing back a chain that has lost its quorum for good. `docs/protocol.md` has the rules, R1 to R5.
//!
//! Each surviving voter makes a [`claim`]. Anyone turns those into a record with [`survey`], and each
//! node passes that to [`crate::block_import_with`].
//!
//! Any node can also [`contribute`] its latest proof. [`survey_with`] takes those too, and gives the blocks that each node
//! then passes to [`import_blocks`].

use crate::{
	chain::Chain,
	journal::Journal,
	keys::{Ed25519, Keys},
	restore, BlockRef, Config, Error, FinalityProof, Link, PbftBlockImport, LOG_TARGET,
};
use futures::future::BoxFuture;
use pbft_core::host::{is_whole, Recoveries, Term};
#[doc(inline)]
pub use pbft_core::host::{
	Conflict, Contribution, Findings, Headcount, Objection, RecoveryClaim, Survey, Testimony, Unfit,
};
use pbft_primitives::{Epoch, Height, Recovery, Signal, VoterId, Voters};
use sc_consensus::ImportResult;
use sc_keystore::LocalKeystore;
use sp_runtime::traits::{Block as BlockT, Header};
use std::{collections::BTreeMap, sync::Arc, time::Duration};

/// Unless it is told where to begin, a contribution has at most this many blocks, and stops once it has this many bytes.
const CONTRIBUTED_BLOCKS: Height = 1_024;
const CONTRIBUTED_BYTES: usize = 32 << 20;
const RETRY_INTERVAL: Duration = Duration::from_secs(1);

const NOT_SWITCHED: Error =
	Error::Settings("the chain has not switched yet, as far as this node knows");
const PROOF_MISSING: Error = Error::Settings("the database lacks a proof that it should have");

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
		return Err(NOT_SWITCHED);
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
	Ok(Testimony {
		genesis: archive.genesis,
		epoch,
		handovers: handovers(chain, epoch)?,
		proof: latest_proof(chain)?.filter(|it| it.epoch() == epoch),
		lock: None,
		headers: Vec::new(),
		invalid: Vec::new(),
	})
}

/// The hand-overs that lead to this epoch, from genesis or from the last recovery.
fn handovers<B: BlockT>(chain: &Chain<B>, epoch: Epoch) -> Result<Vec<FinalityProof<B>>, Error> {
	let archive = &chain.archive;
	let first = archive.recoveries.all().map(|it| it.epoch).rfind(|&it| it <= epoch).unwrap_or(0);
	(first..epoch).map(|epoch| archive.handover(epoch)?.ok_or(PROOF_MISSING)).collect()
}

fn latest_proof<B: BlockT>(chain: &Chain<B>) -> Result<Option<FinalityProof<B>>, Error> {
	let Some(proof) = chain.archive.latest()? else { return Ok(None) };
	let header = chain.database.header(proof.block().hash)?.ok_or(PROOF_MISSING)?;
	Ok(Some(chain.archive.direct(&proof, &header)))
}

/// R2: this node's latest proof, with its last blocks or with those `from` that height on.
///
/// The node must not be running. It needs no key, and is bound to nothing.
pub async fn contribute<B: BlockT>(
	link: Link<B>,
	config: &Config,
	from: Option<Height>,
) -> Result<Contribution<B>, Error> {
	let chain = &link.import.chain;
	if chain.is_asleep() {
		return Err(NOT_SWITCHED);
	} else if config.journal.is_dir() {
		// After a crash, only the journal may have the latest proof.
		let (journal, blocks) = Journal::open_beside(&config.journal, chain)?;
		restore::journal(&link.import, journal.memory.proofs(), blocks).await?;
	}
	let proof = latest_proof(chain)?.ok_or(Error::NothingFinalized)?;
	let top = proof.proof.block();
	let lowest = from.unwrap_or(top.number.saturating_sub(CONTRIBUTED_BLOCKS - 1)).max(1);
	let (mut blocks, mut bytes, mut hash) = (Vec::new(), 0, top.hash);
	for number in (lowest..=top.number).rev() {
		let block = match chain.database.block(hash)? {
			None if from.is_some() => return Err(Error::BlockNotStored(number)),
			Some(block) if from.is_some() || bytes < CONTRIBUTED_BYTES => block,
			_ => break,
		};
		(bytes, hash) = (bytes + block.encoded_size(), *block.header().parent_hash());
		blocks.push(block);
	}
	blocks.reverse();
	Ok(Contribution { handovers: handovers(chain, proof.epoch())?, proof, blocks })
}

/// Imports [`Findings::blocks`] before the node starts. If the node lacks their parent, the returned task imports them once
/// sync has brought it. Spawn that task as a blocking one.
///
/// A record's fingerprint does not cover these blocks, so it refuses any that does not lead to a block which a record names.
pub async fn import_blocks<B: BlockT>(
	link: &Link<B>,
	mut blocks: Vec<B>,
) -> Result<BoxFuture<'static, ()>, Error> {
	let import = link.import.clone();
	drop_finalized(&import, &mut blocks);
	let mut parent = None;
	for block in blocks.iter().rev() {
		let name = BlockRef::<B>::of(block.header());
		let is_named = (import.chain.archive.recoveries.all())
			.any(|record| name.hash == record.base.hash || record.ancestors.contains(&name.hash));
		if !(is_named || parent == Some(name.hash)) || !is_whole(block) {
			return Err(Error::StrayRecoveryBlock(name.number));
		}
		parent = Some(*block.header().parent_hash());
	}
	let mut waiting = import_connected(&import, blocks).await?;
	if !waiting.is_empty() {
		log::info!(target: LOG_TARGET, "{} contributed blocks wait for sync to bring their parent", waiting.len());
	}
	Ok(Box::pin(async move {
		while !waiting.is_empty() {
			tokio::time::sleep(RETRY_INTERVAL).await;
			drop_finalized(&import, &mut waiting);
			match import_connected(&import, waiting).await {
				Ok(rest) => waiting = rest,
				Err(error) => return log::error!(target: LOG_TARGET, "{error}"),
			}
		}
	}))
}

fn drop_finalized<B: BlockT>(import: &PbftBlockImport<B>, blocks: &mut Vec<B>) {
	let finalized = import.chain.handle.finality().block.number;
	blocks.retain(|block| BlockRef::<B>::of(block.header()).number > finalized);
}

/// Returns the blocks that lack a parent.
async fn import_connected<B: BlockT>(
	import: &PbftBlockImport<B>,
	blocks: Vec<B>,
) -> Result<Vec<B>, Error> {
	let (chain, mut imported, mut unconnected) = (&import.chain, 0, Vec::new());
	for block in blocks {
		if chain.is_warping() || chain.database.header(*block.header().parent_hash())?.is_none() {
			unconnected.push(block);
			continue;
		}
		let number = BlockRef::<B>::of(block.header()).number;
		let result = import.restore(block).await;
		let result = result.map_err(|source| Error::RecoveryBlock { number, source })?;
		imported += usize::from(matches!(result, ImportResult::Imported(_)));
	}
	if imported > 0 {
		log::info!(target: LOG_TARGET, "Imported {imported} blocks that were contributed to a recovery");
	}
	Ok(unconnected)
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
	pbft_core::host::survey::<H, Ed25519>(trusted(first, earlier), claims)
}

/// [`survey_from`], with contributions. `first` is the genesis block or the switch block, and its voters.
///
/// # Errors
///
/// The place of the first claim or contribution that is refused, and why. The contributions' places follow the claims'.
pub fn survey_with<B: BlockT>(
	first: (BlockRef<B>, Voters<B::Hash>),
	earlier: &[Recovery<B::Hash>],
	claims: &[RecoveryClaim<B::Header>],
	contributions: &[Contribution<B>],
) -> Result<Findings<B>, (usize, Objection)> {
	pbft_core::host::survey_with::<B, Ed25519>(trusted(first, earlier), claims, contributions)
}

fn trusted<Hash: Copy + Eq + codec::Encode>(
	first: (pbft_primitives::BlockRef<Hash>, Voters<Hash>),
	earlier: &[Recovery<Hash>],
) -> (pbft_primitives::BlockRef<Hash>, Voters<Hash>) {
	earlier.last().map_or(first, |record| (record.base, record.committee()))
}

/// Checks that nodes of this chain can run these records, one after the other.
pub fn check<Hash: Copy + Ord + codec::Encode + std::fmt::Debug>(
	genesis: Hash,
	records: &[Recovery<Hash>],
) -> Result<(), Conflict> {
	Recoveries::new(genesis, records.into()).map(drop)
}
