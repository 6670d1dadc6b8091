//! D7 to D9: one node for each key.

use crate::{
	host::{child, disk, pair, Body, Host, Packet, ROUND, START},
	replica::{binding_messages, voting, welcome},
	stage::{certificate, commit, prepare, signed, Block, Message},
};
use pbft_core::{
	host::{Event, Marker, Resume, Sealing, Standdown, Wire},
	Occasion, Role,
};
use pbft_primitives::Proof;
use sp_core::Pair;
use std::sync::Arc;

const VOTED: Marker = Marker { epoch: 0, is_flag_spent: false };
/// In slots: a round, the margin for clocks, and the most further blocks.
const LONGEST_WAIT: u64 = ROUND + 4 + 32;

/// Voter 0 with a marker and no journal. Its peers have restarted, and hold nothing of it.
fn wiped(marker: Marker, resume: Resume) -> Host {
	let mut disk = disk();
	disk.markers.insert(pair(0).public(), marker);
	let mut host = Host::start(Some(0), disk, resume);
	for voter in [1, 2, 3] {
		host.connect_voter(voter);
		welcome(&mut host, voter.into());
	}
	host
}

fn finalize_by_others(host: &mut Host, block: Block) {
	let lock = certificate(1..4, prepare(0, block, 0));
	host.hear(1, Packet::Protocol(Message::Lock(lock.into())));
	let proof = Proof::Commit(certificate(1..4, commit(0, block)));
	host.hear(1, Packet::Protocol(Message::Proof(proof.into())));
}

/// The block of the next slot, once that has begun.
fn next_block(host: &mut Host) -> Body {
	host.wait(500);
	child(host.replica.report().finalized, host.now.slot, 0)
}

fn go_on(host: &mut Host, slots: u64) -> Block {
	for _ in 0..slots {
		let block = next_block(host);
		let block = host.import(&block);
		finalize_by_others(host, block);
	}
	host.replica.report().finalized
}

fn show_own_key(host: &mut Host, block: &Body, is_slot_recorded: bool) {
	host.import(block);
	host.tell(Event::SealedWithOwnKey { header: Arc::new(block.header.clone()), is_slot_recorded });
}

fn hear_own_commit(host: &mut Host, block: Block) {
	host.hear(1, Packet::Protocol(Message::Vote(signed(0, commit(0, block)))));
}

#[track_caller]
fn assert_waits(host: &Host, cause: Standdown) {
	let replica = &host.replica;
	assert_eq!(
		(replica.standdown(), replica.role(), replica.sealing()),
		(Some(cause), Role::Recovering, Sealing::Withheld)
	);
}

#[track_caller]
fn assert_runs(host: &Host) {
	assert_eq!((host.replica.role(), host.replica.sealing()), (Role::Voter, Sealing::Allowed));
}

fn markers_written(host: &Host) -> Vec<Marker> {
	host.writes.iter().flat_map(|write| &write.markers).map(|it| it.1).collect()
}

#[test]
fn a_new_key_starts_at_once_and_gets_its_marker_with_its_first_vote() {
	let mut host = voting();
	assert_runs(&host);
	assert_eq!(markers_written(&host), []);
	let first = host.import(&child(host.genesis, START, 0));
	assert_eq!(markers_written(&host), [VOTED]);
	host.import(&child(first, START + 1, 0));
	assert_eq!(markers_written(&host), [VOTED]);
}

#[test]
fn a_starting_node_seals_nothing_until_its_peers_have_had_time_to_answer() {
	let mut host = Host::new(Some(0));
	host.wait(10_000);
	host.connect(10, Wire::V2);
	host.wait(1_500);
	assert_eq!(host.replica.sealing(), Sealing::Unasked);
	host.wait(1_000);
	assert_eq!(host.replica.sealing(), Sealing::Allowed);
}

#[test]
fn a_marker_with_no_journal_takes_a_silent_round_while_finality_goes_on() {
	let mut host = wiped(VOTED, Resume::Never);
	host.import(&child(host.genesis, START, 1));
	host.wait(120_000);
	go_on(&mut host, ROUND - 6);
	assert_waits(&host, Standdown::MissingJournal);
	assert_eq!(binding_messages(&mut host, 1), [], "the stall does not count");
	go_on(&mut host, LONGEST_WAIT + 6 - ROUND);
	assert_runs(&host);
}

