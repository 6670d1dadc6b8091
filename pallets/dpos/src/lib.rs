//! Delegated proof of stake: token holders elect the block producers.
//!
//! Candidates put up a bond, holders stake and vote, and at each ranking the best-backed candidates
//! are proposed as the next schedule. No work in a block depends on the number of voters.
//!
//! The pallet knows nothing of how blocks are authored or finalized. It passes schedules on through
//! [`ScheduleHandler`], and the finality side reports back through [`Pallet::note_pending`],
//! [`Pallet::activate`], [`Pallet::lapse`] and [`Pallet::slash`]. It must come after the authoring
//! pallet in the runtime, and after the currency's.
//!
//! [`Rules`] say what a seat takes. `pallet-seats` sets them, and brings candidates' signs of life.

#![cfg_attr(not(feature = "std"), no_std)]
#![warn(missing_docs)]

extern crate alloc;

pub mod api;
mod attendance;
#[cfg(feature = "runtime-benchmarks")]
#[doc(hidden)]
pub mod benchmarking;
mod board;
mod candidacy;
mod election;
mod fees;
mod filling;
mod fitness;
#[cfg(any(feature = "std", feature = "try-runtime"))]
mod invariants;
mod keys;
#[cfg(test)]
mod mock;
mod pay;
mod presence;
mod prospects;
#[cfg(feature = "std")]
mod rebase;
mod recovery;
mod rules;
mod schedule;
mod statements;
mod tenure;
#[cfg(test)]
mod tests;
mod types;
mod voting;
mod waiting;
pub mod weights;
mod youth;

pub use fees::PayFromHeldFunds;
pub use pallet::*;
pub use rules::Rules;
pub use types::*;
pub use weights::WeightInfo;

#[frame_support::pallet]
pub mod pallet {
	use super::*;
	use alloc::{vec, vec::Vec};
	use frame_support::{pallet_prelude::*, traits::fungible};
	use frame_system::pallet_prelude::*;
	use sp_core::U256;
	use sp_runtime::{traits::OpaqueKeys, Perbill};

	const STORAGE_VERSION: StorageVersion = StorageVersion::new(1);

	#[pallet::pallet]
	#[pallet::storage_version(STORAGE_VERSION)]
	pub struct Pallet<T>(_);

	#[pallet::config]
	pub trait Config: frame_system::Config {
		/// The token that is staked, bonded and paid.
		type Currency: fungible::Mutate<Self::AccountId>
			+ fungible::MutateHold<Self::AccountId, Reason = Self::RuntimeHoldReason>;
		/// The runtime's reasons for holds.
		type RuntimeHoldReason: From<HoldReason>;
		/// The keys that a producer's node signs with.
		type Keys: OpaqueKeys + Member + Parameter + MaxEncodedLen + MaybeSerializeDeserialize;
		/// Connects the schedule to authoring and finality.
		type ScheduleHandler: ScheduleHandler<Self::Keys>;
		/// What the calls cost.
		type WeightInfo: WeightInfo;

		/// How many producers are elected, unless genesis or root says otherwise.
		#[pallet::constant]
		type DefaultScheduleSize: Get<u32>;
		/// A schedule never shrinks below this, or below its size at genesis if that is smaller.
		#[pallet::constant]
		type MinProducers: Get<u32>;
		/// The most producers that a schedule may have.
		#[pallet::constant]
		type MaxProducers: Get<u32>;
		/// How many candidates the ranking holds.
		#[pallet::constant]
		type MaxRanked: Get<u32>;
		/// How many candidates one vote may approve.
		#[pallet::constant]
		type MaxApprovals: Get<u32>;
		/// The longest URL.
		#[pallet::constant]
		type MaxUrlBytes: Get<u32>;
		/// The blocks between two rankings, unless genesis says otherwise.
		#[pallet::constant]
		type DefaultRankingPeriod: Get<u32>;
		/// How many slots in a row each producer has.
		#[pallet::constant]
		type SlotsPerTurn: Get<u32>;
		/// A producer that misses this many turns' worth of slots in a row is absent.
		#[pallet::constant]
		type MaxMissedTurns: Get<u32>;

