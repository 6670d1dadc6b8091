//! Giving every validator a `pbft` key (G1).

use crate::{placeholder, weights, Config, KeysAdded, Pallet};
use core::marker::PhantomData;
use frame_support::{pallet_prelude::*, traits::OnRuntimeUpgrade};
use pbft_primitives::VoterId;
use sp_runtime::traits::OpaqueKeys;
#[cfg(any(feature = "std", feature = "try-runtime"))]
use {
	alloc::vec::Vec,
	codec::DecodeAll,
	frame_support::storage::unhashed,
	pallet_session::{NextKeys, QueuedKeys},
	pbft_primitives::KEY_TYPE,
};

/// Adds a [`placeholder`] to all session keys, which have had the type `Old` so far. It runs once,
/// however long it stays among the runtime's migrations.
///
/// The runtime says how the two are joined, with `From<(Old, VoterId)>` for its session keys.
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
		let owners = core::cell::Cell::new(0);
		pallet_session::Pallet::<T>::upgrade_keys(|validator, old: Old| {
			owners.set(owners.get() + 1);
			(old, placeholder(&validator)).into()
		});
		KeysAdded::<T>::put(true);
		Pallet::<T>::in_code_storage_version().put::<Pallet<T>>();
		pallet_pbft::Pallet::<T>::in_code_storage_version().put::<pallet_pbft::Pallet<T>>();
		weights::add_keys::<T>(owners.get(), T::Keys::key_ids().len() as u64)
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
type AllKeys<T, Keys> = [Vec<(crate::ValidatorOf<T>, Keys)>; 2];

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
				let is_kept = Old::key_ids().iter().all(|&id| old.get_raw(id) == new.get_raw(id));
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

	/// `None` unless each entry is exactly of this type. Storage itself overlooks spare bytes.
	fn stored<Keys: Decode>() -> Option<AllKeys<T, Keys>> {
		fn read<Value: Decode>(at: &[u8]) -> Option<Value> {
			Value::decode_all(&mut &unhashed::get_raw(at)?[..]).ok()
		}
		let next = NextKeys::<T>::iter_keys()
			.map(|id| read(&NextKeys::<T>::hashed_key_for(&id)).map(|keys| (id, keys)));
		Some([next.collect::<Option<_>>()?, read(&QueuedKeys::<T>::hashed_key())?])
	}
}
