//! W5: voters' records.

use crate::{
	host::{endorsement, pair, Host, START},
	stage::{voters, Block, CHAIN},
};
use codec::Encode;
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
