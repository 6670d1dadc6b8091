//! D5, V7: a voter that is behind the others, or ahead of them.

use crate::stage::{Message, *};
use pbft_core::*;
use pbft_primitives::*;

fn claimed_views(stage: &mut Stage) -> Vec<View> {
	let view = |it| if let Message::ViewChange(it) = it { Some(it.claim.body.view) } else { None };
	stage.broadcasts().into_iter().filter_map(view).collect()
}

/// After how many ticks the voter suspects this view for good.
fn ticks_to_follow(stage: &mut Stage, view: View) -> Option<u32> {
	let for_good = Message::Suspect(signed(0, Suspect { view, height: Height::MAX }));
	(1..=100).find(|_| {
		stage.expire(Timer::Tick);
		stage.broadcasts().contains(&for_good)
	})
}

#[test]
fn suspicions_of_heights_that_are_proved_final_start_no_view_change() {
	let mut stage = Stage::new();
	let past: [_; 50] = stage.author(stage.genesis);
	stage.hear(proof(0, past[49]));
	for (voter, height) in [(1, 10), (2, 20)] {
		stage.hear(Message::Suspect(signed(voter, Suspect { view: 0, height })));
	}
	stage.import(&past);
	assert!(claimed_views(&mut stage).is_empty());
	let [next] = stage.grow(past[49]);
	assert_eq!(stage.votes(), [prepare(0, next, 51)]);
}

#[test]
fn a_reinstalled_voter_signs_nothing_while_it_lacks_a_final_block() {
	let mut stage = Stage::with(4, Some(0), Parameters::default());
	let [early, .., last]: [_; 50] = stage.author(stage.genesis);
	stage.hear(proof(1, last));
	// Any peer can send all of this.
	stage.hear_from(9, status(Occasion::Welcome));
	(0..4).for_each(|_| stage.expire(Timer::Tick));
	stage.import(&[early]);
	stage.hear(Message::Lock(lock(0, early)));
	stage.hear_votes([1, 2], prepare(1, last, 0));
	let binds = |it: &Message| matches!(it, Message::Vote(_) | Message::ViewChange(_));
	assert_eq!(stage.broadcasts().into_iter().find(binds), None);
}

#[test]
fn voters_follow_one_that_has_left_alone_and_wait_twice_as_long_each_time() {
	let mut stage = Stage::new();
	for (view, ticks) in [(0, 8), (1, 16), (2, 32)] {
		stage.hear(Message::ViewChange(view_change(3, view + 1, None)));
		assert_eq!(ticks_to_follow(&mut stage, view), Some(ticks));
		assert_eq!(stage.report().view, view + 1);
		stage.hear(Message::ViewChange(view_change(1, view + 1, None)));
		stage.expire(Timer::Backup);
	}
}

#[test]
fn a_claim_for_any_later_view_is_not_followed() {
	let mut stage = Stage::new();
	stage.hear(Message::ViewChange(view_change(3, 2, None)));
	assert_eq!(ticks_to_follow(&mut stage, 0), None);
}

#[test]
fn a_voter_that_has_left_alone_repeats_its_claim_although_finality_goes_on() {
	let mut stage = Stage::new();
	stage.fail_view(0);
	assert_eq!(claimed_views(&mut stage), [1]);
	let mut tip = stage.genesis;
	for _ in 0..8 {
		[tip] = stage.grow(tip);
		stage.hear(proof(0, tip));
		stage.expire(Timer::Tick);
	}
	assert_eq!(claimed_views(&mut stage), [1, 1]);
}

/// Lets T pass while a block becomes final on each tick. Returns how often the voter has asked.
fn asks_while(
	stage: &mut Stage,
	tip: &mut Block,
	mut finalize: impl FnMut(&mut Stage, Block),
) -> usize {
	for _ in 0..4 {
		[*tip] = stage.grow(*tip);
		finalize(stage, *tip);
		assert_eq!(stage.report().finalized, *tip);
		stage.expire(Timer::Tick);
	}
	let asks = |it: &Message| matches!(it, Message::Status(it) if it.occasion == Occasion::Behind);
	stage.broadcasts().into_iter().filter(asks).count()
}

