//! Whom a node asks for a block that it lacks (F2).

use crate::{
	host::{child, Body, Host, Packet},
	replica::voting,
	stage::{new_view, prepare, proof, signed, view_change, Block, Message},
};
use pbft_core::{
	host::{Answer, Effect, Event, Request, Source, Wire},
	Peer,
};
use sp_core::H256;
use std::{collections::BTreeSet, sync::Arc};

const STRANGERS: std::ops::Range<Peer> = 10..50;

fn crowded() -> Host {
	let mut host = voting();
	STRANGERS.for_each(|stranger| host.connect(stranger, Wire::V2));
	host
}

/// The one request for this block that has left by the end of the grace.
fn request(host: &mut Host, block: Block) -> Option<(Peer, Request<H256>)> {
	host.wait(200);
	let is_for_it =
		|it: &mut Effect<Body>| matches!(it, Effect::Ask(wanted, ..) if *wanted == block);
	let mut asks = host.effects.extract_if(.., is_for_it).collect::<Vec<_>>();
	assert!(asks.len() <= 1, "{asks:?}");
	let Effect::Ask(_, peer, request) = asks.pop()? else { unreachable!() };
	Some((peer, request))
}

/// The peers that are asked next, none of which has the block.
fn refusals<const N: usize>(host: &mut Host, block: Block) -> [Peer; N] {
	std::array::from_fn(|_| {
		let (peer, _) = request(host, block).expect("it goes on asking");
		host.tell(Event::Answered(block, Answer::None));
		peer
	})
}

fn unknown(host: &Host, variant: u8) -> Block {
	Block::of(&child(host.genesis, 1, variant).header)
}

fn open_view(host: &mut Host, view: u64, tip: Block) {
	let changes = [1, 2, 3].map(|voter| view_change(voter, view, None));
	host.hear(1, Packet::Protocol(Message::NewView(Arc::new(new_view(&changes, 0, tip)))));
}

#[test]
fn voters_are_asked_before_strangers_and_no_peer_is_left_out() {
	let mut host = crowded();
	let (block, mut others) = (unknown(&host, 0), BTreeSet::new());
	host.hear(1, Packet::Protocol(proof(0, block)));
	// Another download starts over whenever this one does.
	let rival = unknown(&host, 1);
	host.hear(1, Packet::Protocol(Message::Vote(signed(1, prepare(0, rival, 0)))));
	host.tell(Event::Disconnected(STRANGERS.start));
	for _ in 0..200 {
		refusals::<4>(&mut host, rival);
		let [voters @ .., other] = refusals::<4>(&mut host, block);
		assert_eq!(BTreeSet::from(voters), [1, 2, 3].into());
		others.insert(other);
	}
	assert_eq!(others, STRANGERS.skip(1).collect());
}

#[test]
fn a_voter_that_has_let_a_request_time_out_comes_after_the_others_for_a_while() {
	let mut host = crowded();
	let block = unknown(&host, 0);
	host.hear(1, Packet::Protocol(proof(0, block)));
	let (silent, _) = request(&mut host, block).unwrap();
	host.wait(5_000);
	host.tell(Event::Answered(block, Answer::None));
	refusals::<3>(&mut host, block);
	let places = |host: &mut Host| -> BTreeSet<_> {
		(0..8).map(|_| refusals::<4>(host, block).iter().position(|&it| it == silent)).collect()
	};
	assert_eq!(places(&mut host), [Some(2)].into());
	for _ in 0..40 {
		refusals::<4>(&mut host, block);
	}
	assert_eq!(places(&mut host), [Some(0), Some(1), Some(2)].into());
}

#[test]
fn a_voter_with_many_links_has_one_place() {
	let mut host = voting();
	STRANGERS.for_each(|peer| host.connect_as(peer, 1));
	let block = unknown(&host, 0);
	host.hear(1, Packet::Protocol(proof(0, block)));
	for _ in 0..20 {
		let [likeliest @ .., _] = refusals::<4>(&mut host, block);
		assert!(likeliest.contains(&2) && likeliest.contains(&3), "{likeliest:?}");
	}
}

#[test]
fn a_tip_that_is_named_again_is_asked_of_the_new_primary() {
	let mut host = crowded();
	let tip = unknown(&host, 0);
	for view in [1, 3, 6] {
		open_view(&mut host, view, tip);
		// The request of the view before is still out.
		host.tell(Event::Answered(tip, Answer::None));
		assert_eq!(request(&mut host, tip).map(|it| it.0), Some(view % 4));
	}
}