		/// What a candidate puts up.
		#[pallet::constant]
		type Bond: Get<BalanceOf<Self>>;
		/// For how long after leaving the schedule. It must cover the time for evidence.
		#[pallet::constant]
		type BondLockPeriod: Get<BlockNumberFor<Self>>;
		/// How much of it double signing costs.
		#[pallet::constant]
		type SlashedShare: Get<Perbill>;
		/// The smallest stake, which pays for a voter's storage.
		#[pallet::constant]
		type MinStake: Get<BalanceOf<Self>>;
		/// How long unstaked funds stay on hold.
		#[pallet::constant]
		type UnstakeDelay: Get<BlockNumberFor<Self>>;
		/// A vote weighs half as much as one cast this much later.
		#[pallet::constant]
		type VoteHalfLife: Get<BlockNumberFor<Self>>;

		/// The blocks of one year.
		#[pallet::constant]
		type BlocksPerYear: Get<BlockNumberFor<Self>>;
		/// A year's pay, as a share of the issuance.
		#[pallet::constant]
		type YearlyInflation: Get<Perbill>;
		/// The share of the pay that is for blocks made. The rest is for votes.
		#[pallet::constant]
		type BlockPayShare: Get<Perbill>;
		/// How many candidates below the elected ones share the pay for votes.
		#[pallet::constant]
		type PaidStandbys: Get<u32>;
	}

	/// Why funds are on hold.
	#[pallet::composite_enum]
	pub enum HoldReason {
		/// A candidate's bond.
		Bond,
		/// A voter's stake, until it is withdrawn.
		Stake,
	}

	/// The producers that author and finalize now.
	#[pallet::storage]
	pub type ActiveSchedule<T: Config> = StorageValue<_, ScheduleOf<T>, ValueQuery>;

	/// The next schedule, until its proposal is final.
	#[pallet::storage]
	pub type ProposedSchedule<T: Config> = StorageValue<_, ScheduleOf<T>>;

	/// The next schedule, once its proposal is final and until its producers are ready.
	#[pallet::storage]
	pub type PendingSchedule<T: Config> = StorageValue<_, ScheduleOf<T>>;

	/// How many producers are elected.
	#[pallet::storage]
	pub type ScheduleSize<T: Config> = StorageValue<_, u32, ValueQuery, T::DefaultScheduleSize>;

	/// The fewest producers that a schedule may have.
	#[pallet::storage]
	pub type MinimumSize<T: Config> = StorageValue<_, u32, ValueQuery, T::MinProducers>;

	/// What that was before a recovery seated fewer, until there are as many again.
	#[pallet::storage]
	pub type FormerMinimum<T> = StorageValue<_, u32>;

	/// How many blocks the chains had whose state this one started from. Each block pays for reading it.
	#[pallet::storage]
	#[pallet::whitelist_storage]
	pub type BlocksBefore<T: Config> = StorageValue<_, BlockNumberFor<T>, ValueQuery>;

	/// The blocks between two rankings.
	#[pallet::storage]
	pub type RankingPeriod<T: Config> = StorageValue<_, u32, ValueQuery, T::DefaultRankingPeriod>;

	/// Everyone who has a bond.
	#[pallet::storage]
	pub type Candidates<T: Config> = StorageMap<_, Blake2_128Concat, T::AccountId, CandidateOf<T>>;

	/// The owner of each key that can sign or be reported, by the hash of its type and bytes.
	#[pallet::storage]
	pub type KeyOwners<T: Config> = StorageMap<_, Identity, [u8; 32], T::AccountId>;

	/// The best-backed standing candidates with their tallies, from the first place down.
	#[pallet::storage]
	pub type Ranking<T: Config> =
		StorageValue<_, BoundedVec<(T::AccountId, U256), T::MaxRanked>, ValueQuery>;

	/// The weight of the votes for each account, whether or not it still stands.
	#[pallet::storage]
	pub type Tallies<T: Config> = StorageMap<_, Blake2_128Concat, T::AccountId, U256, ValueQuery>;

	/// Everyone who has stake, or has some delegated to them.
	#[pallet::storage]
	pub type Voters<T: Config> =
		StorageMap<_, Blake2_128Concat, T::AccountId, VoterOf<T>, ValueQuery>;

	/// Unstaked funds, and the block from which they may be withdrawn.
	#[pallet::storage]
	pub type Unstaking<T: Config> =
		StorageMap<_, Blake2_128Concat, T::AccountId, (BalanceOf<T>, BlockNumberFor<T>)>;

