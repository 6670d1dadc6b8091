//! From claims to a record (R2).

use super::{RecoveryClaim, Testimony};
use crate::checker::{Checker, Scheme};
use pbft_primitives::{
	quorum, recovery_epoch, BlockRef, Certificate, Epoch, Error, FinalityProof, Height, Lock,
	Phase, Recovery, Signal, VoterId, Voters,
};
use sp_runtime::traits::Header;
use std::collections::BTreeMap;

/// Why a claim or a contribution is refused.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs)]
pub enum Objection {
	#[error("it is for another chain")]
	OtherChain,
	#[error("its signature is wrong")]
	Unsigned,
	#[error("it is from before the chain's last recovery")]
	Stale,
	#[error("it follows a recovery that the chain specification lacks")]
	UnknownRecovery,
	#[error("its hand-overs do not lead to its epoch")]
	Unconnected,
	#[error("a proof or a certificate in it is refused: {0}")]
	Invalid(#[from] Error),
	#[error(
		"it proves a block final that conflicts with another proof. A third of the voters or \
		 more have broken the protocol"
	)]
	Forked,
	#[error(
		"another claim holds a vote by its key that it does not account for. Its journal was lost or \
		 restored from a backup, so leave it out"
	)]
	Belied,
	/// With the place of that other claim.
	#[error(
		"its lock would be the base, and claim number {} says that this block is invalid. One of the two is \
		 false, and nothing here shows which. Leave both out, and get more claims",
		.0 + 1
	)]
	Disputed(usize),
	#[error(
		"it proves a block of epoch {epoch} final, and the claims end in epoch {claimed}. The chain has \
		 gone on under later voters, so get their claims"
	)]
	Beyond { epoch: Epoch, claimed: Epoch },
	/// With the lowest height that the claimants may lack.
	#[error(
		"it proves more than the claims do, and lacks some of the blocks between. Make it again with \
		 --from {0}"
	)]
	LacksBlocks(Height),
	#[error("the body of its block {0} does not match the header")]
	WrongBody(Height),
}

/// How many of one epoch's voters have claimed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Headcount {
	/// The epoch.
	pub epoch: Epoch,
	/// How many voters it has.
	pub voters: u32,
	/// How many of those have claimed.
	pub claims: u32,
	/// How many more have made a claim that shows no block, as one from a wiped disk would.
	pub blank: u32,
	/// How many more have made a claim that a contribution shows to be false.
	pub belied: u32,
}

impl Headcount {
	/// f + 1, so that every quorum has one of them.
	pub fn needed(&self) -> u32 {
		self.voters - quorum(self.voters) + 1
	}

	/// How many of the counted claims may be false. `None` if there are too few even without that.
	pub fn survives(&self) -> Option<u32> {
		let undiscovered = (self.needed() - 1).saturating_sub(self.belied);
		Some(self.claims.checked_sub(self.needed())?.min(undiscovered))
	}
}

/// What some claims show.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Survey<Hash> {
	/// Its voters are those that have claimed.
	pub record: Recovery<Hash>,
	/// The highest block that they prove final.
	pub proved: BlockRef<Hash>,
	/// Of the highest epoch.
	pub current: Headcount,
	/// Of the next, if the base hands over.
	pub incoming: Option<Headcount>,
	/// The highest lock, if no claim has the headers that would make it the base.
	pub lost_lock: Option<BlockRef<Hash>>,
	/// The claims that are by none of those epochs' voters.
	pub strangers: Vec<usize>,
}

impl<Hash> Survey<Hash> {
	/// How many false claims the record would survive. `None` if a final block could be lost anyway.
	pub fn survives(&self) -> Option<u32> {
		let counts = [self.current].into_iter().chain(self.incoming);
		counts.map(|it| it.survives()).min().flatten().filter(|_| self.lost_lock.is_none())
	}
}

