//! The settings that decide who may have a seat.

use crate::*;
use codec::DecodeWithMemTracking;
use frame_support::pallet_prelude::*;
use serde::{Deserialize, Serialize};
use sp_runtime::Perbill;

/// What a seat takes. `docs/dpos.md` names the invariant that each of these upholds.
///
/// The default is for a runtime without `pallet-seats`, whose nodes give no signs of life.
#[derive(
	Clone,
	Copy,
	Debug,
	PartialEq,
	Eq,
	Encode,
	Decode,
	DecodeWithMemTracking,
	MaxEncodedLen,
	TypeInfo,
	Serialize,
	Deserialize,
)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct Rules {
	/// A newcomer needs this share of the median producer's votes.
	pub share_of_median: Perbill,
	/// It also needs the votes of this share of the issuance.
	pub share_of_issuance: Perbill,
	/// Seats stay with the genesis producers until this share of the issuance has voted.
	pub turnout: Perbill,
	/// How long a producer must have held a seat to have standing.
	pub standing_blocks: u32,
	/// For how long a sign of life holds. With 0, none is asked for.
	pub sign_of_life_blocks: u32,
	/// How long a candidate waits after the first change that it has made lapse.
	pub first_wait_blocks: u32,
	/// The oldest version of the protocol's rules that a newcomer's node may have.
	pub node_rules: u32,
}

impl Default for Rules {
	fn default() -> Self {
		Self {
			share_of_median: Perbill::from_percent(25),
			share_of_issuance: Perbill::zero(),
			turnout: Perbill::zero(),
			standing_blocks: 0,
			sign_of_life_blocks: 0,
			first_wait_blocks: 1_200,
			node_rules: 1,
		}
	}
}

impl Rules {
	/// Names the first setting that elections cannot run with.
	pub fn check(&self) -> Result<(), &'static str> {
		let shares = [self.share_of_median, self.share_of_issuance, self.turnout];
		if shares.iter().any(|share| *share > Perbill::one()) {
			Err("a share is in billionths, and at most 1000000000")
		} else if (1..30).contains(&self.sign_of_life_blocks) {
			// A sign must have time to reach a block, and to be renewed.
			Err("signOfLifeBlocks must be 0, or at least 30")
		} else if self.first_wait_blocks == 0 {
			Err("firstWaitBlocks must be at least 1")
		} else {
			Ok(())
		}
	}

	pub(crate) fn asks_for_signs(&self) -> bool {
		self.sign_of_life_blocks > 0
	}
}

impl<T: Config> Pallet<T> {
	/// Replaces the rules, which have passed [`Rules::check`]. Producers that have standing keep it.
	pub fn set_rules(rules: Rules) {
		let active = ActiveSchedule::<T>::get();
		for Producer { account, .. } in Self::all_scheduled() {
			if Self::is_junior(&account, true) {
				continue;
			}
			// With no entry, a former producer would have no standing if the change lapsed.
			let entry =
				(active.keys_of(&account).is_none() && Self::may_return(&account)).then(|| {
					let earned = rules.standing_blocks.saturating_mul(2).into();
					Tenure {
						earned,
						as_of: frame_system::Pallet::<T>::block_number(),
						is_seated: false,
					}
				});
			Tenures::<T>::set(&account, entry);
		}
		ElectionRules::<T>::put(rules);
		T::ScheduleHandler::on_governors_changed();
	}
}
