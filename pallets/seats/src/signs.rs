//! Making signs of life, and checking them.

use crate::{Call, Config, Pallet};
use alloc::vec::Vec;
use frame_support::pallet_prelude::*;
use frame_system::{offchain::SubmitTransaction, pallet_prelude::BlockNumberFor};
use pallet_dpos::{Pallet as Dpos, SignOfLife, SignOfLifeOf};
use pbft_primitives::{NodeRules, VoterStatement};
use sp_runtime::{
	offchain::storage::StorageValueRef, traits::OpaqueKeys, RuntimeAppPublic, SaturatedConversion,
	Saturating,
};

/// Separates these signatures from seals and votes, which the same keys make.
const DOMAIN: [u8; 13] = *b"clinch-life/1";
/// A node looks this often whether a sign is due, which gives its last one time to reach a block.
const LOOK_EVERY_BLOCKS: u32 = 4;
/// Above all paid transactions, or full blocks would keep newcomers out.
const PRIORITY: TransactionPriority = TransactionPriority::MAX / 2;

/// The signatures of a candidate's sealing key and of its voting key.
pub type Signatures<T> = (
	<<T as Config>::AuthorKey as RuntimeAppPublic>::Signature,
	<<T as Config>::VoterKey as RuntimeAppPublic>::Signature,
);

fn key_in<Key: RuntimeAppPublic + Decode>(keys: &impl OpaqueKeys) -> Option<Key> {
	keys.get(Key::ID)
}

impl<T: Config> Pallet<T> {
	/// The block's hash ties the sign to this chain, and cannot be known ahead.
	fn signed_bytes(who: &T::AccountId, sign: &SignOfLifeOf<T>) -> Option<Vec<u8>> {
		let hash = frame_system::BlockHash::<T>::try_get(sign.block).ok()?;
		Some((DOMAIN, hash, who, sign.rules).encode())
	}

	/// The call for this sign, if the keystore has these keys and the block is known.
	pub fn signed_call(
		who: T::AccountId,
		sign: SignOfLifeOf<T>,
		keys: &T::Keys,
	) -> Option<Call<T>> {
		let bytes = Self::signed_bytes(&who, &sign)?;
		let signatures = (
			key_in::<T::AuthorKey>(keys)?.sign(&bytes)?,
			key_in::<T::VoterKey>(keys)?.sign(&bytes)?,
		);
		Some(Call::show_life { who, sign, signatures })
	}

	pub(crate) fn check_sign(
		who: &T::AccountId,
		sign: &SignOfLifeOf<T>,
		(sealed, voted): &Signatures<T>,
	) -> TransactionValidity {
		let keys = Dpos::<T>::signers_of(who, sign).ok_or(InvalidTransaction::Stale)?;
		let bytes = Self::signed_bytes(who, sign).ok_or(InvalidTransaction::Future)?;
		let is_genuine = key_in::<T::AuthorKey>(&keys).is_some_and(|it| it.verify(&bytes, sealed))
			&& key_in::<T::VoterKey>(&keys).is_some_and(|it| it.verify(&bytes, voted));
		ensure!(is_genuine, InvalidTransaction::BadProof);
		// It may read every contender's votes, so it comes last.
		ensure!(Dpos::<T>::has_room_for(who), InvalidTransaction::Stale);
		// A later sign replaces one that is still in the pool.
		ValidTransaction::with_tag_prefix("SignOfLife")
			.and_provides(who)
			.priority(PRIORITY.saturating_add(sign.block.saturated_into()))
			.longevity(Dpos::<T>::sign_of_life_interval().saturated_into())
			.build()
	}

	/// Whether a node with this statement gives signs of life for a candidate's voting key.
	///
	/// A candidate with no seat makes no blocks, so its sign stands for the statement. A node that is too
	/// old to make statements cannot bring back a candidate that owes one.
	pub fn may_sign(who: &T::AccountId, key: &[u8], statement: Option<&VoterStatement>) -> bool {
		statement.map_or_else(|| !Dpos::<T>::owes_statement(who), |it| it.has(key))
	}

	/// Signs for each candidate whose latest keys this node has. It names the block before the one
	/// that it has just imported, which its peers have too.
	pub(crate) fn give_signs(now: BlockNumberFor<T>) {
		let block = now.saturating_sub(1u32.into());
		if !(block % LOOK_EVERY_BLOCKS.into()).is_zero() || !sp_io::offchain::is_validator() {
			return;
		}
		let told = StorageValueRef::persistent(NodeRules::KEY).get::<NodeRules>().ok().flatten();
		let stated = StorageValueRef::persistent(VoterStatement::KEY).get().ok().flatten();
		let now_ms = sp_io::offchain::timestamp().unix_millis();
		let (rules, statement) =
			(NodeRules::in_force(told, now_ms), VoterStatement::in_force(stated, now_ms));
		for key in T::VoterKey::all().iter().map(RuntimeAppPublic::to_raw_vec) {
			let Some(who) = Dpos::<T>::key_owner(T::VoterKey::ID, &key) else { continue };
			if !Self::may_sign(&who, &key, statement.as_ref()) {
				continue;
			}
			let sign = SignOfLife { block, rules };
			let keys = Dpos::<T>::signers_of(&who, &sign).filter(|keys| {
				keys.get_raw(T::VoterKey::ID) == key && Dpos::<T>::has_room_for(&who)
			});
			let Some(call) = keys.and_then(|keys| Self::signed_call(who, sign, &keys)) else {
				continue;
			};
			let extrinsic = T::create_bare(call.into());
			if SubmitTransaction::<T, Call<T>>::submit_transaction(extrinsic).is_err() {
				log::debug!(target: "runtime::seats", "The pool has refused a sign of life");
			}
		}
	}
}
