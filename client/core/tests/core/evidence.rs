//! E1.

use crate::stage::{Message, *};
use pbft_core::*;
use pbft_primitives::*;

/// How many valid accusations of voter 1 these messages bring about.
fn accusations(script: impl FnOnce([Block; 2], [Block; 2]) -> Vec<Message>) -> usize {
	let mut stage = Stage::with(4, None, Parameters::default());
	let (left, right) = (stage.grow(stage.genesis), stage.grow(stage.genesis));
	script(left, right).into_iter().for_each(|message| stage.hear(message));
	let accusations =
		stage
			.actions
			.iter()
			.filter_map(|it| if let Action::Accuse(it) = it { Some(it) } else { None });
	accusations
		.inspect(|it| assert_eq!((it.verify(&voters(4)), it.accused()), (Ok(()), (0, 1))))
		.count()
}

fn vote(vote: Vote<sp_core::H256>) -> Message {
	Message::Vote(signed(1, vote))
}

fn claim(view: View, lock: Option<std::sync::Arc<Certificate<Header>>>) -> Message {
	Message::ViewChange(view_change(1, view, lock))
}

#[test]
fn each_contradiction_is_reported_once() {
	assert_eq!(accusations(|a, b| [a[0], b[0], b[1]].map(|it| vote(prepare(0, it, 0))).into()), 1);
	assert_eq!(accusations(|a, b| vec![vote(prepare(0, a[1], 1)), vote(prepare(0, b[0], 0))]), 1);
	assert_eq!(accusations(|a, b| vec![vote(commit(0, a[0])), vote(commit(0, b[1]))]), 1);
	assert_eq!(accusations(|a, _| vec![vote(commit(0, a[1])), claim(1, Some(lock(0, a[0])))]), 1);
	assert_eq!(accusations(|a, _| vec![claim(1, None), vote(commit(0, a[0]))]), 1);
	assert_eq!(
		accusations(|a, b| [a[0], b[0]]
			.map(|it| Message::Checkpoint(signed(1, Checkpoint(it))))
			.into()),
		1
	);
}

#[test]
fn what_an_honest_voter_may_do_is_not() {
	assert_eq!(accusations(|a, _| [a[0], a[1], a[0]].map(|it| vote(prepare(0, it, 0))).into()), 0);
	assert_eq!(accusations(|a, b| vec![vote(prepare(0, a[0], 0)), vote(prepare(0, b[1], 2))]), 0);
	assert_eq!(accusations(|a, b| vec![vote(prepare(0, a[0], 0)), vote(prepare(1, b[0], 0))]), 0);
	assert_eq!(accusations(|a, b| vec![vote(prepare(0, a[0], 0)), vote(commit(0, b[0]))]), 0);
	assert_eq!(accusations(|a, _| vec![vote(commit(0, a[0])), claim(1, Some(lock(0, a[0])))]), 0);
	assert_eq!(
		accusations(|a, _| vec![claim(1, None), vote(commit(1, a[0])), vote(prepare(0, a[0], 0))]),
		0
	);
}

#[test]
fn nobody_is_framed_with_false_headers_or_anothers_vote() {
	let mut stage = Stage::new();
	let ([a, b], [_, other]) = (stage.author(stage.genesis), stage.author(stage.genesis));
	let verdict = |higher, ancestry: &[Block]| {
		let ancestry = ancestry.iter().map(|it| Header::clone(&stage.headers[it])).collect();
		Evidence::Votes { lower: signed(1, prepare(0, a, 0)), higher, ancestry }.verify(&voters(4))
	};
	let (honest, rival) = (prepare(0, b, 0), prepare(0, other, 0));
	assert_eq!(verdict(signed(1, rival), &[other]), Ok(()));
	for ancestry in [&[][..], &[b], &[other], &[b, a]] {
		assert_eq!(verdict(signed(1, honest), ancestry), Err(Error::NoConflict));
	}
	assert_eq!(verdict(signed(2, rival), &[other]), Err(Error::NoConflict));
	assert_eq!(
		verdict(Signed { voter: 1, ..signed(2, rival) }, &[other]),
		Err(Error::BadSignature(1))
	);
}

