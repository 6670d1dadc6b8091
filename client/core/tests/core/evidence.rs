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
