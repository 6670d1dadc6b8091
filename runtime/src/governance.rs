//! Turns a motion that a quorum of the producers has approved into a root call.
//!
//! `pallet-collective` holds the motions and counts the votes. This keeps its members in step with
//! the producers that have a say, and says how many of them it takes.

pub use pallet::*;

#[frame_support::pallet]
pub mod pallet {
	use alloc::boxed::Box;
	use frame_support::{
		dispatch::{extract_actual_weight, GetDispatchInfo, PostDispatchInfo},
		pallet_prelude::*,
		traits::{ChangeMembers, Consideration, MaybeConsideration, UnfilteredDispatchable},
	};
	use frame_system::pallet_prelude::*;
	use pallet_collective::{Members, Proposals, RawOrigin as Approval, WeightInfo as _};
	use pallet_dpos::{ActiveSchedule, Pallet as Dpos};
	use pallet_seats::WeightInfo as _;
	use sp_runtime::Saturating;

	/// How many motions of one producer may be open, so that a few cannot take up all the room.
	pub const MOTIONS_EACH: u32 = 2;

	#[pallet::pallet]
	#[pallet::storage_version(STORAGE_VERSION)]
	pub struct Pallet<T>(_);

	const STORAGE_VERSION: StorageVersion = StorageVersion::new(1);

	#[pallet::config]
	pub trait Config:
		frame_system::Config<
			RuntimeOrigin: Into<Result<Approval<Self::AccountId, ()>, OriginFor<Self>>>,
		> + pallet_collective::Config
		+ pallet_seats::Config
	{
		/// What the producers can enact.
		type RootCall: Parameter
			+ UnfilteredDispatchable<RuntimeOrigin = OriginFor<Self>>
			+ GetDispatchInfo;
		/// For how long after a council or a schedule has ended its size bears on the quorum.
		#[pallet::constant]
		type QuorumMemory: Get<BlockNumberFor<Self>>;
		/// What `enact` costs besides its call.
		type EnactWeight: Get<Weight>;
	}

	/// How many approvals a motion needs, which must also be its threshold.
	#[pallet::storage]
	pub type Quorum<T> = StorageValue<_, u32, ValueQuery>;

	/// Sizes in falling order, each with the block in which it was last in force. The present one has none.
	pub type Sizes<T> =
		BoundedVec<(u32, Option<BlockNumberFor<T>>), <T as pallet_dpos::Config>::MaxProducers>;

	/// The sizes of recent schedules.
	#[pallet::storage]
	pub type RecentSizes<T: Config> = StorageValue<_, Sizes<T>, ValueQuery>;

	/// The sizes of recent councils.
	#[pallet::storage]
	pub type RecentCouncils<T: Config> = StorageValue<_, Sizes<T>, ValueQuery>;

	/// Whether the members and the quorum are up to date.
	#[pallet::storage]
	pub type IsInStep<T> = StorageValue<_, bool, ValueQuery>;

	/// Each producer's latest motions, open or not.
	#[pallet::storage]
	pub type MotionsOf<T: Config> = StorageMap<
		_,
		Blake2_128Concat,
		T::AccountId,
		BoundedVec<T::Hash, ConstU32<MOTIONS_EACH>>,
		ValueQuery,
	>;

	#[pallet::event]
	#[pallet::generate_deposit(fn deposit_event)]
	pub enum Event<T: Config> {
		/// The producers have made a root call, with this result.
		Enacted { result: DispatchResult },
	}

	#[pallet::error]
	pub enum Error<T> {
		/// Fewer producers have approved than `governance.quorum`.
		NoQuorum,
		/// The producer has two motions open. Close one first.
		TooManyMotions,
	}

	#[pallet::hooks]
	impl<T: Config> Hooks<BlockNumberFor<T>> for Pallet<T> {
		/// Spec version 6 kept no councils, and took the quorum from the schedules. Their sizes stand in for
		/// the councils of the week before the upgrade, so that the upgrade does not lower the quorum.
		fn on_runtime_upgrade() -> Weight {
			if !RecentCouncils::<T>::exists() {
				RecentCouncils::<T>::put(RecentSizes::<T>::get());
			}
			Self::review();
			T::DbWeight::get().reads_writes(2, 2)
		}

