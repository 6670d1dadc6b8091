//! EOS's pipeline BFT, computed from its confirmation rule.
//!
//! A block confirms itself and every block since its producer's last. A block that more than two
//! thirds of the producers have confirmed is proposed as irreversible. Each producer implies the
//! proposal that it builds on, and what more than two thirds imply is irreversible.

use std::ops::RangeInclusive;

const BLOCKS_PER_TURN: usize = 12;

/// How far the last irreversible block trails the head, once that has settled. No slot is missed.
pub fn gap(producers: usize) -> RangeInclusive<usize> {
	let (round, needed) = (producers * BLOCKS_PER_TURN, producers * 2 / 3 + 1);
	let (mut last_made, mut implied) = (vec![0; producers], vec![0; producers]);
	let (mut confirmations, mut proposed, mut gaps) = (vec![0], 0, Vec::new());
	for head in 1..=5 * round {
		let producer = (head - 1) / BLOCKS_PER_TURN % producers;
		implied[producer] = proposed;
		let mut sorted = implied.clone();
		sorted.sort();
		gaps.push(head - sorted[producers - needed]);

		confirmations.push(0);
		let since = std::mem::replace(&mut last_made[producer], head) + 1;
		confirmations[since..].iter_mut().for_each(|count| *count += 1);
		proposed = confirmations.iter().rposition(|&count| count >= needed).unwrap_or(0);
	}
	let settled = gaps[4 * round..].iter().copied();
	settled.clone().min().unwrap_or(0)..=settled.max().unwrap_or(0)
}

#[cfg(test)]
mod tests {
	#[test]
	fn the_rule_gives_the_gaps_that_eos_is_known_for() {
		assert_eq!((super::gap(21), super::gap(4)), (325..=336, 37..=48));
	}
}
