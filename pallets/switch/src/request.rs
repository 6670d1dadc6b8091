//! A request, from root's call to the switch or its lapse (G2, G3).

use crate::*;
use alloc::{
	collections::{BTreeMap, BTreeSet},
	vec::Vec,
};
use frame_support::pallet_prelude::*;
use pbft_primitives::{Height, Parameters, VoterId};
use sp_runtime::SaturatedConversion;

/// A switch that is asked for.
#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode, TypeInfo)]
pub struct Request<Validator> {
	/// The first voters, in their order.
	pub voters: Vec<Validator>,
	/// The first epoch's settings.
	pub parameters: Parameters,
	/// The request's block.
	pub at: Height,
	/// The first block that can no longer be the switch block.
	pub lapses_at: Height,
	/// The height that signs must finalize: `at`, or the first that GRANDPA's present authorities govern.
	pub to_finalize: Height,
	/// The hash of those authorities.
	pub authorities: [u8; 32],
}

impl<T: Config> Pallet<T> {
	pub(crate) fn note_request(
		voters: Option<Vec<ValidatorOf<T>>>,
		parameters: Parameters,
	) -> DispatchResult {
		ensure!(!Self::has_switched(), Error::<T>::AlreadySwitched);
		pallet_pbft::Pallet::<T>::check_parameters(&parameters)?;
		let validators: Vec<_> = Self::seats().into_iter().map(|(id, _)| id).collect();
		let seated: BTreeSet<_> = validators.iter().map(Encode::encode).collect();
		let voters = voters.unwrap_or(validators);
		ensure!(!voters.is_empty(), Error::<T>::NoVoters);
		ensure!(voters.len() <= T::MaxVoters::get() as usize, Error::<T>::TooManyVoters);
		let named: BTreeSet<_> = voters.iter().map(Encode::encode).collect();
		ensure!(named.len() == voters.len(), Error::<T>::RepeatedVoter);
		ensure!(named.is_subset(&seated), Error::<T>::NotAValidator);

		let (at, authorities) = (Self::now(), Self::authorities_hash());
		let lapses_at = at.saturating_add(T::Patience::get().saturated_into());
		Requested::<T>::put(Request {
			voters,
			parameters,
			at,
			lapses_at,
			to_finalize: at,
			authorities,
		});
		Self::deposit_event(Event::Asked { lapses_at });
		Ok(())
	}

	/// Nothing can force a change after the switch, so the authorities that are to finalize it must
	/// have been seen to work. Brings the request up to block `at`, and says whether it has changed.
	pub(crate) fn follow_grandpa(request: &mut Request<ValidatorOf<T>>, at: Height) -> bool {
		let authorities = Self::authorities_hash();
		let is_unproven = authorities != request.authorities || Self::is_being_forced();
		if is_unproven {
			(request.authorities, request.to_finalize) = (authorities, at);
		}
		is_unproven
	}

	/// A session that changes GRANDPA's authorities earlier in this block is an obstacle. One that
	/// comes later finds a change pending, and is passed on to `pallet-pbft`.
	pub(crate) fn pursue(mut request: Request<ValidatorOf<T>>) {
		if Self::now() >= request.lapses_at {
			Requested::<T>::kill();
			return Self::deposit_event(Event::Lapsed);
		} else if Self::follow_grandpa(&mut request, Self::now()) {
			return Requested::<T>::put(request);
		} else if !Self::obstacles().is_empty() {
			return;
		}
		let Some(voters) = Self::ready_keys(&request) else { return };
		// Only an upgrade that lowers `MaxVoters` makes this fail. The request then lapses.
		if pallet_pbft::Pallet::<T>::wake(voters, request.parameters).is_ok() {
			Self::end_grandpa();
			Self::set_seats(None);
			Requested::<T>::kill();
			SwitchedAt::<T>::put(Self::now());
			Self::deposit_event(Event::Switched);
		}
	}

	/// The first voters' keys, if all are ready.
	fn ready_keys(request: &Request<ValidatorOf<T>>) -> Option<Vec<VoterId>> {
		let mut keys: BTreeMap<_, _> =
			Self::seats().into_iter().map(|(id, key)| (id.encode(), key)).collect();
		let is_ready =
			|key: &VoterId| Self::fault_of_sign(key, Self::now(), request.to_finalize).is_none();
		request.voters.iter().map(|id| keys.remove(&id.encode())?.filter(is_ready)).collect()
	}
}
