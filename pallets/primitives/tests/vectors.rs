//! The verifier's cases. `vectors.json` holds the same ones for verifiers in other languages.
//!
//! `UPDATE_VECTORS=1` rewrites that file. A case that is in a release must never change.

use pbft_primitives::*;
use serde_json::{json, Value};
use sp_core::{Bytes, Pair, H256};
use sp_runtime::{
	traits::{BlakeTwo256, Header as _},
	Digest, DigestItem,
};

type Header = sp_runtime::generic::Header<u32, BlakeTwo256>;
type Finality = FinalityProof<Header>;

/// The seeds of each epoch's voters, and the last block of each epoch but the last.
const VOTERS: [&[u8]; 3] = [&[1, 2, 3, 4], &[3, 4, 5, 6, 7], &[8, 9, 10, 11]];
const HANDOVERS: [u32; 2] = [3, 6];

const PARAMETERS: Parameters = Parameters {
	batch_max: 256,
	checkpoint_period: 100,
	view_timeout_ms: 2_000,
	max_view_timeout_ms: 32_000,
	collector_from: 64,
};

fn pair(seed: u8) -> VoterPair {
	VoterPair::from_seed(&[seed; 32])
}

fn keys(epoch: usize) -> Vec<VoterId> {
	VOTERS[epoch].iter().map(|&seed| pair(seed).public()).collect()
}

struct Chain(Vec<Header>);

impl Chain {
	fn new(name: u8) -> Self {
		let mut headers = Vec::<Header>::new();
		for number in 0..=70 {
			let mut logs =
				vec![DigestItem::PreRuntime(*b"aura", u64::from(number).to_le_bytes().into())];
			if let Some(ended) = HANDOVERS.iter().position(|&at| at == number) {
				let (epoch, voters, parameters) = (ended as u32 + 1, keys(ended + 1), PARAMETERS);
				let next = EpochInfo { epoch, first_parent: number.into(), voters, parameters };
				logs.push(Signal::Handover(next).into());
			}
			logs.extend((number == 2).then(|| Signal::Proposal.into()));
			if number == 65 {
				logs.extend([
					DigestItem::RuntimeEnvironmentUpdated,
					DigestItem::Other(vec![7; 70]),
				]);
			}
			logs.push(DigestItem::Seal(*b"aura", vec![name; 4]));
			let (root, parent) = (H256::repeat_byte(name), headers.last().map(Header::hash));
			headers.push(Header::new(
				number,
				H256::repeat_byte(!name),
				root,
				parent.unwrap_or_default(),
				Digest { logs },
			));
		}
		Self(headers)
	}

	fn at(&self, number: usize) -> BlockRef<H256> {
		BlockRef::of(&self.0[number])
	}

	fn sign(
		&self,
		epoch: u32,
		voter: u32,
		statement: impl Into<Statement<H256>>,
	) -> VoterSignature {
		let bytes = statement.into().signed_bytes(&self.at(0).hash, epoch);
		pair(VOTERS[epoch as usize][voter as usize]).sign(&bytes)
	}

	fn down_to(&self, number: usize, proof: Proof<Header>) -> Finality {
		let headers =
			self.0[number..=proof.block().number as usize].iter().rev().cloned().collect();
		Finality { genesis: self.at(0).hash, proof, headers }
	}

	fn checkpoint(&self, epoch: u32, signed: usize, number: usize) -> Finality {
		let (block, signers) = (self.at(signed), 0..quorum(VOTERS[epoch as usize].len() as u32));
		let signatures =
			signers.map(|voter| (voter, self.sign(epoch, voter, Checkpoint(block)))).collect();
		self.down_to(number, Proof::Checkpoint(StableCheckpoint { epoch, block, signatures }))
	}

	/// Voter 0 votes for a block `ahead` of the others'.
	fn certificate(
		&self,
		epoch: u32,
		phase: Phase,
		signed: usize,
		ahead: usize,
	) -> Certificate<Header> {
		let votes = (0..quorum(VOTERS[epoch as usize].len() as u32)).map(|voter| {
			let target = self.at(signed + if voter == 0 { ahead } else { 0 });
			let signature = self.sign(epoch, voter, Vote { phase, view: 5, target, floor: 0 });
			Support { voter, target, floor: 0, signature }
		});
		let ancestry = self.0[signed + 1..=signed + ahead].to_vec();
		Certificate {
			epoch,
			view: 5,
			phase,
			block: self.at(signed),
			votes: votes.collect(),
			ancestry,
		}
	}
}

