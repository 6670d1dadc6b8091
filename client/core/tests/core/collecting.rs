//! L1 to L3. With four voters, voter 0 collects the first 16 heights of view 0, and voter 1 the next.

use crate::stage::{Message, *};
use pbft_core::{Action, Timer};
use pbft_primitives::{Parameters, Phase, Proof, Vote};
use sp_core::H256;

fn voter(me: u32) -> Stage {
	Stage::with(4, Some(me), Parameters { collector_from: 4, ..Default::default() }).welcomed()
}

fn submitted(stage: &Stage) -> Vec<(u32, Vote<H256>)> {
	let submitted = stage.actions.iter().filter_map(|action| match action {
		Action::Submit(collector, Message::Vote(vote)) => Some((*collector, vote.body)),
		_ => None,
	});
	submitted.collect()
}

#[test]
fn votes_go_to_the_collector_alone_and_its_certificates_finalize() {
	let mut stage = voter(2);
	let [a] = stage.grow(stage.genesis);
	stage.hear(Message::Lock(certificate([0, 1, 3], prepare(0, a, 0)).into()));
	assert_eq!(submitted(&stage), [(0, prepare(0, a, 0)), (0, commit(0, a))]);
	stage.hear(Message::Proof(Proof::Commit(certificate([0, 1, 3], commit(0, a))).into()));
	let relayed = |action: &&Action<_>| matches!(action, Action::Relay { author: 0, .. });
	assert_eq!(stage.actions.iter().filter(relayed).count(), 2, "for those who do not hear it");

	stage.expire(Timer::Collector);
	assert_eq!((stage.report().finalized, stage.broadcasts()), (a, vec![]));
	assert_eq!(stage.report().voters[3].commit, Some(commit(0, a)));
}

#[test]
fn the_collector_sends_each_certificate_once() {
	let mut stage = voter(0);
	let [a] = stage.grow(stage.genesis);
	stage.hear_votes(1..4, prepare(0, a, 0));
	stage.hear_votes(1..4, commit(0, a));
	let lock = Message::Lock(certificate(0..3, prepare(0, a, 0)).into());
	let proof = Message::Proof(Proof::Commit(certificate(0..3, commit(0, a))).into());
	assert_eq!(stage.broadcasts(), [lock, proof]);
}

#[test]
fn a_silent_collector_costs_one_tick_and_the_next_one_gets_its_chance() {
	let mut stage = voter(2);
	let [a, b] = stage.author(stage.genesis);
	stage.import(&[a]);
	assert_eq!((stage.timer(Timer::Collector), stage.votes()), (Some(500), vec![]));
	stage.import(&[b]);
	assert_eq!(stage.timer(Timer::Collector), None, "a later vote does not put the deadline off");

	stage.expire(Timer::Collector);
	stage.hear_votes([1, 3], prepare(0, b, 0));
	stage.hear_votes([1, 3], commit(0, b));
	assert_eq!(
		(stage.votes(), stage.report().finalized),
		(vec![prepare(0, b, 0), commit(0, b)], b)
	);

	let later: [_; 14] = stage.grow(b);
	assert_eq!(submitted(&stage), [(1, prepare(0, later[13], 0))]);
	assert_eq!(stage.votes().len(), 13);
}

#[test]
fn a_smaller_set_has_no_collector() {
	let mut stage =
		Stage::with(4, Some(2), Parameters { collector_from: 5, ..Default::default() }).welcomed();
	let [a] = stage.grow(stage.genesis);
	assert_eq!((stage.timer(Timer::Collector), stage.votes()), (None, vec![prepare(0, a, 0)]));
}

#[test]
fn a_vote_is_moot_only_once_a_quorum_has_done_its_work() {
	let mut stage = Stage::new();
	let [a, b] = stage.grow(stage.genesis);
	let votes = [prepare(0, a, 0), commit(0, a), prepare(0, b, 0), prepare(1, a, 0), commit(1, a)];
	let moot = |stage: &Stage| votes.map(|vote| stage.engine.is_moot(&vote));
	assert_eq!(moot(&stage), [false; 5]);
	stage.hear(Message::Lock(lock(0, a)));
	assert_eq!(moot(&stage), [true, false, false, false, false]);
	stage.hear(proof(0, a));
	assert_eq!(moot(&stage), [true, true, false, false, false]);
}

#[test]
fn the_votes_that_are_short_count_this_voter_in_and_moot_ones_out() {
	let mut stage = Stage::new();
	let short =
		|stage: &Stage| [Phase::Prepare, Phase::Commit].map(|it| stage.engine.votes_short(it));
	assert_eq!(short(&stage), [2, 2]);
	let [a] = stage.author(stage.genesis);
	stage.hear_votes(1..4, prepare(0, a, 0));
	stage.hear_votes([1], commit(0, a));
	assert_eq!(short(&stage), [0, 1]);
	stage.import(&[a]);
	assert_eq!(short(&stage), [2, 1]);
}