	/// Each producer's work and pay.
	#[pallet::storage]
	pub type Records<T: Config> =
		StorageMap<_, Blake2_128Concat, T::AccountId, Record<BalanceOf<T>>, ValueQuery>;

	/// The pay for votes that the next ranking shares out.
	#[pallet::storage]
	pub type VotePot<T: Config> = StorageValue<_, BalanceOf<T>, ValueQuery>;

	/// The slot of the latest block.
	#[pallet::storage]
	pub type LastSlot<T> = StorageValue<_, u64>;

	/// What a seat takes.
	#[pallet::storage]
	pub type ElectionRules<T> = StorageValue<_, Rules, ValueQuery>;

	/// The block that proposed the change that is under way, and what that is for.
	#[pallet::storage]
	pub type Proposal<T> = StorageValue<_, (BlockNumberFor<T>, Aim)>;

	/// What the next changes are for, from the last one up, before the votes decide again.
	#[pallet::storage]
	pub type Agenda<T> = StorageValue<_, BoundedVec<Aim, ConstU32<2>>, ValueQuery>;

	/// The latest sign of life of each candidate's latest keys.
	#[pallet::storage]
	pub type SignsOfLife<T: Config> =
		StorageMap<_, Blake2_128Concat, T::AccountId, SignOfLifeOf<T>>;

	/// The best candidates that have a running node and no seat, and until when their signs hold.
	#[pallet::storage]
	pub type Contenders<T: Config> =
		StorageValue<_, BoundedVec<(T::AccountId, BlockNumberFor<T>), T::MaxRanked>, ValueQuery>;

	/// How long each candidate has held a seat. A producer with no entry has full standing.
	#[pallet::storage]
	pub type Tenures<T: Config> =
		StorageMap<_, Blake2_128Concat, T::AccountId, Tenure<BlockNumberFor<T>>>;

	/// The candidates that have failed to show up.
	#[pallet::storage]
	pub type Waits<T: Config> =
		StorageMap<_, Blake2_128Concat, T::AccountId, Wait<BlockNumberFor<T>>>;

	/// The producers that have missed slots since their last block.
	#[pallet::storage]
	pub type Silences<T: Config> =
		StorageValue<_, BoundedVec<Silence<T::AccountId>, T::MaxProducers>, ValueQuery>;

	/// This block's author, until it has stated that its voter runs, with the turn's number if that is
	/// its own. It does not outlast the block.
	#[pallet::storage]
	#[pallet::whitelist_storage]
	pub type UnstatedAuthor<T: Config> = StorageValue<_, (ProducerOf<T>, Option<u64>)>;

	/// The producers whose latest blocks do not state that their voters run.
	#[pallet::storage]
	pub type NonVoters<T: Config> =
		StorageValue<_, BoundedVec<NonVoter<T::AccountId>, T::MaxProducers>, ValueQuery>;

	/// The candidates that have become absent for that reason, until they make a block that states it.
	#[pallet::storage]
	pub type StatementsOwed<T: Config> = StorageMap<_, Blake2_128Concat, T::AccountId, ()>;

	/// The rules last shown with keys that a candidate has replaced, while a schedule has those keys.
	#[pallet::storage]
	pub type RulesOfOldKeys<T: Config> = StorageMap<
		_,
		Blake2_128Concat,
		T::AccountId,
		BoundedVec<(T::Keys, u32), ConstU32<2>>,
		ValueQuery,
	>;

	/// The producers whose turns others fill.
	#[pallet::storage]
	pub type Fills<T: Config> =
		StorageValue<_, BoundedVec<Fill<T::AccountId>, T::MaxProducers>, ValueQuery>;

	/// The stake that votes, for as long as the chain is young.
	#[pallet::storage]
	pub type Turnout<T: Config> = StorageValue<_, BalanceOf<T>>;

	/// The genesis producers, for as long as the chain is young.
	#[pallet::storage]
	pub type Founders<T: Config> =
		StorageValue<_, BoundedVec<T::AccountId, T::MaxProducers>, ValueQuery>;

