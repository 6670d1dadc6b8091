//! A node's latest proof with its blocks, which keeps a false claim from dropping those blocks (R2).

use super::{
	base::{conclude, Epochs},
	Objection, RecoveryClaim, Survey,
};
use crate::{blocks::is_whole, checker::Scheme};
use codec::{Decode, DecodeAll, Encode};
use pbft_primitives::{BlockRef, Error, FinalityProof, Height, Proof, Voters};
use sp_runtime::traits::{Block, Header as _};
use std::collections::BTreeMap;

const VERSION: u8 = 1;

/// What any node can add to the claims. It proves itself, so nobody signs it.
#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode)]
pub struct Contribution<B: Block> {
	/// The ends of the epochs before the proof's, since genesis or since the last recovery.
	pub handovers: Vec<FinalityProof<B::Header>>,
	/// The proof of the node's finalized block.
	pub proof: FinalityProof<B::Header>,
	/// The last blocks up to that one. The claimants may lack them.
	pub blocks: Vec<B>,
}

impl<B: Block> Contribution<B> {
	/// The versioned form that operators pass around.
	pub fn to_bytes(&self) -> Vec<u8> {
		(VERSION, self).encode()
	}

	/// Reads what [`Self::to_bytes`] wrote. The result is not verified yet.
	pub fn from_bytes(bytes: &[u8]) -> Result<Self, Error> {
		match bytes {
			[VERSION, rest @ ..] => Self::decode_all(&mut &*rest).map_err(|_| Error::Malformed),
			[version, ..] => Err(Error::UnknownVersion(*version)),
			[] => Err(Error::Malformed),
		}
	}

	fn verify<S: Scheme>(&self, epochs: &mut Epochs<B::Hash, S>) -> Result<(), Objection> {
		if self.proof.genesis != epochs.latest().1.genesis {
			return Err(Objection::OtherChain);
		}
		let place = epochs.follow(self.proof.epoch(), &self.handovers)?;
		epochs.proved(place, &self.proof)?;
		match self.blocks.iter().find(|block| !is_whole(*block)) {
			Some(block) => Err(Objection::WrongBody(BlockRef::of(block.header()).number)),
			None => Ok(()),
		}
	}
}

/// What some claims and contributions show together.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Findings<B: Block> {
	/// Its base includes every block that a contribution proves.
	pub survey: Survey<B::Hash>,
	/// The contributed final blocks that some claimant may lack, in rising order. A node with the record must import them.
	pub blocks: Vec<B>,
	/// The claims that a contribution shows to be false. They are not among the survey's counted claims.
	pub false_claims: Vec<usize>,
}

/// [`super::survey`], with contributions. They change the base only if it lacks a block that they prove.
///
/// # Errors
///
/// The place of the first claim or contribution that is refused, and why. The contributions' places follow the claims'.
pub fn survey_with<B: Block, S: Scheme>(
	trusted: (BlockRef<B::Hash>, Voters<B::Hash>),
	claims: &[RecoveryClaim<B::Header>],
	contributions: &[Contribution<B>],
) -> Result<Findings<B>, (usize, Objection)> {
	let mut epochs = Epochs::<_, S>::of(trusted, claims)?;
	let (claimed_epoch, claimed) = (epochs.latest().1.epoch, epochs.highest_proof(claims)?);
	let placed = || contributions.iter().zip(claims.len()..);
	for (contribution, at) in placed() {
		contribution.verify(&mut epochs).map_err(|objection| (at, objection))?;
		let epoch = contribution.proof.epoch();
		if epoch > claimed_epoch {
			return Err((at, Objection::Beyond { epoch, claimed: claimed_epoch }));
		}
	}

	let blocks = contributions.iter().flat_map(|it| &it.blocks);
	let blocks: BTreeMap<_, _> = blocks.map(|it| (BlockRef::of(it.header()), it)).collect();
	let mut longest: Vec<&B> = Vec::new();
	// An earlier epoch's true proofs end at its hand-over, and its retired keys can sign any other block.
	for (contribution, at) in placed().filter(|(it, _)| it.proof.epoch() == claimed_epoch) {
		let chain = chain_above(claimed, contribution.proof.proof.block(), &blocks);
		let chain = chain.map_err(|objection| (at, objection))?;
		if chain.iter().zip(&longest).any(|(own, other)| own.header() != other.header()) {
			return Err((at, Objection::Forked));
		} else if chain.len() > longest.len() {
			longest = chain;
		}
	}

	let above = longest.iter().map(|it| BlockRef::of(it.header()));
	let proved: Vec<_> = [claimed].into_iter().chain(above).collect();
	let headers = longest.iter().map(|it| it.header());
	let is_false = |claim| {
		let proofs = contributions.iter().flat_map(|it| it.handovers.iter().chain([&it.proof]));
		proofs.into_iter().any(|it| match &it.proof {
			Proof::Commit(certificate) => epochs.belies(certificate, claim),
			Proof::Checkpoint(_) => false,
		})
	};
	let false_claims: Vec<_> = (0..claims.len()).filter(|&at| is_false(&claims[at])).collect();
	let (voters, has_contributions) = (epochs.latest().1, !contributions.is_empty());
	// The claimant with the highest proof may be a liar, and keep its blocks to itself.
	let proofs = claims.iter().map(|it| it.testimony.proof.as_ref());
	let lowest = proofs.map(|it| it.map_or(0, |it| it.proof.block().number)).min().unwrap_or(0);
	let (lacked, _) = descend(claimed, lowest.max(epochs.latest().0.number), &blocks);
	Ok(Findings {
		survey: conclude(voters, claims, &proved, headers, has_contributions, &false_claims)?,
		blocks: lacked.into_iter().chain(longest).cloned().collect(),
		false_claims,
	})
}

/// The blocks from the child of `floor` up to `tip`. Both of those are final.
fn chain_above<'a, B: Block>(
	floor: BlockRef<B::Hash>,
	tip: BlockRef<B::Hash>,
	blocks: &BTreeMap<BlockRef<B::Hash>, &'a B>,
) -> Result<Vec<&'a B>, Objection> {
	match descend(tip, floor.number, blocks) {
		(_, parent) if parent.number > floor.number => {
			Err(Objection::LacksBlocks(floor.number + 1))
		}
		(_, parent) if parent.number == floor.number && parent != floor => Err(Objection::Forked),
		(chain, _) => Ok(chain),
	}
}

/// `tip` and its ancestors above the height `floor`, as far as `blocks` has them, in rising order. Also the lowest one's parent.
fn descend<'a, B: Block>(
	tip: BlockRef<B::Hash>,
	floor: Height,
	blocks: &BTreeMap<BlockRef<B::Hash>, &'a B>,
) -> (Vec<&'a B>, BlockRef<B::Hash>) {
	let (mut chain, mut at) = (Vec::new(), tip);
	while let Some(&block) = blocks.get(&at).filter(|_| at.number > floor) {
		at = BlockRef { number: at.number - 1, hash: *block.header().parent_hash() };
		chain.push(block);
	}
	chain.reverse();
	(chain, at)
}
