//! What it would cost to take seats from a new chain's founders.

use super::faults::tokens;
use clinch_runtime::{Balance, Balances, Dpos, Runtime, BOND, MIN_STAKE};
use pallet_dpos::{ActiveSchedule, ElectionRules, Rules, ScheduleSize, Tallies, Turnout};
use pbft_primitives::quorum;
use sp_runtime::SaturatedConversion;

/// What protects a chain's seats at genesis.
pub struct Defence {
	/// For each founder, the stake whose vote would weigh as much as the votes for that founder.
	pub stakes: Vec<Balance>,
	pub seats: u32,
	pub issuance: Balance,
	pub rules: Rules,
	pub is_young: bool,
}

impl Defence {
	/// It must run in the chain's state.
	pub fn read() -> Self {
		let founders = ActiveSchedule::<Runtime>::get().producers.into_iter();
		let stake = |who| (Tallies::<Runtime>::get(who) / Dpos::freshness()).saturated_into();
		Self {
			stakes: founders.map(|it| stake(it.account)).collect(),
			seats: ScheduleSize::<Runtime>::get(),
			issuance: Balances::total_issuance(),
			rules: ElectionRules::<Runtime>::get(),
			is_young: Turnout::<Runtime>::exists(),
		}
	}

	/// For the person who makes the chain. There is at least one founder.
	pub fn describe(mut self) -> String {
		self.stakes.sort();
		let (founders, seats) = (self.stakes.len() as u32, self.seats);
		let size_with = |newcomers: u32| seats.min(founders + newcomers);
		let halts =
			|&newcomers: &u32| size_with(newcomers) < quorum(size_with(newcomers)) + newcomers;
		let to_halt = (1..seats).find(halts).unwrap_or(seats);
		let outvoted = (founders + to_halt - size_with(to_halt)) as usize;

		let middle = |at: usize| self.stakes[at / 2];
		let median = middle(self.stakes.len()).midpoint(middle(self.stakes.len() - 1));
		let backing = self.rules.share_of_median.mul_ceil(median);
		let backing = backing.max(self.rules.share_of_issuance.mul_ceil(self.issuance));
		let backing = backing.max(MIN_STAKE);
		let rival = self.stakes[..outvoted].last().copied().unwrap_or(0);

		let mut lines = vec![
			format!("Founders: {founders}. Seats: {seats}."),
			format!(
				"A stake of more than {} tokens outvotes every founder. A newcomer also needs the votes \
				 of {} tokens.",
				tokens(self.stakes[self.stakes.len() - 1]),
				tokens(backing),
			),
			format!(
				"Halting finality takes {to_halt} of the seats: {} tokens in bonds, and one stake of more \
				 than {} tokens.",
				tokens(BOND * Balance::from(to_halt)),
				tokens(backing.max(rival)),
			),
		];
		if outvoted == 0 {
			lines.push("That many seats are empty, so the stake need not outvote anybody.".into());
		} else if rival < backing {
			lines.push(
				"The founders' stakes add nothing to that price. See --producer-stake.".into(),
			);
		}
		if self.is_young {
			lines.push(format!(
				"Seats stay with the founders until {} tokens have voted, whoever holds them.",
				tokens(self.rules.turnout.mul_ceil(self.issuance)),
			));
		}
		if founders < 3 && self.rules.standing_blocks > 0 {
			lines.push(
				"Fewer than three producers have no seat to spare for a newcomer without standing. To \
				 let others in, give more --seats and set seats.rules.standingBlocks to 0. Later, that takes \
				 dpos.setScheduleSize and seats.setRules."
					.into(),
			);
		} else if seats < 4 && self.rules.standing_blocks > 0 {
			lines.push(
				"Three seats have none to spare for a newcomer without standing. To let others in, give \
				 --seats 4, or later call dpos.setScheduleSize."
					.into(),
			);
		}
		lines.join("\n")
	}
}
