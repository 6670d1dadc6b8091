//! Bringing the rules to a chain that already runs.

use crate::{Config, Rules, WeightInfo};
use core::marker::PhantomData;
use frame_support::{pallet_prelude::*, traits::OnRuntimeUpgrade};
use pallet_dpos::{ElectionRules, Pallet as Dpos};
use sp_runtime::Perbill;
#[cfg(feature = "try-runtime")]
use {alloc::vec::Vec, pallet_dpos::ActiveSchedule, sp_runtime::TryRuntimeError};

/// Sets the default rules with both shares of the issuance at 0, unless the chain has rules.
///
/// Its holders have not voted with those shares in mind. Its producers have standing at once.
pub struct AdoptRules<T>(PhantomData<T>);

impl<T: Config> OnRuntimeUpgrade for AdoptRules<T> {
	fn on_runtime_upgrade() -> Weight {
		if ElectionRules::<T>::exists() {
			return T::DbWeight::get().reads(1);
		}
		let none = Perbill::zero();
		Dpos::<T>::set_rules(Rules {
			share_of_issuance: none,
			turnout: none,
			..T::DefaultRules::get()
		});
		<T as Config>::WeightInfo::set_rules()
	}

	#[cfg(feature = "try-runtime")]
	fn pre_upgrade() -> Result<Vec<u8>, TryRuntimeError> {
		Ok((ElectionRules::<T>::try_get().ok(), ActiveSchedule::<T>::get(), Dpos::<T>::governors())
			.encode())
	}

	#[cfg(feature = "try-runtime")]
	fn post_upgrade(before: Vec<u8>) -> Result<(), TryRuntimeError> {
		let (rules, schedule, governors): (
			Option<Rules>,
			pallet_dpos::ScheduleOf<T>,
			Vec<T::AccountId>,
		) = Decode::decode(&mut &before[..]).map_err(|_| "the earlier state does not decode")?;
		let now = ElectionRules::<T>::try_get().map_err(|()| "the chain has no rules")?;
		match rules {
			Some(rules) => ensure!(rules == now, "the chain's rules were replaced"),
			None => ensure!(
				now.share_of_issuance.is_zero() && now.turnout.is_zero(),
				"a running chain is asked for a share of the issuance"
			),
		}
		ensure!(schedule == ActiveSchedule::<T>::get(), "the schedule has changed");
		ensure!(governors == Dpos::<T>::governors(), "a producer has lost its standing");
		Ok(())
	}
}
