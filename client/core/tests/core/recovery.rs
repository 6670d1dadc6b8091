//! Which journals back a claim, which claims count, and what a record binds a node to (R1 to R3).

use crate::{
	host::{child, pair, Ed25519},
	stage::*,
};
use pbft_core::{host::*, Record};
use pbft_primitives::*;
use sp_core::{Pair, H256};

pub const ORIGIN: Block = Block { number: 0, hash: CHAIN };

fn header(parent: Block, variant: u8) -> Header {
	child(parent, parent.number + 1, variant).header
}

fn committed(block: Block) -> std::sync::Arc<Proof<Header>> {
	let Message::Proof(proof) = proof(0, block) else { unreachable!() };
	proof
}

/// Voter 0's journal, once this block is final.
fn journal(block: Block) -> Memory<Header> {
	let mut memory = Memory::default();
	let mut pledge = memory.enter_epoch(0, ORIGIN).pledge.clone();
	pledge.prepare = Some(signed(0, prepare(0, block, 0)));
	let records = [
		Record::Pledge(pledge.into()),
		Record::Lock(lock(0, block)),
		Record::Proof(committed(block)),
	];
	memory.apply(0, records.into());
	memory
}

pub fn claim(
	voter: VoterIndex,
	change: impl FnOnce(&mut Testimony<Header>),
) -> RecoveryClaim<Header> {
	let (handovers, proof, lock, headers, invalid) = Default::default();
	let mut testimony =
		Testimony { genesis: CHAIN, epoch: 0, handovers, proof, lock, headers, invalid };
	change(&mut testimony);
	testimony.sign::<Ed25519>(&[(pair(voter).public(), pair(voter))])
}

fn look_at(claims: &[RecoveryClaim<Header>]) -> Result<Survey<H256>, (usize, Objection)> {
	survey::<_, Ed25519>((ORIGIN, voters(4)), claims)
}

fn records(base: Block, voter: VoterIndex) -> Recoveries<H256> {
	let record = Recovery { base, ..look_at(&[claim(voter, |_| {})]).unwrap().record };
	Recoveries::new(CHAIN, vec![record]).unwrap()
}

#[test]
fn only_this_voters_whole_and_current_journal_backs_a_claim() {
	let (block, term) = (
		Block::of(&header(ORIGIN, 0)),
		Term { voters: voters(4), parameters: Parameters::default(), origin: ORIGIN },
	);
	let judge = |voter: VoterIndex, finalized, change: fn(&mut Memory<Header>)| {
		let mut memory = journal(block);
		change(&mut memory);
		memory
			.lock_to_claim(&term, Some(&pair(voter).public()), finalized)
			.map(|it| it.unwrap().block)
	};
	assert_eq!(judge(0, 1, |_| {}), Ok(block));
	assert_eq!(judge(0, 1, |it| it.states.clear()), Err(Unfit::Missing));
	assert_eq!(judge(0, 1, |it| it.is_lost = true), Err(Unfit::Forgetful));
	assert_eq!(
		judge(0, 1, |it| it.states.get_mut(&0).unwrap().pledge.forgetful = true),
		Err(Unfit::Forgetful)
	);
	assert_eq!(judge(1, 1, |_| {}), Err(Unfit::Forgetful), "it is another's");
	assert_eq!(judge(0, 2, |_| {}), Err(Unfit::Behind), "it is an old copy");
	assert_eq!(
		judge(0, 1, |it| it.states.get_mut(&0).unwrap().pledge.prepare = None),
		Err(Unfit::Behind)
	);
	assert_eq!(judge(0, 0, |_| {}), Err(Unfit::Ahead));
	let power_cut = |it: &mut Memory<Header>| {
		let state = it.states.get_mut(&0).unwrap();
		state.pledge.commit = Some(signed(0, commit(0, state.commit.take().unwrap().block())));
	};
	assert_eq!(
		[1, 2].map(|finalized| judge(0, finalized, power_cut)),
		[Ok(block), Err(Unfit::Behind)]
	);
}

