//! What a node decides beside its votes: when to start, what to take in, and what to pass on.

use crate::{
	host::{child, pair, Host, Packet, START},
	padding::padded,
	stage::{lock, new_view, prepare, proof, signed, status, view_change, Block, Message, CHAIN},
};
use codec::Encode;
use pbft_core::{
	host::{Answer, Effect, Event, Extension, Presence, Request, Wire},
	Occasion, Role,
};
use pbft_primitives::Suspect;
use sp_core::Pair;

pub fn welcome(host: &mut Host, peer: u64) {
	host.hear(peer, Packet::Protocol(status(Occasion::Welcome)));
}

pub fn presence(voter: u32, slot: u64, finalized: u64) -> Extension {
	presence_of_one_that_has_heard(&[], voter, slot, finalized)
}

fn presence_of_one_that_has_heard(of: &[u32], voter: u32, slot: u64, finalized: u64) -> Extension {
	let heard = of.iter().copied().collect();
	let signature = pair(voter).sign(&Presence::signed_bytes(&CHAIN, 0, slot, finalized, &heard));
	Extension::Presence(Presence { epoch: 0, voter, slot, finalized, heard, signature })
}

/// Voter 0, with links to the others.
pub fn voting() -> Host {
	let mut host = Host::new(Some(0));
	for voter in [1, 2, 3] {
		host.connect_voter(voter);
		welcome(&mut host, voter.into());
	}
	assert_eq!(host.replica.role(), Role::Voter);
	host
}

#[test]
fn no_number_of_strangers_gets_a_reinstalled_voter_to_sign_in_an_epoch_that_may_be_over() {
	let mut host = Host::new(Some(0));
	for stranger in 10..20 {
		host.connect(stranger, Wire::V2);
		welcome(&mut host, stranger);
	}
	let old = host.import(&child(host.genesis, 1, 0));
	// What they replay is from before the start.
	(1..4).for_each(|voter| host.hear(10, presence(voter, START - 1, 0)));
	host.hear(10, Packet::Protocol(proof(0, old)));
	host.import(&child(old, 2, 0));
	host.wait(30_000);
	// These are new, but tell of a final block that the strangers hold back.
	(1..4).for_each(|voter| host.hear(10, presence(voter, host.now.slot, 2)));
	host.wait(30_000);
	assert_eq!((host.votes_to(10), host.replica.role()), (0, Role::Listening));

	(1..3).for_each(|voter| host.hear(10, presence(voter, host.now.slot, 1)));
	assert_eq!(host.replica.role(), Role::Listening, "its own past may be about to come");
	host.wait(3_500);
	assert!(host.votes_to(10) > 0);
}

#[test]
fn strangers_cannot_hide_from_a_reinstalled_voter_that_it_has_signed_in_todays_epoch() {
	let votes_after_presences = |heard: &[u32]| {
		let mut host = Host::new(Some(0));
		host.connect(10, Wire::V2);
		welcome(&mut host, 10);
		host.import(&child(host.genesis, 1, 0));
		host.wait(2_000);
		for voter in 1..4 {
			host.hear(10, presence_of_one_that_has_heard(heard, voter, host.now.slot, 0));
		}
		host.wait(30_000);
		host.votes_to(10)
	};
	assert_eq!(votes_after_presences(&[0, 1, 2, 3]), 0);
	assert!(votes_after_presences(&[1, 2, 3]) > 0);
}

#[test]
fn a_presence_names_the_voters_that_have_signed_something_binding() {
	let mut host = voting();
	let block = host.import(&child(host.genesis, START, 0));
	host.hear(2, Packet::Protocol(Message::Vote(signed(2, prepare(0, block, 0)))));
	host.wait(5_000);
	let Some(Extension::Presence(presence)) = host.sent_to(1).pop() else {
		panic!("it showed none")
	};
	assert_eq!(presence.heard, [0, 2].into_iter().collect());
}

#[test]
fn a_voter_that_lags_and_one_that_lies_cannot_outrun_the_proof_that_the_epoch_has_gone_on() {
	let mut host = Host::new(Some(0));
	let old = host.import(&child(host.genesis, 1, 0));
	for voter in [1, 2] {
		host.connect_voter(voter);
		welcome(&mut host, voter.into());
	}
	host.wait(500);
	host.connect(10, Wire::V2);
	host.hear(10, Packet::Protocol(proof(0, Block::of(&child(old, 2, 0).header))));
	host.wait(10_000);
	assert_eq!(host.votes_to(1), 0);
}

