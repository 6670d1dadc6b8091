//! Giving every validator a `pbft` key (G1).
//!
//! The pallet does so by itself in the upgrade that adds it, so a runtime cannot omit it.

use crate::{
	placeholder,
	weights::{Measured, WeightInfo},
	Config, KeysAdded, Pallet, ValidatorOf,
};
use alloc::{vec, vec::Vec};
use codec::{DecodeAll, Input, Output};
use core::marker::PhantomData;
use frame_support::{pallet_prelude::*, storage::unhashed, traits::OnRuntimeUpgrade};
#[cfg(any(feature = "std", feature = "try-runtime"))]
use pallet_session::NextKeys;
use pallet_session::QueuedKeys;
use pbft_primitives::{VoterId, KEY_TYPE};
use sp_runtime::{
	traits::{OpaqueKeys, TrailingZeroInput},
	KeyTypeId,
};

/// Session keys as they were before `Keys` had a `pbft` key: the others' bytes, in the same order.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct WithoutPbft<Keys>(Vec<u8>, PhantomData<Keys>);

impl<Keys: OpaqueKeys + Decode> WithoutPbft<Keys> {
	/// Where each key of `Keys` lies among the bytes. The `pbft` key has no length there.
	fn layout() -> Vec<(KeyTypeId, core::ops::Range<usize>)> {
		let Ok(sample) = Keys::decode(&mut TrailingZeroInput::zeroes()) else { return Vec::new() };
		let mut end = 0;
		let place = |&id: &KeyTypeId| {
			let start = end;
			end += if id == KEY_TYPE { 0 } else { sample.get_raw(id).len() };
			(id, start..end)
		};
		Keys::key_ids().iter().map(place).collect()
	}

	fn place_of(id: KeyTypeId) -> Option<core::ops::Range<usize>> {
		Self::layout().into_iter().find(|it| it.0 == id).map(|it| it.1)
	}

	/// These keys, and that one in its place.
	pub fn join(&self, pbft: &VoterId) -> Option<Keys> {
		let (before, after) = self.0.split_at_checked(Self::place_of(KEY_TYPE)?.start)?;
		Keys::decode_all(&mut &[before, &pbft.encode(), after].concat()[..]).ok()
	}
}

impl<Keys> Encode for WithoutPbft<Keys> {
	fn encode_to<O: Output + ?Sized>(&self, output: &mut O) {
		output.write(&self.0);
	}
}

/// Only bytes that can be joined with a `pbft` key decode.
impl<Keys: OpaqueKeys + Decode> Decode for WithoutPbft<Keys> {
	fn decode<I: Input>(input: &mut I) -> Result<Self, codec::Error> {
		let mut bytes = vec![0; Self::layout().last().map_or(0, |it| it.1.end)];
		input.read(&mut bytes)?;
		let keys = Self(bytes, PhantomData);
		keys.join(&placeholder(&())).ok_or("these are not the session keys less a `pbft` key")?;
		Ok(keys)
	}
}

impl<Keys: OpaqueKeys + Decode> OpaqueKeys for WithoutPbft<Keys> {
	type KeyTypeIdProviders = ();

	/// Every key keeps its owner, so `pallet-session` has none to clear.
	fn key_ids() -> &'static [KeyTypeId] {
		&[]
	}

	fn get_raw(&self, id: KeyTypeId) -> &[u8] {
		Self::place_of(id).and_then(|place| self.0.get(place)).unwrap_or_default()
	}

	fn ownership_proof_is_valid(&self, _: &[u8], _: &[u8]) -> bool {
		false
	}
}

/// `None` unless the value is exactly of this type. Storage itself overlooks spare bytes.
fn read<Value: Decode>(at: &[u8]) -> Option<Value> {
	Value::decode_all(&mut &unhashed::get_raw(at)?[..]).ok()
}

impl<T: Config> Pallet<T> {
	/// Whether the runtime's session keys include a `pbft` key.
	pub(crate) fn has_pbft_key() -> bool {
		T::Keys::key_ids().contains(&KEY_TYPE)
	}

	/// Adds the placeholders, unless a migration of the runtime's has. Keys of an unknown shape are left
	/// alone, and `try-runtime` reports them. If the runtime's session keys lack a `pbft` key, the
	/// placeholders wait for the upgrade that adds one.
	pub(crate) fn ensure_keys() -> Weight {
		let at = QueuedKeys::<T>::hashed_key();
		if !Self::has_pbft_key() || KeysAdded::<T>::get() {
			return T::DbWeight::get().reads(1);
		} else if read::<Vec<(ValidatorOf<T>, WithoutPbft<T::Keys>)>>(&at).is_some() {
			return Self::add_keys(|old: WithoutPbft<T::Keys>, pbft| {
				old.join(&pbft).expect("decoding has joined these bytes with such a key; qed")
			});
		} else if read::<Vec<(ValidatorOf<T>, T::Keys)>>(&at).is_some() {
			Self::note_keys_added();
		}
		T::DbWeight::get().reads_writes(2, 3)
	}

