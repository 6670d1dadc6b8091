//! The PBFT voter set and the protocol's parameters.
//!
//! Nodes read both through [`pbft_primitives::PbftApi`]. There are three ways to pick the voters:
//!
//! - List them in this pallet's genesis configuration, and let root call `set_voters`.
//! - Name the pallet among `pallet-session`'s keys. It follows each session's validators.
//! - Call [`Pallet::initialize_voters`] and [`Pallet::propose`] from another pallet, and follow the
//!   change through [`OnChange`].
//!
//! A change takes effect only once an inherent has shown that a quorum of the current voters, and one
//! of the incoming voters, have finalized its proposal.
//!
//! With no voters the pallet is asleep, and does nothing until [`Pallet::wake`] is called.
//!
//! The pallet also judges reports of double signing, and hands the guilty key to a [`Punisher`].

#![cfg_attr(not(feature = "std"), no_std)]
#![warn(missing_docs)]

extern crate alloc;

#[cfg(feature = "runtime-benchmarks")]
mod benchmarking;
mod change;
#[cfg(test)]
mod mock;
mod offence;
mod queue;
mod recovery;
mod settings;
mod sleep;
#[cfg(test)]
mod tests;
pub mod weights;

pub use change::{Change, OnChange};
pub use offence::{Punisher, Seals};
pub use pallet::*;
pub use settings::Stage;
pub use weights::WeightInfo;

#[frame_support::pallet]
pub mod pallet {
	use super::{Change, OnChange, Punisher, Seals, Stage, WeightInfo};
	use alloc::{boxed::Box, vec::Vec};
	use frame_support::pallet_prelude::*;
	use frame_system::pallet_prelude::*;
	use pbft_primitives::{
		Attestation, Epoch, EpochInfo, Height, Offence, Parameters, Recovery, RecoveryId, VoterId,
		INHERENT_IDENTIFIER, MAX_VOTERS, OFFENCES_IDENTIFIER,
	};

	const STORAGE_VERSION: StorageVersion = StorageVersion::new(1);

	/// One epoch's voters.
	pub type VoterList<T> = BoundedVec<VoterId, <T as Config>::MaxVoters>;

	#[pallet::pallet]
	#[pallet::storage_version(STORAGE_VERSION)]
	pub struct Pallet<T>(_);

	#[pallet::config]
	pub trait Config: frame_system::Config {
		/// The most voters that an epoch may have.
		#[pallet::constant]
		type MaxVoters: Get<u32>;

		/// Who may call `set_voters`: `EnsureNever` if another pallet picks them.
		type SetVotersOrigin: EnsureOrigin<Self::RuntimeOrigin>;

		/// Is told how a change of voters goes.
		type OnChange: OnChange;

		/// For how long after an epoch has ended its voters can be reported.
		#[pallet::constant]
		type EvidencePeriod: Get<BlockNumberFor<Self>>;

		/// Punishes those who are reported.
		type Punisher: Punisher;

		/// Checks reports of two blocks in one slot.
		type Seals: Seals<HeaderFor<Self>>;

		/// What the calls cost.
		type WeightInfo: WeightInfo;
	}

	/// The number of the current epoch.
	#[pallet::storage]
	pub type CurrentEpoch<T> = StorageValue<_, Epoch, ValueQuery>;

	/// The current epoch's voters.
	#[pallet::storage]
	pub type Voters<T: Config> = StorageValue<_, VoterList<T>, ValueQuery>;

	/// The last block of the epoch before, or 0.
	#[pallet::storage]
	pub type FirstParent<T> = StorageValue<_, Height, ValueQuery>;

	/// The last block and the voters of each past epoch that can still be reported.
	#[pallet::storage]
	pub type PastVoters<T: Config> =
		StorageMap<_, Twox64Concat, Epoch, (BlockNumberFor<T>, VoterList<T>)>;

	/// The oldest epoch that can still be reported.
	#[pallet::storage]
	pub type OldestEpoch<T> = StorageValue<_, Epoch, ValueQuery>;

	/// The epoch that a recovery has led to from each of those.
	#[pallet::storage]
	pub type EpochAfter<T> = StorageMap<_, Twox64Concat, Epoch, Epoch>;

	/// The latest recovery that the chain has gone through.
	#[pallet::storage]
	pub type LastRecovery<T> = StorageValue<_, RecoveryId>;

