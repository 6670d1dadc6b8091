//! N8, N10

use crate::{
	host::{child, Host, Packet, START},
	stage::{Message, *},
};
use pbft_core::{
	host::{Event, Losses},
	*,
};
use pbft_primitives::Suspect;

/// Voter 0 of seven, in a view that has certified this block without voters 5 and 6.
fn under_way() -> (Stage, Block) {
	let mut stage = Stage::with(7, Some(0), Default::default()).welcomed();
	let [a] = stage.grow(stage.genesis);
	stage.hear_votes(1..5, prepare(0, a, 0));
	assert_eq!(stage.votes(), [prepare(0, a, 0), commit(0, a)]);
	(stage, a)
}

#[test]
fn a_doubtful_block_is_prepared_once_it_has_a_child_or_its_time_is_up() {
	let mut stage = Stage::new();
	let [a, b, c] = stage.author(stage.genesis);
	stage.import_holding(a, 500);
	assert_eq!((stage.timer(Timer::Release(a)), stage.votes()), (Some(500), vec![]));
	stage.import_holding(b, 500);
	assert_eq!(stage.votes(), [prepare(0, a, 0)]);
	stage.expire(Timer::Release(b));
	stage.import(&[c]);
	assert_eq!(stage.votes(), [prepare(0, b, 0), prepare(0, c, 0)]);
}

#[test]
fn the_wait_does_not_count_against_the_view() {
	let mut stage = Stage::new();
	let [a] = stage.author(stage.genesis);
	stage.import_holding(a, 500);
	assert_eq!((stage.timer(Timer::Suspect), stage.report().step), (None, Step::Prepare));
	stage.expire(Timer::Release(a));
	assert_eq!(stage.timer(Timer::Suspect), Some(2_000));
}

#[test]
fn a_doubtful_sibling_stops_no_timer() {
	let mut stage = Stage::new();
	let ([a], [sibling]) = (stage.author(stage.genesis), stage.author(stage.genesis));
	stage.import(&[a]);
	stage.import_holding(sibling, 500);
	stage.expire(Timer::Suspect);
	assert!(stage
		.broadcasts()
		.contains(&Message::Suspect(signed(0, Suspect { view: 0, height: 1 }))));
}

#[test]
fn traitors_alone_draw_nobody_while_the_others_vote() {
	let (mut stage, a) = under_way();
	stage.hear_votes([5, 6], prepare(0, a, 0));
	let ([withheld], [skipping]) = (stage.author(a), stage.author(a));
	stage.import_holding(skipping, 500);
	stage.import_holding(withheld, 500);
	stage.hear_votes([5, 6], prepare(0, withheld, 0));
	assert_eq!(stage.votes(), []);
	stage.hear_votes([1], prepare(0, withheld, 0));
	assert_eq!(stage.votes(), [prepare(0, withheld, 0)]);
}

#[test]
fn a_voter_whose_prepare_is_on_its_way_is_not_taken_for_absent() {
	let (mut stage, a) = under_way();
	stage.hear_votes([5, 6], prepare(0, a, 0));
	let [parent] = stage.grow(a);
	let ([withheld], [skipping]) = (stage.author(parent), stage.author(parent));
	stage.import_holding(skipping, 500);
	stage.import_holding(withheld, 500);
	stage.hear_votes([5, 6], prepare(0, withheld, 0));
	stage.hear_votes([1, 2], prepare(0, parent, 0));
	assert_eq!(stage.votes(), [prepare(0, parent, 0), commit(0, parent)]);
}

#[test]
fn a_voter_that_has_just_caught_up_does_not_take_itself_for_absent() {
	let mut stage = Stage::new();
	let [a] = stage.author(stage.genesis);
	stage.hear_votes(1..4, prepare(0, a, 0));
	stage.hear(proof(0, a));
	stage.import(&[a]);
	let ([withheld], [skipping]) = (stage.author(a), stage.author(a));
	stage.import_holding(skipping, 500);
	stage.import_holding(withheld, 500);
	stage.hear_votes([3], prepare(0, withheld, 0));
	assert_eq!(stage.votes(), []);
	stage.hear_votes([1], prepare(0, withheld, 0));
	assert_eq!(stage.votes()[0], prepare(0, withheld, 2));
}

#[test]
fn traitors_alone_draw_nobody_where_a_collector_gets_the_other_votes() {
	let mut stage = Stage::with(7, Some(0), Default::default()).welcomed();
	let [a] = stage.grow(stage.genesis);
	stage.hear(Message::Lock(certificate(1..6, prepare(0, a, 0)).into()));
	let ([withheld], [skipping]) = (stage.author(a), stage.author(a));
	stage.import_holding(skipping, 500);
	stage.import_holding(withheld, 500);
	stage.hear_votes([5, 6], prepare(0, withheld, 0));
	stage.expire(Timer::Release(skipping));
	assert_eq!(stage.votes(), [prepare(0, a, 0), commit(0, a), prepare(0, skipping, 0)]);
}

