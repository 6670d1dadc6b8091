//! What is refused before it reaches the engine, and why.

use crate::stage::{Message, *};
use codec::Encode;
use pbft_core::*;
use pbft_primitives::*;
use sp_core::H256;
use sp_runtime::DigestItem;

fn verdict(message: Message) -> Result<(), Rejection> {
	message.verify(&voters(4)).map(drop)
}

#[test]
fn a_vote_is_bound_to_its_chain_epoch_signer_and_every_field() {
	let [a, b] = Stage::new().author(Stage::new().genesis);
	let vote = signed(1, prepare(3, b, 1));
	let check = |vote, voters: &Voters<H256>| Message::Vote(vote).verify(voters).map(drop);
	assert_eq!(check(vote.clone(), &voters(4)), Ok(()));

	let bad = Err(Error::BadSignature(1).into());
	assert_eq!(check(vote.clone(), &Voters { genesis: H256::zero(), ..voters(4) }), bad);
	let later = Voters { epoch: 1, ..voters(4) };
	assert_eq!(
		check(vote.clone(), &later),
		Err(Error::WrongEpoch { expected: 1, found: 0 }.into())
	);
	assert_eq!(check(Signed { epoch: 1, ..vote.clone() }, &later), bad);
	for body in [prepare(4, b, 1), prepare(3, a, 1), prepare(3, b, 0), commit(3, b)] {
		assert_eq!(check(Signed { body, ..vote.clone() }, &voters(4)), bad);
	}
	assert_eq!(check(Signed { voter: 1, ..signed(2, vote.body) }, &voters(4)), bad);
	assert_eq!(check(signed(4, vote.body), &voters(4)), Err(Error::UnknownVoter(4).into()));
	for body in [prepare(3, b, 3), Vote { floor: 1, ..commit(3, b) }] {
		assert_eq!(check(signed(1, body), &voters(4)), Err(Error::BadFloor(1).into()));
	}
}

#[test]
fn a_certificate_needs_a_quorum_of_distinct_voters_linked_to_its_block() {
	let mut stage = Stage::new();
	let [a, b, c] = stage.author(stage.genesis);
	let [other] = stage.author(stage.genesis);
	let header = |block| Header::clone(&stage.headers[&block]);
	let with = |last: Vote<H256>, ancestry: &[Block]| {
		let mut certificate = certificate(0..2, prepare(0, a, 0));
		certificate.votes.push((&signed(2, last)).into());
		Certificate { ancestry: ancestry.iter().map(|&it| header(it)).collect(), ..certificate }
	};
	let mut padded = with(prepare(0, a, 0), &[b]);
	padded.ancestry[0].digest.push(DigestItem::Other(vec![0; MAX_CERTIFICATE_BYTES]));

	let cases = [
		(with(prepare(0, c, 0), &[c, b]), Ok(())),
		(with(prepare(0, c, 0), &[c]), Err(Error::BrokenAncestry(2))),
		(with(prepare(0, other, 0), &[other]), Err(Error::BrokenAncestry(2))),
		(with(prepare(0, Block { number: 2, ..c }, 0), &[c]), Err(Error::BrokenAncestry(2))),
		(with(prepare(0, b, 2), &[b]), Err(Error::HeightNotCovered(2))),
		(with(prepare(0, stage.genesis, 0), &[]), Err(Error::HeightNotCovered(2))),
		(with(prepare(0, b, 0), &[b, c]), Err(Error::UnusedHeaders)),
		(with(prepare(0, b, 0), &[b, b]), Err(Error::UnusedHeaders)),
		(with(prepare(1, a, 0), &[]), Err(Error::BadSignature(2))),
		(padded, Err(Error::TooLarge)),
		(certificate([0, 1], prepare(0, a, 0)), Err(Error::NoQuorum { needed: 3, found: 2 })),
		(certificate([0, 1, 1], prepare(0, a, 0)), Err(Error::RepeatedSigner(1))),
		(certificate([1, 0, 1], prepare(0, a, 0)), Err(Error::SignersOutOfOrder)),
		(certificate([0, 1, 4], prepare(0, a, 0)), Err(Error::UnknownVoter(4))),
		(certificate(0..3, commit(0, a)), Err(Error::WrongPhase)),
	];
	for (at, (certificate, expected)) in cases.into_iter().enumerate() {
		assert_eq!(
			verdict(Message::Lock(certificate.into())),
			expected.map_err(Into::into),
			"case {at}"
		);
	}
	let prepares_as_proof = Proof::Commit(certificate(0..3, prepare(0, a, 0)));
	assert_eq!(verdict(Message::Proof(prepares_as_proof.into())), Err(Error::WrongPhase.into()));
}

