//! Which keys a node states that its voter runs with.

use crate::host::{pair, Host};
use pbft_core::{host::Event, Role};
use sp_core::Pair;

fn give_keys(host: &mut Host, seeds: &[u32]) {
	host.tell(Event::Keys(seeds.iter().map(|&it| (pair(it).public(), pair(it))).collect()));
}

#[test]
fn a_voter_that_waits_for_its_peers_runs_and_so_does_a_key_for_a_later_epoch() {
	let mut host = Host::new(Some(1));
	assert_eq!(host.replica.role(), Role::Listening);
	give_keys(&mut host, &[1, 9]);
	assert_eq!(host.replica.running_keys(), [1, 9].map(|it| pair(it).public()));
}

#[test]
fn of_two_seated_keys_only_the_one_that_votes_runs() {
	let mut host = Host::new(None);
	assert_eq!(host.replica.running_keys(), []);
	give_keys(&mut host, &[2, 1]);
	assert_eq!(host.replica.running_keys(), [pair(1).public()]);
}

#[test]
fn no_key_runs_once_the_journal_has_failed() {
	let mut host = Host::new(Some(1));
	host.replica.take_news();
	host.tell(Event::WriteFailed);
	assert!(host.replica.take_news());
	give_keys(&mut host, &[1, 9]);
	assert_eq!(host.replica.running_keys(), []);
}
