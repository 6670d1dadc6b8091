//! Seeded property tests: the decoders, and the tree and the tally against naive versions.

use crate::stage::{Message, *};
use codec::{DecodeAll, Encode};
use pbft_core::*;
use pbft_primitives::*;
use proptest::{collection::vec, prelude::*, sample::Index, test_runner::RngSeed};
use std::sync::{Arc, LazyLock};

/// One valid message of each signed kind.
static SAMPLES: LazyLock<Vec<Message>> = LazyLock::new(|| {
	let mut stage = Stage::new();
	let [a, b] = stage.author(stage.genesis);
	let mut linked = certificate(0..2, commit(0, a));
	linked.votes.push((&signed(2, commit(0, b))).into());
	linked.ancestry.push(Header::clone(&stage.headers[&b]));
	let signatures = (0..3).map(|voter| (voter, signed(voter, Checkpoint(a)).signature)).collect();
	let changes = [0, 1, 2].map(|voter| view_change(voter, 1, Some(lock(0, a))));
	vec![
		Message::Vote(signed(1, prepare(1, b, 1))),
		Message::Suspect(signed(1, Suspect { view: 1, height: 2 })),
		Message::Checkpoint(signed(1, Checkpoint(a))),
		Message::ViewChange(changes[0].clone()),
		Message::NewView(new_view(&changes, 0, b).into()),
		Message::Lock(lock(0, a)),
		Message::Proof(Proof::Commit(linked).into()),
		Message::Proof(
			Proof::Checkpoint(StableCheckpoint { epoch: 0, block: a, signatures }).into(),
		),
	]
});

/// Mostly chains, with some forks. Returns genesis and the new blocks.
fn forest(stage: &mut Stage, parents: &[(bool, Index)]) -> Vec<Block> {
	let mut blocks = vec![stage.genesis];
	for (forks, parent) in parents {
		let parent = if *forks { *parent.get(&blocks) } else { blocks[blocks.len() - 1] };
		blocks.extend(stage.author::<1>(parent));
	}
	blocks
}

fn parents(most: usize) -> impl Strategy<Value = Vec<(bool, Index)>> {
	vec((prop::bool::weighted(0.2), any::<Index>()), 1..most)
}

fn lineage(stage: &Stage, block: Block) -> Vec<Block> {
	let parent = |at: &Block| {
		Some(Block { number: at.number.checked_sub(1)?, hash: stage.headers[at].parent_hash })
	};
	std::iter::successors(Some(block), parent).collect()
}

proptest! {
	#![proptest_config(ProptestConfig {
		rng_seed: RngSeed::Fixed(1),
		failure_persistence: None,
		cases: 1_000,
		..Default::default()
	})]

	#[test]
	fn no_changed_byte_leaves_a_message_valid(sample: Index, at: Index, flip in 1..=u8::MAX) {
		let mut bytes = sample.get(&SAMPLES).encode();
		let valid = |bytes: &[u8]| {
			Message::decode_all(&mut &*bytes).is_ok_and(|it| it.verify(&voters(4)).is_ok())
		};
		prop_assert!(valid(&bytes));
		*at.get_mut(&mut bytes) ^= flip;
		prop_assert!(!valid(&bytes));
	}

	#[test]
	fn whatever_decodes_has_one_encoding(sample: Index, edits: Vec<(Index, u8)>, keep: Index) {
		let mut bytes = sample.get(&SAMPLES).encode();
		for (at, byte) in edits.into_iter().take(5) {
			*at.get_mut(&mut bytes) = byte;
		}
		for bytes in [&bytes[..], &bytes[..keep.index(bytes.len())]] {
			if let Ok(message) = Message::decode_all(&mut &*bytes) {
				prop_assert_eq!(message.encode(), bytes);
			}
			let versioned = [&[PROOF_VERSION], bytes.get(1..).unwrap_or_default()].concat();
			if let Ok(proof) = Proof::<Header>::from_bytes(&versioned) {
				prop_assert_eq!(proof.to_bytes(), versioned);
			}
		}
	}

	#[test]
	fn the_tree_agrees_with_walking_parents(parents in parents(80), root: Index, anchor: Index) {
		let mut stage = Stage::with(4, None, Parameters::default());
		let blocks = forest(&mut stage, &parents);
		let (root, anchor) = (*root.get(&blocks), *anchor.get(&blocks));
		let mut tree = BlockTree::new(stage.headers[&stage.genesis].clone(), 0);
		for (slot, block) in (0..).zip(&blocks).skip(1) {
			let header = &stage.headers[block];
			let predicted = tree.would_be_best(anchor, header, slot);
			tree.insert(Arc::clone(header), slot);
			prop_assert_eq!(predicted, tree.best(anchor) == *block);
			if *block == root {
				tree.finalize(root);
			}
		}

		let through = |ancestor| {
			let stage = &stage;
			blocks.iter().copied().filter(move |&block| lineage(stage, block).contains(&ancestor))
		};
		let live: Vec<_> = through(root).collect();
		prop_assert_eq!(tree.size(), live.len());
		for &block in &live {
			for ancestor in lineage(&stage, block) {
				let expected = (ancestor.number >= root.number).then_some(ancestor);
				prop_assert_eq!(tree.ancestor(block, ancestor.number), expected);
			}
		}
		// Of equal heights `max_by_key` takes the last, which has the latest slot.
		let held_anchor = if live.contains(&anchor) { anchor } else { root };
		prop_assert_eq!(Some(tree.best(anchor)), through(held_anchor).max_by_key(|it| it.number));
	}

	#[test]
	fn the_lock_is_the_highest_block_that_a_quorum_supports(
		parents in parents(20),
		votes in vec((any::<Index>(), prop::option::weighted(0.3, any::<Index>())), 7),
	) {
		let mut stage = Stage::with(7, None, Parameters::default());
		let blocks = forest(&mut stage, &parents);
		stage.import(&blocks);
		let votes: Vec<_> = votes.iter().map(|(target, floor)| {
			let target = *target.get(&blocks);
			prepare(0, target, floor.map_or(0, |it| it.index(target.number as usize + 1) as u64))
		}).collect();
		(0..).zip(&votes).for_each(|(voter, &vote)| stage.hear_votes([voter], vote));

		let certified = blocks.iter().copied().filter(|block| {
			let supports = |vote: &&Vote<_>| {
				vote.floor <= block.number && lineage(&stage, vote.target).contains(block)
			};
			votes.iter().filter(supports).count() >= 5
		});
		prop_assert_eq!(stage.report().prepared, certified.max_by_key(|block| block.number));
		stage.hear_from(9, status(Occasion::Hello));
		for action in &stage.actions {
			if let Action::Send(_, message) = action {
				prop_assert!(message.clone().verify(&voters(7)).is_ok());
			}
		}
	}
}
