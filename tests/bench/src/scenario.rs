//! What is measured.

use crate::world;
use clinch_runtime::SLOT_MS;
use serde::{Deserialize, Serialize};
use std::{fmt, time::Duration};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub enum Topology {
	Mesh,
	/// Each voter has four peers.
	Sparse,
	/// The voters' only peer is one node that does not vote.
	Relayed,
	/// A mesh with the delays of [`world`].
	World,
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
	/// A few single transfers, sent to one more node, which does not vote.
	Users,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Scenario {
	pub voters: u8,
	pub delay_ms: u64,
	pub load: Load,
	pub topology: Topology,
	/// Whether one producer is dead.
	#[serde(default, skip_serializing_if = "std::ops::Not::not")]
	pub dead: bool,
	#[serde(default = "usual_slot_ms")]
	pub slot_ms: u64,
}

fn usual_slot_ms() -> u64 {
	SLOT_MS
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub enum System {
	Clinch,
	ClinchBatch1,
	ClinchCollector,
	/// The node that `--against` names.
	Other,
	GrandpaStock,
	/// With no voting rules, and this `gossip_duration` in ms.
	GrandpaTuned(u64),
}

impl Scenario {
	/// The idle ones come first, since they find GRANDPA's best tuning.
	pub fn all() -> Vec<Self> {
		let mesh = |voters, delay_ms, load| Self {
			voters,
			delay_ms,
			load,
			topology: Topology::Mesh,
			dead: false,
			slot_ms: SLOT_MS,
		};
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
			mesh(4, 0, Load::Users),
			mesh(4, 50, Load::Users),
			Self { topology: Topology::World, ..mesh(world::REGIONS, 0, Load::Users) },
			Self { dead: true, ..mesh(4, 0, Load::Users) },
			Self { slot_ms: 100, ..mesh(4, 0, Load::Users) },
			Self { slot_ms: 100, ..mesh(4, 50, Load::Users) },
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
		matches!(self.topology, Topology::Mesh | Topology::World)
			&& self.load != Load::Subscribers
			&& self.slot_ms == SLOT_MS
	}

	pub fn clinch_variants(&self) -> Vec<System> {
		let is_plain = self.has_baseline() && self.voters != 7 && self.load != Load::Users;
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
			_ if self.topology == Topology::World => &[50, 10],
			(..=7, 0) => &[100, 10, 3, 1],
			(..=7, ..=50) => &[50, 10],
			(..=7, _) => &[100, 10],
			(_, 0) => &[150, 100, 50],
			_ => &[150, 75],
		}
	}

	/// How many times the usual time a run takes. Orphans come only at producer switches, memory grows
	/// slowly, a dead producer's turn comes once in a round, and few short slots are lost.
	pub fn length(&self, system: System) -> u64 {
		let is_slow_to_show =
			self.load == Load::Subscribers || (self.delay_ms, self.load) == (175, Load::Idle);
		match self.load {
			Load::Users if self.slot_ms != SLOT_MS => 40,
			Load::Users if self.dead => 4,
			Load::Users => 2,
			_ if is_slow_to_show && system == System::Clinch => 4,
			_ => 1,
		}
	}

	pub fn nodes(&self) -> usize {
		let has_follower = self.topology == Topology::Relayed || self.load == Load::Users;
		usize::from(self.voters) + usize::from(has_follower)
	}

	pub fn delay(&self, a: usize, b: usize) -> Duration {
		match self.topology {
			Topology::World => world::delay(a, b),
			_ => Duration::from_millis(self.delay_ms),
		}
	}

	pub fn is_linked(&self, a: usize, b: usize) -> bool {
		let voters = usize::from(self.voters);
		match self.topology {
			Topology::Mesh | Topology::World => a != b,
			Topology::Sparse => [1, 6, voters - 6, voters - 1].contains(&a.abs_diff(b)),
			Topology::Relayed => a != b && a.max(b) == voters,
		}
	}
}

impl fmt::Display for Scenario {
	fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
		let load = format!("{:?}", self.load).to_lowercase();
		match self.topology {
			Topology::World => write!(f, "{} voters, world, {load}", self.voters)?,
			_ => write!(f, "{} voters, {} ms, {load}", self.voters, self.delay_ms)?,
		}
		match self.topology {
			Topology::Sparse => write!(f, ", sparse"),
			Topology::Relayed => write!(f, ", relayed"),
			_ if self.dead => write!(f, ", one dead"),
			_ if self.slot_ms != SLOT_MS => write!(f, ", {} ms slots", self.slot_ms),
			_ => Ok(()),
		}
	}
}

impl fmt::Display for System {
	fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
		match self {
			Self::Clinch => write!(f, "Clinch"),
			Self::ClinchBatch1 => write!(f, "Clinch, batch 1"),
			Self::ClinchCollector => write!(f, "Clinch, collector"),
			Self::Other => write!(f, "Clinch, the other node"),
			Self::GrandpaStock => write!(f, "GRANDPA"),
			Self::GrandpaTuned(ms) => write!(f, "GRANDPA, {ms} ms"),
		}
	}
}
