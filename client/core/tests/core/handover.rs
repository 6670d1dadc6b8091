//! S1 to S4, as far as they concern one epoch's engine.

use crate::stage::{Message, *};
use pbft_core::*;
use pbft_primitives::*;

fn handover() -> Signal {
	let (voters, parameters) = (voters(5).keys, Parameters::default());
	Signal::Handover(EpochInfo { epoch: 1, first_parent: 1, voters, parameters })
}

#[test]
fn a_batch_ends_at_a_proposal_which_gets_a_checkpoint() {
	let mut stage = Stage::new();
	let proposal = stage.signal(stage.genesis, Signal::Proposal);
	let [_, head] = stage.grow(proposal);
	assert_eq!(stage.votes(), [prepare(0, proposal, 0)]);
	stage.hear(proof(0, proposal));
	let checkpoint = Message::Checkpoint(signed(0, Checkpoint(proposal)));
	assert_eq!(stage.broadcasts(), [checkpoint, Message::Vote(signed(0, prepare(0, head, 0)))]);
	assert!(stage.engine.handover().is_none());
}

#[test]
fn nobody_votes_past_a_handover_in_any_view_or_after_it_is_final() {
	let mut stage = Stage::new();
	let last = stage.signal(stage.genesis, handover());
	let [_, head] = stage.grow(last);
	stage.hear(Message::Lock(lock(1, last)));
	assert_eq!(stage.votes(), [prepare(0, last, 0), commit(1, last), prepare(1, last, 1)]);
	assert!(stage.engine.handover().is_none());

	stage.hear(proof(1, last));
	stage.expire(Timer::Suspect);
	assert_eq!(stage.broadcasts(), [Message::Checkpoint(signed(0, Checkpoint(last)))]);
	let next = stage.engine.handover().unwrap();
	assert_eq!((next.root(), next.best(last)), (last, head));
}

#[test]
fn a_listening_voter_asks_again_when_a_peer_reaches_its_epoch() {
	let mut stage = Stage::with(4, Some(0), Parameters::default());
	let asks = |stage: &mut Stage| {
		stage.actions.clear();
		stage.hear_from(5, status(Occasion::Hello));
		stage.actions.iter().any(
			|it| matches!(it, Action::Send(5, Message::Status(it)) if it.occasion == Occasion::Hello),
		)
	};
	assert!(asks(&mut stage));
	assert!(!asks(&mut stage), "once a tick");
	stage.expire(Timer::Tick);
	assert!(asks(&mut stage));
	stage.expire(Timer::Tick);
	stage.hear_from(5, status(Occasion::Welcome));
	assert!(!asks(&mut stage));
}

#[test]
fn a_node_that_sees_no_block_asks_whether_it_has_missed_something() {
	let mut stage = Stage::with(4, None, Parameters::default());
	(0..7).for_each(|_| stage.expire(Timer::Tick));
	assert_eq!(stage.broadcasts(), []);
	stage.expire(Timer::Tick);
	assert_eq!(stage.broadcasts(), [status(Occasion::Behind)]);
}

/// A follower gets no votes, so the stable checkpoint is all that tells it of a proposal's fate.
#[test]
fn a_follower_keeps_a_checkpoint_that_outruns_its_block_and_asks_for_one_that_is_lost() {
	let mut stage = Stage::with(4, None, Parameters { checkpoint_period: 1, ..Default::default() });
	let [a, b] = stage.author(stage.genesis);
	let signatures = (1..4).map(|voter| (voter, signed(voter, Checkpoint(a)).signature)).collect();
	stage.hear(proof(0, a));
	stage.hear(Message::Proof(
		Proof::Checkpoint(StableCheckpoint { epoch: 0, block: a, signatures }).into(),
	));
	stage.import(&[a]);
	let statuses_in_t = |stage: &mut Stage| {
		(0..4).for_each(|_| stage.expire(Timer::Tick));
		stage.broadcasts().len()
	};
	assert_eq!((stage.report().stable_checkpoint, statuses_in_t(&mut stage)), (Some(1), 0));

	stage.import(&[b]);
	stage.hear(proof(0, b));
	assert_eq!((stage.report().finalized, statuses_in_t(&mut stage)), (b, 1));
}
