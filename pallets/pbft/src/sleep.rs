//! A chain that another gadget still finalizes (G1), and its first epoch (G3).

use crate::*;
use alloc::vec::Vec;
use frame_support::pallet_prelude::*;
use frame_system::Pallet as System;
use pbft_primitives::{Parameters, Signal, VoterId};

impl<T: Config> Pallet<T> {
	/// G1: whether there are no voters yet. The pallet then signals nothing, and has no inherent.
	pub fn is_asleep() -> bool {
		!Voters::<T>::exists()
	}

	pub(crate) fn ensure_awake() -> Result<(), Error<T>> {
		ensure!(!Self::is_asleep(), Error::<T>::Asleep);
		Ok(())
	}

	/// G3: makes this block the first parent of epoch 0. The caller must see to it that the other
	/// gadget finalizes this block, and nothing above it.
	///
	/// # Errors
	///
	/// [`Error::Awake`], [`Error::BadParameters`], [`Error::NoVoters`], [`Error::TooManyVoters`] or
	/// [`Error::RepeatedKey`]. Nothing has changed then.
	pub fn wake(voters: Vec<VoterId>, parameters: Parameters) -> DispatchResult {
		ensure!(Self::is_asleep(), Error::<T>::Awake);
		Self::check_parameters(&parameters)?;
		Voters::<T>::put(Self::checked(voters)?);
		FirstParent::<T>::put(Self::now());
		Settings::<T>::put(parameters);
		// Every node that can follow a switch supports them.
		EarlyPrepares::<T>::put(Stage::On);
		RequestedVoters::<T>::kill();
		System::<T>::deposit_log(Signal::Handover(Self::epoch()).into());
		Self::deposit_event(Event::HandedOver { epoch: 0 });
		Ok(())
	}
}
