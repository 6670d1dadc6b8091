//! What is measured.

use serde::{Deserialize, Serialize};
use std::fmt;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub enum Topology {
	Mesh,
	/// Each voter has four peers.
	Sparse,
	/// The voters' only peer is one node that does not vote.
	Relayed,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub enum Load {
	Idle,
	/// Batches of transfers, more than the blocks have room for.
	Full,
	/// Single transfers, as many as the machine can check and pass on.
	Transfers,
	/// 1,000 on one node, half of which never read.
	Subscribers,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Scenario {
	pub voters: u8,
	pub delay_ms: u64,
	pub load: Load,
	pub topology: Topology,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub enum System {
	Clinch,
	ClinchBatch1,
	ClinchCollector,
	GrandpaStock,
	/// With no voting rules, and this `gossip_duration` in ms.
	GrandpaTuned(u64),
}

impl Scenario {
	/// The idle ones come first, since they find GRANDPA's best tuning.
	pub fn all() -> Vec<Self> {
		let mesh =
			|voters, delay_ms, load| Self { voters, delay_ms, load, topology: Topology::Mesh };
		let mut all = Vec::new();
		for (voters, load) in [(4, Load::Idle), (21, Load::Idle), (4, Load::Full), (21, Load::Full)]
		{
			all.extend([0, 50, 175].map(|delay_ms| mesh(voters, delay_ms, load)));
		}
		all.extend([
			// These saturate two cores, and a delay would show nothing more.
			mesh(4, 0, Load::Transfers),
			mesh(21, 0, Load::Transfers),
			mesh(7, 50, Load::Idle),
			Self { topology: Topology::Sparse, ..mesh(21, 50, Load::Idle) },
			Self { topology: Topology::Relayed, ..mesh(4, 50, Load::Idle) },
			mesh(4, 0, Load::Subscribers),
		]);
		all
	}

	/// With many voters and no delay, latency is all CPU time, which varies from run to run.
	pub fn rounds(&self) -> usize {
		if (self.voters, self.delay_ms, self.load) == (21, 0, Load::Idle) {
			3
		} else {
			1
		}
	}

	pub fn has_baseline(&self) -> bool {
		self.topology == Topology::Mesh && self.load != Load::Subscribers
	}

	pub fn clinch_variants(&self) -> Vec<System> {
		let is_plain = self.has_baseline() && self.voters != 7;
		let batches =
			is_plain && (self.delay_ms == 0 || (self.voters, self.load) == (4, Load::Idle));
		let collects =
			is_plain && self.voters == 21 && self.load == Load::Idle && self.delay_ms <= 50;
		let variants = [
			(System::Clinch, true),
			(System::ClinchBatch1, batches),
			(System::ClinchCollector, collects),
		];
		variants.into_iter().filter(|it| it.1).map(|it| it.0).collect()
	}

	/// The values of `gossip_duration` to try. Many voters saturate two cores with a short one.
	pub fn tunings(&self) -> &'static [u64] {
		match (self.voters, self.delay_ms) {
			(..=7, 0) => &[100, 10, 3, 1],
			(..=7, ..=50) => &[50, 10],
			(..=7, _) => &[100, 10],
			(_, 0) => &[150, 100, 50],
			_ => &[150, 75],
		}
	}

	pub fn is_linked(&self, a: usize, b: usize) -> bool {
		let voters = usize::from(self.voters);
		match self.topology {
			Topology::Mesh => a != b,
			Topology::Sparse => [1, 6, voters - 6, voters - 1].contains(&a.abs_diff(b)),
			Topology::Relayed => a != b && a.max(b) == voters,
		}
	}
}

impl fmt::Display for Scenario {
	fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
		write!(
			f,
			"{} voters, {} ms, {}",
			self.voters,
			self.delay_ms,
			format!("{:?}", self.load).to_lowercase()
		)?;
		match self.topology {
			Topology::Mesh => Ok(()),
			Topology::Sparse => write!(f, ", sparse"),
			Topology::Relayed => write!(f, ", relayed"),
		}
	}
}

impl fmt::Display for System {
	fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
		match self {
			Self::Clinch => write!(f, "Clinch"),
			Self::ClinchBatch1 => write!(f, "Clinch, batch 1"),
			Self::ClinchCollector => write!(f, "Clinch, collector"),
			Self::GrandpaStock => write!(f, "GRANDPA"),
			Self::GrandpaTuned(ms) => write!(f, "GRANDPA, {ms} ms"),
		}
	}
}