	/// The change that is under way.
	#[pallet::storage]
	pub type NextVoters<T: Config> = StorageValue<_, Change<VoterList<T>>>;

	/// The voters to propose once no change is under way.
	#[pallet::storage]
	pub type RequestedVoters<T: Config> = StorageValue<_, VoterList<T>>;

	/// The settings that the current epoch runs with.
	#[pallet::storage]
	pub type Settings<T> = StorageValue<_, Parameters, ValueQuery>;

	/// Those that the next epoch will run with, if they differ.
	#[pallet::storage]
	pub type NextSettings<T> = StorageValue<_, Parameters>;

	/// Whether voters may prepare a block while they execute it.
	#[pallet::storage]
	pub type EarlyPrepares<T> = StorageValue<_, Stage, ValueQuery>;

	/// `epoch` is the number that the new voters get. A lapsed change leaves it to the next one.
	#[pallet::event]
	#[pallet::generate_deposit(pub(crate) fn deposit_event)]
	#[allow(missing_docs)]
	pub enum Event<T: Config> {
		/// New voters are proposed.
		Proposed { epoch: Epoch },
		/// The proposal is final.
		Pending { epoch: Epoch },
		/// This block is the last of its epoch.
		HandedOver { epoch: Epoch },
		/// The new voters were not ready in time.
		Lapsed { epoch: Epoch },
		/// A session's validators cannot be the voters, so the current ones go on.
		SessionRefused { error: DispatchError },
		/// The operators have replaced the voters. This block is the first of its epoch.
		Recovered { epoch: Epoch },
		/// These govern this block's children.
		ParametersChanged { parameters: Parameters },
		/// From this epoch on, voters prepare a block while they execute it.
		PreparesEarly { epoch: Epoch },
	}

	#[pallet::error]
	pub enum Error<T> {
		/// Another change has not ended yet.
		ChangeUnderWay,
		/// The list of voters is empty.
		NoVoters,
		/// There are more voters than `MaxVoters`.
		TooManyVoters,
		/// Two voters have the same key.
		RepeatedKey,
		/// A part of the attestation is invalid, or does not move a change on.
		BadAttestation,
		/// The report does not prove an offence.
		BadEvidence,
		/// The report is too old, or is about another chain or fork.
		StaleEvidence,
		/// The key has no owner, or its owner is punished already.
		NobodyToPunish,
		/// The recovery does not go on from this block's parent, or is not an inherent.
		BadRecovery,
		/// `batch_max` is not from 1 to 1,024, `checkpoint_period` is not from 10 to 1,024 and below
		/// `BlockHashCount`, `view_timeout_ms` is below 1,000, or `max_view_timeout_ms` is below that.
		BadParameters,
		/// There are no voters yet: another gadget still finalizes the chain.
		Asleep,
		/// There are voters already.
		Awake,
	}

	/// The first epoch.
	#[pallet::genesis_config]
	#[derive(frame_support::DefaultNoBound)]
	pub struct GenesisConfig<T: Config> {
		/// Empty if another pallet picks the voters, or wakes this one later.
		pub voters: Vec<VoterId>,
		/// The protocol's settings.
		pub parameters: Parameters,
		#[doc(hidden)]
		#[serde(skip)]
		pub _config: PhantomData<T>,
	}

	#[pallet::genesis_build]
	impl<T: Config> BuildGenesisConfig for GenesisConfig<T> {
		fn build(&self) {
			if let Err(reason) = self.parameters.check() {
				panic!("pbft.parameters: {reason}");
			}
			Settings::<T>::put(self.parameters);
			EarlyPrepares::<T>::put(Stage::On);
			Pallet::<T>::initialize_voters(self.voters.clone());
		}
	}

	#[pallet::hooks]
	impl<T: Config> Hooks<BlockNumberFor<T>> for Pallet<T> {
		fn on_initialize(_: BlockNumberFor<T>) -> Weight {
			Self::lapse_if_overdue();
			Self::propose_what_is_requested();
			Self::forget_an_old_epoch();
			T::WeightInfo::on_initialize()
		}

		#[cfg(feature = "try-runtime")]
		fn try_state(_: BlockNumberFor<T>) -> Result<(), sp_runtime::TryRuntimeError> {
			Self::check_invariants()
		}