#[test]
fn a_lock_that_a_voter_calls_invalid_is_no_base_unless_more_than_f_hold_it() {
	let header = header(ORIGIN, 0);
	let block = Block::of(&header);
	let holder = |voter| {
		claim(voter, |it| {
			(it.lock, it.headers) =
				(Some(Certificate::clone(&lock(0, block))), vec![header.clone()])
		})
	};
	let denier = |voter| {
		claim(voter, |it| (it.headers, it.invalid) = (vec![header.clone()], vec![block.hash]))
	};
	let base = |claims: &[_]| look_at(claims).map(|it| it.record.base);
	assert_eq!(base(&[denier(0), holder(3)]), Err((1, Objection::Disputed(0))));
	assert_eq!(base(&[denier(0), denier(1)]), Ok(ORIGIN));
	assert_eq!(base(&[denier(9), holder(3)]), Ok(block));
	assert_eq!(base(&[denier(0), holder(2), holder(3)]), Ok(block));
}

#[test]
fn a_base_that_hands_over_brings_its_parameters() {
	let (mut stage, parameters) = (Stage::new(), Parameters { batch_max: 7, ..Default::default() });
	let next = EpochInfo { epoch: 1, first_parent: 1, voters: voters(4).keys, parameters };
	let base = stage.signal(stage.genesis, Signal::Handover(next));
	let mut tree = pbft_core::BlockTree::new(stage.headers[&stage.genesis].clone(), 0);
	tree.insert(stage.headers[&base].clone(), 1);
	let term = Term { voters: voters(4), parameters: Parameters::default(), origin: stage.genesis };
	assert_eq!(records(base, 0).follow(&term, &mut tree).unwrap().parameters, parameters);
}

#[test]
fn a_voter_counts_once_and_a_stranger_not_at_all() {
	let survives = |voters: &[VoterIndex]| {
		let claims: Vec<_> = voters.iter().map(|&it| claim(it, |_| {})).collect();
		look_at(&claims).map(|it| (it.survives(), it.record.voters.len(), it.strangers)).unwrap()
	};
	assert_eq!(survives(&[0, 0, 9]), (None, 1, vec![2]));
	assert_eq!(survives(&[3, 1]), (Some(0), 2, vec![]));
	assert_eq!(survives(&[0, 1, 2, 3]), (Some(1), 4, vec![]));
}

#[test]
fn a_claim_that_is_changed_foreign_or_unproved_is_refused() {
	let objection = |bad| look_at(&[claim(0, |_| {}), bad]).unwrap_err();
	let locked = |it: &mut Testimony<_>| {
		it.lock = Some(Certificate::clone(&lock(0, Block::of(&header(ORIGIN, 0)))))
	};
	let mut stripped = claim(1, locked);
	stripped.testimony.lock = None;
	assert_eq!(objection(stripped), (1, Objection::Unsigned));
	assert_eq!(objection(claim(1, |it| it.genesis = H256::zero())), (1, Objection::OtherChain));
	assert_eq!(objection(claim(1, |it| it.epoch = 1)), (1, Objection::Unconnected));
	assert_eq!(objection(claim(1, |it| it.epoch = 10_000_000)), (1, Objection::UnknownRecovery));
	let forged = claim(1, |it| {
		locked(it);
		it.lock.as_mut().unwrap().view = 7;
	});
	assert!(matches!(objection(forged), (1, Objection::Invalid(Error::BadSignature(_)))));
}

#[test]
fn the_highest_lock_is_the_base_once_any_claim_has_the_way_to_it() {
	let first = header(ORIGIN, 0);
	let second = header(Block::of(&first), 0);
	let block = Block::of(&second);
	let locked = claim(0, |it| it.lock = Some(Certificate::clone(&lock(0, block))));
	let unlinked = look_at(&[locked.clone(), claim(1, |_| {})]).unwrap();
	assert_eq!(
		(unlinked.record.base, unlinked.lost_lock, unlinked.survives()),
		(ORIGIN, Some(block), None)
	);
	let linked =
		look_at(&[locked, claim(1, |it| it.headers = vec![first.clone(), second])]).unwrap();
	assert_eq!((linked.record.base, linked.record.ancestors), (block, vec![first.hash(), CHAIN]));
}