struct Case {
	name: &'static str,
	handovers: Vec<Vec<u8>>,
	proof: Vec<u8>,
	expected: Result<usize, Error>,
}

fn cases(chain: &Chain) -> Vec<Case> {
	let first = chain.checkpoint(0, 3, 3);
	let second = chain.down_to(6, Proof::Commit(chain.certificate(1, Phase::Commit, 6, 0)));
	let certificate = chain.certificate(2, Phase::Commit, 66, 2);
	let good = chain.down_to(63, Proof::Commit(certificate.clone()));

	let via = |name, handovers: &[&Finality], proof: &Finality, expected| {
		let handovers = handovers.iter().map(|it| it.to_bytes()).collect();
		Case { name, handovers, proof: proof.to_bytes(), expected }
	};
	let edited = |name, edit: &dyn Fn(&mut Finality), error| {
		let mut proof = good.clone();
		edit(&mut proof);
		via(name, &[&first, &second], &proof, Err(error))
	};
	let with_votes = |name, edit: &dyn Fn(&mut Certificate<Header>), error| {
		let mut certificate = certificate.clone();
		edit(&mut certificate);
		edited(name, &|it| it.proof = Proof::Commit(certificate.clone()), error)
	};
	let with_bytes = |name, edit: &dyn Fn(&mut Vec<u8>), error| {
		let mut case = edited(name, &|_| {}, error);
		edit(&mut case.proof);
		case
	};
	let other = Chain::new(2).checkpoint(2, 66, 66);
	let relabelled = Finality { genesis: chain.at(0).hash, ..other.clone() };
	let prepares = chain.certificate(2, Phase::Prepare, 66, 0);
	let signature_at = good
		.to_bytes()
		.windows(64)
		.position(|it| it == &certificate.votes[1].signature[..])
		.unwrap();
	let wrong_epoch = |expected, found| Error::WrongEpoch { expected, found };
	vec![
		via("a block two epochs on", &[&first, &second], &good, Ok(63)),
		via("the same by a checkpoint", &[&first, &second], &chain.checkpoint(2, 63, 63), Ok(63)),
		via("genesis", &[], &chain.checkpoint(0, 2, 0), Ok(0)),
		via("a hand-over block", &[&first], &second, Ok(6)),
		with_bytes("a flipped bit", &|it| it[signature_at] ^= 1, Error::BadSignature(1)),
		with_votes(
			"a repeated signer",
			&|it| it.votes[2] = it.votes[1].clone(),
			Error::RepeatedSigner(1),
		),
		with_votes(
			"one vote short",
			&|it| it.votes.truncate(2),
			Error::NoQuorum { needed: 3, found: 2 },
		),
		via("another chain's proof", &[&first, &second], &other, Err(Error::WrongChain)),
		via(
			"the same under this chain's name",
			&[&first, &second],
			&relabelled,
			Err(Error::BadSignature(0)),
		),
		via("a wrong epoch", &[&first], &good, Err(wrong_epoch(1, 2))),
		via(
			"voters that have handed over",
			&[&first],
			&chain.checkpoint(0, 9, 9),
			Err(wrong_epoch(1, 0)),
		),
		via("a skipped hand-over", &[&second], &good, Err(Error::SkippedHandover(0))),
		via("a repeated hand-over", &[&first, &first], &good, Err(wrong_epoch(1, 0))),
		via(
			"a proposal for a hand-over",
			&[&chain.checkpoint(0, 2, 2)],
			&good,
			Err(Error::NoHandover),
		),
		via(
			"an earlier hand-over",
			&[&first, &chain.checkpoint(1, 4, 3)],
			&good,
			Err(Error::NoHandover),
		),
		via("a hand-over voted past", &[&chain.checkpoint(0, 4, 3)], &good, Err(Error::NoHandover)),
		edited(
			"a broken header link",
			&|it| it.headers[2].state_root = H256::zero(),
			Error::BrokenLink(64),
		),
		edited("a missing header", &|it| drop(it.headers.remove(1)), Error::BrokenLink(65)),
		edited("no header", &|it| it.headers.clear(), Error::BrokenLink(66)),
		with_votes("prepares", &|it| *it = prepares.clone(), Error::WrongPhase),
		with_votes("a stranger", &|it| it.votes[2].voter = 4, Error::UnknownVoter(4)),
		with_votes("signers out of order", &|it| it.votes.swap(0, 1), Error::SignersOutOfOrder),
		with_votes(
			"a vote that nothing links",
			&|it| it.ancestry.truncate(1),
			Error::BrokenAncestry(0),
		),
		with_votes(
			"a spare header",
			&|it| it.ancestry.push(chain.0[1].clone()),
			Error::UnusedHeaders,
		),
		with_votes(
			"a vote for a lower block",
			&|it| it.votes[1].target = chain.at(65),
			Error::HeightNotCovered(1),
		),
		with_votes("a commit with a floor", &|it| it.votes[1].floor = 1, Error::BadFloor(1)),
		with_bytes("a later format", &|it| it[0] = 2, Error::UnknownVersion(2)),
		with_bytes("a byte too few", &|it| it.truncate(it.len() - 1), Error::Malformed),
		with_bytes("a byte too many", &|it| it.push(0), Error::Malformed),
		with_bytes("no bytes", &|it| it.clear(), Error::Malformed),
	]
}

