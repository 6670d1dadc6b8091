//! N9: certificates with headers that a traitor has made up.

use crate::stage::{Message, *};
use pbft_core::*;
use pbft_primitives::*;
use sp_runtime::{traits::Header as _, Digest, DigestItem};
use std::sync::Arc;

/// Voters 1 to 3 cast this vote, but voter 3 for a child of a megabyte that nobody has.
pub fn padded(vote: Vote<sp_core::H256>) -> Certificate<Header> {
	let digest = Digest { logs: vec![DigestItem::Other(vec![0; 1_000_000])] };
	let child = Header::new(vote.target.number as u32 + 1, CHAIN, CHAIN, vote.target.hash, digest);
	let mut certificate = certificate(1..3, vote);
	certificate.votes.push((&signed(3, Vote { target: Block::of(&child), ..vote })).into());
	Certificate { ancestry: vec![child], ..certificate }
}

#[test]
fn a_padded_lock_is_left_aside_and_no_claim_carries_it() {
	let mut stage = Stage::new();
	let [a] = stage.grow(stage.genesis);
	stage.hear(Message::Lock(padded(prepare(0, a, 0)).into()));
	assert_eq!(stage.votes(), [prepare(0, a, 0)], "a commit would bind it to that lock");
	stage.fail_view(0);
	assert_eq!(stage.broadcasts(), [Message::ViewChange(view_change(0, 1, None))]);
}

#[test]
fn a_padded_claim_still_sets_the_base_if_the_quorum_needs_it() {
	let mut stage = Stage::with(4, Some(1), Parameters::default()).welcomed();
	let [a] = stage.grow(stage.genesis);
	stage.hear(Message::ViewChange(view_change(3, 1, Some(padded(prepare(0, a, 0)).into()))));
	stage.hear(Message::ViewChange(view_change(2, 1, None)));
	assert!(!stage.broadcasts().iter().any(|it| matches!(it, Message::NewView(_))));
	stage.expire(Timer::Backup);
	assert_eq!(stage.votes(), [prepare(1, a, a.number)]);
}

#[test]
fn a_lean_copy_of_a_claim_replaces_a_padded_one() {
	let mut stage = Stage::with(4, Some(1), Parameters::default()).welcomed();
	let [a] = stage.grow(stage.genesis);
	stage.hear(Message::ViewChange(view_change(2, 1, Some(padded(prepare(0, a, 0)).into()))));
	stage.hear(Message::ViewChange(view_change(0, 1, None)));
	stage.hear(Message::ViewChange(view_change(2, 1, Some(lock(0, a)))));
	let opened = stage.broadcasts().into_iter().find_map(|it| match it {
		Message::NewView(new_view) => new_view.certificate.clone(),
		_ => None,
	});
	assert_eq!(opened, Some(lock(0, a)));
}

#[test]
fn a_padded_proof_counts_once_no_other_has_come() {
	let mut stage = Stage::new();
	let [a] = stage.grow(stage.genesis);
	let proof = Message::Proof(Arc::new(Proof::Commit(padded(commit(0, a)))));
	(0..2).for_each(|_| stage.expire(Timer::Tick));
	stage.hear(proof.clone());
	assert_eq!(stage.report().finalized, stage.genesis);
	stage.expire(Timer::Tick);
	stage.hear(proof);
	assert_eq!(stage.report().finalized, a);
}
