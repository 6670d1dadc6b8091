//! What a surviving voter says of itself, once it has vowed to vote no more (R1).

use crate::{checker::Scheme, memory::Memory, term::Term};
use codec::{Decode, DecodeAll, Encode};
use pbft_primitives::{Certificate, Epoch, FinalityProof, Height, Proof, VoterId, VoterSignature};
use sp_runtime::traits::Header;

/// Not that of votes, so a claim is never evidence.
const DOMAIN: [u8; 13] = *b"clinch-stop/1";
const VERSION: u8 = 1;

/// All that a voter knows of what may be final.
#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode)]
pub struct Testimony<H: Header> {
	/// The chain's genesis hash.
	pub genesis: H::Hash,
	/// The latest epoch that the node has entered. In later ones, it has no lock.
	pub epoch: Epoch,
	/// The ends of the epochs since genesis, or since the last recovery.
	pub handovers: Vec<FinalityProof<H>>,
	/// The latest proof of its epoch.
	pub proof: Option<FinalityProof<H>>,
	/// Its lock.
	pub lock: Option<Certificate<H>>,
	/// The unfinalized blocks that it has voted for or is locked on. A quorum has prepared any lock, so
	/// among f + 1 voters one has its headers.
	pub headers: Vec<H>,
	/// P2: those of them that it has executed and found invalid.
	pub invalid: Vec<H::Hash>,
}

/// A signed [`Testimony`].
#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode)]
pub struct RecoveryClaim<H: Header> {
	/// What it says.
	pub testimony: Testimony<H>,
	/// By the node's key as a current voter, and by those that it would come in with.
	pub signatures: Vec<(VoterId, VoterSignature)>,
}

/// Why a journal cannot back a claim.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs)]
pub enum Unfit {
	#[error("the vote journal is missing or empty, so nothing shows what this voter has signed")]
	Missing,
	#[error("the vote journal has forgotten votes, or is another voter's")]
	Forgetful,
	#[error(
		"the vote journal is behind the database, or has none of this voter's votes. Is it the one that \
		 the node has voted with? See --pbft-journal"
	)]
	Behind,
	#[error(
		"the vote journal is ahead of the database. Start the node with the chain specification \
		 that it last ran with, and let it catch up first"
	)]
	Ahead,
}

impl<H: Header> Testimony<H> {
	/// Only a voter whose journal has synced its vow may do this.
	pub fn sign<S: Scheme>(self, keys: &[(VoterId, S::Pair)]) -> RecoveryClaim<H> {
		let bytes = (DOMAIN, &self).encode();
		let signatures = keys.iter().map(|(key, pair)| (key.clone(), S::sign(pair, &bytes)));
		RecoveryClaim { testimony: self, signatures: signatures.collect() }
	}

	/// Whether it proves that a quorum has voted since genesis, or since the last recovery.
	pub(super) fn shows_a_quorum(&self) -> bool {
		!self.handovers.is_empty() || self.proof.is_some() || self.lock.is_some()
	}

	/// Whether it knows no more than a node that has just been installed.
	pub(super) fn is_blank(&self) -> bool {
		!self.shows_a_quorum() && self.headers.is_empty()
	}

	pub(super) fn certificates(&self) -> impl Iterator<Item = &Certificate<H>> {
		let commits = self.handovers.iter().chain(&self.proof).filter_map(|it| match &it.proof {
			Proof::Commit(certificate) => Some(certificate),
			Proof::Checkpoint(_) => None,
		});
		commits.chain(&self.lock)
	}
}

impl<H: Header> RecoveryClaim<H> {
	/// The versioned form that operators pass around.
	pub fn to_bytes(&self) -> Vec<u8> {
		(VERSION, self).encode()
	}

	/// Reads what [`Self::to_bytes`] wrote. The result is not verified yet.
	pub fn from_bytes(bytes: &[u8]) -> Result<Self, pbft_primitives::Error> {
		use pbft_primitives::Error::{Malformed, UnknownVersion};
		match bytes {
			[VERSION, rest @ ..] => Self::decode_all(&mut &*rest).map_err(|_| Malformed),
			[version, ..] => Err(UnknownVersion(*version)),
			[] => Err(Malformed),
		}
	}

	pub(super) fn is_signed<S: Scheme>(&self) -> bool {
		let bytes = (DOMAIN, &self.testimony).encode();
		let holds = |(key, signature): &(_, _)| S::verify(key, &bytes, signature);
		!self.signatures.is_empty() && self.signatures.iter().all(holds)
	}

	pub(super) fn is_by(&self, key: &VoterId) -> bool {
		self.signatures.iter().any(|(signer, _)| signer == key)
	}
}

impl<H: Header> Memory<H> {
	/// The lock to claim, for a node with this key in this epoch, that has finalized this height.
	pub fn lock_to_claim(
		&self,
		term: &Term<H::Hash>,
		key: Option<&VoterId>,
		finalized: Height,
	) -> Result<Option<Certificate<H>>, Unfit> {
		let epoch = term.voters.epoch;
		let mut later = self.states.iter().filter(|(it, _)| **it > epoch);
		// The database can end an epoch a moment before the journal enters the next.
		let Some((&latest, state)) = self.states.range(..=epoch).next_back() else {
			return Err(if later.next().is_some() { Unfit::Ahead } else { Unfit::Missing });
		};
		if later.any(|(_, state)| !state.is_blank()) {
			return Err(Unfit::Ahead);
		} else if self.is_lost || state.pledge.forgetful {
			return Err(Unfit::Forgetful);
		} else if latest < epoch {
			return if finalized == term.origin.number { Ok(None) } else { Err(Unfit::Forgetful) };
		}

		let mut votes = state.pledge.prepare.iter().chain(&state.pledge.commit);
		if votes.any(|vote| term.voters.keys.get(vote.voter as usize) != key) {
			return Err(Unfit::Forgetful);
		} else if state.proofs().any(|proof| proof.block().number > finalized) {
			return Err(Unfit::Ahead);
		}
		// An old copy, or the journal of another node that only follows. D2: a power cut can take the
		// proof that follows a commit.
		let is_level = state.proofs().any(|proof| proof.block().number == finalized)
			|| state.pledge.commit.iter().any(|vote| vote.body.target.number >= finalized);
		let has_voted = self
			.states
			.values()
			.any(|it| it.pledge.prepare.is_some() || it.pledge.commit.is_some());
		if key.is_some() && finalized > term.origin.number && !(is_level && has_voted) {
			return Err(Unfit::Behind);
		}
		Ok(state.lock.as_deref().cloned())
	}
}
