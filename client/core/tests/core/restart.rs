//! D1 to D3, and D6.

use crate::stage::{Message, *};
use pbft_core::*;
use pbft_primitives::*;

/// A voter that has prepared `forgotten` and then lost its disk.
fn wiped(resume_without_journal: bool) -> (Stage, Block) {
	let mut stage = Stage::with(4, Some(0), Parameters::default());
	stage.restart(resume_without_journal);
	let [forgotten] = stage.author(stage.genesis);
	stage.hear_votes([0], prepare(0, forgotten, 0));
	(stage.welcomed(), forgotten)
}

#[test]
fn a_restart_keeps_the_chain_the_lock_and_finality() {
	let mut stage = Stage::new();
	let [a, b, c] = stage.grow(stage.genesis);
	stage.hear(proof(0, a));
	stage.hear(Message::Lock(lock(0, b)));
	stage.restart(false);
	stage.welcome();
	let report = stage.report();
	assert_eq!((report.finalized, report.prepared, report.head), (a, Some(b), c));

	let _longer_fork: [_; 3] = stage.grow(b);
	assert_eq!(stage.votes(), []);
	let [_, _, f] = stage.grow(c);
	assert_eq!(stage.votes().last(), Some(&prepare(0, f, 0)));
}

#[test]
fn a_restart_does_not_reopen_a_view() {
	let mut stage = Stage::new();
	stage.fail_view(0);
	stage.restart(false);
	stage.welcome();
	let [a] = stage.grow(stage.genesis);
	stage.hear(Message::Lock(lock(0, a)));
	(0..2).for_each(|_| stage.expire(Timer::Tick));
	let sent = stage.broadcasts();
	assert_eq!(sent[0], Message::ViewChange(view_change(0, 1, None)), "N7: unchanged");
	assert!(!sent.iter().any(|message| matches!(message, Message::Vote(_))));
}

#[test]
fn a_voter_asks_its_peers_before_it_signs() {
	let mut stage = Stage::with(4, Some(0), Parameters::default());
	let [a] = stage.grow(stage.genesis);
	(0..8).for_each(|_| stage.expire(Timer::Tick));
	(0..2).for_each(|_| stage.hear_from(1, status(Occasion::Welcome)));
	(0..3).for_each(|_| stage.expire(Timer::Tick));
	assert_eq!((stage.votes(), stage.report().role), (vec![], Role::Listening));
	stage.expire(Timer::Tick);
	assert_eq!(stage.votes(), [prepare(0, a, 0)], "one peer is enough after T");
}

#[test]
fn a_wiped_voter_resumes_after_a_new_final_block_and_in_the_next_view() {
	let (mut stage, _) = wiped(false);
	let [a, _, _, d, e] = stage.grow(stage.genesis);
	stage.hear(Message::Lock(lock(0, a)));
	stage.hear(proof(0, a));
	assert_eq!(
		(stage.votes(), stage.report().role),
		(vec![], Role::Recovering),
		"it may have seen a"
	);
	stage.restart(false);
	stage.welcome();
	assert_eq!(stage.report().role, Role::Recovering);

	let unjournaled: Vec<_> = stage.headers.keys().copied().collect();
	stage.import(&unjournaled);
	stage.hear(Message::Lock(lock(0, d)));
	stage.hear(proof(0, d));
	// A traitor may hold a claim of its for view 1, which a commit in view 0 would contradict.
	stage.hear(Message::Lock(lock(0, e)));
	let binds = |it: &Message| matches!(it, Message::Vote(_) | Message::ViewChange(_));
	let signed: Vec<_> = stage.broadcasts().into_iter().filter(binds).collect();
	assert_eq!(signed, [Message::ViewChange(view_change(0, 1, Some(lock(0, d))))]);

	let claims = [1, 2, 3].map(|voter| view_change(voter, 1, Some(lock(0, e))));
	stage.hear(Message::NewView(new_view(&claims, 0, e).into()));
	assert_eq!(stage.votes(), [prepare(1, e, e.number)]);
}

#[test]
fn a_welcome_that_overtakes_the_voters_own_votes_does_not_count() {
	let mut peer = Stage::with(4, None, Parameters::default());
	let [_, forgotten] = peer.author(peer.genesis);
	peer.hear_votes([0], prepare(0, forgotten, 0));
	let mut stage = Stage::with(4, Some(0), Parameters::default());
	let last_sent = |from: &mut Stage| match from.actions.pop() {
		Some(Action::Send(_, message)) => message,
		other => panic!("{other:?}"),
	};
	stage.feed(Input::Connected(1));
	peer.hear(last_sent(&mut stage));

	let welcome = last_sent(&mut peer);
	let [_] = stage.grow(stage.genesis);
	(1..4).for_each(|from| stage.hear_from(from, welcome.clone()));
	assert_eq!((stage.votes(), stage.report().role), (vec![], Role::Listening));
}

#[test]
fn a_wiped_voter_still_suspects_but_claims_nothing() {
	let (mut stage, _) = wiped(false);
	let [_] = stage.grow(stage.genesis);
	stage.expire(Timer::Suspect);
	(1..4).for_each(|voter| stage.hear(Message::ViewChange(view_change(voter, 1, None))));
	assert_eq!(stage.broadcasts(), [Message::Suspect(signed(0, Suspect { view: 0, height: 1 }))]);
}

#[test]
fn a_wiped_voter_that_had_left_a_view_does_not_resume_in_it() {
	let mut stage = Stage::new();
	stage.hear(Message::ViewChange(view_change(0, 1, None)));
	let [.., final_block, next]: [_; 6] = stage.grow(stage.genesis);
	stage.hear(Message::Lock(lock(0, final_block)));
	stage.hear(proof(0, final_block));
	stage.hear(Message::Lock(lock(0, next)));
	// A commit now would outrank its old claim, which a traitor could still use.
	assert_eq!((stage.report().role, stage.votes()), (Role::Voter, vec![]));
}

#[test]
fn its_own_signature_inside_a_certificate_shows_that_the_journal_is_behind() {
	let mut stage = Stage::new();
	let [_, b] = stage.author(stage.genesis);
	stage.hear(Message::Lock(certificate(0..3, prepare(0, b, 0)).into()));
	assert_eq!(stage.report().role, Role::Recovering);
}

#[test]
fn another_voters_journal_counts_as_missing() {
	let mut stage = Stage::new();
	let [a] = stage.author(stage.genesis);
	stage.journal.pledge.prepare = Some(signed(3, prepare(0, a, 0)));
	stage.restart(false);
	assert_eq!(stage.report().role, Role::Recovering);
}

#[test]
fn the_operators_flag_resumes_from_what_the_peers_hold() {
	let (mut stage, forgotten) = wiped(true);
	let _rival: [_; 2] = stage.grow(stage.genesis);
	assert_eq!((stage.report().role, stage.votes()), (Role::Voter, vec![]));
	stage.import(&[forgotten]);
	let [next] = stage.grow(forgotten);
	assert_eq!(stage.votes(), [prepare(0, next, 0)]);
}

#[test]
fn a_restarted_voter_knows_from_its_journal_who_has_voted() {
	let mut stage = Stage::new();
	let [block] = stage.grow(stage.genesis);
	let certificate = lock(0, block);
	stage.hear(Message::Lock(certificate.clone()));
	stage.restart(false);
	let voters = stage.report().voters;
	for vote in certificate.signed_votes() {
		assert_eq!(voters[vote.voter as usize].prepare.map(|it| it.target), Some(block));
	}
}