		fn on_initialize(now: BlockNumberFor<T>) -> Weight {
			if IsInStep::<T>::get() {
				return T::DbWeight::get().reads(1);
			}
			IsInStep::<T>::put(true);
			let seats = ActiveSchedule::<T>::get().producers.len() as u32;
			let (old, new) = (Members::<T>::get(), Dpos::<T>::governors());
			Self::set_quorum(new.len() as u32, seats, now);
			let mut weight = <T as pallet_seats::Config>::WeightInfo::governors(seats)
				.saturating_add(T::DbWeight::get().reads_writes(5, 4));
			if old != new {
				// This also takes the votes of those who have left out of every motion.
				pallet_collective::Pallet::<T>::set_members_sorted(&new, &old);
				let motions = Proposals::<T>::decode_len().unwrap_or(0);
				let [old, new, motions] = [old.len(), new.len(), motions].map(|it| it as u32);
				weight +=
					<T as pallet_collective::Config>::WeightInfo::set_members(old, new, motions);
			}
			weight
		}
	}

	#[pallet::call]
	impl<T: Config> Pallet<T> {
		/// Makes this call as root. Propose it as a motion of the council.
		///
		/// Fails with `NoQuorum`. The call's own result is in the event `Enacted`.
		#[pallet::call_index(0)]
		#[pallet::weight({
			let info = call.get_dispatch_info();
			(T::EnactWeight::get().saturating_add(info.call_weight), info.class)
		})]
		pub fn enact(origin: OriginFor<T>, call: Box<T::RootCall>) -> DispatchResultWithPostInfo {
			let Ok(Approval::Members(approvals, _)) = origin.into() else {
				return Err(DispatchError::BadOrigin.into());
			};
			ensure!(approvals >= Quorum::<T>::get().max(1), Error::<T>::NoQuorum);
			let info = call.get_dispatch_info();
			let result = call.dispatch_bypass_filter(frame_system::RawOrigin::Root.into());
			let used = extract_actual_weight(&result, &info).saturating_add(T::EnactWeight::get());
			Self::deposit_event(Event::Enacted { result: result.map(drop).map_err(|it| it.error) });
			Ok(PostDispatchInfo { actual_weight: Some(used), pays_fee: Pays::Yes })
		}
	}

	impl<T: Config> Pallet<T> {
		/// Has the members and the quorum worked out anew, before the next block's calls.
		pub(crate) fn review() {
			IsInStep::<T>::kill();
		}

		/// The quorum is that of the largest recent council, so that it does not fall when producers are
		/// knocked offline. A small council still needs a majority of the largest recent schedule.
		fn set_quorum(members: u32, seats: u32, now: BlockNumberFor<T>) {
			let members = RecentCouncils::<T>::mutate(|sizes| Self::note_size(sizes, members, now));
			let seats = RecentSizes::<T>::mutate(|sizes| Self::note_size(sizes, seats, now));
			Quorum::<T>::put(pbft_primitives::quorum(members).max(seats / 2 + 1));
		}

		/// Returns the largest recent size.
		fn note_size(recent: &mut Sizes<T>, present: u32, now: BlockNumberFor<T>) -> u32 {
			let mut sizes = core::mem::take(recent).into_inner();
			sizes.retain_mut(|(size, ended)| {
				*size > present
					&& now <= ended.get_or_insert(now).saturating_add(T::QuorumMemory::get())
			});
			sizes.push((present, None));
			let largest = sizes[0].0;
			*recent = BoundedVec::truncate_from(sizes);
			largest
		}
	}

	/// What a motion costs its proposer: one of its [`MOTIONS_EACH`], until it is closed.
	#[derive(
		CloneNoBound,
		DebugNoBound,
		PartialEqNoBound,
		EqNoBound,
		Encode,
		Decode,
		MaxEncodedLen,
		TypeInfo,
	)]
	#[scale_info(skip_type_params(T))]
	pub struct Allowance<T>(PhantomData<fn() -> T>);

	impl<T: Config> Consideration<T::AccountId, u32> for Allowance<T> {
		/// The collective has just appended the new motion to the open ones.
		fn new(who: &T::AccountId, _: u32) -> Result<Self, DispatchError> {
			let mut open = Proposals::<T>::get();
			let new = open.pop().ok_or(DispatchError::Corruption)?;
			MotionsOf::<T>::try_mutate(who, |motions| {
				motions.retain(|motion| open.contains(motion));
				motions.try_push(new).map_err(|_| Error::<T>::TooManyMotions)
			})?;
			Ok(Self(PhantomData))
		}

		fn update(self, _: &T::AccountId, _: u32) -> Result<Self, DispatchError> {
			Ok(self)
		}

		fn drop(self, _: &T::AccountId) -> DispatchResult {
			Ok(())
		}

		#[cfg(feature = "runtime-benchmarks")]
		fn ensure_successful(who: &T::AccountId, _: u32) {
			MotionsOf::<T>::remove(who);
		}
	}

	/// There is nothing to give back, so the collective need not keep it.
	impl<T: Config> MaybeConsideration<T::AccountId, u32> for Allowance<T> {
		fn is_none(&self) -> bool {
			true
		}
	}
}