/// The sizes of the valid accusations of voter 1 so far.
fn sizes(stage: &Stage) -> Vec<usize> {
	let size = |action: &Action<Header>| match action {
		Action::Accuse(it) if it.accused() == (0, 1) => {
			assert_eq!(it.verify(&voters(4)), Ok(()));
			Some(codec::Encode::encoded_size(it))
		}
		_ => None,
	};
	stage.actions.iter().filter_map(size).collect()
}

fn follower() -> Stage {
	Stage::with(4, None, Parameters::default())
}

fn stable(block: Block) -> Message {
	let signatures =
		(1..4).map(|voter| (voter, signed(voter, Checkpoint(block)).signature)).collect();
	Message::Proof(Proof::Checkpoint(StableCheckpoint { epoch: 0, block, signatures }).into())
}

#[test]
fn a_signature_counts_inside_whatever_carries_it_and_in_either_order() {
	type Script = fn(Block, Block) -> [Message; 2];
	let scripts: [Script; 7] = [
		|a, b| [vote(prepare(0, a, 0)), Message::Lock(lock(0, b))],
		|a, b| [vote(commit(0, a)), proof(0, b)],
		|a, b| [a, b].map(|it| Message::Lock(lock(0, it))),
		|a, b| [vote(prepare(0, a, 0)), Message::ViewChange(view_change(2, 1, Some(lock(0, b))))],
		|a, b| [Message::Checkpoint(signed(1, Checkpoint(a))), stable(b)],
		|a, _| [claim(1, None), proof(0, a)],
		|a, _| {
			let changes = [1, 2, 3].map(|voter| view_change(voter, 1, None));
			[vote(commit(0, a)), Message::NewView(new_view(&changes, 0, a).into())]
		},
	];
	for (case, script) in scripts.into_iter().enumerate() {
		for order in [[0, 1], [1, 0]] {
			let mut stage = follower();
			let ([a], [b]) = (stage.grow(stage.genesis), stage.grow(stage.genesis));
			order.into_iter().for_each(|at| stage.hear(script(a, b)[at].clone()));
			assert_eq!(sizes(&stage).len(), 1, "case {case} in the order {order:?}");
		}
	}
}

#[test]
fn rivals_are_found_however_far_apart_and_a_long_report_does_not_shield_from_a_short_one() {
	for distance in [65, 300, 1_000] {
		let mut stage = follower();
		let ([short], long) = (stage.grow(stage.genesis), stage.grow::<1_001>(stage.genesis));
		[short, long[distance]].into_iter().for_each(|it| stage.hear(vote(prepare(0, it, 0))));
		assert_eq!(sizes(&stage).len(), 1, "{distance} apart");

		let is_long = sizes(&stage)[0] > MAX_OFFENCE_BYTES;
		[short, long[0]].into_iter().for_each(|it| stage.hear(vote(commit(0, it))));
		assert_eq!((is_long, sizes(&stage).len()), (distance == 1_000, 1 + usize::from(is_long)));
		assert!(sizes(&stage).last() < Some(&MAX_OFFENCE_BYTES));
	}
}

#[test]
fn a_rival_is_found_when_its_block_comes_later_or_its_fork_has_lost() {
	let mut stage = follower();
	let ([a], late) = (stage.grow(stage.genesis), stage.author::<2>(stage.genesis));
	[a, late[1]].into_iter().for_each(|it| stage.hear(vote(prepare(0, it, 0))));
	assert_eq!(sizes(&stage).len(), 0);
	stage.import(&late);
	assert_eq!(sizes(&stage).len(), 1);

	for (first_is_final, accusations) in [(true, 0), (false, 1)] {
		let mut stage = follower();
		let ([lost], won) = (stage.grow(stage.genesis), stage.grow::<100>(stage.genesis));
		stage.hear(vote(prepare(0, if first_is_final { won[0] } else { lost }, 0)));
		stage.hear(proof(0, won[98]));
		stage.hear(vote(prepare(0, won[99], 0)));
		assert_eq!(sizes(&stage).len(), accusations);
	}
}