/// The base and its ancestors down to `proved`. `Err` has a lock whose chain cannot be followed.
///
/// It is V3's rule. A lock that does not extend the proved block has been overtaken by it.
pub fn choose_base<Hash: Copy + Eq>(
	proved: BlockRef<Hash>,
	locks: impl Iterator<Item = Lock<Hash>>,
	parent_of: impl Fn(BlockRef<Hash>) -> Option<Hash>,
) -> Result<Vec<BlockRef<Hash>>, BlockRef<Hash>> {
	let highest = locks.max_by_key(Lock::rank).map_or(proved, |lock| lock.block);
	let (mut descent, mut at) = (vec![highest], highest);
	while at.number > proved.number {
		at = BlockRef { number: at.number - 1, hash: parent_of(at).ok_or(highest)? };
		descent.push(at);
	}
	Ok(if at == proved { descent } else { vec![proved] })
}

/// Each epoch's first parent and voters, from the trusted one on.
pub(super) struct Epochs<Hash, S>(Vec<(BlockRef<Hash>, Checker<Hash, S>)>);

impl<Hash: Copy + Eq + codec::Encode, S: Scheme> Epochs<Hash, S> {
	/// Verifies the claims, each by itself and against the others.
	pub fn of<H: Header<Hash = Hash>>(
		(origin, trusted): (BlockRef<Hash>, Voters<Hash>),
		claims: &[RecoveryClaim<H>],
	) -> Result<Self, (usize, Objection)> {
		let mut epochs = Self(vec![(origin, Checker::new(trusted))]);
		for (at, claim) in claims.iter().enumerate() {
			epochs.check(claim).map_err(|objection| (at, objection))?;
		}
		let certificates = || claims.iter().flat_map(|it| it.testimony.certificates());
		match claims.iter().position(|claim| certificates().any(|it| epochs.belies(it, claim))) {
			Some(at) => Err((at, Objection::Belied)),
			None => Ok(epochs),
		}
	}

	pub fn latest(&self) -> (BlockRef<Hash>, &Voters<Hash>) {
		self.0.last().map(|(origin, checker)| (*origin, checker.voters())).expect("not empty")
	}

	/// The highest block that these verified claims prove final.
	pub fn highest_proof<H: Header<Hash = Hash>>(
		&self,
		claims: &[RecoveryClaim<H>],
	) -> Result<BlockRef<Hash>, (usize, Objection)> {
		let (mut proved, voters) = self.latest();
		for (at, claim) in claims.iter().enumerate() {
			let proof = claim.testimony.proof.as_ref().filter(|it| it.epoch() == voters.epoch);
			let Some(block) = proof.map(|it| it.proof.block()) else { continue };
			if block.number == proved.number && block != proved {
				return Err((at, Objection::Forked));
			} else if block.number > proved.number {
				proved = block;
			}
		}
		Ok(proved)
	}

	/// Verifies all that it says, and learns of the epochs that it leads to.
	fn check<H: Header<Hash = Hash>>(&mut self, claim: &RecoveryClaim<H>) -> Result<(), Objection> {
		let said = &claim.testimony;
		if said.genesis != self.latest().1.genesis {
			return Err(Objection::OtherChain);
		} else if !claim.is_signed::<S>() {
			return Err(Objection::Unsigned);
		}
		let at = self.follow(said.epoch, &said.handovers)?;
		said.proof.iter().try_for_each(|proof| self.proved(at, proof).map(drop))?;
		Ok(said.lock.iter().try_for_each(|lock| lock.verify(Phase::Prepare, &self.0[at].1))?)
	}