#[test]
fn a_voter_answers_a_hello_once_under_however_many_names() {
	let mut host = Host::new(Some(0));
	(1..4).for_each(|voter| host.connect_voter(voter));
	host.tell(Event::Disconnected(3));
	for peer in 10..15 {
		host.connect_as(peer, 3);
		welcome(&mut host, peer);
		host.tell(Event::Disconnected(peer));
	}
	assert_eq!(host.replica.role(), Role::Listening);
	welcome(&mut host, 1);
	assert_eq!(host.replica.role(), Role::Voter);
}

#[test]
fn a_key_that_is_inserted_later_starts_as_warily() {
	let mut host = Host::new(None);
	host.wait(2_000);
	let new = host.import(&child(host.genesis, host.now.slot, 0));
	[10, 11].into_iter().for_each(|stranger| host.connect(stranger, Wire::V2));
	host.hear(10, Packet::Protocol(proof(0, new)));
	host.tell(Event::Keys(vec![(pair(0).public(), pair(0))]));
	[10, 11].into_iter().for_each(|stranger| welcome(&mut host, stranger));
	assert_eq!(host.replica.role(), Role::Listening);
}

#[test]
fn a_traitors_claims_are_relayed_by_what_they_cost_to_check() {
	let mut host = Host::new(None);
	[10, 11].into_iter().for_each(|peer| host.connect(peer, Wire::V1));
	let block = host.import(&child(host.genesis, START, 0));
	for view in 1..100 {
		let claim = view_change(1, view, Some(lock(0, block)));
		host.hear(10, Packet::Protocol(Message::ViewChange(claim)));
	}
	let is_claim = |it: &Packet| matches!(it, Packet::Protocol(Message::ViewChange(_)));
	// A burst is 160 units. Each claim is a packet and four signatures.
	assert_eq!(host.sent_to(11).into_iter().filter(is_claim).count(), 32);
}

#[test]
fn liars_that_take_turns_do_not_keep_an_honest_path_from_being_asked() {
	let mut host = Host::new(Some(0));
	let say = |host: &mut Host, peer, far| host.hear(peer, Extension::Distances(0, vec![9, far]));
	for (peer, far) in [(10, 3), (20, 1), (21, 1), (22, 1), (23, 1)] {
		host.connect(peer, Wire::V2);
		say(&mut host, peer, far);
	}
	host.wait(2_000);
	for [leaving, coming] in [[[20, 21], [22, 23]], [[22, 23], [20, 21]]] {
		coming.into_iter().for_each(|peer| say(&mut host, peer, 1));
		leaving.into_iter().for_each(|peer| say(&mut host, peer, 255));
		host.wait(200);
	}
	let asks = |it: &Packet| matches!(it, Packet::Demand(_, hops) if hops[1] > 0);
	assert!(host.sent_to(10).iter().any(asks));
}

/// Voter 0 with a blank journal, whose only peer has shown it a new final block.
fn joining_midway() -> (Host, Block) {
	let mut host = Host::new(Some(0));
	host.connect(10, Wire::V1);
	welcome(&mut host, 10);
	host.wait(2_000);
	let new = host.import(&child(host.genesis, host.now.slot, 0));
	host.hear(10, Packet::Protocol(proof(0, new)));
	(host, new)
}

pub fn binding_messages(host: &mut Host, peer: u64) -> Vec<Message> {
	let binding = |packet| match packet {
		Packet::Protocol(it @ (Message::Vote(_) | Message::ViewChange(_))) => Some(it),
		_ => None,
	};
	host.sent_to(peer).into_iter().filter_map(binding).collect()
}

#[test]
fn a_new_final_block_shows_that_the_epoch_is_todays() {
	let (mut host, new) = joining_midway();
	for voter in [1, 2] {
		host.connect_voter(voter);
		welcome(&mut host, voter.into());
	}
	host.effects.clear();
	let next = host.import(&child(new, host.now.slot + 1, 0));
	// It may have prepared a rival of the final block, so its vote must not reach down to that.
	let vote = Message::Vote(signed(0, prepare(0, next, next.number)));
	assert_eq!(binding_messages(&mut host, 1), [vote]);
}