#[test]
fn a_second_node_waits_for_as_long_as_the_first_votes_or_seals() {
	let mut host = wiped(VOTED, Resume::Never);
	for round in 0..8 {
		go_on(&mut host, ROUND - 1);
		let block = next_block(&mut host);
		if round < 4 {
			show_own_key(&mut host, &block, false);
		} else {
			hear_own_commit(&mut host, Block::of(&block.header));
			host.import(&block);
		}
		finalize_by_others(&mut host, Block::of(&block.header));
		assert_waits(&host, Standdown::OtherNode);
	}
	go_on(&mut host, LONGEST_WAIT + 1);
	assert_runs(&host);
}

#[test]
fn a_waiting_node_keeps_asking_for_its_keys_votes() {
	let mut host = wiped(VOTED, Resume::Never);
	go_on(&mut host, 10);
	host.effects.clear();
	go_on(&mut host, 6);
	let is_hello = |packet: &Packet| matches!(packet, Packet::Protocol(Message::Status(it)) if it.occasion == Occasion::Hello);
	assert_eq!(host.sent_to(2).into_iter().filter(is_hello).count(), 1);
}

#[test]
fn old_votes_that_are_replayed_one_by_one_do_not_prolong_the_wait() {
	let mut host = wiped(VOTED, Resume::Never);
	let mut old = vec![host.genesis];
	(0..10).for_each(|at| old.push(host.import(&child(old[at], at as u64 + 1, 0))));
	finalize_by_others(&mut host, old[10]);
	for &block in &old[1..] {
		hear_own_commit(&mut host, block);
		go_on(&mut host, LONGEST_WAIT / 10 + 1);
	}
	assert_runs(&host);
}

#[test]
fn with_no_marker_a_final_or_recent_block_shows_that_the_key_has_a_past() {
	let mut host = Host::new(Some(0));
	host.connect_voter(1);
	let old = child(host.genesis, 1, 0);
	show_own_key(&mut host, &old, false);
	host.wait(1_000);
	assert_eq!(host.replica.standdown(), None);
	finalize_by_others(&mut host, Block::of(&old.header));
	assert_waits(&host, Standdown::MissingJournal);

	let mut host = Host::new(Some(0));
	let recent = child(host.genesis, START - ROUND, 0);
	show_own_key(&mut host, &recent, false);
	assert_waits(&host, Standdown::MissingJournal);
}

#[test]
fn a_running_node_stands_down_for_a_later_block_or_vote_and_resumes_after_a_round() {
	let signs: [fn(&mut Host, &Body); 3] = [
		|host, block| show_own_key(host, block, false),
		// The vote comes before the block that dates it.
		|host, block| {
			hear_own_commit(host, Block::of(&block.header));
			host.import(block);
		},
		// It differs from the node's own prepare only in its floor.
		|host, block| {
			let block = host.import(block);
			let vote = signed(0, prepare(0, block, block.number));
			host.hear(1, Packet::Protocol(Message::Vote(vote)));
		},
	];
	for sign in signs {
		let mut host = voting();
		go_on(&mut host, 10);
		let block = next_block(&mut host);
		sign(&mut host, &block);
		finalize_by_others(&mut host, Block::of(&block.header));
		host.effects.clear();
		go_on(&mut host, ROUND);
		assert_waits(&host, Standdown::OtherNode);
		assert_eq!(binding_messages(&mut host, 1), []);
		go_on(&mut host, LONGEST_WAIT + 1 - ROUND);
		assert_runs(&host);
	}
}

#[test]
fn it_also_resumes_if_the_quorum_needs_it_but_not_while_it_is_cut_off() {
	let mut host = voting();
	go_on(&mut host, 10);
	let block = next_block(&mut host);
	show_own_key(&mut host, &block, false);
	[2, 3].into_iter().for_each(|peer| host.tell(Event::Disconnected(peer)));
	host.wait(120_000);
	assert_waits(&host, Standdown::OtherNode);
	host.connect_voter(2);
	host.wait(LONGEST_WAIT * 500);
	assert_runs(&host);
}

