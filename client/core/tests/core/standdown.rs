//! D7 to D9: one node for each key.

use crate::{
	host::{child, disk, pair, Body, Host, Packet, ROUND, START},
	replica::{binding_messages, voting, welcome},
	stage::{certificate, commit, prepare, signed, status, Block, Header, Message, CHAIN},
};
use codec::Decode;
use pbft_core::{
	host::{Disk, Effect, Event, Marker, Resume, Sealing, Standdown, Wire},
	BlockTree, Occasion, Role, Status,
};
use pbft_primitives::{
	recovery_epoch, PeerBinding, Proof, RecoveryId, Signed, StableCheckpoint, Statement,
};
use sp_core::Pair;
use sp_runtime::traits::{BlakeTwo256, Hash};
use std::{ops::Range, sync::Arc};

const VOTED: Marker = Marker { epoch: 0, is_flag_spent: false };
/// In slots: a round, the margin for clocks, the most further blocks, and the last question.
const LONGEST_WAIT: u64 = ROUND + 4 + 32 + 3;

/// Voter 0 with a marker and no journal. Its peers have restarted, and hold nothing of it.
fn wiped(marker: Marker, resume: Resume) -> Host {
	let mut host = Host::start(Some(0), marked(marker), resume);
	meet(&mut host, 1..4);
	host
}

fn marked(marker: Marker) -> Disk<Header> {
	Disk { markers: [(pair(0).public(), marker)].into(), ..disk() }
}