/// Voter 3 is a traitor. Without its prepares, those of voters 1 and 2 make no lock.
fn commit_without_a_lock(view: View) -> impl FnMut(&mut Stage, Block) {
	move |stage, block| {
		stage.hear_votes([1, 2], prepare(view, block, 0));
		stage.hear_votes([1, 2, 3], commit(view, block));
	}
}

#[test]
fn a_voter_on_a_lost_fork_asks_for_the_lock_that_a_traitor_keeps_from_it() {
	let mut stage = Stage::new();
	let ([_lost], mut tip) = (stage.grow(stage.genesis), stage.genesis);
	assert_eq!(asks_while(&mut stage, &mut tip, commit_without_a_lock(0)), 1);

	stage.hear(Message::Lock(lock(0, tip)));
	let [next] = stage.grow(tip);
	assert_eq!(stage.votes(), [prepare(0, next, next.number)]);
}

#[test]
fn a_lock_that_finality_has_passed_lets_a_voter_rejoin_if_it_is_high_enough_and_of_a_final_block() {
	let mut stage = Stage::new();
	let [_, lost] = stage.grow(stage.genesis);
	let [low, _, high, last] = stage.grow(stage.genesis);
	stage.hear(proof(0, last));
	let [next] = stage.grow(last);
	stage.actions.clear();
	[low, lost].into_iter().for_each(|it| stage.hear(Message::Lock(lock(0, it))));
	assert_eq!(stage.votes(), []);
	stage.hear(Message::Lock(lock(0, high)));
	assert_eq!(stage.votes(), [prepare(0, next, next.number)]);
}

#[test]
fn it_also_lets_one_resume_that_has_forgotten_its_votes_if_its_block_is_new() {
	let mut stage = Stage::new();
	let [old] = stage.grow(stage.genesis);
	stage.hear(Message::Vote(signed(0, commit(0, old))));
	let [.., new, last]: [_; 10] = stage.grow(old);
	[new, last].into_iter().for_each(|it| stage.hear(proof(0, it)));
	stage.hear(Message::Lock(lock(0, old)));
	assert_eq!(stage.report().role, Role::Recovering);
	stage.hear(Message::Lock(lock(0, new)));
	assert_eq!(claimed_views(&mut stage), [1]);
}

#[test]
fn a_voter_that_has_missed_the_start_of_its_view_asks_for_a_lock() {
	let mut stage = Stage::new();
	let mut tip = stage.genesis;
	stage.fail_view(0);
	assert_eq!(asks_while(&mut stage, &mut tip, commit_without_a_lock(1)), 1);

	stage.hear(Message::Lock(lock(1, tip)));
	let [next] = stage.grow(tip);
	assert_eq!(stage.votes(), [prepare(1, next, next.number)]);
}

#[test]
fn so_does_one_that_gets_only_the_proofs_of_a_later_view() {
	let mut stage = Stage::new();
	let mut tip = stage.genesis;
	for _ in 0..2 {
		assert_eq!(asks_while(&mut stage, &mut tip, |stage, block| stage.hear(proof(1, block))), 1);
	}
}

#[test]
fn so_does_one_that_has_forgotten_its_votes() {
	let mut stage = Stage::new();
	let ([forgotten], mut tip) = (stage.author(stage.genesis), stage.genesis);
	stage.hear(Message::Vote(signed(0, prepare(0, forgotten, 0))));
	assert_eq!(stage.report().role, Role::Recovering);
	assert_eq!(asks_while(&mut stage, &mut tip, commit_without_a_lock(0)), 1);
}

#[test]
fn a_voter_whose_lock_keeps_up_asks_nothing() {
	let mut stage = Stage::new();
	let mut tip = stage.genesis;
	assert_eq!(asks_while(&mut stage, &mut tip, commit_without_a_lock(0)), 0, "it has the third");
}
