//! Preparing while executing, and blocks that turn out to be invalid (P1 to P3).

use crate::{
	host::{child, Body, Host, Packet, START},
	replica::voting,
	stage::*,
};
use codec::Encode;
use pbft_core::{
	host::{may_prepare_unexecuted, Distrust, Effect, Event, Extension, Moment, Penalty, Wire},
	Need, Timer,
};
use pbft_primitives::Signal;

#[test]
fn a_block_is_journaled_and_prepared_before_it_is_executed_and_committed_only_after() {
	let mut stage = Stage::new();
	let [block] = stage.author(stage.genesis);
	stage.begin_executing(block);
	assert_eq!(
		(stage.votes(), &stage.journaled_blocks[..]),
		(vec![prepare(0, block, 0)], &[block][..])
	);

	stage.hear_votes(1..4, prepare(0, block, 0));
	stage.hear(Message::Lock(lock(0, block)));
	assert_eq!((stage.votes(), stage.report().prepared), (vec![], None));
	assert_eq!(stage.engine.anchor(), stage.genesis);
	stage.import(&[block]);
	assert_eq!((stage.votes(), stage.journaled_blocks.len()), (vec![commit(0, block)], 1));
}

#[test]
fn a_rival_an_orphan_and_a_block_near_a_change_of_voters_are_executed_first() {
	let mut stage = Stage::new();
	let ([head], [rival, orphan]) = (stage.grow(stage.genesis), stage.author(stage.genesis));
	let proposal = stage.signal(head, Signal::Proposal);
	let [past_proposal] = stage.author(proposal);
	stage.votes();
	[rival, orphan, past_proposal].into_iter().for_each(|block| stage.begin_executing(block));
	assert_eq!(stage.votes(), []);

	let mut header = child(stage.genesis, 1, 0).header;
	header.digest.push(Signal::Proposal.into());
	assert_eq!(Stage::new().engine.prepare_unexecuted(&header).actions, []);
}

#[test]
fn a_prepare_for_an_invalid_block_binds_until_the_voter_can_rejoin() {
	let mut stage = Stage::new();
	let ([invalid], [first, second]) = (stage.author(stage.genesis), stage.author(stage.genesis));
	stage.begin_executing(invalid);
	stage.votes();
	stage.reject(invalid);
	assert!(matches!(stage.broadcasts()[..], [Message::Suspect(_)]));
	assert!(stage.engine.missing_blocks().is_empty());

	stage.begin_executing(first);
	stage.import(&[first, second]);
	assert_eq!(stage.votes(), []);
	stage.hear(Message::Lock(lock(0, first)));
	assert_eq!(stage.votes(), [commit(0, first), prepare(0, second, 2)]);
}

#[test]
fn a_claim_counts_only_once_its_block_is_executed() {
	let mut stage = Stage::new();
	let [certified, next] = stage.author(stage.genesis);
	stage.hear(Message::ViewChange(view_change(1, 1, Some(lock(0, certified)))));
	stage.hear(Message::ViewChange(view_change(2, 1, None)));
	assert_eq!(stage.broadcasts(), [Message::ViewChange(view_change(0, 1, None))]);
	stage.expire(Timer::Backup);
	assert_eq!(stage.journal.pledge.base, None);
	assert_eq!(stage.engine.missing_blocks(), [(certified, Need::Certificate)].into());

	stage.import(&[certified, next]);
	stage.expire(Timer::Backup);
	assert_eq!(stage.votes(), [prepare(1, next, 1)]);
}

#[test]
fn a_view_opens_without_the_claim_and_the_new_view_for_an_invalid_block() {
	let mut stage = Stage::new();
	let [invalid] = stage.author(stage.genesis);
	let changes = [(1, Some(lock(0, invalid))), (2, None), (3, None)]
		.map(|(voter, lock)| view_change(voter, 1, lock));
	changes[..2].iter().for_each(|it| stage.hear(Message::ViewChange(it.clone())));
	stage.hear(Message::NewView(new_view(&changes, 0, invalid).into()));
	stage.reject(invalid);
	stage.expire(Timer::Backup);
	assert_eq!((stage.journal.pledge.base, stage.engine.missing_blocks().len()), (None, 0));

	stage.hear(Message::ViewChange(changes[2].clone()));
	stage.expire(Timer::Backup);
	let [valid] = stage.grow(stage.genesis);
	assert_eq!(stage.votes(), [prepare(1, valid, 0)]);
}

#[test]
fn a_block_that_was_wrongly_called_invalid_is_fetched_again_in_a_stall() {
	let mut stage = Stage::new();
	let [block] = stage.author(stage.genesis);
	stage.reject(block);
	let mut is_wanted_after = |ticks| {
		(0..ticks).for_each(|_| stage.expire(Timer::Tick));
		stage.hear(Message::Lock(lock(0, block)));
		stage.engine.missing_blocks().contains_key(&block)
	};
	assert_eq!([is_wanted_after(1), is_wanted_after(15)], [false, true]);
}

