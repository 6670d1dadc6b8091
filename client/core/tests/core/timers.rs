//! When a whole replica suspects a view (V1, V5).

use crate::{
	host::{child, Host, Packet, START},
	replica::voting,
	stage::{proof, status, voters, Message},
};
use codec::Encode;
use pbft_core::{host::Event, Occasion, Role};
use pbft_primitives::{EpochInfo, Signal};

fn suspects_within(host: &mut Host, ms: u64) -> bool {
	host.wait(ms);
	let sent = host.sent_to::<Packet>(1);
	sent.iter().any(|it| matches!(it, Packet::Protocol(Message::Suspect(_))))
}

#[test]
fn the_wait_for_peers_does_not_count_against_the_view() {
	let mut host = Host::new(Some(0));
	host.import(&child(host.genesis, START, 0));
	[1, 2, 3].into_iter().for_each(|voter| host.connect_voter(voter));
	assert!(!suspects_within(&mut host, 5_000));
	assert_eq!(host.replica.role(), Role::Listening);

	for peer in [1, 2] {
		host.hear(peer, Packet::Protocol(status(Occasion::Welcome)));
	}
	assert_eq!([1_999, 1].map(|ms| suspects_within(&mut host, ms)), [false, true]);
}

#[test]
fn a_timer_that_runs_out_as_it_is_replaced_is_void() {
	let mut host = voting();
	let a = host.import(&child(host.genesis, START, 0));
	host.import(&child(a, START + 1, 0));
	assert!(!suspects_within(&mut host, 1_999));

	host.now.ms += 1;
	host.replica.handle(host.now, Event::Received(2, &Packet::Protocol(proof(0, a)).encode()));
	host.tell(Event::Time);
	assert_eq!([3_999, 1].map(|ms| suspects_within(&mut host, ms)), [false, true]);
}

#[test]
fn a_slow_network_counts_as_slow_after_a_handover() {
	let mut host = voting();
	let (voters, parameters) = (voters(4).keys, Default::default());
	let next = EpochInfo { epoch: 1, first_parent: 2, voters, parameters };
	host.wait(2_000);
	let slow = host.import(&child(host.genesis, host.now.slot, 0));
	host.wait(1_500);
	host.hear(2, Packet::Protocol(proof(0, slow)));
	let mut last = child(slow, host.now.slot, 0);
	last.header.digest.push(Signal::Handover(next).into());
	let last = host.import(&last);
	host.hear(2, Packet::Protocol(proof(0, last)));

	let Message::Status(mut welcome) = status(Occasion::Welcome) else { unreachable!() };
	welcome.epoch = 1;
	[1, 2].into_iter().for_each(|peer| host.hear(peer, Packet::Protocol(Message::Status(welcome))));
	assert_eq!((host.replica.report().epoch, host.replica.role()), (1, Role::Voter));
	host.import(&child(last, host.now.slot, 0));
	assert_eq!([3_999, 1].map(|ms| suspects_within(&mut host, ms)), [false, true]);
}