	/// Verifies that these hand-overs lead to that epoch, and returns the epoch's place.
	pub fn follow<H: Header<Hash = Hash>>(
		&mut self,
		epoch: Epoch,
		handovers: &[FinalityProof<H>],
	) -> Result<usize, Objection> {
		let first = self.0[0].1.voters().epoch;
		if epoch.checked_sub(first).ok_or(Objection::Stale)? as usize != handovers.len() {
			let is_beyond = epoch >= recovery_epoch(first);
			return Err(if is_beyond {
				Objection::UnknownRecovery
			} else {
				Objection::Unconnected
			});
		}

		for (at, handover) in handovers.iter().enumerate() {
			let known = self.0.get(at + 1).map(|(origin, _)| *origin);
			// Even a known one is verified, since its votes can belie other claims.
			let next = Signal::handover(self.proved(at, handover)?);
			if known == Some(handover.proof.block()) {
				continue;
			}
			let voters = self.0[at].1.voters();
			let next = next.filter(|it| Some(it.epoch) == voters.epoch.checked_add(1));
			let next = next.ok_or(Error::NoHandover)?;
			if known.is_some() {
				return Err(Objection::Forked);
			}
			let voters = Voters { genesis: voters.genesis, epoch: next.epoch, keys: next.voters };
			self.0.push((handover.proof.block(), Checker::new(voters)));
		}
		Ok(handovers.len())
	}

	/// Whether this verified certificate has a vote that the claim's voter could not have forgotten.
	pub fn belies<H: Header<Hash = Hash>>(
		&self,
		certificate: &Certificate<H>,
		claim: &RecoveryClaim<H>,
	) -> bool {
		let mut sets = self.0.iter().map(|(_, checker)| checker.voters());
		let Some(voters) = sets.find(|it| it.epoch == certificate.epoch) else { return false };
		let said = &claim.testimony;
		let lock = said.lock.as_ref().map(|it| it.as_lock().rank());
		let is_own = |voter| voters.keys.get(voter as usize).is_some_and(|key| claim.is_by(key));
		certificate.signed_votes().filter(|vote| is_own(vote.voter)).any(|vote| {
			let is_above_lock = vote.body.phase == Phase::Commit && Some(vote.body.rank()) > lock;
			voters.epoch > said.epoch || voters.epoch == said.epoch && is_above_lock
		})
	}

	pub fn proved<'a, H: Header<Hash = Hash>>(
		&self,
		at: usize,
		proof: &'a FinalityProof<H>,
	) -> Result<&'a H, Error> {
		proof.proof.verify(&self.0[at].1)?;
		let block = proof.proof.block();
		proof
			.headers
			.first()
			.filter(|it| BlockRef::of(*it) == block)
			.ok_or(Error::BrokenLink(block.number))
	}
}

/// P2: one of any f + 1 voters has prepared a lock, and has executed its block before it claimed.
fn check_undisputed<H: Header>(
	base: BlockRef<H::Hash>,
	voters: &Voters<H::Hash>,
	claims: &[RecoveryClaim<H>],
) -> Result<(), (usize, Objection)> {
	let holds = |claim: &RecoveryClaim<H>| claim.testimony.lock.iter().any(|it| it.block == base);
	let denies = |claim: &RecoveryClaim<H>| {
		claim.testimony.invalid.contains(&base.hash)
			&& voters.keys.iter().any(|key| claim.is_by(key))
	};
	let (size, keys) = (voters.keys.len() as u32, voters.keys.iter());
	let holders = keys.filter(|key| claims.iter().any(|claim| claim.is_by(key) && holds(claim)));
	match claims.iter().position(holds).zip(claims.iter().position(denies)) {
		// Of more than f holders one is honest, and has executed it.
		Some((holder, denier)) if holders.count() as u32 <= size - quorum(size) => {
			Err((holder, Objection::Disputed(denier)))
		}
		_ => Ok(()),
	}
}

/// Takes the voters of genesis or of the last recovery, and their first parent.
///
/// # Errors
///
/// The place of the first claim that is refused, and why.
pub fn survey<H: Header, S: Scheme>(
	trusted: (BlockRef<H::Hash>, Voters<H::Hash>),
	claims: &[RecoveryClaim<H>],
) -> Result<Survey<H::Hash>, (usize, Objection)> {
	let epochs = Epochs::<_, S>::of(trusted, claims)?;
	conclude(epochs.latest().1, claims, &[epochs.highest_proof(claims)?], [], false, &[])
}