#[test]
fn among_strangers_a_blank_voter_signs_nothing_that_a_forgotten_vote_or_claim_contradicts() {
	let (mut host, new) = joining_midway();
	let next = host.import(&child(new, host.now.slot + 1, 0));
	// A claim with no lock would contradict a forgotten commit.
	host.hear(10, Packet::Protocol(Message::Suspect(signed(3, Suspect { view: 0, height: 9 }))));
	host.wait(10_000);
	assert_eq!((binding_messages(&mut host, 10), host.replica.role()), (vec![], Role::Listening));

	// A commit in this view would contradict a forgotten claim.
	host.hear(10, Packet::Protocol(Message::Lock(lock(0, next))));
	let claim = Message::ViewChange(view_change(0, 1, Some(lock(0, next))));
	assert_eq!((binding_messages(&mut host, 10), host.replica.role()), (vec![claim], Role::Voter));
}

#[test]
fn a_replayed_vote_does_not_stop_a_voter_that_has_gone_on_to_the_next_view() {
	let (mut host, new) = joining_midway();
	host.wait(2_000);
	host.hear(10, Packet::Protocol(Message::Lock(lock(0, new))));
	assert_eq!((host.replica.role(), host.replica.report().view), (Role::Voter, 1));
	host.hear(10, Packet::Protocol(Message::Vote(signed(0, prepare(0, new, 0)))));
	assert_eq!(host.replica.role(), Role::Voter);
}

#[test]
fn voters_that_only_say_who_they_are_do_not_vouch_for_a_blank_journal() {
	let mut host = Host::new(Some(0));
	(1..4).for_each(|voter| host.connect_voter(voter));
	welcome(&mut host, 3);
	host.import(&child(host.genesis, START, 0));
	host.wait(10_000);
	assert_eq!((host.votes_to(3), host.replica.role()), (0, Role::Listening));
	host.hear(3, presence(2, host.now.slot, 0));
	assert_eq!(host.replica.role(), Role::Voter);
}

#[test]
fn with_short_slots_a_block_must_be_as_much_later_than_the_start_to_be_new() {
	let role_after_block_of = |slots_after_start| {
		let mut host = Host::new(Some(0));
		host.now.slot_ms = Some(100);
		host.connect(10, Wire::V1);
		welcome(&mut host, 10);
		let block = host.import(&child(host.genesis, START + slots_after_start, 0));
		host.hear(10, Packet::Protocol(Message::Lock(lock(0, block))));
		host.hear(10, Packet::Protocol(proof(0, block)));
		host.wait(5_000);
		host.replica.role()
	};
	assert_eq!([19, 20].map(role_after_block_of), [Role::Listening, Role::Voter]);
}

#[test]
fn a_vote_that_is_not_on_disk_is_never_sent() {
	let mut host = voting();
	host.disk_is_full = true;
	host.import(&child(host.genesis, START, 0));
	host.tell(Event::Keys(vec![(pair(0).public(), pair(0))]));
	host.wait(10_000);
	assert_eq!((host.votes_to(1), host.replica.role()), (0, Role::Observer));
}

#[test]
fn a_peer_on_wire_1_is_sent_nothing_that_it_cannot_decode() {
	let mut host = voting();
	host.tell(Event::Places(b"here".into()));
	host.connect(10, Wire::V1);
	host.connect(11, Wire::V2);
	host.hear(1, presence(3, START, 0));
	host.wait(30_000);
	let extensions = |to| {
		let is_one = |it: &&Effect<_>| matches!(it, Effect::Send(peers, _, bytes) if peers.contains(&to) && bytes[0] > 7);
		host.effects.iter().filter(is_one).count()
	};
	assert!(extensions(10) == 0 && extensions(11) > 0);
}

#[test]
fn padding_beside_an_honest_claim_does_not_hold_back_that_voters_votes() {
	let mut host = Host::new(None);
	[10, 11].into_iter().for_each(|peer| host.connect(peer, Wire::V1));
	let block = host.import(&child(host.genesis, START, 0));
	let claim = view_change(1, 1, Some(padded(prepare(0, block, 0)).into()));
	host.hear(10, Packet::Protocol(Message::ViewChange(claim)));
	// Each answer would carry it again.
	(0..10).for_each(|_| host.hear(11, Packet::Protocol(status(Occasion::Behind))));
	host.effects.clear();
	host.hear(10, Packet::Protocol(Message::Vote(signed(1, prepare(1, block, 0)))));
	assert_eq!(host.votes_to(11), 1);
}

