//! Judging reports (E1).

use crate::*;
use alloc::vec::Vec;
use frame_support::pallet_prelude::*;
use frame_system::{pallet_prelude::HeaderFor, Pallet as System};
use pbft_primitives::{Offence, KEY_TYPE, MAX_LONG_OFFENCE_BYTES, MAX_OFFENCE_BYTES};
use sp_runtime::{
	traits::{CheckedSub, Header, One, Zero},
	KeyTypeId,
};

/// Punishes the owners of keys.
pub trait Punisher {
	/// Whether the key has an owner who is yet to be punished.
	fn is_punishable(key_type: KeyTypeId, key: &[u8]) -> bool;
	/// Punishes that owner.
	fn punish(key_type: KeyTypeId, key: &[u8]);
	/// The most that both cost together.
	fn weight() -> Weight;
}

impl Punisher for () {
	fn is_punishable(_: KeyTypeId, _: &[u8]) -> bool {
		false
	}

	fn punish(_: KeyTypeId, _: &[u8]) {}

	fn weight() -> Weight {
		Weight::zero()
	}
}

/// Knows how blocks are sealed.
pub trait Seals<Header> {
	/// The type of authors' keys.
	const KEY_TYPE: KeyTypeId;
	/// Whether this key is an author's, or has been lately, and has sealed both headers for one slot.
	///
	/// Headers that differ only in their seals are rivals too, but only if it takes the secret key to
	/// make the second seal. Anyone can turn an ECDSA signature `(r, s)` into `(r, -s)`.
	fn are_rivals(author: &[u8], headers: &[Header; 2]) -> bool;
}

impl<Header> Seals<Header> for () {
	const KEY_TYPE: KeyTypeId = sp_runtime::key_types::DUMMY;

	fn are_rivals(_: &[u8], _: &[Header; 2]) -> bool {
		false
	}
}

impl<T: Config> Pallet<T> {
	/// The key to punish. Signatures are checked last, since authors offer old reports too.
	pub(crate) fn judge(
		offence: &Offence<HeaderFor<T>>,
		is_punishable: impl Fn(KeyTypeId, &[u8]) -> bool,
	) -> Result<(KeyTypeId, Vec<u8>), Error<T>> {
		Self::ensure_awake()?;
		ensure!(offence.encoded_size() <= MAX_LONG_OFFENCE_BYTES, Error::<T>::BadEvidence);
		match offence {
			Offence::Voting(evidence) => {
				let (epoch, voter) = evidence.accused();
				let keys = match PastVoters::<T>::get(epoch) {
					Some((_, keys)) => keys,
					None if epoch == CurrentEpoch::<T>::get() => Voters::<T>::get(),
					None => return Err(Error::<T>::StaleEvidence),
				};
				let key = keys.get(voter as usize).ok_or(Error::<T>::BadEvidence)?.encode();
				ensure!(is_punishable(KEY_TYPE, &key), Error::<T>::NobodyToPunish);
				let genesis = System::<T>::block_hash(
					frame_system::pallet_prelude::BlockNumberFor::<T>::zero(),
				);
				let voters = pbft_primitives::Voters { genesis, epoch, keys: keys.into_inner() };
				evidence.verify(&voters).map_err(|_| Error::<T>::BadEvidence)?;
				Ok((KEY_TYPE, key))
			}
			Offence::Authoring { author, headers } => {
				ensure!(is_punishable(T::Seals::KEY_TYPE, author), Error::<T>::NobodyToPunish);
				// A seal names no chain, so the parents must show that both are of this one.
				ensure!(headers.iter().all(Self::has_known_parent), Error::<T>::StaleEvidence);
				ensure!(T::Seals::are_rivals(author, headers), Error::<T>::BadEvidence);
				Ok((T::Seals::KEY_TYPE, author.clone()))
			}
		}
	}

	/// The benchmark has evidence of [`MAX_OFFENCE_BYTES`], and the work grows with the size.
	pub(crate) fn report_weight(offence: &Offence<HeaderFor<T>>) -> Weight {
		let parts = offence.encoded_size().div_ceil(MAX_OFFENCE_BYTES) as u64;
		T::WeightInfo::judge().saturating_mul(parts).saturating_add(T::Punisher::weight())
	}

	pub(crate) fn punish(offence: &Offence<HeaderFor<T>>) -> DispatchResult {
		let (key_type, key) = Self::judge(offence, T::Punisher::is_punishable)?;
		T::Punisher::punish(key_type, &key);
		Ok(())
	}

	/// Epochs end one at a time, so one look in each block keeps up.
	pub(crate) fn forget_an_old_epoch() {
		let oldest = OldestEpoch::<T>::get();
		let expired = |(ended_at, _)| {
			System::<T>::block_number()
				> sp_runtime::Saturating::saturating_add(ended_at, T::EvidencePeriod::get())
		};
		if PastVoters::<T>::get(oldest).is_some_and(expired) {
			PastVoters::<T>::remove(oldest);
			OldestEpoch::<T>::put(
				EpochAfter::<T>::take(oldest).unwrap_or(oldest.saturating_add(1)),
			);
		}
	}

	fn has_known_parent(header: &HeaderFor<T>) -> bool {
		let number = header.number().checked_sub(&One::one());
		number.and_then(|it| frame_system::BlockHash::<T>::try_get(it).ok())
			== Some(*header.parent_hash())
	}
}