#[test]
fn a_replay_of_the_vote_that_stopped_it_neither_prolongs_its_wait_nor_stops_it_again() {
	let mut host = voting();
	go_on(&mut host, 10);
	let block = next_block(&mut host);
	let block = host.import(&block);
	let vote = Packet::Protocol(Message::Vote(signed(0, prepare(0, block, block.number))));
	for second in 0..LONGEST_WAIT {
		host.hear(1, &vote);
		assert!(second > 0 || host.replica.role() == Role::Recovering);
		host.wait(1_000);
	}
	assert_runs(&host);
}

#[test]
fn no_replay_stops_a_running_node() {
	let mut host = voting();
	let first = go_on(&mut host, 1);
	let last = go_on(&mut host, 10);
	[first, last].into_iter().for_each(|block| hear_own_commit(&mut host, block));
	// From before its start, and from before a restart with a clock that ran fast.
	show_own_key(&mut host, &child(last, START - 1, 1), false);
	show_own_key(&mut host, &child(last, START + 11, 2), true);
	// Under another seal.
	let mut own = next_block(&mut host);
	host.tell(Event::Authored(own.clone()));
	own.header.digest.push(sp_runtime::DigestItem::Seal(*b"aura", vec![1]));
	show_own_key(&mut host, &own, true);
	assert_runs(&host);

	let rival = child(last, host.now.slot, 3);
	show_own_key(&mut host, &rival, true);
	assert_waits(&host, Standdown::OtherNode);
}

#[test]
fn a_slow_clock_does_not_make_a_round_of_history_count_as_silence() {
	let mut host = wiped(VOTED, Resume::Never);
	let mut tip = host.genesis;
	for slot in START..START + 3 * LONGEST_WAIT {
		tip = host.import(&child(tip, slot, 0));
		finalize_by_others(&mut host, tip);
	}
	assert_waits(&host, Standdown::MissingJournal);
}

#[test]
fn nor_does_history_that_comes_at_its_own_pace_while_a_later_proof_is_known() {
	let mut host = wiped(VOTED, Resume::Never);
	let today = Block { number: 1_000, hash: Default::default() };
	finalize_by_others(&mut host, today);
	go_on(&mut host, 2 * LONGEST_WAIT);
	assert_waits(&host, Standdown::MissingJournal);
}

#[test]
fn once_a_slow_clock_is_set_old_blocks_no_longer_show_that_the_epoch_is_todays() {
	let mut host = Host::new(Some(0));
	host.connect(10, Wire::V2);
	host.connect(1, Wire::V2);
	welcome(&mut host, 10);
	host.now.slot += 10_000;
	let old = host.import(&child(host.genesis, START + 100, 0));
	finalize_by_others(&mut host, old);
	host.wait(10_000);
	assert_eq!((binding_messages(&mut host, 10), host.replica.role()), (vec![], Role::Listening));
}

#[test]
fn the_flag_ends_the_wait_in_a_stall_and_is_spent_by_that() {
	let mut host = wiped(VOTED, Resume::Once);
	go_on(&mut host, 20);
	assert_waits(&host, Standdown::MissingJournal);
	assert_eq!(markers_written(&host), [], "the others do without this voter");
	host.wait(6_000);
	assert_runs(&host);
	let spent = Marker { is_flag_spent: true, ..VOTED };
	assert_eq!(markers_written(&host), [spent]);

	let mut host = wiped(spent, Resume::Once);
	host.wait(120_000);
	assert_waits(&host, Standdown::MissingJournal);
	assert_eq!(markers_written(&wiped(spent, Resume::Never)), [VOTED], "a start without it");
}

#[test]
fn the_flag_is_cancelled_by_a_sign_of_another_node() {
	let mut host = wiped(VOTED, Resume::Once);
	let block = go_on(&mut host, 10);
	hear_own_commit(&mut host, block);
	host.wait(120_000);
	assert_waits(&host, Standdown::OtherNode);
}

#[test]
fn a_node_that_only_authors_heeds_the_marker_too() {
	let mut disk = disk();
	disk.markers.insert(pair(0).public(), VOTED);
	let mut host = Host::start(None, disk, Resume::Never);
	host.connect_voter(1);
	go_on(&mut host, ROUND);
	assert_eq!(host.replica.sealing(), Sealing::Withheld);
	go_on(&mut host, LONGEST_WAIT + 1 - ROUND);
	assert_eq!(host.replica.sealing(), Sealing::Allowed);
}
