//! W5: voters' records.

use crate::{
	host::{endorsement, pair, Host, START},
	stage::{voters, Block, CHAIN},
};
use codec::{DecodeAll, Encode};
use pbft_core::host::{Effect, Event, Extension, Penalty, Whereabouts, Wire};
use pbft_primitives::StableCheckpoint;
use sp_core::Pair;

fn record(voter: u32, serial: u64, node: u64) -> Whereabouts {
	let (key, node, signature) = (pair(voter).public(), node.encode(), pair(voter).sign(&[]));
	let blank = Whereabouts { key, serial, node, places: vec![], endorsement: vec![], signature };
	let bytes = blank.signed_bytes(&CHAIN);
	Whereabouts {
		endorsement: endorsement(&blank.node, &bytes),
		signature: pair(voter).sign(&bytes),
		..blank
	}
}

/// This voter, with one peer.
fn findable(me: u32) -> Host {
	let mut host = Host::new(Some(me));
	host.tell(Event::Places(Vec::new()));
	host.connect(10, Wire::V2);
	host.wait(1_000);
	host.effects.clear();
	host
}

/// Each set of nodes that it goes on to hold links to, within a second of hearing these.
fn links_after(host: &mut Host, records: Vec<Whereabouts>) -> Vec<Vec<u8>> {
	host.hear(10, Extension::Whereabouts(records));
	next_links(host)
}

/// The same, for a call.
fn links_after_call(host: &mut Host, records: Vec<Whereabouts>) -> Vec<Vec<u8>> {
	host.tell(Event::Called(&records.encode()));
	next_links(host)
}

fn next_links(host: &mut Host) -> Vec<Vec<u8>> {
	host.wait(1_000);
	let links = host.effects.iter().filter_map(|effect| match effect {
		Effect::Link(voters) => Some(voters.iter().map(|it| it.node[0]).collect()),
		_ => None,
	});
	let mut links: Vec<Vec<_>> = links.collect();
	links.iter_mut().for_each(|nodes| nodes.sort());
	host.effects.retain(|it| matches!(it, Effect::Punish(..)));
	links
}

#[test]
fn a_later_record_moves_the_link_and_a_stale_forged_or_foreign_one_changes_nothing() {
	let mut host = findable(0);
	assert_eq!(links_after(&mut host, vec![record(1, 5, 21), record(2, 5, 22)]), [[21, 22]]);
	assert_eq!(links_after(&mut host, vec![record(1, 6, 31)]), [[22, 31]]);
	assert!(links_after(&mut host, vec![record(1, 5, 21), record(1, 6, 30), record(9, 1, 29)])
		.is_empty());
	assert!(host.effects.is_empty());

	let by_another_key = Whereabouts { key: pair(1).public(), ..record(2, 7, 41) };
	let with_anothers_node = Whereabouts { endorsement: vec![0; 32], ..record(1, 7, 22) };
	for forged in [by_another_key, with_anothers_node] {
		assert!(links_after(&mut host, vec![forged]).is_empty());
		assert_eq!(host.count(|it| matches!(it, Effect::Punish(10, Penalty::Invalid))), 1);
	}
	assert_eq!(links_after(&mut host, vec![record(1, 6, 32)]), [[22, 32]], "a tie has a winner");
}

#[test]
fn a_voter_that_keeps_moving_is_followed_once_a_minute_and_its_last_word_holds() {
	let mut host = findable(0);
	let moves =
		(1..=100).flat_map(|serial| links_after(&mut host, vec![record(1, serial, serial + 20)]));
	assert_eq!(moves.count(), 8 + 2);
	host.wait(80_000);
	assert_eq!(links_after(&mut host, vec![]), [[120]]);
}

#[test]
fn incoming_voters_are_linked_until_their_change_lapses() {
	let mut host = findable(0);
	let stable = |number| StableCheckpoint {
		epoch: 0,
		block: Block { number, hash: CHAIN },
		signatures: vec![],
	};
	host.tell(Event::Stable(stable(1), Some(voters(5).keys)));
	assert_eq!(links_after(&mut host, vec![record(1, 1, 21), record(4, 1, 24)]), [[21, 24]]);
	host.tell(Event::Stable(stable(2), None));
	assert_eq!(links_after(&mut host, vec![]), [[21]]);
}

