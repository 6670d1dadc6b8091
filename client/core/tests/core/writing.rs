//! What is synced, and what waits for the disk (D1, D2).

use crate::{
	host::{child, Host, Packet, START},
	replica::voting,
	stage::*,
};
use pbft_core::host::{Effect, Event, Wire};
use pbft_primitives::Vote;
use sp_core::H256;

fn hear_votes(host: &mut Host, vote: Vote<H256>) {
	for voter in [1, 2] {
		host.hear(voter.into(), Packet::Protocol(Message::Vote(signed(voter, vote))));
	}
}

fn syncs(host: &mut Host) -> Vec<bool> {
	host.writes.drain(..).map(|write| write.syncs).collect()
}

#[test]
fn a_block_is_final_after_two_syncs_and_a_proof_is_synced_if_no_own_commit_stands_for_it() {
	let mut host = voting();
	host.writes.clear();
	let first = host.import(&child(host.genesis, START, 0));
	hear_votes(&mut host, prepare(0, first, 0));
	hear_votes(&mut host, commit(0, first));
	assert_eq!(
		(host.replica.report().finalized, syncs(&mut host)),
		(first, vec![true, true, false])
	);

	let second = host.import(&child(first, START + 1, 0));
	host.hear(1, Packet::Protocol(proof(0, second)));
	assert_eq!((host.replica.report().finalized, syncs(&mut host)), (second, vec![true, true]));
}

#[test]
fn a_stalled_disk_holds_back_own_votes_and_finality_but_no_relay() {
	let mut host = voting();
	host.connect(10, Wire::V2);
	host.writes.clear();
	host.disk_stalls = true;
	let block = host.import(&child(host.genesis, START, 0));
	hear_votes(&mut host, prepare(0, block, 0));
	hear_votes(&mut host, commit(0, block));
	assert!(!host.effects.iter().any(|it| matches!(it, Effect::Finalize(_))));
	let authors = |host: &mut Host| -> Vec<_> {
		let message = |it| if let Packet::Protocol(message) = it { Some(message) } else { None };
		let messages = host.sent_to(10).into_iter().filter_map(message);
		messages.filter(|it| !matches!(it, Message::Status(_))).map(|it| it.author()).collect()
	};
	assert_eq!(authors(&mut host), [1, 2, 1, 2].map(Some));

	host.disk_stalls = false;
	host.tell(Event::Written);
	// The commit and the proof share a write.
	assert_eq!(
		(authors(&mut host), syncs(&mut host)),
		(vec![Some(0), Some(0), None], vec![true, true])
	);
}

#[test]
fn what_waits_behind_a_disk_that_never_answers_is_bounded() {
	let mut host = voting();
	host.disk_stalls = true;
	host.import(&child(host.genesis, START, 0));
	host.wait(3_600_000);
	assert!(!host.replica.is_blocked());
	host.effects.clear();
	host.disk_stalls = false;
	host.tell(Event::Written);
	assert!((1..=1_024).contains(&host.effects.len()), "{}", host.effects.len());
}

#[test]
fn a_burst_of_requests_during_a_sync_costs_no_vote() {
	let mut host = voting();
	host.disk_stalls = true;
	host.import(&child(host.genesis, START, 0));
	for stranger in 10..600 {
		host.connect(stranger, Wire::V2);
	}
	host.disk_stalls = false;
	host.tell(Event::Written);
	assert_eq!(host.votes_to(1), 1);
}
