//! V1 to V6.

use crate::stage::{Message, *};
use pbft_core::*;
use pbft_primitives::*;

fn suspect(voter: VoterIndex, view: View, height: Height) -> Message {
	Message::Suspect(signed(voter, Suspect { view, height }))
}

#[test]
fn no_timer_runs_with_nothing_to_finalize() {
	let mut stage = Stage::new();
	stage.expire(Timer::Suspect);
	assert_eq!((stage.timer(Timer::Suspect), stage.broadcasts()), (None, vec![]));
}

#[test]
fn a_trickle_of_progress_does_not_quiet_the_timer() {
	let mut stage = Stage::new();
	let [a, b, c] = stage.author(stage.genesis);
	stage.import(&[a, b, c]);
	stage.hear(proof(0, a));
	assert_eq!(stage.timer(Timer::Suspect), Some(2_000));
	stage.broadcasts();

	stage.hear(proof(0, b));
	assert_eq!(stage.timer(Timer::Suspect), None);
	stage.expire(Timer::Suspect);
	assert_eq!(stage.broadcasts(), [suspect(0, 0, 3)]);
}

#[test]
fn a_suspicion_binds_nobody_and_lapses() {
	let mut stage = Stage::new();
	let [a] = stage.grow(stage.genesis);
	stage.expire(Timer::Suspect);
	stage.hear_votes([1, 2], prepare(0, a, 0));
	assert_eq!(stage.votes().last(), Some(&commit(0, a)));
	stage.hear(proof(0, a));
	stage.hear(suspect(1, 0, 2));
	assert_eq!(stage.report().view, 0);
}

#[test]
fn a_hopeless_split_is_suspected_at_once() {
	let mut stage = Stage::new();
	let ([a], [b]) = (stage.grow(stage.genesis), stage.grow(stage.genesis));
	stage.broadcasts();
	stage.hear_votes([1, 2], prepare(0, b, 0));
	assert_eq!(stage.broadcasts(), [], "voter 3 could still make it three");
	stage.hear_votes([3], prepare(0, a, 0));
	assert_eq!(stage.broadcasts(), [suspect(0, 0, 1)]);
}

#[test]
fn a_voter_that_has_signed_twice_makes_no_split_hopeless() {
	let mut stage = Stage::new();
	let ([a], [b]) = (stage.grow(stage.genesis), stage.grow(stage.genesis));
	stage.hear_votes([3], prepare(0, a, 0));
	stage.hear_votes([3], prepare(0, b, 0));
	stage.broadcasts();
	stage.hear_votes([1, 2], prepare(0, b, 0));
	assert_eq!(stage.broadcasts(), [], "others have a quorum for b");
	stage.expire(Timer::Suspect);
	assert_eq!(stage.broadcasts(), [suspect(0, 0, 1)]);
}

#[test]
fn after_leaving_a_view_a_voter_claims_its_lock_and_only_follows_that_view() {
	let mut stage = Stage::new();
	let [a] = stage.grow(stage.genesis);
	stage.hear(Message::Lock(lock(0, a)));
	stage.broadcasts();
	stage.fail_view(0);
	assert_eq!(stage.broadcasts(), [Message::ViewChange(view_change(0, 1, Some(lock(0, a))))]);

	let [b] = stage.grow(a);
	stage.hear(Message::Lock(lock(0, b)));
	stage.hear_votes([1, 2, 3], commit(0, b));
	assert_eq!((stage.votes(), stage.report().finalized), (vec![], b));
}

#[test]
fn one_voter_cannot_move_the_view_and_two_move_it_to_the_lower() {
	let mut stage = Stage::new();
	stage.hear(Message::ViewChange(view_change(1, View::MAX, None)));
	assert_eq!(stage.report().view, 0);
	stage.hear(suspect(2, 5, 1));
	assert_eq!(stage.report().view, 6, "voter 1 has left view 5, and voter 2 suspects it");
}

#[test]
fn the_primary_starts_from_the_latest_view_not_the_greatest_height() {
	let mut stage = Stage::with(4, Some(2), Parameters::default()).welcomed();
	let [_, _, high] = stage.grow(stage.genesis);
	let [recent, tip] = stage.grow(stage.genesis);
	for (voter, view, block) in [(0, 0, high), (1, 1, recent)] {
		let lock = certificate([0, 1, 3], prepare(view, block, 0));
		stage.hear(Message::ViewChange(view_change(voter, 2, Some(lock.into()))));
	}

	let sent = stage.broadcasts();
	let opening = sent.iter().find_map(|it| {
		if let Message::NewView(it) = it {
			Some(it.opening.body)
		} else {
			None
		}
	});
	assert_eq!(
		opening,
		Some(Opening { view: 2, base: Some(Lock { view: 1, block: recent }), tip })
	);
	assert_eq!(sent.last(), Some(&Message::Vote(signed(2, prepare(2, tip, 1)))));
	assert!(sent.into_iter().all(|message| message.verify(&voters(4)).is_ok()));
}

