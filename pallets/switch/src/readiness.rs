//! What operators are told.

use crate::{keys::is_usable, *};
use alloc::vec::Vec;
use codec::Encode;
use pallet_session::{NextKeys, QueuedKeys};
use pbft_primitives::{VoterId, KEY_TYPE};
use sp_runtime::traits::OpaqueKeys;

impl<T: Config> Pallet<T> {
	/// The answer to [`SwitchApi::readiness`].
	pub fn readiness() -> Readiness {
		if Self::has_switched() {
			let stage = Stage::Switched { at: SwitchedAt::<T>::get().unwrap_or(0) };
			return Readiness { stage, validators: Vec::new(), obstacles: Vec::new() };
		}
		let next = Self::now().saturating_add(1);
		let (stage, named, to_finalize) = match Requested::<T>::get() {
			None => (Stage::Asleep, Vec::new(), 0),
			Some(mut request) => {
				Self::follow_grandpa(&mut request, next);
				let Request { voters, at, lapses_at, to_finalize, .. } = request;
				(Stage::Asked { at, lapses_at }, voters, to_finalize)
			}
		};

		let (seats, coming) = (Self::seats(), Self::key_is_coming());
		let seated = seats.iter().map(|(id, key)| Validator {
			id: id.encode(),
			key: key.clone(),
			is_named: named.contains(id),
			last_sign: key.as_ref().and_then(LastSigns::<T>::get).map(|last| last.at),
			missing: match key {
				Some(key) => Self::fault_of_sign(key, next, to_finalize),
				None if coming(id) => Some(Missing::KeyNotInForce),
				None => Some(Missing::Key),
			},
		});
		let gone = named.iter().filter(|id| seats.iter().all(|(seated, _)| seated != *id));
		let gone = gone.map(|id| Validator {
			id: id.encode(),
			key: None,
			is_named: true,
			last_sign: None,
			missing: Some(Missing::Seat),
		});
		Readiness { stage, validators: seated.chain(gone).collect(), obstacles: Self::obstacles() }
	}

	/// Tells whether a validator has set a usable key. In the upgrade's own block the new code runs on
	/// the old keys, which do not decode.
	fn key_is_coming() -> impl Fn(&ValidatorOf<T>) -> bool {
		let queued = KeysAdded::<T>::get().then(QueuedKeys::<T>::get);
		move |id| {
			let Some(queued) = &queued else { return false };
			let queued =
				queued.iter().filter(|(owner, _)| owner == id).map(|(_, keys)| keys.clone());
			let mut keys =
				queued.chain(NextKeys::<T>::get(id)).filter_map(|it| it.get::<VoterId>(KEY_TYPE));
			keys.any(|key| is_usable(id, &key))
		}
	}
}
