//! N1 to N7, F1 to F3, C1 to C3.

use crate::stage::{Message, *};
use pbft_core::*;
use pbft_primitives::*;

#[test]
fn a_block_is_prepared_committed_and_finalized_with_no_timer() {
	let mut stage = Stage::new();
	let [a] = stage.grow(stage.genesis);
	assert_eq!(stage.votes(), [prepare(0, a, 0)]);
	stage.hear_votes([1, 2], prepare(0, a, 0));
	assert_eq!(stage.votes(), [commit(0, a)]);
	stage.hear_votes([1, 3], commit(0, a));

	let proof = Proof::Commit(certificate([0, 1, 3], commit(0, a)));
	assert!(stage.actions.contains(&Action::Finalize(proof.clone().into())));
	assert_eq!(stage.journal.commit.as_deref(), Some(&proof));
	assert_eq!((stage.report().finalized, stage.report().step), (a, Step::Idle));
}

#[test]
fn exactly_a_quorum_finalizes_for_every_size_from_1_to_100() {
	for voters in 1..=100 {
		let needed = (1..).find(|count| 3 * count > 2 * voters).unwrap();
		assert_eq!(quorum(voters), needed);
		let mut stage = Stage::with(voters, None, Parameters::default());
		let [a] = stage.grow(stage.genesis);
		stage.hear_votes(1..needed, commit(0, a));
		assert_eq!(stage.report().finalized, stage.genesis, "{voters} voters");
		stage.hear_votes([0], commit(0, a));
		assert_eq!(stage.report().finalized, a, "{voters} voters");
	}
}

#[test]
fn a_lone_voter_finalizes_on_import() {
	let mut stage = Stage::with(1, Some(0), Parameters::default());
	let [_, b] = stage.grow(stage.genesis);
	assert_eq!(stage.report().finalized, b);
}

#[test]
fn votes_count_for_ancestors_even_from_different_forks() {
	let mut stage = Stage::with(4, None, Parameters::default());
	let [a, b, c] = stage.grow(stage.genesis);
	let [other_b] = stage.grow(a);
	for (voter, target) in [(0, c), (1, b), (2, other_b)] {
		stage.hear_votes([voter], prepare(0, target, 0));
	}
	let lock = stage.report().prepared;
	assert_eq!(lock, Some(a));

	stage.hear_votes([3], prepare(0, c, 0));
	assert_eq!(stage.report().prepared, Some(b));
	for (voter, target) in [(0, c), (1, b), (3, c)] {
		stage.hear_votes([voter], commit(0, target));
	}
	let proof = stage.journal.commit.clone().unwrap();
	assert_eq!((proof.block(), proof.verify(&voters(4))), (b, Ok(())));
}

#[test]
fn a_prepare_does_not_count_below_its_floor() {
	let mut stage = Stage::with(4, None, Parameters::default());
	let [a, b] = stage.grow(stage.genesis);
	stage.hear_votes([0, 1], prepare(0, a, 1));
	stage.hear_votes([2], prepare(0, b, 2));
	assert_eq!(stage.report().prepared, None);
}

#[test]
fn a_duplicate_counts_once_and_is_relayed_once() {
	let mut stage = Stage::new();
	let [a] = stage.grow(stage.genesis);
	stage.hear_votes([1, 1, 1], prepare(0, a, 0));
	assert_eq!(stage.report().prepared, None);
	assert_eq!(stage.actions.iter().filter(|it| matches!(it, Action::Relay { .. })).count(), 1);
}

#[test]
fn votes_of_different_views_or_phases_do_not_add_up() {
	let mut stage = Stage::new();
	let [a] = stage.grow(stage.genesis);
	stage.hear_votes([1], prepare(0, a, 0));
	stage.hear_votes([2], prepare(1, a, 0));
	stage.hear_votes([3], commit(0, a));
	assert_eq!((stage.report().prepared, stage.report().view), (None, 0));
}

#[test]
fn a_backlog_is_prepared_in_batches_without_waiting_for_commits() {
	let mut stage = Stage::with(4, Some(0), Parameters { batch_max: 4, ..Default::default() });
	let blocks: [_; 10] = stage.grow(stage.genesis);
	stage.welcome();
	assert_eq!(stage.votes(), [prepare(0, blocks[3], 0)]);
	stage.hear_votes([1, 2], prepare(0, blocks[3], 0));
	assert_eq!(stage.votes(), [commit(0, blocks[3]), prepare(0, blocks[7], 0)]);
	stage.hear_votes([1, 2], prepare(0, blocks[7], 0));
	assert_eq!(stage.votes(), [commit(0, blocks[7]), prepare(0, blocks[9], 0)]);
	assert_eq!(stage.journaled_blocks, blocks);
}

#[test]
fn a_vote_for_an_unknown_block_waits_and_asks_for_it() {
	let mut stage = Stage::new();
	let [a] = stage.author(stage.genesis);
	stage.hear_votes([1, 2, 3], prepare(0, a, 0));
	assert_eq!(stage.votes(), []);
	assert_eq!(stage.engine.missing_blocks(), [(a, Need::Vote)].into());
	stage.import(&[a]);
	assert_eq!(stage.votes(), [commit(0, a), prepare(0, a, 0)]);
	assert_eq!(stage.engine.missing_blocks(), [].into());
}

