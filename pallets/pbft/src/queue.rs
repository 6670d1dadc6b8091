//! Voter sets that are asked for at any time, by root or by `pallet-session`.
//!
//! Only one change can be under way, so a request waits for the start of a block in which none is.
//! A later request replaces one that is still waiting.

use crate::*;
use alloc::vec::Vec;
use frame_support::{pallet_prelude::*, traits::OneSessionHandler};
use pbft_primitives::VoterId;

impl<T: Config> Pallet<T> {
	/// Asks for these voters, from whenever the change that is under way has ended.
	///
	/// # Errors
	///
	/// [`Error::NoVoters`], [`Error::TooManyVoters`] or [`Error::RepeatedKey`].
	pub fn request(voters: Vec<VoterId>) -> DispatchResult {
		RequestedVoters::<T>::put(Self::checked(voters)?);
		Ok(())
	}

	pub(crate) fn propose_what_is_requested() {
		let Some(voters) = RequestedVoters::<T>::get() else { return };
		let is_in_force = || {
			!NextVoters::<T>::exists()
				&& voters == Voters::<T>::get()
				&& !Self::awaits_handover(T::OnChange::incoming_rules)
		};
		if is_in_force() || Self::propose(voters.into_inner()).is_ok() {
			RequestedVoters::<T>::kill();
		}
	}
}

impl<T: Config> sp_runtime::BoundToRuntimeAppPublic for Pallet<T> {
	type Public = VoterId;
}

impl<T: Config, Validator> OneSessionHandler<Validator> for Pallet<T> {
	type Key = VoterId;

	fn on_genesis_session<'a, I>(validators: I)
	where
		I: Iterator<Item = (&'a Validator, VoterId)> + 'a,
		Validator: 'a,
	{
		Self::initialize_voters(validators.map(|(_, key)| key).collect());
	}

	/// It asks even if nothing has changed, which retries a change that has lapsed.
	fn on_new_session<'a, I>(_changed: bool, validators: I, _queued: I)
	where
		I: Iterator<Item = (&'a Validator, VoterId)> + 'a,
		Validator: 'a,
	{
		if let Err(error) = Self::request(validators.map(|(_, key)| key).collect()) {
			Self::deposit_event(Event::SessionRefused { error });
		}
	}

	/// A quorum is counted over the whole set, so a disabled validator keeps its vote.
	fn on_disabled(_: u32) {}
}