	fn add_keys<Old: OpaqueKeys + Member + Decode>(
		join: impl Fn(Old, VoterId) -> T::Keys,
	) -> Weight {
		let owners = core::cell::Cell::new(0u32);
		pallet_session::Pallet::<T>::upgrade_keys(|validator, old: Old| {
			owners.set(owners.get().saturating_add(1));
			join(old, placeholder(&validator))
		});
		Self::note_keys_added();
		// The benchmark's runtime may have fewer keys for each owner.
		let keys = u64::from(owners.get()).saturating_mul(T::Keys::key_ids().len() as u64);
		Measured::<T>::add_keys(owners.get()).saturating_add(T::DbWeight::get().writes(keys))
	}

	fn note_keys_added() {
		KeysAdded::<T>::put(Self::has_pbft_key());
		Self::in_code_storage_version().put::<Self>();
		pallet_pbft::Pallet::<T>::in_code_storage_version().put::<pallet_pbft::Pallet<T>>();
	}
}

/// For an upgrade that also changes the other session keys, or has migrations that read them.
///
/// It adds a [`placeholder`] to all session keys, which have had the type `Old` so far. It runs once,
/// however long it stays among the runtime's migrations. The runtime says how the two are joined, with
/// `From<(Old, VoterId)>` for its session keys.
pub struct AddKeys<T, Old>(PhantomData<(T, Old)>);

impl<T: Config, Old> OnRuntimeUpgrade for AddKeys<T, Old>
where
	Old: OpaqueKeys + Member + Encode + Decode,
	T::Keys: From<(Old, VoterId)>,
{
	fn on_runtime_upgrade() -> Weight {
		if KeysAdded::<T>::get() {
			return T::DbWeight::get().reads(1);
		}
		Pallet::<T>::add_keys(|old: Old, pbft| (old, pbft).into())
	}

	#[cfg(feature = "try-runtime")]
	fn pre_upgrade() -> Result<Vec<u8>, sp_runtime::TryRuntimeError> {
		Self::check_before()
	}

	#[cfg(feature = "try-runtime")]
	fn post_upgrade(before: Vec<u8>) -> Result<(), sp_runtime::TryRuntimeError> {
		Self::check_after(&before)
	}
}

/// Validators' keys: those that they have set, and those of the next session.
#[cfg(any(feature = "std", feature = "try-runtime"))]
type AllKeys<T, Keys> = [Vec<(ValidatorOf<T>, Keys)>; 2];

#[cfg(any(feature = "std", feature = "try-runtime"))]
impl<T: Config, Old: OpaqueKeys + Encode + Decode> AddKeys<T, Old> {
	/// What `try-runtime` checks before the migration. The result is for [`Self::check_after`].
	///
	/// # Errors
	///
	/// If the keys in storage are not of the type that the migration expects.
	pub fn check_before() -> Result<Vec<u8>, DispatchError> {
		if KeysAdded::<T>::get() {
			let keys = Self::stored::<T::Keys>().ok_or("the session keys do not decode")?;
			return Ok((true, keys).encode());
		}
		ensure!(!Old::key_ids().contains(&KEY_TYPE), "the old session keys have a `pbft` key");
		let keys =
			Self::stored::<Old>().ok_or("the chain's session keys are not of the old type")?;
		Ok((false, keys).encode())
	}

	/// What `try-runtime` checks after it.
	///
	/// # Errors
	///
	/// If a key is lost or has changed, or a validator lacks its placeholder.
	pub fn check_after(mut before: &[u8]) -> DispatchResult {
		const UNREADABLE: &str = "the earlier state does not decode";
		let now = Self::stored::<T::Keys>().ok_or("the session keys do not decode")?;
		if bool::decode(&mut before).map_err(|_| UNREADABLE)? {
			ensure!(before == now.encode(), "the session keys were migrated twice");
			return Ok(());
		}
		ensure!(KeysAdded::<T>::get(), "the migration would run again");
		ensure!(!Pallet::<T>::has_switched(), "`pallet-pbft` is not asleep");
		let before = AllKeys::<T, Old>::decode(&mut before).map_err(|_| UNREADABLE)?;
		for (before, now) in before.iter().zip(&now) {
			let is_same = before.iter().map(|it| &it.0).eq(now.iter().map(|it| &it.0));
			ensure!(is_same, "a validator has lost its keys");
			for ((validator, old), (_, new)) in before.iter().zip(now) {
				let ids = Old::key_ids().iter().chain(T::Keys::key_ids());
				let mut ids = ids.filter(|&&id| !old.get_raw(id).is_empty());
				let is_kept = ids.all(|&id| old.get_raw(id) == new.get_raw(id));
				ensure!(is_kept, "a session key has changed");
				ensure!(
					new.get(KEY_TYPE) == Some(placeholder(validator)),
					"a placeholder is missing"
				);
			}
		}
		for (validator, keys) in &now[0] {
			let owner_of = |&id| pallet_session::Pallet::<T>::key_owner(id, keys.get_raw(id));
			let owns_all =
				T::Keys::key_ids().iter().all(|id| owner_of(id).as_ref() == Some(validator));
			ensure!(owns_all, "a session key has another owner, or none");
		}
		Ok(())
	}

	/// `None` unless each entry is exactly of this type.
	fn stored<Keys: Decode>() -> Option<AllKeys<T, Keys>> {
		let next = NextKeys::<T>::iter_keys()
			.map(|id| read(&NextKeys::<T>::hashed_key_for(&id)).map(|keys| (id, keys)));
		Some([next.collect::<Option<_>>()?, read(&QueuedKeys::<T>::hashed_key())?])
	}
}
