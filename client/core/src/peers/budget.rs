//! How much a peer may send and be sent, and what misbehaviour costs it.

use crate::host::Millis;

const BYTES_PER_UNIT: usize = 4 * 1024;
/// How many seconds' worth of units a budget can save up.
const BURST_SECONDS: f64 = 4.0;

/// What it costs to receive this many bytes.
pub(crate) fn size_units(bytes: usize) -> u32 {
	1 + (bytes / BYTES_PER_UNIT) as u32
}

/// What a peer has done wrong.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Penalty {
	/// Its bytes do not decode.
	Malformed,
	/// A signature, a certificate or a block is not what it claims to be.
	Invalid,
	/// It has sent a packet of this many units past its budget.
	Flooding(u32),
}

impl Penalty {
	/// The network bans a peer at about -1.5 * 10^9. That takes six bad packets, or some 1,500 units
	/// over the limit, which an honest burst stays below.
	pub fn reputation(self) -> i32 {
		match self {
			Self::Malformed | Self::Invalid => -(1 << 28),
			Self::Flooding(units) => (-(1i32 << 20)).saturating_mul(units as i32),
		}
	}
}

/// Which budget a packet is sent on. One that is used up holds back nothing on another.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Lane {
	/// This node's own messages, and what it says about itself. The protocol paces those.
	Own,
	/// Relays and answers.
	Passed,
	/// N9: those with a padded certificate.
	Padded,
	/// Evidence that is larger than any honest message.
	LongEvidence,
	Blocks,
}

/// A link's budgets. A unit is about a packet, 4 KiB or a signature to check.
pub(crate) struct Budgets {
	pub inbound: Budget,
	pub inbound_blocks: Budget,
	passed: Budget,
	padded: Budget,
	long_evidence: Budget,
	blocks: Budget,
}

impl Budgets {
	pub fn new(voters: u32, now: Millis) -> Self {
		let [inbound, passed, padded, long_evidence] =
			Self::rates(voters).map(|rate| Budget::per_second(rate, now));
		// 2 MiB a second may be pushed to this node. It pushes half of that, and sync brings the rest.
		let [inbound_blocks, blocks] = [512.0, 256.0].map(|rate| Budget::per_second(rate, now));
		Self { inbound, inbound_blocks, passed, padded, long_evidence, blocks }
	}

	/// The lanes together leave three eighths of the peer's limit for this node's own votes, so that
	/// no traitor can make honest nodes flood each other.
	fn rates(voters: u32) -> [f64; 4] {
		[1.0, 2.0, 16.0, 16.0].map(|parts| (400.0 + 50.0 * f64::from(voters)) / parts)
	}

	/// What has been spent stays spent, or a node that syncs through many epochs would flood its peers.
	pub fn resize(&mut self, voters: u32) {
		let budgets =
			[&mut self.inbound, &mut self.passed, &mut self.padded, &mut self.long_evidence];
		for (budget, rate) in budgets.into_iter().zip(Self::rates(voters)) {
			(budget.units_per_second, budget.most) = (rate, rate * BURST_SECONDS);
		}
	}

	pub fn try_send(&mut self, lane: Lane, units: u32, now: Millis) -> bool {
		let budget = match lane {
			Lane::Own => return true,
			Lane::Passed => &mut self.passed,
			Lane::Padded => &mut self.padded,
			Lane::LongEvidence => &mut self.long_evidence,
			Lane::Blocks => &mut self.blocks,
		};
		budget.try_spend(units, now)
	}
}

/// A token bucket that may go into debt, so that one large packet always fits.
#[derive(Clone, Debug)]
pub(crate) struct Budget {
	units_per_second: f64,
	most: f64,
	units: f64,
	updated: Millis,
}

impl Budget {
	pub fn per_second(units: f64, now: Millis) -> Self {
		Self::new(units, units * BURST_SECONDS, now)
	}

	pub fn new(units_per_second: f64, most: f64, now: Millis) -> Self {
		Self { units_per_second, most, units: most, updated: now }
	}

	/// Spends the units, unless the budget is used up.
	pub fn try_spend(&mut self, units: u32, now: Millis) -> bool {
		let earned = now.saturating_sub(self.updated) as f64 * self.units_per_second / 1000.0;
		(self.units, self.updated) = ((self.units + earned).min(self.most), now);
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

	fn drain(budget: &mut Budget, now: Millis) -> usize {
		std::iter::repeat(()).take_while(|()| budget.try_spend(1, now)).count()
	}

	#[test]
	fn a_budget_allows_a_burst_and_then_its_rate() {
		let mut budget = Budgets::new(4, 0).inbound;
		assert_eq!([0, 1_000, 100_000].map(|now| drain(&mut budget, now)), [2_400, 600, 2_400]);
	}

	#[test]
	fn a_packet_larger_than_the_burst_passes_once_and_is_paid_off() {
		let mut budget = Budget::per_second(20.0, 0);
		assert!(budget.try_spend(280, 0));
		assert!(!budget.try_spend(1, 9_000));
		assert!(budget.try_spend(1, 11_000));
	}
}