	/// Slashed accounts that still had votes when they ceased to be candidates.
	#[pallet::storage]
	pub type Disgraced<T: Config> = StorageMap<_, Blake2_128Concat, T::AccountId, ()>;

	/// What has become of the keys in `KeyOwners` that are in no schedule.
	#[pallet::storage]
	pub type KeyUses<T> = StorageMap<_, Identity, [u8; 32], KeyUse<BlockNumberFor<T>>>;

	/// A queue of keys that may be forgotten `BondLockPeriod` after the given block.
	#[pallet::storage]
	pub type OldKeys<T: Config> =
		StorageMap<_, Twox64Concat, u64, (BlockNumberFor<T>, ProducerOf<T>)>;

	/// The first place in `OldKeys`, and the one after the last.
	#[pallet::storage]
	pub type OldKeysRange<T> = StorageValue<_, (u64, u64), ValueQuery>;

	#[pallet::event]
	#[pallet::generate_deposit(pub(crate) fn deposit_event)]
	#[allow(missing_docs)]
	pub enum Event<T: Config> {
		/// An account stands for election.
		Registered { who: T::AccountId },
		/// A candidate has new keys, which count once its node has shown that it has them.
		KeysRotated { who: T::AccountId },
		/// A candidate no longer stands.
		Retired { who: T::AccountId },
		/// A producer has missed too many turns, or its voter did not run in them. It is left out
		/// of the ranking.
		Absent { who: T::AccountId },
		/// A candidate stands again.
		Resumed { who: T::AccountId },
		/// A candidate was caught signing twice.
		Slashed { who: T::AccountId, amount: BalanceOf<T> },
		/// An account has more stake.
		Staked { who: T::AccountId, amount: BalanceOf<T> },
		/// An account has less stake, and may withdraw it from `free_at` on.
		Unstaked { who: T::AccountId, amount: BalanceOf<T>, free_at: BlockNumberFor<T> },
		/// Stake or a bond is free again.
		Withdrawn { who: T::AccountId, amount: BalanceOf<T> },
		/// An account has voted or named a proxy.
		Voted { who: T::AccountId },
		/// A producer has claimed its pay.
		Paid { who: T::AccountId, amount: BalanceOf<T> },
		/// A ranking has proposed a new schedule.
		ScheduleProposed { version: u32 },
		/// A new schedule authors from the next block on.
		ScheduleActive { version: u32 },
		/// A candidate did not show up, and gets no seat and no new keys before block `until`.
		Waiting { who: T::AccountId, until: BlockNumberFor<T> },
		/// Enough stake has voted, so the seats are no longer reserved for the genesis producers.
		ElectionsOpened,
	}

	#[pallet::error]
	pub enum Error<T> {
		/// The account has a bond already.
		AlreadyCandidate,
		/// The account is not a candidate, has retired, or was slashed.
		NotCandidate,
		/// The candidate has to retire first.
		NotRetired,
		/// The proof does not show that this account owns these keys.
		BadProof,
		/// One of the keys is registered, or can still be reported.
		KeyInUse,
		/// The amount is zero, or would leave a stake below `MinStake`.
		StakeTooSmall,
		/// The account has not staked that much, or at all.
		NotEnoughStake,
		/// The funds are not free yet.
		StillLocked,
		/// There is nothing to withdraw or claim.
		NothingDue,
		/// A candidate is named twice.
		RepeatedApproval,
		/// That account does not take delegations.
		NotProxy,
		/// A proxy cannot name a proxy.
		ProxiesDoNotChain,
		/// The size is below the minimum or above `MaxProducers`.
		BadScheduleSize,
		/// The account was slashed, and votes from before still name it. Register another account.
		OldVotesRemain,
		/// The candidate is absent. It stands again by itself once its node runs.
		NodeNotSeen,
	}

	/// The first candidates. Each has its bond and stake held from its balance, and votes for itself.
	#[pallet::genesis_config]
	#[derive(frame_support::DefaultNoBound)]
	pub struct GenesisConfig<T: Config> {
		/// The first schedule, in any order.
		pub producers: Vec<ProducerOf<T>>,
		/// What each of them stakes, if more than `MinStake`.
		pub producer_stake: BalanceOf<T>,
		/// Further candidates, which stake `MinStake`.
		pub standby: Vec<ProducerOf<T>>,
		/// In place of `DefaultScheduleSize`.
		pub schedule_size: Option<u32>,
		/// In place of `DefaultRankingPeriod`.
		pub ranking_period: Option<u32>,
	}