#[test]
fn a_vote_past_the_high_watermark_is_not_kept_but_a_proof_is() {
	let mut stage = Stage::with(4, None, Parameters { batch_max: 1, ..Default::default() });
	let blocks: [_; 5] = stage.author(stage.genesis);
	stage.hear_votes([1, 2, 3], commit(0, blocks[4]));
	assert_eq!(stage.report().held_messages, 0);
	let questions =
		stage.actions.iter().filter(|it| **it == Action::Send(1, status(Occasion::Behind)));
	assert_eq!(questions.count(), 1);

	stage.hear(proof(0, blocks[4]));
	stage.import(&blocks);
	assert_eq!(stage.report().finalized, blocks[4]);
}

#[test]
fn a_voter_on_a_lost_fork_rejoins_only_above_a_high_enough_certificate() {
	let mut stage = Stage::new();
	let [_, lost] = stage.grow(stage.genesis);
	assert_eq!(stage.votes().last(), Some(&prepare(0, lost, 0)));
	let [a, b, c] = stage.grow(stage.genesis);
	assert_eq!(stage.votes(), [], "N3: it stays on its chain");

	stage.hear(Message::Lock(lock(0, a)));
	assert_eq!(stage.votes(), [commit(0, a)], "height 2 is taken");
	stage.hear(Message::Lock(lock(0, b)));
	assert_eq!(stage.votes(), [commit(0, b), prepare(0, c, 3)]);
}

#[test]
fn the_best_chain_holds_the_anchor_and_a_tie_goes_to_the_later_slot() {
	let mut stage = Stage::with(4, None, Parameters::default());
	let [short] = stage.grow(stage.genesis);
	let [_, earlier] = stage.author(stage.genesis);
	let later: [_; 2] = stage.grow(stage.genesis);
	let parent = Block { number: 1, hash: stage.headers[&earlier].parent_hash };
	stage.import(&[parent, earlier]);
	assert_eq!(stage.engine.head(), later[1]);
	stage.hear(Message::Lock(lock(0, short)));
	assert_eq!(stage.engine.head(), short);
}

#[test]
fn the_best_block_stays_within_4000_of_the_finalized_one() {
	let mut stage = Stage::with(4, None, Parameters::default());
	let blocks: [_; 4_010] = stage.grow(stage.genesis);
	assert_eq!(stage.engine.head().number, 4_000);
	stage.hear(proof(0, blocks[4]));
	assert_eq!(stage.engine.head().number, 4_005);
}

#[test]
fn the_latest_votes_are_resent_unchanged_while_finality_is_behind() {
	let mut stage = Stage::new();
	let [a] = stage.grow(stage.genesis);
	stage.hear_votes([1, 2], prepare(0, a, 0));
	let sent = stage.broadcasts();
	(0..2).for_each(|_| stage.expire(Timer::Tick));
	assert_eq!(stage.broadcasts()[..2], sent);

	stage.hear(proof(0, a));
	(0..4).for_each(|_| stage.expire(Timer::Tick));
	assert_eq!(stage.broadcasts(), []);
	stage.hear_from(9, status(Occasion::Hello));
	for message in sent.into_iter().chain([proof(0, a)]) {
		assert!(stage.actions.contains(&Action::Send(9, message)));
	}
}

#[test]
fn each_checkpoint_of_a_range_is_signed_and_a_quorum_makes_it_stable() {
	let parameters = Parameters { checkpoint_period: 2, ..Default::default() };
	let mut stage = Stage::with(4, Some(0), parameters);
	let [_, b, _, d, e] = stage.grow(stage.genesis);
	stage.hear(proof(0, e));
	let checkpoint = |voter, block| Message::Checkpoint(signed(voter, Checkpoint(block)));
	assert_eq!(stage.broadcasts(), [checkpoint(0, b), checkpoint(0, d)]);

	let rival = Block { hash: b.hash, ..d };
	stage.hear(checkpoint(1, d));
	stage.hear(checkpoint(2, rival));
	assert_eq!(stage.report().stable_checkpoint, None);
	stage.hear(checkpoint(3, d));
	assert_eq!((stage.report().stable_checkpoint, stage.report().held_messages), (Some(4), 0));
	assert_eq!(stage.journal.checkpoint.unwrap().verify(&voters(4)), Ok(()));
}

#[test]
fn a_stable_checkpoint_finalizes() {
	let mut stage = Stage::with(4, None, Parameters::default());
	let [a] = stage.grow(stage.genesis);
	(1..4).for_each(|voter| stage.hear(Message::Checkpoint(signed(voter, Checkpoint(a)))));
	assert_eq!(stage.report().finalized, a);
}

#[test]
fn a_stall_names_its_cause_and_who_is_missing() {
	let mut stage = Stage::new();
	let [a] = stage.grow(stage.genesis);
	let stall = |stage: &Stage| stage.report().stall.map(|it| (it.cause, it.missing));
	stage.hear_votes([2], prepare(0, a, 0));
	(0..3).for_each(|_| stage.expire(Timer::Tick));
	assert_eq!(stall(&stage), None);
	stage.expire(Timer::Tick);
	assert_eq!(stall(&stage), Some((Cause::Prepares, vec![1, 3])));
	stage.hear_votes([1], prepare(0, a, 0));
	assert_eq!(stall(&stage), Some((Cause::Commits, vec![1, 2, 3])));
	stage.fail_view(0);
	assert_eq!(stall(&stage), Some((Cause::ViewChange, vec![1, 2, 3])));
	let [unknown] = stage.author(a);
	stage.hear(proof(0, unknown));
	assert_eq!(stall(&stage), Some((Cause::MissingBlock(unknown), vec![])));
	stage.import(&[unknown]);
	assert_eq!(stall(&stage), None);
}