		fn integrity_test() {
			assert!(T::MaxVoters::get() <= MAX_VOTERS, "nodes accept at most {MAX_VOTERS} voters");
		}
	}

	#[pallet::call]
	impl<T: Config> Pallet<T> {
		/// Moves the change of voters on. It is an inherent.
		///
		/// Fails with `BadAttestation`, which makes the block invalid.
		#[pallet::call_index(0)]
		#[pallet::weight((
			T::WeightInfo::attest(T::MaxVoters::get()).saturating_add(T::OnChange::weight()),
			DispatchClass::Mandatory,
		))]
		pub fn attest(origin: OriginFor<T>, attestation: Attestation<T::Hash>) -> DispatchResult {
			ensure_none(origin)?;
			let useful = Self::useful_part(attestation.clone());
			ensure!(useful.as_ref() == Some(&attestation), Error::<T>::BadAttestation);
			Self::advance(&attestation);
			Ok(())
		}

		/// Reports double signing that the block's author has seen. It is an inherent.
		///
		/// Fails as `report` does, which makes the block invalid.
		#[pallet::call_index(1)]
		#[pallet::weight((Pallet::<T>::report_weight(offence), DispatchClass::Mandatory))]
		pub fn witness(
			origin: OriginFor<T>,
			offence: Box<Offence<HeaderFor<T>>>,
		) -> DispatchResult {
			ensure_none(origin)?;
			Self::punish(&offence)
		}

		/// Reports double signing. Anyone may, and a true report is free.
		///
		/// Fails with `Asleep`, `BadEvidence`, `StaleEvidence` or `NobodyToPunish`.
		#[pallet::call_index(2)]
		#[pallet::weight(Pallet::<T>::report_weight(offence))]
		pub fn report(
			origin: OriginFor<T>,
			offence: Box<Offence<HeaderFor<T>>>,
		) -> DispatchResultWithPostInfo {
			ensure_signed(origin)?;
			Self::punish(&offence)?;
			Ok(Pays::No.into())
		}

		/// Changes to these voters, after any change that is under way. Their nodes must be running.
		///
		/// It needs `SetVotersOrigin`, and fails with `Asleep`, `NoVoters`, `TooManyVoters` or `RepeatedKey`.
		#[pallet::call_index(3)]
		#[pallet::weight((
			T::WeightInfo::set_voters().saturating_add(T::DbWeight::get().reads(1)),
			DispatchClass::Operational,
		))]
		pub fn set_voters(origin: OriginFor<T>, voters: Vec<VoterId>) -> DispatchResult {
			T::SetVotersOrigin::ensure_origin(origin)?;
			Self::ensure_awake()?;
			Self::request(voters)
		}

		/// Takes over the voters of a recovery record. It is an inherent, and makes the block invalid
		/// on every node that lacks that record.
		#[pallet::call_index(4)]
		#[pallet::weight((
			T::WeightInfo::attest(T::MaxVoters::get()).saturating_add(T::OnChange::weight()),
			DispatchClass::Mandatory,
		))]
		pub fn recover(origin: OriginFor<T>, record: Box<Recovery<T::Hash>>) -> DispatchResult {
			ensure_none(origin)?;
			Self::apply_recovery(*record)
		}

		/// Has the next epoch run with these parameters. It needs root, and replaces an earlier request.
		///
		/// Fails with `Asleep` or `BadParameters`.
		#[pallet::call_index(5)]
		#[pallet::weight((
			T::WeightInfo::set_voters().saturating_add(T::DbWeight::get().reads(2)),
			DispatchClass::Operational,
		))]
		pub fn set_parameters(origin: OriginFor<T>, parameters: Parameters) -> DispatchResult {
			ensure_root(origin)?;
			Self::ensure_awake()?;
			Self::ask_for(parameters)
		}

		/// Lets voters prepare a block while they execute it, from the first hand-over to voters that have
		/// all shown that they support it. It needs root. From then on, no older node gets a seat.
		#[pallet::call_index(6)]
		#[pallet::weight((
			T::WeightInfo::set_voters().saturating_add(T::DbWeight::get().reads(1)),
			DispatchClass::Operational,
		))]
		pub fn prepare_early(origin: OriginFor<T>) -> DispatchResult {
			ensure_root(origin)?;
			if !Self::prepares_early() {
				EarlyPrepares::<T>::put(Stage::Asked);
			}
			Ok(())
		}
	}

	#[pallet::inherent]
	impl<T: Config> ProvideInherent for Pallet<T> {
		type Call = Call<T>;
		type Error = MakeFatalError<()>;
		const INHERENT_IDENTIFIER: InherentIdentifier = INHERENT_IDENTIFIER;

		fn create_inherent(data: &InherentData) -> Option<Call<T>> {
			if let Some(record) = Self::records_in(data).into_iter().find(Self::is_due) {
				return Some(Call::recover { record: Box::new(record) });
			}
			let attestation =
				data.get_data(&INHERENT_IDENTIFIER).ok().flatten().and_then(Self::useful_part);
			attestation.map(|attestation| Call::attest { attestation }).or_else(|| {
				let seen: Vec<_> = data.get_data(&OFFENCES_IDENTIFIER).ok()??;
				let offence = seen
					.into_iter()
					.find(|it| Self::judge(it, T::Punisher::is_punishable).is_ok())?;
				Some(Call::witness { offence: Box::new(offence) })
			})
		}

		fn check_inherent(call: &Call<T>, data: &InherentData) -> Result<(), Self::Error> {
			match call {
				Call::recover { record } => Ok(Self::check_opted_in(record, data)?),
				_ => Ok(()),
			}
		}

		fn is_inherent(call: &Call<T>) -> bool {
			matches!(call, Call::attest { .. } | Call::witness { .. } | Call::recover { .. })
		}
	}

	impl<T: Config> Pallet<T> {
		#[cfg(any(test, feature = "try-runtime"))]
		pub(crate) fn check_invariants() -> DispatchResult {
			Settings::<T>::get().check()?;
			NextSettings::<T>::get().iter().try_for_each(Parameters::check)?;
			let is_unused = CurrentEpoch::<T>::get() == 0 && !NextVoters::<T>::exists();
			ensure!(is_unused || !Self::is_asleep(), "the voters are gone");
			let current = Voters::<T>::try_get().ok().map(BoundedVec::into_inner);
			for voters in Self::incoming_voters().into_iter().chain(current) {
				Self::checked(voters)?;
			}
			RequestedVoters::<T>::get().map(|it| Self::checked(it.into_inner())).transpose()?;
			let mut remembered: Vec<_> = PastVoters::<T>::iter_keys().collect();
			remembered.sort();
			let epochs = core::iter::successors(Some(OldestEpoch::<T>::get()), |&epoch| {
				EpochAfter::<T>::get(epoch).or(epoch.checked_add(1))
			});
			let past = epochs.take_while(|&epoch| epoch != CurrentEpoch::<T>::get());
			ensure!(remembered.into_iter().eq(past), "past epochs have a gap");
			Ok(())
		}

		/// The answer to [`pbft_primitives::PbftApi::incoming_voters`].
		pub fn incoming_voters() -> Option<Vec<VoterId>> {
			NextVoters::<T>::get().map(|change| change.voters.into_inner())
		}

		/// The answer to [`pbft_primitives::PbftApi::epoch`].
		pub fn epoch() -> EpochInfo {
			EpochInfo {
				epoch: CurrentEpoch::<T>::get(),
				first_parent: FirstParent::<T>::get(),
				voters: Voters::<T>::get().into_inner(),
				parameters: Settings::<T>::get(),
			}
		}

		/// The answer to [`pbft_primitives::PbftApi::last_recovery`].
		pub fn last_recovery() -> Option<RecoveryId> {
			LastRecovery::<T>::get()
		}

		/// Sets the first epoch's voters. An empty list changes nothing.
		///
		/// # Panics
		///
		/// If there are voters already, too many, or a key twice. Call it only at genesis.
		pub fn initialize_voters(voters: Vec<VoterId>) {
			if voters.is_empty() {
				return;
			}
			assert!(!Voters::<T>::exists(), "the genesis voters are given in two places");
			match Self::checked(voters) {
				Ok(voters) => Voters::<T>::put(voters),
				Err(Error::RepeatedKey) => panic!("two genesis voters have the same key"),
				Err(_) => panic!("there are more than {} genesis voters", T::MaxVoters::get()),
			}
		}
	}
}
