//! How much a peer may send, and what misbehaviour costs it.

use sc_network::ReputationChange;
use std::time::Instant;

/// What follows it in a reason is the label in the metrics.
pub(super) const REASON_PREFIX: &str = "PBFT: ";

/// The network bans a peer at about -1.5 * 10^9, so it takes six of these.
pub(crate) const MALFORMED: ReputationChange = ReputationChange::new(-(1 << 28), "PBFT: malformed");
pub(crate) const INVALID: ReputationChange = ReputationChange::new(-(1 << 28), "PBFT: invalid");

/// A flood is banned after some 1,500 units over the limit; an honest burst is not.
pub(super) fn flooding(units: u32) -> ReputationChange {
	ReputationChange::new((-(1i32 << 20)).saturating_mul(units as i32), "PBFT: flooding")
}

/// How many seconds' worth of units a budget can save up.
const BURST_SECONDS: f64 = 4.0;

/// A token bucket that may go into debt, so that one large packet always fits.
#[derive(Clone, Debug)]
pub(crate) struct Budget {
	units_per_second: f64,
	units: f64,
	updated: Instant,
}

impl Budget {
	/// What one peer may send. A unit is about a packet, 4 KiB or a signature to check.
	pub fn inbound(voters: u32, now: Instant) -> Self {
		Self::new(400.0 + 50.0 * f64::from(voters), now)
	}

	/// What is relayed or answered to one peer. It leaves half of the peer's limit for this node's
	/// own votes, so that no traitor can make honest nodes flood each other.
	pub fn outbound(voters: u32, now: Instant) -> Self {
		Self::new(Self::inbound(voters, now).units_per_second / 2.0, now)
	}

	/// What is relayed for one voter, so that it cannot crowd out the others.
	pub fn relayed(voters: u32, now: Instant) -> Self {
		// A collector's certificates grow with the set.
		Self::new(20.0 + f64::from(voters / 5), now)
	}

	/// The blocks that one peer may push: 2 MiB a second.
	pub fn inbound_blocks(now: Instant) -> Self {
		Self::new(512.0, now)
	}

	/// The blocks that are pushed to one peer. Any more reach it through sync.
	pub fn outbound_blocks(now: Instant) -> Self {
		Self::new(256.0, now)
	}

	/// The headers and blocks that are served to one peer: 8 MiB a second.
	pub fn served(now: Instant) -> Self {
		Self::new(2_048.0, now)
	}

	fn new(units_per_second: f64, now: Instant) -> Self {
		Self { units_per_second, units: units_per_second * BURST_SECONDS, updated: now }
	}

	/// Spends the units, unless the budget is used up.
	pub fn try_spend(&mut self, units: u32, now: Instant) -> bool {
		let earned = (now - self.updated).as_secs_f64() * self.units_per_second;
		self.units = (self.units + earned).min(self.units_per_second * BURST_SECONDS);
		self.updated = now;
		let affordable = self.units > 0.0;
		if affordable {
			self.spend(units);
		}
		affordable
	}

	/// Spends units for work that is done already.
	pub fn spend(&mut self, units: u32) {
		self.units -= f64::from(units);
	}
}

#[cfg(test)]
mod tests {
	use super::*;
	use std::time::Duration;

	fn drain(budget: &mut Budget, now: Instant) -> usize {
		std::iter::repeat(()).take_while(|()| budget.try_spend(1, now)).count()
	}

	#[test]
	fn a_budget_allows_a_burst_and_then_its_rate() {
		let start = Instant::now();
		let mut budget = Budget::inbound(4, start);
		assert_eq!(drain(&mut budget, start), 2_400);
		assert_eq!(drain(&mut budget, start + Duration::from_secs(1)), 600);
		assert_eq!(drain(&mut budget, start + Duration::from_secs(100)), 2_400);
	}

	#[test]
	fn a_packet_larger_than_the_burst_passes_once_and_is_paid_off() {
		let start = Instant::now();
		let mut budget = Budget::relayed(4, start);
		assert!(budget.try_spend(280, start));
		assert!(!budget.try_spend(1, start + Duration::from_secs(9)));
		assert!(budget.try_spend(1, start + Duration::from_secs(11)));
	}
}
