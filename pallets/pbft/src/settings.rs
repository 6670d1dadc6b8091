//! What root may change about the protocol. Each change waits for a hand-over (P4).

use crate::*;
use frame_support::pallet_prelude::*;
use pbft_primitives::{NodeRules, Parameters};

/// A change lapses after three periods, and shorter ones would leave no time to undo this one.
const MIN_CHECKPOINT_PERIOD: u32 = 10;

/// Whether voters may prepare a block while they execute it (P1).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Encode, Decode, MaxEncodedLen, TypeInfo)]
pub enum Stage {
	/// The chain has begun without it.
	#[default]
	Off,
	/// It waits for a hand-over to voters that all support it.
	Asked,
	/// It is in force for good.
	On,
}

impl<T: Config> Pallet<T> {
	/// The answer to [`pbft_primitives::PbftApi::prepares_early`].
	pub fn prepares_early() -> bool {
		EarlyPrepares::<T>::get() == Stage::On
	}

	/// The lowest version of the rules that a voter's node may have.
	pub fn rules_in_force() -> u32 {
		if Self::prepares_early() {
			NodeRules::EARLY_PREPARES
		} else {
			NodeRules::FIRST
		}
	}

	/// Whether a hand-over would change a setting, so that one to the same voters is worth proposing.
	/// `lowest_rules` is the lowest version that their nodes have shown.
	pub fn awaits_handover(lowest_rules: impl FnOnce() -> u32) -> bool {
		NextSettings::<T>::exists() || Self::may_switch_on(lowest_rules)
	}

	fn may_switch_on(lowest_rules: impl FnOnce() -> u32) -> bool {
		EarlyPrepares::<T>::get() == Stage::Asked && lowest_rules() >= NodeRules::EARLY_PREPARES
	}

	/// Checks parameters that a running chain is to take on.
	///
	/// # Errors
	///
	/// [`Error::BadParameters`].
	pub fn check_parameters(parameters: &Parameters) -> DispatchResult {
		// A checkpoint is checked against a remembered hash, and it takes one to change the period again.
		let remembered = sp_runtime::SaturatedConversion::saturated_into(T::BlockHashCount::get());
		let is_sound = parameters.check().is_ok()
			&& (MIN_CHECKPOINT_PERIOD..remembered).contains(&parameters.checkpoint_period);
		ensure!(is_sound, Error::<T>::BadParameters);
		Ok(())
	}

	pub(crate) fn ask_for(parameters: Parameters) -> DispatchResult {
		Self::check_parameters(&parameters)?;
		NextSettings::<T>::set(Some(parameters).filter(|it| *it != Settings::<T>::get()));
		Ok(())
	}

	/// The hand-over's digest tells nodes of the parameters, in the format that it has always had.
	pub(crate) fn adopt_settings() {
		if let Some(parameters) = NextSettings::<T>::take() {
			Settings::<T>::put(parameters);
			Self::deposit_event(Event::ParametersChanged { parameters });
		}
		if Self::may_switch_on(T::OnChange::incoming_rules) {
			EarlyPrepares::<T>::put(Stage::On);
			Self::deposit_event(Event::PreparesEarly { epoch: CurrentEpoch::<T>::get() });
		}
	}
}