#[test]
fn a_claim_needs_its_certificate_from_an_earlier_view() {
	let [a, b] = Stage::new().author(Stage::new().genesis);
	let check = |change| verdict(Message::ViewChange(change));
	assert_eq!(check(view_change(1, 1, Some(lock(0, a)))), Ok(()));
	assert_eq!(check(view_change(1, 1, Some(lock(1, a)))), Err(Rejection::MisplacedClaim));
	assert_eq!(check(view_change(1, 0, None)), Err(Rejection::MisplacedClaim));
	for certificate in [None, Some(lock(0, a))] {
		let claim = view_change(1, 1, Some(lock(0, b))).claim.clone();
		assert_eq!(check(ViewChange { claim, certificate }.into()), Err(Rejection::UnprovenClaim));
	}
	let short = certificate([1], prepare(0, b, 0));
	let refusal = Error::NoQuorum { needed: 3, found: 1 };
	assert_eq!(check(view_change(1, 1, Some(short.into()))), Err(refusal.into()));
}

#[test]
fn a_new_view_needs_the_primary_a_quorum_and_the_highest_claim() {
	let [a, b] = Stage::new().author(Stage::new().genesis);
	let check = |new_view: NewView<Header>| verdict(Message::NewView(new_view.into()));
	let mut changes = [
		view_change(0, 2, None),
		view_change(1, 2, Some(lock(0, b))),
		view_change(3, 2, Some(lock(1, a))),
	];
	let valid = new_view(&changes, 2, b);
	assert_eq!(check(valid.clone()), Ok(()));
	assert_eq!(check(new_view(&changes, 1, b)), Err(Rejection::WrongBase));
	assert_eq!(
		check(NewView { certificate: None, ..valid.clone() }),
		Err(Rejection::UnprovenClaim)
	);
	assert_eq!(
		check(NewView { opening: signed(1, valid.opening.body), ..valid }),
		Err(Rejection::NotPrimary)
	);
	assert_eq!(
		check(new_view(&changes[1..], 1, b)),
		Err(Error::NoQuorum { needed: 3, found: 2 }.into())
	);
	changes[0] = view_change(0, 1, None);
	assert_eq!(check(new_view(&changes, 2, b)), Err(Rejection::MisplacedClaim));
}

#[test]
fn version_1_of_signed_bytes_and_proofs_is_laid_out_as_documented() {
	let block = Block { number: 5, hash: H256::repeat_byte(0xbb) };
	let (number, hash) = (5u64.to_le_bytes(), [0xbb; 32]);
	let bytes = Statement::from(prepare(3, block, 2)).signed_bytes(&CHAIN, 1);
	let fields: [&[u8]; 8] = [
		b"clinch-pbft/1",
		&[7; 32],
		&[1, 0, 0, 0],
		&[0, 0],
		&3u64.to_le_bytes(),
		&number,
		&hash,
		&2u64.to_le_bytes(),
	];
	assert_eq!(bytes, fields.concat());

	let signature = signed(2, Checkpoint(block)).signature;
	let signatures = vec![(2, signature.clone())];
	let proof = Proof::<Header>::Checkpoint(StableCheckpoint { epoch: 0, block, signatures });
	let fields: [&[u8]; 6] =
		[&[1, 1], &[0; 4], &number, &hash, &[4, 2, 0, 0, 0], &signature.encode()];
	let mut bytes = proof.to_bytes();
	assert_eq!(bytes, fields.concat());
	assert_eq!(Proof::from_bytes(&bytes), Ok(proof));
	bytes[0] = 2;
	assert_eq!(Proof::<Header>::from_bytes(&bytes), Err(Error::UnknownVersion(2)));
}
