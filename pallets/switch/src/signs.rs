//! How validators show that their nodes are ready (G2).

use crate::*;
use alloc::vec::Vec;
use frame_support::pallet_prelude::*;
use pbft_primitives::{Height, VoterId};
use sp_runtime::{RuntimeAppPublic, SaturatedConversion};

/// The most signs in one inherent. A node has more than one only if it serves several validators.
pub const MAX_SIGNS: u32 = 16;

/// The signs of one inherent.
pub type Signs = BoundedVec<Sign, ConstU32<MAX_SIGNS>>;

/// What is kept of a sign.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Encode, Decode, MaxEncodedLen, TypeInfo)]
pub struct Shown {
	/// The block that has it.
	pub at: Height,
	/// The height that its node had finalized.
	pub finalized: Height,
}

impl<T: Config> Pallet<T> {
	/// Those of the signs that this block can take; `None` if there are none. A key has one in a
	/// block, so that an author cannot fill its block with inherents.
	pub(crate) fn useful_signs(offered: Vec<Sign>) -> Option<Signs> {
		if Self::has_switched() {
			return None;
		}
		let (parent, now) = (frame_system::Pallet::<T>::parent_hash(), Self::now());
		let mut unused = Self::usable_keys();
		let useful = offered.into_iter().filter(|Sign { key, finalized, signature }| {
			unused.contains(key)
				&& *finalized < now
				&& LastSigns::<T>::get(key).is_none_or(|last| last.at < now)
				&& key.verify(&Sign::signed_bytes(&parent, *finalized), signature)
				&& unused.remove(key)
		});
		let useful = Signs::truncate_from(useful.take(MAX_SIGNS as usize).collect());
		(!useful.is_empty()).then_some(useful)
	}

	pub(crate) fn note_signs(signs: Signs) -> DispatchResult {
		ensure!(Self::useful_signs(signs.to_vec()).as_ref() == Some(&signs), Error::<T>::BadSigns);
		for Sign { key, finalized, .. } in signs {
			LastSigns::<T>::insert(key, Shown { at: Self::now(), finalized });
		}
		Ok(())
	}

	/// Why this key's last sign does not count in block `at`, where it must finalize that height.
	pub(crate) fn fault_of_sign(key: &VoterId, at: Height, to_finalize: Height) -> Option<Missing> {
		let life: Height = T::SignLife::get().saturated_into();
		match LastSigns::<T>::get(key).filter(|last| at.saturating_sub(last.at) <= life) {
			None => Some(Missing::Sign),
			Some(last) => (last.finalized < to_finalize).then_some(Missing::Finality),
		}
	}
}
