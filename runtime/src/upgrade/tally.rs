//! Whether the verdicts so far decide a trial.

use alloc::vec::Vec;
use codec::{Decode, DecodeWithMemTracking, Encode};
use pbft_primitives::{quorum, VoterId};
use scale_info::TypeInfo;

/// What a node has found in its trial of new code.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Encode, Decode, DecodeWithMemTracking, TypeInfo)]
pub enum Verdict {
	#[codec(index = 0)]
	Passed,
	#[codec(index = 1)]
	Failed(Cause),
}

/// Why a node has failed new code, or why an upgrade has lapsed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Encode, Decode, DecodeWithMemTracking, TypeInfo)]
pub enum Cause {
	/// The code does not compile, or needs a host function that the node lacks.
	#[codec(index = 0)]
	CannotCompile,
	/// The code needs a later version of the node's rules.
	#[codec(index = 1)]
	NodeTooOld,
	/// The code cannot build or import its first blocks, or would change the authors, the voters or the slot.
	#[codec(index = 2)]
	BlockFailed,
	/// The first block, with its migrations, takes longer than an author may.
	#[codec(index = 3)]
	BlockTooSlow,
	/// Too few producers have given a verdict in time.
	#[codec(index = 4)]
	TooFewVerdicts,
}

impl Cause {
	/// For the log.
	pub fn text(self) -> &'static str {
		match self {
			Self::CannotCompile => "the code does not compile",
			Self::NodeTooOld => "the code needs a newer node",
			Self::BlockFailed => "the code's first blocks fail",
			Self::BlockTooSlow => "the code's first blocks take too long",
			Self::TooFewVerdicts => "too few producers have tried the code in time",
		}
	}
}

#[derive(Debug, PartialEq, Eq)]
pub(super) enum Outcome {
	Open,
	Passed,
	Lapsed(Cause),
}

pub(super) struct Tally {
	pub verdicts: Vec<(VoterId, Verdict)>,
	pub active: Vec<VoterId>,
	pub incoming: Option<Vec<VoterId>>,
	pub is_quorum_enough: bool,
	pub is_out_of_time: bool,
}

impl Tally {
	pub fn outcome(&self) -> Outcome {
		// The incoming producers may take over at any block, and must then finalize with the new code.
		if self.incoming.iter().chain([&self.active]).all(|voters| self.is_passed_by(voters)) {
			return Outcome::Passed;
		}
		// Failures of incoming producers end nothing early, since their change may lapse.
		let seats = self.active.len() as u32;
		let failures: Vec<_> = self.verdicts_of(&self.active).filter_map(cause_in).collect();
		if failures.len() as u32 <= seats.saturating_sub(quorum(seats)) {
			return match self.is_out_of_time {
				true => Outcome::Lapsed(Cause::TooFewVerdicts),
				false => Outcome::Open,
			};
		}
		let frequency = |cause: &&Cause| failures.iter().filter(|it| it == cause).count();
		failures.iter().max_by_key(frequency).map_or(Outcome::Open, |it| Outcome::Lapsed(*it))
	}

	fn is_passed_by(&self, voters: &[VoterId]) -> bool {
		let seats = voters.len() as u32;
		let passes = self.verdicts_of(voters).filter(|it| *it == Verdict::Passed).count() as u32;
		passes >= if self.is_quorum_enough { quorum(seats) } else { seats }
	}

	fn verdicts_of<'a>(&'a self, voters: &'a [VoterId]) -> impl Iterator<Item = Verdict> + 'a {
		self.verdicts.iter().filter(|(key, _)| voters.contains(key)).map(|(_, verdict)| *verdict)
	}
}

fn cause_in(verdict: Verdict) -> Option<Cause> {
	match verdict {
		Verdict::Passed => None,
		Verdict::Failed(cause) => Some(cause),
	}
}
