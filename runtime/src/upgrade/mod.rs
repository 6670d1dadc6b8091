//! New code takes effect only once the producers' nodes have tried it.
//!
//! Setting code opens a *trial*. Each node compiles the code, builds a block with it on a scratch copy of the state,
//! and signs its [`Verdict`] with its voting key. The code takes effect when enough nodes have passed it. Otherwise
//! the upgrade lapses, and the old code goes on.

// `ValidateUnsigned`'s successor needs one more transaction extension, which signers do not know.
#![allow(deprecated, clippy::let_unit_value)]

mod tally;
mod verdicts;

pub use pallet::*;
pub use tally::{Cause, Verdict};

use alloc::vec::Vec;
use sp_runtime::traits::Block as BlockT;

sp_api::decl_runtime_apis! {
	/// What a node needs for a trial.
	pub trait UpgradeApi {
		/// The oldest version of the node's rules that this runtime works with.
		fn node_rules() -> u32;

		/// Has the waiting code take effect. The caller's scratch state is then the one that the code would start from.
		fn enact();

		/// The unsigned transactions that give this verdict on the code of this hash. There is one for each key in the
		/// caller's keystore whose verdict is still awaited.
		fn sign_verdict(code_hash: Block::Hash, verdict: Verdict) -> Vec<<Block as BlockT>::Extrinsic>;
	}
}

#[frame_support::pallet]
pub mod pallet {
	use super::{
		tally::{Outcome, Tally},
		Cause, Verdict,
	};
	use alloc::vec::Vec;
	use frame_support::pallet_prelude::*;
	use frame_system::{pallet_prelude::*, Pallet as System, WeightInfo as _};
	use pallet_pbft::{Pallet as Pbft, WeightInfo as _};
	use pbft_primitives::{VoterId, VoterSignature};
	use sp_runtime::{traits::Hash, Saturating};

	#[pallet::pallet]
	#[pallet::storage_version(STORAGE_VERSION)]
	pub struct Pallet<T>(_);

	const STORAGE_VERSION: StorageVersion = StorageVersion::new(1);

	#[pallet::config]
	pub trait Config: frame_system::Config + pallet_pbft::Config {
		/// The least number of blocks between setting code and its taking effect.
		#[pallet::constant]
		type Delay: Get<BlockNumberFor<Self>>;
		/// This many blocks after the delay, a quorum's verdicts are enough.
		#[pallet::constant]
		type QuorumAfter: Get<BlockNumberFor<Self>>;
		/// This many blocks after the delay, the upgrade lapses.
		#[pallet::constant]
		type LapseAfter: Get<BlockNumberFor<Self>>;
	}

	/// The code that waits to take effect. Nodes watch this key.
	#[pallet::storage]
	#[pallet::unbounded]
	pub type NextCode<T> = StorageValue<_, Vec<u8>>;

	/// The first block in which the waiting code may take effect.
	#[pallet::storage]
	pub type DueAt<T> = StorageValue<_, BlockNumberFor<T>>;

	/// The hash of the waiting code, unless that code needs no trial.
	#[pallet::storage]
	pub type OnTrial<T: Config> = StorageValue<_, T::Hash>;

	/// The verdicts on the waiting code. Each new one drops those of keys that are neither active nor incoming.
	#[pallet::storage]
	#[pallet::unbounded]
	pub type Verdicts<T> = StorageValue<_, Vec<(VoterId, Verdict)>, ValueQuery>;

	/// The hash of code that needs no trial when it is set.
	#[pallet::storage]
	pub type Exempt<T: Config> = StorageValue<_, T::Hash>;

	#[pallet::event]
	#[pallet::generate_deposit(fn deposit_event)]
	pub enum Event<T: Config> {
		/// New code is set. `system.CodeUpdated` follows in block `at`, or later if the trial takes longer.
		Scheduled { at: BlockNumberFor<T> },
		/// A producer's node has tried the waiting code.
		Tried { voter: VoterId, verdict: Verdict },
		/// The waiting code is dropped, and the old code goes on.
		Lapsed { code_hash: T::Hash, cause: Cause },
		/// This code takes effect with no trial.
		TrialSkipped { code_hash: T::Hash },
	}

