//! Taking over the voters of a recovery record (R3, R4).

use crate::*;
use alloc::vec::Vec;
use frame_support::pallet_prelude::*;
use frame_system::Pallet as System;
use pbft_primitives::{Recovery, RECOVERIES_IDENTIFIER};

impl<T: Config> Pallet<T> {
	/// The records of the node that authors or checks a block. A released node has none.
	pub(crate) fn records_in(data: &InherentData) -> Vec<Recovery<T::Hash>> {
		data.get_data(&RECOVERIES_IDENTIFIER).ok().flatten().unwrap_or_default()
	}

	pub(crate) fn is_due(record: &Recovery<T::Hash>) -> bool {
		let hands_over = FirstParent::<T>::get() == Self::now();
		record.base.hash == System::<T>::parent_hash()
			&& record.epoch > CurrentEpoch::<T>::get()
			&& !hands_over
			&& !Self::is_asleep()
	}

	/// R3. A released node would only name the inherent, so the cause goes into its log from here.
	pub(crate) fn check_opted_in(
		record: &Recovery<T::Hash>,
		data: &InherentData,
	) -> Result<(), ()> {
		ensure!(Self::records_in(data).contains(record), {
			log::error!(
				target: "runtime::pbft",
				"A block announces a recovery ({}) that is not in this node's chain specification, \
				 so it is invalid here. Following it takes that record, and a node that knows recoveries",
				record.id(),
			)
		});
		Ok(())
	}

	pub(crate) fn apply_recovery(record: Recovery<T::Hash>) -> DispatchResult {
		// Nodes hold only inherents against their records, and root can dispatch with any origin.
		let is_inherent = !System::<T>::inherents_applied();
		ensure!(is_inherent && Self::is_due(&record), Error::<T>::BadRecovery);

		let voters = Self::checked(record.voters.clone())?;
		EpochAfter::<T>::insert(CurrentEpoch::<T>::get(), record.epoch);
		Self::begin_epoch(record.epoch, record.base.number, voters);
		NextVoters::<T>::kill();
		RequestedVoters::<T>::kill();
		LastRecovery::<T>::put(record.id());
		System::<T>::deposit_log(record.id().into());
		Self::deposit_event(Event::Recovered { epoch: record.epoch });
		T::OnChange::on_recovery(&record.voters, &record.producers);
		Ok(())
	}

	/// Makes these the voters of epoch 0, in a state that is to be another chain's genesis.
	///
	/// # Errors
	///
	/// [`Error::NoVoters`], [`Error::TooManyVoters`] or [`Error::RepeatedKey`].
	#[cfg(feature = "std")]
	pub fn start_anew(voters: Vec<pbft_primitives::VoterId>) -> DispatchResult {
		Voters::<T>::put(Self::checked(voters)?);
		let _ = (PastVoters::<T>::clear(u32::MAX, None), EpochAfter::<T>::clear(u32::MAX, None));
		CurrentEpoch::<T>::kill();
		OldestEpoch::<T>::kill();
		FirstParent::<T>::kill();
		NextVoters::<T>::kill();
		RequestedVoters::<T>::kill();
		LastRecovery::<T>::kill();
		Ok(())
	}
}
