//! Counting votes over the block tree.

use crate::{peers::CarriesHeaders, BlockTree};
use codec::Encode;
use pbft_primitives::{BlockRef, Certificate, Height, Signed, Vote, MAX_CERTIFICATE_BYTES};
use sp_runtime::traits::Header;
use std::collections::BTreeMap;

type Ballot<'a, H> = &'a Signed<Vote<<H as Header>::Hash>>;

/// The certificate of the highest block, at height `lowest` or above, that a quorum supports.
///
/// `votes` are of one phase and view, and of distinct voters.
pub(crate) fn certify<H: Header>(
	tree: &BlockTree<H>,
	mut votes: Vec<Ballot<H>>,
	lowest: Height,
	quorum: usize,
) -> Option<Certificate<H>> {
	votes.retain(|vote| vote.body.target.number >= lowest);
	if votes.len() < quorum {
		return None;
	}
	votes.sort_by_key(|vote| vote.body.target.number);
	let highest = votes[votes.len() - quorum].body.target.number;

	let mut forks = BTreeMap::<_, Vec<Ballot<H>>>::new();
	for number in (lowest..=highest).rev() {
		// Forks merge on the way down, and each vote joins at its target's height.
		let mut moved: Vec<_> = std::mem::take(&mut forks).into_iter().collect();
		let joining = votes.partition_point(|vote| vote.body.target.number < number);
		moved.extend(votes.drain(joining..).map(|vote| (vote.body.target, vec![vote])));
		for (block, mut supporters) in moved {
			supporters.retain(|vote| vote.body.covers(number));
			if let Some(ancestor) = tree.ancestor(block, number) {
				forks.entry(ancestor).or_default().append(&mut supporters);
			}
		}
		if let Some((&block, supporters)) = forks.iter().find(|(_, votes)| votes.len() >= quorum) {
			return assemble(tree, block, supporters.clone(), quorum);
		}
		if forks.values().map(Vec::len).sum::<usize>() + votes.len() < quorum {
			break;
		}
	}
	None
}

fn assemble<H: Header>(
	tree: &BlockTree<H>,
	block: BlockRef<H::Hash>,
	mut votes: Vec<Ballot<H>>,
	quorum: usize,
) -> Option<Certificate<H>> {
	// The nearest targets need the fewest headers.
	votes.sort_by_key(|vote| vote.body.target.number);
	votes.truncate(quorum);
	votes.sort_by_key(|vote| vote.voter);

	let mut ancestry = BTreeMap::new();
	for vote in &votes {
		for (at, header) in tree.descent(vote.body.target) {
			if at == block || ancestry.insert(at, header).is_some() {
				break;
			}
		}
	}
	let first = votes.first()?;
	let certificate = Certificate {
		epoch: first.epoch,
		view: first.body.view,
		phase: first.body.phase,
		block,
		votes: votes.iter().map(|&vote| vote.into()).collect(),
		ancestry: ancestry.into_values().map(|header| H::clone(header)).collect(),
	};
	// Peers would refuse it. The view times out, and the next one votes toward a single tip.
	let fits = certificate.encoded_size() <= MAX_CERTIFICATE_BYTES;
	(fits && certificate.is_safe_to_pass_on()).then_some(certificate)
}

/// V1: whether these prepare targets bind so many voters to rival forks that no child of `anchor`
/// can gather a quorum in this view. `spare` is the number of voters that a quorum can do without.
pub(crate) fn is_split<H: Header>(
	tree: &BlockTree<H>,
	targets: impl Iterator<Item = BlockRef<H::Hash>>,
	anchor: BlockRef<H::Hash>,
	spare: usize,
) -> bool {
	let mut bound = 0;
	let mut by_child = BTreeMap::<_, usize>::new();
	for target in targets.filter(|target| target.number > anchor.number) {
		let Some(child) = tree.ancestor(target, anchor.number + 1) else { continue };
		bound += 1;
		if tree.extends(child, anchor) {
			*by_child.entry(child).or_default() += 1;
		}
	}
	bound - by_child.into_values().max().unwrap_or(0) > spare
}