#[test]
fn a_record_can_be_replaced_only_until_the_node_has_taken_part_in_it() {
	let (block, mut memory) = (Block::of(&header(ORIGIN, 0)), Memory::default());
	memory.adopt(&records(ORIGIN, 0), false).unwrap();
	memory.enter_epoch(10_000_000, ORIGIN);
	memory.adopt(&records(block, 0), false).unwrap();
	assert_eq!(
		(memory.vows.votes_from, memory.states[&10_000_000].pledge.base),
		(10_000_000, Some(block))
	);

	memory.apply(10_000_000, vec![Record::Lock(lock(0, block))]);
	assert_eq!(memory.adopt(&records(block, 0), false), Ok(()));
	assert!(matches!(memory.adopt(&records(block, 1), true), Err(Conflict::Rival { .. })));
}

#[test]
fn a_record_is_refused_if_even_the_journal_alone_has_finalized_past_it() {
	let mut memory = journal(Block::of(&header(ORIGIN, 0)));
	assert!(matches!(memory.adopt(&records(ORIGIN, 0), false), Err(Conflict::Finalized { .. })));
	assert_eq!(memory.adopt(&records(ORIGIN, 0), true), Ok(()), "the database is purged");
	assert_eq!(memory.adopt(&records(ORIGIN, 0), false), Ok(()), "it is syncing again");
}

#[test]
fn the_bases_child_must_announce_that_very_record_and_no_other_block_may() {
	let [own, other] = [0, 1].map(|voter| records(ORIGIN, voter));
	let admits = |records: &Recoveries<H256>, announced: Option<&Recoveries<H256>>| {
		let mut header = header(ORIGIN, 0);
		header.digest.logs.extend(announced.map(|it| it.all().next().unwrap().id().into()));
		records.admit(&header, Block::of(&header))
	};
	assert_eq!([Some(&own), Some(&other), None].map(|it| admits(&own, it)), [true, false, false]);
	assert_eq!([Some(&own), None].map(|it| admits(&Recoveries::default(), it)), [false, true]);
}

#[test]
fn the_claim_of_a_voter_that_has_lost_its_disk_does_not_count() {
	let first = header(ORIGIN, 0);
	let block = Block::of(&first);
	let locked = |it: &mut Testimony<_>| it.lock = Some(Certificate::clone(&lock(0, block)));
	let witness = claim(0, |it| {
		locked(it);
		let (proof, headers) = (Proof::clone(&committed(block)), vec![first.clone()]);
		it.proof = Some(FinalityProof { genesis: CHAIN, proof, headers });
	});
	let with = |other| look_at(&[witness.clone(), other]).map(|it| it.survives());
	let Proof::Commit(certificate) = &*committed(block) else { unreachable!() };
	let has_signed = |voter: &u32| certificate.signed_votes().any(|it| it.voter == *voter);
	let signer = (1..4).find(has_signed).unwrap();
	assert_eq!(with(claim(signer, locked)), Ok(Some(0)));
	let old_copy = claim(signer, |it| it.headers = vec![first.clone()]);
	assert_eq!(with(old_copy), Err((1, Objection::Belied)));

	let prepared = claim(0, |it| {
		locked(it);
		it.headers = vec![first.clone()];
	});
	let survey = look_at(&[prepared, claim(1, |_| {})]).unwrap();
	assert_eq!((survey.record.base, survey.survives(), survey.current.blank), (block, None, 1));
}

#[test]
fn forged_votes_in_a_known_handover_cannot_get_an_honest_claim_refused() {
	let mut last = header(ORIGIN, 0);
	let (voters, parameters) = (voters(4).keys, Parameters::default());
	let next = EpochInfo { epoch: 1, first_parent: 1, voters, parameters };
	last.digest.logs.insert(0, Signal::Handover(next).into());
	let real = Proof::clone(&committed(Block::of(&last)));
	let Proof::Commit(mut forged) = real.clone() else { unreachable!() };
	(forged.epoch, forged.view) = (1, 9);
	let claims = [(1, real), (9, Proof::Commit(forged))].map(|(voter, proof)| {
		let handover = FinalityProof { genesis: CHAIN, proof, headers: vec![last.clone()] };
		claim(voter, |it| (it.epoch, it.handovers) = (1, vec![handover]))
	});
	assert!(matches!(look_at(&claims), Err((1, Objection::Invalid(_)))));
}
