//! W3: locks for a voter whose relays have none.

use crate::{
	host::{child, Host, Packet, START},
	replica::{presence, voting},
	stage::{lock, proof, Message},
};
use pbft_core::host::{Extension, Wire};

#[test]
fn a_voter_that_finality_passes_without_a_lock_sends_presences_until_it_has_one() {
	let mut host = voting();
	let mut tip = host.genesis;
	let presences = [false, true].map(|gets_locks| {
		let mut sent_in_slot = |_| {
			tip = host.import(&child(tip, START + tip.number, 0));
			if gets_locks {
				host.hear(1, Packet::Protocol(Message::Lock(lock(0, tip))));
			}
			host.hear(1, Packet::Protocol(proof(0, tip)));
			host.wait(500);
			host.sent_to(1).iter().filter(|it| matches!(it, Extension::Presence(_))).count()
		};
		(0..10).map(&mut sent_in_slot).skip(4).sum::<usize>()
	});
	assert_eq!(presences, [3, 0]);
}

#[test]
fn a_presence_has_a_node_send_each_lock_once_to_the_peers_that_do_not_vote() {
	let mut host = Host::new(None);
	host.connect_voter(1);
	host.connect(10, Wire::V2);
	let first = host.import(&child(host.genesis, START, 0));
	let second = host.import(&child(first, START + 1, 0));
	let mut slots = START..;
	let mut locks_sent = |locked, peer| {
		host.hear(1, Packet::Protocol(Message::Lock(lock(0, locked))));
		host.effects.clear();
		host.hear(10, presence(3, slots.next().unwrap(), 0));
		host.sent_to(peer)
			.iter()
			.filter(|it| matches!(it, Packet::Protocol(Message::Lock(_))))
			.count()
	};
	assert_eq!([locks_sent(first, 10), locks_sent(first, 10), locks_sent(second, 1)], [1, 0, 0]);
}