/// Makes the record from verified claims, whose highest epoch has these voters.
///
/// `proved` rises from the highest block that the claims prove to the highest that anybody does, and `contributed` has the
/// headers above the first of those. `false_claims` has the places of the claims that contributions belie.
pub(super) fn conclude<'a, H: Header>(
	voters: &Voters<H::Hash>,
	claims: &'a [RecoveryClaim<H>],
	proved: &[BlockRef<H::Hash>],
	contributed: impl IntoIterator<Item = &'a H>,
	has_contributions: bool,
	false_claims: &[usize],
) -> Result<Survey<H::Hash>, (usize, Objection)> {
	let (&proved, below) = proved.split_last().expect("the first parent at least is final; qed");
	let latest = || claims.iter().map(|it| &it.testimony).filter(|it| it.epoch == voters.epoch);
	let claimed = latest()
		.flat_map(|said| said.headers.iter().chain(said.proof.iter().flat_map(|it| &it.headers)));
	let headers: BTreeMap<_, _> =
		claimed.chain(contributed).map(|it| (BlockRef::of(it), it)).collect();
	let locks = latest().filter_map(|said| said.lock.as_ref().map(|it| it.as_lock()));
	let chosen = choose_base(proved, locks, |block| Some(*headers.get(&block)?.parent_hash()));
	let lost_lock = chosen.as_ref().err().copied();
	let descent = chosen.unwrap_or(vec![proved]);
	if descent[0] != proved {
		check_undisputed(descent[0], voters, claims)?;
	}
	let next = headers.get(&descent[0]).and_then(|it| Signal::handover(*it));
	let next = next.filter(|it| it.epoch > voters.epoch);

	let has_begun = has_contributions || claims.iter().any(|it| it.testimony.shows_a_quorum());
	let count = |epoch, keys: &[VoterId]| {
		let claimed = |is_taken: &dyn Fn(usize, &Testimony<H>) -> bool| {
			let taken =
				|| claims.iter().enumerate().filter(|(at, it)| is_taken(*at, &it.testimony));
			keys.iter().filter(|key| taken().any(|(_, claim)| claim.is_by(key))).count() as u32
		};
		let unrefuted = claimed(&|at, _| !false_claims.contains(&at));
		let claims =
			claimed(&|at, said| !false_claims.contains(&at) && (!has_begun || !said.is_blank()));
		let (blank, belied) = (unrefuted - claims, claimed(&|_, _| true) - unrefuted);
		Headcount { epoch, voters: keys.len() as u32, claims, blank, belied }
	};
	// A node votes with one key, and an incoming one is the later.
	let known: Vec<_> = next.iter().flat_map(|it| &it.voters).chain(&voters.keys).collect();
	let places: Vec<_> =
		claims.iter().map(|it| known.iter().position(|key| it.is_by(key))).collect();
	let seated = known.iter().zip(0..).filter(|(_, at)| places.contains(&Some(*at)));
	let ancestors = descent[1..].iter().chain(below.iter().rev());
	Ok(Survey {
		record: Recovery {
			genesis: voters.genesis,
			ends: voters.epoch,
			epoch: recovery_epoch(voters.epoch),
			base: descent[0],
			ancestors: ancestors.map(|it| it.hash).collect(),
			voters: seated.map(|(&key, _)| key.clone()).collect(),
			producers: Vec::new(),
		},
		proved,
		current: count(voters.epoch, &voters.keys),
		incoming: next.as_ref().map(|it| count(it.epoch, &it.voters)),
		lost_lock,
		strangers: (0..claims.len()).filter(|&at| places[at].is_none()).collect(),
	})
}
