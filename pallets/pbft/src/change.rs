//! A change of voters, from its proposal to its hand-over (S1 to S4).

use crate::*;
use alloc::{collections::BTreeSet, vec::Vec};
use frame_support::pallet_prelude::*;
use frame_system::{pallet_prelude::BlockNumberFor, Pallet as System};
use pbft_primitives::{Attestation, Height, Signal, StableCheckpoint, VoterId};
use sp_runtime::SaturatedConversion;

/// A pending change lapses after this many checkpoint periods.
const PERIODS_TO_GET_READY: Height = 3;

/// A voter set that is on its way in.
#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode, MaxEncodedLen, TypeInfo)]
pub struct Change<Voters> {
	/// The next epoch's voters.
	pub voters: Voters,
	/// The proposing block.
	pub proposed_at: Height,
	/// The block that showed the proposal to be final.
	pub pending_since: Option<Height>,
}

/// Lets the pallet that proposed a change follow it.
pub trait OnChange {
	/// S2: the proposal is final.
	fn on_pending() {}
	/// S3: this block hands over. The new voters govern its children.
	fn on_handover() {}
	/// S3: the incoming voters did not show up in time, and the current ones go on.
	fn on_lapse() {}
	/// R4: these voters have taken over with this block, and any change that was under way is dropped.
	/// `producers` is the record's.
	fn on_recovery(_voters: &[VoterId], _producers: &[u8]) {}

	/// P4: the lowest version of the rules that the incoming voters' nodes have shown. It is asked just before
	/// [`Self::on_handover`], while root waits for early prepares.
	fn incoming_rules() -> u32 {
		pbft_primitives::NodeRules::FIRST
	}

	/// The most that these cost in one block.
	fn weight() -> Weight {
		Weight::zero()
	}
}

impl OnChange for () {}

impl<T: Config> Pallet<T> {
	/// S1: starts a change to these voters.
	///
	/// # Errors
	///
	/// [`Error::Asleep`], [`Error::ChangeUnderWay`], [`Error::NoVoters`], [`Error::TooManyVoters`] or
	/// [`Error::RepeatedKey`].
	pub fn propose(voters: Vec<VoterId>) -> DispatchResult {
		Self::ensure_awake()?;
		// A block has room for one signal, and a hand-over block has used it.
		let just_handed_over = FirstParent::<T>::get() == Self::now();
		ensure!(!NextVoters::<T>::exists() && !just_handed_over, Error::<T>::ChangeUnderWay);
		let voters = Self::checked(voters)?;
		NextVoters::<T>::put(Change { voters, proposed_at: Self::now(), pending_since: None });
		System::<T>::deposit_log(Signal::Proposal.into());
		Self::deposit_event(Event::Proposed { epoch: Self::next_epoch() });
		Ok(())
	}

	pub(crate) fn checked(voters: Vec<VoterId>) -> Result<VoterList<T>, Error<T>> {
		ensure!(!voters.is_empty(), Error::<T>::NoVoters);
		ensure!(
			voters.iter().collect::<BTreeSet<_>>().len() == voters.len(),
			Error::<T>::RepeatedKey
		);
		voters.try_into().map_err(|_| Error::<T>::TooManyVoters)
	}

	/// The part of an attestation that is valid and moves the change on; `None` if no part does.
	pub(crate) fn useful_part(offered: Attestation<T::Hash>) -> Option<Attestation<T::Hash>> {
		let change = NextVoters::<T>::get()?;
		let is_pending = change.pending_since.is_some();
		let attests = |checkpoint: &StableCheckpoint<T::Hash>, keys: &[VoterId]| {
			let (block, hash_at) = (checkpoint.block, |at| {
				System::<T>::block_hash(BlockNumberFor::<T>::saturated_from::<u64>(at))
			});
			let voters = pbft_primitives::Voters {
				genesis: hash_at(0),
				epoch: CurrentEpoch::<T>::get(),
				keys: keys.to_vec(),
			};
			(change.proposed_at..Self::now()).contains(&block.number)
				// A forgotten block's hash reads as the default one.
				&& block.hash != T::Hash::default()
				&& block.hash == hash_at(block.number)
				&& checkpoint.verify(&voters).is_ok()
		};
		let current = offered.current.filter(|it| !is_pending && attests(it, &Voters::<T>::get()));
		let may_hand_over = is_pending || current.is_some();
		let incoming = offered.incoming.filter(|it| may_hand_over && attests(it, &change.voters));
		(current.is_some() || incoming.is_some()).then_some(Attestation { current, incoming })
	}

	/// S2, S3, for an attestation that [`Self::useful_part`] has left whole.
	pub(crate) fn advance(attestation: &Attestation<T::Hash>) {
		let Some(mut change) = NextVoters::<T>::take() else { return };
		let epoch = Self::next_epoch();
		if attestation.current.is_some() {
			change.pending_since = Some(Self::now());
			Self::deposit_event(Event::Pending { epoch });
			T::OnChange::on_pending();
		}
		if attestation.incoming.is_none() {
			return NextVoters::<T>::put(change);
		}
		Self::begin_epoch(epoch, Self::now(), change.voters);
		Self::adopt_settings();
		System::<T>::deposit_log(Signal::Handover(Self::epoch()).into());
		Self::deposit_event(Event::HandedOver { epoch });
		T::OnChange::on_handover();
	}

	pub(crate) fn begin_epoch(
		epoch: pbft_primitives::Epoch,
		first_parent: Height,
		voters: VoterList<T>,
	) {
		PastVoters::<T>::insert(
			CurrentEpoch::<T>::get(),
			(System::<T>::block_number(), Voters::<T>::get()),
		);
		CurrentEpoch::<T>::put(epoch);
		FirstParent::<T>::put(first_parent);
		Voters::<T>::put(voters);
	}

	/// S3: electing dead nodes must not halt the chain. A change that is only proposed never
	/// lapses, since nothing may happen without the old quorum.
	pub(crate) fn lapse_if_overdue() {
		let allowed = PERIODS_TO_GET_READY * Height::from(Settings::<T>::get().checkpoint_period);
		let since = NextVoters::<T>::get().and_then(|change| change.pending_since);
		if since.is_some_and(|since| Self::now().saturating_sub(since) > allowed) {
			NextVoters::<T>::kill();
			Self::deposit_event(Event::Lapsed { epoch: Self::next_epoch() });
			T::OnChange::on_lapse();
		}
	}

	fn next_epoch() -> pbft_primitives::Epoch {
		CurrentEpoch::<T>::get().saturating_add(1)
	}

	pub(crate) fn now() -> Height {
		System::<T>::block_number().saturated_into()
	}
}
