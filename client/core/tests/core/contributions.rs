//! What a node's proof and blocks change in a recovery's record (R2).

use crate::{
	host::{child, pair, Body, Ed25519},
	recovery::{claim, ORIGIN},
	stage::*,
};
use pbft_core::host::*;
use pbft_primitives::*;
use sp_core::{Pair, H256};
use sp_runtime::OpaqueExtrinsic;

type Claim = RecoveryClaim<Header>;

/// Blocks 1 to 3 of one fork.
fn fork(variant: u8) -> Vec<Body> {
	let next =
		|parent: &Body| Some(child(name(parent), u64::from(parent.header.number) + 1, variant));
	std::iter::successors(Some(child(ORIGIN, 1, variant)), next).take(3).collect()
}

fn name(block: &Body) -> Block {
	Block::of(&block.header)
}

/// Voters 1 to 3 have committed it.
fn proof_of(block: &Body, epoch: Epoch) -> FinalityProof<Header> {
	let vote = commit(0, name(block));
	let mut certificate = Certificate { epoch, ..certificate(1..4, vote) };
	let bytes = Statement::<H256>::from(vote).signed_bytes(&CHAIN, epoch);
	certificate.votes.iter_mut().for_each(|it| it.signature = pair(it.voter).sign(&bytes));
	let headers = vec![block.header.clone()];
	FinalityProof { genesis: CHAIN, proof: Proof::Commit(certificate), headers }
}

fn contribution(blocks: &[Body]) -> Contribution<Body> {
	let proof = proof_of(blocks.last().unwrap(), 0);
	Contribution { handovers: Vec::new(), proof, blocks: blocks.into() }
}

/// The claims of voters 0 and 1, which are locked on the last of these blocks, and have no proof.
fn locked_on(blocks: &[Body]) -> [Claim; 2] {
	[0, 1].map(|voter| {
		claim(voter, |it| {
			it.lock = Some(Certificate::clone(&lock(0, name(blocks.last().unwrap()))));
			it.headers = blocks.iter().map(|it| it.header.clone()).collect();
		})
	})
}

fn look_at(
	claims: &[Claim],
	contributions: &[Contribution<Body>],
) -> Result<Findings<Body>, (usize, Objection)> {
	survey_with::<_, Ed25519>((ORIGIN, voters(4)), claims, contributions)
}

#[test]
fn a_proof_keeps_the_final_blocks_that_a_false_claim_hides() {
	let blocks = fork(0);
	let claims = locked_on(&blocks[..1]);
	let alone = look_at(&claims, &[]).unwrap().survey;
	assert_eq!((alone.record.base, alone.survives()), (name(&blocks[0]), Some(0)));

	let contributions = [contribution(&blocks), contribution(&blocks[..2])];
	let Findings { survey, blocks: kept, false_claims } = look_at(&claims, &contributions).unwrap();
	assert_eq!((survey.record.base, survey.survives()), (name(&blocks[2]), None));
	assert_eq!(survey.record.ancestors, [name(&blocks[1]).hash, name(&blocks[0]).hash, CHAIN]);
	assert_eq!((kept, false_claims), (blocks, vec![1]));
}

#[test]
fn a_claim_that_a_proof_belies_does_not_count() {
	let blocks = fork(0);
	let true_claim = |voter| {
		claim(voter, |it| {
			it.lock = Some(Certificate::clone(&lock(0, name(&blocks[2]))));
			it.headers = blocks.iter().map(|it| it.header.clone()).collect();
		})
	};
	let [_, false_claim] = locked_on(&blocks[..1]);
	let claims = [false_claim, true_claim(0), true_claim(2), true_claim(3)];
	let survives = |count: usize, contributions: &[_]| {
		look_at(&claims[..count], contributions).unwrap().survey.survives()
	};
	assert_eq!([2, 3, 4].map(|count| survives(count, &[])), [Some(0), Some(1), Some(1)]);
	// Four voters allow for one false key, and that one is known now.
	let proof = [contribution(&blocks)];
	assert_eq!([2, 3, 4].map(|count| survives(count, &proof)), [None, Some(0), Some(0)]);
}

#[test]
fn a_proof_by_retired_voters_changes_nothing() {
	let (mut last, parameters) = (child(ORIGIN, 1, 0), Parameters::default());
	let next = EpochInfo { epoch: 1, first_parent: 1, voters: voters(4).keys, parameters };
	last.header.digest.logs = vec![Signal::Handover(next).into()];
	let claims = [0, 1, 2]
		.map(|voter| claim(voter, |it| (it.epoch, it.handovers) = (1, vec![proof_of(&last, 0)])));
	let [real, made_up] = [0, 1].map(|variant| child(name(&last), 2, variant));
	let forged = contribution(&[made_up]);
	let findings = look_at(&claims, std::slice::from_ref(&forged)).unwrap();
	assert_eq!((findings.survey.record.base, findings.blocks), (name(&last), vec![]));

	let (handovers, proof) = (vec![proof_of(&last, 0)], proof_of(&real, 1));
	let honest = Contribution { handovers, proof, blocks: vec![real.clone()] };
	assert_eq!(look_at(&claims, &[forged, honest]).unwrap().survey.record.base, name(&real));
}

