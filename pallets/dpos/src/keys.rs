//! Whose each key is, for as long as it can sign or be reported.
//!
//! A key that was never proposed is forgotten as soon as it is replaced. Any other is forgotten
//! `BondLockPeriod` after its last use. So rotating keys adds no storage that lasts.

use crate::*;
use alloc::collections::BTreeSet;
use frame_support::pallet_prelude::*;
use frame_system::{pallet_prelude::BlockNumberFor, Pallet as System};
use sp_runtime::{traits::OpaqueKeys, KeyTypeId, Saturating};

type KeyId = [u8; 32];

/// Keys have any length, and storage keys must be bounded.
fn key_id(key_type: KeyTypeId, key: &[u8]) -> KeyId {
	(key_type, key).using_encoded(sp_io::hashing::blake2_256)
}

pub(crate) fn key_ids<Keys: OpaqueKeys>(keys: &Keys) -> BTreeSet<KeyId> {
	Keys::key_ids().iter().map(|&key_type| key_id(key_type, keys.get_raw(key_type))).collect()
}

impl<T: Config> Pallet<T> {
	/// The account that has registered this key.
	pub fn key_owner(key_type: KeyTypeId, key: &[u8]) -> Option<T::AccountId> {
		KeyOwners::<T>::get(key_id(key_type, key))
	}

	/// The last block that this key could author, if it has left the schedule and is not forgotten.
	pub fn key_retired_at(key_type: KeyTypeId, key: &[u8]) -> Option<BlockNumberFor<T>> {
		match KeyUses::<T>::get(key_id(key_type, key))? {
			KeyUse::Retired(at) => Some(at),
			KeyUse::Unused => None,
		}
	}

	pub(crate) fn check_ownership(
		who: &T::AccountId,
		keys: &T::Keys,
		proof: &[u8],
	) -> DispatchResult {
		ensure!(keys.ownership_proof_is_valid(&who.encode(), proof), Error::<T>::BadProof);
		Ok(())
	}

	/// Gives an account `new` in place of `old`. A key has one owner until it is forgotten, so that
	/// evidence against it never hits anyone else.
	pub(crate) fn replace_keys(
		who: &T::AccountId,
		old: Option<&T::Keys>,
		new: Option<&T::Keys>,
	) -> DispatchResult {
		let [old_ids, new_ids] = [old, new].map(|keys| keys.map(key_ids).unwrap_or_default());
		for id in new_ids.difference(&old_ids) {
			ensure!(!KeyOwners::<T>::contains_key(id), Error::<T>::KeyInUse);
			KeyOwners::<T>::insert(id, who);
			KeyUses::<T>::insert(id, KeyUse::Unused);
		}
		let mut has_served = false;
		for id in old_ids.difference(&new_ids) {
			match KeyUses::<T>::get(id) {
				Some(KeyUse::Unused) => Self::forget(id),
				_ => has_served = true,
			}
		}
		if let Some(old) = old.filter(|_| has_served) {
			Self::forget_later(Producer { account: who.clone(), session_keys: old.clone() });
		}
		if old_ids != new_ids {
			if let (Some(sign), Some(old)) = (SignsOfLife::<T>::take(who), old) {
				Self::note_rules_of_old_keys(who, old, sign.rules);
			}
		}
		Ok(())
	}

	pub(crate) fn note_proposed(keys: &T::Keys) {
		for id in key_ids(keys) {
			KeyUses::<T>::mutate_exists(id, |it| it.take_if(|it| *it == KeyUse::Unused));
		}
	}

	pub(crate) fn note_in_use(keys: &T::Keys) {
		key_ids(keys).iter().for_each(KeyUses::<T>::remove);
	}

	pub(crate) fn note_retired(producer: &ProducerOf<T>) {
		for id in key_ids(&producer.session_keys) {
			KeyUses::<T>::insert(id, KeyUse::Retired(System::<T>::block_number()));
		}
		Self::forget_later(producer.clone());
	}

	pub(crate) fn forget_later(producer: ProducerOf<T>) {
		let (first, end) = OldKeysRange::<T>::get();
		OldKeys::<T>::insert(end, (System::<T>::block_number(), producer));
		OldKeysRange::<T>::put((first, end.saturating_add(1)));
	}

	/// Does one block's share of the queue, and returns how many entries that was.
	///
	/// A seat queues two entries at most between two rankings, so this keeps up.
	pub(crate) fn forget_old_keys() -> u64 {
		let now = System::<T>::block_number();
		let is_over =
			|since: BlockNumberFor<T>| now > since.saturating_add(T::BondLockPeriod::get());
		let (first, end) = OldKeysRange::<T>::get();
		let most = (2 * ScheduleSize::<T>::get()).div_ceil(RankingPeriod::<T>::get().max(1));
		let due = (first..end).take(most as usize).map_while(|place| {
			OldKeys::<T>::get(place).filter(|(since, _)| is_over(*since)).map(|it| (place, it.1))
		});
		let (mut scheduled, mut done) = (None, 0);
		for (place, Producer { account, session_keys }) in due {
			let scheduled = scheduled.get_or_insert_with(Self::all_scheduled).iter();
			let in_use: BTreeSet<_> = (scheduled.filter(|it| it.account == account))
				.map(|it| it.session_keys.clone())
				.chain(Candidates::<T>::get(&account).map(|it| it.session_keys))
				.flat_map(|keys| key_ids(&keys))
				.collect();
			for id in key_ids(&session_keys).difference(&in_use) {
				// It may have served again since, or have been forgotten and found another owner.
				let is_needed = match KeyUses::<T>::get(id) {
					Some(KeyUse::Retired(at)) => !is_over(at),
					_ => false,
				};
				if !is_needed && KeyOwners::<T>::get(id).as_ref() == Some(&account) {
					Self::forget(id);
				}
			}
			OldKeys::<T>::remove(place);
			OldKeysRange::<T>::put((place.saturating_add(1), end));
			done += 1;
		}
		done
	}

	fn forget(id: &KeyId) {
		KeyOwners::<T>::remove(id);
		KeyUses::<T>::remove(id);
	}
}