#[test]
fn a_voter_outbids_its_own_record_from_a_clock_that_ran_fast() {
	let mut host = findable(0);
	host.hear(10, Extension::Whereabouts(vec![record(0, 2 * START, 20)]));
	host.wait(1_000);
	assert!(host.sent_to(10).contains(&Extension::Whereabouts(vec![record(0, 2 * START + 1, 0)])));
}

#[test]
fn a_node_that_does_not_vote_or_has_no_places_passes_records_on_and_does_nothing_else() {
	for mut host in [findable(9), Host::new(Some(0))] {
		host.connect(10, Wire::V2);
		assert!(links_after(&mut host, vec![record(1, 1, 21)]).is_empty());
		host.hear(10, Extension::WhereAreThey);
		assert_eq!(host.sent_to::<Extension>(10), [Extension::Whereabouts(vec![record(1, 1, 21)])]);
	}
}

/// Its calls in this many seconds, each with the second in which it came.
fn calls_within(host: &mut Host, seconds: u64) -> Vec<(u64, Vec<Whereabouts>)> {
	let mut calls = Vec::new();
	for second in 1..=seconds {
		host.wait(1_000);
		calls.extend(host.effects.drain(..).filter_map(|effect| match effect {
			Effect::Call(bytes) => Some((second, Vec::decode_all(&mut &bytes[..]).unwrap())),
			_ => None,
		}));
	}
	calls
}

fn seconds_of_calls(host: &mut Host, seconds: u64) -> Vec<u64> {
	calls_within(host, seconds).into_iter().map(|it| it.0).collect()
}

fn forgery(serial: u64) -> Whereabouts {
	Whereabouts { key: pair(1).public(), ..record(9, serial, 66) }
}

#[test]
fn a_voter_calls_ever_less_often_until_it_has_all_its_links() {
	let mut host = Host::new(Some(0));
	host.tell(Event::Places(Vec::new()));
	host.connect_voter(1);
	let expected = [1, 3, 7, 15, 31, 61, 91].map(|second| (second, vec![record(0, START, 0)]));
	assert_eq!(calls_within(&mut host, 100), expected);

	host.tell(Event::Places(vec![7]));
	let calls = calls_within(&mut host, 4);
	assert!(matches!(&calls[..], [(1, first), (3, _)] if first[0].places == [7]));

	[2, 3].into_iter().for_each(|voter| host.connect_voter(voter));
	assert!(calls_within(&mut host, 100).is_empty());
	host.tell(Event::Disconnected(3));
	assert_eq!(calls_within(&mut host, 30).len(), 1);
}

#[test]
fn a_voter_calls_until_an_incoming_voters_node_is_its_peer() {
	let mut host = findable(0);
	(1..4).for_each(|voter| host.connect_voter(voter));
	let block = Block { number: 1, hash: CHAIN };
	let stable = StableCheckpoint { epoch: 0, block, signatures: vec![] };
	host.tell(Event::Stable(stable, Some(voters(5).keys)));
	host.hear(10, Extension::Whereabouts(vec![record(4, 1, 24)]));
	assert!(!calls_within(&mut host, 3).is_empty());
	host.connect(24, Wire::V2);
	assert!(calls_within(&mut host, 100).is_empty());
}

#[test]
fn a_node_with_no_peer_calls_with_any_key_and_a_new_serial_each_minute() {
	for key in [0, 9] {
		let mut host = Host::new(Some(key));
		host.tell(Event::Places(Vec::new()));
		let mut calls: Vec<_> = calls_within(&mut host, 130).into_iter().map(|it| it.1).collect();
		calls.dedup();
		assert_eq!(calls, [0, 122, 242].map(|slots| vec![record(key, START + slots, 0)]));
	}
}