#[test]
fn a_proof_overrules_a_lock_on_another_fork() {
	let findings = look_at(&locked_on(&fork(1)), &[contribution(&fork(0)[..2])]).unwrap();
	assert_eq!(findings.survey.record.base, name(&fork(0)[1]));
}

#[test]
fn a_proof_that_the_base_includes_leaves_the_record_as_it_is() {
	let blocks = fork(0);
	let claims = locked_on(&blocks);
	let record = look_at(&claims, &[]).unwrap().survey.record;
	for height in 1..=3 {
		let findings = look_at(&claims, &[contribution(&blocks[..height])]).unwrap();
		assert_eq!((&findings.survey.record, findings.false_claims), (&record, vec![]));
	}
}

#[test]
fn contributed_blocks_are_kept_down_to_the_lowest_claimants_proof() {
	let blocks = fork(0);
	let claims = [0, 1].map(|at| {
		claim(at as VoterIndex, |it| {
			it.lock = Some(Certificate::clone(&lock(0, name(&blocks[at]))));
			it.proof = Some(proof_of(&blocks[at], 0));
		})
	});
	assert_eq!(look_at(&claims, &[contribution(&blocks)]).unwrap().blocks, blocks[1..]);
	assert_eq!(look_at(&claims[1..], &[contribution(&blocks)]).unwrap().blocks, blocks[2..]);
}

#[test]
fn a_proof_counts_as_no_claim() {
	let blocks = fork(0);
	let survey = look_at(&locked_on(&blocks)[..1], &[contribution(&blocks)]).unwrap().survey;
	assert_eq!((survey.survives(), survey.record.voters.len()), (None, 1));
}

#[test]
fn a_proof_of_a_later_epoch_refuses_the_record_and_one_of_the_handover_asks_for_incoming_claims() {
	let (mut last, parameters) = (child(ORIGIN, 1, 0), Parameters::default());
	let incoming = (0..7).map(|it| pair(it).public()).collect();
	let next = |voters| EpochInfo { epoch: 1, first_parent: 1, voters, parameters };
	let claims = locked_on(&fork(1)[..1]);

	last.header.digest.logs = vec![Signal::Handover(next(incoming)).into()];
	let survey = look_at(&claims, &[contribution(&[last.clone()])]).unwrap().survey;
	assert_eq!((survey.incoming.map(|it| it.claims), survey.survives()), (Some(2), None));

	last.header.digest.logs = vec![Signal::Handover(next(voters(4).keys)).into()];
	let later = child(name(&last), 2, 0);
	let (handovers, proof) = (vec![proof_of(&last, 0)], proof_of(&later, 1));
	let beyond = Contribution { handovers, proof, blocks: vec![last, later] };
	assert_eq!(look_at(&claims, &[beyond]), Err((2, Objection::Beyond { epoch: 1, claimed: 0 })));
}

#[test]
fn a_contribution_that_is_forged_incomplete_or_on_a_rival_fork_is_refused() {
	let (blocks, claims) = (fork(0), locked_on(&fork(0)[..1]));
	let objection = |spoil: fn(&mut Contribution<Body>)| {
		let mut spoiled = contribution(&blocks);
		spoil(&mut spoiled);
		let (at, objection) = look_at(&claims, &[spoiled]).unwrap_err();
		assert_eq!(at, claims.len());
		objection
	};
	assert_eq!(objection(|it| it.proof.genesis = H256::zero()), Objection::OtherChain);
	assert_eq!(objection(|it| drop(it.blocks.remove(1))), Objection::LacksBlocks(1));
	assert_eq!(objection(|it| it.blocks = fork(1)), Objection::LacksBlocks(1));
	let stuffed = objection(|it| it.blocks[1].extrinsics.push(OpaqueExtrinsic::from_blob(vec![1])));
	assert_eq!(stuffed, Objection::WrongBody(2));
	let forged = objection(|it| {
		let Proof::Commit(certificate) = &mut it.proof.proof else { unreachable!() };
		certificate.view = 7;
	});
	assert!(matches!(forged, Objection::Invalid(Error::BadSignature(_))));
	let rivals = [contribution(&blocks), contribution(&fork(1)[..2])];
	assert_eq!(look_at(&claims, &rivals), Err((3, Objection::Forked)));
}

#[test]
fn a_contribution_is_read_back_only_whole_and_in_a_known_version() {
	let contribution = contribution(&fork(0));
	let (bytes, read) = (contribution.to_bytes(), Contribution::<Body>::from_bytes);
	assert_eq!(read(&bytes), Ok(contribution));
	assert_eq!(read(&bytes[..bytes.len() - 1]), Err(Error::Malformed));
	assert_eq!(read(&[2]), Err(Error::UnknownVersion(2)));
}