#[test]
fn a_primary_that_gets_its_opening_back_with_padding_spends_no_other_budget_on_it() {
	let mut host = voting();
	host.connect(10, Wire::V1);
	let block = host.import(&child(host.genesis, START, 0));
	let lock = Some(padded(prepare(0, block, 0)).into());
	let claims = [1, 2, 3].map(|voter| view_change(voter, 4, lock.clone()));
	host.hear(3, Packet::Protocol(Message::NewView(new_view(&claims, 0, block).into())));
	(0..10).for_each(|_| host.hear(10, Packet::Protocol(status(Occasion::Behind))));
	let is_opening = |it: &&Packet| matches!(it, Packet::Protocol(Message::NewView(_)));
	assert_eq!(host.sent_to::<Packet>(10).iter().filter(is_opening).count(), 1);
	host.hear(1, Packet::Protocol(Message::Vote(signed(1, prepare(4, block, block.number)))));
	assert_eq!(host.votes_to(10), 1);
}

#[test]
fn replayed_votes_do_not_hold_back_that_voters_new_ones() {
	let mut host = Host::new(None);
	[10, 11].into_iter().for_each(|peer| host.connect(peer, Wire::V1));
	let mut chain = vec![host.genesis];
	(0..200).for_each(|at| chain.push(host.import(&child(chain[at], START, 0))));
	host.hear(10, Packet::Protocol(proof(0, chain[199])));
	let vote = |block| Packet::Protocol(Message::Vote(signed(1, prepare(0, block, 0))));
	chain[1..190].iter().for_each(|&old| host.hear(10, vote(old)));
	host.effects.clear();
	host.hear(10, vote(chain[200]));
	assert_eq!(host.votes_to(11), 1);
}

#[test]
fn pushed_blocks_keep_their_places_for_as_long_as_the_import_queue_takes() {
	let (mut host, mut variants) = (voting(), 0..);
	let mut push = |host: &mut Host, peer| {
		let block = child(host.genesis, host.now.slot, variants.next().unwrap());
		host.hear(peer, Packet::Block { author: None, block: block.encode() });
		block.header.hash()
	};
	let imports = |host: &mut Host| host.count(|it| matches!(it, Effect::Import(..)));
	let mut pushed = Vec::new();
	for stranger in 10..20 {
		host.connect(stranger, Wire::V1);
		pushed.extend([(); 10].map(|()| push(&mut host, stranger)));
		host.tell(Event::Disconnected(stranger));
		host.wait(10_000);
	}
	assert_eq!(imports(&mut host), 32);
	push(&mut host, 1);
	assert_eq!(imports(&mut host), 1, "voters have places of their own");

	host.tell(Event::Dequeued(pushed[0]));
	host.wait(5_000);
	host.connect(20, Wire::V1);
	(0..3).for_each(|_| _ = push(&mut host, 20));
	assert_eq!(imports(&mut host), 1);
}

#[test]
fn a_fetched_block_is_not_queued_again_while_it_waits_in_the_import_queue() {
	let mut host = voting();
	let body = child(host.genesis, 1, 0);
	let block = Block::of(&body.header);
	host.hear(1, Packet::Protocol(proof(0, block)));
	let imports_in_a_minute = |host: &mut Host| {
		let mut imports = 0;
		for _ in 0..600 {
			host.wait(100);
			for effect in std::mem::take(&mut host.effects) {
				let answer = match effect {
					Effect::Ask(_, _, Request::Headers(..)) => {
						Answer::Headers(vec![body.header.clone()])
					}
					Effect::Ask(..) => Answer::Blocks(vec![body.clone()]),
					other => {
						imports += usize::from(matches!(other, Effect::Import(..)));
						continue;
					}
				};
				host.tell(Event::Answered(block, answer));
			}
		}
		imports
	};
	assert_eq!(imports_in_a_minute(&mut host), 1);
	host.tell(Event::Dequeued(block.hash));
	assert_eq!(imports_in_a_minute(&mut host), 1, "its import has failed, so it is tried again");
}
