//! Headers of one-byte digests, which take 32 times their size in memory, by each way into a node.

use crate::{
	host::{child, Body, Host, Packet, START},
	replica::voting,
	stage::*,
};
use codec::Encode;
use pbft_core::{
	host::{Answer, Effect, Extension, Penalty, Request, Wire},
	ViewChange,
};
use pbft_primitives::{Certificate, Evidence, Proof, Vote};
use sp_core::H256;
use sp_runtime::{traits::Header as _, Digest, DigestItem};
use std::sync::Arc;

const STRANGER: u64 = 10;

fn tiny_digests(count: usize) -> Vec<DigestItem> {
	vec![DigestItem::RuntimeEnvironmentUpdated; count]
}

/// Voters 1 to 3 cast this vote, but voter 3 for a made-up chain of headers with these digests.
fn through(digests: &[Vec<DigestItem>], vote: Vote<H256>) -> Certificate<Header> {
	let (mut certificate, mut target) = (certificate(1..3, vote), vote.target);
	for logs in digests.iter().cloned() {
		let header =
			Header::new(target.number as u32 + 1, CHAIN, CHAIN, target.hash, Digest { logs });
		target = Block::of(&header);
		certificate.ancestry.push(header);
	}
	certificate.votes.push((&signed(3, Vote { target, ..vote })).into());
	certificate
}

/// Each kind of packet that carries headers. All are valid.
fn carriers(block: Block, digests: &[Vec<DigestItem>]) -> [Packet; 5] {
	let lock = Arc::new(through(digests, prepare(0, block, 0)));
	let proof = through(digests, commit(0, block));
	let claims = [1, 2, 3].map(|voter| view_change(voter, 1, Some(lock.clone())));
	let evidence = Evidence::Votes {
		lower: signed(3, commit(0, Block { hash: CHAIN, ..block })),
		higher: signed(3, commit(0, proof.votes[2].target)),
		ancestry: proof.ancestry.iter().rev().cloned().collect(),
	};
	[
		Packet::Protocol(Message::Lock(lock)),
		Packet::Protocol(Message::Proof(Proof::Commit(proof).into())),
		Packet::Protocol(Message::NewView(new_view(&claims, 0, block).into())),
		Packet::Protocol(Message::ViewChange(claims[0].clone())),
		Packet::Evidence(evidence.into()),
	]
}

fn first_block() -> Body {
	child(Host::new(None).genesis, START, 0)
}

/// What the packet costs a stranger that sends it to a voter.
fn penalty_for(packet: impl Encode) -> Option<Penalty> {
	let mut host = voting();
	host.connect(STRANGER, Wire::V2);
	host.hear(STRANGER, packet);
	host.effects.iter().find_map(|effect| match effect {
		Effect::Punish(STRANGER, penalty) => Some(*penalty),
		_ => None,
	})
}

#[test]
fn a_block_that_would_swell_costs_the_peer_that_pushes_denounces_or_serves_it() {
	let mut block = first_block();
	block.header.digest.logs = tiny_digests(500_000);
	let pushed = Packet::Block { author: None, block: block.encode() };
	assert_eq!(penalty_for(pushed), Some(Penalty::Malformed));
	assert_eq!(penalty_for(Extension::Invalid(block.encode())), Some(Penalty::Malformed));

	let hash = block.header.hash();
	let headers = Answer::<Body>::read(&Request::Headers(hash, 0), &vec![&block.header].encode());
	let blocks = Answer::<Body>::read(&Request::Blocks(vec![hash]), &vec![&block].encode());
	assert!(matches!([headers, blocks], [Answer::Invalid, Answer::Invalid]));
}

#[test]
fn a_header_that_would_swell_is_refused_in_any_packet_even_beside_a_large_one() {
	let large = vec![DigestItem::Other(vec![0; 500_000])];
	for digests in [&[tiny_digests(500_000)][..], &[tiny_digests(50_000), large]] {
		let packets = carriers(Block::of(&first_block().header), digests);
		assert_eq!(packets.map(penalty_for), [Some(Penalty::Malformed); 5]);
	}
}

#[test]
fn the_most_crowded_headers_that_a_node_passes_on_cost_it_nothing() {
	let of_a_valid_block = vec![DigestItem::PreRuntime(*b"junk", Vec::new()); 170];
	let at_the_limit = vec![DigestItem::Other(vec![0; 3]); 150_000];
	for digests in [vec![of_a_valid_block; 500], vec![tiny_digests(24); 5_000], vec![at_the_limit]]
	{
		let packets = carriers(Block::of(&first_block().header), &digests);
		assert_eq!(packets.map(penalty_for), [None; 5]);
	}
}

#[test]
fn headers_of_another_epoch_are_not_decoded() {
	let epoch_offsets = [2, 3, 2, 2, 2];
	let packets = carriers(Block::of(&first_block().header), &[tiny_digests(1)]);
	for (packet, at) in packets.into_iter().zip(epoch_offsets) {
		// The last byte is missing, which only a decoder would notice.
		let mut bytes = packet.encode();
		bytes.pop();
		assert_eq!(penalty_for(Raw(&bytes)), Some(Penalty::Malformed));
		bytes[at] = 1;
		assert_eq!(penalty_for(Raw(&bytes)), None);
	}
}

/// Encodes to exactly these bytes.
struct Raw<'a>(&'a [u8]);

impl Encode for Raw<'_> {
	fn encode(&self) -> Vec<u8> {
		self.0.to_vec()
	}
}

#[test]
fn a_certificate_of_another_epoch_inside_a_claim_of_this_one_is_not_excused() {
	let lock = lock(0, Block::of(&first_block().header));
	let claim = view_change(1, 1, Some(lock.clone())).claim.clone();
	let certificate = Some(Arc::new(Certificate { epoch: 1, ..Certificate::clone(&lock) }));
	let change = Message::ViewChange(ViewChange { claim, certificate }.into());
	assert_eq!(penalty_for(Packet::Protocol(change)), Some(Penalty::Invalid));
}

#[test]
fn a_node_puts_no_imported_header_that_peers_would_refuse_into_a_certificate() {
	let finalizes = |digests| {
		let (mut host, first) = (voting(), first_block());
		let mut second = child(Block::of(&first.header), START + 1, 0);
		second.header.digest.logs = tiny_digests(digests);
		let [first, second] = [first, second].map(|it| host.import(&it));
		for (voter, target) in [(1, first), (2, first), (3, second)] {
			host.hear(1, Packet::Protocol(Message::Vote(signed(voter, commit(0, target)))));
		}
		host.wait(200);
		host.count(|it| matches!(it, Effect::Finalize(_))) > 0
	};
	assert_eq!([2, 50].map(finalizes), [true, false]);
}