fn meet(host: &mut Host, voters: Range<u32>) {
	for voter in voters {
		host.connect_voter(voter);
		welcome(host, voter.into());
	}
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

fn is_hello(packet: &Packet) -> bool {
	matches!(packet, Packet::Protocol(Message::Status(it)) if it.occasion == Occasion::Hello)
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
	assert_eq!(host.sent_to(2).into_iter().filter(is_hello).count(), 1);
}

#[test]
fn a_waiting_node_asks_for_its_peers_locks_since_a_collectors_votes_show_only_there() {
	let mut host = wiped(VOTED, Resume::Never);
	go_on(&mut host, 10);
	host.effects.clear();
	go_on(&mut host, 6);
	let hello = host.sent_to(2).into_iter().find(is_hello);
	let Some(Packet::Protocol(Message::Status(hello))) = hello else { panic!("it has not asked") };
	assert!(hello.finalized >= 10 && hello.lock.is_none(), "{hello:?}");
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

#[test]
fn the_flag_does_nothing_in_an_epoch_before_the_markers() {
	let mut host = wiped(Marker { epoch: 7, ..VOTED }, Resume::Once);
	host.import(&child(host.genesis, START, 1));
	host.wait(120_000);
	assert_waits(&host, Standdown::MissingJournal);
	assert_eq!((binding_messages(&mut host, 1), markers_written(&host)), (vec![], vec![]));
}

#[test]
fn the_flag_counts_a_stall_only_while_a_quorum_is_present() {
	let mut host = Host::start(Some(0), marked(VOTED), Resume::Once);
	meet(&mut host, 1..2);
	host.wait(120_000);
	assert_waits(&host, Standdown::MissingJournal);
	meet(&mut host, 2..3);
	host.wait(4_000);
	assert_waits(&host, Standdown::MissingJournal);
	host.wait(2_000);
	assert_runs(&host);
}

#[test]
fn a_vote_in_an_earlier_epoch_does_not_lower_the_marker() {
	let mut host = wiped(Marker { epoch: 7, ..VOTED }, Resume::Always);
	go_on(&mut host, 3);
	assert!(host.votes_to(1) > 0);
	assert_eq!(markers_written(&host), []);
}

#[test]
fn a_node_that_has_resumed_in_a_stall_stands_down_for_a_vote_whose_block_it_lacks() {
	let mut host = wiped(VOTED, Resume::Once);
	let tip = go_on(&mut host, 10);
	host.wait(6_000);
	assert_runs(&host);
	host.effects.clear();
	let unseen = Block::of(&child(tip, host.now.slot, 1).header);
	hear_own_commit(&mut host, unseen);
	host.import(&child(tip, host.now.slot, 2));
	assert_waits(&host, Standdown::MissingJournal);
	// The other peers are relayed that commit.
	assert_eq!(binding_messages(&mut host, 1), []);
}

#[test]
fn a_node_does_not_claim_on_a_lock_that_holds_another_nodes_vote() {
	let mut host = wiped(VOTED, Resume::Never);
	// The wait is over, but for the lock that D6 asks for.
	for _ in 0..LONGEST_WAIT {
		let block = next_block(&mut host);
		let proof = Proof::Commit(certificate(1..4, commit(0, host.import(&block))));
		host.hear(1, Packet::Protocol(Message::Proof(proof.into())));
	}
	let block = next_block(&mut host);
	let lock = certificate(0..3, prepare(0, host.import(&block), 0));
	host.hear(1, Packet::Protocol(Message::Lock(lock.into())));
	assert_waits(&host, Standdown::OtherNode);
	assert_eq!(binding_messages(&mut host, 2), []);
}

#[test]
fn a_waiting_node_resumes_only_just_after_a_question_about_its_key() {
	let mut host = wiped(VOTED, Resume::Never);
	let mut asked_at = 0;
	while host.replica.standdown().is_some() {
		assert!(host.now.slot <= START + LONGEST_WAIT);
		host.wait(50);
		if host.now.ms.is_multiple_of(500) {
			let block = host.import(&child(host.replica.report().finalized, host.now.slot, 0));
			finalize_by_others(&mut host, block);
		}
		let is_to_ask = |effect: &Effect<Body>| match effect {
			Effect::Send(.., bytes) => {
				Packet::decode(&mut &bytes[..]).is_ok_and(|it| is_hello(&it))
			}
			_ => false,
		};
		if host.count(is_to_ask) > 0 {
			asked_at = host.now.ms;
		}
	}
	assert_eq!(host.now.ms - asked_at, 250);
}

/// Voter 0's key has a marker and no seat. Its node has waited, and the key is then elected.
fn seated_after_its_wait() -> Host {
	let mut unseated = marked(VOTED);
	unseated.term.voters.keys[0] = pair(9).public();
	let mut host = Host::start(Some(0), unseated, Resume::Never);
	meet(&mut host, 1..4);
	go_on(&mut host, LONGEST_WAIT);
	assert_eq!((host.replica.standdown(), host.replica.sealing()), (None, Sealing::Allowed));

	let last = next_block(&mut host);
	let block = host.import(&last);
	finalize_by_others(&mut host, block);
	let stable = StableCheckpoint { epoch: 0, block, signatures: Default::default() };
	host.tell(Event::Stable(stable, Some(disk().term.voters.keys)));
	assert_eq!(host.replica.sealing(), Sealing::Withheld, "it is an incoming producer");

	let mut seated =
		Disk { tree: BlockTree::new(last.header.into(), host.now.slot), ..marked(VOTED) };
	seated.term.origin = block;
	host.tell(Event::Loaded(seated.into()));
	meet(&mut host, 1..4);
	host
}

#[test]
fn silence_without_a_seat_does_not_count_once_the_key_is_elected() {
	let mut host = seated_after_its_wait();
	go_on(&mut host, ROUND);
	assert_waits(&host, Standdown::MissingJournal);
	assert_eq!(binding_messages(&mut host, 1), []);
	go_on(&mut host, LONGEST_WAIT + 1 - ROUND);
	assert_runs(&host);
}

#[test]
fn a_newly_elected_key_that_the_quorum_needs_resumes_after_a_silent_round() {
	let mut host = seated_after_its_wait();
	host.wait(ROUND * 500);
	assert_waits(&host, Standdown::MissingJournal);
	host.wait((LONGEST_WAIT - ROUND) * 500);
	assert_runs(&host);
}

#[test]
fn a_reinstalled_voter_begins_a_recovery_after_a_silent_round_unless_it_has_voted_there() {
	let epoch = recovery_epoch(0);
	let role_after = |slots: u64, marker: Marker, is_recovery: bool| {
		let mut disk = marked(marker);
		disk.term.voters.epoch = epoch;
		let record = RecoveryId { epoch, hash: [0; 32] };
		disk.memory.vows.records.extend(is_recovery.then_some(record));
		let mut host = Host::start(Some(0), disk, Resume::Never);
		for (voter, peer) in [(1, 1u64), (2, 2)] {
			host.connect(peer, Wire::V2);
			let body = PeerBinding(BlakeTwo256::hash_of(&peer).0);
			let signature = pair(voter).sign(&Statement::from(body).signed_bytes(&CHAIN, epoch));
			host.hear(peer, Packet::Identity(Signed { epoch, voter, body, signature }));
			let Message::Status(answer) = status(Occasion::Welcome) else { unreachable!() };
			host.hear(peer, Packet::Protocol(Message::Status(Status { epoch, ..answer })));
		}
		host.wait(slots * 500);
		host.replica.role()
	};
	assert_eq!(role_after(ROUND, VOTED, true), Role::Recovering);
	assert_eq!(role_after(LONGEST_WAIT, VOTED, true), Role::Voter);
	assert_eq!(role_after(LONGEST_WAIT, Marker { epoch, ..VOTED }, true), Role::Recovering);
	assert_eq!(role_after(LONGEST_WAIT, VOTED, false), Role::Recovering);
}
