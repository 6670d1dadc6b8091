//! The validators' `pbft` keys, before the switch (G1) and after it (G6).

use crate::*;
use alloc::{collections::BTreeSet, vec::Vec};
use frame_support::{pallet_prelude::*, traits::OneSessionHandler};
use pbft_primitives::{quorum, VoterId};
use sp_runtime::{app_crypto::ed25519, RuntimeAppPublic};

/// G1: the key that a validator has until it sets one. It is a hash, so nobody can sign for it.
pub fn placeholder(validator: &impl Encode) -> VoterId {
	let hash = (b"clinch-placeholder/1", validator).using_encoded(sp_io::hashing::blake2_256);
	ed25519::Public::from_raw(hash).into()
}

/// ZIP-215 accepts R = identity, s = 0 from exactly the keys of small order, whatever the message.
fn has_small_order(key: &VoterId) -> bool {
	let mut forgery = [0; 64];
	forgery[0] = 1;
	key.verify(b"", &ed25519::Signature::from_raw(forgery).into())
}

pub(crate) fn is_usable(validator: &impl Encode, key: &VoterId) -> bool {
	*key != placeholder(validator) && !has_small_order(key)
}

/// Each validator once, with its key if that is usable.
fn sifted<'a, Validator: Encode>(
	validators: impl Iterator<Item = (&'a Validator, VoterId)>,
) -> Vec<(&'a Validator, Option<VoterId>)> {
	let mut seen = BTreeSet::new();
	validators
		.filter(|(_, key)| seen.insert(key.clone()))
		.map(|(validator, key)| (validator, is_usable(validator, &key).then_some(key)))
		.collect()
}

impl<T: Config> Pallet<T> {
	/// Until the first session after the migration, all have placeholders.
	pub(crate) fn seats() -> Vec<(ValidatorOf<T>, Option<VoterId>)> {
		KeysInForce::<T>::get().unwrap_or_else(|| {
			let mut seen = BTreeSet::new();
			let validators = pallet_session::Validators::<T>::get().into_iter();
			validators.filter(|it| seen.insert(it.encode())).map(|it| (it, None)).collect()
		})
	}

	/// Empty after the switch.
	pub(crate) fn usable_keys() -> BTreeSet<VoterId> {
		KeysInForce::<T>::get().into_iter().flatten().filter_map(|(_, key)| key).collect()
	}

	/// A key's sign goes with it.
	pub(crate) fn set_seats(seats: Option<Vec<(ValidatorOf<T>, Option<VoterId>)>>) {
		let before = Self::usable_keys();
		KeysInForce::<T>::set(seats);
		before.difference(&Self::usable_keys()).for_each(LastSigns::<T>::remove);
	}

	fn note_session(seats: Vec<(&ValidatorOf<T>, Option<VoterId>)>) {
		Self::set_seats(Some(seats.into_iter().map(|(id, key)| (id.clone(), key)).collect()));
	}

	/// G6. Leaving a validator out would lower the number of traitors that it takes to fork the chain.
	fn pass_on(changed: bool, seats: Vec<(&ValidatorOf<T>, Option<VoterId>)>) {
		let all = seats.len() as u32;
		let usable = seats.iter().filter(|(_, key)| key.is_some()).count() as u32;
		let needed = quorum(all);
		if usable < needed {
			return Self::deposit_event(Event::TooFewKeys { usable, needed });
		} else if usable < all {
			Self::deposit_event(Event::KeysMissing { count: all - usable });
		}
		let filled = |(id, key): (_, Option<_>)| (id, key.unwrap_or_else(|| placeholder(id)));
		let voters: Vec<(&ValidatorOf<T>, _)> = seats.into_iter().map(filled).collect();
		let queued = Vec::new().into_iter();
		pallet_pbft::Pallet::<T>::on_new_session(changed, voters.into_iter(), queued);
	}
}

impl<T: Config> sp_runtime::BoundToRuntimeAppPublic for Pallet<T> {
	type Public = VoterId;
}

impl<T: Config> OneSessionHandler<ValidatorOf<T>> for Pallet<T> {
	type Key = VoterId;

	/// A chain that has the pallet from genesis begins under GRANDPA, and needs no migration.
	fn on_genesis_session<'a, I>(validators: I)
	where
		I: Iterator<Item = (&'a ValidatorOf<T>, VoterId)> + 'a,
	{
		KeysAdded::<T>::put(true);
		Self::note_session(sifted(validators));
	}

	fn on_new_session<'a, I>(changed: bool, validators: I, _queued: I)
	where
		I: Iterator<Item = (&'a ValidatorOf<T>, VoterId)> + 'a,
	{
		if Self::has_switched() {
			Self::pass_on(changed, sifted(validators));
		} else {
			Self::note_session(sifted(validators));
		}
	}

	/// A quorum is counted over the whole set, so a disabled validator keeps its vote.
	fn on_disabled(_: u32) {}
}