	#[pallet::hooks]
	impl<T: Config> Hooks<BlockNumberFor<T>> for Pallet<T> {
		fn on_initialize(now: BlockNumberFor<T>) -> Weight {
			let Some(due_at) = DueAt::<T>::get().filter(|at| *at <= now) else {
				return T::DbWeight::get().reads(1);
			};
			let judging = T::DbWeight::get().reads_writes(5, 4);
			if let Some(code_hash) = OnTrial::<T>::get() {
				let has_passed = |blocks| now >= due_at.saturating_add(blocks);
				let tally = Tally {
					verdicts: Verdicts::<T>::get(),
					active: pallet_pbft::Voters::<T>::get().into_inner(),
					incoming: Pbft::<T>::incoming_voters(),
					is_quorum_enough: has_passed(T::QuorumAfter::get()),
					is_out_of_time: has_passed(T::LapseAfter::get()),
				};
				match tally.outcome() {
					Outcome::Passed => {}
					Outcome::Open => return judging,
					Outcome::Lapsed(cause) => {
						Self::lapse(code_hash, cause);
						return judging;
					}
				}
			}
			Self::enact();
			judging.saturating_add(T::SystemWeightInfo::set_code())
		}

		fn integrity_test() {
			assert!(T::QuorumAfter::get() < T::LapseAfter::get(), "a quorum must get its chance");
		}
	}

	#[pallet::call]
	impl<T: Config> Pallet<T> {
		/// Gives a node's verdict on the waiting code. The node sends it by itself, unsigned.
		#[pallet::call_index(0)]
		// Like an attestation of two voters, it reads both sets of voters and checks no more than two signatures.
		#[pallet::weight((<T as pallet_pbft::Config>::WeightInfo::attest(2), DispatchClass::Operational))]
		pub fn report(
			origin: OriginFor<T>,
			voter: VoterId,
			verdict: Verdict,
			// `validate_unsigned` has checked both.
			_signed_at: BlockNumberFor<T>,
			_signature: VoterSignature,
		) -> DispatchResult {
			ensure_none(origin)?;
			let producers = Self::producers();
			Verdicts::<T>::mutate(|verdicts| {
				verdicts.retain(|(key, _)| *key != voter && producers.contains(key));
				verdicts.push((voter.clone(), verdict));
			});
			Self::deposit_event(Event::Tried { voter, verdict });
			Ok(())
		}

		/// Lets the code of this hash take effect with no trial, whether it waits already or is set later. It needs root.
		///
		/// This is for repairing a trial that is itself broken. Code that the nodes cannot run stops the chain.
		#[pallet::call_index(1)]
		#[pallet::weight((
			T::SystemWeightInfo::authorize_upgrade().saturating_add(T::DbWeight::get().reads(1)),
			DispatchClass::Operational,
		))]
		pub fn skip_trial(origin: OriginFor<T>, code_hash: T::Hash) -> DispatchResult {
			ensure_root(origin)?;
			if OnTrial::<T>::get() == Some(code_hash) {
				OnTrial::<T>::kill();
			} else {
				Exempt::<T>::put(code_hash);
			}
			Self::deposit_event(Event::TrialSkipped { code_hash });
			Ok(())
		}
	}

	#[pallet::validate_unsigned]
	impl<T: Config> ValidateUnsigned for Pallet<T> {
		type Call = Call<T>;

		fn validate_unsigned(_: TransactionSource, call: &Call<T>) -> TransactionValidity {
			match call {
				Call::report { voter, verdict, signed_at, signature } => {
					Self::check_report(voter, *verdict, *signed_at, signature)
				}
				_ => Err(InvalidTransaction::Call.into()),
			}
		}
	}

	impl<T: Config> Pallet<T> {
		/// The answer to [`super::UpgradeApi::enact`].
		pub fn enact() {
			if let Some(code) = NextCode::<T>::get() {
				System::<T>::update_code_in_storage(&code);
			}
			Self::clear();
		}

		fn lapse(code_hash: T::Hash, cause: Cause) {
			log::warn!(target: "runtime::upgrade", "The runtime upgrade has lapsed: {}", cause.text());
			Self::deposit_event(Event::Lapsed { code_hash, cause });
			Self::clear();
		}

		fn clear() {
			NextCode::<T>::kill();
			DueAt::<T>::kill();
			OnTrial::<T>::kill();
			Verdicts::<T>::kill();
		}
	}

	impl<T: Config> frame_system::SetCode<T> for Pallet<T> {
		fn set_code(code: Vec<u8>) -> DispatchResult {
			let at = System::<T>::block_number().saturating_add(T::Delay::get());
			let code_hash = T::Hashing::hash(&code);
			Self::clear();
			if Exempt::<T>::get() == Some(code_hash) {
				Exempt::<T>::kill();
			} else {
				OnTrial::<T>::put(code_hash);
			}
			NextCode::<T>::put(code);
			DueAt::<T>::put(at);
			Self::deposit_event(Event::Scheduled { at });
			Ok(())
		}
	}
}