#[test]
fn voters_wait_for_the_primarys_tip_but_not_for_ever() {
	for tip_arrives in [true, false] {
		let mut stage = Stage::new();
		let [_, head] = stage.grow(stage.genesis);
		let [tip] = stage.author(stage.genesis);
		stage.broadcasts();
		let changes = [1, 2, 3].map(|voter| view_change(voter, 1, None));
		stage.hear(Message::NewView(new_view(&changes, 0, tip).into()));
		assert_eq!((stage.timer(Timer::Tip), stage.votes()), (Some(1_000), vec![]));
		assert_eq!(stage.engine.missing_blocks(), [(tip, Need::Tip)].into());
		if tip_arrives {
			stage.import(&[tip]);
		} else {
			stage.expire(Timer::Tip);
		}
		assert_eq!(stage.votes(), [prepare(1, if tip_arrives { tip } else { head }, 0)]);
	}
}

#[test]
fn a_dead_primary_costs_a_quarter_of_the_timeout_and_the_base_then_stands() {
	let mut stage = Stage::new();
	let [a, b] = stage.grow(stage.genesis);
	stage.broadcasts();
	let changes = [
		view_change(1, 1, None),
		view_change(2, 1, Some(lock(0, a))),
		view_change(3, 1, Some(lock(0, b))),
	];
	changes[..2].iter().for_each(|change| stage.hear(Message::ViewChange(change.clone())));
	assert_eq!(stage.timer(Timer::Backup), Some(500));
	stage.broadcasts();
	stage.expire(Timer::Backup);
	assert_eq!(stage.broadcasts(), [Message::Vote(signed(0, prepare(1, b, 1)))]);

	stage.hear(Message::NewView(new_view(&changes, 2, b).into()));
	assert_eq!(stage.journal.pledge.base, Some(a));
}

#[test]
fn the_timeout_doubles_up_to_its_cap_and_resets_on_progress() {
	let mut stage = Stage::new();
	let [a, _] = stage.grow(stage.genesis);
	let mut timeouts = Vec::new();
	for view in 1..=7 {
		stage.broadcasts();
		stage.hear(Message::ViewChange(view_change(1, view, None)));
		stage.hear(suspect(2, view - 1, 1));
		assert_eq!(stage.timer(Timer::Suspect), None, "V5: only two have reached view {view}");
		stage.hear(Message::ViewChange(view_change(2, view, None)));
		timeouts.push(stage.timer(Timer::Suspect).unwrap() / 1_000);
	}
	assert_eq!(timeouts, [2, 4, 8, 16, 32, 32, 32]);

	stage.hear(proof(7, a));
	stage.hear(Message::Lock(lock(8, a)));
	assert_eq!(stage.timer(Timer::Suspect), Some(2_000));
}

#[test]
fn a_slow_block_doubles_the_timeout_for_a_while() {
	let mut stage = Stage::new();
	let mut tip = stage.genesis;
	// How many ticks, of T/4, pass before a block and until it is final.
	let timeouts = [(0, 2), (0, 3), (0, 3), (127, 0), (1, 0)].map(|(before, until_final)| {
		(0..before).for_each(|_| stage.expire(Timer::Tick));
		stage.broadcasts();
		[tip] = stage.grow(tip);
		let timeout = stage.timer(Timer::Suspect).unwrap();
		(0..until_final).for_each(|_| stage.expire(Timer::Tick));
		stage.hear(proof(0, tip));
		timeout
	});
	assert_eq!(timeouts, [2_000, 2_000, 4_000, 4_000, 2_000]);
}

#[test]
fn a_view_that_was_left_too_soon_doubles_the_timeout() {
	let timeout_after_proof_of = |view| {
		let mut stage = Stage::new();
		let [a] = stage.grow(stage.genesis);
		stage.fail_view(0);
		stage.hear(Message::Lock(lock(1, a)));
		stage.hear(proof(view, a));
		stage.grow::<1>(a);
		stage.timer(Timer::Suspect)
	};
	assert_eq!([0, 1].map(timeout_after_proof_of), [Some(4_000), Some(2_000)]);
}

#[test]
fn a_certificate_of_a_later_view_moves_a_voter_there() {
	let mut stage = Stage::new();
	let [a, b] = stage.grow(stage.genesis);
	stage.broadcasts();
	stage.hear(Message::Lock(lock(9, a)));
	assert_eq!(stage.votes(), [commit(9, a), prepare(9, b, 1)]);
}
