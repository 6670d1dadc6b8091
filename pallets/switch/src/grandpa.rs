//! What the switch asks of `pallet-grandpa`, and does to it (G2, G3).

use crate::*;
use alloc::{vec, vec::Vec};
use frame_support::{pallet_prelude::*, WeakBoundedVec};
use frame_system::{pallet_prelude::BlockNumberFor, Pallet as System};
use pallet_grandpa::{
	Authorities, CurrentSetId, PendingChange, SetIdSession, Stalled, State, StoredPendingChange,
	StoredState,
};
use sp_consensus_grandpa::{AuthorityId, ConsensusLog, ScheduledChange, GRANDPA_ENGINE_ID};
use sp_io::hashing::blake2_256;
use sp_runtime::{app_crypto::ed25519, DigestItem};

/// G3: GRANDPA's only authority after the switch. It is a hash, so nobody can sign for it.
pub fn last_authority() -> AuthorityId {
	ed25519::Public::from_raw(blake2_256(b"clinch-last-authority/1")).into()
}

impl<T: Config> Pallet<T> {
	pub(crate) fn obstacles() -> Vec<Obstacle> {
		let all = [
			(Obstacle::ChangePending, PendingChange::<T>::exists()),
			(Obstacle::Stalled, Stalled::<T>::exists()),
			(Obstacle::Paused, !matches!(State::<T>::get(), StoredState::Live)),
		];
		all.into_iter().filter_map(|(obstacle, holds)| holds.then_some(obstacle)).collect()
	}

	/// Names GRANDPA's authorities. The set id would not do: on some chains it goes up with every
	/// session, faster than all can author.
	pub(crate) fn authorities_hash() -> [u8; 32] {
		Authorities::<T>::get().using_encoded(blake2_256)
	}

	pub(crate) fn is_being_forced() -> bool {
		Stalled::<T>::exists() || PendingChange::<T>::get().is_some_and(|it| it.forced.is_some())
	}

	/// G3. `schedule_change` would leave nothing pending once this block ends, so its work is done here.
	pub(crate) fn end_grandpa() {
		let (last, zero) = (vec![(last_authority(), 1)], BlockNumberFor::<T>::zero());
		let change = ScheduledChange { next_authorities: last.clone(), delay: zero };
		let log = ConsensusLog::ScheduledChange(change).encode();
		System::<T>::deposit_log(DigestItem::Consensus(GRANDPA_ENGINE_ID, log));

		let set_id = CurrentSetId::<T>::get().saturating_add(1);
		CurrentSetId::<T>::put(set_id);
		SetIdSession::<T>::insert(set_id, pallet_session::CurrentIndex::<T>::get());
		let next_authorities = WeakBoundedVec::force_from(last.clone(), None);
		Authorities::<T>::put(&next_authorities);
		// It would be signalled and enacted at the end of block 0, which is never executed.
		PendingChange::<T>::put(StoredPendingChange {
			scheduled_at: zero,
			delay: zero,
			next_authorities,
			forced: None,
		});

		let event = pallet_grandpa::Event::NewAuthorities { authority_set: last };
		System::<T>::deposit_event(<T as pallet_grandpa::Config>::RuntimeEvent::from(event));
	}

	#[cfg(any(feature = "std", feature = "try-runtime"))]
	pub(crate) fn grandpa_has_ended() -> bool {
		Authorities::<T>::get()[..] == [(last_authority(), 1)]
			&& PendingChange::<T>::get()
				.is_some_and(|it| it.scheduled_at.is_zero() && it.delay.is_zero())
	}
}