/// Whether a peer is asked again after it has filled an answer with one header, of a block that this message names.
fn goes_on_after_a_large_header(naming: impl Fn(Block) -> Message) -> bool {
	let mut host = crowded();
	let mut large = child(unknown(&host, 0), 2, 0).header;
	large.digest.push(sp_runtime::DigestItem::Other(vec![0; 2 << 20]));
	let block = Block::of(&large);
	host.hear(1, Packet::Protocol(naming(block)));
	let (peer, _) = request(&mut host, block).unwrap();
	host.tell(Event::Answered(block, Answer::Headers(vec![large])));
	refusals(&mut host, block) == [peer]
}

#[test]
fn headers_that_fill_an_answer_by_their_size_do_not_stop_short() {
	assert!(goes_on_after_a_large_header(|block| proof(0, block)));
}

#[test]
fn one_vote_does_not_lead_down_a_chain_of_large_headers() {
	assert!(!goes_on_after_a_large_header(|block| Message::Vote(signed(1, prepare(0, block, 0)))));
}

#[test]
fn a_tip_is_asked_of_its_primary_though_a_vote_has_named_it_first() {
	for view in 1..=3 {
		let mut host = crowded();
		let tip = unknown(&host, 0);
		host.hear(1, Packet::Protocol(Message::Vote(signed(1, prepare(0, tip, 0)))));
		let (first, _) = request(&mut host, tip).expect("the vote's block is wanted");
		open_view(&mut host, view, tip);
		host.tell(Event::Answered(tip, Answer::None));
		let [second] = refusals(&mut host, tip);
		assert!(first != second && [first, second].contains(&view), "{first}, {second}");
	}
}

#[test]
fn the_tips_of_earlier_views_make_way() {
	let mut host = crowded();
	let tips = [1, 2, 3].map(|variant| unknown(&host, variant));
	for view in [1, 2] {
		open_view(&mut host, view, tips[view as usize - 1]);
		request(&mut host, tips[view as usize - 1]).expect("the tip is wanted");
	}
	open_view(&mut host, 3, tips[2]);
	host.tell(Event::Answered(tips[0], Answer::None));
	assert_eq!(request(&mut host, tips[0]), None);
	assert_eq!(refusals(&mut host, tips[2]), [3]);
}

#[test]
fn an_answer_that_stops_short_counts_and_is_that_peers_last() {
	let mut host = crowded();
	let first = child(host.genesis, 1, 0);
	let second = child(Block::of(&first.header), 2, 0);
	let [low, high] = [&first, &second].map(|it| Block::of(&it.header));
	host.hear(1, Packet::Protocol(proof(0, high)));

	let (a, _) = request(&mut host, high).unwrap();
	host.tell(Event::Answered(high, Answer::Headers(vec![second.header.clone()])));
	let (b, asked) = request(&mut host, high).unwrap();
	assert_ne!(a, b);
	assert_eq!(asked, Request::Headers(low.hash, 1));

	host.tell(Event::Answered(high, Answer::Headers(vec![first.header.clone()])));
	assert_eq!(request(&mut host, high), Some((b, Request::Blocks(vec![low.hash, high.hash]))));
	host.tell(Event::Answered(high, Answer::Blocks(vec![first.clone()])));
	host.tell(Event::Dequeued(low.hash));
	host.import(&first);
	let (c, asked) = request(&mut host, high).unwrap();
	assert!(c != a && c != b);
	assert_eq!(asked, Request::Blocks(vec![high.hash]));
}

#[test]
fn a_fetched_ancestor_is_imported_on_the_word_of_those_that_name_its_child() {
	let backers = |name: fn(&mut Host, Block)| {
		let mut host = voting();
		let parent = child(host.genesis, 1, 0);
		let last = child(Block::of(&parent.header), 2, 0);
		let block = Block::of(&last.header);
		name(&mut host, block);
		let headers = Answer::Headers(vec![last.header.clone(), parent.header.clone()]);
		for answer in [headers, Answer::Blocks(vec![parent, last])] {
			request(&mut host, block).expect("it asks");
			host.tell(Event::Answered(block, answer));
		}
		host.effects.into_iter().find_map(|effect| match effect {
			Effect::Import(_, Source::Fetched(wish)) => Some(wish.backers),
			_ => None,
		})
	};
	let vote = |host: &mut Host, block| {
		host.hear(1, Packet::Protocol(Message::Vote(signed(3, prepare(0, block, 0)))))
	};
	assert_eq!(backers(vote), Some([3].into()));
	assert_eq!(backers(|host, block| open_view(host, 1, block)), Some([1].into()));
}
