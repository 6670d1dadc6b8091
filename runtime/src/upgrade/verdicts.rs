//! Signing verdicts, and checking them.

use super::{Call, Config, DueAt, OnTrial, Pallet, Verdict, Verdicts};
use alloc::vec::Vec;
use frame_support::pallet_prelude::*;
use frame_system::{pallet_prelude::BlockNumberFor, Pallet as System};
use pbft_primitives::{VoterId, VoterSignature};
use sp_runtime::RuntimeAppPublic;

/// Separates these signatures from votes, which the same key makes.
const DOMAIN: [u8; 13] = *b"clinch-code/1";
/// Above all paid transactions, or full blocks would make upgrades lapse.
const PRIORITY: TransactionPriority = TransactionPriority::MAX / 2;
/// A pool drops a verdict after this many blocks, and the node's next one is gossiped anew.
const LONGEVITY: TransactionLongevity = 32;

impl<T: Config> Pallet<T> {
	/// The keys of the active and the incoming producers.
	pub(super) fn producers() -> Vec<VoterId> {
		let mut keys = pallet_pbft::Pallet::<T>::incoming_voters().unwrap_or_default();
		keys.extend(pallet_pbft::Voters::<T>::get());
		keys
	}

	/// Verdicts are free, so this is what limits them: a producer gives one, and one more if its node passes the
	/// code after an update.
	fn awaits(voter: &VoterId, verdict: Verdict) -> bool {
		let given = Verdicts::<T>::get().into_iter().find(|(key, _)| key == voter);
		let is_news = given.is_none_or(|(_, given)| given != verdict && verdict == Verdict::Passed);
		is_news && Self::producers().contains(voter)
	}

	/// The genesis hash and `DueAt` tie a verdict to this trial on this chain. `signed_at` makes a repeated verdict
	/// a new transaction, which no pool has banned.
	fn signed_bytes(verdict: Verdict, signed_at: BlockNumberFor<T>) -> Option<Vec<u8>> {
		let genesis = System::<T>::block_hash(BlockNumberFor::<T>::zero());
		let trial = (OnTrial::<T>::get()?, DueAt::<T>::get()?);
		Some((DOMAIN, genesis, trial, verdict, signed_at).encode())
	}

	/// The calls for [`super::UpgradeApi::sign_verdict`].
	pub fn sign_verdict(code_hash: T::Hash, verdict: Verdict) -> Vec<Call<T>> {
		let signed_at = System::<T>::block_number();
		let bytes = Self::signed_bytes(verdict, signed_at);
		let Some(bytes) = bytes.filter(|_| OnTrial::<T>::get() == Some(code_hash)) else {
			return Vec::new();
		};
		let sign = |voter: VoterId| {
			let signature = voter.sign(&bytes)?;
			Some(Call::report { voter, verdict, signed_at, signature })
		};
		VoterId::all().into_iter().filter(|it| Self::awaits(it, verdict)).filter_map(sign).collect()
	}

	pub(super) fn check_report(
		voter: &VoterId,
		verdict: Verdict,
		signed_at: BlockNumberFor<T>,
		signature: &VoterSignature,
	) -> TransactionValidity {
		let bytes = Self::signed_bytes(verdict, signed_at).ok_or(InvalidTransaction::Stale)?;
		ensure!(Self::awaits(voter, verdict), InvalidTransaction::Stale);
		ensure!(voter.verify(&bytes, signature), InvalidTransaction::BadProof);
		ValidTransaction::with_tag_prefix("UpgradeVerdict")
			.and_provides((voter, verdict == Verdict::Passed, DueAt::<T>::get()))
			.priority(PRIORITY)
			.longevity(LONGEVITY)
			.build()
	}
}