	#[pallet::genesis_build]
	impl<T: Config> BuildGenesisConfig for GenesisConfig<T> {
		fn build(&self) {
			let count = self.producers.len() as u32;
			assert!(
				count <= T::MaxProducers::get(),
				"dpos.producers: there are more than {}",
				T::MaxProducers::get()
			);
			MinimumSize::<T>::put(count.min(T::MinProducers::get()));
			if let Some(size) = self.schedule_size {
				assert!(
					Pallet::<T>::resize(size).is_ok(),
					"dpos.scheduleSize: {size} is out of range"
				);
			}
			if let Some(period) = self.ranking_period {
				assert!(period > 0, "dpos.rankingPeriod: it cannot be 0");
				RankingPeriod::<T>::put(period);
			}

			let least = T::MinStake::get();
			let producers = self.producers.iter().map(|it| (it, self.producer_stake.max(least)));
			for (Producer { account, session_keys }, stake) in
				producers.chain(self.standby.iter().map(|it| (it, least)))
			{
				let enrolled =
					Pallet::<T>::enrol(account, session_keys.clone(), Default::default())
						.and_then(|()| Pallet::<T>::add_stake(account, stake))
						.and_then(|()| {
							Pallet::<T>::approve(
								account,
								BoundedVec::truncate_from(vec![account.clone()]),
							)
						});
				match enrolled {
					Ok(()) => {}
					Err(error) if error == Error::<T>::AlreadyCandidate.into() => {
						panic!("dpos: an account is listed twice")
					}
					Err(error) if error == Error::<T>::KeyInUse.into() => {
						panic!("dpos: two candidates share a key")
					}
					Err(_) => {
						panic!("dpos: a candidate's balance does not cover its bond and stake")
					}
				}
			}
			let schedule = Pallet::<T>::schedule_of(
				0,
				self.producers.iter().map(|it| it.account.clone()).collect(),
			);
			schedule.producers.iter().for_each(|it| Pallet::<T>::note_in_use(&it.session_keys));
			T::ScheduleHandler::on_genesis(&Pallet::<T>::keys(&schedule));
			ActiveSchedule::<T>::put(schedule);
		}
	}

	#[pallet::hooks]
	impl<T: Config> Hooks<BlockNumberFor<T>> for Pallet<T> {
		fn on_initialize(now: BlockNumberFor<T>) -> Weight {
			// Withdrawing a bond looks through the same schedules and forgets the same keys, and more.
			let weight = T::WeightInfo::note_block(Self::note_block())
				.saturating_add(
					T::WeightInfo::withdraw_bond().saturating_mul(Self::forget_old_keys()),
				)
				.saturating_add(T::DbWeight::get().reads(6));
			if !(now % RankingPeriod::<T>::get().max(1).into()).is_zero() {
				return weight;
			}
			Self::pay_for_votes();
			Self::elect();
			weight.saturating_add(T::WeightInfo::rank(ScheduleSize::<T>::get()))
		}

		fn on_finalize(_: BlockNumberFor<T>) {
			Self::judge_statement();
			Self::review_fills();
		}

		fn integrity_test() {
			let places = T::MaxProducers::get().saturating_add(T::PaidStandbys::get());
			assert!(places <= T::MaxRanked::get(), "the ranking must hold everyone who is paid");
			let sizes = T::MinProducers::get().max(1)..=T::MaxProducers::get();
			assert!(
				sizes.contains(&T::DefaultScheduleSize::get()),
				"the schedule's size is out of range"
			);
			assert!(!T::MinStake::get().is_zero(), "a voter's storage must cost something");
		}

		#[cfg(feature = "try-runtime")]
		fn try_state(_: BlockNumberFor<T>) -> Result<(), sp_runtime::TryRuntimeError> {
			Self::check_invariants()
		}
	}