#[test]
fn a_call_fits_in_8_kib_and_begins_with_the_key_that_has_a_seat() {
	let mut host = Host::new(Some(0));
	host.tell(Event::Keys((4..30).chain([0]).map(|it| (pair(it).public(), pair(it))).collect()));
	host.tell(Event::Places(vec![0; Whereabouts::MAX_PLACES_BYTES]));
	let (_, records) = calls_within(&mut host, 1).remove(0);
	let size = records.encoded_size();
	assert!(size <= 8 * 1024 && size + records[0].encoded_size() > 8 * 1024);
	assert_eq!(records[0].key, pair(0).public());
}

#[test]
fn a_node_with_no_places_or_no_key_or_a_peer_and_no_seat_never_calls() {
	let mut keyless = Host::new(None);
	keyless.tell(Event::Places(Vec::new()));
	for mut host in [Host::new(Some(0)), keyless, findable(9)] {
		assert!(calls_within(&mut host, 100).is_empty());
	}
}

#[test]
fn a_callers_record_is_passed_on_by_any_node() {
	let mut host = Host::new(None);
	host.connect(10, Wire::V2);
	host.tell(Event::Called(&vec![record(1, 1, 21)].encode()));
	host.wait(100);
	assert!(host.sent_to(10).contains(&Extension::Whereabouts(vec![record(1, 1, 21)])));
}

#[test]
fn a_voter_dials_a_caller_and_calls_back_at_once() {
	let mut host = findable(0);
	host.wait(40_000);
	assert_eq!(links_after_call(&mut host, vec![record(1, 1, 21)]), [[21]]);
	assert_eq!(seconds_of_calls(&mut host, 8), [1, 3, 7]);
	assert_eq!(links_after_call(&mut host, vec![record(1, 2, 21)]), [[21]]);
	assert!(seconds_of_calls(&mut host, 5).is_empty(), "a new serial alone is no reason");
}

#[test]
fn a_stale_forged_foreign_or_malformed_call_changes_nothing() {
	let mut host = findable(0);
	let out_of_order = vec![record(1, 5, 21), record(1, 4, 20)];
	assert_eq!(links_after_call(&mut host, out_of_order), [[21]]);

	let good = vec![record(2, 1, 22)].encode();
	let bad = [
		vec![record(1, 4, 31), record(9, 9, 39)].encode(),
		vec![forgery(6), record(2, 1, 22)].encode(),
		vec![Whereabouts { endorsement: vec![0; 32], ..record(1, 6, 31) }].encode(),
		vec![record(2, 1, 22); 60].encode(),
		good[..good.len() - 1].to_vec(),
		[&good[..], &[0]].concat(),
		vec![0xfe, 0xff, 0xff, 0xff],
		vec![],
	];
	for bytes in bad {
		host.tell(Event::Called(&bytes));
		assert!(next_links(&mut host).is_empty() && host.effects.is_empty());
	}
	host.tell(Event::Called(&good));
	assert_eq!(next_links(&mut host), [[21, 22]]);
}

#[test]
fn it_takes_500_forged_calls_a_second_to_crowd_one_out_and_only_while_they_last() {
	let is_heard_after = |flood: Vec<Vec<u8>>| {
		let mut host = findable(0);
		links_after_call(&mut host, vec![record(3, 5, 23)]);
		flood.iter().for_each(|bytes| host.tell(Event::Called(bytes)));
		[(); 2].map(|()| links_after_call(&mut host, vec![record(1, 1, 21)]).concat().contains(&21))
	};
	let forged = vec![forgery(9); 50].encode();
	assert_eq!(is_heard_after(vec![forged.clone(); 499]), [true, false]);
	assert_eq!(is_heard_after(vec![forged; 500]), [false, true]);

	let no_news = vec![record(3, 5, 23), record(9, 1, 29)].encode();
	assert_eq!(is_heard_after(vec![no_news; 2_000]), [true, false]);
	let by_a_traitor =
		|call: u64| Vec::from_iter((0..4).map(|it| record(2, 4 * call + it, 22))).encode();
	assert_eq!(is_heard_after((0..124).map(by_a_traitor).collect()), [true, false]);
}