#[test]
fn only_a_whole_block_of_a_slot_that_is_due_and_later_than_its_parents_qualifies() {
	let (block, now) =
		(child(Stage::new().genesis, START, 0), Moment { slot: START, ..Default::default() });
	let slots = [(START - 1, START), (START, START), (START, START + 2), (1, 2)];
	assert_eq!(
		slots.map(|it| may_prepare_unexecuted(&block, it, now)),
		[true, false, false, false]
	);
	assert!(!may_prepare_unexecuted(&with_another_body(block), slots[0], now));

	let mut distrust = Distrust::default();
	assert_eq!([vec![1], vec![1]].map(|it| distrust.note(it)), [true, false]);
	assert_eq!(
		[Some(vec![1]), Some(vec![2]), None].map(|it| distrust.covers(|| it)),
		[true, false, true]
	);
}

fn with_another_body(block: Body) -> Body {
	Body { extrinsics: vec![sp_runtime::OpaqueExtrinsic::from_blob(vec![1])], ..block }
}

#[test]
fn the_first_invalid_block_of_a_producer_goes_to_all_peers_and_to_voters_that_come_later() {
	let mut host = Host::new(None);
	host.connect(10, Wire::V2);
	let [first, second] = [0, 1].map(|variant| child(host.genesis, START, variant));
	let denounced = |host: &mut Host, peer| {
		let packets = host.sent_to::<Extension>(peer).into_iter();
		packets.filter(|it| matches!(it, Extension::Invalid(_))).collect::<Vec<_>>()
	};
	host.tell(Event::Invalid { block: first.clone(), is_first: true });
	host.tell(Event::Invalid { block: second, is_first: false });
	assert_eq!(denounced(&mut host, 10), [Extension::Invalid(first.encode())]);
	host.connect(11, Wire::V2);
	assert_eq!(denounced(&mut host, 11), []);
	host.connect_voter(1);
	assert_eq!(denounced(&mut host, 1), [Extension::Invalid(first.encode())]);
}

#[test]
fn denounced_blocks_are_executed_one_at_a_time_a_voters_first_and_a_lie_costs_its_sender() {
	let mut host = voting();
	let genesis = host.genesis;
	let denunciation = |variant| Extension::Invalid(child(genesis, START, variant).encode());
	for stranger in 10..60 {
		host.connect(stranger, Wire::V2);
		host.hear(stranger, denunciation(stranger as u8));
	}
	host.hear(1, denunciation(1));
	host.hear(2, Extension::Invalid(with_another_body(child(genesis, START, 2)).encode()));
	for is_valid in [true].into_iter().chain([false; 30]) {
		host.tell(Event::Examined(is_valid));
	}
	let (mut examined, mut punished) = (Vec::new(), Vec::new());
	for effect in host.effects {
		match effect {
			Effect::Examine(block) => examined.push(block.header.state_root.0[0]),
			Effect::Punish(peer, Penalty::Invalid) => punished.push(peer),
			_ => {}
		}
	}
	assert_eq!((&examined[..3], examined.len(), punished), (&[10, 1, 11][..], 18, vec![2, 10]));
}

#[test]
fn a_block_that_is_being_executed_goes_into_the_journal_whole_and_is_not_fetched() {
	let mut host = voting();
	let block = child(host.genesis, START, 0);
	host.tell(Event::Executing(block.clone()));
	host.hear(1, Packet::Protocol(Message::Lock(lock(0, Block::of(&block.header)))));
	host.wait(1_000);
	assert_eq!(host.writes.last().unwrap().unexecuted, [block]);
	assert_eq!(host.count(|it| matches!(it, Effect::Ask(..))), 0);
	host.wait(2_000);
	assert_eq!(host.count(|it| matches!(it, Effect::Ask(..))), 1);
}

#[test]
fn a_voter_whose_fork_lost_rejoins_before_it_executes_or_the_others_would_always_be_quicker() {
	let mut stage = Stage::new();
	stage.grow::<1>(stage.genesis);
	let [first, second] = stage.author(stage.genesis);
	stage.import(&[first]);
	stage.hear(Message::Lock(lock(0, first)));
	stage.votes();
	stage.begin_executing(second);
	assert_eq!(stage.votes(), [prepare(0, second, 2)]);
}

#[test]
fn two_certificates_of_one_rank_do_not_make_a_primary_open_its_view_without_end() {
	let mut stage = Stage::new();
	let ([executed], [unexecuted]) = (stage.grow(stage.genesis), stage.author(stage.genesis));
	for (voter, block) in [(1, executed), (2, unexecuted)] {
		stage.hear(Message::ViewChange(view_change(voter, 4, Some(lock(0, block)))));
	}
	assert_eq!((stage.report().view, stage.journal.pledge.base), (4, None));
}