	#[pallet::call(weight(<T as Config>::WeightInfo))]
	impl<T: Config> Pallet<T> {
		/// Puts more of the caller's balance behind its vote.
		///
		/// Fails with `StakeTooSmall`, or if the balance cannot be held.
		#[pallet::call_index(0)]
		pub fn stake(
			origin: OriginFor<T>,
			#[pallet::compact] amount: BalanceOf<T>,
		) -> DispatchResult {
			let who = ensure_signed(origin)?;
			ensure!(!amount.is_zero(), Error::<T>::StakeTooSmall);
			Self::add_stake(&who, amount)?;
			Self::announce(Event::Staked { who, amount })
		}

		/// Takes stake out of the caller's vote at once. All that it has unstaked may be withdrawn
		/// `UnstakeDelay` from now. Unstaking everything also clears the vote.
		///
		/// Fails with `NotEnoughStake` or `StakeTooSmall`.
		#[pallet::call_index(1)]
		#[pallet::weight(T::WeightInfo::unstake().saturating_add(T::WeightInfo::advance_fee()))]
		pub fn unstake(
			origin: OriginFor<T>,
			#[pallet::compact] amount: BalanceOf<T>,
		) -> DispatchResult {
			let who = ensure_signed(origin)?;
			let free_at = Self::remove_stake(&who, amount)?;
			Self::announce(Event::Unstaked { who, amount, free_at })
		}

		/// Frees what the caller has unstaked.
		///
		/// Fails with `NothingDue` or `StillLocked`.
		#[pallet::call_index(2)]
		#[pallet::weight(T::WeightInfo::withdraw_unstaked().saturating_add(T::WeightInfo::advance_fee()))]
		pub fn withdraw_unstaked(origin: OriginFor<T>) -> DispatchResult {
			let who = ensure_signed(origin)?;
			let amount = Self::release_stake(&who)?;
			Self::announce(Event::Withdrawn { who, amount })
		}

		/// Approves these candidates, in any order, in place of the caller's earlier choice. An
		/// empty list abstains.
		///
		/// Fails with `NotEnoughStake`, `NotCandidate` or `RepeatedApproval`.
		#[pallet::call_index(3)]
		pub fn vote(origin: OriginFor<T>, candidates: Approvals<T>) -> DispatchResult {
			let who = ensure_signed(origin)?;
			Self::approve(&who, candidates)?;
			Self::announce(Event::Voted { who })
		}

		/// Lets a proxy vote with the caller's weight, in place of its earlier choice.
		///
		/// Fails with `NotEnoughStake`, `NotProxy` or `ProxiesDoNotChain`.
		#[pallet::call_index(4)]
		pub fn delegate(origin: OriginFor<T>, proxy: T::AccountId) -> DispatchResult {
			let who = ensure_signed(origin)?;
			Self::choose(&who, Choice::Delegate(proxy))?;
			Self::announce(Event::Voted { who })
		}

		/// Says whether others may delegate to the caller.
		///
		/// Fails with `NotEnoughStake` or `ProxiesDoNotChain`.
		#[pallet::call_index(5)]
		pub fn set_proxy(origin: OriginFor<T>, is_proxy: bool) -> DispatchResult {
			Self::update_staker(&ensure_signed(origin)?, |voter| voter.is_proxy = is_proxy)
		}

		/// Puts up the bond and stands for election. `author_rotateKeysWithOwner` gives the keys
		/// and the proof.
		///
		/// Fails with `AlreadyCandidate`, `OldVotesRemain`, `BadProof` or `KeyInUse`, or if the
		/// bond cannot be held.
		#[pallet::call_index(6)]
		pub fn register(
			origin: OriginFor<T>,
			session_keys: T::Keys,
			proof: Vec<u8>,
			url: Url<T>,
		) -> DispatchResult {
			let who = ensure_signed(origin)?;
			Self::check_ownership(&who, &session_keys, &proof)?;
			Self::enrol(&who, session_keys, url)?;
			Self::announce(Event::Registered { who })
		}

		/// Replaces the caller's keys, from the first schedule after a node has shown that it has the
		/// new ones. The old ones must go on running until then.
		///
		/// Fails with `NotCandidate`, `BadProof` or `KeyInUse`.
		#[pallet::call_index(7)]
		pub fn set_keys(
			origin: OriginFor<T>,
			session_keys: T::Keys,
			proof: Vec<u8>,
		) -> DispatchResult {
			let who = ensure_signed(origin)?;
			Self::check_ownership(&who, &session_keys, &proof)?;
			Self::amend(&who, |candidate| {
				Self::replace_keys(&who, Some(&candidate.session_keys), Some(&session_keys))?;
				candidate.session_keys = session_keys;
				Ok(())
			})?;
			Self::announce(Event::KeysRotated { who })
		}