fn trusted(chain: &Chain) -> Voters<H256> {
	Voters { genesis: chain.at(0).hash, epoch: 0, keys: keys(0) }
}

fn verify(chain: &Chain, handovers: &[Vec<u8>], proof: &[u8]) -> Result<Header, Error> {
	let mut verifier = Verifier::new(trusted(chain));
	for handover in handovers {
		verifier.follow(&Finality::from_bytes(handover)?)?;
	}
	verifier.verify(&Finality::from_bytes(proof)?).cloned()
}

#[test]
fn each_case_has_its_verdict() {
	let chain = Chain::new(1);
	for Case { name, handovers, proof, expected } in cases(&chain) {
		let expected = expected.map(|number| chain.0[number].clone());
		assert_eq!(verify(&chain, &handovers, &proof), expected, "{name}");
	}
}

#[test]
fn no_flipped_bit_leaves_a_proof_valid() {
	let chain = Chain::new(1);
	let Case { handovers, mut proof, .. } = cases(&chain).remove(0);
	let mut verifier = Verifier::new(trusted(&chain));
	handovers.iter().for_each(|it| verifier.follow(&Finality::from_bytes(it).unwrap()).unwrap());
	for bit in 0..8 * proof.len() {
		proof[bit / 8] ^= 1 << (bit % 8);
		let verdict = Finality::from_bytes(&proof).and_then(|it| verifier.verify(&it).cloned());
		assert!(verdict.is_err(), "bit {bit}");
		proof[bit / 8] ^= 1 << (bit % 8);
	}
}

#[test]
fn the_shared_file_has_these_cases() {
	let chain = Chain::new(1);
	let cases = cases(&chain).into_iter().map(|Case { name, handovers, proof, expected }| {
		let verdict = match expected.map(|number| &chain.0[number]) {
			Ok(header) => json!({ "block": {
				"number": header.number,
				"hash": header.hash(),
				"parentHash": header.parent_hash,
				"stateRoot": header.state_root,
				"extrinsicsRoot": header.extrinsics_root,
			} }),
			Err(error) => {
				let reason: String =
					format!("{error:?}").chars().take_while(char::is_ascii_alphabetic).collect();
				json!({ "reason": reason, "message": error.to_string() })
			}
		};
		let handovers: Vec<_> = handovers.into_iter().map(Bytes).collect();
		json!({ "name": name, "handovers": handovers, "proof": Bytes(proof), "verdict": verdict })
	});
	let vectors = json!({ "voters": trusted(&chain), "cases": cases.collect::<Vec<_>>() });
	// Cargo runs a test in its package's folder. A path from compile time may be another checkout's.
	let file = "tests/vectors.json";
	if std::env::var_os("UPDATE_VECTORS").is_some() {
		std::fs::write(file, format!("{vectors:#}\n")).unwrap();
	}
	let stored: Value = serde_json::from_slice(&std::fs::read(file).unwrap()).unwrap();
	assert!(stored == vectors, "the cases differ from {file}");
}