#[test]
fn a_waiting_voter_joins_one_that_no_quorum_can_do_without() {
	let (mut stage, a) = under_way();
	let ([late], [skipping]) = (stage.author(a), stage.author(a));
	stage.import_holding(skipping, 500);
	stage.hear_votes([1], prepare(0, late, 0));
	assert_eq!(stage.votes(), []);
	stage.import_holding(late, 500);
	assert_eq!((stage.report().head, stage.votes()), (skipping, vec![prepare(0, late, 0)]));

	stage.expire(Timer::Release(skipping));
	stage.hear_votes(2..5, prepare(0, late, 0));
	assert_eq!((stage.report().head, stage.votes()), (late, vec![commit(0, late)]));
}

#[test]
fn a_sibling_needs_more_prepares_than_the_block_that_waits() {
	let (mut stage, a) = under_way();
	let ([late], [skipping]) = (stage.author(a), stage.author(a));
	stage.import_holding(skipping, 500);
	stage.import_holding(late, 500);
	stage.hear_votes([1], prepare(0, skipping, 0));
	stage.hear_votes([2], prepare(0, late, 0));
	assert_eq!(stage.votes(), []);
	stage.expire(Timer::Release(skipping));
	assert_eq!(stage.votes(), [prepare(0, skipping, 0)]);
}

#[test]
fn a_vote_draws_nobody_from_a_block_that_is_not_in_doubt() {
	let (mut stage, a) = under_way();
	let ([rival], [b]) = (stage.author(a), stage.author(a));
	stage.import_holding(rival, 500);
	stage.hear_votes([1], prepare(0, rival, 0));
	stage.import(&[b]);
	assert_eq!(stage.votes(), [prepare(0, b, 0)]);
}

#[test]
fn a_vote_draws_nobody_before_the_view_has_a_certificate() {
	let mut stage = Stage::new();
	let ([rival], [a]) = (stage.author(stage.genesis), stage.author(stage.genesis));
	stage.import_holding(a, 500);
	stage.import_holding(rival, 500);
	stage.hear_votes([1], prepare(0, rival, 0));
	stage.expire(Timer::Release(a));
	assert_eq!(stage.votes(), [prepare(0, a, 0)]);
}

#[test]
fn no_prepare_waits_for_its_check_while_a_block_is_held() {
	let counts_at_once = |hold_ms| {
		let mut host = Host::new(None);
		host.connect_voter(1);
		let header = child(host.genesis, START, 0).header;
		let vote = signed(1, prepare(0, Block::of(&header), 0));
		host.tell(Event::Chain(Input::Imported { header: header.into(), slot: START, hold_ms }));
		host.hear(1, Packet::Protocol(Message::Vote(vote)));
		host.replica.report().voters[1].prepare.is_some()
	};
	assert_eq!([0, 500].map(counts_at_once), [false, true]);
}

/// The slots below 200 whose blocks are held, in rounds of 6, if the blocks of these slots get no child.
fn held_after(orphans: &[u64]) -> Vec<u64> {
	let mut losses = Losses::default();
	let is_held = |&slot: &u64| {
		let parent = (0..slot).rfind(|it| !orphans.contains(it)).unwrap();
		let first = losses.recur_at(slot, parent, || 6);
		assert_eq!(losses.recur_at(slot, parent, || 6), first, "P1 asks twice");
		first
	};
	(1..200).filter(is_held).collect()
}

#[test]
fn an_orphan_puts_its_place_in_doubt_for_sixteen_rounds() {
	assert_eq!(held_after(&[]), [0; 0]);
	assert_eq!(held_after(&[5]), Vec::from_iter((11..=101).step_by(6)));
	assert_eq!(held_after(&[5, 65]), Vec::from_iter((11..=161).step_by(6)));
}

#[test]
fn rivals_that_lose_put_only_their_own_places_in_doubt() {
	let mut losses = Losses::default();
	for (slot, parent) in [(5, 4), (6, 4), (7, 6), (8, 5), (9, 8), (10, 9)] {
		assert!(!losses.recur_at(slot, parent, || 6));
	}
	let held = (11..17).filter(|&slot| losses.recur_at(slot, slot - 1, || 6));
	assert_eq!(Vec::from_iter(held), [13]);
}

#[test]
fn a_block_whose_child_came_by_sync_is_no_orphan() {
	let mut losses = Losses::default();
	assert!([5].into_iter().chain(10..30).all(|slot| !losses.recur_at(slot, slot - 1, || 6)));
}