		/// Replaces the caller's URL.
		///
		/// Fails with `NotCandidate`.
		#[pallet::call_index(8)]
		#[pallet::weight(T::WeightInfo::resume())]
		pub fn set_url(origin: OriginFor<T>, url: Url<T>) -> DispatchResult {
			Self::amend(&ensure_signed(origin)?, |candidate| {
				candidate.url = url;
				Ok(())
			})
		}

		/// Puts the caller back into a ranking that had dropped it. It clears no missed slots.
		///
		/// An absent candidate stands again by itself once its node runs. Only on a chain that asks
		/// for no signs of life does one that has lost its seat need this call.
		///
		/// Fails with `NotCandidate` or `NodeNotSeen`.
		#[pallet::call_index(9)]
		#[pallet::weight(T::WeightInfo::resume().saturating_add(Pallet::<T>::contending_weight()))]
		pub fn resume(origin: OriginFor<T>) -> DispatchResult {
			let who = ensure_signed(origin)?;
			Self::amend(&who, |candidate| {
				let node_can_tell = ElectionRules::<T>::get().asks_for_signs()
					|| ActiveSchedule::<T>::get().keys_of(&who).is_some();
				let is_absent = candidate.standing == Standing::Absent;
				ensure!(!(is_absent && node_can_tell), Error::<T>::NodeNotSeen);
				candidate.standing = Standing::Active;
				Ok(())
			})?;
			Self::contend_without_sign(&who);
			Self::announce(Event::Resumed { who })
		}

		/// Stops standing, for good. The caller's node must run until it has left the schedule.
		///
		/// Fails with `NotCandidate`.
		#[pallet::call_index(10)]
		#[pallet::weight(T::WeightInfo::resume().saturating_add(T::WeightInfo::advance_fee()))]
		pub fn retire(origin: OriginFor<T>) -> DispatchResult {
			let who = ensure_signed(origin)?;
			Self::amend(&who, |candidate| {
				candidate.standing = Standing::Retired;
				Ok(())
			})?;
			T::ScheduleHandler::on_governors_changed();
			Self::announce(Event::Retired { who })
		}

		/// Frees the bond of a retired or slashed candidate, `BondLockPeriod` after it left the
		/// schedule. It may then register again; after a slashing, only once no vote names it.
		///
		/// Fails with `NotCandidate`, `NotRetired` or `StillLocked`.
		#[pallet::call_index(11)]
		#[pallet::weight(T::WeightInfo::withdraw_bond().saturating_add(T::WeightInfo::advance_fee()))]
		pub fn withdraw_bond(origin: OriginFor<T>) -> DispatchResult {
			let who = ensure_signed(origin)?;
			let amount = Self::release_bond(&who)?;
			Self::announce(Event::Withdrawn { who, amount })
		}

		/// Mints the caller's pay.
		///
		/// Fails with `NothingDue`.
		#[pallet::call_index(12)]
		#[pallet::weight(T::WeightInfo::claim_pay().saturating_add(T::WeightInfo::advance_fee()))]
		pub fn claim_pay(origin: OriginFor<T>) -> DispatchResult {
			let who = ensure_signed(origin)?;
			let amount = Self::mint_pay(&who)?;
			Self::announce(Event::Paid { who, amount })
		}

		/// Sets how many producers are elected. It needs root.
		///
		/// Fails with `BadScheduleSize`.
		#[pallet::call_index(13)]
		pub fn set_schedule_size(origin: OriginFor<T>, size: u32) -> DispatchResult {
			ensure_root(origin)?;
			Self::resize(size)
		}
	}

	impl<T: Config> Pallet<T> {
		fn announce(event: Event<T>) -> DispatchResult {
			Self::deposit_event(event);
			Ok(())
		}

		fn resize(size: u32) -> DispatchResult {
			let sizes = MinimumSize::<T>::get().max(1)..=T::MaxProducers::get();
			ensure!(sizes.contains(&size), Error::<T>::BadScheduleSize);
			ScheduleSize::<T>::put(size);
			Ok(())
		}
	}
}
